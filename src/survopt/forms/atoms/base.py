"""What an atom is: one convex function, with its proximal operator and its conjugate."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Self

from survopt.base.arrays import Floats
from survopt.forms.atoms.jacobian import ProxResult, by_differences
from survopt.forms.atoms.optional import (
    Diagnosable,
    Geometry,
    Representable,
)
from survopt.released.members.atom import ReleasedAtom
from survopt.released.paths import keep_old_names

SLACK = 1e-10  # the relative violation of a constraint that is put down to rounding
TINY = 1e-300  # keeps a quotient finite, and is too small to change any other
TIGHT = 1e-6  # the relative distance within which a kink or a constraint counts as active

keep_old_names(__name__)


@dataclass(frozen=True, eq=False)
class Atom(Geometry, Representable, Diagnosable, ReleasedAtom):
    """One term of a penalty: a convex function, nowhere negative, of `z = matrix @ b`.

    Make a frozen dataclass, and supply the five abstract methods below. Add `dual_norm` unless the
    conjugate is finite everywhere. What the base classes add is optional.

    Args:
        matrix: Dense or sparse, with a column for each coefficient. The default, None, is the
            identity.

    References:
        Parikh and Boyd (2014), Proximal algorithms, Foundations and Trends in Optimization 1(3).

    Examples:
        >>> from dataclasses import dataclass, replace
        >>> import numpy as np
        >>> from survopt.forms import Atom
        >>> @dataclass(frozen=True, eq=False)
        ... class HalfSquare(Atom):
        ...     weight: float
        ...     size = 2
        ...     def value(self, z): return self.weight * z @ z / 2
        ...     def prox(self, z, step): return z / (1 + step * self.weight)
        ...     def conjugate(self, v): return v @ v / (2 * self.weight)
        ...     def scaled(self, factor): return replace(self, weight=factor * self.weight)
        >>> differences = HalfSquare(2.0, matrix=np.diff(np.eye(3), axis=0))
        >>> float(differences.at(np.array([0.0, 1.0, 3.0])))
        5.0
    """

    @property
    @abstractmethod
    def size(self) -> int:
        """The length of the argument."""

    @abstractmethod
    def value(self, z: Floats) -> float:
        """The function; infinite outside its domain."""

    @abstractmethod
    def prox(self, z: Floats, step: float) -> Floats:
        """The proximal operator: the minimiser of `step * value(x) + norm(x - z)^2 / 2`."""

    @abstractmethod
    def conjugate(self, v: Floats) -> float:
        """The largest `v @ z - value(z)`, for a `v` whose `dual_norm` is at most 1."""

    @abstractmethod
    def scaled(self, factor: float) -> Self:
        """The atom times a positive number."""

    def dual_norm(self, v: Floats) -> float:
        """The least number by which `v` must be divided for the conjugate to be finite.

        This is the gauge of the conjugate's domain, and for a norm it is the dual norm. The default
        of 0 says that the conjugate is finite everywhere.
        """
        return 0.0

    def _prox_result(self, centre: Floats, slope: Floats, step: float) -> ProxResult:
        """`prox` at `centre + step * slope`, with a Jacobian from finite differences."""
        point = self.prox(centre + step * slope, step)
        found = slope + (centre - point) / step
        return ProxResult(point, found, lambda: by_differences(self.prox, point, found, step))
