"""The matrix through which an atom sees the coefficients."""

from collections.abc import Callable
from functools import lru_cache
from typing import Self

import numpy as np
from scipy import sparse

from survopt.base.arrays import Floats, Ints, Matrix
from survopt.base.caching import cached
from survopt.forms.atoms.sparse_rows import SparseRows

REMEMBERED = 8  # derived maps that are kept: a path asks for a few, and always the same
# A Gram matrix is formed densely, which is quicker, if over this share of the entries are non-zero
# and some row has more than this many.
DENSE_SHARE, LONG_ROW = 0.2, 8


class LinearMap:
    """A sparse matrix that remembers what is derived from it, since a path asks at every alpha."""

    def __init__(self, matrix: Matrix | SparseRows) -> None:
        """Rows that are given as `SparseRows` must be sorted, with no zero and no repeat."""
        if not isinstance(matrix, SparseRows):
            self.matrix = sparse.csr_array(matrix, dtype=float, copy=True)
            self.matrix.sum_duplicates()
            self.matrix.eliminate_zeros()
            matrix = SparseRows.of(self.matrix)
        self.rows, self.shape = matrix, (matrix.height, matrix.width)
        self._derived: dict[object, LinearMap] = {}

    @classmethod
    def picking(cls, columns: Ints, size: int) -> Self:
        """The map from `size` coefficients to those at `columns`."""
        picked, count = np.array(columns, np.int64), len(columns)
        return cls(SparseRows(np.ones(count), picked, np.arange(count + 1), size))

    @cached
    def matrix(self) -> Matrix:
        """The map as SciPy holds it, which is slow to make and so is made only on demand."""
        return self.rows.scipy()

    @cached
    def transposed(self) -> Matrix:
        return sparse.csr_array(self.matrix.T)

    def _with_values(self, values: Floats) -> "LinearMap":
        return LinearMap(self.rows._replace(values=values))

    @cached
    def absolute(self) -> "LinearMap":
        return self._with_values(np.abs(self.rows.values))

    @cached
    def squared(self) -> "LinearMap":
        return self._with_values(self.rows.values**2)

    @cached
    def scale(self) -> float:
        """The mean squared length of the rows."""
        return float(np.mean(self.lengths**2))

    def gram(self, weights: Floats) -> Matrix:
        """`matrix.T @ diag(weights) @ matrix`."""
        matrix = self.matrix
        if (
            matrix.nnz > DENSE_SHARE * self.shape[0] * self.shape[1]
            and self.counts.max() > LONG_ROW
        ):
            dense = matrix.toarray()
            return sparse.csr_array((dense.T * weights) @ dense)
        values = matrix.data * np.repeat(weights, self.counts)
        return self.transposed @ sparse.csr_array(
            (values, matrix.indices, matrix.indptr), self.shape
        )

    @cached
    def counts(self) -> Ints:
        """The number of coefficients in each row."""
        return self.rows.sizes

    @cached
    def lengths(self) -> Floats:
        """The norm of each row, or 1 if it is empty."""
        squares = self.squared.dot(np.ones(self.shape[1]))
        return np.sqrt(np.where(squares > 0, squares, 1.0))

    @cached
    def picked(self) -> Ints | None:
        """If each row only picks a coefficient, and none is picked twice, their columns."""
        columns = self.rows.columns
        plain = (self.counts == 1).all() and (self.rows.values == 1).all()
        return columns if plain and np.bincount(columns).max(initial=0) <= 1 else None

    @cached
    def copied(self) -> Ints | None:
        """If each row only copies a coefficient, their columns, with -1 for an empty row."""
        if self.counts.max(initial=0) > 1 or (self.rows.values != 1).any():
            return None
        columns = np.full(self.shape[0], -1)
        columns[self.counts == 1] = self.rows.columns
        return columns

    @cached
    def pattern(self) -> "LinearMap":
        """The map with every entry replaced by 1."""
        return self._with_values(np.ones(len(self.rows.values)))

    @cached
    def filled(self) -> "LinearMap":
        """The map without its empty rows."""
        return self if self.counts.all() else LinearMap(self.matrix[np.flatnonzero(self.counts)])

    def dot(self, coef: Floats) -> Floats:
        return self.rows.dot(coef)

    def adjoint(self, values: Floats) -> Floats:
        return self.rows.adjoint(values)

    def pulled_back(self, rows: SparseRows) -> SparseRows:
        """`rows @ matrix`."""
        if not (self.counts[rows.columns] == 1).all():
            return SparseRows.of(rows.scipy() @ self.matrix)
        places = self.rows.starts[rows.columns]
        values = rows.values * self.rows.values[places]
        return SparseRows(values, self.rows.columns[places], rows.starts, self.shape[1])

    def select(self, columns: Ints, free: int = 0) -> "LinearMap":
        """The map on some columns, followed by `free` that it does not read."""

        def build() -> Matrix:
            padding = sparse.csr_array((self.shape[0], free))
            return sparse.hstack([self.matrix[:, columns], padding])

        return self._derive(("select", columns.tobytes(), free), build)

    def picking_among(self, columns: Ints) -> tuple[Ints, "LinearMap"]:
        """For a map that is `picked`: the rows that pick any of `columns`, and its part on them."""
        row_of = self.adjoint(np.arange(1.0, self.shape[0] + 1))[columns].astype(np.int64) - 1
        places = np.flatnonzero(row_of >= 0)
        return row_of[places], LinearMap.picking(places, len(columns))

    def part(self, rows: Ints, columns: Ints) -> "LinearMap":
        """The map from some columns to some of the rows that read them."""
        if self.copied is None:
            return LinearMap(self.matrix[rows][:, columns])
        place = np.empty(self.shape[1], np.int64)
        place[columns] = np.arange(len(columns))
        return LinearMap.picking(place[self.copied[rows]], len(columns))

    def divided(self, rows: Floats | None = None, columns: Floats | None = None) -> "LinearMap":
        """The map with each row, or each column, divided by its own number."""

        def build() -> Matrix:
            matrix = self.matrix.copy()
            matrix.data /= 1 if rows is None else np.repeat(rows, self.counts)
            matrix.data /= 1 if columns is None else columns[matrix.indices]
            return matrix

        keys = (None if values is None else values.tobytes() for values in (rows, columns))
        return self._derive(("divided", *keys), build)

    def _derive(self, key: object, build: Callable[[], Matrix]) -> "LinearMap":
        if (found := self._derived.get(key)) is None:
            if len(self._derived) >= REMEMBERED:
                self._derived = {}
            found = self._derived[key] = LinearMap(build())
        return found

    def __reduce__(self) -> tuple[type, tuple[Matrix]]:
        return LinearMap, (self.matrix,)


@lru_cache(REMEMBERED)
def identity(size: int) -> LinearMap:
    return LinearMap.picking(np.arange(size), size)
