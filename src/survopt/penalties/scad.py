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
    """Smoothly clipped absolute deviation: a lasso for small effects, that spares large ones.

        slope(t) = min(alpha, max(gamma * alpha - t, 0) / (gamma - 1))

    Here `t` is the size of a standardised coefficient, and the penalty is the sum over them. It is
    not convex, so a fit has the status `"local_optimum"`.

    Args:
        alpha: The slope up to a size of `alpha`, 0 or more. `*` multiplies it.
        gamma: Above 2. The penalty is constant from `gamma * alpha`. By default 3.7.
        weights: They multiply each column's alpha, and are given as in `L1`. By default all are 1.

    References:
        Fan and Li (2001), Variable selection via nonconcave penalized likelihood and its oracle
        properties, Journal of the American Statistical Association 96(456).

    Examples:
        >>> import survopt as so
        >>> from survopt.penalties import SCAD
        >>> data = so.datasets.simulate(100, 6, seed=0).data
        >>> penalty = SCAD(0.15)
        >>> fit = so.solve(so.Problem(data, so.losses.Cox(), penalty))
        >>> (fit.coef.round(2) + 0).tolist()
        [-0.67, 0.0, 0.0, -0.93, 0.0, 0.0]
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
