"""The atom of SLOPE.

Its proximal operator sorts the absolute values, or sizes, subtracts the weights, and makes the
result non-increasing by isotonic regression. The norm depends only on the sizes, so L1 weights and
sign constraints act on those first. A ridge and a cap that are the same for all entries act last.

References:
    Bogdan, van den Berg, Sabatti, Su and Candes (2015), SLOPE: adaptive variable selection via
    convex optimization, Annals of Applied Statistics 9(3).
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from survopt.base.arrays import Floats, Ints, floats
from survopt.base.caching import cached
from survopt.base.compiled import inner, kernel, lean_kernel
from survopt.forms.atoms.base import TIGHT
from survopt.forms.atoms.jacobian import ProxMap, ProxResult
from survopt.forms.atoms.linear_map import identity
from survopt.forms.atoms.norm import Norm
from survopt.forms.atoms.optional import Epigraph, Face, ProgramKind
from survopt.forms.atoms.proximal import Semismooth
from survopt.forms.atoms.screening import (
    AtomTest,
    Restricted,
    Tabulated,
    in_column_order,
    ordered_table,
    screening_step,
)
from survopt.forms.atoms.separable import Joinable, Separable, prox_entries
from survopt.forms.atoms.table import (
    AXIS,
    BEND,
    L1,
    LOWER,
    POINT,
    PROX_ROWS,
    RATE,
    RIDGE,
    SLOPE,
    UPPER,
    Blocks,
    Clustered,
)
from survopt.forms.losses.sorting import resort

NEAR = 0.8  # a test ranks the columns whose scores are within this share of entering
# Before the sort, repeated passes discard the entries that must end at zero. They stop when a pass
# keeps this share of the entries.
WORTH_A_PASS = 0.9


@inner
def _pool(levels: Floats, starts: Ints) -> int:
    """Pool adjacent violators so that `levels` falls, and count the pools."""
    count = 0
    for k in range(len(levels)):
        start, total = k, levels[k]
        while count:  # the total of each finished pool is kept at its start
            before = starts[count - 1]
            if levels[before] * (k + 1 - start) > total * (start - before):
                break
            start, total, count = before, total + levels[before], count - 1
        starts[count], levels[start], count = start, total, count + 1
    starts[count] = len(levels)
    for pool in range(count):
        mean = levels[starts[pool]] / (starts[pool + 1] - starts[pool])
        for k in range(starts[pool], starts[pool + 1]):
            levels[k] = mean
    return count


@inner
def _size(start: float, step: float, table: Floats, k: int) -> float:
    """What the L1 weight and a sign constraint leave of an entry's size."""
    return 0.0 if table[UPPER if start > 0 else LOWER, k] == 0 else abs(start) - step * table[L1, k]


@kernel
def _levels(
    coef: Floats, score: Floats, step: float, table: Floats, weights: Floats, near: float,
    levels: Floats, pools: Floats,
) -> None:  # fmt: skip
    """Each entry's level in the isotonic regression, and one member of its pool.

    An entry below the last weight in use ends at zero. One below `near` times that weight is not
    sorted, and gets a negative level all the same.
    """
    size = len(weights)
    marks, pooled = np.empty((3, size + 2), np.int64), np.empty(size)
    order, starts, edges = marks[0], marks[1], marks[2]
    for k in range(size):
        order[k], pools[k], levels[k] = k, k, _size(coef[k] + step * score[k], step, table, k)
    count, before = size, 2 * size
    while 0 < count < WORTH_A_PASS * before:
        before, count, last = count, 0, step * weights[count - 1]
        for k in order[:before]:
            if levels[k] > near * last:
                order[count], count = k, count + 1
            else:
                levels[k] -= last
    edges[0], edges[1] = 0, count
    resort(levels, order[:count], edges[:2], pooled[:count])
    for rank in range(count):
        pooled[rank] -= step * weights[rank]
    for pool in range(_pool(pooled[:count], starts)):
        for rank in range(starts[pool], starts[pool + 1]):
            levels[order[rank]], pools[order[rank]] = pooled[rank], order[starts[pool]]


@inner
def prox_sorted(
    coef: Floats, score: Floats, step: float, table: Floats, weights: Floats, out: Floats
) -> None:
    """The proximal operator on the first entries, one for each weight, with the table's terms."""
    _levels(coef, score, step, table, weights, 1.0, out[POINT], out[AXIS])
    members = out[SLOPE]  # of each pool; the row is free until the end
    for k in range(len(weights)):
        members[k] = 0.0
    for k in range(len(weights)):
        members[int(out[AXIS, k])] += 1
    for k in range(len(weights)):
        rate, sign = 1 / (1 + step * table[RIDGE, k]), np.sign(coef[k] + step * score[k])
        x, count = sign * max(out[POINT, k], 0.0) * rate, members[int(out[AXIS, k])]
        if x == 0 or not table[LOWER, k] < x < table[UPPER, k]:
            x, rate = min(max(x, table[LOWER, k]), table[UPPER, k]), 0.0
        out[POINT, k], out[RATE, k] = x + 0.0, rate if count == 1 else 0.0
        out[BEND, k] = sign * np.sqrt(rate / count) if count > 1 else 0.0
    for k in range(len(weights)):
        out[SLOPE, k] = score[k] + (coef[k] - out[POINT, k]) / step


@kernel
def sorted_value(coef: Floats, weights: Floats) -> float:
    """The norm of the first entries, one for each weight."""
    work, marks = np.empty((2, len(weights))), np.empty((2, len(weights) + 2), np.int64)
    sizes, ranked, order, edges = work[0], work[1], marks[0], marks[1]
    count, total = 0, 0.0
    for k in range(len(weights)):
        if coef[k] != 0:
            sizes[k], order[count], count = abs(coef[k]), k, count + 1
    edges[0], edges[1] = 0, count
    resort(sizes, order[:count], edges[:2], ranked[:count])
    for rank in range(count):
        total += weights[rank] * ranked[rank]
    return total


@lean_kernel
def _prox_all(
    coef: Floats, score: Floats, step: float, table: Floats, weights: Floats, out: Floats
) -> None:
    prox_sorted(coef, score, step, table, weights, out)
    prox_entries(coef, score, step, table, len(weights), len(coef), 0.0, 0.0, out)


@dataclass(frozen=True, eq=False)
class SortedL1(Norm, Semismooth, Joinable, Tabulated):
    """The sorted L1 norm: the largest weight times the largest `abs(z_k)`, and so on down."""

    weights: Floats

    description = "a sorted L1 norm"

    def __post_init__(self) -> None:
        vars(self)["weights"] = floats(self.weights)

    @property
    def size(self) -> int:
        return len(self.weights)

    @cached
    def slopes(self) -> Floats:
        return np.full(self.size, self.weights.mean() if self.size else 0.0)

    def value(self, z: Floats) -> float:
        sizes = np.sort(np.abs(z[z != 0]))[::-1]
        return float(self.weights[: len(sizes)] @ sizes)

    def dual_norm(self, v: Floats) -> float:
        return float((np.sort(np.abs(v))[::-1].cumsum() / self.weights.cumsum()).max())

    def prox_with_jacobian(self, centre: Floats, slope: Floats, step: float) -> ProxResult:
        out, table = np.empty((PROX_ROWS, self.size)), Separable.zero(self.size).table
        _prox_all(floats(centre), floats(slope), float(step), table, self.weights, out)
        return in_column_order(out, np.arange(self.size), lambda: out[SLOPE])

    def screens_with(self, separable: Separable) -> bool:
        picked = self.map.picked
        return picked is not None and separable.scales_alike(picked)

    def blocks(self, columns: Ints) -> Blocks:
        ranked = self.coupling[columns] > 0
        count = np.count_nonzero(ranked)
        if count < len(columns):
            columns = np.append(columns[ranked], columns[~ranked])
        starts = np.array([0, count] if count else [0])
        return Blocks(columns, starts, clustered=Clustered(self.weights[:count]))

    def prox_with(self, separable: Separable) -> ProxMap | None:
        if not self.screens_with(separable):
            return None
        blocks = self.blocks(np.arange(separable.size))
        order, table = blocks.columns, ordered_table(separable, blocks)

        def prox(centre: Floats, slope: Floats, step: float) -> ProxResult:
            out = np.empty((PROX_ROWS, len(order)))
            _prox_all(centre[order], slope[order], float(step), table, self.weights, out)
            return in_column_order(
                out, order, lambda: self._tested(separable, centre, slope, float(step))[1]()
            )

        return prox

    def screen(
        self, separable: Separable, score: Floats, coef: Floats, solved: Floats | None
    ) -> AtomTest:
        return self._tested(separable, coef, score, screening_step(score, coef))

    def _tested(self, separable: Separable, coef: Floats, score: Floats, step: float) -> AtomTest:
        picked, violation = self.map.picked, separable.beyond(score)
        assert picked is not None
        table, (levels, pools) = separable.table.take(picked, axis=1), np.empty((2, self.size))
        _levels(coef[picked], score[picked], step, table, self.weights, NEAR, levels, pools)
        violation[picked] = levels / step

        def multipliers() -> Floats:
            start = separable.thresholded(coef + step * score, step)[picked]
            return floats((start - np.copysign(np.maximum(levels, 0), start)) / step)

        return violation, multipliers

    def restricted(self, columns: Ints) -> Restricted:
        rows, matrix = self.map.picking_among(columns)
        # The entries that are left out are zero, and so would sort last.
        return Restricted(replace(self, weights=self.weights[: len(rows)], matrix=matrix), rows)

    def face(self, z: Floats, score: Floats | None = None) -> Face:
        order, eye = np.argsort(-np.abs(z)), identity(self.size).matrix
        size = np.abs(z[order])
        tied = (size[1:] > 0) & (size[:-1] - size[1:] <= TIGHT * size[0])
        tied &= self.weights[:-1] > self.weights[1:]
        signed = eye.multiply(np.sign(z)).tocsr()
        ties = [eye[order[(size == 0) & (self.weights > 0)]]]
        ties.append(signed[order[:-1][tied]] - signed[order[1:][tied]])
        curvature = np.zeros(self.size)
        curvature[order] = self.weights / np.where(size > 0, size, np.inf)
        return Face(sparse.vstack(ties), curvature)

    @property
    def program_kind(self) -> ProgramKind:
        return "linear"

    def epigraph(self) -> Epigraph:
        """A sorting network whose comparators keep their sum (Goemans 2015), in p log(p)^2 rows."""
        p = self.size
        pairs = list(_comparators(p))
        wires, inputs = p + np.arange(p), np.empty((2, len(pairs)), np.int64)
        high = 2 * p + 2 * np.arange(len(pairs))
        for k, (first, second) in enumerate(pairs):
            inputs[:, k], wires[[first, second]] = wires[[first, second]], (high[k], high[k] + 1)
        eye = sparse.eye_array(2 * p + 2 * len(pairs), format="csr")
        z, sizes, one, other = eye[:p], eye[p : 2 * p], eye[inputs[0]], eye[inputs[1]]
        sums = eye[high] + eye[high + 1] - one - other
        cost = np.zeros(eye.shape[0])
        cost[wires] = self.weights
        program = Epigraph.of(
            cost, sparse.vstack([sums, eye[high] - one, eye[high] - other, sizes - z, sizes + z])
        )
        program.row_upper[: len(pairs)] = 0
        return program

    def scaled(self, factor: float) -> Self:
        return replace(self, weights=factor * self.weights)

    def select(self, columns: Ints, free: int = 0) -> Self:
        rows = self.map.select(columns, free).filled  # zeros sort last
        return replace(self, weights=self.weights[: rows.shape[0]], matrix=rows)


def _comparators(size: int) -> Iterator[tuple[int, int]]:
    """Batcher's odd-even merge sort."""
    width = 1
    while width < size:
        gap = width
        while gap:
            for start in range(gap % width, size - gap, 2 * gap):
                for first in range(start, min(start + gap, size - gap)):
                    if first // (2 * width) == (first + gap) // (2 * width):
                        yield first, first + gap
            gap //= 2
        width *= 2
