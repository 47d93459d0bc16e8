"""The core of a penalty: the separable atom, and one more whose sum with it has closed forms.

The certificate and the compiled solvers take the core whole, so it needs no multipliers.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

from survopt.base.arrays import Floats, Ints
from survopt.base.caching import cached
from survopt.forms.atoms.jacobian import ProxMap, ProxResult
from survopt.forms.atoms.proximal import Semismooth
from survopt.forms.atoms.separable import Separable
from survopt.forms.atoms.table import Blocks
from survopt.released.members.atom import ReleasedCoupled


@dataclass(frozen=True, eq=False)
class Coupled(Semismooth, ReleasedCoupled):
    """An atom that can join the core: disjoint groups, or an L1 ball.

    Its sum with any separable atom has a proximal operator and a conjugate in closed form.

    Attributes:
        part: Its name among `PenaltyForm.parts`.
    """

    part: ClassVar[str]

    @abstractmethod
    def prox_with(self, separable: Separable) -> ProxMap:
        """The proximal map of the sum."""

    @abstractmethod
    def conjugates_with(
        self, separable: Separable, score: Floats, coef: Floats
    ) -> Iterator[tuple[float, float]]:
        """As `PenaltyForm.conjugates`, for the sum."""

    @abstractmethod
    def slope_with(self, separable: Separable, score: Floats, coef: Floats) -> Floats:
        """The gradient of the sum where it has one, at coefficients that have this score."""

    @abstractmethod
    def violations(
        self, separable: Separable, beyond: Floats, columns: Ints, coef: Floats
    ) -> Floats:
        """Each column's violation under the sum.

        `beyond` is its violation under the separable atom alone, and `coef` holds the coefficients
        of the working set `columns`.
        """

    @abstractmethod
    def blocks(self, columns: Ints) -> Blocks:
        """The atom on some columns, for the kernels."""

    def prox_with_jacobian(self, centre: Floats, slope: Floats, step: float) -> ProxResult:
        return self._alone(centre, slope, step)

    @cached
    def _alone(self) -> ProxMap:
        return self.prox_with(Separable.zero(self.size))


class CoreFormulas(ABC):
    """What a `PenaltyForm` knows in closed form about its core."""

    constant: float

    @property
    @abstractmethod
    def separable(self) -> Separable: ...

    @property
    @abstractmethod
    def coupled(self) -> Coupled | None: ...

    @cached
    def core_prox(self) -> ProxMap:
        """The proximal operator of the core."""
        own = self.separable
        return self.coupled.prox_with(own) if self.coupled else own.prox_with_jacobian

    def conjugates(self, score: Floats, coef: Floats) -> Iterator[tuple[float, float]]:
        """Pairs `(share, bound)` with `share * score @ b - core(b) <= bound` for every `b`.

        So `bound` is at least the core's conjugate at `share * score`. A share below 1 is dual
        scaling, which is needed where the conjugate is infinite at the score itself. `coef` only
        guides how the score is split between atoms: the bounds hold whatever it is.
        """
        own, coupled = self.separable, self.coupled
        pairs = coupled.conjugates_with(own, score, coef) if coupled else own.conjugates(score)
        return ((share, bound - self.constant) for share, bound in pairs)

    def slope(self, score: Floats, coef: Floats) -> Floats:
        """The gradient of the core where it has one, at coefficients that have this score."""
        own = self.separable
        return self.coupled.slope_with(own, score, coef) if self.coupled else own.slope(coef)

    def violations(self, score: Floats, columns: Ints, coef: Floats) -> Floats:
        """Each column's violation, when the working set `columns` has the coefficients `coef`."""
        own = self.separable
        beyond = own.beyond(score)
        return self.coupled.violations(own, beyond, columns, coef) if self.coupled else beyond
