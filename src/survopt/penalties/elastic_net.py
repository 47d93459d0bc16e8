"""The elastic net."""

from dataclasses import dataclass

from survopt.base.errors import ParameterError
from survopt.forms import PenaltyForm
from survopt.penalties.base import Penalty, non_negative, proportional
from survopt.penalties.columns import Columns, PerColumn, frozen_numbers, weighted


@proportional
@dataclass(frozen=True)
class ElasticNet(Penalty):
    """The elastic net: a lasso plus a ridge, so that correlated covariates enter together.

        alpha * sum_k (l1_ratio * c_k * abs(b_k) + (1 - l1_ratio) * r_k * b_k^2 / 2)

    Here `b` holds the coefficients of the standardised columns.

    Args:
        alpha: The strength of the penalty, 0 or more.
        l1_ratio: The lasso's share, from 0 (a ridge) to 1 (a lasso). By default 0.5.
        weights: The `c`, as in `L1`. By default all are 1.
        ridge_weights: The `r`. By default they are `weights`.

    References:
        Zou and Hastie (2005), Regularization and variable selection via the elastic net, Journal of
        the Royal Statistical Society B 67(2).

    Examples:
        >>> import survopt as so
        >>> from survopt.penalties import ElasticNet
        >>> data = so.datasets.simulate(100, 6, seed=0).data
        >>> penalty = ElasticNet(0.7, l1_ratio=0.5)
        >>> fit = so.solve(so.Problem(data, so.losses.Cox(), penalty))
        >>> (fit.coef.round(2) + 0).tolist()
        [0.0, -0.04, -0.07, -0.12, 0.0, 0.0]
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
