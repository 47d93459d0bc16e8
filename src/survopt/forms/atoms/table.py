"""The layout in which the compiled kernels hold a penalty."""

from typing import NamedTuple

import numpy as np

from survopt.base.arrays import Floats, Ints

# The rows of `PenaltyTable.table`.
L1, RIDGE, LOWER, UPPER, COST, HOLD = range(6)
# The rows that a proximal kernel writes: the new point, the penalty's subgradient there, and the
# Jacobian, which is `diag(RATE)` plus `BEND BEND'` for each axis, or minus that under a budget. An
# axis is the entries with the same AXIS and a BEND that is not zero: a group or a cluster.
POINT, SLOPE, RATE, BEND, AXIS = range(5)
PROX_ROWS = 5


class PenaltyTable(NamedTuple):
    """A penalty on some columns, whose groups are contiguous and come first."""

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


class Blocks(NamedTuple):
    """An atom's part of `PenaltyTable`, with the columns in the order that it needs."""

    columns: Ints
    starts: Ints = np.zeros(1, np.int64)
    weights: Floats = np.zeros(0)
    radius: float = np.inf


Terms = PenaltyTable
