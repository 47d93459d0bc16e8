"""A penalty on a working set as a table, and the kernels that compiled solvers call on it."""

import numpy as np

from survopt.base.arrays import Floats, Ints
from survopt.base.compiled import inner, lean_kernel
from survopt.forms.atoms.budget import prox_budget
from survopt.forms.atoms.graph_cuts import prox_fused
from survopt.forms.atoms.groups import prox_group
from survopt.forms.atoms.penalty_form import PenaltyForm
from survopt.forms.atoms.restriction import leading_atom
from survopt.forms.atoms.screening import Tabulated
from survopt.forms.atoms.separable import prox_entries
from survopt.forms.atoms.sorted_l1 import prox_sorted, sorted_value
from survopt.forms.atoms.table import (
    AXIS,
    COST,
    HOLD,
    L1,
    LOWER,
    RIDGE,
    SLOPE,
    TABLE_ROWS,
    UPPER,
    Blocks,
    Clustered,
    PenaltyTable,
)

# A column's KKT residual is relative to its penalty weight. Both constants are shares of the
# largest score, and stand in where that weight would ask for more digits than a score has.
FAINT = 1e-5  # the least weight that is used
UNPENALISED = 1e-2  # what is used for a column with no weight


def _tabulated(form: PenaltyForm) -> Tabulated | None:
    atom = leading_atom(form) if len(form.split) == 1 else None
    return atom if isinstance(atom, Tabulated) else None


def has_table(form: PenaltyForm) -> bool:
    """Whether `table_of` can hold the whole form."""
    return not form.split or _tabulated(form) is not None


def table_of(form: PenaltyForm, columns: Ints, reach: float) -> tuple[Ints, PenaltyTable]:
    """The columns in the order that makes each block contiguous, and the penalty on them.

    Args:
        form: A form that `has_table`.
        columns: A working set. The other coefficients are zero.
        reach: The size of the largest score that the loss can exert on a column.
    """
    atom = _tabulated(form) if form.split else form.coupled
    blocks = atom.blocks(columns) if atom else Blocks(columns)
    columns, starts, weights, radius, clustered, l1 = blocks
    table = np.empty((TABLE_ROWS, len(columns)))
    parts = form.l1, form.ridge, form.lower, form.upper, form.coupling
    _fill_table(*parts, radius < np.inf, reach, columns, table)
    if l1 is not None:
        table[L1] += l1
    return columns, PenaltyTable(table, starts, weights, radius, True if atom else None, clustered)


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


@inner
def _prox_clustered(
    coef: Floats, score: Floats, step: float, terms: PenaltyTable, clustered: Clustered | None,
    block: int, out: Floats,
) -> None:  # fmt: skip
    """As an argument, a `clustered` of None lets numba leave this code out."""
    if clustered is not None:
        if len(clustered.ranked):
            prox_sorted(coef, score, step, terms.table, clustered.ranked, out)
        else:
            prox_fused(coef, score, step, terms.table, terms.starts, clustered, block, out)


@inner
def _prox_coupled(
    coef: Floats, score: Floats, step: float, terms: PenaltyTable, clustered: Clustered | None,
    block: int, out: Floats,
) -> None:  # fmt: skip
    """A group or the budget."""
    if clustered is None:
        start, stop = terms.starts[block], terms.starts[block + 1]
        if terms.radius < np.inf:
            prox_budget(coef, score, step, terms, out)
        else:
            prox_group(coef, score, step, terms.table, start, stop, terms.weights[block], out)
        for k in range(start, stop):
            out[AXIS, k] = start


@lean_kernel
def prox_block(
    coef: Floats, score: Floats, step: float, terms: PenaltyTable, block: int, out: Floats
) -> None:
    """As `prox_table`, on one block. The other entries are neither read nor written."""
    _prox_clustered(coef, score, step, terms, terms.clustered, block, out)
    _prox_coupled(coef, score, step, terms, terms.clustered, block, out)


@lean_kernel
def prox_table(
    coef: Floats, score: Floats, step: float, terms: PenaltyTable, coupled: bool | None, out: Floats
) -> None:
    """Minimise `|b - coef - step * score|^2 / 2 + step * penalty(b)`, and fill the rows of `out`.

    `coupled` is that of the terms. As an argument, None lets numba leave out what is not needed.
    """
    if coupled is not None:
        for block in range(len(terms.starts) - 1):
            prox_block(coef, score, step, terms, block, out)
    prox_entries(coef, score, step, terms.table, terms.starts[-1], len(coef), 0.0, 0.0, out)


@inner
def _clustered_value(coef: Floats, clustered: Clustered | None) -> float:
    total = 0.0
    if clustered is not None:
        total += sorted_value(coef, clustered.ranked)
        for node in range(len(clustered.first) - 1):
            for arc in range(clustered.first[node], clustered.first[node + 1]):
                total += clustered.capacities[arc] * max(coef[node] - coef[clustered.heads[arc]], 0)
    return total


@lean_kernel
def penalty_value(coef: Floats, terms: PenaltyTable) -> float:
    """The penalty at coefficients that meet its constraints."""
    total = _clustered_value(coef, terms.clustered)
    for k in range(len(coef)):
        square = coef[k] * coef[k]  # `** 2` is slow to compile, and every first fit comes here
        total += terms.table[L1, k] * abs(coef[k]) + terms.table[RIDGE, k] * square / 2
    for group in range(len(terms.weights)):
        square = 0.0
        for k in range(terms.starts[group], terms.starts[group + 1]):
            square += coef[k] * coef[k]
        total += terms.weights[group] * np.sqrt(square)
    return total


@lean_kernel
def kkt_residual(score: Floats, terms: PenaltyTable, result: Floats) -> float:
    """The largest relative difference between the loss's score and the penalty's slope."""
    worst = 0.0
    for k in range(len(score)):
        worst = max(worst, abs(score[k] - result[SLOPE, k]) / terms.table[HOLD, k])
    return worst
