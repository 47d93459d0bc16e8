"""The optional members of an atom, in one base class for each topic. Every member has a default.

| Class | Override it for |
|---|---|
| `Constraining` | An atom that is infinite somewhere |
| `Geometry` | Better step sizes, and exact degrees of freedom and standard errors |
| `Representable` | The outside solvers, which otherwise approximate the atom by cutting planes |
| `Diagnosable` | Messages that name the atom's own code |

The capabilities that have no default, and that make the native solver faster, are classes that an
atom derives from by choice: see `proximal`, `screening` and `separable.Joinable`.
"""

from collections.abc import Iterator
from typing import ClassVar, Literal, NamedTuple, Self, TypeAlias

import numpy as np
from scipy import sparse

from survopt.base.arrays import Bools, DenseOrSparse, Floats, Ints, Matrix, Sparse, floats
from survopt.base.caching import cached
from survopt.forms.atoms.argument import OfLinearArgument
from survopt.forms.atoms.linear_map import identity

ProgramKind: TypeAlias = Literal["linear", "quadratic", "conic"]

SIMILAR = 100  # columns whose spreads are within this ratio can share one unit
# An atom may be zero near the origin, or on one side of it, so its slope is sought farther out.
PROBE_REACHES = [sign * 10.0**power for power in range(10) for sign in (1, -1)]


class Constraining(OfLinearArgument):
    """The domain of an atom. By default it is everywhere."""

    @property
    def constrains(self) -> bool:
        """Whether the value is infinite anywhere. If so, supply `cuts`."""
        return False

    def cuts(self, z: Floats, slack: Floats) -> tuple[Sparse, Floats]:
        """Inequalities `rows @ x <= limits` of the domain that `z` breaks by more than `slack`."""
        return sparse.csr_array((0, self.size)), np.zeros(0)

    def adjustable(self, v: Floats) -> Bools:
        """The entries of a subgradient `v` that the certificate may change a little either way.

        Such a change must keep `v` in, or near, the domain of the conjugate. The certificate sets
        the other entries to zero.
        """
        return np.ones(self.size, bool)

    def with_limits_times(self, factor: float) -> Self:
        """The atom with any bounds on its argument multiplied by a positive number.

        A loss with a scale is fitted in `coef / scale`, so a bound on `coef` must be divided by the
        scale too.
        """
        return self

    def with_limits_along(self, column: int) -> tuple[Self, ...]:
        """The atom with its bounds multiplied by `1 + b[column]`, as a sum of atoms.

        This is for a scale that is being estimated. Each bound becomes a linear constraint.
        """
        return (self,)


class Face(NamedTuple):
    """The face of an atom at a point: the set around it on which the atom is smooth."""

    ties: Matrix
    """The face's equations: a move `d` of the argument stays on it if `ties @ d = 0`."""
    curvature: Floats
    """The diagonal Hessian of the local quadratic approximation (Fan and Li 2001)."""


class Geometry(Constraining):
    """Where an atom has kinks and curvature. By default it is taken to be much like a lasso."""

    @cached
    def slopes(self) -> Floats:
        """For each entry, about how steeply the atom rises from a kink."""
        direction = np.cos(np.arange(self.size))  # fixed, but with no zeros or ties
        for reach in () if self.constrains else PROBE_REACHES:
            if value := self.value(reach * direction):
                return np.full(self.size, value / (np.abs(reach * direction).sum() or 1.0))
        return np.zeros(self.size)

    @cached
    def curvatures(self) -> Floats:
        """For each entry, the weight of half its square in the atom."""
        return np.zeros(self.size)

    @property
    def quadratic(self) -> bool:
        """Whether the atom is exactly `curvatures @ z**2 / 2`."""
        return False

    @cached
    def flat(self) -> Floats | None:
        """An orthonormal basis of the directions of `z` in which the atom is constant, or None.

        It is needed only for directions that zeros in `slopes` and `curvatures` do not show.
        """
        return None

    def face(self, z: Floats, score: Floats | None = None) -> Face:
        """The face at `z`. `score`, if known, is the loss's score less earlier atoms' slopes."""
        ties = identity(self.size).matrix[np.flatnonzero(z == 0)]
        return Face(ties, np.full(self.size, self.value(z) / (float(z @ z) or 1.0)))

    @cached
    def coupling(self) -> Floats:
        """Each coefficient's weight in the atom, where a constraint counts as 1."""
        weights = self.slopes + self.curvatures + self.constrains
        return weights if self.matrix is None else self.map.absolute.adjoint(weights)

    @cached
    def vanishes(self) -> bool:
        """Whether the atom is zero everywhere."""
        if self.constrains:
            return False
        return not (self.slopes + self.curvatures if self.matrix is None else self.coupling).any()

    def units(self, spread: Floats, varies: Bools) -> Floats:
        """The number by which to divide each column, when the penalty is not standardised.

        Solvers want each column divided by its own `spread`. But most proximal operators have a
        closed form only if their columns share one divisor, so those get the geometric mean unless
        their spreads differ widely. `varies` marks the columns that are not constant.
        """
        reached = (self.coupling > 0) & varies
        if not reached.any() or spread[reached].max() > SIMILAR * spread[reached].min():
            return spread
        return floats(np.where(reached, np.exp(np.log(spread[reached]).mean()), spread))


class Epigraph(NamedTuple):
    """An atom as a program in `x`, which is its argument followed by variables of its own.

    Its value is the least `cost @ x + curvature @ x**2 / 2` with `x` within `lower` and `upper`,
    `rows @ x` within `row_lower` and `row_upper`, and `x[head] >= norm(x[members])` in each cone.

    Examples:
        The absolute value of one entry `z` is the least `t` with `t - z >= 0` and `t + z >= 0`:

        >>> import numpy as np
        >>> from survopt.forms import Epigraph
        >>> program = Epigraph.of(cost=np.array([0.0, 1.0]), rows=np.array([[-1, 1], [1, 1]]))
        >>> program.row_lower.tolist()
        [0.0, 0.0]
    """

    cost: Floats
    curvature: Floats
    lower: Floats
    upper: Floats
    rows: Sparse
    row_lower: Floats
    row_upper: Floats
    cones: tuple[tuple[int, Ints], ...] = ()

    @classmethod
    def of(
        cls,
        cost: Floats,
        rows: DenseOrSparse | None = None,
        cones: tuple[tuple[int, Ints], ...] = (),
    ) -> Self:
        """Linear costs on free variables, with `rows @ x >= 0`."""
        rows = sparse.csr_array((0, len(cost)) if rows is None else rows)
        free, zeros = np.full(len(cost), np.inf), np.zeros(rows.shape[0])
        return cls(cost, np.zeros(len(cost)), -free, free, rows, zeros, zeros + np.inf, cones)


class Representable:
    """An atom as the rows and costs of a linear, quadratic or conic program. By default none."""

    @property
    def program_kind(self) -> ProgramKind | None:
        """The simplest kind of program that holds the atom, or None if it has no `epigraph`."""
        return None

    def epigraph(self) -> Epigraph:
        """The atom's rows and costs in a program, if it has a `program_kind`."""
        raise NotImplementedError


class Diagnosable:
    """How an atom is tested before a fit, and named if it fails.

    Attributes:
        description: What messages call the atom.
        trusted: Whether a fit skips its probe of the atom. It is not inherited.
    """

    description: ClassVar[str] = "a penalty of your own"
    trusted: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        if "trusted" not in vars(cls):
            cls.trusted = cls.__module__.startswith("survopt.")

    def source(self, method: str) -> str:
        """What messages call the code behind a method."""
        return f"{type(self).__name__}.{method}"

    def own_faults(self, rng: np.random.Generator) -> Iterator[tuple[str, str]]:
        """Further tests for probe.py. Yields the name of each faulty method, and its fault."""
        return iter(())
