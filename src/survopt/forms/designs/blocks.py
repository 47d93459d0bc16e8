"""The design of a model with blocks: rectangles that read the original matrix where it lies."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from survopt.base.arrays import Floats, Ints, Matrix, dense, floats, read_only
from survopt.base.compiled import vector_kernel
from survopt.base.parallel import in_parts
from survopt.data.blocks import BlockMatrix
from survopt.forms.designs.base import PIECE, SMALL, DenseDesign, Design, Panel
from survopt.forms.designs.bordered import BorderedDesign
from survopt.forms.designs.products import Lines, combine, correlate
from survopt.forms.designs.standardise import FAR

# Up to this many entries a working set is formed whole, zeros included. The solver's kernels for
# dense columns then more than repay the wasted products.
DENSE_PANEL = 1 << 21
COPIED = 4  # a panel copies at most one entry in this many of a large original matrix


@vector_kernel
def _correlate_at(
    lines: Lines, rows: Ints, vector: Floats, start: int, stop: int, out: Floats
) -> None:
    """`out = lines[:, rows] @ vector`, from `start` to `stop`."""
    for k in range(start, stop):
        line, total = lines[k], 0.0
        for i in range(len(rows)):
            total += line[np.uint64(rows[i])] * vector[i]
        out[k] = total


class _Window(Panel):
    """`(source[rows][:, columns] - centre) x scale`, of a contiguous or sparse `source`."""

    def __init__(self, source: Matrix, rows: Ints, columns: Ints, centre: Floats, scale: Floats):
        self.source, self.rows, self.columns = source, rows, columns
        self.centre, self.scale, self.shape = centre, scale, (len(rows), len(columns))
        self.sparse = sparse.issparse(source)

    @property
    def cost(self) -> int:
        return int(self.source.nnz if self.sparse else len(self.rows) * self.source.shape[1])

    def dot(self, coef: Floats) -> Floats:
        source, rows, coef = self.source, self.rows, coef * self.scale
        if not coef.any():
            return np.zeros(len(rows))
        whole = floats(np.bincount(self.columns, coef, source.shape[1]))
        if self.sparse:
            eta = (source @ whole)[rows]
        elif not source.flags.c_contiguous:
            moving, eta = np.flatnonzero(whole), np.zeros(len(source))
            combine(source.T, moving, whole[moving], 0, len(eta), eta)
            eta = eta[rows]
        else:
            eta = np.empty(len(rows))
            in_parts(lambda a, b: correlate(source, rows, whole, a, b, eta), len(rows), self.cost)
        return floats(eta - self.centre @ coef)

    def score(self, slope: Floats) -> Floats:
        source, rows, slope = self.source, self.rows, floats(slope)
        if self.sparse:
            sums = np.bincount(rows, slope, source.shape[0]) @ source
        else:
            sums, by_row = np.zeros(source.shape[1]), source.flags.c_contiguous
            kernel, lines = (combine, source) if by_row else (_correlate_at, source.T)
            in_parts(lambda a, b: kernel(lines, rows, slope, a, b, sums), len(sums), self.cost)
        return floats((self.centre * slope.sum() - sums[self.columns]) * self.scale)

    def block(self, columns: Ints) -> Floats:
        wanted = self.columns[columns]
        if self.sparse:
            entries = dense(self.source[:, wanted][self.rows])
        else:
            entries = floats(self.source[np.ix_(self.rows, wanted)])
        entries -= self.centre[columns]
        entries *= self.scale[columns]
        return entries

    def lines(self, columns: Ints) -> Floats:
        return floats(self.block(columns).T)

    def panel(self, columns: Ints, last: Panel | None = None) -> Panel:
        standard = self.centre[columns], self.scale[columns]
        source, rows, wanted = self.source, self.rows, self.columns[columns]
        if self.sparse:
            return _Window(source[:, wanted], rows, np.arange(len(wanted)), *standard)
        if len(rows) * len(wanted) > PIECE and COPIED * len(wanted) > source.shape[1]:
            return _Window(source, rows, wanted, *standard)
        return DenseDesign(self.block(columns))


class _Placed(NamedTuple):
    """A design on some rows and columns of a `BlockDesign`. Its columns are 0 on other rows."""

    rows: Ints
    columns: Ints
    design: Panel


class BlockDesign(Panel):
    """Columns that are zero outside their block, less `shift` in every row.

    Every product costs only the entries within the blocks.

    Args:
        n_rows: The number of rows.
        parts: The rectangles that are not zero. Each column is in one at most.
        shift: What is taken from each column on all the rows.
    """

    def __init__(self, n_rows: int, parts: list[_Placed], shift: Floats) -> None:
        self._parts, self._shift, self.shape = parts, shift, (n_rows, len(shift))
        self._shifted = bool(shift.any())
        self.frugal = any(isinstance(part.design, _Window) for part in parts)
        # Which part has each column, and where in it.
        self._owners, self._places = np.full((2, len(shift)), -1)
        for k, part in enumerate(parts):
            self._owners[part.columns], self._places[part.columns] = k, np.arange(len(part.columns))

    @property
    def cost(self) -> float:
        return sum(part.design.cost for part in self._parts) + self.shape[0]

    def _within(self, columns: Ints) -> list[tuple[_Placed, Ints, Ints]]:
        """The parts that have some of these columns: which of them, and where it has them."""
        owners, places = self._owners[columns], self._places[columns]
        found = ((part, np.flatnonzero(owners == k)) for k, part in enumerate(self._parts))
        return [(part, which, places[which]) for part, which in found if len(which)]

    def dot(self, coef: Floats) -> Floats:
        eta = np.full(self.shape[0], -(self._shift @ coef) if self._shifted else 0.0)
        for rows, columns, design in self._parts:
            eta[rows] += design.dot(coef[columns])
        return eta

    def score(self, slope: Floats) -> Floats:
        score = self._shift * slope.sum()
        for rows, columns, design in self._parts:
            score[columns] += design.score(slope[rows])
        return floats(score)

    def block(self, columns: Ints) -> Floats:
        block = np.zeros((self.shape[0], len(columns)))
        for part, which, places in self._within(columns):
            block[np.ix_(part.rows, which)] = part.design.block(places)
        block -= self._shift[columns]
        return block

    def lines(self, columns: Ints) -> Floats:
        lines = np.zeros((len(columns), self.shape[0]))
        for part, which, places in self._within(columns):
            lines[np.ix_(which, part.rows)] = part.design.lines(places)
        lines -= self._shift[columns, None]
        return lines

    def cross(self, columns: Ints, vectors: Floats) -> Floats:
        products = -np.outer(vectors.sum(axis=1), self._shift[columns])
        for part, which, places in self._within(columns):
            own = vectors[:, part.rows]
            for some in np.array_split(
                np.arange(len(which)), own.shape[1] * len(which) // PIECE + 1
            ):
                products[:, which[some]] += own @ part.design.block(places[some])
        return floats(products)

    def panel(self, columns: Ints, last: Panel | None = None) -> Panel:
        if self.shape[0] * len(columns) <= DENSE_PANEL:
            return DenseDesign(self.block(columns))
        parts = [
            _Placed(part.rows, which, part.design.panel(places))
            for part, which, places in self._within(columns)
        ]
        return BlockDesign(self.shape[0], parts, self._shift[columns])

    def _select(self, columns: Ints, extra: Floats | None) -> Design:
        panel = self.panel(columns)
        if extra is None:
            return panel
        if isinstance(panel, DenseDesign):
            return DenseDesign(np.hstack([panel.matrix, extra]))
        return BorderedDesign(panel, extra)


def block_design(
    X: BlockMatrix, centre: Floats, scale: Floats, border: Floats, *, within: bool
) -> Design:
    """`(X - centre) x scale`, followed by the dense columns `border`.

    Args:
        X: The stacked columns.
        centre: What is taken from each column.
        scale: What each is then multiplied by.
        border: The columns of the intercept and of any extra parameters, with the rows of those.
        within: Whether a column's centre is taken from the rows of its block alone.
    """
    n, size = X.shape
    source, origin = _readable(X, centre * scale)
    shift, parts = np.where(within, 0.0, centre), []
    for rows, columns in X.rectangles():
        if len(rows) == n:  # centring such a column at once keeps its digits
            shift[columns] = 0.0
        taken = centre[columns] - shift[columns] - origin[X.columns[columns]]
        window = _Window(source, X.rows[rows], X.columns[columns], taken, scale[columns])
        parts.append(_Placed(rows, columns, window))
    design = BlockDesign(n, parts, shift * scale)
    if n * size > SMALL:
        return BorderedDesign(design, border) if border.size else design
    return DenseDesign(np.hstack([np.pad(design.dense(), ((0, len(border) - n), (0, 0))), border]))


def _readable(X: BlockMatrix, spreads_from_zero: Floats) -> tuple[Matrix, Floats]:
    """The original matrix as the kernels read it, and what has been taken from each column.

    It is copied only if it is not contiguous, or lies too far from zero to centre implicitly.
    """
    source, origin = X.source, np.zeros(X.source.shape[1])
    if sparse.issparse(source):
        return source, origin
    if (np.abs(spreads_from_zero) > FAR).any():
        origin = source.mean(axis=0, dtype=float)
        return read_only(np.subtract(source, origin, order="C")), origin
    return read_only(source if source.flags.forc else np.ascontiguousarray(source)), origin
