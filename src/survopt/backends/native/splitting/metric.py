"""The penalty's part of a Newton matrix: a diagonal, a sparse matrix and some terms of rank one."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from survopt.base.arrays import Floats, Matrix, floats
from survopt.forms.atoms.jacobian import Jacobian
from survopt.forms.atoms.linear_map import LinearMap

LONG_ROW = 30  # a row with more entries than this would fill the sparse matrix


class Metric:
    """`diag(diagonal) + links + axes.T @ diag(gains) @ axes`, which is positive definite."""

    def __init__(self, diagonal: Floats) -> None:
        self.diagonal = diagonal
        self.links: Matrix | None = None
        self._axes: list[Matrix] = []
        self._gains: list[Floats] = []
        self._disjoint = True

    def add_squares(self, rows: LinearMap, weights: Floats) -> None:
        """Add `rows.T @ diag(weights) @ rows`."""
        longest = rows.counts.max(initial=0)
        if longest <= 1:
            self.diagonal = self.diagonal + rows.squared.adjoint(weights)
            return
        if longest > LONG_ROW and len(long := np.flatnonzero(rows.counts > LONG_ROW)) < 200:
            long = long[weights[long] > 0]
            self._add_axes(rows.matrix[long], weights[long], disjoint=False)
            weights = weights * (rows.counts <= LONG_ROW)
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
            gains = np.full(axes.shape[0], -jacobian.sign / step)
            disjoint = jacobian.disjoint and (rows is None or rows.picked is not None)
            self._add_axes(axes if rows is None else axes @ rows.matrix, gains, disjoint=disjoint)

    def _add_axes(self, axes: Matrix, gains: Floats, *, disjoint: bool) -> None:
        if len(gains):
            self._disjoint = disjoint and not self._axes
            self._axes.append(axes)
            self._gains.append(gains)

    @property
    def low_rank(self) -> tuple[Matrix, Floats] | None:
        if len(self._axes) > 1:
            self._axes = [sparse.vstack(self._axes, format="csr")]
            self._gains = [np.concatenate(self._gains)]
        return (self._axes[0], self._gains[0]) if self._axes else None

    def dense(self) -> Floats:
        size = len(self.diagonal)
        matrix = np.zeros((size, size)) if self.links is None else self.links.toarray()
        matrix.ravel()[:: size + 1] += self.diagonal
        if low_rank := self.low_rank:
            axes = low_rank[0].toarray()
            matrix += (axes.T * low_rank[1]) @ axes
        return matrix

    def times(self, vector: Floats) -> Floats:
        product = self.diagonal * vector
        if self.links is not None:
            product += self.links @ vector
        if low_rank := self.low_rank:
            product += (low_rank[1] * (low_rank[0] @ vector)) @ low_rank[0]
        return product

    def base_solver(self) -> Callable[[Floats], Floats]:
        """Divides a vector, or each column of a matrix, by the metric without its axes."""
        diagonal = self.diagonal
        if self.links is None:
            return lambda x: floats(x / diagonal if x.ndim == 1 else x / diagonal[:, None])
        from scipy.sparse.linalg import splu

        matrix = sparse.csc_array(self.links + sparse.diags_array(diagonal))
        options = {"SymmetricMode": True}
        solve: Callable[[Floats], Floats] = splu(matrix, "MMD_AT_PLUS_A", 0, options=options).solve
        return solve

    def inverse(self, base: Callable[[Floats], Floats]) -> "Inverse":
        """The inverse, by Woodbury's identity, given the `base_solver`."""
        if (low_rank := self.low_rank) is None:
            return Inverse(base, None, base)
        axes, gains = low_rank
        if self.links is not None:
            solved = base(axes.T.toarray()).T
            capacitance = axes @ solved.T
        else:
            values = axes.data / self.diagonal[axes.indices]
            solved = sparse.csr_array((values, axes.indices, axes.indptr), axes.shape)
            if self._disjoint:
                pivots = 1 / gains + np.add.reduceat(values * axes.data, axes.indptr[:-1])
                return Inverse(base, solved, lambda x: floats((x.T / pivots).T))
            capacitance = solved @ axes.T.toarray()
        capacitance[np.diag_indices(len(gains))] += 1 / gains
        return Inverse(base, solved, lu_solver(capacitance))


class Inverse(NamedTuple):
    """`base - solved.T @ capacitance @ solved`, where the two functions divide by a matrix."""

    base: Callable[[Floats], Floats]
    solved: Matrix | None
    capacitance: Callable[[Floats], Floats]

    def __call__(self, vector: Floats) -> Floats:
        if self.solved is None:
            return self.base(vector)
        return floats(self.base(vector) - self.capacitance(self.solved @ vector) @ self.solved)


def lu_solver(matrix: Floats) -> Callable[[Floats], Floats]:
    """Divides by a matrix, which is overwritten. A singular one gives infinities, and no error."""
    factor, pivots, _ = linalg.lapack.dgetrf(matrix.T, overwrite_a=True)
    return lambda x: floats(linalg.lapack.dgetrs(factor, pivots, x, trans=1)[0])


def cholesky_solver(matrix: Floats) -> Callable[[Floats], Floats]:
    """Divides by a positive definite matrix, with the least damping that its rounding needs."""
    diagonal = matrix.diagonal().copy()
    for damping in 10.0 ** np.arange(-15, 1):
        factor, failed = linalg.lapack.dpotrf(matrix.T, lower=True, clean=False)
        if not failed:
            return lambda x: floats(linalg.lapack.dpotrs(factor, x, lower=True)[0])
        np.fill_diagonal(matrix, diagonal + damping * (np.abs(diagonal) + diagonal.mean()))
    return lambda x: np.zeros_like(x)
