"""The ridge penalty."""

from dataclasses import dataclass

from survopt.forms import PenaltyForm
from survopt.penalties.base import Penalty
from survopt.penalties.columns import Columns, PerColumn, weighted


@dataclass(frozen=True)
class Ridge(Penalty):
    """`alpha sum_k c_k b_k^2 / 2`, with `weights` as in `L1`."""

    alpha: float
    weights: PerColumn = None

    def form(self, columns: Columns) -> PenaltyForm:
        return PenaltyForm.of(len(columns), ridge=weighted(columns, self.alpha, self.weights))
