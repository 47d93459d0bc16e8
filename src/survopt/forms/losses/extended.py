"""Smooth forms with parameters of their own."""

import numpy as np

from survopt.base.arrays import Floats
from survopt.forms.losses.base import Expansion, LossForm, Smooth
from survopt.numerics.newton import NewtonPoint, damped_newton

SHARPEST = 1e8  # one over a scale may grow to this multiple of its start, and no further
TRUST_RADIUS = 1e3  # in units of the steps so far: limits a step where the loss is nearly linear
MOST_NEWTON_STEPS = 400  # far from its minimum, a step on an exponential gains only about 1
VALUE_ROUNDING = 1e-14  # the relative error of a loss, below which a decrease cannot be seen
SMALL_VALUE = 1e-3  # a loss near zero is a difference of terms of at least about this size


class Extended(Smooth):
    """A smooth form whose predictor may end with `n_extra` entries that are not rows of the data.

    Each is an unpenalised parameter times the root of the number of rows.
    """

    def best_free(self, eta: Floats) -> Floats:
        if not self.n_extra:
            return super().best_free(eta)
        return best_steps(self, eta, free_columns(self.n_rows, self.n_extra, self.intercept))

    def best_shift(self, eta: Floats) -> float:
        if not (self.n_extra and self.intercept):
            return super().best_shift(eta)
        return float(best_steps(self, eta, free_columns(self.n_rows, self.n_extra)[:, -1:])[0])


def free_columns(size: int, n_extra: int, intercept: bool = True) -> Floats:
    """The columns of the extra parameters and the intercept, for a predictor of `size` entries."""
    n = size - n_extra
    columns = np.zeros((size, n_extra + intercept))
    columns[n:, :n_extra], columns[:n, n_extra:] = np.sqrt(n) * np.eye(n_extra), 1.0
    return columns


def outside(size: int) -> Expansion:
    """A form where it is infinite. No line search accepts it."""

    def gram(columns: Floats) -> Floats:
        return np.full((columns.shape[1],) * 2, np.nan)

    return Expansion(np.inf, np.full(size, np.nan), -np.inf, gram)


def best_steps(form: LossForm, eta: Floats, columns: Floats) -> Floats:
    """The coefficients of a few columns that minimise the smooth `form(eta + columns @ steps)`."""

    def evaluate(steps: Floats) -> NewtonPoint[None]:
        here = form.at(eta + columns @ steps)
        radius = TRUST_RADIUS * (1 + float(np.linalg.norm(steps)))
        return NewtonPoint(
            here.value, here.slope @ columns, lambda: here.gram(columns), radius, None
        )

    best, settled = np.zeros(columns.shape[1]), False
    if not len(best):
        return best
    for steps, point in damped_newton(evaluate, best, max_iter=MOST_NEWTON_STEPS):
        best = steps
        if settled:
            break
        # Once the value has converged, one more step brings the parameters to full precision.
        settled = point.decrement <= VALUE_ROUNDING * (abs(point.value) + SMALL_VALUE)
    return best
