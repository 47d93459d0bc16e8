"""The layout in which the compiled kernels hold a penalty, and write its proximal operator."""

from typing import NamedTuple

import numpy as np

from survopt.base.arrays import Floats, Ints

# The rows of `PenaltyTable.table`, which has an entry for each column of the working set:
#   L1, RIDGE     the weights of `abs(b)` and of `b^2 / 2`
#   LOWER, UPPER  the bounds
#   COST          the weight in an L1 ball, which is called a budget
#   HOLD          the scale that makes the KKT residual relative. It is the column's weight in the
#                 L1 norm and other norms, kept within a range of the largest score (kernels.py)
L1, RIDGE, LOWER, UPPER, COST, HOLD = range(6)
TABLE_ROWS = 6
# The rows that a proximal kernel writes:
#   POINT  the operator's output
#   SLOPE  the penalty's subgradient there
#   RATE   the diagonal part of the operator's Jacobian
#   BEND   the vectors `v` of its terms of rank one, side by side. Each is zero outside one group or
#          one cluster of equal coefficients
#   AXIS   a label that says to which of those vectors an entry of BEND belongs
# The Jacobian is `diag(RATE) + sum v v'`, or `diag(RATE) - v v'` under an L1 ball.
POINT, SLOPE, RATE, BEND, AXIS = range(5)
PROX_ROWS = 5

# For the parts that a penalty lacks: empty arrays keep the types, so no kernel is compiled again.
NO_INTS, NO_FLOATS = np.zeros(0, np.int64), np.zeros(0)


class Clustered(NamedTuple):
    """A term that makes coefficients equal: a sorted L1 norm, or total variation on a graph.

    The graph's nodes are positions in the table, and each of its edges is a pair of arcs.
    """

    ranked: Floats = NO_FLOATS
    """The weights of the sorted L1 norm on the one block; empty for a graph."""
    first: Ints = NO_INTS
    """The arcs out of node `k` are those from `first[k]` up to `first[k + 1]`."""
    heads: Ints = NO_INTS
    """The node to which each arc leads."""
    twins: Ints = NO_INTS
    """The arc that leads back."""
    capacities: Floats = NO_FLOATS
    """The weight of each arc's edge."""
    chains: Ints = NO_INTS
    """For each block, 1 if its edges only join each node to the next."""


class PenaltyTable(NamedTuple):
    """A penalty on some columns, as arrays.

    The columns are ordered block by block. Those with only separable terms come last.
    """

    table: Floats
    """The per-column terms, in the rows that are named above."""
    starts: Ints
    """Block `k` runs from `starts[k]` up to `starts[k + 1]`. An L1 ball is one block of all."""
    weights: Floats
    """The weight of each block's norm if the blocks are groups, and otherwise empty."""
    radius: float
    """The radius of the L1 ball, or infinity if there is none."""
    coupled: bool | None
    """True if there are blocks. Otherwise None and not False, so that numba omits their code."""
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
