"""Smooth forms with parameters of their own."""

import numpy as np

from survopt.base.arrays import Floats
from survopt.forms.losses.base import Expansion, Smooth

SHARPEST = 1e8  # one over a scale may grow to this multiple of its start, and no further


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


def best_steps(form: Smooth, eta: Floats, columns: Floats) -> Floats:
    """The coefficients of a few columns that minimise `form(eta + columns @ steps)`, by Newton."""
    steps, here = np.zeros(columns.shape[1]), form.at(eta)
    for _ in range(400):
        gradient, hessian = here.slope @ columns, here.gram(columns)
        if not (len(steps) and np.isfinite(hessian.sum() + gradient.sum()) and gradient.any()):
            break
        # Where the loss is nearly linear, damping keeps the step within reach of the search.
        damping = 1e-3 * np.linalg.norm(gradient) / (1 + np.linalg.norm(steps))
        move = -np.linalg.lstsq(hessian + damping * np.eye(len(steps)), gradient, rcond=1e-15)[0]
        promised, noise = -float(gradient @ move), 1e-14 * (abs(here.value) + 1e-3)
        for length in 0.5 ** np.arange(40):
            there = form.at(eta + columns @ (steps + length * move))
            if there.value <= here.value - 1e-4 * length * promised + noise:
                break
        else:
            break
        steps, here = steps + length * move, there
        if length * promised <= noise:
            break
    return steps
