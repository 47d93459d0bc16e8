"""The Newton step for ranks when the working set is about as wide as the data are long.

Forming `BB'` afresh would cost most of such a step. It is read off `K = X M^-1 X'` instead, which
changes little between steps: by the few columns that enter or leave, and by two scalars when the
smoothing shrinks. The penalty must be separable, so that `M` is diagonal.
"""

from typing import NamedTuple

import numpy as np

from survopt.backends.native.linalg.blas import add_product, cholesky, combine, divide, times
from survopt.base.arrays import Floats, Ints
from survopt.base.compiled import inlined, inner
from survopt.forms.atoms.shrink import RATE

BATCH = 64  # columns added to K at a time


class Products(NamedTuple):
    """`matrices` holds `X diag(weights[0]) X'` and `X X'`. Empty where the method is not used."""

    matrices: Floats
    weights: Floats
    """In the last place of row 0, the weight that columns held at zero had."""
    batch: Floats
    pairs: Ints

    @classmethod
    def of(cls, block: Floats) -> "Products":
        n, size = block.shape
        matrices = np.zeros((2, n, n))
        np.matmul(block, block.T, out=matrices[1])
        pairs = np.empty((2, n), np.int64)
        return cls(matrices, np.zeros((3, max(n, size) + 1)), np.empty((2, BATCH, n)), pairs)


@inlined
def _update(X: Floats, least: float, products: Products) -> None:
    """Bring K to the weights in `weights[1]`, of which `least` is that of a column at zero."""
    n, size = X.shape
    K, plain, held, wanted = (
        products.matrices[0],
        products.matrices[1],
        products.weights[0],
        products.weights[1],
    )
    if least != held[-1]:
        ratio, moving, typical = 0.0, 0, least
        for k in range(size):
            if wanted[k] > least:
                moving, typical = moving + 1, wanted[k]
                if held[k] > 1.001 * held[-1]:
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
        if abs(wanted[k] - held[k]) > 1e-13 * wanted[k]:
            for i in range(n):
                products.batch[0, count, i] = X[i, k]
                products.batch[1, count, i] = X[i, k] * (wanted[k] - held[k])
            held[k], count = wanted[k], count + 1
        if count == BATCH or (count and k == size - 1):
            add_product(products.batch[0], products.batch[1], count, K)
            count = 0


@inner
def row_step(
    X: Floats, weight: Floats, order: Ints, ties: Ints, clusters: int, gradient: Floats,
    shrunk: Floats, mu: float, nu: float, damping: float, products: Products | None, factor: Floats,
    by_row: Floats, step: Floats,
) -> bool:  # fmt: skip
    """Write the step, setting each tied row against its cluster's first. False if that fails."""
    if products is None:  # for which numba compiles none of the rest
        return False
    if not products.pairs.size:
        return False
    (n, size), K, inverse, through = (
        X.shape,
        products.matrices[0],
        products.weights[1],
        products.weights[2],
    )
    for k in range(size):
        inverse[k] = 1 / ((1 - shrunk[RATE, k]) / nu + damping)
        step[k] = gradient[k] * inverse[k]
    _update(X, 1 / (1 / nu + damping), products)
    times(X, n, step, by_row)
    member, anchor, count = products.pairs[0], products.pairs[1], 0
    for cluster in range(clusters):
        a0, a1, b0, b1 = ties[cluster, 0], ties[cluster, 1], ties[cluster, 2], ties[cluster, 3]
        first, start = order[a0], count
        for place in range(a0 + 1, a1 + b1 - b0):
            row = order[place if place < a1 else place - a1 + b0]
            member[count], anchor[count], through[count] = row, first, by_row[row] - by_row[first]
            for j in range(count + 1):
                # Unsigned indices spare this loop the test for negative ones.
                a, b = np.uint64(member[j]), np.uint64(anchor[j])
                factor[count, j] = (K[row, a] - K[first, a]) - (K[row, b] - K[first, b])
            for j in range(start, count + 1):
                factor[count, j] += mu / weight[first]
            factor[count, count] += mu / weight[row]
            count += 1
    if not cholesky(factor, count):
        return False
    divide(factor, count, through)
    for i in range(n):
        by_row[i] = 0.0
    for j in range(count):
        by_row[member[j]] += through[j]
        by_row[anchor[j]] -= through[j]
    combine(X, n, by_row, step)
    for k in range(size):
        step[k] = (step[k] - gradient[k]) * inverse[k]
    return True
