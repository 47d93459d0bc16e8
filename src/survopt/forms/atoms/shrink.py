"""The proximal map of a penalty form, with its slope and its Jacobian."""

from typing import NamedTuple

import numpy as np

from survopt.base.arrays import Floats, Ints
from survopt.base.compiled import inlined, inner, lean_kernel

# The rows of `Terms.table`.
L1, RIDGE, LOWER, UPPER, COST, HOLD = range(6)
# The rows that `shrink` writes: the new point, the penalty's subgradient there, and the Jacobian
# `diag(RATE) + BEND BEND'` within each group, or `diag(RATE) - BEND BEND'` under a budget.
POINT, SLOPE, RATE, BEND = range(4)


class Terms(NamedTuple):
    """A penalty form on the working set, whose groups are contiguous and come first."""

    table: Floats
    """COST is a column's weight in the budget, and HOLD the score against which errors count."""
    starts: Ints
    """Where each block starts, and the last ends. A budget is one block of all columns."""
    weights: Floats
    """Those of the groups."""
    radius: float
    """That of the budget, or infinity."""
    coupled: bool | None
    """True if there are groups or a budget, else None."""


@inner
def _separable(
    coef: Floats, score: Floats, step: float, table: Floats, start: int, stop: int,
    price: float, stiffness: float, out: Floats,
) -> None:  # fmt: skip
    """Shrink some columns, with `price x COST` more L1 weight and `stiffness` more ridge."""
    for k in range(start, stop):
        l1, ridge = table[L1, k] + price * table[COST, k], table[RIDGE, k] + stiffness
        point = coef[k] + step * score[k]
        held = l1 if point > 0 else -l1
        rate = 1 / (1 + step * ridge) if abs(point) > step * l1 or l1 == 0 else 0.0
        moved = (point - step * held) * rate if rate else 0.0
        if not table[LOWER, k] < moved < table[UPPER, k]:
            moved, rate = min(max(moved, table[LOWER, k]), table[UPPER, k]), 0.0
        out[POINT, k], out[RATE, k], out[BEND, k] = moved, rate, 0.0
        # The first form is the second without its cancellation at small steps.
        out[SLOPE, k] = held + ridge * moved if rate else score[k] + (coef[k] - moved) / step


@inlined
def _group(
    coef: Floats, score: Floats, step: float, table: Floats, start: int, stop: int,
    weight: float, out: Floats,
) -> None:  # fmt: skip
    """The norm acts as a ridge of `weight / length`; Newton's method finds the length."""
    reach, forced = 0.0, 0.0
    for k in range(start, stop):
        point = coef[k] + step * score[k]
        if table[UPPER if point > 0 else LOWER, k] != 0:
            reach += max(abs(point) - step * table[L1, k], 0.0) ** 2
        forced += max(table[LOWER, k], -table[UPPER, k], 0.0)
    length = (np.sqrt(reach) - step * weight) / (1 + step * table[RIDGE, start])
    if length <= 0 and forced == 0:
        for k in range(start, stop):
            out[POINT, k], out[RATE, k], out[BEND, k] = 0.0, 0.0, 0.0
            out[SLOPE, k] = score[k] + coef[k] / step
        return
    length, low, high, curve = max(length, forced), 0.0, np.inf, 0.0
    for _ in range(100):
        _separable(coef, score, step, table, start, stop, 0.0, weight / length, out)
        square, moving, firm = 0.0, 0.0, step * weight / length
        for k in range(start, stop):
            square += out[POINT, k] ** 2
            moving += out[POINT, k] ** 2 * out[RATE, k]
        norm = np.sqrt(square)
        curve = firm / max(square - firm * moving, 1e-16 * square, 1e-300)
        if abs(length - norm) <= 1e-15 * length or low >= high * (1 - 1e-15):
            break
        low, high = (low, length) if length > norm else (length, high)
        length -= (length - norm) * square * curve / firm
        if not low < length < high:
            length = (low + high) / 2 if high < np.inf else 2 * low
    for k in range(start, stop):
        out[BEND, k] = out[RATE, k] * out[POINT, k] * np.sqrt(curve)


@inlined
def _budget(coef: Floats, score: Floats, step: float, terms: Terms, out: Floats) -> None:
    """Newton's method on the price, in which the spending is piecewise linear."""
    table, size = terms.table, len(coef)
    price, low, high, give = 0.0, 0.0, 0.0, 0.0
    for k in range(size):
        if table[COST, k] > 0:
            high = max(high, 1.001 * abs(coef[k] / step + score[k]) / table[COST, k])
    for _ in range(200):
        _separable(coef, score, step, table, 0, size, price, 0.0, out)
        over, give = -terms.radius, 0.0
        for k in range(size):
            over += table[COST, k] * abs(out[POINT, k])
            give += table[COST, k] ** 2 * out[RATE, k]
        if price == 0 and over <= 0:
            return
        if abs(over) <= 1e-15 * terms.radius or high - low <= 1e-15 * high:
            break
        low, high = (price, high) if over > 0 else (low, price)
        following = price + over / (step * give)
        if following == price:
            break
        price = following if low < following < high else (low + high) / 2
    if give > 0:
        for k in range(size):
            out[BEND, k] = out[RATE, k] * table[COST, k] * np.sign(out[POINT, k]) / np.sqrt(give)


@lean_kernel
def shrink(
    coef: Floats, score: Floats, step: float, terms: Terms, coupled: bool | None, out: Floats
) -> None:
    """Minimise `|b - coef - step x score|^2 / 2 + step x penalty(b)`, and fill the rows of `out`.

    `coupled` is that of the terms. As an argument, None lets numba leave out what is not needed.
    """
    starts, table = terms.starts, terms.table
    if coupled is not None:
        if terms.radius < np.inf:
            _budget(coef, score, step, terms, out)
        for group in range(len(terms.weights)):
            start, stop = starts[group], starts[group + 1]
            _group(coef, score, step, table, start, stop, terms.weights[group], out)
    _separable(coef, score, step, table, starts[-1], len(coef), 0.0, 0.0, out)


@lean_kernel
def penalty_value(coef: Floats, terms: Terms) -> float:
    """The penalty at coefficients that meet its constraints."""
    total = 0.0
    for k in range(len(coef)):
        total += terms.table[L1, k] * abs(coef[k]) + terms.table[RIDGE, k] * coef[k] ** 2 / 2
    for group in range(len(terms.weights)):
        square = 0.0
        for k in range(terms.starts[group], terms.starts[group + 1]):
            square += coef[k] ** 2
        total += terms.weights[group] * np.sqrt(square)
    return total


@lean_kernel
def imbalance(score: Floats, terms: Terms, shrunk: Floats) -> float:
    """The largest relative difference between the loss's score and the penalty's slope."""
    worst = 0.0
    for k in range(len(score)):
        worst = max(worst, abs(score[k] - shrunk[SLOPE, k]) / terms.table[HOLD, k])
    return worst
