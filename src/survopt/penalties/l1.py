"""The lasso penalty."""

from dataclasses import dataclass

from survopt.forms import PenaltyForm
from survopt.penalties.base import Penalty, proportional
from survopt.penalties.columns import Columns, PerColumn, weighted


@proportional
@dataclass(frozen=True)
class L1(Penalty):
    """The lasso, which selects covariates by setting some coefficients to exactly zero.

        alpha * sum_k c_k * abs(b_k)

    Here `b` holds the coefficients of the standardised columns.

    Args:
        alpha: The strength of the penalty, 0 or more.
        weights: The `c`: an array, or a mapping from column name in which the others get 1. By
            default all are 1. They are not rescaled. 0 leaves a column unpenalised, and infinity
            removes it.

    References:
        Tibshirani (1996), Regression shrinkage and selection via the lasso, Journal of the Royal
        Statistical Society B 58(1).

    Examples:
        >>> import survopt as so
        >>> from survopt.penalties import L1
        >>> data = so.datasets.simulate(100, 6, seed=0).data
        >>> penalty = L1(0.1, weights={"x5": 0})
        >>> fit = so.solve(so.Problem(data, so.losses.Cox(), penalty))
        >>> (fit.coef.round(2) + 0).tolist()
        [-0.23, -0.18, -0.13, -0.48, 0.0, -0.35]
    """

    alpha: float
    weights: PerColumn = None

    def form(self, columns: Columns) -> PenaltyForm:
        return PenaltyForm.of(len(columns), l1=weighted(columns, self.alpha, self.weights))
