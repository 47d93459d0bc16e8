"""The base of a norm of your own."""

from abc import abstractmethod

from survopt.base.arrays import Floats
from survopt.forms import PenaltyForm
from survopt.forms.atoms.norm import SuppliedNorm
from survopt.penalties.base import Penalty, non_negative
from survopt.penalties.columns import Columns


class NormPenalty(Penalty):
    """`alpha x norm(b)`. Make a frozen dataclass with the field `alpha`, and supply two methods.

    `b` holds the standardised coefficients of all columns. The norm may be zero along some
    directions, and a column that it ignores is unpenalised. Each problem tests the two methods
    against each other before it trusts them.
    """

    alpha: float

    @abstractmethod
    def norm(self, b: Floats) -> float:
        """The norm, without `alpha`."""

    @abstractmethod
    def prox(self, b: Floats, step: float) -> Floats:
        """The minimiser of `step x norm(z) + sum((z - b)^2) / 2`, to rounding."""

    def form(self, columns: Columns) -> PenaltyForm:
        alpha = non_negative(self.alpha, "alpha")  # a subclass may have its own __post_init__
        atom = SuppliedNorm.of(self.norm, self.prox, alpha, len(columns), type(self).__name__)
        return PenaltyForm.of(len(columns), atoms=[atom])
