"""The Newton step by conjugate gradients, for a large working set and a separable penalty.

The diagonal preconditions them while ties are many. Later, a Cholesky factor from an earlier step
does, since only some of the ties have changed. It is renewed when they have cost half as much.
"""

from typing import NamedTuple

import numpy as np

from survopt.backends.native.linalg.blas import cholesky, combine, divide, times, write_gram
from survopt.backends.native.ranks.clusters import Clusters, Smoothing, write_contrasts
from survopt.backends.native.ranks.sparse_rows import (
    SparseRows,
    add_scatter,
    add_squares,
    write_scatter,
)
from survopt.base.arrays import Floats, Ints
from survopt.base.compiled import inner, vector_inner

FORCING = 0.3  # the share of the residual that may remain; kinks cut most steps short anyway
STREAMING = 3.0  # the cost of an operation in a product, against one in a factorisation
FEWEST = 8  # iterations that a factorisation must cost, or it is made at once


class Gradients(NamedTuple):
    """Room for the method. `factored[0]` says whether the system's factor is one of its own."""

    stiffness: Floats
    """The penalty's part of the matrix."""
    diagonal: Floats
    residual: Floats
    search: Floats
    product: Floats
    through: Floats
    seen: Ints
    factored: Ints

    @classmethod
    def of(cls, n: int, size: int) -> "Gradients":
        a, b, c, d, e = np.empty((5, size))
        return cls(a, b, c, d, e, np.empty(n), np.empty(size, np.int64), np.zeros(1, np.int64))


@vector_inner
def _dot(first: Floats, second: Floats) -> float:
    total = 0.0
    for k in range(len(first)):
        total += first[k] * second[k]
    return total


@inner
def _iterate(
    sparse: SparseRows | None, clusters: Clusters, mu: float, contrasts: Floats, factor: Floats,
    room: Gradients, most: int, gradient: Floats, step: Floats,
) -> bool:  # fmt: skip
    """Whether so many iterations were enough."""
    stiffness, diagonal, residual, search, product, through, _, factored = room
    size, first, last = len(step), 0.0, np.inf
    for k in range(size):
        step[k], search[k], residual[k] = 0.0, 0.0, -gradient[k]
    for done in range(most + 1):
        for k in range(size):
            product[k] = residual[k] if factored[0] else residual[k] / diagonal[k]
        if factored[0]:
            divide(factor, size, product)
        square = _dot(residual, product)
        first = first if done else square
        if square <= FORCING * FORCING * first or done == most:
            return square <= FORCING * FORCING * first
        for k in range(size):
            search[k], product[k] = product[k] + square / last * search[k], 0.0
        if sparse is not None:
            add_scatter(sparse, clusters, mu, search, product)
        elif len(contrasts):
            times(contrasts, len(contrasts), search, through)
            combine(contrasts, len(contrasts), through, product)
        for k in range(size):
            product[k] += stiffness[k] * search[k]
        length, last = square / _dot(search, product), square
        for k in range(size):
            step[k] += length * search[k]
            residual[k] -= length * product[k]
    return False


@inner
def iterative_step(
    X: Floats, sparse: SparseRows | None, clusters: Clusters, rate: Floats, smoothing: Smoothing,
    exact: bool, contrasts: Floats, factor: Floats, room: Gradients | None, gradient: Floats,
    step: Floats,
) -> bool:  # fmt: skip
    """Write the step. False if a count of operations favours the direct solver for dense rows."""
    if room is None:  # for which numba compiles none of the rest
        return False
    if not len(room.stiffness):
        return False
    (mu, nu, damping), size, tied = smoothing, len(step), clusters.starts[-1]
    count = tied - (len(clusters.starts) - 1)
    direct, product = size * size * size / 3, 0.0
    if sparse is None:
        direct, product = direct + count * size * size, 4.0 * count * size
        by_rows, cheap = 3 * count < 2 * size, direct < 3 * FEWEST * STREAMING * product
        if by_rows or cheap or exact or count > len(contrasts):
            room.factored[0] = 0
            return False
        count = write_contrasts(X, clusters, mu, step, contrasts, factor)
    for k in range(size):
        room.diagonal[k] = room.stiffness[k] = (1 - rate[k]) / nu + damping
    if sparse is not None:
        product = 12.0 * tied * len(sparse.values) / (len(sparse.starts) - 1) + 10 * size
        add_squares(sparse, clusters, mu, room.diagonal)
    elif not room.factored[0]:
        for row in range(count):
            for k in range(size):
                room.diagonal[k] += contrasts[row, k] * contrasts[row, k]
    most = int(direct / (2 * STREAMING * (product + 2.0 * size * size * room.factored[0])))
    rows = contrasts[:count]
    worth = most >= FEWEST and not exact
    if worth and _iterate(sparse, clusters, mu, rows, factor, room, most, gradient, step):
        return True
    for attempt in range(12):  # the shift grows if rounding has left the matrix indefinite
        if sparse is not None:
            write_scatter(sparse, clusters, mu, room.product, room.seen, factor)
        else:
            write_gram(rows, factor)
        for k in range(size):
            factor[k, k] += room.stiffness[k] + attempt * 1e-15 * 10.0**attempt * abs(factor[k, k])
        if cholesky(factor, size):
            break
    room.factored[0] = 1
    for k in range(size):
        step[k] = -gradient[k]
    divide(factor, size, step)
    return True
