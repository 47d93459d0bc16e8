"""The curvature that tied clusters give: the scatter of the columns within each, over `mu`.

For a cluster with weights `w` and rows `x`, the scatter is `sum_i w_i (x_i - mean)(x_i - mean)'`.
It is the Gram matrix of one contrast for each member after the first, which is how Welford's
(1962) update of a covariance builds it. So `m` ties give a matrix of rank `m`.
"""

from typing import NamedTuple

import numpy as np

from survopt.backends.native.linalg.blas import factor_gram
from survopt.base.arrays import Floats, Ints
from survopt.base.compiled import inner
from survopt.forms.losses.rank_kernels import EVENTS_FROM, EVENTS_TO, RESTING_FROM, RESTING_TO

TINY = 1e-30  # a shift that lets a singular Gram matrix be factorised


class Clusters(NamedTuple):
    """Cluster `k` is `rows[starts[k]:starts[k + 1]]`. Every row of the data has a `weight`."""

    rows: Ints
    starts: Ints
    weight: Floats


class Widths(NamedTuple):
    """Those of the envelopes of the loss and of the penalty, and the proximal term's weight."""

    mu: float
    nu: float
    rho: float


@inner
def list_clusters(ties: Ints, count: int, order: Ints, room: Clusters) -> Clusters:
    """The clusters that the proximal operator found."""
    rows, starts, weight = room
    starts[0] = found = 0
    for cluster in range(count):
        for place in range(ties[cluster, EVENTS_FROM], ties[cluster, EVENTS_TO]):
            rows[found], found = order[place], found + 1
        for place in range(ties[cluster, RESTING_FROM], ties[cluster, RESTING_TO]):
            rows[found], found = order[place], found + 1
        starts[cluster + 1] = found
    return Clusters(rows, starts[: count + 1], weight)


@inner
def write_contrasts(
    X: Floats, clusters: Clusters, mu: float, mean: Floats, out: Floats, factor: Floats
) -> int:
    """Write rows whose Gram matrix is the curvature, and return their number.

    Each member of a cluster is set against the mean of those before it. When `out` fills up, its
    rows give way to their triangular factor.
    """
    (rows, starts, weight), size, count = clusters, X.shape[1], 0
    for cluster in range(len(starts) - 1):
        row = rows[starts[cluster]]
        mass = weight[row]
        for k in range(size):
            mean[k] = X[row, k]
        for place in range(starts[cluster] + 1, starts[cluster + 1]):
            if count == len(out):
                factor_gram(out, count, count < size, TINY, factor)
                for i in range(size):
                    for k in range(size):
                        out[i, k] = factor[k, i] if k >= i else 0.0
                count = size
            row = rows[place]
            share = weight[row] / (mass + weight[row])
            root, differs = np.sqrt(share * mass / mu), 0
            for k in range(size):
                difference = X[row, k] - mean[k]
                out[count, k], differs = root * difference, differs | (difference != 0)
                mean[k] += share * difference
            # The two ends of one row of the data do not differ, and give no contrast.
            mass, count = mass + weight[row], count + differs
    return count
