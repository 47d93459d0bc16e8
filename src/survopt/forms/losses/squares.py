"""Weighted least squares."""

from survopt.base.arrays import Floats, floats
from survopt.forms.designs.base import weighted_gram
from survopt.forms.losses.base import Expansion, Smooth


class Squares(Smooth):
    """`sum_i weights_i (response_i - eta_i)^2 / 2`."""

    kind = "least squares"

    def __init__(self, response: Floats, weights: Floats, *, intercept: bool = True) -> None:
        self.response = floats(response)
        self.weights = floats(weights)
        self.intercept = intercept
        self.n_rows = len(self.response)
        self.rounding = 1e-26 * float(self.weights @ self.response**2)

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
