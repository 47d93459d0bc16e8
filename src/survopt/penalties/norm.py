"""The base of a norm of your own."""

from abc import abstractmethod

from survopt.base.arrays import Floats
from survopt.forms import PenaltyForm
from survopt.forms.atoms.norm import SuppliedNorm
from survopt.penalties.base import Penalty, non_negative
from survopt.penalties.columns import Columns


class NormPenalty(Penalty):
    """The base of a norm of your own, which needs only its value and its proximal operator.

        alpha * norm(b)

    Make a frozen dataclass with the field `alpha`, and supply `norm` and `prox`. `b` holds the
    standardised coefficients of all columns. The norm may be zero along some directions, and a
    column that it ignores is unpenalised. Each problem tests the two methods against each other
    before it trusts them.

    References:
        Parikh and Boyd (2014), Proximal algorithms, Foundations and Trends in Optimization 1(3).

    Examples:
        >>> from dataclasses import dataclass
        >>> import numpy as np
        >>> import survopt as so
        >>> @dataclass(frozen=True)
        ... class Euclidean(so.penalties.NormPenalty):
        ...     alpha: float
        ...     def norm(self, b):
        ...         return np.linalg.norm(b)
        ...     def prox(self, b, step):
        ...         return b * (1 - step / max(np.linalg.norm(b), step))
        >>> data = so.datasets.simulate(100, 6, seed=0).data
        >>> fit = so.solve(so.Problem(data, so.losses.Cox(), Euclidean(0.2)))
        >>> (fit.coef.round(2) + 0).tolist()
        [-0.24, -0.21, -0.21, -0.38, -0.16, -0.15]
    """

    alpha: float

    @abstractmethod
    def norm(self, b: Floats) -> float:
        """The norm, without `alpha`."""

    @abstractmethod
    def prox(self, b: Floats, step: float) -> Floats:
        """The minimiser of `step * norm(z) + sum((z - b)^2) / 2`, to rounding."""

    def form(self, columns: Columns) -> PenaltyForm:
        alpha = non_negative(self.alpha, "alpha")  # a subclass may have its own __post_init__
        atom = SuppliedNorm.of(self.norm, self.prox, alpha, len(columns), type(self).__name__)
        return PenaltyForm.of(len(columns), atoms=[atom])
