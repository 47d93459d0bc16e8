"""The Newton step by conjugate gradients, for a large working set and a separable penalty.

With the contrasts `A` of the tied rows, and the gradient `g` and Jacobian `J` of newton.py, it
solves

    (A'A + M) step = -g,        M = (I - J) / nu + rho I, which is diagonal.

The diagonal preconditions the iterations while ties are many. Later, a Cholesky factor from an
earlier step does, since only some of the ties have changed. It is renewed when the iterations of
one step have cost half as much as a factorisation. `_iterate` is the compiled twin of
`numerics.conjugate_gradients`, which has the recurrences.

References:
    Nocedal and Wright (2006), Numerical Optimization, 2nd edition, algorithm 5.3.
"""

from typing import NamedTuple

import numpy as np

from survopt.backends.native.linalg.blas import (
    ROUNDING,
    SHIFTS,
    cholesky,
    cholesky_solve,
    combine,
    times,
    write_gram,
)
from survopt.backends.native.ranks.clusters import Clusters, Widths, write_contrasts
from survopt.backends.native.ranks.sparse_rows import (
    RowMatrix,
    add_scatter,
    add_squares,
    write_scatter,
)
from survopt.base.arrays import Floats, Ints
from survopt.base.compiled import inner, vector_inner

FORCING = 0.3  # the share of the residual that may remain; kinks cut most steps short anyway
STREAMING = 3.0  # the cost of an operation in a product, against one in a factorisation
FEWEST = 8  # if half the cost of a factorisation buys fewer iterations, it is made at once
FEWEST_DENSE = 3 * FEWEST  # on dense rows, a factorisation that costs fewer is left to direct.py
BY_ROWS = 2 / 3  # ties a column under which the direct solver works by rows, and is the quicker
SPARSE_ENTRY, BY_COLUMN = 12.0, 10.0  # operations in an iteration, for a stored entry and a column


class IterativeRoom(NamedTuple):
    """Room for the method. `factored[0]` says whether the system's factor is one of its own."""

    penalty_part: Floats
    diagonal: Floats
    residual: Floats
    search: Floats
    product: Floats
    through: Floats
    seen: Ints
    factored: Ints

    @classmethod
    def of(cls, n: int, size: int) -> "IterativeRoom":
        penalty_part, diagonal, residual, search, product = np.empty((5, size))
        through, seen, factored = np.empty(n), np.empty(size, np.int64), np.zeros(1, np.int64)
        return cls(penalty_part, diagonal, residual, search, product, through, seen, factored)


@vector_inner
def _dot(first: Floats, second: Floats) -> float:
    total = 0.0
    for k in range(len(first)):
        total += first[k] * second[k]
    return total


@inner
def _iterate(
    sparse: RowMatrix | None, clusters: Clusters, mu: float, contrasts: Floats, factor: Floats,
    room: IterativeRoom, max_iter: int, gradient: Floats, step: Floats,
) -> bool:  # fmt: skip
    """Whether so many iterations were enough."""
    penalty_part, diagonal, residual, search, product, through, _, factored = room
    size, first_square, last_square = len(step), 0.0, np.inf
    for k in range(size):
        step[k], search[k], residual[k] = 0.0, 0.0, -gradient[k]
    for done in range(max_iter + 1):
        for k in range(size):
            product[k] = residual[k] if factored[0] else residual[k] / diagonal[k]
        if factored[0]:
            cholesky_solve(factor, size, product)
        square = _dot(residual, product)
        first_square = first_square if done else square
        converged = square <= FORCING * FORCING * first_square
        if converged or done == max_iter:
            return converged
        conjugation = square / last_square  # zero at the first iteration
        for k in range(size):
            search[k], product[k] = product[k] + conjugation * search[k], 0.0
        if sparse is not None:
            add_scatter(sparse, clusters, mu, search, product)
        elif len(contrasts):
            times(contrasts, len(contrasts), search, through)
            combine(contrasts, len(contrasts), through, product)
        for k in range(size):
            product[k] += penalty_part[k] * search[k]
        length, last_square = square / _dot(search, product), square
        for k in range(size):
            step[k] += length * search[k]
            residual[k] -= length * product[k]
    return False


@inner
def iterative_step(
    X: Floats, sparse: RowMatrix | None, clusters: Clusters, rate: Floats, widths: Widths,
    exact: bool, contrasts: Floats, factor: Floats, room: IterativeRoom | None, gradient: Floats,
    step: Floats,
) -> bool:  # fmt: skip
    """Write the step. False if a count of operations favours the direct solver for dense rows."""
    if room is None:  # for which numba compiles none of the rest
        return False
    if not len(room.penalty_part):
        return False
    (mu, nu, rho), size, tied = widths, len(step), clusters.starts[-1]
    count = tied - (len(clusters.starts) - 1)
    factor_cost, product_cost = size * size * size / 3, 0.0  # in operations
    if sparse is None:
        factor_cost, product_cost = factor_cost + count * size * size, 4.0 * count * size
        by_rows = count < BY_ROWS * size
        cheap = factor_cost < FEWEST_DENSE * STREAMING * product_cost
        if by_rows or cheap or exact or count > len(contrasts):
            room.factored[0] = 0
            return False
        count = write_contrasts(X, clusters, mu, step, contrasts, factor)
    for k in range(size):
        room.diagonal[k] = room.penalty_part[k] = (1 - rate[k]) / nu + rho
    if sparse is not None:
        entries_a_row = len(sparse.values) / (len(sparse.starts) - 1)
        product_cost = SPARSE_ENTRY * tied * entries_a_row + BY_COLUMN * size
        add_squares(sparse, clusters, mu, room.diagonal)
    elif not room.factored[0]:
        for row in range(count):
            for k in range(size):
                room.diagonal[k] += contrasts[row, k] * contrasts[row, k]
    iteration_cost = STREAMING * (product_cost + 2.0 * size * size * room.factored[0])
    max_iter = int(factor_cost / (2 * iteration_cost))
    rows = contrasts[:count]
    worth = max_iter >= FEWEST and not exact
    if worth and _iterate(sparse, clusters, mu, rows, factor, room, max_iter, gradient, step):
        return True
    for attempt in range(SHIFTS):
        if sparse is not None:
            write_scatter(sparse, clusters, mu, room.product, room.seen, factor)
        else:
            write_gram(rows, factor)
        shift = attempt * ROUNDING * 10.0**attempt
        for k in range(size):
            factor[k, k] += room.penalty_part[k] + shift * abs(factor[k, k])
        if cholesky(factor, size):
            break
    room.factored[0] = 1
    for k in range(size):
        step[k] = -gradient[k]
    cholesky_solve(factor, size, step)
    return True
