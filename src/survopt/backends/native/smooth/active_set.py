"""An active-set method for a quadratic plus a separable penalty, on an updated Cholesky factor."""

import numpy as np

from survopt.backends.native.linalg.blas import cholesky, divide, forward, times
from survopt.base.arrays import Floats, Ints
from survopt.base.compiled import lean_kernel, vector_kernel
from survopt.forms.atoms.shrink import HOLD, L1, LOWER, RIDGE, UPPER


@vector_kernel
def _append(
    hessian: Floats, diagonal: float, column: int, factor: Floats, active: Ints, count: int,
    least: float,
) -> None:  # fmt: skip
    row = factor[count]
    for k in range(count):
        row[k] = hessian[column, active[k]]
    forward(factor, count, row)
    pivot = hessian[column, column] + diagonal
    for k in range(count):
        pivot -= row[k] ** 2
    row[count], active[count] = np.sqrt(max(pivot, least)), column


@lean_kernel
def _remove(place: int, factor: Floats, active: Ints, count: int, cos: Floats, sin: Floats) -> None:
    """Move the later rows up, rotating each back into the triangle."""
    for i in range(place, count - 1):
        for k in range(place):
            factor[i, k] = factor[i + 1, k]
        carried = factor[i + 1, place]
        for k in range(place, i):
            entry = factor[i + 1, k + 1]
            factor[i, k] = cos[k] * carried + sin[k] * entry
            carried = cos[k] * entry - sin[k] * carried
        length = np.sqrt(carried**2 + factor[i + 1, i + 1] ** 2)
        cos[i], sin[i] = carried / length, factor[i + 1, i + 1] / length
        factor[i, i], active[i] = length, active[i + 1]


@lean_kernel
def factor_support(
    hessian: Floats, damping: float, table: Floats, coef: Floats, factor: Floats, active: Ints
) -> int:
    """Factor the Hessian on the columns that are free to move, and return their number."""
    count = 0
    for k in range(len(coef)):
        if (coef[k] != 0 or table[L1, k] == 0) and table[LOWER, k] < coef[k] < table[UPPER, k]:
            active[count] = k
            count += 1
    for _ in range(16):
        for i in range(count):
            for k in range(i + 1):
                factor[i, k] = hessian[active[i], active[k]]
            factor[i, i] += table[RIDGE, active[i]] + damping
        if cholesky(factor, count):
            break
        damping *= 10
    return count


@lean_kernel
def solve_separable(
    hessian: Floats, damping: float, table: Floats, start: Floats, score: Floats, slack: float,
    factor: Floats, active: Ints, count: int, work: Floats, coef: Floats,
) -> int:  # fmt: skip
    """Write to `coef` the minimiser of `d'(H + damping)d / 2 - score'd + penalty(start + d)`.

    `factor`, `active` and `count` describe the columns that move at `start`; they are updated,
    and the new count returned. A column joins when its score is too large by `slack x HOLD`.
    """
    size = len(start)
    left, step, side, moved, cos, sin = work[0], work[1], work[2], work[3], work[4], work[5]
    for k in range(size):
        coef[k], left[k], side[k] = start[k], score[k] - table[RIDGE, k] * start[k], 0.0
    for i in range(count):
        side[active[i]] = 1.0 if start[active[i]] >= 0 else -1.0
    solved = False
    for _ in range(20 * size + 100):
        # Once the moving columns are at their best, admit the most eager of the others.
        eager, before = 0.0, count
        for sweep in range(2):
            for k in range(size):
                if solved and side[k] == 0:
                    way = 1.0 if left[k] > 0 else -1.0
                    sign = np.sign(coef[k]) if coef[k] else way
                    force = left[k] - sign * table[L1, k]
                    if coef[k] == 0 and force * way <= 0:
                        continue
                    if (
                        coef[k] == table[UPPER if force > 0 else LOWER, k]
                        or abs(force) <= slack * table[HOLD, k]
                    ):
                        continue
                    if sweep == 0:
                        eager = max(eager, abs(force))
                    elif abs(force) >= 0.3 * eager and count < before + 10 + before // 4:
                        diagonal = table[RIDGE, k] + damping
                        _append(hessian, diagonal, k, factor, active, count, damping)
                        side[k], count = sign, count + 1
        if solved and count == before:
            break
        for i in range(count):
            step[i] = left[active[i]] - side[active[i]] * table[L1, active[i]]
        divide(factor, count, step)
        length, blocked, wall = 1.0, -1, 0.0
        for i in range(count):
            k = active[i]
            limit = table[UPPER if step[i] > 0 else LOWER, k]
            if table[L1, k] > 0 and step[i] * side[k] < 0:
                limit = min(limit, 0.0) if step[i] > 0 else max(limit, 0.0)
            if step[i] != 0 and (limit - coef[k]) / step[i] <= length:
                length, blocked, wall = max((limit - coef[k]) / step[i], 0.0), i, limit
        for i in range(count):
            k = active[i]
            coef[k] = min(max(coef[k] + length * step[i], table[LOWER, k]), table[UPPER, k])
            left[k] -= length * (left[k] - side[k] * table[L1, k])
        solved = blocked < 0
        if solved:
            for k in range(size):
                moved[k] = coef[k] - start[k]
            times(hessian, size, moved, left)
            for k in range(size):
                left[k] = score[k] - left[k] - damping * moved[k] - table[RIDGE, k] * coef[k]
        else:
            coef[active[blocked]], side[active[blocked]] = wall, 0.0
            _remove(blocked, factor, active, count, cos, sin)
            count -= 1
    return count
