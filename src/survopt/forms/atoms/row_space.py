"""The row space and the null space of a sparse matrix."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse

from survopt.base.arrays import Bools, Floats, Ints, Matrix, floats
from survopt.base.caching import cached
from survopt.forms.atoms.base import Atom
from survopt.forms.atoms.linear_map import LinearMap, identity

RANK_TOL = 1e-13  # a singular value this small, against the largest, is rounding
GRAPH_TOL = 1e-9  # a unit vector that the edges of its part miss by less than this is null
UNLIKE = 1e6  # a ratio of weights whose square would cost the normal equations most of their digits
MOST_DENSE = 500  # the vertices up to which such a graph is given to the dense decomposition
SHIFT = 1e-14  # added to the diagonal, relatively, of normal equations that are singular as stored


class RowSpace:
    """The null space of `rows`, and solutions of `rows.T @ v = target`.

    A row with one entry forces its column to zero in the null space. On the other columns, if no
    row has more than two entries, the rows are the edges of a graph, and its Laplacian gets a
    sparse factorisation. Otherwise they get a dense singular value decomposition.
    """

    def __init__(self, rows: Matrix) -> None:
        given = LinearMap(rows)
        self._lengths, self._rows = given.lengths, given.divided(rows=given.lengths)
        matrix, self.size = self._rows.matrix, given.shape[1]
        self._single = np.flatnonzero(given.counts == 1)
        self._settled = matrix.indices[matrix.indptr[self._single]]
        self._repeats = np.bincount(self._settled, minlength=self.size)
        reached = np.bincount(matrix.indices, minlength=self.size) > 0
        self._unseen = np.flatnonzero(~reached)
        self._linked = np.flatnonzero(reached & (self._repeats == 0))
        self._rest = LinearMap(matrix[:, self._linked])
        self._null: Matrix = sparse.csc_array((0, 0))
        if len(self._linked):
            graph = _suits_normal_equations(self._rest)
            self._null, self._solve = (_as_graph if graph else _as_dense)(self._rest)

    @cached
    def null(self) -> Matrix:
        """An orthonormal basis of the null space, as sparse columns."""
        eye = sparse.eye_array(self.size, format="csc")
        return sparse.hstack([eye[:, self._unseen], eye[:, self._linked] @ self._null], "csc")

    def solve(self, target: Floats) -> Floats:
        """A short `v` that meets the part of the target which lies in the row space."""
        v = np.zeros(len(self._lengths))
        if len(self._linked):
            for _ in range(2):  # the normal equations of a graph square its condition number
                v += self._solve(target[self._linked] - self._rest.adjoint(v))
            target = target - self._rows.adjoint(v)
        signs = self._rows.matrix.data[self._rows.matrix.indptr[self._single]]
        v[self._single] += signs * target[self._settled] / self._repeats[self._settled]
        return v / self._lengths


def _suits_normal_equations(rows: LinearMap) -> bool:
    """Whether the rows are the edges of a graph that is large or has weights of like size."""
    weights = np.abs(rows.matrix.data[rows.matrix.data != 0])
    unlike = weights.max(initial=0) > UNLIKE * weights.min(initial=np.inf)
    return bool(rows.counts.max() <= 2 and not (unlike and rows.shape[1] <= MOST_DENSE))


def _factorised(gram: Matrix) -> Callable[[Floats], Floats]:
    """Solves with a grounded Laplacian. Rounding can cut it at a very faint edge."""
    from scipy.sparse.linalg import splu

    try:
        factor = splu(gram)
    except RuntimeError:  # exactly singular
        diagonal = np.maximum(SHIFT * gram.diagonal(), np.finfo(float).tiny)
        factor = splu(sparse.csc_array(gram + sparse.diags_array(diagonal)))
    return lambda target: floats(factor.solve(target))


def _as_dense(rows: LinearMap) -> tuple[Matrix, Callable[[Floats], Floats]]:
    from scipy import linalg

    wide = rows.shape[0] < rows.shape[1]
    left, lengths, right = linalg.svd(rows.matrix.toarray(), full_matrices=wide)
    rank = int(np.count_nonzero(lengths > RANK_TOL * lengths[0]))
    inverse = (left[:, :rank] / lengths[:rank]) @ right[:rank]
    return sparse.csc_array(right[rank:].T), lambda target: floats(inverse @ target)


def _as_graph(rows: LinearMap) -> tuple[Matrix, Callable[[Floats], Floats]]:
    """The null space and a solver, for rows of at most two entries.

    Each connected component has at most one null vector. Fixing the value at one vertex, which is
    called grounding it, makes the Laplacian on the others invertible and determines that vector.
    """
    from scipy.sparse.csgraph import connected_components

    gram, size = sparse.csc_array(rows.transposed @ rows.matrix), rows.shape[1]
    count, part = connected_components(rows.absolute.transposed @ rows.absolute.matrix)

    def grounded(roots: Ints) -> Callable[[Floats], Floats]:
        others = np.setdiff1d(np.arange(size), roots)
        factor = _factorised(gram[others][:, others]) if len(others) else None

        def solve(target: Floats) -> Floats:
            x = np.zeros(size)
            if factor:
                x[others] = factor(target[others])
            return x

        return solve

    roots = np.unique(part, return_index=True)[1]
    solve, vector = grounded(roots), np.zeros(size)
    vector[roots] = 1
    for _ in range(3):
        vector -= solve(rows.adjoint(rows.dot(vector)))
    vector /= np.sqrt(np.bincount(part, vector**2))[part]
    misses = np.bincount(part, rows.absolute.adjoint(np.abs(rows.dot(vector))), count)
    singular = misses <= GRAPH_TOL
    if not singular.all():
        solve = grounded(roots[singular])
    null = sparse.csc_array((vector, (np.arange(size), part)), (size, count))[:, singular]
    by_row = null.T  # which SciPy would otherwise build at every call
    return null, lambda target: rows.dot(solve(target - null @ (by_row @ target)))


def stacked_rows(atoms: Sequence[Atom], masks: Sequence[Bools]) -> tuple[Matrix, Matrix]:
    """The chosen entries of some atoms' arguments, less their flat directions.

    Returns them as columns in those arguments laid end to end, and as rows in the coefficients.
    """
    picks = [
        identity(atom.size).matrix[np.flatnonzero(mask)]
        if atom.flat is None or not mask.any()
        else sparse.csr_array(np.linalg.svd(atom.flat.T)[2][atom.flat.shape[1] :])
        for atom, mask in zip(atoms, masks, strict=True)
    ]
    rows = [pick @ atom.map.matrix for pick, atom in zip(picks, atoms, strict=True)]
    return sparse.csr_array(sparse.block_diag(picks).T), sparse.vstack(rows, format="csc")
