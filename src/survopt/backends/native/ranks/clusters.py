"""The rows of a `Ranks` form, and the curvature that their tied clusters give."""

from typing import NamedTuple

import numpy as np

from survopt.backends.native.linalg.blas import factor_gram
from survopt.base.arrays import Floats, Ints
from survopt.base.compiled import inner
from survopt.forms.losses.rank_kernels import Runs, Workspace


class RankRows(NamedTuple):
    """A `Ranks` form, with the space that its kernels work in."""

    response: Floats
    weight: Floats
    event_weight: Floats
    other_weight: Floats
    edges: Ints
    order: Ints
    ties: Ints
    runs: Runs
    space: Workspace
    vectors: Floats


@inner
def write_contrasts(
    X: Floats, rows: RankRows, clusters: int, mu: float, mean: Floats, out: Floats, factor: Floats
) -> int:
    """Write rows whose Gram matrix is the scatter of X within the clusters, over `mu`.

    Each member of a cluster is set against the mean of those before it. When `out` fills up, its
    rows give way to their triangular factor. Returns the number of rows.
    """
    size, count = X.shape[1], 0
    for cluster in range(clusters):
        a0, a1, b0, b1 = (
            rows.ties[cluster, 0],
            rows.ties[cluster, 1],
            rows.ties[cluster, 2],
            rows.ties[cluster, 3],
        )
        row = rows.order[a0]
        mass = rows.weight[row]
        for k in range(size):
            mean[k] = X[row, k]
        for place in range(a0 + 1, a1 + b1 - b0):
            if count == len(out):
                factor_gram(out, count, count < size, 1e-30, factor)
                for i in range(size):
                    for k in range(size):
                        out[i, k] = factor[k, i] if k >= i else 0.0
                count = size
            row = rows.order[place if place < a1 else place - a1 + b0]
            share = rows.weight[row] / (mass + rows.weight[row])
            root = np.sqrt(share * mass / mu)
            for k in range(size):
                difference = X[row, k] - mean[k]
                out[count, k] = root * difference
                mean[k] += share * difference
            mass, count = mass + rows.weight[row], count + 1
    return count
