"""Weighted Huber regression."""

import numpy as np

from survopt.base.arrays import Floats, floats
from survopt.forms.designs.base import weighted_gram
from survopt.forms.losses.base import Expansion, Smooth
from survopt.forms.losses.squares import SQUARED_ROUNDING

# The true curvature is zero on the linear pieces, where a Newton step would have no bound. This
# share of the curvature of the quadratic majorant, `delta / abs(r)`, stands in for it.
DAMPING = 1e-6


class HuberResiduals(Smooth):
    """`sum_i weights_i rho(response_i - eta_i)`, with a free intercept.

    `rho(r)` is `r^2 / 2` up to `abs(r) = delta`, and linear beyond. Its second derivative jumps
    there, so Newton's method on it is semismooth.
    """

    kind = "the Huber loss"
    intercept = True

    def __init__(self, response: Floats, weights: Floats, delta: float) -> None:
        self.response, self.weights, self.delta = floats(response), floats(weights), delta
        self.n_rows = len(self.response)
        self.rounding = SQUARED_ROUNDING * float(self.weights @ self.response**2)

    def at(self, eta: Floats) -> Expansion:
        excess = eta - self.response
        clipped = excess.clip(-self.delta, self.delta)
        slope = self.weights * clipped
        value = float(slope @ (excess - clipped / 2))
        size = np.maximum(np.abs(excess), self.delta)
        curvature = self.weights * np.where(size > self.delta, DAMPING * self.delta / size, 1.0)
        return Expansion(
            value,
            slope,
            -float(slope @ (self.response + clipped / 2)),
            lambda columns: weighted_gram(columns, curvature),
            lambda vector: curvature * vector,
            curvature,
        )
