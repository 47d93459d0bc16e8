"""The lasso as a constraint."""

from dataclasses import dataclass

from survopt.forms import Budget, PenaltyForm
from survopt.penalties.base import Penalty, non_negative
from survopt.penalties.columns import Columns, PerColumn


@dataclass(frozen=True)
class L1Ball(Penalty):
    """The lasso as a constraint: a limit on the L1 norm of the standardised coefficients.

        sum_k c_k * abs(b_k) <= radius

    Args:
        radius: The limit, 0 or more.
        weights: The `c`, as in `L1`. By default all are 1.

    References:
        Tibshirani (1996), Regression shrinkage and selection via the lasso, Journal of the Royal
        Statistical Society B 58(1).

    Examples:
        >>> import survopt as so
        >>> from survopt.penalties import L1Ball
        >>> data = so.datasets.simulate(100, 6, seed=0).data
        >>> penalty = L1Ball(1.0)
        >>> fit = so.solve(so.Problem(data, so.losses.Cox(), penalty))
        >>> round(float(abs(fit.standardized_coef).sum()), 4)
        1.0
    """

    radius: float
    weights: PerColumn = None

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self)["radius"] = non_negative(self.radius, "radius")

    def form(self, columns: Columns) -> PenaltyForm:
        return PenaltyForm.of(
            len(columns), budget=Budget(columns.expand(self.weights), self.radius)
        )
