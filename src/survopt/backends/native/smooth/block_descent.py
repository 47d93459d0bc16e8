"""A sweep of block coordinate descent on a quadratic model, for dense columns.

Each block `g` of the penalty in turn moves to the minimiser of

    d' G d / 2 - s_g' d + penalty_g(b_g + d),     G = X_g' D X_g = V diag(h) V',

where `s_g` is its score after the blocks before it, and `D` is the diagonal of the loss's Hessian
`W` in the predictor. The rest of `W` is brought in once a sweep, by one exact product.

For a group norm `w norm(b)` with a ridge `r`, let `c = V' (s_g + G b_g)`. The minimiser is zero if
`norm(c) <= w`. Otherwise it is `V (t c / ((h + r) t + w))`, where its length `t` solves
the secular equation

    norm(c / ((h + r) t + w)) = 1.

Any other block takes a few proximal gradient steps on its own `G`, which read no data.

References:
    Yang and Hastie (2024), A fast and scalable pathwise-solver for group lasso and elastic net
    penalized regression via block-coordinate descent, arXiv:2405.08631.
"""

from typing import NamedTuple

import numpy as np

from survopt.backends.native.smooth.sweeps import ModelSweep, Product
from survopt.base.arrays import Bools, Floats, Ints, floats
from survopt.base.compiled import inlined, inner, vector_kernel
from survopt.forms.atoms.kernels import prox_block
from survopt.forms.atoms.separable import prox_entries
from survopt.forms.atoms.table import HOLD, L1, LOWER, POINT, PROX_ROWS, RIDGE, UPPER, PenaltyTable
from survopt.forms.designs.lines import CACHED, LineDesign
from survopt.forms.designs.products import Lines, combine, correlate

LARGEST_BLOCK = 256  # columns beyond which a block's eigenvectors cost more than they save
FLATTEST = 1e-6  # a block's eigenvalues are raised to this share of the largest: their rounding
DRIFT = 0.3  # the relative change of `D` at which the blocks' Gram matrices are formed again
ROOT_STEPS, ROOT_TOL = 50, 1e-4  # Newton's method squares the last step, which is small already
INNER_STEPS = 2  # on a block with no formula; more cost as much as the sweeps that they save


class BlockGrams(NamedTuple):
    """The eigenvectors and eigenvalues of each block's `G`, by column of the working set."""

    axes: Floats
    """A block's rows hold its eigenvectors, one to a row, padded to the widest block."""
    values: Floats
    """Rising within each block."""


class SweepRoom(NamedTuple):
    """A sweep's vectors. Products are in single precision, in units that keep them near 1."""

    diagonal: Lines
    """`D`."""
    force: Lines
    """`W X d` at the start of the sweep."""
    change: Lines
    """What the sweep has added to `X d`."""
    current: Lines
    """`force + diagonal x change`."""
    by_column: Lines
    score: Floats
    turned: Floats
    """A block's vector in the coordinates of its eigenvectors."""
    move: Floats
    out: Floats

    @classmethod
    def of(cls, n: int, size: int) -> "SweepRoom":
        by_row, by_column = np.empty((4, n), np.float32), np.empty(size, np.float32)
        score, turned, move = np.empty((3, size))
        diagonal, force, change, current = by_row
        out = np.empty((PROX_ROWS, size))
        return cls(diagonal, force, change, current, by_column, score, turned, move, out)


@inlined
def _turn(grams: BlockGrams, start: int, stop: int, vector: Floats, out: Floats) -> None:
    """`out = V' vector`, within one block."""
    for k in range(np.uint64(start), np.uint64(stop)):
        total = 0.0
        for j in range(np.uint64(stop - start)):
            total += grams.axes[k, j] * vector[np.uint64(start) + j]
        out[k] = total


@inlined
def _turn_back(grams: BlockGrams, start: int, stop: int, vector: Floats, out: Floats) -> None:
    """`out += V vector`, within one block."""
    for j in range(np.uint64(stop - start)):
        total = 0.0
        for k in range(np.uint64(start), np.uint64(stop)):
            total += grams.axes[k, j] * vector[k]
        out[np.uint64(start) + j] += total


@inlined
def _is_plain(table: Floats, start: int, stop: int) -> bool:
    """Whether a group has no L1 weight, no bound and one ridge, so that it may be rotated."""
    for k in range(start, stop):
        bounded = table[LOWER, k] > -np.inf or table[UPPER, k] < np.inf
        if bounded or table[L1, k] or table[RIDGE, k] != table[RIDGE, start]:
            return False
    return True


@inlined
def _solve_group(
    point: Floats, start: int, stop: int, weight: float, ridge: float, grams: BlockGrams,
    room: SweepRoom,
) -> None:  # fmt: skip
    """Write the exact minimiser of a plain group to `room.out`."""
    turned, new, (axes, values) = room.turned, room.out[POINT], grams
    pull, length, first, last = 0.0, 0.0, np.uint64(start), np.uint64(stop)
    for k in range(first, last):
        total = 0.0
        for j in range(last - first):
            total += axes[k, j] * (room.score[first + j] + values[k] * point[first + j])
        pull, length = pull + total * total, length + point[k] * point[k]
        turned[k], new[k] = total, 0.0
    if pull <= weight**2:
        return
    # One over the norm is concave and nearly linear in the length, so Newton's method is quick
    # and, after one step, rises to the root.
    length = np.sqrt(length)
    for _ in range(ROOT_STEPS):
        square, slope = 0.0, 0.0
        for k in range(first, last):
            inverse = 1 / ((values[k] + ridge) * length + weight)
            square += (turned[k] * inverse) ** 2
            slope += (turned[k] * inverse) ** 2 * inverse * (values[k] + ridge)
        step = (np.sqrt(square) - 1) * square / slope
        length = max(length + step, 0.0)
        if abs(step) <= ROOT_TOL * length:
            break
    for k in range(first, last):
        turned[k] *= length / ((values[k] + ridge) * length + weight)
    _turn_back(grams, start, stop, turned, new)


@inner
def _descend_block(
    point: Floats, block: int, terms: PenaltyTable, grams: BlockGrams, room: SweepRoom
) -> None:
    """Write to `room.out` where some proximal gradient steps on a block's own model end."""
    start, stop, trial = terms.starts[block], terms.starts[block + 1], room.move
    step = 1 / grams.values[stop - 1]
    for k in range(start, stop):
        trial[k] = point[k]
    for done in range(1, INNER_STEPS + 1):
        prox_block(trial, room.score, step, terms, block, room.out)
        moved = False
        for k in range(start, stop):
            trial[k] -= room.out[POINT, k]
            moved |= trial[k] != 0
        if done == INNER_STEPS or not moved:
            return
        _turn(grams, start, stop, trial, room.turned)
        for k in range(start, stop):
            room.turned[k], trial[k] = grams.values[k] * room.turned[k], room.out[POINT, k]
        _turn_back(grams, start, stop, room.turned, room.score)


@vector_kernel
def _sweep(
    lines: Lines, slots: Ints, terms: PenaltyTable, grams: BlockGrams, score: Floats,
    move_unit: float, force_unit: float, state: Floats, room: SweepRoom,
) -> float:  # fmt: skip
    """Move the coefficients and the predictor in `state`. Returns about the KKT residual."""
    size, n, table, new = len(slots), len(room.force), terms.table, room.out[POINT]
    point, eta, force = state[:size], state[size : size + n], state[size + n :]
    diagonal, first_force, change = room.diagonal, room.force, room.change
    current, by_column = room.current, room.by_column
    for i in range(n):
        first_force[i] = current[i] = force[i] * (1 / force_unit)
        change[i] = 0.0
    worst, block, stop = 0.0, 0, 0
    while stop < size:
        grouped = block < len(terms.starts) - 1
        start, stop = stop, terms.starts[block + 1] if grouped else stop + 1
        correlate(lines, slots, current, start, stop, by_column)
        for k in range(start, stop):
            room.score[k] = score[k] - force_unit * by_column[k]
        if not grouped:
            step = 1 / grams.values[start]
            prox_entries(point, room.score, step, table, start, stop, 0.0, 0.0, room.out)
        elif len(terms.weights) and _is_plain(table, start, stop):
            _solve_group(point, start, stop, terms.weights[block], table[RIDGE, start], grams, room)
        else:
            _descend_block(point, block, terms, grams, room)
        square, curvature, block = 0.0, 0.0, block + 1
        for k in range(start, stop):
            move, point[k] = new[k] - point[k], new[k]
            by_column[k] = move / move_unit
            square += (move / table[HOLD, k]) ** 2
            curvature += grams.values[k]
        if square:
            worst = max(worst, np.sqrt(square) * curvature / (stop - start))
            combine(lines, slots[start:stop], by_column[start:stop], 0, n, change)
            for i in range(n):
                current[i] = first_force[i] + diagonal[i] * change[i]
    for i in range(n):
        eta[i] += move_unit * change[i]
    return worst


class BlockSweep(ModelSweep):
    """Block coordinate descent. The state ends with `X d` and `W X d`, for the move `d` so far.

    Args:
        lines: The columns in single precision, as `Panel.single_lines` gives them.
        columns: Their numbers in the task.
        starts: Where each block starts, and the last ends. Each later column is a block of its own.
        diagonal: `D`.
        last: The sweep on an earlier set, whose Gram matrices may serve again.
    """

    def __init__(
        self, lines: tuple[Lines, Ints], columns: Ints, starts: Ints, diagonal: Floats,
        last: "BlockSweep | None",
    ) -> None:  # fmt: skip
        (self._lines, self._slots), n, size = lines, len(diagonal), len(columns)
        self._panel = LineDesign(*lines, single=True)
        self._columns, self._starts = columns, np.append(starts, np.arange(starts[-1], size) + 1)
        self._room = SweepRoom.of(n, size)
        self._sizes = self._starts[1:] - self._starts[:-1]
        self._grams = BlockGrams(np.empty((size, self._sizes.max())), np.empty(size))
        self._formed_at = diagonal
        if last and not last._drifted(diagonal):
            self._formed_at = last._formed_at
            self._form(~self._take_grams(last))
        else:
            self._form(self._sizes > 0)
        self.weigh(diagonal)

    def weigh(self, diagonal: Floats) -> None:
        """Take the `D` of a new model. Sums over the rows change slowly, so each `G` is kept."""
        if self._drifted(diagonal):
            self._formed_at = diagonal
            self._form(self._sizes > 0)
        self._weight = float(diagonal.max())
        self._room.diagonal[:] = diagonal / self._weight

    def _drifted(self, diagonal: Floats) -> bool:
        then = self._formed_at
        return diagonal is not then and bool(np.abs(diagonal - then).sum() > DRIFT * then.sum())

    def _take_grams(self, last: "BlockSweep") -> Bools:
        """Copy what an earlier set had, and return which blocks were the very same there."""
        firsts, order = self._starts[:-1], last._columns.argsort()
        places = order.take(last._columns.searchsorted(self._columns, sorter=order), mode="clip")
        sizes = np.zeros(len(order), np.int64)
        sizes[last._starts[:-1]] = last._sizes
        shift = places - np.arange(len(places))
        same = (last._columns[places] == self._columns) & (
            shift == shift[firsts].repeat(self._sizes)
        )
        width = min(self._grams.axes.shape[1], last._grams.axes.shape[1])
        self._grams.axes[:, :width] = last._grams.axes.take(places, axis=0)[:, :width]
        self._grams.values[:] = last._grams.values[places]
        whole: Bools = sizes[places[firsts]] == self._sizes
        return whole & np.logical_and.reduceat(same, firsts)

    def _form(self, wanted: Bools) -> None:
        """Decompose the Gram matrices of some blocks. Those of one size go to LAPACK together."""
        weight, n = float(self._formed_at.max()), len(self._formed_at)
        root = np.sqrt(self._formed_at / weight).astype(np.float32)
        for size in set(self._sizes[wanted].tolist()):
            firsts = self._starts[:-1][wanted & (self._sizes == size)]
            step = max(CACHED // (n * size), 1)
            for low in range(0, len(firsts), step):
                places = firsts[low : low + step, None] + np.arange(size)
                rooted = self._lines[self._slots[places]]
                rooted *= root
                values, axes = np.linalg.eigh(floats(rooted @ rooted.swapaxes(1, 2)))
                least = FLATTEST * np.maximum(values[:, -1:], 1)
                self._grams.values[places] = weight * np.maximum(values, least)
                self._grams.axes[places, :size] = axes.swapaxes(1, 2)

    def start(self, terms: PenaltyTable, coef: Floats, score: Floats, times: Product) -> Floats:
        self._terms, self._coef, self._score, self._times = terms, coef, score, times
        self._force_unit = float(terms.table[HOLD].max())
        state = np.zeros(len(coef) + 2 * self._panel.shape[0])
        state[: len(coef)] = coef
        return state

    def advance(self, state: Floats) -> tuple[float, float]:
        (n, size), unit = self._panel.shape, self._force_unit
        given = self._lines, self._slots, self._terms, self._grams, self._score
        residual = _sweep(*given, unit / self._weight, unit, state, self._room)
        eta = state[size : size + n]
        state[size + n :] = force = self._times(eta)
        return residual, eta.dot(force) / 2 - self._score.dot(state[:size] - self._coef)

    def shorten(self, extrapolated: bool) -> None:
        if not extrapolated:
            self._grams.values[:] *= 2
            self._weight *= 2

    def direction(self, move: Floats) -> Floats:
        eta = self._panel.dot(move)
        return np.concatenate([move, eta, self._times(eta)])

    def score(self, state: Floats) -> Floats:
        return self._score + self._panel.score(state[-self._panel.shape[0] :])
