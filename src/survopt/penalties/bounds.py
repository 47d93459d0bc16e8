"""Box constraints."""

from dataclasses import dataclass

import numpy as np

from survopt.base.arrays import Floats
from survopt.base.errors import ParameterError
from survopt.forms import PenaltyForm
from survopt.penalties.base import Penalty
from survopt.penalties.columns import Columns, PerColumn, frozen_numbers


@dataclass(frozen=True)
class Bounds(Penalty):
    """The constraint `lower <= coef <= upper`, in the units of X.

    Each side is one number, an array, or a mapping from column name that leaves the others free.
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
            coef = np.where(np.abs(coef - side) <= 1e-12 * np.abs(coef), side, coef)
        return coef
