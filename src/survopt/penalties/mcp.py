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
    """The minimax concave penalty, which selects as the lasso does but spares large effects.

        alpha * t - t^2 / (2 * gamma)    up to t = gamma * alpha, and constant from there

    Here `t` is the size of a standardised coefficient, and the penalty is the sum over them. It is
    not convex, so a fit has the status `"local_optimum"`.

    Args:
        alpha: The slope at zero, 0 or more. `*` multiplies it.
        gamma: Above 1. The larger it is, the nearer to the lasso. By default 3.
        weights: They multiply each column's alpha, and are given as in `L1`. By default all are 1.

    References:
        Zhang (2010), Nearly unbiased variable selection under minimax concave penalty, Annals of
        Statistics 38(2).

    Examples:
        >>> import survopt as so
        >>> from survopt.penalties import MCP
        >>> data = so.datasets.simulate(100, 6, seed=0).data
        >>> penalty = MCP(0.15)
        >>> fit = so.solve(so.Problem(data, so.losses.Cox(), penalty))
        >>> (fit.coef.round(2) + 0).tolist()
        [-0.67, 0.0, 0.0, -0.93, 0.0, 0.0]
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
