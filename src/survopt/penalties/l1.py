"""The lasso penalty."""

from dataclasses import dataclass

from survopt.forms import PenaltyForm
from survopt.penalties.base import Penalty
from survopt.penalties.columns import Columns, PerColumn, weighted


@dataclass(frozen=True)
class L1(Penalty):
    """`alpha sum_k c_k abs(b_k)`.

    Args:
        alpha: The strength.
        weights: The `c`: an array, or a mapping from column name in which the others get 1. They
            are not rescaled. 0 leaves a column unpenalised, and infinity removes it.
    """

    alpha: float
    weights: PerColumn = None

    def form(self, columns: Columns) -> PenaltyForm:
        return PenaltyForm.of(len(columns), l1=weighted(columns, self.alpha, self.weights))
