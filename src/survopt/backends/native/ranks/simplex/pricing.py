"""The choice of a cluster to split.

The tied pairs of a cluster must supply a multiplier on each of its rows. This is a flow along the
pairs, so by the max-flow min-cut theorem they can, unless for some set `S` of the cluster's rows

    sum of the multipliers in S  >  (other weight in S) x (event weight outside S).

The excess is the rate at which the objective falls if `S` rises out of the cluster.

Single rows are tried first, by the steepest-edge rule: the largest squared excess over the squared
move of the coefficients. The package's docstring has the whole method and its sources.
"""

from typing import NamedTuple

import numpy as np

from survopt.backends.native.ranks.simplex.chain import NONE, Chain, Sides
from survopt.base.arrays import Bools, Floats, Ints
from survopt.base.compiled import inner


class Ties(NamedTuple):
    """The rows that are not alone, and by row what is known of them.

    Attributes:
        rows: Cluster by cluster, heads first.
        length: The squared move of the coefficients that lifts the row by one.
        shift: How much of the last edge the inverse has yet to add to its row.
        rising: Within the chosen cluster, the rows that leave it upwards.
    """

    rows: Ints
    multiplier: Floats
    length: Floats
    shift: Floats
    rising: Bools


@inner
def steepest_row(
    sides: Sides, chain: Chain, ties: Ties, tied: int, noise: float
) -> tuple[float, float, int]:
    """The row that descends fastest, for the move that it needs, on leaving its cluster.

    Returns that squared speed, the slope, and the cluster's head; or zeros and `NONE`.
    """
    rows, multiplier, length, _, rising = ties
    best, slope, chosen, leaving, head, row = 0.0, 0.0, NONE, NONE, NONE, NONE
    for place in range(tied):
        head = rows[place] if row == NONE or chain.following[row] == NONE else head
        row = rows[place]
        up = multiplier[row] - sides.other[row] * (chain.events[head] - sides.event[row])
        down = -multiplier[row] - sides.event[row] * (chain.others[head] - sides.other[row])
        excess = max(up, down, 0.0)
        if excess * excess > max(best * length[row], noise * noise * (1 + length[row])):
            best, slope, chosen, leaving = excess * excess / length[row], -excess, head, row
    row = chosen
    while row != NONE:
        rising[row], row = (row == leaving) == (multiplier[leaving] > 0), chain.following[row]
    return best, slope, chosen


@inner
def most_violated_set(
    sides: Sides, chain: Chain, ties: Ties, tied: int, noise: float, density: Floats
) -> tuple[float, int]:
    """The slope and head of the set with the largest excess, where no single row has one.

    It is a top part of a cluster's events and one of its other rows, by multiplier per weight.
    """
    rows, multiplier, length, _, rising = ties
    best, chosen, stop = 0.0, NONE, 0
    while stop < tied:
        start, head, row, move, events_left = stop, rows[stop], rows[stop], 1.0, 0
        while row != NONE:
            value, place = multiplier[row] / max(sides.event[row], sides.other[row]), stop
            while place > start and density[place - 1] < value:
                density[place], rows[place], place = density[place - 1], rows[place - 1], place - 1
            density[place], rows[place], stop = value, row, stop + 1
            move, events_left = move + length[row], events_left + (sides.event[row] > 0)
            row = chain.following[row]
        total, inside, outside, cursor = 0.0, 0.0, chain.events[head], start
        last, reached, least = NONE, NONE, noise * np.sqrt(move)
        for place in range(start, stop):
            row = rows[place]
            if sides.event[row] > 0:
                total, inside = total + multiplier[row], inside + sides.other[row]
                outside, events_left = outside - sides.event[row], events_left - 1
                while cursor < stop and density[cursor] > outside:
                    row, cursor = rows[cursor], cursor + 1
                    if sides.event[row] == 0:
                        total, inside = total + multiplier[row], inside + sides.other[row]
                excess = total - inside * outside
                if events_left and excess > max(best, least):
                    best, chosen, last, reached = excess, head, place, cursor
        for place in range(start, stop if chosen == head else start):
            rising[rows[place]] = place <= last if sides.event[rows[place]] > 0 else place < reached
    return -best, chosen
