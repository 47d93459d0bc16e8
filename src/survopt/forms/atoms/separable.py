"""The atom of the lasso, the ridge and bounds: a function of each entry on its own."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from survopt.base.arrays import Bools, DenseOrSparse, Floats, Ints, Sparse, floats
from survopt.base.caching import cached
from survopt.base.compiled import inner, lean_kernel
from survopt.base.errors import ParameterError
from survopt.forms.atoms.base import SLACK, TIGHT, Atom
from survopt.forms.atoms.jacobian import Jacobian, ProxMap, ProxResult
from survopt.forms.atoms.linear_map import LinearMap, identity
from survopt.forms.atoms.optional import Epigraph, Face, ProgramKind
from survopt.forms.atoms.proximal import Semismooth, prox_map
from survopt.forms.atoms.table import (
    BEND,
    COST,
    L1,
    LOWER,
    POINT,
    PROX_ROWS,
    RATE,
    RIDGE,
    SLOPE,
    TABLE_ROWS,
    UPPER,
)
from survopt.released.members.atom import ReleasedSeparable

INTERIOR = 1e-7  # how far short of a bound, relatively, an interior-point solver may stop
LEAST_JUMP = 1e-9  # a combination of standardised coefficients below this is a solver's error


@inner
def prox_entries(
    coef: Floats, score: Floats, step: float, table: Floats, start: int, stop: int,
    price: float, stiffness: float, out: Floats,
) -> None:  # fmt: skip
    """The operator on some entries, with `price * COST` more L1 and `stiffness` more ridge."""
    for k in range(start, stop):
        l1, ridge = table[L1, k] + price * table[COST, k], table[RIDGE, k] + stiffness
        point = coef[k] + step * score[k]
        held = l1 if point > 0 else -l1
        rate = 1 / (1 + step * ridge) if abs(point) > step * l1 or l1 == 0 else 0.0
        moved = (point - step * held) * rate if rate else 0.0
        if not table[LOWER, k] < moved < table[UPPER, k]:
            moved, rate = min(max(moved, table[LOWER, k]), table[UPPER, k]), 0.0
        out[POINT, k], out[RATE, k], out[BEND, k] = moved, rate, 0.0
        # The two expressions are equal where the entry moves. The first does not cancel at a
        # small step.
        out[SLOPE, k] = held + ridge * moved if rate else score[k] + (coef[k] - moved) / step


@lean_kernel
def _prox_all(coef: Floats, score: Floats, step: float, table: Floats, out: Floats) -> None:
    prox_entries(coef, score, step, table, 0, len(coef), 0.0, 0.0, out)


def weights_table(
    size: int, l1: ArrayLike, ridge: ArrayLike, lower: ArrayLike, upper: ArrayLike
) -> Floats:
    """The four arguments as checked rows. Each may be one number for all."""
    table = np.empty((4, size))
    try:
        table[0], table[1], table[2], table[3] = l1, ridge, lower, upper
    except ValueError as error:
        raise ParameterError(f"A penalty needs one number for each column: {error}.") from None
    if not table[:2].min(initial=0) >= 0:
        raise ParameterError("A penalty has a negative or NaN weight, so it is not convex.")
    return table


@dataclass(frozen=True, eq=False)
class Separable(Semismooth, ReleasedSeparable):
    """The lasso, the ridge and bounds: `l1 @ abs(z) + ridge @ z^2 / 2`, with `lower <= z <= upper`.

    Its proximal operator soft-thresholds each entry, divides it by `1 + step * ridge`, and clips
    it. `Separable.of` builds one on the rows of a matrix.

    Args:
        l1: Each entry's weight in the L1 norm.
        ridge: The weight of half of each entry's square.
        lower: Each entry's lower bound, which may be minus infinity.
        upper: Each entry's upper bound, which may be infinity.

    References:
        Zou and Hastie (2005), Regularization and variable selection via the elastic net, Journal
        of the Royal Statistical Society B 67(2).

    Examples:
        >>> import numpy as np
        >>> from survopt.forms import Separable
        >>> jumps = Separable.of(np.diff(np.eye(3), axis=0), l1=2.0)
        >>> jumps.at(np.array([1.0, 1.0, 4.0]))
        6.0
    """

    l1: Floats
    ridge: Floats
    lower: Floats
    upper: Floats

    description = "a penalty or constraint on combinations of coefficients"

    @classmethod
    def of(
        cls,
        matrix: DenseOrSparse | LinearMap,
        *,
        l1: ArrayLike = 0.0,
        ridge: ArrayLike = 0.0,
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
    ) -> Self:
        """The atom on the rows of a matrix. Each array may be one number for all of them."""
        rows = matrix if isinstance(matrix, LinearMap) else LinearMap(matrix)
        return cls(*weights_table(rows.shape[0], l1, ridge, lower, upper), matrix=rows)

    @classmethod
    def zero(cls, size: int) -> Self:
        """The atom that is zero everywhere."""
        return cls(np.zeros(size), np.zeros(size), np.full(size, -np.inf), np.full(size, np.inf))

    @property
    def size(self) -> int:
        return len(self.l1)

    @cached
    def slopes(self) -> Floats:
        return self.l1

    @cached
    def curvatures(self) -> Floats:
        return self.ridge

    @cached
    def bounded(self) -> Bools:
        return np.maximum(self.lower, -self.upper) > -np.inf

    @cached
    def constrains(self) -> bool:
        return bool(np.count_nonzero(self.bounded))

    @cached
    def ridged(self) -> bool:
        return bool(np.count_nonzero(self.ridge))

    @property
    def quadratic(self) -> bool:
        return not (self.constrains or self.l1.any())

    def clip(self, z: Floats) -> Floats:
        return np.clip(z, self.lower, self.upper) if self.constrains else z

    def value(self, z: Floats) -> float:
        return self._value(z, None)

    def at(self, coef: Floats) -> float:
        if self.matrix is None or not self.constrains:
            return super().at(coef)
        return self._value(self.map.dot(coef), self.map.absolute.dot(np.abs(coef)))

    def _value(self, z: Floats, terms: Floats | None) -> float:
        """The value at `z`.

        `terms` is `abs(matrix) @ abs(b)`, the scale of `z`'s rounding. None stands for `abs(z)`.
        """
        size = np.abs(z)
        terms = size if terms is None else terms
        if self.constrains and (np.abs(self.clip(z) - z) > SLACK * terms).any():
            return np.inf
        value = self.l1.dot(size)
        return float(value + self.ridge.dot(z * z) / 2 if self.ridged else value)

    @cached
    def table(self) -> Floats:
        """The atom as the rows of `PenaltyTable.table`."""
        table = np.zeros((TABLE_ROWS, self.size))
        table[L1], table[RIDGE], table[LOWER], table[UPPER] = self._weights
        return table

    @property
    def _weights(self) -> tuple[Floats, Floats, Floats, Floats]:
        return self.l1, self.ridge, self.lower, self.upper

    def prox_with_jacobian(self, centre: Floats, slope: Floats, step: float) -> ProxResult:
        out = np.empty((PROX_ROWS, self.size))
        _prox_all(floats(centre), floats(slope), float(step), self.table, out)
        return ProxResult(out[POINT], out[SLOPE], lambda: Jacobian(out[RATE]))

    def prox_plus(self, atom: Atom) -> ProxMap | None:
        """The proximal operator, in the coefficients, of this atom plus another, if it is known."""
        if isinstance(atom, Joinable) and (known := atom.prox_with(self)):
            return known
        picked, own_map = atom.map.picked, prox_map(atom)
        if picked is None or not self.vanishes:
            return None

        def prox(centre: Floats, slope: Floats, step: float) -> ProxResult:
            own, point = own_map(centre[picked], slope[picked], step), centre + step * slope
            point[picked], whole = own.point, np.zeros(len(point))
            whole[picked] = own.slope
            return ProxResult(
                point, whole, lambda: own.jacobian().embedded(picked, len(point)), lambda: own.slope
            )

        return prox

    def after(self, first: ProxResult, step: float) -> ProxResult:
        """This atom's proximal operator, applied to the output of another atom's.

        That is the operator of their sum if the other atom's subgradient at its own output is still
        a subgradient at the final point, which the caller must know.
        """
        if self.vanishes:
            return first
        point, slope, jacobian, _ = self.prox_with_jacobian(first.point, np.zeros(self.size), step)
        return ProxResult(
            point,
            slope + first.slope,
            lambda: first.jacobian().damped(jacobian().diagonal),
            first.multipliers,
        )

    def scales_alike(self, entries: Ints) -> bool:
        """Whether these entries share one ridge weight, and one cap on their absolute values.

        Their L1 weights and sign constraints may differ.
        """
        if self.ridged and len(entries) and np.ptp(self.ridge[entries]):
            return False
        if not self.constrains:
            return True
        caps = np.append(-self.lower[entries], self.upper[entries])
        return bool(((caps == 0) | (caps == caps.max(initial=0))).all())

    def thresholded(self, z: Floats, step: float) -> Floats:
        """The proximal operator of the L1 weights and the sign constraints alone."""
        return step * self.excess(z / step)

    def beyond(self, v: Floats) -> Floats:
        """`abs(v) - l1`: positive if a score `v` would move the entry from zero.

        It is made negative where a bound at zero blocks that move.
        """
        size = np.abs(v)
        if self.constrains:
            size[np.where(v > 0, self.upper, self.lower) == 0] *= -1
        return floats(size - self.l1)

    def unbounded_ahead(self, v: Floats) -> Bools:
        """The entries that no bound stops from following the sign of `v`."""
        return np.isinf(np.where(v > 0, self.upper, self.lower))

    def excess(self, v: Floats) -> Floats:
        """`v` soft-thresholded by the L1 weights, and 0 where a bound at zero opposes it."""
        excess: Floats = v - np.minimum(np.maximum(v, -self.l1), self.l1)
        if self.constrains:
            excess[np.where(v > 0, self.upper, self.lower) == 0] = 0
        return excess

    def held_share(self, v: Floats, among: Bools | None = None) -> float:
        """The largest `t <= 1` with `t * abs(v) <= l1`, on the entries `among`; by default all.

        Entries with a bound in the direction of `v` are left out, since their conjugate is finite.
        """
        size = np.abs(v)
        over = size > self.l1
        if among is not None:
            over &= among
        if self.constrains:
            over &= self.unbounded_ahead(v)
        rows = over.nonzero()[0]
        return min((self.l1[rows] / size[rows]).tolist(), default=1.0)

    def dual_norm(self, v: Floats) -> float:
        share = self.held_share(v, self.ridge == 0)
        return 1 / share if share else np.inf

    def conjugate(self, v: Floats) -> float:
        if self.constrains:
            return self.conjugate_at(v, self.l1)[0]
        excess = np.abs(v) - self.l1
        rows = ((excess > 0) & (self.ridge > 0)).nonzero()[0]
        excess = excess[rows]
        return float(excess @ (excess / self.ridge[rows])) / 2

    def conjugate_at(self, v: Floats, l1: Floats) -> tuple[float, Floats]:
        """The conjugate under other L1 weights, and its maximiser."""
        excess = np.sign(v) * np.maximum(np.abs(v) - l1, 0)
        best = np.divide(excess, self.ridge, out=np.zeros(len(v)), where=self.ridge > 0)
        if self.constrains:
            to_bound = (self.ridge == 0) & (excess != 0) & ~self.unbounded_ahead(v)
            best = self.clip(np.where(to_bound, np.copysign(np.inf, excess), best))
        return float((v - np.sign(best) * l1 - self.ridge * best / 2) @ best), best

    def conjugates(self, v: Floats, share: float = 1.0) -> Iterator[tuple[float, float]]:
        """Shares of `v`, up to `share`, at which the conjugate is finite, each with its value."""
        if not (self.ridged or self.constrains):
            yield min(share, self.held_share(v)), 0.0
            return
        if not self.ridge.all():
            share = min(share, self.held_share(v, self.ridge == 0))
        yield share, self.conjugate(share * v)
        # The conjugate grows like one over the ridge. So under a small ridge, scaling `v` into the
        # L1 weights as for a lasso can give the better bound.
        if (less := self.held_share(v, self.l1 > 0)) < share:
            yield less, self.conjugate(less * v)

    def slope(self, z: Floats) -> Floats:
        """The gradient, where the atom has one."""
        return self.l1 * np.sign(z) + self.ridge * z

    def inside(self, z: Floats) -> Bools:
        """The entries clear of their bounds. An interior-point solver stops just short of one."""
        margin = INTERIOR * np.abs(z).max(initial=0)
        return np.asarray((self.lower + margin < z) & (z < self.upper - margin))

    def adjustable(self, v: Floats) -> Bools:
        pressed = (v != 0) & self.bounded
        return np.asarray((self.l1 + self.ridge > 0) | (self.lower == self.upper) | pressed)

    def cuts(self, z: Floats, slack: Floats) -> tuple[Sparse, Floats]:
        nearest = self.clip(z)
        broken = np.flatnonzero(np.abs(z - nearest) > slack)
        signs = np.sign(z - nearest)[broken]
        rows = sparse.csr_array((signs, broken, np.arange(len(broken) + 1)), (len(broken), len(z)))
        return rows, signs * nearest[broken]

    def face(self, z: Floats, score: Floats | None = None) -> Face:
        size = np.abs(z)
        noise = 0.0 if self.matrix is None else TIGHT * size.max(initial=0) + LEAST_JUMP
        kinked = (size <= noise) & (self.l1 > 0)
        gap = np.minimum(np.abs(z - self.lower), np.abs(z - self.upper))
        held = kinked | (gap <= TIGHT * size + noise) | (self.lower == self.upper)
        curvature = self.ridge + self.l1 / np.where(held | (z == 0), np.inf, size)
        return Face(identity(self.size).matrix[np.flatnonzero(held)], curvature)

    @property
    def program_kind(self) -> ProgramKind:
        return "quadratic" if self.ridged else "linear"

    def epigraph(self) -> Epigraph:
        sized = np.flatnonzero(self.l1)
        picks, own = identity(self.size).matrix[sized], sparse.eye_array(len(sized))
        rows = sparse.block_array([[-picks, own], [picks, own]])
        program = Epigraph.of(np.append(np.zeros(self.size), self.l1[sized]), rows)
        program.curvature[: self.size] = self.ridge
        program.lower[: self.size], program.upper[: self.size] = self.lower, self.upper
        return program

    def scaled(self, factor: float) -> Self:
        return replace(self, l1=factor * self.l1, ridge=factor * self.ridge)

    def select(self, columns: Ints, free: int = 0) -> Self:
        if self.matrix is not None:
            return super().select(columns, free)
        picked = [values.take(columns) for values in self._weights]
        if free:
            fills = (0.0, 0.0, -np.inf, np.inf)
            picked = [np.append(v, [fill] * free) for v, fill in zip(picked, fills, strict=True)]
        return type(self)(*picked)

    def rescaled(self, factor: Floats) -> Self:
        if self.matrix is None:
            return self._of_multiples(factor, None)
        # Each row of the matrix keeps its norm, so that one proximal step size suits all rows.
        shared = np.unique(factor[self.map.matrix.indices])
        if len(shared) == 1:
            return self._of_multiples(np.full(self.size, shared[0]), self.map)
        rows = self.map.divided(columns=factor)
        ratios = rows.lengths / self.map.lengths
        return self._of_multiples(1 / ratios, rows.divided(rows=ratios))

    def with_limits_times(self, factor: float) -> Self:
        return replace(self, lower=factor * self.lower, upper=factor * self.upper)

    def with_limits_along(self, column: int) -> tuple[Self, ...]:
        low, high = (np.isfinite(side) & (side != 0) for side in (self.lower, self.upper))
        if not (low | high).any():
            return (self,)
        rest = replace(
            self, lower=np.where(low, -np.inf, self.lower), upper=np.where(high, np.inf, self.upper)
        )
        # `z >= limit * (1 + b[column])` is the linear constraint `z - limit * b[column] >= limit`.
        equal = self.lower == self.upper
        below, above = np.flatnonzero(low), np.flatnonzero(high & ~equal)
        limits = np.append(self.lower[below], self.upper[above])
        lower = np.append(self.lower[below], np.full(len(above), -np.inf))
        upper = np.append(np.where(equal, self.upper, np.inf)[below], self.upper[above])
        along = identity(self.map.shape[1]).matrix[[column]]
        moving = sparse.csr_array(limits[:, None]) @ along
        rows = LinearMap(self.map.matrix[np.append(below, above)] - moving)
        sides = {"lower": lower / rows.lengths, "upper": upper / rows.lengths}
        return rest, self.of(rows.divided(rows=rows.lengths), **sides)

    def _of_multiples(self, factor: Floats, matrix: LinearMap | None) -> Self:
        """The same function, written in the new argument `factor * z = matrix @ b`."""
        weights = self.l1 / factor, self.ridge / factor**2
        return type(self)(*weights, self.lower * factor, self.upper * factor, matrix=matrix)


class Joinable(Atom):
    """An atom whose sum with a separable one can have a proximal operator in closed form."""

    @abstractmethod
    def prox_with(self, separable: Separable) -> ProxMap | None:
        """That operator, in the coefficients, or None if it has no formula for these weights."""
