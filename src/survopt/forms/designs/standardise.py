"""From the user's matrix to a design: one copy at most, and no dense copy of a sparse one."""

import mmap
from typing import Any

import numpy as np
from scipy import sparse

from survopt.base.arrays import Bools, Floats, Ints, Matrix, floats, read_only
from survopt.base.compiled import lean_kernel, vector_kernel
from survopt.base.parallel import in_parts
from survopt.forms.designs.base import SMALL, DenseDesign, Design
from survopt.forms.designs.bordered import BorderedDesign
from survopt.forms.designs.compact import CompactDesign
from survopt.forms.designs.lines import CACHED, LineDesign
from survopt.forms.designs.products import Lines
from survopt.forms.designs.sparse import SparseDesign
from survopt.forms.losses.extended import free_columns

TILE = 1024  # rows that are turned into columns at a time
ROUNDING = 4 * np.finfo(float).eps  # values a few last digits apart are one, computed two ways
FAR = 1e3  # spreads from zero beyond which a float64 column is too far out to centre implicitly
WIDE = 256  # with fewer columns a working set holds many of them, so storing by column gains little
MOST_BANDS, BAND_ROWS = 16, 128  # bands let threads share the moments, but each has its own sums
SAMPLE_ROWS = 32  # their mean is nearly always within a spread of the column's, at almost no cost
CANCELLED = 0.9  # if the squared mean is more of the second moment, the variance loses a digit


def _lines(X: Lines) -> tuple[Lines, bool]:
    """X or its transpose, whichever is row-major, and whether it is the transpose."""
    turned = X.flags.f_contiguous and not X.flags.c_contiguous
    return read_only(np.ascontiguousarray(X.T if turned else X)), turned


@vector_kernel
def _add_moments(
    lines: Lines, turned: bool, shares: Floats, centre: Floats, start: int, stop: int, out: Floats
) -> None:
    """Add the first two moments of some rows about `centre` to the two rows of `out`."""
    if turned:
        for k in range(len(centre)):
            first, second = 0.0, 0.0
            for i in range(np.uint64(start), np.uint64(stop)):
                first += shares[i] * (lines[k, i] - centre[k])
                second += shares[i] * (lines[k, i] - centre[k]) ** 2
            out[0, k], out[1, k] = first, second
    else:
        for i in range(start, stop):
            share = shares[i]
            for k in range(len(centre)):
                away = lines[i, k] - centre[k]
                out[0, k] += share * away
                out[1, k] += share * away * away


@lean_kernel
def _write_scaled(
    X: Lines, kept: Ints, centre: Floats, inverse: Floats, start: int, stop: int, out: Floats
) -> None:
    """Write some rows of a design. Each layout of `X` and `out` is compiled when it is met."""
    for low in range(start, stop, TILE):
        high = min(low + TILE, stop)
        if out.strides[0] < out.strides[1]:
            for k in range(len(kept)):
                column, middle, scale = np.uint64(kept[k]), centre[k], inverse[k]
                for i in range(np.uint64(low), np.uint64(high)):
                    out[i, k] = (X[i, column] - middle) * scale
        else:
            for i in range(np.uint64(low), np.uint64(high)):
                for k in range(len(kept)):
                    out[i, k] = (X[i, np.uint64(kept[k])] - centre[k]) * inverse[k]


def moments(X: Matrix, shares: Floats) -> tuple[Floats, Floats]:
    """Each column's weighted mean and standard deviation. The shares sum to 1."""
    n, p = X.shape
    if sparse.issparse(X):
        X = sparse.csc_array(X)
        counts, mean = np.diff(X.indptr), floats(shares @ X)
        away = X.data - np.repeat(mean, counts)
        stored = shares @ type(X)((np.square(away, out=away), X.indices, X.indptr), X.shape)
        away.fill(1.0)
        unstored = 1 - shares @ type(X)((away, X.indices, X.indptr), X.shape)
        return mean, np.sqrt(stored + np.maximum(unstored, 0) * (counts < n) * mean**2)
    if X.size <= SMALL:
        mean = floats(shares @ X)
        return mean, np.sqrt(shares @ (X - mean) ** 2)
    # One pass is accurate about a centre within a spread of the mean, which a sample nearly
    # always gives. Each band of rows has its own sums, so the threads do not change the result.
    (lines, turned), shares = _lines(X), floats(shares)
    bands = min(MOST_BANDS, 1 + n // BAND_ROWS)
    mean = X[:: max(n // SAMPLE_ROWS, 1)].mean(axis=0, dtype=float)
    for _ in range(2):
        sums = np.zeros((bands, 2, p))

        def work(start: int, stop: int, centre: Floats = mean, sums: Floats = sums) -> None:
            for k in range(start, stop):
                rows = n * k // bands, n * (k + 1) // bands
                _add_moments(lines, turned, shares, centre, *rows, sums[k])

        in_parts(work, bands, X.size)
        first, second = sums.sum(axis=0)
        mean = mean + first
        if (first**2 <= CANCELLED * second).all():
            break
    return mean, np.sqrt(np.maximum(second - first**2, 0))


def constant_columns(X: Matrix, blocks: Ints | None) -> Bools:
    """The columns that do not vary, beyond rounding, within any block of rows."""
    n, p = X.shape
    leader = np.zeros(n, np.int64)
    if blocks is not None and blocks.any():
        leader = np.unique(blocks, return_index=True)[1][blocks]
    if sparse.issparse(X):
        if not leader.any():  # the first row is repeated, so only full columns can be compared so
            X = sparse.csc_array(X)
            zeros = np.searchsorted(np.flatnonzero(X.data == 0), X.indptr)
            counts = np.diff(X.indptr - zeros)
            suspects = np.flatnonzero(counts == n)
            constant: Bools = counts == 0
            constant[suspects] = constant_columns(X[:, suspects].toarray(), None)
            return constant
        X = sparse.csr_array(X)
        return np.asarray((abs(X - X[leader]) > ROUNDING * abs(X)).sum(axis=0) == 0)
    suspects, start, step = np.arange(p), 0, 4
    while start < n and len(suspects):
        rows = np.arange(start, min(start + step, n))
        these, first = (floats(X[np.ix_(each, suspects)]) for each in (rows, leader[rows]))
        suspects = suspects[(np.abs(these - first) <= ROUNDING * np.abs(first)).all(axis=0)]
        start, step = start + step, min(4 * step, max(CACHED // max(len(suspects), 1), 4))
    return np.bincount(suspects, minlength=p) > 0


def build_design(
    X: Matrix,
    kept: Ints,
    centre: Floats,
    unit: Floats,
    intercept: bool,
    n_extra: int = 0,
    by_column: bool = False,
    once: bool = False,
) -> Design:
    """`(X[:, kept] - centre) / unit`, then any extra parameters, then any intercept.

    An extra parameter has a further row, and a column that is `sqrt(n)` there and 0 elsewhere.
    `by_column` says that the solver reads a few columns at a time, as all do on wide data.
    `once` says that it reads the design about once, so that a copy would not pay.
    """
    n, size = X.shape[0], len(kept)
    border = free_columns(n + n_extra, n_extra, intercept)
    if sparse.issparse(X):
        design = _sparse_design(sparse.csc_array(X), kept, centre, unit, intercept and not n_extra)
        return BorderedDesign(design, border) if n_extra else design
    inverse, small = 1 / unit, n * size <= SMALL
    in_place = (once or _is_mapped(X)) and X.flags.forc and (np.abs(centre) < FAR * unit).all()
    if not small and (X.dtype != np.float64 or in_place):
        lines, turned = _lines(X)
        if turned:
            design = LineDesign(lines, kept, (centre, inverse))
        else:
            design = CompactDesign(lines, kept, centre, inverse)
        return BorderedDesign(design, border) if border.size else design
    by_column = size > max(2 * n, WIDE) or (by_column and not small)
    matrix = np.empty((n + n_extra, size + border.shape[1]), order="F" if by_column else "C")
    if small:
        matrix[:n, :size] = (X[:, kept] - centre) * inverse
    else:
        given = read_only(X), np.array(kept), floats(centre), inverse
        in_parts(lambda start, stop: _write_scaled(*given, start, stop, matrix), n, matrix.size)
    matrix[n:, :size], matrix[:, size:] = 0.0, border
    if by_column and not small:
        return LineDesign(read_only(matrix.T), np.arange(matrix.shape[1]))
    return DenseDesign(matrix)


def _sparse_design(X: Matrix, kept: Ints, centre: Floats, unit: Floats, intercept: bool) -> Design:
    n = X.shape[0]
    X = X if np.array_equal(kept, np.arange(X.shape[1])) else X[:, kept]
    values, rows, starts, counts = X.data, X.indices, X.indptr, np.diff(X.indptr)
    # A full column is centred now: far from zero, it would lose digits in every product.
    now = np.where(counts == n, centre, 0)
    if now.any():
        values = values - np.repeat(now, counts)
    values, centre = values / np.repeat(unit, counts), (centre - now) / unit
    if intercept:
        values, centre = np.append(values, np.ones(n)), np.append(centre, 0.0)
        rows = np.append(rows, np.arange(n, dtype=rows.dtype))
        starts = np.append(starts, len(values))
    return SparseDesign(sparse.csc_array((values, rows, starts), (n, len(centre))), centre)


def _is_mapped(array: Any) -> bool:
    while isinstance(array, np.ndarray):
        array = array.base
    return isinstance(array, mmap.mmap)
