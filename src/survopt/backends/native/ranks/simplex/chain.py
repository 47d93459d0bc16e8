"""Clusters of tied residuals in rising order, and the search for the least loss along a ray.

Along the residuals `e + step x rate` the loss is convex and piecewise linear, with a kink wherever
two neighbouring clusters meet. As the lower one, `a`, passes `b`, the slope rises by

    (events_a others_b + events_b others_a) (rate_a - rate_b),

where `events` and `others` are a cluster's weights on the two sides of a pair. The search takes the
meetings in order, and ends at the one that leaves the slope no longer negative. This is Barrodale
and Roberts's long step; the package's docstring has the whole method and the reference.
"""

from typing import NamedTuple

import numpy as np

from survopt.base.arrays import Bools, Floats, Ints
from survopt.base.compiled import inner

NONE = -1  # no row or place: it ends a cluster's list, and marks a choice that was not made
LEVEL = 1e-9  # the share of its first value that rounding leaves of a slope that has come to zero


class Sides(NamedTuple):
    """Each row's weight as the event of a pair and as the other row, and its stratum."""

    event: Floats
    other: Floats
    stratum: Ints


class Chain(NamedTuple):
    """A cluster is named by its first row, its head.

    Attributes:
        heads: The clusters, by stratum and then by rising residual.
        following: The next row of each row's cluster, or `NONE`.
        events: By head, the cluster's event weight.
        others: By head, its weight as the other row.
    """

    heads: Ints
    following: Ints
    events: Floats
    others: Floats


class Ray(NamedTuple):
    """The residuals `residual + step x rate`, and when neighbouring clusters meet on it.

    Attributes:
        meetings: The step at which each cluster meets the next.
        tree: A tournament among the meetings. Its root, at 1, holds the place of the first.
    """

    residual: Floats
    rate: Floats
    meetings: Floats
    tree: Ints


@inner
def gradient_between(
    sides: Sides, chain: Chain, count: int, subgradient: Floats, tied: Ints
) -> int:
    """Write the gradient, in the residuals, of the pairs whose rows are in different clusters.

    Lists the rows that are not alone in `tied`, cluster by cluster, and returns their number.
    """
    heads, following, events, others = chain
    found, last, below, above = 0, NONE, 0.0, 0.0
    for place in range(count):
        head = row = heads[place]
        below, last = below if sides.stratum[head] == last else 0.0, sides.stratum[head]
        own_events, own_others = 0.0, 0.0
        while row != NONE:
            own_events, own_others = own_events + sides.event[row], own_others + sides.other[row]
            subgradient[row], row = sides.other[row] * below, following[row]
        events[head], others[head], below = own_events, own_others, below + own_events
    for place in range(count - 1, -1, -1):
        head = row = heads[place]
        above, last = above if sides.stratum[head] == last else 0.0, sides.stratum[head]
        while row != NONE:
            subgradient[row] -= sides.event[row] * above
            tied[found], found, row = row, found + (following[head] != NONE), following[row]
        above += others[head]
    return found


@inner
def _meeting(ray: Ray, stratum: Ints, low: int, high: int, slow: float) -> float:
    closing = ray.rate[low] - ray.rate[high]
    step = (ray.residual[high] - ray.residual[low]) / closing
    return step if (closing > slow) & (stratum[low] == stratum[high]) else np.inf


@inner
def search(
    sides: Sides, chain: Chain, count: int, ray: Ray, slope: float, limit: float, slow: float
) -> tuple[float, int]:
    """Let clusters pass each other until the `slope` of the objective is no longer negative.

    Clusters that close more slowly than `slow` are parallel. Returns the step, and the place of
    the lower of the two clusters that end it; or `limit` and `NONE`, if that comes first.
    """
    heads, meetings, tree, stratum = chain.heads, ray.meetings, ray.tree, sides.stratum
    for place in range(count - 1):
        meetings[place] = _meeting(ray, stratum, heads[place], heads[place + 1], slow)
        tree[count + place] = place
    meetings[count - 1], tree[2 * count - 1] = np.inf, count - 1
    for node in range(count - 1, 0, -1):
        left, right = tree[2 * node], tree[2 * node + 1]
        tree[node] = left if meetings[left] <= meetings[right] else right
    level = LEVEL * slope
    while meetings[tree[1]] < limit:
        place = tree[1]
        low, high = heads[place], heads[place + 1]
        cost = chain.events[low] * chain.others[high] + chain.events[high] * chain.others[low]
        slope += cost * (ray.rate[low] - ray.rate[high])
        if slope >= level:
            return max(meetings[place], 0.0), place
        heads[place], heads[place + 1] = high, low
        for near in range(max(place - 1, 0), min(place + 2, count - 1)):
            first = meetings[near] = _meeting(ray, stratum, heads[near], heads[near + 1], slow)
            node, winner = count + near, near
            while node > 1:
                rival = tree[node ^ 1]
                winner = rival if meetings[rival] < first else winner
                first, node = min(first, meetings[rival]), node >> 1
                tree[node] = winner
    return limit, NONE


@inner
def merge(chain: Chain, count: int, place: int) -> None:
    """Join the cluster at `place` and the next."""
    heads, following, row = chain.heads, chain.following, chain.heads[place]
    while following[row] != NONE:
        row = following[row]
    following[row] = heads[place + 1]
    for later in range(place + 1, count - 1):
        heads[later] = heads[later + 1]


@inner
def split(sides: Sides, chain: Chain, count: int, head: int, rising: Bools) -> None:
    """Make the `rising` rows of a cluster into a cluster just above it."""
    heads, following, events, others = chain
    place = count - 1
    while heads[place] != head:
        heads[place + 1], place = heads[place], place - 1
    row, heads[place], heads[place + 1] = head, NONE, NONE
    while row != NONE:
        part, after = place + rising[row], following[row]
        last = following[row] = heads[part]
        events[row] = sides.event[row] + (events[last] if last != NONE else 0.0)
        others[row] = sides.other[row] + (others[last] if last != NONE else 0.0)
        heads[part], row = row, after
