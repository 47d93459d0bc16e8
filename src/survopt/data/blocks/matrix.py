"""The stacked covariates of a model with blocks, held as indexes into the original ones."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import DTypeLike
from scipy import sparse

from survopt.base.arrays import Floats, Ints, Matrix, dense
from survopt.data.blocks.layout import SHARED

TILE = 1 << 18  # entries of the original matrix that are copied at a time


class Rectangle(NamedTuple):
    """Some rows and columns of a `BlockMatrix` that hold entries of the original matrix."""

    rows: Ints
    columns: Ints


@dataclass(frozen=True, eq=False, repr=False)
class BlockMatrix(NDArrayOperatorsMixin):
    """The `X` of data with blocks. It holds the original matrix once, for all the blocks.

    Entry `(i, j)` is `source[rows[i], columns[j]]` if column `j` is shared or belongs to the block
    of row `i`, and otherwise 0. Indexing and `@` work without forming it. `toarray`, and any other
    operation of NumPy, form all of it.

    Attributes:
        source: The original matrix, dense or sparse.
        rows: For each row, the original row that it is a piece of.
        row_blocks: For each row, the position of its block.
        columns: For each column, the original column that it is a copy of.
        column_blocks: For each column, the position of its block, or -1 if it is shared.

    Examples:
        >>> import survopt as so
        >>> data = so.SurvivalData([[k] for k in range(1, 11)], range(1, 11), [True] * 10)
        >>> so.by_group(data, ["a", "b"] * 5).X[:3].toarray().tolist()
        [[1.0, 0.0], [0.0, 2.0], [3.0, 0.0]]
    """

    source: Matrix
    rows: Ints
    row_blocks: Ints
    columns: Ints
    column_blocks: Ints

    ndim = 2
    dtype = np.dtype(np.float64)

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and columns."""
        return len(self.rows), len(self.columns)

    @property
    def size(self) -> int:
        """The number of entries, zeros included."""
        return len(self.rows) * len(self.columns)

    def __len__(self) -> int:
        return len(self.rows)

    def __repr__(self) -> str:
        return f"BlockMatrix({len(self.rows)} rows, {len(self.columns)} columns)"

    def rectangles(self) -> Iterator[Rectangle]:
        """The shared columns on all the rows, and then each block's columns on its own rows."""
        for block in np.unique(self.column_blocks).tolist():
            rows = np.flatnonzero((self.row_blocks == block) | (block == SHARED))
            if len(rows):
                yield Rectangle(rows, np.flatnonzero(self.column_blocks == block))

    def _tiles(self) -> Iterator[tuple[Ints, Ints, Matrix]]:
        """The rectangles in parts of a bounded size, each with its entries."""
        for rows, columns in self.rectangles():
            wanted = self.columns[columns]
            if sparse.issparse(self.source):
                yield rows, columns, self.source[:, wanted][self.rows[rows]]
                continue
            for some in np.array_split(rows, min(len(rows) * len(wanted) // TILE + 1, len(rows))):
                yield some, columns, self.source[np.ix_(self.rows[some], wanted)]

    def toarray(self) -> Floats:
        """The whole matrix as a dense array."""
        whole = np.zeros(self.shape)
        for rows, columns, entries in self._tiles():
            whole[np.ix_(rows, columns)] = dense(entries)
        return whole

    def tocsc(self) -> Matrix:
        """The whole matrix as a sparse array."""
        found = [(np.zeros(0), np.zeros(0, np.int64), np.zeros(0, np.int64))]
        for rows, columns, entries in self._tiles():
            stored = sparse.coo_array(entries)
            found.append((stored.data, rows[stored.row], columns[stored.col]))
        values, *places = map(np.concatenate, zip(*found, strict=True))
        return sparse.csc_array((values, tuple(places)), self.shape)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Floats:
        return self.toarray().astype(dtype or self.dtype, copy=False)

    def __getitem__(self, key: Any) -> Any:
        rows, columns = key if isinstance(key, tuple) else (key, slice(None))
        if np.ndim(rows) == np.ndim(columns) == 2:  # as `np.ix_` gives them
            rows, columns = rows[:, 0], columns[0]
        elif np.ndim(rows) and np.ndim(columns):  # single entries, in pairs
            own = self.column_blocks[columns]
            present = (own == SHARED) | (own == self.row_blocks[rows])
            return dense(self.source[self.rows[rows], self.columns[columns]]) * present
        part = replace(
            self,
            rows=np.atleast_1d(self.rows[rows]),
            row_blocks=np.atleast_1d(self.row_blocks[rows]),
            columns=np.atleast_1d(self.columns[columns]),
            column_blocks=np.atleast_1d(self.column_blocks[columns]),
        )
        single = [isinstance(index, int | np.integer) for index in (rows, columns)]
        if any(single):
            return part.toarray()[tuple(0 if one else slice(None) for one in single)]
        return part

    def _times(self, coef: Floats) -> Floats:
        """`self @ coef`, by einsum. Unlike BLAS it gives equal rows equal results, so ties stay."""
        used = np.flatnonzero(coef.reshape(len(coef), -1).any(axis=1) if len(coef) else coef)
        product = np.zeros((len(self.rows), *coef.shape[1:]))
        for rows, columns, entries in self[:, used]._tiles():
            own = coef[used[columns]]
            by_rows = coef.ndim == 1 and not sparse.issparse(entries)
            product[rows] += np.einsum("ij,j->i", entries, own) if by_rows else entries @ own
        return product

    def _weighted_sums(self, weights: Floats) -> Floats:
        """`weights @ self`."""
        sums = np.zeros((*weights.shape[:-1], len(self.columns)))
        for rows, columns, entries in self._tiles():
            sums[..., columns] += weights[..., rows] @ entries
        return sums

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if ufunc is np.matmul and method == "__call__" and not options:
            left, right = inputs
            other = np.asarray(right if left is self else left, float)
            if left is self and other.ndim in (1, 2) and len(other) == len(self.columns):
                return self._times(other)
            if left is not self and other.shape[-1:] == (len(self.rows),):
                return self._weighted_sums(other)
        if any(isinstance(each, BlockMatrix) for each in options.get("out", ())):
            return NotImplemented  # it is read-only
        formed = (each.toarray() if isinstance(each, BlockMatrix) else each for each in inputs)
        return getattr(ufunc, method)(*formed, **options)
