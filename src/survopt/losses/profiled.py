"""A loss with its intercept and extra parameters at their best, for given coefficients."""

import numpy as np

from survopt.base.arrays import Floats
from survopt.forms import Expansion, LossForm, Smooth
from survopt.forms.losses.extended import best_steps, free_columns
from survopt.losses.coordinates import Coordinates
from survopt.released.paths import keep_old_names

keep_old_names(__name__)

WIDEST_START = 5  # the search starts at a scale that puts every predictor within this of zero
DIFFERENCE = 1e-5  # the step of a central difference: about the cube root of the precision


def best_free(form: LossForm, coordinates: Coordinates, linear: Floats) -> Floats:
    """The task's coefficients of the extra parameters and the intercept, at `linear = X @ coef`."""
    eta = np.append(linear, np.zeros(coordinates.n_extra))
    if not coordinates.scaled:
        return form.best_free(eta)
    # The predictor is `linear` over the scale, so it grows with the first parameter. The search
    # starts from a wide scale, where no exponential overflows however poor the coefficients are.
    centre = float(linear.mean()) * form.intercept
    eta = np.append(linear - centre, eta[len(linear) :]) * coordinates.start[0]
    columns = free_columns(len(eta), coordinates.n_extra, form.intercept)
    columns[:, 0] += eta
    wider = 1 / max(float(np.abs(eta).max()) / WIDEST_START, 1) - 1
    steps = best_steps(form, eta + wider * columns[:, 0], columns)
    steps[0] += wider
    steps[coordinates.n_extra :] -= centre * coordinates.start[0] * (1 + steps[0])
    return steps


class ProfiledForm(Smooth):
    """A smooth form as a function of `X @ coef` alone. It need not be convex."""

    def __init__(self, form: LossForm, coordinates: Coordinates) -> None:
        self.form, self.coordinates, self.n_rows = form, coordinates, coordinates.n_rows

    def at(self, eta: Floats) -> Expansion:
        form, coordinates = self.form, self.coordinates
        intercept, extra = coordinates.parameters(best_free(form, coordinates, eta))
        here = form.at(coordinates.predictor(coordinates.joined(eta + intercept, extra)))

        def gram(columns: Floats) -> Floats:
            moves = DIFFERENCE * columns.T
            rises = [self.at(eta + move).slope - self.at(eta - move).slope for move in moves]
            return np.array(rises) @ columns / (2 * DIFFERENCE)

        slope = here.slope[: self.n_rows] * coordinates.inverse_scale(extra)
        return Expansion(here.value, slope, -np.inf, gram)
