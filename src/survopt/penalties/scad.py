"""The smoothly clipped absolute deviation."""

from dataclasses import dataclass

import numpy as np

from survopt.base.arrays import Floats
from survopt.base.errors import ParameterError
from survopt.penalties.base import non_negative
from survopt.penalties.columns import PerColumn
from survopt.penalties.concave import ConcavePenalty


@dataclass(frozen=True)
class SCAD(ConcavePenalty):
    """Slope `alpha` up to a size of `alpha`, falling linearly to 0 at `gamma x alpha`.

    `weights` multiply each column's alpha, and so does `*`.
    """

    alpha: float
    gamma: float = 3.7
    weights: PerColumn = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if non_negative(self.gamma, "gamma") <= 2:
            raise ParameterError(f"SCAD needs gamma above 2, not {self.gamma}.")

    def value_and_slope(self, size: Floats, alpha: Floats) -> tuple[Floats, Floats]:
        size = np.minimum(size, self.gamma * alpha)
        bend = np.maximum(size - alpha, 0)
        slope = np.minimum(alpha, (self.gamma * alpha - size) / (self.gamma - 1))
        return alpha * size - bend**2 / (2 * (self.gamma - 1)), slope
