"""The compiled proximal map of a separable atom with groups or a budget, for other kernels."""

import numpy as np

from survopt.base.arrays import Floats
from survopt.base.compiled import lean_kernel
from survopt.forms.atoms.budget import shrink_budget
from survopt.forms.atoms.groups import shrink_group
from survopt.forms.atoms.separable import shrink_entries
from survopt.forms.atoms.table import (
    BEND,
    COST,
    HOLD,
    L1,
    LOWER,
    POINT,
    RATE,
    RIDGE,
    SLOPE,
    UPPER,
    Terms,
)

__all__ = [
    "BEND", "COST", "HOLD", "L1", "LOWER", "POINT", "RATE", "RIDGE", "SLOPE", "UPPER",
    "Terms", "imbalance", "penalty_value", "shrink",
]  # fmt: skip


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
            shrink_budget(coef, score, step, terms, out)
        for group in range(len(terms.weights)):
            start, stop = starts[group], starts[group + 1]
            shrink_group(coef, score, step, table, start, stop, terms.weights[group], out)
    shrink_entries(coef, score, step, table, starts[-1], len(coef), 0.0, 0.0, out)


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
