"""Chooses the solvers of the Newton system that suit a working set, and makes their work arrays."""

from typing import NamedTuple

import numpy as np

from survopt.backends.native.ranks.axes import Axes
from survopt.backends.native.ranks.iterative import IterativeRoom
from survopt.backends.native.ranks.kinked_rows import KinkedRows, RankedRows
from survopt.backends.native.ranks.newton import DenseRoom
from survopt.backends.native.ranks.row_products import RowProducts
from survopt.backends.native.ranks.sparse_rows import RowMatrix
from survopt.backends.native.working_set import WorkingSet
from survopt.forms import SparseDesign

LONG = 64  # rows from which updated row products beat a fresh Gram matrix
LARGE = 200  # columns from which conjugate gradients can beat a factorisation
SPARSE = 0.2  # the share of stored entries under which columns stay sparse
# Contrasts that are held at once, for each column. The direct solver folds in any more by chunks.
DIRECT_CONTRASTS, ITERATIVE_CONTRASTS, FEWEST_CONTRASTS = 2, 6, 1024


class NewtonRoom(NamedTuple):
    """The work arrays of `take_round`. Each None is a solver that need not be compiled.

    A solver that only a later working set may need is passed as empty arrays, and not as None, so
    that numba sees one signature along a path.
    """

    dense: DenseRoom
    sparse: RowMatrix | None
    products: RowProducts | None
    iterative: IterativeRoom | None

    @classmethod
    def of(cls, chosen: WorkingSet, loss: KinkedRows, last: "NewtonRoom | None") -> "NewtonRoom":
        """`last` is the room of the set before `chosen`, and serves again if that is the same."""
        if last and chosen.same:
            if last.iterative:
                last.iterative.factored[0] = 0
            return last
        design, separable = chosen.task.design, chosen.terms.coupled is None
        n, width, size = len(loss.rows.response), design.shape[1], len(chosen.columns)
        nothing = np.empty((0, 0))
        may_be_wide = separable and 2 * width >= n >= LONG
        wide = may_be_wide and 2 * size >= n
        # Only ranks ignore a shift, and so can do without the centring that would fill the columns.
        long = separable and not wide and n >= 2 * LARGE and isinstance(loss, RankedRows)
        if long and isinstance(design, SparseDesign) and design.matrix.nnz < SPARSE * n * width:
            dense = DenseRoom(nothing, nothing, np.empty((size, size)), nothing, Axes.of(0))
            sparse = RowMatrix.of(design.matrix, chosen.columns)
            return cls(dense, sparse, None, IterativeRoom.of(0, size))
        may_iterate = separable and min(n // 2, width) >= LARGE
        each = ITERATIVE_CONTRASTS if may_iterate else DIRECT_CONTRASTS
        held, side = min(n, max(each * size, FEWEST_CONTRASTS)), n if wide else min(n, size)
        contrasts, factor = np.empty((held, size)), np.empty((side, side))
        block = loss.read(chosen.block)
        dense = DenseRoom(block, contrasts, factor, np.empty((2, size)), Axes.of(size))
        products = RowProducts.of(block if wide else nothing) if may_be_wide else None
        iterative = IterativeRoom.of(held, 0 if wide else size) if may_iterate else None
        return cls(dense, None, products, iterative)
