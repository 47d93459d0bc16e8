"""The lasso as a constraint."""

from dataclasses import dataclass

from survopt.forms import Budget, PenaltyForm
from survopt.penalties.base import Penalty, non_negative
from survopt.penalties.columns import Columns, PerColumn


@dataclass(frozen=True)
class L1Ball(Penalty):
    """The constraint `sum_k c_k abs(b_k) <= radius`, with `weights` as in `L1`."""

    radius: float
    weights: PerColumn = None

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self)["radius"] = non_negative(self.radius, "radius")

    def form(self, columns: Columns) -> PenaltyForm:
        return PenaltyForm.of(
            len(columns), budget=Budget(columns.expand(self.weights), self.radius)
        )
