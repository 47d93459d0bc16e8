"""The scans of one pivot on clusters of tied residuals.

`order` lists the rows by stratum and then by rising residual, and `tied[k]` says that the rows at
places `k` and `k + 1` are in one cluster. Every cluster of two or more rows holds an event. The
loss has no kink between two censored rows, so a run of lone censored rows is in no special order.

A set `S` of a cluster's rows stays tied to the rest while the multipliers that lift it sum to at
most what its pairs can supply, which is `weight(S) x event weight outside S`. `first_split` finds
the alpha at which that first fails, and `first_meeting` is the ratio test along the edge that
follows. `clusters.py` has the method and its source.
"""

import numpy as np

from survopt.base.arrays import Bools, Floats, Ints
from survopt.base.compiled import kernel
from survopt.solving.paths.exact.knots import crossing


@kernel
def _cluster_end(tied: Bools, start: int) -> int:
    while tied[start]:
        start += 1
    return start + 1


@kernel
def slope_between(order: Ints, tied: Bools, edges: Ints, weights: Floats, event: Bools) -> Floats:
    """The gradient, in the linear predictor, of the pairs whose rows are in different clusters."""
    slope = np.zeros(len(order))
    for stratum in range(len(edges) - 1):
        first, after = edges[stratum], edges[stratum + 1]
        passed, pending = 0.0, 0.0
        for place in range(first, after):
            row = order[place]
            slope[row] = -weights[row] * passed
            pending += weights[row] * event[row]
            if not tied[place]:
                passed = pending
        passed, pending = 0.0, 0.0
        for place in range(after - 1, first - 1, -1):
            row = order[place]
            if not tied[place]:
                passed = pending
            slope[row] += weights[row] * event[row] * passed
            pending += weights[row]
    return slope


@kernel
def _most_strained(lift: Floats, weights: Floats, event: Bools) -> Bools:
    """The set, with some events and not all, whose lift most exceeds what holds it down.

    That is `weight(S) x event weight outside S`. The best set is a top part of the events and a
    top part of the censored rows, both ranked by lift per weight.
    """
    density = lift / weights
    ranked = np.argsort(-density)
    events_left, n_events = 0.0, 0
    for row in ranked:
        events_left += weights[row] * event[row]
        n_events += event[row]
    total, mass, best, taken, reach, best_place, best_reach = 0.0, 0.0, -np.inf, 0, 0, 0, 0
    for place, row in enumerate(ranked):
        if event[row] and taken < n_events - 1:
            taken += 1
            total, mass = total + lift[row], mass + weights[row]
            events_left -= weights[row]
            while reach < len(ranked) and density[ranked[reach]] > events_left:
                if not event[ranked[reach]]:
                    total, mass = total + lift[ranked[reach]], mass + weights[ranked[reach]]
                reach += 1
            if total - mass * events_left > best:
                best, best_place, best_reach = total - mass * events_left, place, reach
    chosen = np.empty(len(ranked), np.bool_)
    for place, row in enumerate(ranked):
        chosen[row] = place <= best_place if event[row] else place < best_reach
    return chosen


@kernel
def first_split(
    order: Ints,
    tied: Bools,
    weights: Floats,
    event: Bools,
    force: Floats,
    alpha: float,
    ceiling: float,
    noise: float,
) -> tuple[float, int, Bools]:
    """The cluster that breaks first as alpha falls from `ceiling`, if one does before `alpha`.

    `force[0] + alpha x force[1]` is the part of the slope that the tied pairs must supply.

    Returns:
        The alpha, the place where the cluster starts (-1 for none), and which of its rows rise.
    """
    found, rising, stop = -1, np.zeros(0, np.bool_), 0
    while stop < len(order) and alpha < ceiling:
        start, stop = stop, _cluster_end(tied, stop)
        if stop - start == 1:
            continue
        size, events, n_events = stop - start, 0.0, 0
        fixed, rate, mass = np.empty(size), np.empty(size), np.empty(size)
        is_event = np.empty(size, np.bool_)
        for k in range(size):
            row = order[start + k]
            fixed[k], rate[k] = -force[0, row], -force[1, row]
            mass[k], is_event[k] = weights[row], event[row]
            events, n_events = events + weights[row] * event[row], n_events + event[row]
        for k in range(size):  # a censored row leaves alone, upwards or downwards
            up = fixed[k] > 0
            excess = fixed[k] - mass[k] * events if up else -fixed[k]
            if not is_event[k] and excess > noise:
                at = crossing(excess, rate[k] if up else -rate[k], ceiling)
                if at > alpha:
                    alpha, found, rising = at, start, np.full(size, not up)
                    rising[k] = up
        while n_events > 1:  # Dinkelbach's iteration: each set found breaks sooner than the last
            chosen = _most_strained(fixed + alpha * rate, mass, is_event)
            excess, slope, inside, outside = 0.0, 0.0, 0.0, 0.0
            for k in range(size):
                if chosen[k]:
                    excess, slope, inside = excess + fixed[k], slope + rate[k], inside + mass[k]
                else:
                    outside += mass[k] * is_event[k]
            excess -= inside * outside
            if excess <= noise or crossing(excess, slope, ceiling) <= alpha:
                break
            alpha, found, rising = crossing(excess, slope, ceiling), start, chosen
    return alpha, found, rising


@kernel
def first_meeting(
    order: Ints, tied: Bools, edges: Ints, event: Bools, residual: Floats, rate: Floats, slow: float
) -> tuple[float, int, int]:
    """The first kink on the ray `residual + step x rate`; rows closing under `slow` are parallel.

    Returns:
        The step, and the places of the lower and upper rows that meet.
    """
    best, lower, upper = np.inf, -1, -1
    for stratum in range(len(edges) - 1):
        run, after, below = edges[stratum], edges[stratum + 1], -1
        while run < after:
            start = run
            while start < after and not tied[start] and not event[order[start]]:
                start += 1
            # The lone censored rows run..start lie between the clusters `below` and `start`.
            for place in range(run, max(start, run + 1)):
                for low, high in ((below, place), (place, start)):
                    if low < 0 or high == after or low == high:
                        continue
                    closing = rate[order[low]] - rate[order[high]]
                    gap = residual[order[high]] - residual[order[low]]
                    if closing > slow and gap < best * closing:
                        best, lower, upper = gap / closing, low, high
            run = _cluster_end(tied, start) if start < after else after
            below = run - 1
    return best, lower, upper
