"""The elastic net."""

from dataclasses import dataclass

from survopt.base.errors import ParameterError
from survopt.forms import PenaltyForm
from survopt.penalties.base import Penalty, non_negative
from survopt.penalties.columns import Columns, PerColumn, frozen_numbers, weighted


@dataclass(frozen=True)
class ElasticNet(Penalty):
    """`L1(alpha x l1_ratio, weights) + Ridge(alpha x (1 - l1_ratio), ridge_weights)`.

    `ridge_weights` defaults to `weights`.
    """

    alpha: float
    l1_ratio: float = 0.5
    weights: PerColumn = None
    ridge_weights: PerColumn = None

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self)["l1_ratio"] = non_negative(self.l1_ratio, "l1_ratio")
        vars(self)["ridge_weights"] = frozen_numbers(self.ridge_weights, "ridge_weights")
        if self.l1_ratio > 1:
            raise ParameterError(f"l1_ratio must be from 0 to 1, not {self.l1_ratio}.")

    def form(self, columns: Columns) -> PenaltyForm:
        l1 = weighted(columns, self.alpha * self.l1_ratio, self.weights)
        given = self.weights if self.ridge_weights is None else self.ridge_weights
        ridge = weighted(columns, self.alpha * (1 - self.l1_ratio), given, "ridge_weights")
        return PenaltyForm.of(len(columns), l1=l1, ridge=ridge)
