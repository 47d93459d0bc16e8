"""The Newton step for ranks when the working set is about as wide as the data are long.

Let each row of `D` contrast a tied row with the first of its cluster, and `M` be the penalty's
part of the Newton matrix. By Woodbury's identity the step needs a system with a row for each tie:

    (D K D' + mu D W^-1 D') t = D X M^-1 g,        step = M^-1 (X' D' t - g),        K = X M^-1 X'.

Forming `D K D'` afresh would cost most of such a step. It is read off `K` instead, which changes
little between steps: by the few columns that enter or leave, and by two scalars when the widths
shrink. The penalty must be separable, so that `M` is diagonal.

Here `W` holds the rows' weights. newton.py derives the Newton matrix, and gives its source.
"""

from typing import NamedTuple

import numpy as np

from survopt.backends.native.linalg.blas import (
    add_product,
    cholesky,
    cholesky_solve,
    combine,
    times,
)
from survopt.backends.native.ranks.clusters import Clusters, Widths
from survopt.base.arrays import Floats, Ints
from survopt.base.compiled import inner

BATCH = 64  # columns added to K at a time
LOOSE = 1.001  # a weight this many times that of a column at zero belongs to one that moves
UNCHANGED = 1e-13  # a relative change of weight that is only rounding


class RowProducts(NamedTuple):
    """The products of the rows of a working set. Empty where the method is not used.

    Attributes:
        plain: `X X'`.
        weighted: `K = X diag(held) X'`.
        held: The diagonal of `M^-1` that `K` was built with. One more entry holds its value on a
            column at zero.
        wanted: The diagonal of `M^-1`.
        batch: Columns on their way into `K`, and the same times their change of weight.
        members: Each tied row but the first of its cluster.
        anchors: The first row of its cluster.
    """

    plain: Floats
    weighted: Floats
    held: Floats
    wanted: Floats
    batch: Floats
    through: Floats
    members: Ints
    anchors: Ints

    @classmethod
    def of(cls, block: Floats) -> "RowProducts":
        n, size = block.shape
        vectors = np.zeros(size + 1), np.empty(size), np.empty((2, BATCH, n)), np.empty(n)
        rows = np.empty(n, np.int64), np.empty(n, np.int64)
        return cls(block @ block.T, np.zeros((n, n)), *vectors, *rows)


@inner
def _update(X: Floats, least: float, products: RowProducts) -> None:
    """Bring K to the `wanted` weights, of which `least` is that of a column at zero."""
    n, size = X.shape
    plain, K, held, wanted = products.plain, products.weighted, products.held, products.wanted
    if least != held[-1]:
        # New widths change every weight by one affine map, which is read off a column that moves.
        ratio, moving, typical = 0.0, 0, least
        for k in range(size):
            if wanted[k] > least:
                moving, typical = moving + 1, wanted[k]
                if held[k] > LOOSE * held[-1]:
                    ratio = (wanted[k] - least) / (held[k] - held[-1])
        # K starts from the weight that most columns have.
        shift = typical if held[-1] == 0 and 2 * moving > size else least - ratio * held[-1]
        for i in range(n):
            for j in range(n):
                K[i, j] = ratio * K[i, j] + shift * plain[i, j]
        for k in range(size):
            held[k] = ratio * held[k] + shift
        held[-1] = least
    count = 0
    for k in range(size):
        if abs(wanted[k] - held[k]) > UNCHANGED * wanted[k]:
            for i in range(n):
                products.batch[0, count, i] = X[i, k]
                products.batch[1, count, i] = X[i, k] * (wanted[k] - held[k])
            held[k], count = wanted[k], count + 1
        if count == BATCH or (count and k == size - 1):
            add_product(products.batch[0], products.batch[1], count, K)
            count = 0


@inner
def row_step(
    X: Floats, clusters: Clusters, rate: Floats, widths: Widths, products: RowProducts | None,
    factor: Floats, by_row: Floats, gradient: Floats, step: Floats,
) -> bool:  # fmt: skip
    """Write the step, setting each tied row against its cluster's first. False if that fails."""
    if products is None:  # for which numba compiles none of the rest
        return False
    if not len(products.members):
        return False
    (n, size), (rows, starts, weight), (mu, nu, rho) = X.shape, clusters, widths
    _, K, _, inverse, _, through, member, anchor = products
    for k in range(size):
        inverse[k] = 1 / ((1 - rate[k]) / nu + rho)
        step[k] = gradient[k] * inverse[k]
    _update(X, 1 / (1 / nu + rho), products)
    times(X, n, step, by_row)
    count = 0
    for cluster in range(len(starts) - 1):
        first, start = rows[starts[cluster]], count
        for place in range(starts[cluster] + 1, starts[cluster + 1]):
            row = rows[place]
            member[count], anchor[count], through[count] = row, first, by_row[row] - by_row[first]
            for j in range(count + 1):
                # Unsigned indices spare this loop the test for negative ones.
                other, other_first = np.uint64(member[j]), np.uint64(anchor[j])
                with_other = K[row, other] - K[first, other]
                with_other_first = K[row, other_first] - K[first, other_first]
                factor[count, j] = with_other - with_other_first
            for j in range(start, count + 1):
                factor[count, j] += mu / weight[first]
            factor[count, count] += mu / weight[row]
            count += 1
    if not cholesky(factor, count):
        return False
    cholesky_solve(factor, count, through)
    for i in range(n):
        by_row[i] = 0.0
    for j in range(count):
        by_row[member[j]] += through[j]
        by_row[anchor[j]] -= through[j]
    combine(X, n, by_row, step)
    for k in range(size):
        step[k] = (step[k] - gradient[k]) * inverse[k]
    return True
