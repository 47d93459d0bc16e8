"""A working set of sparse columns, held by rows. Ranks ignore a shift, so it needs no centring."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from survopt.backends.native.ranks.clusters import Clusters
from survopt.base.arrays import Floats, Ints, Matrix, floats
from survopt.base.compiled import inner


class RowMatrix(NamedTuple):
    """Compressed rows, the columns rising within each."""

    starts: NDArray[np.uint64]
    columns: NDArray[np.uint32]
    values: Floats

    @classmethod
    def of(cls, matrix: Matrix, columns: Ints) -> "RowMatrix":
        rows = matrix[:, columns].tocsr().sorted_indices()
        return cls(rows.indptr.astype(np.uint64), rows.indices.astype(np.uint32), floats(rows.data))


@inner
def row_dot(X: RowMatrix, row: int, vector: Floats) -> float:
    total = 0.0
    for entry in range(X.starts[row], X.starts[row + 1]):
        total += X.values[entry] * vector[X.columns[entry]]
    return total


@inner
def add_row(X: RowMatrix, row: int, factor: float, out: Floats) -> None:
    for entry in range(X.starts[row], X.starts[row + 1]):
        out[X.columns[entry]] += factor * X.values[entry]


@inner
def add_scatter(X: RowMatrix, clusters: Clusters, mu: float, vector: Floats, out: Floats) -> None:
    """Add the product of the curvature with a vector."""
    rows, starts, weight = clusters
    for cluster in range(len(starts) - 1):
        mean, mass = 0.0, 0.0
        for place in range(starts[cluster], starts[cluster + 1]):
            mass += weight[rows[place]]
            mean += weight[rows[place]] * row_dot(X, rows[place], vector)
        for place in range(starts[cluster], starts[cluster + 1]):
            centred = row_dot(X, rows[place], vector) - mean / mass
            add_row(X, rows[place], weight[rows[place]] * centred / mu, out)


@inner
def add_squares(X: RowMatrix, clusters: Clusters, mu: float, out: Floats) -> None:
    """Add roughly the diagonal of the curvature."""
    rows, starts, weight = clusters
    for cluster in range(len(starts) - 1):
        kept = (1 - 1 / (starts[cluster + 1] - starts[cluster])) / mu
        for place in range(starts[cluster], starts[cluster + 1]):
            row = rows[place]
            for entry in range(X.starts[row], X.starts[row + 1]):
                out[X.columns[entry]] += kept * weight[row] * X.values[entry] * X.values[entry]


@inner
def write_scatter(
    X: RowMatrix, clusters: Clusters, mu: float, total: Floats, seen: Ints, out: Floats
) -> None:
    """Write the lower triangle of the curvature. `total` and `seen` are as long as a row."""
    (rows, starts, weight), size = clusters, len(total)
    for i in range(size):
        total[i] = 0.0
        for k in range(i + 1):
            out[i, k] = 0.0
    for cluster in range(len(starts) - 1):
        mass, count = 0.0, 0
        for place in range(starts[cluster], starts[cluster + 1]):
            row = rows[place]
            mass, first = mass + weight[row], X.starts[row]
            for entry in range(first, X.starts[row + 1]):
                column, weighted = X.columns[entry], weight[row] * X.values[entry]
                total[column] += weighted
                for other in range(first, entry + np.uint64(1)):
                    out[column, X.columns[other]] += weighted / mu * X.values[other]
        for column in range(size):
            if total[column]:
                seen[count], count = column, count + 1
        for i in range(count - 1, -1, -1):
            scaled = total[seen[i]] / (mass * mu)
            for k in range(i + 1):
                out[seen[i], seen[k]] -= scaled * total[seen[k]]
            total[seen[i]] = 0.0
