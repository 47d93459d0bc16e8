"""The standardised columns that a solver works on, dense or sparse."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from scipy import sparse

from survopt.base.arrays import Floats, Ints, Matrix, floats, read_only
from survopt.base.caching import cached
from survopt.forms.designs.line_panel import Copies, LinePanel
from survopt.forms.designs.panels import BlockPanel, Panel, SparsePanel
from survopt.forms.designs.panels import weighted_gram as weighted_gram
from survopt.forms.designs.products import Compressed

SMALL = 200_000  # entries within which NumPy's products do, and no kernel need be compiled
BY_GRAM = 1e7  # rows x columns^2 from which a span is first sought through the Gram matrix
RANK_TOL = 1e-13  # columns this close to dependent differ only by rounding


def _svd(block: Floats) -> tuple[Floats, Floats, Floats]:
    n, size = block.shape
    if n > size and n * size**2 > BY_GRAM:
        squares, axes = np.linalg.eigh(block.T @ block)
        if squares[0] > 1e-4 * squares[-1]:  # then the basis is orthogonal to 1e-12
            lengths, axes = np.sqrt(squares[::-1]), axes[:, ::-1]
            return block @ (axes / lengths), lengths, floats(axes.T)
    try:
        return np.linalg.svd(block, full_matrices=False)
    except np.linalg.LinAlgError:  # divide and conquer fails on some matrices
        from scipy.linalg import svd

        basis, lengths, axes = svd(block, False, check_finite=False, lapack_driver="gesvd")
        return basis, lengths, axes


class Span(NamedTuple):
    """The thin singular value decomposition of some columns: `basis @ diag(lengths) @ axes`."""

    basis: Floats
    lengths: Floats
    axes: Floats


class Design(ABC):
    """A matrix with one row for each row of the data and one column for each coefficient."""

    shape: tuple[int, int]
    by_column: bool = False
    """Whether it is dense, with each column in one piece."""
    shifts: Floats | None = None
    """How far from zero each column lay, in spreads. Its rounding is that much larger."""
    copies_panels: bool = False
    """Whether a panel of all the columns is free, while one of some of them is a copy."""
    frugal = False
    """Whether the data are held as they came, to save memory, which a solver should save too."""
    _last_span: tuple[bytes, Span] | None = None

    @abstractmethod
    def dot(self, coef: Floats) -> Floats:
        """The linear predictor `X @ coef`."""

    @abstractmethod
    def score(self, slope: Floats) -> Floats:
        """`-X' slope`: minus the gradient of a loss with this slope in the predictor."""

    def pull(self, slope: Floats) -> Floats:
        """Another name for `score`."""
        return self.score(slope)

    @abstractmethod
    def block(self, columns: Ints) -> Floats:
        """The given columns as a dense row-major array, which must not be written to."""

    def panel(self, columns: Ints, last: Panel | None = None) -> Panel:
        """The given columns, for many products. `last` is an earlier panel that is done with."""
        return BlockPanel(self.block(columns))

    @abstractmethod
    def _select(self, columns: Ints, extra: Floats | None) -> "Design": ...

    def select(self, columns: Ints, extra: Floats | None = None) -> "Design":
        """The given columns, followed by the dense columns `extra`."""
        design = self._select(columns, extra)
        if self.shifts is not None:
            design.shifts = np.append(
                self.shifts[columns], np.zeros(design.shape[1] - len(columns))
            )
        return design

    def dense(self) -> Floats:
        """All columns as a dense array, which must not be written to."""
        return self.block(np.arange(self.shape[1]))

    def write_rows(self, rows: slice, out: Floats) -> bool:
        """Write some rows, if they are dense and can be had without the others."""
        return False

    def span(self, columns: Ints) -> Span:
        """An orthonormal basis of the columns. The last is kept, as a path asks for it again."""
        last = self._last_span
        if last is None or last[0] != columns.tobytes():
            basis, lengths, axes = _svd(self.block(columns))
            shift = 0.0 if self.shifts is None else self.shifts[columns].max(initial=0)
            noise = max(RANK_TOL, min(1e-15 * shift, 1e-7))
            rank = np.count_nonzero(lengths > noise * lengths.max(initial=0))
            span = Span(floats(basis[:, :rank]), lengths[:rank], axes[:rank])
            self._last_span = last = (columns.tobytes(), span)
        return last[1]


class DenseDesign(Design):
    """A design held as one array, by rows or by columns."""

    def __init__(self, matrix: Floats) -> None:
        self.by_column = not matrix.flags.c_contiguous and matrix.flags.f_contiguous
        self.matrix = floats(matrix.T).T if self.by_column else floats(matrix)
        self.shape, self.copies_panels = (matrix.shape[0], matrix.shape[1]), not self.by_column
        self._whole: LinePanel | None = None
        if self.by_column and matrix.size > SMALL:
            self._whole = LinePanel(read_only(self.matrix.T), np.arange(self.shape[1]))

    def dot(self, coef: Floats) -> Floats:
        if self._whole:
            return self._whole.dot(floats(coef))
        if self.shape[1] > 256:
            support = (coef != 0).nonzero()[0]
            if 12 * len(support) < self.shape[1]:
                return floats(self.matrix[:, support] @ coef[support])
        return self.matrix @ coef

    def score(self, slope: Floats) -> Floats:
        return self._whole.score(slope) if self._whole else (-slope) @ self.matrix

    def panel(self, columns: Ints, last: Panel | None = None) -> Panel:
        if not self._whole:
            return super().panel(columns)
        copies = (last and last.copies) or Copies(self.shape, np.float32, self.shape[1])
        return LinePanel(read_only(self.matrix.T), columns, None, copies)

    def block(self, columns: Ints) -> Floats:
        if self.by_column:
            return floats(self.matrix.T[columns].T)
        if len(columns) == self.shape[1] and (columns[1:] > columns[:-1]).all():
            return self.matrix
        return self.matrix.take(columns, axis=1)

    def write_rows(self, rows: slice, out: Floats) -> bool:
        out[:] = self.matrix[rows]
        return True

    def _select(self, columns: Ints, extra: Floats | None) -> Design:
        block = self.block(columns)
        return DenseDesign(block if extra is None else np.hstack([block, extra]))


class SparseDesign(Design):
    """A sparse matrix minus `centre` in every row. The difference is never formed whole."""

    def __init__(self, matrix: Matrix, centre: Floats) -> None:
        self.matrix = sparse.csc_array(matrix)
        self.centre = centre
        self.shape = matrix.shape

    @cached
    def _whole(self) -> SparsePanel:
        starts, values = self.matrix.indptr.astype(np.int64), floats(self.matrix.data)
        levels, filled = np.zeros(self.shape[1]), np.flatnonzero(np.diff(starts))
        low, high = (end.reduceat(values, starts[filled]) for end in (np.minimum, np.maximum))
        levels[filled] = np.where(low == high, low, 0)
        rows = self.matrix.indices.astype(np.uint32)
        matrix = Compressed(starts, rows, values, levels, floats(self.centre))
        return SparsePanel(matrix, self.shape[0], np.arange(self.shape[1]))

    def dot(self, coef: Floats) -> Floats:
        return self._whole.dot(coef)

    def score(self, slope: Floats) -> Floats:
        return self._whole.score(slope)

    def panel(self, columns: Ints, last: Panel | None = None) -> SparsePanel:
        return SparsePanel(self._whole.matrix, self.shape[0], columns)

    def block(self, columns: Ints) -> Floats:
        block: Floats = self.matrix[:, columns].toarray(order="C")
        block -= self.centre[columns]
        return block

    def _select(self, columns: Ints, extra: Floats | None) -> Design:
        matrix, centre = self.matrix[:, columns], self.centre[columns]
        if extra is not None:
            matrix = sparse.hstack([matrix, sparse.csc_array(extra)], format="csc")
            centre = np.append(centre, np.zeros(extra.shape[1]))
        return SparseDesign(matrix, centre)
