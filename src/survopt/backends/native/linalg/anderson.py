"""Anderson's acceleration of a fixed-point iteration `x -> g(x)`.

From the last few results `g_i` and their residuals `f_i = g_i - x_i`, the next start is

    sum_i c_i g_i,   where c minimises norm(sum_i c_i f_i) subject to sum_i c_i = 1.

So `c` is proportional to `(F F')^-1 1`. On a linear map this is close to GMRES. It can fail at a
kink, so the caller checks each result and calls `forget` after a bad one.

References:
    Walker and Ni (2011), Anderson acceleration for fixed-point iterations, SIAM Journal on
    Numerical Analysis 49, 1715-1735.
    Bertrand and Massias (2021), Anderson acceleration of coordinate descent, AISTATS.
"""

from typing import NamedTuple

import numpy as np

from survopt.backends.native.linalg.blas import cholesky, cholesky_solve, combine, times
from survopt.base.arrays import Floats
from survopt.base.compiled import lean_kernel

MEMORY = 8  # results that are combined; twenty save under 1% more sweeps of a group lasso
RIDGE = 1e-10  # relative to each residual's square: it bounds the weights when two are parallel


class AndersonHistory(NamedTuple):
    """The last results and residuals, one to a row, and room for their small linear system."""

    results: Floats
    residuals: Floats
    work: Floats

    @classmethod
    def of(cls, size: int, length: int) -> "AndersonHistory":
        work = np.empty((2 * MEMORY + 1, MEMORY))
        return cls(np.empty((MEMORY, length)), np.empty((MEMORY, size)), work)


@lean_kernel
def extrapolate(state: Floats, start: Floats, seen: int, history: AndersonHistory) -> None:
    """Record `state` as result number `seen`, and overwrite it with the best combination."""
    results, residuals, work = history
    memory = len(results)
    gram, factor, weights = work[:memory], work[memory:-1], work[-1]
    slot, count = seen % memory, min(seen + 1, memory)
    for k in range(len(state)):
        results[slot, k] = state[k]
    for k in range(len(start)):
        residuals[slot, k] = state[k] - start[k]
    times(residuals, count, residuals[slot], gram[slot])
    for i in range(count):
        gram[i, slot], weights[i] = gram[slot, i], 1.0
    for i in range(count):
        for j in range(i + 1):
            factor[i, j] = gram[i, j] * (1 + RIDGE * (i == j))
    if count > 1 and cholesky(factor, count):
        cholesky_solve(factor, count, weights)
        total = 0.0
        for i in range(count):
            total += weights[i]
        for i in range(count):
            weights[i] /= total
        combine(results, count, weights, state)


class Anderson:
    """The recent history of one iteration.

    Args:
        size: The length of `x`.
        length: That of a state: `x`, followed by any affine functions of it, which are
            extrapolated with it and so need not be computed again.
    """

    def __init__(self, size: int, length: int) -> None:
        self._history, self._seen = AndersonHistory.of(size, length), 0

    @property
    def extrapolating(self) -> bool:
        """Whether the last start was other than the last result."""
        return self._seen > 1

    def extrapolated(self, start: Floats, result: Floats) -> Floats:
        """The next state to start from, given the one that the map gave at `x = start`."""
        state = result.copy()
        extrapolate(state, start, self._seen, self._history)
        self._seen += 1
        return state

    def forget(self) -> None:
        self._seen = 0
