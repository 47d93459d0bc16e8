"""The pairs whose residuals are close, found by sorting, with all the others summed up.

With the residuals `e = response - eta`, a rank loss is the sum of `c_ij max(e_j - e_i, 0)` over
each event `i` and each other row `j` of its stratum. Sort the residuals at some point. Let `B` hold
the pairs that are near each other in that order, and `A` the others that have `j` above `i`, which
are called active. Then at every point

    loss >= sum_B c_ij max(e_j - e_i, 0) + max(sum_A c_ij (e_j - e_i), 0),

with equality while no pair outside `B` has changed sign. Cumulative sums give the second term, so
the pairs of `A` are never formed. `constraint_generation.py` has the loop that minimises this
bound, and its source.
"""

import numpy as np
from scipy import sparse

from survopt.base.arrays import Floats, Ints, floats
from survopt.forms import Hinges, Pairs
from survopt.forms.losses.ranks import concatenated_ranges


class Band:
    """A small stand-in for all pairs, exact as long as no pair outside the band changes side.

    Its hinges are, in this order:

    - The band: each event against the `reach` rows on either side of it, and against its ties.
    - One hinge on the sum of all the other pairs that are active. With the band it never exceeds
      the loss, so its share is a valid share for each of those pairs.
    - Guards: a sample of the pairs outside the band, each charging for many if it changes side.
      They give the stand-in the curvature of the loss, so that a solver does not overshoot.

    Args:
        pairs: The loss.
        eta: The linear predictor at which residuals are compared.
        reach: How many neighbours to keep on each side of an event.
        tie: Residuals this close are kept in any case. None keeps only the neighbours.
    """

    def __init__(self, pairs: Pairs, eta: Floats, reach: int, tie: float | None) -> None:
        ranks, n = pairs.ranks, pairs.n_rows
        self.pairs = pairs
        residual = ranks.response - eta
        self.order = np.lexsort((~ranks.event, residual, ranks.strata))
        self.events = np.flatnonzero(ranks.event[self.order])
        strata = ranks.strata[self.order]
        self.first, self.last = (ranks.edges[2 * strata[self.events] + k] for k in (0, 2))
        low, high = self.events - reach, self.events + reach + 1
        if tie is not None:
            # Each run of tied residuals has one label.
            levels = np.append(0, np.cumsum(np.diff(residual[self.order]) > tie))
            low = np.minimum(low, np.searchsorted(levels, levels[self.events], "left"))
            high = np.maximum(high, np.searchsorted(levels, levels[self.events], "right"))
        self.low, self.high = np.maximum(low, self.first), np.minimum(high, self.last)
        partners_before = np.append(0, np.cumsum(ranks.other_weights[self.order] > 0))
        partners = partners_before[self.high] - partners_before[self.low] - ranks.mutual
        self.size = int(partners.sum())
        self.draws = min(reach, n)

    def rows(self) -> tuple[Ints, Ints]:
        """The event and the other row of each pair in the band."""
        event = np.repeat(self.events, self.high - self.low)
        other = concatenated_ranges(self.low, self.high)
        paired = (event != other) & (self.pairs.ranks.other_weights[self.order[other]] > 0)
        return self.order[event[paired]], self.order[other[paired]]

    def hinges(self, seed: int) -> Hinges:
        ranks, n = self.pairs.ranks, self.pairs.n_rows
        event, other = self.rows()
        costs = self.pairs.event_weights[event] * ranks.other_weights[other]
        plus, minus, guard_costs = self._guards(np.random.default_rng(seed))
        total, slope = self._outside()
        matrix = sparse.vstack(
            [_differences(event, other, n), slope[None], _differences(plus, minus, n)], format="csr"
        )
        costs = np.concatenate([costs, [total], guard_costs])
        hinges = Hinges(matrix, -(matrix @ ranks.response), costs)
        hinges.spread = ranks.spread
        return hinges

    def _outside(self) -> tuple[float, Floats]:
        """The total cost of the active pairs outside the band, and their mean row."""
        n = self.pairs.n_rows
        weights = self.pairs.ranks.other_weights[self.order]
        event_weights = self.pairs.event_weights[self.order[self.events]]
        event_weights = event_weights * (self.high < self.last)
        weight_before = np.append(0, np.cumsum(weights))
        costs = event_weights * (weight_before[self.last] - weight_before[self.high])
        changes = np.bincount(self.high, event_weights, n + 1)
        changes -= np.bincount(self.last, event_weights, n + 1)
        as_event, as_other = np.bincount(self.events, costs, n), weights * np.cumsum(changes)[:n]
        slope = np.empty(n)
        slope[self.order] = as_event - as_other
        total = float(costs.sum())
        return total, slope / (total or 1.0)

    def _guards(self, rng: np.random.Generator) -> tuple[Ints, Ints, Floats]:
        """Cut the rows beyond each end of a band into ever longer runs, and draw one from each."""
        events = np.tile(self.events, 2)
        side = np.repeat([1, -1], len(self.events))
        near = np.append(self.high - self.events, self.events - self.low + 1)[:, None]
        far = np.append(self.last - self.events, self.events - self.first + 1)[:, None]
        # Shifting the cuts at random lets a few draws for each event cover all distances.
        places = np.arange(self.draws) + rng.random((len(events), self.draws))
        log_uniform = near * (far / near) ** (places / self.draws)
        distance = np.minimum(log_uniform, far - 1).astype(int)
        # One over the expected number of draws at a distance: an importance weight.
        stands_for = np.log(far / near) / (self.draws * np.log1p(1 / np.maximum(distance, 1)))
        slot, draw = np.nonzero(stands_for)
        event = self.order[events[slot]]
        other = self.order[events[slot] + side[slot] * distance[slot, draw]]
        costs = self.pairs.event_weights[event] * self.pairs.ranks.other_weights[other]
        above = side[slot] > 0
        plus, minus = np.where(above, other, event), np.where(above, event, other)
        paid = costs > 0
        return plus[paid], minus[paid], (costs * stands_for[slot, draw])[paid]

    def all_shares(self, shares: Floats) -> Floats:
        """A dual point of the stand-in as one of all the pairs."""
        n = self.pairs.n_rows
        place, high = np.argsort(self.order), np.zeros(n, np.int64)
        high[self.order[self.events]] = self.high
        event, other = self.pairs.rows()
        pair_shares = floats(shares[self.size] * (place[other] >= high[event]))
        listed = np.argsort(self.pairs.ranks.order)
        inside = self.rows()
        keys = event * n + listed[other]  # rising, in the order of `Pairs.rows`
        band_keys = inside[0] * n + listed[inside[1]]
        pair_shares[np.searchsorted(keys, band_keys)] = shares[: self.size]
        return pair_shares


def _differences(plus: Ints, minus: Ints, n: int) -> sparse.csr_array:
    entries = np.tile([1.0, -1.0], len(plus)), np.column_stack([plus, minus]).ravel()
    return sparse.csr_array((*entries, 2 * np.arange(len(plus) + 1)), (len(plus), n))
