"""The atom of SLOPE."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from survopt.base.arrays import Floats, Ints
from survopt.base.caching import cached
from survopt.base.compiled import lean_kernel
from survopt.forms.atoms.base import TIGHT
from survopt.forms.atoms.jacobian import Jacobian, ProxMap, ProxResult
from survopt.forms.atoms.linear_map import identity
from survopt.forms.atoms.norm import Norm
from survopt.forms.atoms.optional import Epigraph, Face, ProgramKind
from survopt.forms.atoms.proximal import Semismooth
from survopt.forms.atoms.separable import Joinable, Separable


@lean_kernel
def _pool(levels: Floats, starts: Ints) -> int:
    """Pool adjacent violators so that `levels` falls, and count the blocks that are positive."""
    count = 0
    for k in range(len(levels)):
        start, total = k, levels[k]
        # The total of each finished block is kept at its start.
        while count and levels[starts[count - 1]] * (k + 1 - start) <= total * (
            start - starts[count - 1]
        ):
            count -= 1
            start, total = starts[count], total + levels[starts[count]]
        starts[count], levels[start], count = start, total, count + 1
    starts[count] = len(levels)
    while count and levels[starts[count - 1]] <= 0:
        count -= 1
    for block in range(count):
        mean = levels[starts[block]] / (starts[block + 1] - starts[block])
        for k in range(starts[block], starts[block + 1]):
            levels[k] = mean
    return count


@dataclass(frozen=True, eq=False)
class SortedL1(Norm, Semismooth, Joinable):
    """`weights @ abs(z)` with both in falling order."""

    weights: Floats

    description = "a sorted L1 norm"

    @property
    def size(self) -> int:
        return len(self.weights)

    @cached
    def slopes(self) -> Floats:
        return np.full(self.size, self.weights.mean() if self.size else 0.0)

    def value(self, z: Floats) -> float:
        return float(self.weights @ np.sort(np.abs(z))[::-1])

    def dual_norm(self, v: Floats) -> float:
        return float((np.sort(np.abs(v))[::-1].cumsum() / self.weights.cumsum()).max())

    def prox_with_jacobian(self, centre: Floats, slope: Floats, step: float) -> ProxResult:
        """An isotonic regression of the sorted sizes less their weights (Bogdan et al. 2015)."""
        start = centre + step * slope
        size, count = np.abs(start), 2 * self.size
        order = np.arange(self.size)
        while 0 < len(order) < 0.9 * count:  # an entry under the last weight in use ends at zero
            count = len(order)
            order = order[size[order] > step * self.weights[count - 1]]
        order = order[np.argsort(-size[order])]
        levels, starts = (
            size[order] - step * self.weights[: len(order)],
            np.empty(len(order) + 1, np.int64),
        )
        starts = starts[: _pool(levels, starts) + 1]
        order, point = order[: starts[-1]], np.zeros(self.size)
        signs = np.sign(start[order])
        point[order] = signs * levels[: len(order)]
        return ProxResult(
            point,
            slope + (centre - point) / step,
            lambda: Jacobian.of_means(order, starts, len(point), signs),
        )

    def prox_with(self, separable: Separable) -> ProxMap | None:
        # Shrinking all sizes alike keeps their order, and so the subgradient (Yu 2013).
        picked = self.map.picked
        if picked is None or not separable.alike(picked, picked[:1]):
            return None
        even = separable.lower[picked[0]] == -separable.upper[picked[0]]
        return separable.after_picked(self) if even else None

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
