"""The pivots. At a vertex, as many ties join rows into clusters as there are active columns.

A pivot has the four parts of the revised simplex method:

1. Pricing solves `X_A' (g + t) = l1_A sign(b_A)` for the multipliers `t`, and picks an edge.
2. The edge is the direction `d` in which a column enters or a cluster splits, and other ties hold.
3. The ratio test follows `b + step x d` until a coefficient is zero or the objective turns.
4. That zero or tie is the new constraint. Row `i` of the basis's inverse gains `shift_i x d`.

The update of rank one is put off until the next pricing, so that both share one pass over the
inverse. The package's docstring defines the symbols, and gives the sources.
"""

from typing import NamedTuple

import numpy as np

from survopt.backends.native.ranks.simplex.chain import (
    NONE,
    Chain,
    Ray,
    Sides,
    gradient_between,
    merge,
    search,
    split,
)
from survopt.backends.native.ranks.simplex.pricing import Ties, most_violated_set, steepest_row
from survopt.base.arrays import Floats, Ints
from survopt.base.compiled import inner, lean_kernel, vector_inner
from survopt.forms.designs.products import combine, correlate

# How a run of pivots ends: no edge descends, the pivots ran out, or no further one can be taken.
OPTIMAL, UNFINISHED, STUCK = range(3)
ENTRY = 0.4  # an entering column's squared move over the inverse's size; this gives fewest pivots
PARALLEL = 1e-9  # a closing speed this small, against the direction, would give a bad basis
ROUNDING = 1e-13  # in a coefficient, against the size of the coefficients and the response


class Basis(NamedTuple):
    """The columns at hand, the active ones first, and the inverse of the ties on those.

    Attributes:
        lines: The values of some columns.
        slots: The line of each column at hand.
        columns: By line, its number in the task.
        inverse: A row for each tied row of the data. For any `t`, the coefficients
            `t @ inverse` give a predictor that is `t` plus a constant within each cluster.
        direction: The last edge.
    """

    lines: Floats
    slots: Ints
    columns: Ints
    coef: Floats
    sign: Floats
    inverse: Floats
    direction: Floats


class Simplex(NamedTuple):
    """All that is kept from pivot to pivot.

    Attributes:
        subgradient: The loss's gradient in the residuals.
        by_column: Scratch, with an entry for each column at hand.
        by_tie: Scratch, with an entry for each tied row.
    """

    sides: Sides
    chain: Chain
    ray: Ray
    ties: Ties
    basis: Basis
    response: Floats
    jittered: Floats
    subgradient: Floats
    by_column: Floats
    by_tie: Floats
    spread: float


@vector_inner
def _update(inverse: Floats, direction: Floats, gradient: Floats, ties: Ties, tied: int) -> None:
    """Finish the last pivot's change to the inverse, and solve for the multipliers on the way."""
    for place in range(0, tied, 2):  # two rows share each pass
        a, b = ties.rows[place], ties.rows[min(place + 1, tied - 1)]
        row_a, row_b, shift_a, shift_b = inverse[a], inverse[b], ties.shift[a], ties.shift[b]
        multiplier_a, multiplier_b, length_a, length_b = 0.0, 0.0, 0.0, 0.0
        for k in range(len(gradient)):
            entry_a, entry_b = row_a[k] + shift_a * direction[k], row_b[k] + shift_b * direction[k]
            row_a[k], row_b[k] = entry_a, entry_b
            multiplier_a += entry_a * gradient[k]
            multiplier_b += entry_b * gradient[k]
            length_a += entry_a * entry_a
            length_b += entry_b * entry_b
        ties.multiplier[a], ties.multiplier[b] = multiplier_a, multiplier_b
        ties.length[a], ties.length[b] = length_a, length_b
        ties.shift[a], ties.shift[b] = 0.0, 0.0


@inner
def _solve_dual(
    basis: Basis, l1: Floats, ties: Ties, tied: int, subgradient: Floats, gradient: Floats
) -> float:
    """Add the multipliers that balance the active columns. Returns the inverse's squared size."""
    correlate(basis.lines, basis.slots, subgradient, 0, len(gradient), gradient)
    for k in range(len(gradient)):
        gradient[k] = l1[basis.columns[basis.slots[k]]] * basis.sign[k] - gradient[k]
    _update(basis.inverse, basis.direction, gradient, ties, tied)
    total = 0.0
    for place in range(tied):
        row = ties.rows[place]
        subgradient[row], total = subgradient[row] + ties.multiplier[row], total + ties.length[row]
    return total


@inner
def _scale(factor: float, vector: Floats, out: Floats) -> None:
    for k in range(len(out)):
        out[k] = factor * vector[k] if factor else 0.0


@inner
def _solve_ties(
    basis: Basis, active: int, following: Ints, rows: Ints, response: Floats, residual: Floats,
    by_tie: Floats,
) -> None:  # fmt: skip
    """Correct the coefficients until each cluster's residuals of this response are equal."""
    for sweep in range(2):
        _scale(-1.0, response, residual)
        combine(basis.lines, basis.slots[:active], basis.coef, 0, len(residual), residual)
        _scale(-1.0, residual, residual)
        if not sweep:
            for place in range(len(rows)):
                last = rows[place]
                while following[last] != NONE:
                    last = following[last]
                by_tie[place] = residual[rows[place]] - residual[last]
            combine(basis.inverse, rows, by_tie, 0, active, basis.coef)


@inner
def _enlist(basis: Basis, active: int, rows: Ints, tied: int, row: int) -> int:
    """Give a row that was alone its place in the inverse."""
    for place in range(tied):
        if rows[place] == row:
            return tied
    rows[tied] = row
    for k in range(active):
        basis.inverse[row, k] = 0.0
    return tied + 1


@lean_kernel
def pivot(
    simplex: Simplex, l1: Floats, answer: Floats, size: int, active: int, noise: float, most: int
) -> tuple[int, int, int, float]:
    """Pivot among `size` columns at hand, at most `most` times, and write the `answer`.

    Slopes under `noise` count as zero. Returns why it ended, the number of active columns, the
    number of pivots, and the error that the inverse left in the scores.
    """
    sides, chain, ray, ties, basis, response, jittered, subgradient, by_column, by_tie, _ = simplex
    lines, slots, columns, coef, sign, inverse, direction = basis
    n, done, rows = len(subgradient), 0, ties.rows
    while True:
        # Pricing: the steepest edge, among rows that leave a cluster and columns that enter.
        count = n - active
        tied = gradient_between(sides, chain, count, subgradient, rows)
        if not done:
            _solve_ties(basis, active, chain.following, rows[:tied], jittered, ray.residual, by_tie)
        move = 1 + ENTRY * _solve_dual(basis, l1, ties, tied, subgradient, by_column[:active])
        best, slope, head = steepest_row(sides, chain, ties, tied, noise)
        correlate(lines, slots, subgradient, active, size, by_column)
        entering = NONE
        for k in range(active, size):
            excess = abs(by_column[k]) - l1[columns[slots[k]]]
            if excess > 0 and excess * excess > max(best, noise * noise) * move:
                best, slope, entering = excess * excess / move, -excess, k
        if best == 0:
            slope, head = most_violated_set(sides, chain, ties, tied, noise, by_tie)
        ending = STUCK if entering != NONE and active == inverse.shape[1] else UNFINISHED
        if slope == 0 or done == most or ending == STUCK:
            break

        # The edge: one column enters, or some rows rise, while every other tie holds.
        done, moved = done + 1, tied
        _scale(0.0, direction, direction[: active + 1])
        if entering != NONE:
            slots[active], slots[entering] = slots[entering], slots[active]
            direction[active] = sign[active] = 1.0 if by_column[entering] > 0 else -1.0
            for place in range(tied):
                by_tie[place] = -sign[active] * lines[slots[active], rows[place]]
                inverse[rows[place], active] = 0.0
            coef[active], active, lifted = 0.0, active + 1, rows
        else:
            row, moved, lifted = head, 0, ray.tree  # which is free until the search
            while row != NONE:
                lifted[moved], by_tie[moved] = row, -1.0
                row, moved = chain.following[row], moved + ties.rising[row]
            split(sides, chain, count, head, ties.rising)
            count += 1
        combine(inverse, lifted[:moved], by_tie, 0, active, direction)

        # The ratio test: how far the edge goes before a coefficient or the objective turns.
        length = 0.0
        for k in range(active):
            by_column[k], length = -direction[k], max(length, abs(direction[k]))
        slow, limit, leaving = PARALLEL * length, np.inf, NONE
        for k in range(active):
            shrinks = sign[k] * direction[k] < -slow and l1[columns[slots[k]]] > 0
            if shrinks and -coef[k] / direction[k] < limit:
                limit, leaving = max(-coef[k] / direction[k], 0.0), k
        _scale(0.0, ray.rate, ray.rate)
        combine(lines, slots[:active], by_column, 0, n, ray.rate)
        step, place = search(sides, chain, count, ray, slope, limit, slow)
        if step == np.inf:  # the loss is bounded below, so the ray descended only by rounding
            return STUCK, active, done, 0.0
        for row in range(n):
            ray.residual[row] += step * ray.rate[row]
        for k in range(active):
            coef[k] += step * direction[k]

        # The new constraint: a coefficient that stays at zero, or a tie.
        if place == NONE:
            active -= 1
            for place in range(tied):
                row = rows[place]
                ties.shift[row] = -inverse[row, leaving] / direction[leaving]
                inverse[row, leaving] = inverse[row, active]
            slots[leaving], slots[active] = slots[active], slots[leaving]
            coef[leaving], sign[leaving] = coef[active], sign[active]
            direction[leaving] = direction[active]
        else:
            low, high = chain.heads[place], chain.heads[place + 1]
            merge(chain, count, place)
            tied = _enlist(basis, active, rows, _enlist(basis, active, rows, tied, low), high)
            for k in range(active):
                by_column[k] = lines[slots[k], low] - lines[slots[k], high]
            correlate(inverse, rows, by_column[:active], 0, tied, by_tie)
            closing = ray.rate[low] - ray.rate[high]
            for place in range(tied):
                row = rows[place]
                ties.shift[row] = (by_tie[place] - (row == low) + (row == high)) / closing

    # A second solve removes what rounding left of the first.
    _solve_dual(basis, l1, ties, tied, subgradient, by_column[:active])
    _solve_ties(basis, active, chain.following, rows[:tied], response, ray.residual, by_tie)
    error, scale = 0.0, simplex.spread
    for k in range(active):
        error, scale = max(error, abs(by_column[k])), max(scale, abs(coef[k]))
    _scale(0.0, answer, answer)
    for k in range(active):
        answer[columns[slots[k]]] = coef[k] if abs(coef[k]) > ROUNDING * scale else 0.0
        sign[k] = -sign[k] if l1[columns[slots[k]]] == 0 and sign[k] * coef[k] < 0 else sign[k]
    return ending if slope else OPTIMAL, active, done, error
