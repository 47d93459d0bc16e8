"""A sparse design, which stays sparse in every product and is centred implicitly."""

import numpy as np
from scipy import sparse

from survopt.base.arrays import Floats, Ints, Sparse, floats
from survopt.base.caching import cached
from survopt.base.parallel import in_parts
from survopt.forms.designs.base import Design, Panel
from survopt.forms.designs.products import Compressed, sparse_dot, sparse_score

SPARSE_COST = 3  # a stored entry of a sparse column costs as much as this many dense ones


class SparseDesign(Panel):
    """A sparse matrix minus `centre` in every row. The difference is never formed whole.

    Args:
        matrix: Any scipy.sparse array, already scaled.
        centre: What is taken from each column.

    Examples:
        >>> import numpy as np
        >>> from scipy import sparse
        >>> from survopt.forms import SparseDesign
        >>> SparseDesign(sparse.eye_array(2), np.array([0.5, 0.5])).dense().tolist()
        [[0.5, -0.5], [-0.5, 0.5]]
    """

    sparse = True

    def __init__(self, matrix: Sparse, centre: Floats) -> None:
        self._source = sparse.csc_array(matrix)
        self.matrix, self.centre, self.shape = self._source, centre, matrix.shape
        self._slots = np.arange(self.shape[1])

    @cached
    def matrix(self) -> Sparse:
        """The stored entries. A panel shares those of its design, until they are asked for."""
        return self._source[:, self._slots]

    @cached
    def _compressed(self) -> Compressed:
        source = self._source
        starts, values = source.indptr.astype(np.int64), floats(source.data)
        levels, filled = np.zeros(source.shape[1]), np.flatnonzero(np.diff(starts))
        low, high = (end.reduceat(values, starts[filled]) for end in (np.minimum, np.maximum))
        levels[filled] = np.where(low == high, low, 0)
        rows = source.indices.astype(np.uint32)
        return Compressed(starts, rows, values, levels, floats(self.centre))

    @cached
    def _stored(self) -> int:
        starts = self._source.indptr
        return int((starts[self._slots + 1] - starts[self._slots]).sum())

    @property
    def cost(self) -> float:
        return SPARSE_COST * self._stored + self.shape[0]

    def panel(self, columns: Ints, last: Panel | None = None) -> Panel:
        part = SparseDesign.__new__(SparseDesign)
        part._source, part._compressed = self._source, self._compressed
        part._slots, part.centre = self._slots[columns], self.centre[columns]
        part.shape = self.shape[0], len(columns)
        return part

    def dot(self, coef: Floats) -> Floats:
        out = np.empty(self.shape[0])
        sparse_dot(self._compressed, self._slots, floats(coef), out)
        return out

    def score(self, slope: Floats) -> Floats:
        given, out = (self._compressed, self._slots, floats(slope)), np.empty(self.shape[1])
        in_parts(lambda a, b: sparse_score(*given, a, b, out), len(out), self._stored)
        return out

    def lines(self, columns: Ints) -> Floats:
        lines, one = np.empty((len(columns), self.shape[0])), np.ones(1)
        for line, slot in zip(lines, self._slots[columns, None], strict=True):
            sparse_dot(self._compressed, slot, one, line)
        return lines

    def block(self, columns: Ints) -> Floats:
        block: Floats = self._source[:, self._slots[columns]].toarray(order="C")
        block -= self.centre[columns]
        return block

    def _select(self, columns: Ints, extra: Floats | None) -> Design:
        matrix, centre = self._source[:, self._slots[columns]], self.centre[columns]
        if extra is not None:
            matrix = sparse.hstack([matrix, sparse.csc_array(extra)], format="csc")
            centre = np.append(centre, np.zeros(extra.shape[1]))
        return SparseDesign(matrix, centre)
