"""Two penalties that share one alpha, as the parts of an elastic net do."""

from dataclasses import dataclass, replace

from survopt.base.errors import ParameterError
from survopt.penalties import Penalty, Sum


@dataclass(frozen=True, eq=False, repr=False)
class Mixture(Sum):
    """The first term at `total x l1_ratio`, and the second at the rest. Its alpha is `total`."""

    total: float
    l1_ratio: float

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 <= self.l1_ratio <= 1:
            raise ParameterError(f"l1_ratio must be from 0 to 1, not {self.l1_ratio}.")
        first, second = self.terms
        vars(self)["terms"] = (
            first.with_alpha(self.total * self.l1_ratio),
            second.with_alpha(self.total * (1 - self.l1_ratio)),
        )

    @property
    def alpha(self) -> float:
        return self.total

    def with_alpha(self, alpha: float) -> Penalty:
        return replace(self, total=float(alpha))

    def __mul__(self, factor: float) -> Penalty:
        return Penalty.__mul__(self, factor)
