"""The layout in which the compiled kernels hold a penalty, and write its proximal operator."""

from typing import NamedTuple

import numpy as np

from survopt.base.arrays import Floats, Ints

# The rows of `PenaltyTable.table`.
L1, RIDGE, LOWER, UPPER, COST, HOLD = range(6)
TABLE_ROWS = 6
# The rows that a proximal kernel writes: the new point, the penalty's subgradient there, and the
# Jacobian, which is `diag(RATE)` plus `BEND BEND'` for each axis, or minus that under a budget. An
# axis is the entries with the same AXIS and a BEND that is not zero: a group or a cluster.
POINT, SLOPE, RATE, BEND, AXIS = range(5)
PROX_ROWS = 5

NO_INTS, NO_FLOATS = np.zeros(0, np.int64), np.zeros(0)


class Clustered(NamedTuple):
    """A term that makes coefficients equal: a sorted L1 norm, or total variation on a graph.

    The graph's nodes are positions in the table, and each of its edges is a pair of arcs.
    """

    ranked: Floats = NO_FLOATS
    """The weights of the sorted L1 norm on the one block; empty for a graph."""
    first: Ints = NO_INTS
    """Where the arcs out of each node start, and the last end."""
    heads: Ints = NO_INTS
    """The node to which each arc leads."""
    twins: Ints = NO_INTS
    """The arc that leads back."""
    capacities: Floats = NO_FLOATS
    """The weight of each arc's edge."""
    chains: Ints = NO_INTS
    """For each block, 1 if its edges only join each node to the next."""


class PenaltyTable(NamedTuple):
    """A penalty on some columns. Its blocks, which are independent, are contiguous and first."""

    table: Floats
    """COST is a column's weight in the budget, and HOLD the score against which errors count."""
    starts: Ints
    """Where each block starts, and the last ends. A budget is one block of all columns."""
    weights: Floats
    """Those of the blocks, if they are groups."""
    radius: float
    """That of the budget, or infinity."""
    coupled: bool | None
    """True if there are blocks, else None."""
    clustered: Clustered | None = None
    """The term on the blocks, if they are neither groups nor a budget."""


class Blocks(NamedTuple):
    """An atom's part of a `PenaltyTable`, with the columns in the order that it needs."""

    columns: Ints
    starts: Ints = np.zeros(1, np.int64)
    weights: Floats = NO_FLOATS
    radius: float = np.inf
    clustered: Clustered | None = None
    l1: Floats | None = None
    """What the atom adds to the L1 weights, because other columns are held at zero."""
