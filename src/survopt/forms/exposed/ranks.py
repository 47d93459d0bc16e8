"""The face of a rank loss, from a slope for each row and without forming the pairs.

The loss is the Lovasz extension of a cut function, so its subgradients are a base polytope, with
one inequality for each set of rows (Bach 2013, Learning with submodular functions, Foundations and
Trends in Machine Learning 6). The residuals can part around a set only if its inequality is tight,
which is to say that every pair across it has a multiplier of 0 or 1. For this cut function the
tight sets are the heads of one ordering of the rows, up to the order of rows that form no pair.
Between two tight heads the rows stay tied, and the pairs across one keep their order.
"""

from dataclasses import dataclass

import numpy as np

from survopt.base.arrays import Bools, Floats, Ints, floats
from survopt.base.caching import cached
from survopt.forms.exposed.base import Contact, ExposedFace, Walls
from survopt.forms.losses.ranks import Ranks, concatenated_ranges

PAIRS_A_ROW = 8  # two levels with more pairs than this are kept apart by a threshold between them


def ranks_contact(loss: Ranks, eta: Floats, slope: Floats, near: float) -> Contact:
    """The contact of the minorant with this slope. Residuals within `near` count as tied."""
    residual = loss.response - eta
    order, parted = _ordering(loss, residual, slope, near)
    events, others = loss.event_weights[order], loss.other_weights[order]
    strata = loss.strata[order]
    others_above = np.bincount(strata, others)[strata] - _running(others, strata)
    strict = events * others_above - others * (_running(events, strata) - events)
    # The slack of each head's inequality, counted from the start of its cluster.
    spare = _running(strict - slope[order], np.cumsum(parted) - parted)
    error = max(float(np.linalg.norm(spare[parted])), -float(spare.min()))

    def faces(slack: float) -> list[KeptOrder]:
        return [KeptOrder(loss, residual, order, parted | (spare <= slack))]

    return Contact(error, faces, float(loss.weights.mean()) ** 2)


def _running(values: Floats, labels: Ints) -> Floats:
    """Cumulative sums that start again with each label. The labels are sorted."""
    totals = np.cumsum(values)
    starts = np.flatnonzero(np.append(True, labels[1:] != labels[:-1]))
    return floats(
        totals - np.repeat((totals - values)[starts], np.diff(starts, append=len(labels)))
    )


def by_stratum(loss: Ranks, residual: Floats) -> Ints:
    """The rows by stratum and then by residual, in a third of the time of `np.lexsort`."""
    order = np.argsort(residual)
    return order[np.argsort(loss.strata[order], kind="stable")]


def _ordering(loss: Ranks, residual: Floats, slope: Floats, near: float) -> tuple[Ints, Bools]:
    """The rows by stratum and residual, and whether each ends a cluster of ties.

    In a cluster the events are sorted by their multipliers. That of any other row is the weight of
    the events below it, which places it among them.
    """
    order = by_stratum(loss, residual)
    strata = loss.strata[order]
    parted = np.ones(len(order), bool)
    parted[:-1] = (np.diff(residual[order]) > near) | (strata[1:] != strata[:-1])
    cluster, key = np.cumsum(parted) - parted, -slope / loss.weights
    places = np.flatnonzero(np.bincount(cluster)[cluster] > 1)

    def sort_clusters() -> None:
        order[places] = order[places][np.lexsort((key[order[places]], cluster[places]))]

    sort_clusters()
    events = loss.event_weights[order]
    key[order] = np.where(loss.event[order], _running(events, strata) - events / 2, key[order])
    sort_clusters()
    return order, parted


@dataclass(frozen=True, eq=False)
class KeptOrder(ExposedFace):
    """Blocks of rows that stay tied, and that keep their order wherever they form a pair.

    Attributes:
        order: The rows, block by block.
        ends: Whether each place in `order` ends a block.
    """

    loss: Ranks
    residual: Floats
    order: Ints
    ends: Bools

    def ties(self, columns: Floats) -> Floats:
        inside = np.flatnonzero(~self.ends)
        return floats(columns[self.order[inside]] - columns[self.order[inside + 1]])

    @cached
    def _levels(self) -> tuple[Ints, Ints, Ints]:
        """One row of each block, where each level starts among them, and its size.

        A level is a block, or a run of single rows that form no pair among themselves.
        """
        loss, places = self.loss, np.flatnonzero(self.ends)
        rows, single = self.order[places], np.diff(places, prepend=-1) == 1
        event, strata = loss.event[rows], loss.strata[rows]
        loose = single & ~(event & loss.mutual)
        joined = loose[1:] & loose[:-1] & (event[1:] == event[:-1]) & (strata[1:] == strata[:-1])
        starts = np.flatnonzero(np.append(True, ~joined))
        return rows, starts, np.diff(starts, append=len(rows))

    def walls(self, columns: Floats) -> Walls:
        """Each level stays below the next, from which the order of all other pairs follows."""
        rows, starts, sizes = self._levels
        strata = self.loss.strata[rows[starts]]
        lows = np.flatnonzero(strata[1:] == strata[:-1])
        crowded = sizes[lows] * sizes[lows + 1] > PAIRS_A_ROW * (sizes[lows] + sizes[lows + 1])
        few, stops = lows[~crowded], starts + sizes
        above = np.repeat(few + 1, sizes[few])  # the next level of each row below
        low = rows[np.repeat(concatenated_ranges(starts[few], stops[few]), sizes[above])]
        high = rows[concatenated_ranges(starts[above], stops[above])]
        parts = [Walls(columns[high] - columns[low], self.residual[high] - self.residual[low])]
        for level in lows[crowded]:
            low, high = (rows[starts[k] : stops[k]] for k in (level, level + 1))
            parts.append(self._apart(columns, low, high))
        return Walls.stacked(parts, columns.shape[1])

    def _apart(self, columns: Floats, low: Ints, high: Ints) -> Walls:
        """Residuals on either side of a threshold, whose move is an auxiliary variable."""
        threshold = (self.residual[low].max() + self.residual[high].min()) / 2
        rows, signs = np.append(low, high), np.repeat([-1.0, 1.0], [len(low), len(high)])
        entries = np.column_stack([columns[rows], np.ones(len(rows))])
        return Walls(signs[:, None] * entries, signs * (self.residual[rows] - threshold))
