"""The Cox partial likelihood as nested log-sum-exp terms."""

import numpy as np

from survopt.base.arrays import Bools, Floats, Ints, floats
from survopt.forms.design import weighted_gram
from survopt.forms.losses.base import Expansion, Smooth
from survopt.forms.losses.risk_kernels import Forest, partial_likelihood, risk_means


class RiskSets(Smooth):
    """Minus the log partial likelihood, divided by the total weight.

    With `x = eta + offset` and `r = weights x exp(x)`, the loss is
    `sum_k costs_k log(survivors(t_k) + fractions_k dying(t_k)) - observed @ x` over the deaths `k`.
    `dying(t)` sums `r` over the deaths at `t`, and `survivors(t)` over the others at risk.

    The survivors are a forest of nested sets. A set holds the rows linked to it and all that its
    parent holds. Without delayed entry each stratum is a chain; with it, a segment tree.

    Attributes:
        parent: Each set's parent, which comes before it, or -1.
        links: Two rows: a row of the data, and a set that it is linked to.
        nodes: The set of survivors at each event time. It may be empty.
        deaths: The rows with an event, by time. Time `t` has those at `starts[t]:starts[t + 1]`.
        fractions: For each death, 1 under Breslow's rule and `1 - j / ties` under Efron's.
        costs: For each death, the mean weight of the deaths at its time, over the total weight.
        observed: For each row, its share of the weight if it has an event, else 0.
    """

    kind = "the Cox loss"

    def __init__(
        self,
        time: Floats,
        event: Bools,
        weights: Floats,
        strata: Ints,
        *,
        efron: bool,
        offset: Floats | None = None,
        entry: Floats | None = None,
    ) -> None:
        n = self.n_rows = len(time)
        self.weights, self.strata = floats(weights), strata
        self.offset = np.zeros(n) if offset is None else floats(offset)
        self.observed = self.weights * event / self.weights.sum()

        # One integer clock serves all strata. It runs backwards, so risk sets grow along it.
        moments, ticks = np.unique(
            -time if entry is None else -np.append(time, entry), return_inverse=True
        )
        span = len(moments) + 1
        leaves = strata * span + ticks[:n]
        enters = strata * span + (span - 1 if entry is None else ticks[n:])
        event_rows = np.flatnonzero(event)
        self.deaths = event_rows[np.argsort(leaves[event_rows])]
        times, first_deaths, ties = np.unique(
            leaves[self.deaths], return_index=True, return_counts=True
        )
        self.starts = np.append(first_deaths, len(self.deaths))
        death_time = np.repeat(np.arange(len(times)), ties)
        place = np.arange(len(self.deaths)) - first_deaths[death_time]
        self.fractions = 1 - efron * place / ties[death_time]
        dying = np.bincount(death_time, self.observed[self.deaths])
        self.costs = floats((dying / ties)[death_time])
        # The saturated likelihood: at each time the deaths are alike and outweigh all others.
        self.floor = float(self.costs @ np.log(self.fractions * dying[death_time] * weights.sum()))

        self.rounding = 1e-15 * (1 + abs(self.floor))

        first, stop = np.searchsorted(times, leaves) + event, np.searchsorted(times, enters)
        ends = np.searchsorted(times, (strata + 1) * span)
        if ((stop == ends) | (first >= ends)).all():
            rows = np.flatnonzero(first < stop)
            rows = rows[np.argsort(first[rows])]
            self.nodes, self.links = np.arange(len(times)), np.stack([rows, first[rows]])
            self.parent = np.where(np.diff(times // span, prepend=-1) == 0, self.nodes - 1, -1)
        else:
            self.parent, self.links, self.nodes = _segment_tree(first, stop, len(times))
        self._forest = Forest(*(getattr(self, name) for name in Forest._fields))
        self._space = self.links.shape[1] + 2 * len(self.deaths) + len(self.parent) + len(times)

    def blocks(self) -> Ints:
        return self.strata

    def at(self, eta: Floats) -> Expansion:
        space, expected = np.empty(self._space), np.empty(self.n_rows)
        value = partial_likelihood(floats(eta), self._forest, space, expected)
        slope = expected - self.observed

        def gram(columns: Floats) -> Floats:
            means = np.empty((min(len(self.deaths), 2 * len(self.nodes)), columns.shape[1]))
            means = means[: risk_means(self._forest, space, floats(columns), means)]
            return floats(weighted_gram(columns, expected) - means.T @ means)

        return Expansion(value, slope, value - float(slope @ eta), gram)


def _segment_tree(first: Ints, stop: Ints, count: int) -> tuple[Ints, Ints, Ints]:
    """Link each row to the O(log n) sets that together cover its event times `first:stop`."""
    rows, low, high = np.arange(len(first)), first + count, stop + count
    links = [np.empty((2, 0), np.int64)]
    while (live := low < high).any():
        rows, low, high = rows[live], low[live], high[live]
        links += [
            np.stack([rows, low])[:, low % 2 == 1],
            np.stack([rows, high - 1])[:, high % 2 == 1],
        ]
        low, high = (low + 1) // 2, high // 2
    parent = np.arange(2 * count) // 2
    parent[:2] = -1
    return parent, np.ascontiguousarray(np.hstack(links)), count + np.arange(count)
