"""A penalty on a working set as a table, and the kernels that compiled solvers call on it."""

import numpy as np

from survopt.base.arrays import Floats, Ints
from survopt.base.compiled import lean_kernel
from survopt.forms.atoms.budget import prox_budget
from survopt.forms.atoms.groups import prox_group
from survopt.forms.atoms.penalty_form import PenaltyForm
from survopt.forms.atoms.separable import prox_entries
from survopt.forms.atoms.table import (
    COST,
    HOLD,
    L1,
    LOWER,
    RIDGE,
    SLOPE,
    UPPER,
    Blocks,
    PenaltyTable,
)

FAINT = 1e-5  # errors count against a weight, or this share of the largest score if that is more
UNPENALISED = 1e-2  # the share of the largest score against which they count where there is none


def has_table(form: PenaltyForm) -> bool:
    """Whether `table_of` can hold the whole form."""
    return not form.split


def table_of(form: PenaltyForm, columns: Ints, reach: float) -> tuple[Ints, PenaltyTable]:
    """The columns in the order that makes each block contiguous, and the penalty on them.

    Args:
        form: A form that `has_table`.
        columns: A working set. The other coefficients are zero.
        reach: The size of the largest score that the loss can exert on a column.
    """
    blocks = form.coupled.blocks(columns) if form.coupled else Blocks(columns)
    columns, starts, weights, radius = blocks
    table, parts = np.empty((6, len(columns))), (form.l1, form.ridge, form.lower, form.upper)
    _fill_table(*parts, form.coupling, radius < np.inf, reach, columns, table)
    return columns, PenaltyTable(table, starts, weights, radius, True if form.coupled else None)


@lean_kernel
def _fill_table(
    l1: Floats, ridge: Floats, lower: Floats, upper: Floats, coupling: Floats, budget: bool,
    reach: float, columns: Ints, table: Floats,
) -> None:  # fmt: skip
    for place in range(len(columns)):
        k = columns[place]
        table[L1, place], table[RIDGE, place] = l1[k], ridge[k]
        table[LOWER, place], table[UPPER, place] = lower[k], upper[k]
        table[COST, place] = coupling[k] if budget else 0.0
        held = l1[k] if budget else l1[k] + coupling[k]
        table[HOLD, place] = min(max(held, FAINT * reach), reach) if held else UNPENALISED * reach


@lean_kernel
def prox_table(
    coef: Floats, score: Floats, step: float, terms: PenaltyTable, coupled: bool | None, out: Floats
) -> None:
    """Minimise `|b - coef - step * score|^2 / 2 + step * penalty(b)`, and fill the rows of `out`.

    `coupled` is that of the terms. As an argument, None lets numba leave out what is not needed.
    """
    starts, table = terms.starts, terms.table
    if coupled is not None:
        if terms.radius < np.inf:
            prox_budget(coef, score, step, terms, out)
        for group in range(len(terms.weights)):
            start, stop = starts[group], starts[group + 1]
            prox_group(coef, score, step, table, start, stop, terms.weights[group], out)
    prox_entries(coef, score, step, table, starts[-1], len(coef), 0.0, 0.0, out)


@lean_kernel
def penalty_value(coef: Floats, terms: PenaltyTable) -> float:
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
def kkt_residual(score: Floats, terms: PenaltyTable, result: Floats) -> float:
    """The largest relative difference between the loss's score and the penalty's slope."""
    worst = 0.0
    for k in range(len(score)):
        worst = max(worst, abs(score[k] - result[SLOPE, k]) / terms.table[HOLD, k])
    return worst
