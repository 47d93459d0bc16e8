"""An active-set method for a quadratic plus a separable penalty, on an updated Cholesky factor.

The active columns `A` are those off a kink and off a bound, each with its sign. On them the penalty
is smooth, and the minimiser is one solve:

    (H_AA + diag(ridge_A)) step = score_A - ridge_A b_A - sign_A l1_A.

The point moves along that step until a coefficient meets zero or a bound, and leaves `A`. After a
whole step, the columns whose scores pass their weights by the most join `A`. Each change adds or
removes one row of the factor, at the cost of the square of its size.

References:
    Osborne, Presnell and Turlach (2000), A new approach to variable selection in least squares
    problems, IMA Journal of Numerical Analysis 20, 389-403.
"""

from typing import NamedTuple

import numpy as np

from survopt.backends.native.linalg.blas import cholesky, cholesky_solve, forward_solve
from survopt.base.arrays import Floats, Ints
from survopt.base.compiled import inner, lean_kernel, vector_inner
from survopt.forms.atoms.table import HOLD, L1, LOWER, RIDGE, UPPER

# A fresh factor of `m` columns costs about as much as `m + CALL_COST` of these units.
REMOVAL_COST, ADDITION_COST, CALL_COST = 40, 10, 40
# A factorisation that fails is tried again with more damping: from 1e-12 to beyond the curvature.
ATTEMPTS, DAMPING_GROWTH = 16, 10
# Columns join in batches, which saves solves as long as few of them have to leave again.
EAGER = 0.3  # the share of the largest violation that a column needs to join with it
BATCH, BATCH_GROWTH = 10, 4  # a batch has at most this many, plus one for every so many active


class ActiveFactor(NamedTuple):
    """The Cholesky factor of the Hessian plus the ridge, on the columns that move."""

    lower: Floats
    active: Ints
    """The column of each of its rows."""
    ridge: Floats
    """By column, the ridge that went into it."""


class ActiveWork(NamedTuple):
    """Room for the kernel, by column. `cos` and `sin` hold Givens rotations."""

    left: Floats
    """The model's score, less the ridge's slope."""
    step: Floats
    side: Floats
    """The sign of a column that moves, or 0."""
    moved: Floats
    cos: Floats
    sin: Floats


@vector_inner
def _row_times(matrix: Floats, row: int, vector: Floats) -> float:
    total = 0.0
    for k in range(len(vector)):
        total += matrix[row, k] * vector[k]
    return total


@inner
def _append(
    hessian: Floats, ridge: float, damping: float, column: int, factor: ActiveFactor, count: int
) -> None:
    row, active = factor.lower[count], factor.active
    for k in range(count):
        row[k] = hessian[column, np.uint64(active[k])]
    forward_solve(factor.lower, count, row)
    pivot = hessian[column, column] + ridge + damping
    for k in range(count):
        pivot -= row[k] * row[k]
    # A negative pivot is rounding. Its size is used: a smaller one would magnify the error.
    row[count] = np.sqrt(max(abs(pivot), damping))
    active[count], factor.ridge[column] = column, ridge


@inner
def _remove(place: int, factor: Floats, active: Ints, count: int, cos: Floats, sin: Floats) -> None:
    """Move the later rows up, and restore the triangle by Givens rotations."""
    for i in range(place, count - 1):
        for k in range(place):
            factor[i, k] = factor[i + 1, k]
        carried = factor[i + 1, place]
        for k in range(place, i):
            entry = factor[i + 1, k + 1]
            factor[i, k] = cos[k] * carried + sin[k] * entry
            carried = cos[k] * entry - sin[k] * carried
        pivot = factor[i + 1, i + 1]
        length = np.sqrt(carried * carried + pivot * pivot)
        cos[i], sin[i] = carried / length, pivot / length
        factor[i, i], active[i] = length, active[i + 1]


@inner
def _factor_support(
    hessian: Floats,
    damping: float,
    table: Floats,
    factor: ActiveFactor,
    count: int,
    work: ActiveWork,
) -> int:
    """Make the factor that of the columns with a side, and return their number."""
    lower, active, side, wanted, kept = factor.lower, factor.active, work.side, 0, 0
    for k in range(len(side)):
        wanted += side[k] != 0
        work.moved[k] = side[k]
    for i in range(count):
        kept += side[active[i]] != 0 and factor.ridge[active[i]] == table[RIDGE, active[i]]
    updates = REMOVAL_COST * (count - kept) + ADDITION_COST * (wanted - kept)
    if kept and updates < wanted + CALL_COST:
        for i in range(count - 1, -1, -1):
            k = active[i]
            if side[k] and factor.ridge[k] == table[RIDGE, k]:
                work.moved[k] = 0.0
            else:
                _remove(i, lower, active, count, work.cos, work.sin)
                count -= 1
        for k in range(len(side)):
            if work.moved[k]:
                _append(hessian, table[RIDGE, k], damping, k, factor, count)
                count += 1
        return count
    count = 0
    for k in range(len(side)):
        if side[k]:
            active[count], factor.ridge[k] = k, table[RIDGE, k]
            count += 1
    for _ in range(ATTEMPTS):
        for i in range(count):
            for k in range(i + 1):
                lower[i, k] = hessian[np.uint64(active[i]), np.uint64(active[k])]
            lower[i, i] += table[RIDGE, active[i]] + damping
        if cholesky(lower, count):
            break
        damping *= DAMPING_GROWTH
    return count


@lean_kernel
def solve_separable(
    hessian: Floats, damping: float, table: Floats, start: Floats, score: Floats, slack: float,
    rounds: int, factor: ActiveFactor, count: int, work: ActiveWork, coef: Floats,
) -> tuple[int, bool]:  # fmt: skip
    """Write to `coef` the minimiser of `d'(H + damping)d / 2 - score'd + penalty(start + d)`.

    The factor has `count` rows, and is updated. A column joins when its score is too large by
    `slack x HOLD`. Returns the new count, and whether the rounds sufficed.
    """
    size, active = len(start), factor.active
    left, step, side, moved, cos, sin = work
    for k in range(size):
        coef[k], left[k], side[k] = start[k], score[k] - table[RIDGE, k] * start[k], 0.0
        if (start[k] != 0 or table[L1, k] == 0) and table[LOWER, k] < start[k] < table[UPPER, k]:
            side[k] = 1.0 if start[k] >= 0 else -1.0
    count = _factor_support(hessian, damping, table, factor, count, work)
    solved = False
    for _ in range(rounds):
        # Once the moving columns are at their best, admit the most eager of the others.
        eager, before, most = 0.0, count, count + BATCH + count // BATCH_GROWTH
        for sweep in range(2):
            for k in range(size):
                if solved and side[k] == 0:
                    way = 1.0 if left[k] > 0 else -1.0
                    sign = way if coef[k] == 0 else 1.0 if coef[k] > 0 else -1.0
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
                    elif abs(force) >= EAGER * eager and count < most:
                        _append(hessian, table[RIDGE, k], damping, k, factor, count)
                        side[k], count = sign, count + 1
        if solved and count == before:
            return count, True
        for i in range(count):
            step[i] = left[active[i]] - side[active[i]] * table[L1, active[i]]
        cholesky_solve(factor.lower, count, step)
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
            for k in range(size):
                if side[k] == 0:
                    left[k] = score[k] - damping * moved[k] - table[RIDGE, k] * coef[k]
                    left[k] -= _row_times(hessian, k, moved)
        else:
            coef[active[blocked]], side[active[blocked]] = wall, 0.0
            _remove(blocked, factor.lower, active, count, cos, sin)
            count -= 1
    return count, False
