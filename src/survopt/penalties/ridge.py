"""The ridge penalty."""

from dataclasses import dataclass

from survopt.forms import PenaltyForm
from survopt.penalties.base import Penalty, proportional
from survopt.penalties.columns import Columns, PerColumn, weighted


@proportional
@dataclass(frozen=True)
class Ridge(Penalty):
    """The ridge penalty, which shrinks all coefficients towards zero and selects none.

        alpha * sum_k c_k * b_k^2 / 2

    Here `b` holds the coefficients of the standardised columns.

    Args:
        alpha: The strength of the penalty, 0 or more.
        weights: The `c`, as in `L1`. By default all are 1.

    References:
        Hoerl and Kennard (1970), Ridge regression: biased estimation for nonorthogonal problems,
        Technometrics 12(1).

    Examples:
        >>> import survopt as so
        >>> from survopt.penalties import Ridge
        >>> data = so.datasets.simulate(100, 6, seed=0).data
        >>> penalty = Ridge(0.5)
        >>> fit = so.solve(so.Problem(data, so.losses.Cox(), penalty))
        >>> (fit.coef.round(2) + 0).tolist()
        [-0.21, -0.2, -0.2, -0.32, -0.15, -0.15]
    """

    alpha: float
    weights: PerColumn = None

    def form(self, columns: Columns) -> PenaltyForm:
        return PenaltyForm.of(len(columns), ridge=weighted(columns, self.alpha, self.weights))
