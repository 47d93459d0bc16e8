"""A loss with its intercept and extra parameters at their best, for given coefficients."""

import numpy as np

from survopt.base.arrays import Floats
from survopt.data import SurvivalData
from survopt.forms import Expansion, LossForm, Smooth
from survopt.forms.losses.extended import best_steps, free_columns
from survopt.losses.base import Loss
from survopt.losses.coordinates import Coordinates


def best_free(form: LossForm, coordinates: Coordinates, linear: Floats) -> Floats:
    """The task's coefficients of the extra parameters and the intercept, at `linear = X @ coef`."""
    eta = np.append(linear, np.zeros(coordinates.n_extra))
    if not coordinates.scaled:
        return form.best_free(eta)
    assert isinstance(form, Smooth)
    # The predictor is `linear` over the scale, so it grows with the first parameter. The search
    # starts from a wide scale, where no exponential overflows however poor the coefficients are.
    centre = float(linear.mean()) * form.intercept
    eta = np.append(linear - centre, eta[len(linear) :]) * coordinates.start[0]
    columns = free_columns(len(eta), coordinates.n_extra, form.intercept)
    columns[:, 0] += eta
    wider = 1 / max(float(np.abs(eta).max()) / 5, 1) - 1
    steps = best_steps(form, eta + wider * columns[:, 0], columns)
    steps[0] += wider
    steps[coordinates.n_extra :] -= centre * coordinates.start[0] * (1 + steps[0])
    return steps


def best_parameters(loss: Loss, data: SurvivalData, linear: Floats) -> tuple[float, Floats]:
    """The intercept and the extra parameters that minimise the loss at `linear = X @ coef`."""
    coordinates = loss.coordinates(data)
    form = loss.form_at(data, linear + coordinates.offset)
    return coordinates.parameters(best_free(form, coordinates, linear))


class Profiled(Loss):
    """A loss as a function of `X @ coef` alone. It need not be convex, and is for differencing."""

    def __init__(self, loss: Loss) -> None:
        self.loss, self.weights_are_repeats = loss, loss.weights_are_repeats

    def form(self, data: SurvivalData) -> Smooth:
        return _ProfiledForm(self.loss.form(data), self.loss.coordinates(data))


class _ProfiledForm(Smooth):
    def __init__(self, form: LossForm, coordinates: Coordinates) -> None:
        assert isinstance(form, Smooth)
        self.form, self.coordinates, self.n_rows = form, coordinates, coordinates.n_rows

    def at(self, eta: Floats) -> Expansion:
        form, coordinates = self.form, self.coordinates
        intercept, extra = coordinates.parameters(best_free(form, coordinates, eta))
        here = form.at(coordinates.predictor(coordinates.joined(eta + intercept, extra)))

        def gram(columns: Floats) -> Floats:
            rises = [
                self.at(eta + 1e-5 * x).slope - self.at(eta - 1e-5 * x).slope for x in columns.T
            ]
            return np.array(rises) @ columns / 2e-5

        slope = here.slope[: self.n_rows] * coordinates.inverse_scale(extra)
        return Expansion(here.value, slope, -np.inf, gram)
