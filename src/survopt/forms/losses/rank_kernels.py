"""The value and the proximal operator of the Gehan loss, without forming a pair.

In the norm that the weights `w` define, the operator keeps the order of the events, and that of
the censored rows. On a fixed order the loss is linear: with step `t`, row `k` moves down by

    t x (event weight below k  -  d_k x weight above k).

Rows that would pass each other end tied, at the weighted mean of where they would go. So the
operator is an isotonic regression, which the pool-adjacent-violators algorithm solves in one pass
(Best and Chakravarti 1990, Mathematical Programming 47, 425-439).

`order` lists the rows stratum by stratum, events first, and `edges` marks those runs: stratum `s`
has its events from `edges[2s]` and its censored rows from `edges[2s + 1]` to `edges[2s + 2]`.
Each run is kept in falling order from one call to the next.
"""

from typing import NamedTuple

import numpy as np

from survopt.base.arrays import Floats, Ints
from survopt.base.compiled import inner, kernel, lean_kernel
from survopt.forms.losses.sorting import resort

# The columns of `Workspace.ties`: a cluster's ranges of events and of censored rows in `order`.
TIE_FIELDS = 4
EVENTS_FROM, EVENTS_TO, RESTING_FROM, RESTING_TO = range(TIE_FIELDS)
# The columns of `Workspace.sums`. A moment is a sum of weights times values.
SUM_FIELDS = 6
LEVEL, EVENTS, EVENT_MOMENT, RESTING, RESTING_MOMENT, CENSORED_ABOVE = range(SUM_FIELDS)


class Runs(NamedTuple):
    """The rows of a `Ranks` form, as its kernels keep them sorted."""

    weight: Floats
    order: Ints
    edges: Ints
    mutual: float
    """1 if events are set against each other too, or else 0."""


class Workspace(NamedTuple):
    """What `proximal_map` writes besides the slope. All but `ties` is scratch."""

    ties: Ints
    sums: Floats
    values: Floats
    mass: Floats
    below: Floats
    """The weight of each event and of those after it in its run."""

    @classmethod
    def of(cls, rows: int, events: int) -> "Workspace":
        values = np.empty((3, rows))
        ties = np.empty((events + 1, TIE_FIELDS), np.int64)
        sums = np.empty((events + 1, SUM_FIELDS))
        return cls(ties, sums, values[0], values[1], values[2])


@kernel
def rank_value(
    residual: Floats, weight: Floats, event_weight: Floats, order: Ints, edges: Ints
) -> float:
    """Each gap between sorted residuals counts (event weight below) x (weight above)."""
    values = np.empty(len(order))
    resort(residual, order, edges, values)
    total = 0.0
    for run in range(0, len(edges) - 1, 2):
        a, middle, stop = edges[run], edges[run + 1], edges[run + 2]
        b, above, excess, last = middle, 0.0, 0.0, 0.0
        while a < middle:
            # `excess` is the weighted distance from `last` up to the rows above it.
            if b < stop and values[b] > values[a]:
                k, b = b, b + 1
            else:
                k, a = a, a + 1
            excess += above * (last - values[k])
            total += event_weight[order[k]] * excess
            above, last = above + weight[order[k]], values[k]
    return total


@inner
def _pool(
    space: Workspace, blocks: Ints, step: float, mutual: float, start: int, middle: int, stop: int
) -> int:
    """Pool adjacent violators among one stratum's events, and return the number of blocks.

    Given the events' positions, a censored row falls by `step` x the event weight below it, or
    rests on an event. With those rows minimised out, the problem is an isotonic regression of the
    events under separable convex costs. A block is the events `a0:a1` and the censored rows
    `b0:b1` that rest on them. Its level solves `level x (total mass) = moment`, where both sides
    change as the level passes a censored row; the loops walk those breakpoints in order.
    """
    _, sums, values, mass, below = space
    count, b1, passed = 0, middle, 0.0  # `passed` is the censored weight before b1
    level = np.inf
    for a in range(start, middle):
        drop, ceiling = step * below[a + 1] if a + 1 < middle else 0.0, level
        # Most censored rows are plainly above the event, and need no part in the search.
        alone = values[a] + mutual * (step * (below[start] - below[a]) - drop)
        while b1 < stop and values[b1] - step * below[a] > alone + step * (passed + mass[b1]):
            ceiling, passed, b1 = values[b1] - step * below[a], passed + mass[b1], b1 + 1
        a0, b0, censored_above = a, b1, passed  # the censored weight before b0
        events, event_moment = mass[a], mass[a] * values[a]
        resting, resting_moment = 0.0, 0.0
        rising = False
        while b1 < stop and values[b1] - drop > ceiling:
            resting, resting_moment = resting + mass[b1], resting_moment + mass[b1] * values[b1]
            b1 += 1
        while True:
            total = events + resting
            lift = step * events * (mutual * (below[start] - below[a0]) + censored_above)
            moment = event_moment + resting_moment + lift - (resting + mutual * events) * drop
            top_drop = step * below[a0]
            if not rising and moment <= ceiling * total:
                leaves = values[b0] - top_drop if b0 < b1 else -np.inf
                joins = values[b1] - drop if b1 < stop else -np.inf
                if not moment < max(leaves, joins) * total:
                    break
                ceiling = np.inf
                if leaves >= joins:
                    censored_above += mass[b0]
                    k, sign, b0 = b0, -1.0, b0 + 1
                else:
                    k, sign, b1 = b1, 1.0, b1 + 1
            else:
                rising = True
                limit = sums[count - 1, LEVEL] if count else np.inf
                first = blocks[count - 1, RESTING_TO] if count else middle
                joins = values[b0 - 1] - top_drop if b0 > first else np.inf
                leaves = values[b1 - 1] - drop if b1 > b0 else np.inf
                if not moment > min(leaves, joins, limit) * total:
                    break
                if b0 == first and limit <= leaves:
                    count -= 1
                    a0, b0 = blocks[count, EVENTS_FROM], blocks[count, RESTING_FROM]
                    censored_above = sums[count, CENSORED_ABOVE]
                    events += sums[count, EVENTS]
                    event_moment += sums[count, EVENT_MOMENT]
                    resting += sums[count, RESTING]
                    resting_moment += sums[count, RESTING_MOMENT]
                    continue
                if joins <= leaves:
                    censored_above -= mass[b0 - 1]
                    k, sign, b0 = b0 - 1, 1.0, b0 - 1
                else:
                    k, sign, b1 = b1 - 1, -1.0, b1 - 1
            resting += sign * mass[k]
            resting_moment += sign * mass[k] * values[k]
            if b0 == b1:
                resting, resting_moment = 0.0, 0.0
        level, passed = moment / total, censored_above + resting
        blocks[count, EVENTS_FROM], blocks[count, EVENTS_TO] = a0, a + 1
        blocks[count, RESTING_FROM], blocks[count, RESTING_TO] = b0, b1
        sums[count, LEVEL], sums[count, CENSORED_ABOVE] = level, censored_above
        sums[count, EVENTS], sums[count, EVENT_MOMENT] = events, event_moment
        sums[count, RESTING], sums[count, RESTING_MOMENT] = resting, resting_moment
        count += 1
    return count


@lean_kernel
def proximal_map(point: Floats, step: float, runs: Runs, slope: Floats, space: Workspace) -> int:
    """Minimise `sum w (z - point)^2 / 2 + step x loss(z)`, and write `slope = (point - z) / step`.

    `weight x slope` is a subgradient of the loss at `z`. Returns the number of clusters of tied
    `z`, each of which is a row of `space.ties`.
    """
    weight, order, edges, mutual = runs
    ties, _, values, mass, below = space
    resort(point, order, edges, values)
    for k in range(len(order)):
        mass[k] = weight[order[k]]
    found = 0
    for run in range(0, len(edges) - 1, 2):
        start, middle, stop = edges[run], edges[run + 1], edges[run + 2]
        events = 0.0
        for a in range(middle - 1, start - 1, -1):
            events += mass[a]
            below[a] = events
        blocks = ties[found:]
        b, above = middle, 0.0
        for block in range(_pool(space, blocks, step, mutual, start, middle, stop)):
            a0, a1 = blocks[block, EVENTS_FROM], blocks[block, EVENTS_TO]
            b0, b1 = blocks[block, RESTING_FROM], blocks[block, RESTING_TO]
            for k in range(b, b0):
                slope[order[k]] = below[a0]
                above += mass[k]
            b, under = b1, below[a1] if a1 < middle else 0.0
            if a1 - a0 + b1 - b0 == 1:
                slope[order[a0]] = mutual * under - above
                above += mutual * mass[a0]
                continue
            # Summed afresh about a member, since dividing by a small step magnifies rounding.
            anchor, total, moment = values[a0], 0.0, 0.0
            for k in range(a0, a1):
                total, moment = total + mass[k], moment + mass[k] * (values[k] - anchor)
            lift, inert = total * above, (1 - mutual) * total  # no event weighs on `inert`
            for k in range(b0, b1):
                total, moment = total + mass[k], moment + mass[k] * (values[k] - anchor)
            shift = under - (moment / step + lift + inert * under) / total
            for k in range(a0, a1):
                slope[order[k]] = (values[k] - anchor) / step + shift
            for k in range(b0, b1):
                slope[order[k]] = (values[k] - anchor) / step + shift
            above += total - inert
            ties[found, EVENTS_FROM], ties[found, EVENTS_TO] = a0, a1
            ties[found, RESTING_FROM], ties[found, RESTING_TO] = b0, b1
            found += 1
        for k in range(b, stop):
            slope[order[k]] = 0.0
    return found


@kernel
def nearest_slope(
    slope: Floats, weight: Floats, order: Ints, edges: Ints, mutual: float, nearest: Floats,
    ties: Ints,
) -> int:  # fmt: skip
    """Project a slope in the linear predictor onto the loss's dual set, and sort `order` by it.

    The loss is the support function of that set, so by Moreau's identity what the proximal
    operator removes from a point is that point's projection. It is written to `nearest`. `ties` and
    the count that is returned are as in `proximal_map`.
    """
    n = len(slope)
    point, sums = np.empty(n), np.empty((len(ties), SUM_FIELDS))
    space = Workspace(ties, sums, np.empty(n), np.empty(n), np.empty(n))
    for row in range(n):
        point[row] = -slope[row] / weight[row]
    count = proximal_map(point, 1.0, Runs(weight, order, edges, mutual), nearest, space)
    for row in range(n):
        nearest[row] *= -weight[row]
    return count
