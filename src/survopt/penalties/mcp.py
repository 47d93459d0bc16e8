"""The minimax concave penalty."""

from dataclasses import dataclass

import numpy as np

from survopt.base.arrays import Floats
from survopt.base.errors import ParameterError
from survopt.penalties.base import non_negative
from survopt.penalties.columns import PerColumn
from survopt.penalties.concave import ConcavePenalty


@dataclass(frozen=True)
class MCP(ConcavePenalty):
    """Slope `alpha` at zero, falling linearly to 0 at a size of `gamma x alpha`.

    `weights` multiply each column's alpha, and so does `*`.
    """

    alpha: float
    gamma: float = 3.0
    weights: PerColumn = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if non_negative(self.gamma, "gamma") <= 1:
            raise ParameterError(f"MCP needs gamma above 1, not {self.gamma}.")

    def value_and_slope(self, size: Floats, alpha: Floats) -> tuple[Floats, Floats]:
        size = np.minimum(size, self.gamma * alpha)
        return alpha * size - size**2 / (2 * self.gamma), (self.gamma * alpha - size) / self.gamma
