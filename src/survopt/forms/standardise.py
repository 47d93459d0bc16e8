"""From the user's matrix to a design, with one copy of it and no dense copy of a sparse one."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from survopt.base.arrays import Bools, Floats, Ints, Matrix, floats, read_only
from survopt.base.compiled import lean_kernel
from survopt.forms.design import DenseDesign, Design, SparseDesign

CHUNK = 1 << 16  # entries that fit in the cache
ROUNDING = 4 * np.finfo(float).eps


def _chunks(count: int, width: int) -> Iterator[slice]:
    step = max(CHUNK // max(width, 1), 1)
    return (slice(start, start + step) for start in range(0, count, step))


def _rows(X: Floats, rows: slice) -> Floats:
    """Some rows in the one layout for which the kernels are compiled; rarely a copy."""
    return read_only(np.ascontiguousarray(X[rows]))


@lean_kernel
def _add_squares(X: Floats, shares: Floats, mean: Floats, total: Floats) -> None:
    for i in range(X.shape[0]):
        for k in range(X.shape[1]):
            total[k] += shares[i] * (X[i, k] - mean[k]) ** 2


@lean_kernel
def _write_scaled(X: Floats, centre: Floats, inverse: Floats, out: Floats) -> None:
    """Any further column of `out` gets ones."""
    for i in range(X.shape[0]):
        for k in range(X.shape[1]):
            out[i, k] = (X[i, k] - centre[k]) * inverse[k]
        for k in range(X.shape[1], out.shape[1]):
            out[i, k] = 1.0


def moments(X: Matrix, shares: Floats) -> tuple[Floats, Floats]:
    """Each column's weighted mean and standard deviation. The shares sum to 1."""
    n, p = X.shape
    mean = floats(shares @ X)
    if sparse.issparse(X):
        X = sparse.csc_array(X)
        counts = np.diff(X.indptr)
        column, share = np.repeat(np.arange(p), counts), shares[X.indices]
        unstored = np.maximum(1 - np.bincount(column, share, p), 0) * (counts < n)
        stored = np.bincount(column, share * (X.data - mean[column]) ** 2, p)
        return mean, np.sqrt(stored + unstored * mean**2)
    variance = np.zeros(p)
    for rows in _chunks(n, p):
        _add_squares(_rows(X, rows), read_only(shares[rows]), mean, variance)
    return mean, np.sqrt(variance)


def constant_columns(X: Matrix, blocks: Ints | None) -> Bools:
    """The columns that do not vary, beyond rounding, within any block of rows."""
    n, p = X.shape
    leader = np.zeros(n, np.int64)
    if blocks is not None and blocks.any():
        leader = np.unique(blocks, return_index=True)[1][blocks]
    if sparse.issparse(X):
        X = sparse.csr_array(X)
        suspects = np.arange(p)
        if not leader.any():  # the first row is repeated, so only full columns can be compared so
            counts = np.bincount(X.indices[X.data != 0], minlength=p)
            suspects = np.flatnonzero(counts == n)
            constant: Bools = counts == 0
            constant[suspects] = constant_columns(X[:, suspects].toarray(), None)
            return constant
        return np.asarray((abs(X - X[leader]) > ROUNDING * abs(X)).sum(axis=0) == 0)
    suspects, start, step = np.arange(p), 0, 4
    while start < n and len(suspects):
        rows = np.arange(start, min(start + step, n))
        these, first = X[np.ix_(rows, suspects)], X[np.ix_(leader[rows], suspects)]
        suspects = suspects[(np.abs(these - first) <= ROUNDING * np.abs(first)).all(axis=0)]
        start, step = start + step, min(4 * step, max(CHUNK // max(len(suspects), 1), 4))
    return np.isin(np.arange(p), suspects)


def build_design(X: Matrix, kept: Ints, centre: Floats, unit: Floats, intercept: bool) -> Design:
    """`(X[:, kept] - centre) / unit`, followed by a column of ones if there is an intercept."""
    n, size = X.shape[0], len(kept)
    if sparse.issparse(X):
        matrix = sparse.csc_array(X)[:, kept]
        counts = np.diff(matrix.indptr)
        # A full column is centred now: far from zero, it would lose digits in every product.
        now = np.where(counts == n, centre, 0)
        matrix.data = (matrix.data - np.repeat(now, counts)) / np.repeat(unit, counts)
        design = SparseDesign(matrix, (centre - now) / unit)
        return design.select(np.arange(size), np.ones((n, 1))) if intercept else design
    inverse, wide = 1 / unit, size > max(2 * n, 256)
    # A wide design is read a few columns at a time, so each column is kept in one piece.
    matrix = np.empty((n, size + intercept), order="F" if wide else "C")
    for rows in _chunks(n, min(size, CHUNK // 16) if wide else size):
        part = _rows(X, rows) if size == X.shape[1] else read_only(X[rows].take(kept, axis=1))
        out = np.empty((len(part), matrix.shape[1])) if wide else matrix[rows]
        _write_scaled(part, centre, inverse, out)
        if wide:
            matrix[rows] = out
    return DenseDesign(matrix)
