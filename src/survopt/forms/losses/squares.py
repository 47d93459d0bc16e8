"""Weighted least squares."""

from survopt.base.arrays import Floats, floats
from survopt.forms.designs.base import weighted_gram
from survopt.forms.losses.base import Expansion, Smooth

SQUARED_ROUNDING = 1e-26  # a residual within 1e-13 of its response is the rounding of a fit


class Squares(Smooth):
    """Weighted least squares: `sum_i weights_i (response_i - eta_i)^2 / 2`.

    Args:
        response: One for each row, less any offset.
        weights: One for each row, and none negative. They are used as given.
        intercept: Whether the fit has a free intercept; by default it does.

    Examples:
        >>> import numpy as np
        >>> from survopt.forms import Squares
        >>> form = Squares(np.array([1.0, 3.0]), np.array([0.5, 0.5]))
        >>> form.value(np.zeros(2)), form.best_shift(np.zeros(2))
        (2.5, 2.0)
    """

    kind = "least squares"

    def __init__(self, response: Floats, weights: Floats, *, intercept: bool = True) -> None:
        self.response = floats(response)
        self.weights = floats(weights)
        self.intercept = intercept
        self.n_rows = len(self.response)
        self.rounding = SQUARED_ROUNDING * float(self.weights @ self.response**2)

    def at(self, eta: Floats) -> Expansion:
        excess = eta - self.response
        slope = self.weights * excess
        value = float(slope @ excess) / 2
        constant = value - float(slope @ eta)
        return Expansion(value, slope, constant, self.gram, self.times, self.weights)

    def times(self, vector: Floats) -> Floats:
        return self.weights * vector

    def gram(self, columns: Floats) -> Floats:
        if self.weights.min() == self.weights.max():
            return floats(self.weights[0] * (columns.T @ columns))
        return weighted_gram(columns, self.weights)

    def best_shift(self, eta: Floats) -> float:
        total = self.weights.sum()
        return (
            float(self.weights @ (self.response - eta) / total) if self.intercept and total else 0.0
        )
