"""Box constraints."""

from dataclasses import dataclass

import numpy as np

from survopt.base.arrays import Floats
from survopt.base.errors import ParameterError
from survopt.forms import PenaltyForm
from survopt.penalties.base import Penalty
from survopt.penalties.columns import Columns, PerColumn, frozen_numbers

ROUNDING = 1e-12  # what the change of units may leave, relatively, between a fit and its bound


@dataclass(frozen=True)
class Bounds(Penalty):
    """Limits on each coefficient, such as a known sign.

        lower <= coef <= upper

    The limits are in the units of X. They have no alpha, and stay as they are along a path.

    Args:
        lower: One number for all columns, an array, or a mapping from column name that leaves the
            others free. By default there is no lower limit.
        upper: Likewise.

    References:
        Lawson and Hanson (1974), Solving Least Squares Problems, chapter 23.

    Examples:
        >>> import survopt as so
        >>> from survopt.penalties import L1, Bounds
        >>> data = so.datasets.simulate(100, 6, seed=0).data
        >>> penalty = L1(0.05) + Bounds(lower=-0.5, upper=0)
        >>> fit = so.solve(so.Problem(data, so.losses.Cox(), penalty))
        >>> (fit.coef.round(2) + 0).tolist()
        [-0.32, -0.16, -0.24, -0.5, -0.15, -0.13]
    """

    lower: PerColumn = None
    upper: PerColumn = None

    def __post_init__(self) -> None:
        for side in ("lower", "upper"):
            vars(self)[side] = frozen_numbers(getattr(self, side), side, signed=True)
        # Sides that differ by column are compared by Problem, which can name the column.
        if (
            isinstance(self.lower, float)
            and isinstance(self.upper, float)
            and self.lower > self.upper
        ):
            raise ParameterError(f"The bounds cross: lower is above upper in {self}.")

    def _sides(self, columns: Columns) -> tuple[Floats, Floats]:
        lower = columns.expand(self.lower, -np.inf, "lower")
        return lower, columns.expand(self.upper, np.inf, "upper")

    def form(self, columns: Columns) -> PenaltyForm:
        lower, upper = self._sides(columns)
        return PenaltyForm.of(
            len(columns), lower=lower * columns.scale, upper=upper * columns.scale
        )

    def clip(self, columns: Columns, coef: Floats) -> Floats:
        for side in self._sides(columns):
            coef = np.where(np.abs(coef - side) <= ROUNDING * np.abs(coef), side, coef)
        return coef
