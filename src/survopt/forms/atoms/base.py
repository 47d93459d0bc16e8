"""What an atom is: one convex function, which knows all about itself."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, ClassVar, Literal, NamedTuple, Self, TypeAlias

import numpy as np
from scipy import sparse

from survopt.base.arrays import Bools, Floats, Ints, Matrix, floats
from survopt.base.caching import cached
from survopt.forms.atoms.jacobian import Jacobian, by_differences
from survopt.forms.atoms.linear_map import LinearMap, identity

if TYPE_CHECKING:
    from survopt.forms.atoms.separable import Separable

ProgramKind: TypeAlias = Literal["linear", "quadratic", "conic"]

SLACK = 1e-10  # a constraint broken by this relative amount, which is rounding, still holds
TIGHT = 1e-6  # a kink or a constraint this nearly met, relatively, holds a fit
SIMILAR = 100  # columns whose spreads are within this ratio can share one unit


class Shrunk(NamedTuple):
    """The output of a proximal map, a subgradient there, and the map's derivative on demand."""

    point: Floats
    slope: Floats
    jacobian: Callable[[], Jacobian]
    multipliers: Callable[[], Floats] | None = None
    """From a map that `Atom.joined` gave, the atom's own subgradient."""


Shrink: TypeAlias = Callable[[Floats, Floats, float], Shrunk]
"""A proximal map at `centre + step x slope`. It takes those three, which avoids cancellation."""


class Epigraph(NamedTuple):
    """An atom as a program in `x`, which is its argument followed by variables of its own.

    Its value is the least `cost @ x + curvature @ x**2 / 2` with `x` within `lower` and `upper`,
    `rows @ x` within `row_lower` and `row_upper`, and `x[head] >= norm(x[members])` in each cone.
    """

    cost: Floats
    curvature: Floats
    lower: Floats
    upper: Floats
    rows: Matrix
    row_lower: Floats
    row_upper: Floats
    cones: tuple[tuple[int, Ints], ...] = ()

    @classmethod
    def of(
        cls, cost: Floats, rows: Matrix | None = None, cones: tuple[tuple[int, Ints], ...] = ()
    ) -> Self:
        """Linear costs on free variables, with `rows @ x >= 0`."""
        rows = sparse.csr_array((0, len(cost)) if rows is None else rows)
        free, zeros = np.full(len(cost), np.inf), np.zeros(rows.shape[0])
        return cls(cost, np.zeros(len(cost)), -free, free, rows, zeros, zeros + np.inf, cones)


class Face(NamedTuple):
    """An atom near a point: the piece on which it is smooth."""

    ties: Matrix
    """Rows whose product with a move of the argument is zero as long as it stays on the piece."""
    curvature: Floats
    """For each entry, that of the parabola which touches the atom there (Fan and Li 2001)."""


@dataclass(frozen=True, eq=False)
class Atom(ABC):
    """A convex function, nowhere negative, of the argument `z = matrix @ b`.

    Supply `size`, `value`, `prox`, `conjugate` and `scaled`. The other methods have defaults, and
    a better one makes a solver faster or lets more of them take the atom.

    Attributes:
        matrix: Dense or sparse, with a column for each coefficient. None is the identity.
        description: What messages call the atom.
        trusted: Whether a fit skips its probe of the atom. It is not inherited.
    """

    matrix: Matrix | LinearMap | None = field(default=None, kw_only=True)

    description: ClassVar[str] = "a penalty of your own"
    trusted: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        if "trusted" not in vars(cls):
            cls.trusted = cls.__module__.startswith("survopt.")

    @property
    @abstractmethod
    def size(self) -> int:
        """The length of the argument."""

    @abstractmethod
    def value(self, z: Floats) -> float:
        """The function; infinite outside its domain."""

    @abstractmethod
    def prox(self, z: Floats, step: float) -> Floats:
        """The minimiser of `step x value(x) + norm(x - z)^2 / 2`."""

    @abstractmethod
    def conjugate(self, v: Floats) -> float:
        """The largest `v @ z - value(z)`, for a `v` whose `dual_norm` is at most 1."""

    @abstractmethod
    def scaled(self, factor: float) -> Self:
        """The atom times a positive number."""

    def dual_norm(self, v: Floats) -> float:
        """The least number by which `v` must be divided for the conjugate to be finite."""
        return 0.0

    def shrink(self, centre: Floats, slope: Floats, step: float) -> Shrunk:
        """`prox` at `centre + step x slope`. By default its derivative comes from differences."""
        point = self.prox(centre + step * slope, step)
        found = slope + (centre - point) / step
        return Shrunk(point, found, lambda: by_differences(self.prox, point, found, step))

    def joined(self, separable: "Separable") -> Shrink | None:
        """The proximal map, in the coefficients, of this atom plus another, if it has a formula."""
        if not separable.vanishes or self.map.picked is None:
            return None
        return self._embedded(separable)

    def _embedded(self, separable: "Separable") -> Shrink:
        """This atom's map on the coefficients that it picks, and then that of `separable`."""
        picked = self.map.picked
        assert picked is not None

        def shrink(centre: Floats, slope: Floats, step: float) -> Shrunk:
            own, point = self.shrink(centre[picked], slope[picked], step), centre + step * slope
            point[picked], whole = own.point, np.zeros(len(point))
            whole[picked] = own.slope
            first = Shrunk(
                point, whole, lambda: own.jacobian().embedded(picked, len(point)), lambda: own.slope
            )
            return separable.after(first, step)

        return shrink

    def lifted(self) -> "tuple[Ints, Atom] | None":
        """A simpler atom of copies of the coefficients, after the column that each copy is of.

        Its least value over all copies that add up to the coefficients is this atom's.
        """
        return None

    @property
    def program_kind(self) -> ProgramKind | None:
        """The simplest kind of program that holds the atom, or None if it has no `epigraph`."""
        return None

    def epigraph(self) -> Epigraph:
        """The atom's rows and costs in a program, if it has a `program_kind`."""
        raise NotImplementedError

    @cached
    def slopes(self) -> Floats:
        """For each entry, about how steeply the atom rises from a kink."""
        probe = np.cos(np.arange(self.size))
        value = 0.0 if self.constrains else self.value(probe)
        return np.full(self.size, value / (np.abs(probe).sum() or 1.0))

    @cached
    def curvatures(self) -> Floats:
        """For each entry, the weight of half its square in the atom."""
        return np.zeros(self.size)

    @property
    def constrains(self) -> bool:
        """Whether the value is infinite anywhere. If so, supply `cuts`."""
        return False

    @property
    def quadratic(self) -> bool:
        """Whether the atom is only its `curvatures`."""
        return False

    @cached
    def vanishes(self) -> bool:
        """Whether the atom is zero everywhere."""
        if self.constrains:
            return False
        return not (self.slopes + self.curvatures if self.matrix is None else self.coupling).any()

    def cuts(self, z: Floats, slack: Floats) -> tuple[Matrix, Floats]:
        """Inequalities `rows @ x <= limits` of the domain that `z` breaks by more than `slack`."""
        return sparse.csr_array((0, self.size)), np.zeros(0)

    def adjustable(self, v: Floats) -> Bools:
        """The entries in which a subgradient `v` can move a little either way, at little cost."""
        return np.ones(self.size, bool)

    @cached
    def flat(self) -> Floats | None:
        """An orthonormal basis of any other directions along which the atom is constant."""
        return None

    def face(self, z: Floats, score: Floats | None = None) -> Face:
        """The atom near `z`. `score` is the part of the loss's score that it holds, if known."""
        ties = identity(self.size).matrix[np.flatnonzero(z == 0)]
        return Face(ties, np.full(self.size, self.value(z) / (float(z @ z) or 1.0)))

    def source(self, method: str) -> str:
        """What messages call the code behind a method."""
        return f"{type(self).__name__}.{method}"

    def own_faults(self, rng: np.random.Generator) -> Iterator[tuple[str, str]]:
        """What a probe finds wrong with the further claims of this kind of atom."""
        return iter(())

    @cached
    def map(self) -> LinearMap:
        if self.matrix is None:
            return identity(self.size)
        return self.matrix if isinstance(self.matrix, LinearMap) else LinearMap(self.matrix)

    def argument(self, coef: Floats) -> Floats:
        return coef if self.matrix is None else self.map.dot(coef)

    def adjoint(self, v: Floats) -> Floats:
        """A slope in the argument as a slope in the coefficients."""
        return v if self.matrix is None else self.map.adjoint(v)

    def at(self, coef: Floats) -> float:
        """The value at some coefficients."""
        return self.value(self.argument(coef))

    @cached
    def coupling(self) -> Floats:
        """Each coefficient's weight in the atom, where a constraint counts as 1."""
        weights = self.slopes + self.curvatures + self.constrains
        return weights if self.matrix is None else self.map.absolute.adjoint(weights)

    def select(self, columns: Ints, free: int = 0) -> Self:
        """The atom on some coefficients, the others being zero, followed by `free` more."""
        return replace(self, matrix=self.map.select(columns, free))

    def rescaled(self, factor: Floats) -> Self:
        """The same atom in terms of `factor x b`."""
        return replace(self, matrix=self.map.divided(columns=factor))

    def composed(self, basis: Matrix) -> Self:
        """The same atom in terms of `x`, where `b = basis @ x`."""
        product = self.map.matrix @ basis
        above_rounding = abs(product) > 1e-11 * (self.map.absolute.matrix @ abs(basis))
        return replace(self, matrix=LinearMap(product.multiply(above_rounding)))

    def with_limits_times(self, factor: float) -> Self:
        """The atom with its limits on the coefficients, if it has any, times a positive number."""
        return self

    def with_limits_along(self, column: int) -> "tuple[Atom, ...]":
        """The same with the factor `1 + b[column]`, as atoms that add up to it."""
        return (self,)

    def units(self, spread: Floats, varies: Bools) -> Floats:
        """Units for the columns, near their spreads, under which the atom keeps its formulas."""
        reached = (self.coupling > 0) & varies
        if not reached.any() or spread[reached].max() > SIMILAR * spread[reached].min():
            return spread
        return floats(np.where(reached, np.exp(np.log(spread[reached]).mean()), spread))
