"""The penalty's part of a Newton matrix: a diagonal, a sparse matrix and some terms of rank one.

With `B` for the diagonal and the sparse matrix together, it is `M = B + U' diag(g) U`. Only `B` is
factorised, since Woodbury's identity gives

    M^-1 = B^-1 - B^-1 U' C^-1 U B^-1,        C = diag(1 / g) + U B^-1 U'.

`C`, the capacitance matrix, has a row for each term of rank one. It is diagonal if `B` is and those
terms share no column, as for the group lasso. newton.py derives `M`, and system.py uses it.
"""

from collections.abc import Callable
from copy import copy
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import linalg, sparse

from survopt.base.arrays import Floats, Matrix, floats
from survopt.forms.atoms.jacobian import Jacobian
from survopt.forms.atoms.linear_map import LinearMap
from survopt.forms.atoms.sparse_rows import SparseRows

Solve: TypeAlias = Callable[[Floats], Floats]
"""Solves a linear system for a vector, or for each column of a matrix."""

LONG_ROW = 30  # a row with more entries than this would fill the sparse matrix
FEW_LONG_ROWS = 200  # so many of them are better held as terms of rank one
DAMPINGS = 10.0 ** np.arange(-15, 1)  # relative to the diagonal, from rounding's size upwards


class Metric:
    """`diag(diagonal) + links + axes.T @ diag(gains) @ axes`, which is positive definite.

    Attributes:
        links: The sparse part.
        axes: A row for the vector of each term of rank one.
        gains: The weight of each of those terms, which may be negative.
    """

    def __init__(self, diagonal: Floats) -> None:
        self.diagonal = diagonal
        self.links: Matrix | None = None
        self.axes: SparseRows | None = None
        self.gains, self._disjoint = np.zeros(0), True

    def damped(self, damping: float) -> "Metric":
        """A copy with so much more on its diagonal. Adding to it leaves this one alone."""
        other = copy(self)
        other.diagonal = self.diagonal + damping
        return other

    def add_squares(self, rows: LinearMap, weights: Floats) -> None:
        """Add `rows.T @ diag(weights) @ rows`."""
        longest = rows.counts.max(initial=0)
        if longest <= 1:
            self.diagonal = self.diagonal + rows.squared.adjoint(weights)
            return
        if longest > LONG_ROW and np.count_nonzero(long := rows.counts > LONG_ROW) < FEW_LONG_ROWS:
            chosen = long & (weights > 0)
            self._add_axes(rows.rows.chosen(chosen), weights[chosen], disjoint=False)
            weights = weights * ~long
        if weights.any():
            links = rows.gram(weights)
            self.links = links if self.links is None else self.links + links

    def add_envelope(self, jacobian: Jacobian, step: float, rows: LinearMap | None) -> None:
        """Add the Hessian of a Moreau envelope, of the coefficients or of `rows` times them."""
        axes, weights = jacobian.axes, (1 - jacobian.diagonal) / step
        if rows is None:
            self.diagonal = self.diagonal + weights
        else:
            self.add_squares(rows, weights)
        if axes is not None:
            gains = np.full(axes.height, -jacobian.sign / step)
            disjoint = jacobian.disjoint and (rows is None or rows.picked is not None)
            self._add_axes(rows.pulled_back(axes) if rows else axes, gains, disjoint=disjoint)

    def _add_axes(self, axes: SparseRows, gains: Floats, *, disjoint: bool) -> None:
        if len(gains):
            self._disjoint = disjoint and self.axes is None
            self.axes = axes if self.axes is None else self.axes.stacked(axes)
            self.gains = np.append(self.gains, gains)

    def dense(self) -> Floats:
        size = len(self.diagonal)
        matrix = np.zeros((size, size)) if self.links is None else floats(self.links.toarray())
        matrix.ravel()[:: size + 1] += self.diagonal
        if self.axes is not None:
            axes = self.axes.dense_transpose()
            matrix += (axes * self.gains) @ axes.T
        return matrix

    def times(self, vector: Floats) -> Floats:
        product = self.diagonal * vector
        if self.links is not None:
            product += self.links @ vector
        if self.axes is not None:
            product += self.axes.adjoint(self.gains * self.axes.dot(vector))
        return product

    def base_solver(self) -> Solve:
        """Solves a system in the metric without its axes."""
        diagonal = self.diagonal
        if self.links is None:
            return lambda x: floats(x / diagonal if x.ndim == 1 else x / diagonal[:, None])
        from scipy.sparse.linalg import splu

        matrix = sparse.csc_array(self.links + sparse.diags_array(diagonal))
        options = {"SymmetricMode": True}
        solve: Solve = splu(matrix, "MMD_AT_PLUS_A", 0, options=options).solve
        return solve

    def inverse(self, base: Solve) -> "Inverse":
        """The inverse, by Woodbury's identity, given the `base_solver`."""
        if (axes := self.axes) is None:
            return Inverse(base, None, base)
        if self.links is not None:
            solved = SparseRows.of_block(
                base(axes.dense_transpose()).T, np.arange(axes.width), axes.width
            )
        else:
            solved = axes._replace(values=axes.values / self.diagonal[axes.columns])
            if self._disjoint:
                squares = np.add.reduceat(solved.values * axes.values, axes.starts[:-1])
                pivots = 1 / self.gains + squares
                return Inverse(base, solved, lambda x: floats((x.T / pivots).T))
        capacitance = axes.dot(solved.dense_transpose())
        capacitance.ravel()[:: axes.height + 1] += 1 / self.gains
        return Inverse(base, solved, lu_solver(capacitance))


class Inverse(NamedTuple):
    """`base - solved.T @ capacitance @ solved`, where the two functions solve a system."""

    base: Solve
    solved: SparseRows | None
    capacitance: Solve

    def __call__(self, vector: Floats) -> Floats:
        if self.solved is None:
            return self.base(vector)
        return self.base(vector) - self.solved.adjoint(self.capacitance(self.solved.dot(vector)))


def lu_solver(matrix: Floats) -> Solve:
    """Factorises a matrix, which is overwritten. A singular one gives infinities, and no error."""
    factor, pivots, _ = linalg.lapack.dgetrf(matrix.T, overwrite_a=True)
    return lambda x: floats(linalg.lapack.dgetrs(factor, pivots, x, trans=1)[0])


def cholesky_solver(matrix: Floats) -> Solve:
    """Factorises a positive definite matrix, with the least damping that its rounding needs.

    The damping is written to the matrix. If none is enough, the solver gives zeros, and so no step.
    """
    diagonal = matrix.diagonal().copy()
    for damping in DAMPINGS:
        factor, failed = linalg.lapack.dpotrf(matrix.T, lower=True, clean=False)
        if not failed:
            return lambda x: floats(linalg.lapack.dpotrs(factor, x, lower=True)[0])
        np.fill_diagonal(matrix, diagonal + damping * (np.abs(diagonal) + diagonal.mean()))
    return lambda x: np.zeros_like(x)
