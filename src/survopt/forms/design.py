"""The standardised columns that a solver works on, dense or sparse."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from survopt.base.arrays import Floats, Ints, Matrix, floats

RANK_TOL = 1e-13  # columns this close to dependent differ only by rounding


def weighted_gram(columns: Floats, weights: Floats) -> Floats:
    """`X' diag(weights) X` for weights that are not negative, without a copy of a tall X."""
    gram, root = np.zeros((columns.shape[1],) * 2), np.sqrt(weights)[:, None]
    for start in range(0, len(columns), 2048):
        rooted = columns[start : start + 2048] * root[start : start + 2048]
        gram += rooted.T @ rooted
    return gram


class Span(NamedTuple):
    """The thin singular value decomposition of some columns: `basis @ diag(lengths) @ axes`."""

    basis: Floats
    lengths: Floats
    axes: Floats


class Design(ABC):
    """A matrix with one row for each row of the data and one column for each coefficient."""

    shape: tuple[int, int]
    shifts: Floats | None = None
    """How far from zero each column lay, in spreads. Its rounding is that much larger."""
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

    def span(self, columns: Ints) -> Span:
        """An orthonormal basis of the columns. The last is kept, as a path asks for it again."""
        last = self._last_span
        if last is None or last[0] != columns.tobytes():
            basis, lengths, axes = linalg.svd(
                self.block(columns), full_matrices=False, check_finite=False, lapack_driver="gesvd"
            )
            shift = 0.0 if self.shifts is None else self.shifts[columns].max(initial=0)
            noise = max(RANK_TOL, min(1e-15 * shift, 1e-7))
            rank = np.count_nonzero(lengths > noise * lengths.max(initial=0))
            span = Span(floats(basis[:, :rank]), lengths[:rank], axes[:rank])
            self._last_span = last = (columns.tobytes(), span)
        return last[1]


class DenseDesign(Design):
    """A design held as one array, by rows or by columns."""

    def __init__(self, matrix: Floats) -> None:
        self._by_column = not matrix.flags.c_contiguous and matrix.flags.f_contiguous
        self.matrix = floats(matrix.T).T if self._by_column else floats(matrix)
        self.shape = (matrix.shape[0], matrix.shape[1])

    def dot(self, coef: Floats) -> Floats:
        if self.shape[1] > 256:
            support = (coef != 0).nonzero()[0]
            if self._by_column and 3 * len(support) < self.shape[1]:
                return floats(coef[support] @ self.matrix.T[support])
            if 12 * len(support) < self.shape[1]:
                return floats(self.block(support) @ coef[support])
        return self.matrix @ coef

    def score(self, slope: Floats) -> Floats:
        return (-slope) @ self.matrix

    def block(self, columns: Ints) -> Floats:
        if self._by_column:
            return floats(self.matrix.T[columns].T)
        if len(columns) == self.shape[1] and (columns[1:] > columns[:-1]).all():
            return self.matrix
        return self.matrix.take(columns, axis=1)

    def _select(self, columns: Ints, extra: Floats | None) -> Design:
        block = self.block(columns)
        return DenseDesign(block if extra is None else np.hstack([block, extra]))


class SparseDesign(Design):
    """A sparse matrix minus `centre` in every row. The difference is never formed whole."""

    def __init__(self, matrix: Matrix, centre: Floats) -> None:
        self.matrix = sparse.csc_array(matrix)
        self.centre = centre
        self.shape = matrix.shape

    def dot(self, coef: Floats) -> Floats:
        return floats(self.matrix @ coef - self.centre @ coef)

    def score(self, slope: Floats) -> Floats:
        return floats(slope.sum() * self.centre - self.matrix.T @ slope)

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
