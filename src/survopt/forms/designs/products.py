"""Kernels for products with chosen columns, dense in any precision or sparse.

A dense matrix is given as `lines`, each contiguous, of which `slots` names those in use. Sums
have the precision of the vectors.

Four lines share each pass. They are a quarter of the slots apart, so that memory is read in four
long streams: the processor's prefetching makes that twice as fast as four neighbouring lines.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from survopt.base.arrays import Floats, Ints
from survopt.base.compiled import vector_kernel

Lines = NDArray[Any]
STRETCH = 8192  # entries of a sum that stay in the cache while lines are added to it


@vector_kernel
def combine(lines: Lines, slots: Ints, values: Floats, start: int, stop: int, out: Floats) -> None:
    """`out += values @ lines[slots]`, from `start` to `stop`."""
    last, quarter = len(slots) - 1, (len(slots) + 3) // 4
    for low in range(start, stop, STRETCH):
        for k in range(quarter):
            b, c, d = k + quarter, k + 2 * quarter, k + 3 * quarter
            w, x = values[k], values[min(b, last)] * (b <= last)
            y, z = values[min(c, last)] * (c <= last), values[min(d, last)] * (d <= last)
            p, q = lines[slots[k]], lines[slots[min(b, last)]]
            r, s = lines[slots[min(c, last)]], lines[slots[min(d, last)]]
            for i in range(np.uint64(low), np.uint64(min(low + STRETCH, stop))):
                out[i] += w * p[i] + x * q[i] + y * r[i] + z * s[i]


@vector_kernel
def correlate(
    lines: Lines, slots: Ints, vector: Floats, start: int, stop: int, out: Floats
) -> None:
    """`out = lines[slots] @ vector`, from `start` to `stop`."""
    last, quarter = stop - 1, (stop - start + 3) // 4
    for k in range(start, start + quarter):
        b, c, d = min(k + quarter, last), min(k + 2 * quarter, last), min(k + 3 * quarter, last)
        p, q, r, s = lines[slots[k]], lines[slots[b]], lines[slots[c]], lines[slots[d]]
        w = x = y = z = out.dtype.type(0)
        for i in range(len(vector)):
            w += p[i] * vector[i]
            x += q[i] * vector[i]
            y += r[i] * vector[i]
            z += s[i] * vector[i]
        out[d], out[c], out[b], out[k] = z, y, x, w


@vector_kernel
def weigh(lines: Lines, slots: Ints, weights: Floats, start: int, out: Floats) -> None:
    """`out = lines[slots] x weights`, on as many entries from `start` as it has room for."""
    for k in range(len(slots)):
        line = lines[slots[k]]
        for i in range(out.shape[1]):
            out[k, i] = line[np.uint64(start + i)] * weights[np.uint64(start + i)]


@vector_kernel
def add_gram(lines: Floats, out: Floats) -> None:
    """`out += lines @ lines.T`, on and below the diagonal; `out` has a spare row and columns."""
    last = len(lines) - 1
    for j in range(0, last + 1, 2):
        u, v = lines[j], lines[min(j + 1, last)]
        for k in range(0, j + 2, 3):
            p, q, r = lines[min(k, last)], lines[min(k + 1, last)], lines[min(k + 2, last)]
            up = uq = ur = vp = vq = vr = 0.0
            for i in range(len(u)):
                up, uq, ur = up + u[i] * p[i], uq + u[i] * q[i], ur + u[i] * r[i]
                vp, vq, vr = vp + v[i] * p[i], vq + v[i] * q[i], vr + v[i] * r[i]
            for step, (first, second) in enumerate(((up, vp), (uq, vq), (ur, vr))):
                out[j, k + step] += first
                out[j + 1, k + step] += second


class Compressed(NamedTuple):
    """A matrix in compressed columns, less `centre` in every row."""

    starts: Ints
    rows: NDArray[np.uint32]
    values: Floats
    levels: Floats
    """The one value that a column stores, which spares reading them; 0 if they differ."""
    centre: Floats


@vector_kernel
def sparse_dot(matrix: Compressed, columns: Ints, coef: Floats, out: Floats) -> None:
    """`out = X[:, columns] @ coef`."""
    starts, rows, values, levels, centre = matrix
    shift = 0.0
    for k in range(len(columns)):
        shift -= centre[columns[k]] * coef[k]
    for i in range(len(out)):
        out[i] = shift
    for k in range(len(columns)):
        column, factor = columns[k], coef[k]
        first, stop = np.uint64(starts[column]), np.uint64(starts[column + 1])
        level = factor * levels[column]
        if level:
            for entry in range(first, stop):
                out[rows[entry]] += level
        elif factor:
            for entry in range(first, stop):
                out[rows[entry]] += factor * values[entry]


@vector_kernel
def sparse_score(
    matrix: Compressed, columns: Ints, slope: Floats, start: int, stop: int, out: Floats
) -> None:
    """`out = -X[:, columns].T @ slope`, from `start` to `stop`."""
    starts, rows, values, levels, centre = matrix
    whole = 0.0
    for i in range(len(slope)):
        whole += slope[i]
    for k in range(start, stop):
        column, total = columns[k], 0.0
        first, end = np.uint64(starts[column]), np.uint64(starts[column + 1])
        if levels[column]:
            for entry in range(first, end):
                total += slope[rows[entry]]
            total *= levels[column]
        else:
            for entry in range(first, end):
                total += values[entry] * slope[rows[entry]]
        out[k] = centre[column] * whole - total
