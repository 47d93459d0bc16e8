"""A bare compressed sparse row (CSR) matrix.

A Newton step makes several small ones, and SciPy's class would spend the time on checking them.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from survopt.base.arrays import Bools, Floats, Ints, Matrix, floats
from survopt.base.compiled import lean_kernel


@lean_kernel
def _times_vector(values: Floats, columns: Ints, starts: Ints, x: Floats, out: Floats) -> None:
    for row in range(len(out)):
        total = 0.0
        for k in range(starts[row], starts[row + 1]):
            total += values[k] * x[columns[k]]
        out[row] = total


@lean_kernel
def _times_matrix(values: Floats, columns: Ints, starts: Ints, x: Floats, out: Floats) -> None:
    for row in range(len(out)):
        for k in range(starts[row], starts[row + 1]):
            value, source, target = values[k], x[columns[k]], out[row]
            for j in range(len(target)):
                target[j] += value * source[j]


@lean_kernel
def _adjoint(values: Floats, columns: Ints, starts: Ints, y: Floats, out: Floats) -> None:
    for row in range(len(y)):
        for k in range(starts[row], starts[row + 1]):
            out[columns[k]] += values[k] * y[row]


class SparseRows(NamedTuple):
    """Row `r` holds `values` at `columns`, each from `starts[r]` to `starts[r + 1]`."""

    values: Floats
    columns: Ints
    starts: Ints
    width: int

    @classmethod
    def of(cls, matrix: Matrix) -> "SparseRows":
        rows = sparse.csr_array(matrix)
        indices = rows.indices.astype(np.int64), rows.indptr.astype(np.int64)
        return cls(floats(rows.data), *indices, rows.shape[1])

    @classmethod
    def of_block(cls, block: Floats, columns: Ints, width: int) -> "SparseRows":
        """Rows that are dense on the same few columns."""
        starts = len(columns) * np.arange(len(block) + 1)
        return cls(floats(block).ravel(), np.tile(columns, len(block)), starts, width)

    @property
    def height(self) -> int:
        return len(self.starts) - 1

    @property
    def sizes(self) -> Ints:
        return self.starts[1:] - self.starts[:-1]

    def dot(self, x: Floats) -> Floats:
        """The product with a vector or a matrix."""
        if len(x) != self.width:
            raise ValueError(f"Rows of width {self.width} cannot multiply {len(x)} entries.")
        out = np.zeros((self.height, *x.shape[1:]))
        (_times_vector if x.ndim == 1 else _times_matrix)(*self[:3], floats(x), out)
        return out

    def adjoint(self, y: Floats) -> Floats:
        """The rows' sum, weighted by a vector."""
        if len(y) != self.height:
            raise ValueError(f"{self.height} rows cannot take {len(y)} weights.")
        out = np.zeros(self.width)
        _adjoint(*self[:3], floats(y), out)
        return out

    def chosen(self, mask: Bools) -> "SparseRows":
        kept, starts = np.repeat(mask, self.sizes), np.concatenate([[0], self.sizes[mask].cumsum()])
        return SparseRows(self.values[kept], self.columns[kept], starts, self.width)

    def stacked(self, other: "SparseRows") -> "SparseRows":
        values, columns = (np.concatenate([self[k], other[k]]) for k in (0, 1))
        starts = np.concatenate([self.starts, self.starts[-1] + other.starts[1:]])
        return SparseRows(values, columns, starts, self.width)

    def dense_transpose(self) -> Floats:
        places = self.columns * self.height + np.repeat(np.arange(self.height), self.sizes)
        flat = np.bincount(places, self.values, self.width * self.height)
        return floats(flat).reshape(self.width, self.height)

    def scipy(self) -> Matrix:
        return sparse.csr_array(self[:3], (self.height, self.width))
