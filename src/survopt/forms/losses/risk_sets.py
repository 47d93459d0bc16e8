"""The Cox partial likelihood as nested log-sum-exp terms."""

from typing import NamedTuple

import numpy as np

from survopt.base.arrays import Bools, Floats, Ints, floats
from survopt.base.caching import cached
from survopt.forms.design import weighted_gram
from survopt.forms.losses.base import Expansion, Smooth
from survopt.forms.losses.risk_kernels import Forest, forest_times, partial_likelihood, risk_means
from survopt.forms.losses.risk_sweep import Sweep, swept_expansion


class _Clock(NamedTuple):
    """One integer clock serves all strata. It runs backwards, so risk sets grow along it."""

    times: Ints
    """The distinct event times."""
    leaves: Ints
    """Each row's own time."""
    enters: Ints
    """Each row's entry: it is in no risk set from this tick on."""
    span: int
    """The ticks that each stratum has."""
    event: Bools


class RiskSets(Smooth):
    """Minus the log partial likelihood, divided by the total weight.

    With `x = eta + offset` and `r = weights x exp(x)`, the loss is
    `sum_k costs_k log(survivors(t_k) + fractions_k dying(t_k)) - observed @ x` over the deaths `k`.
    `dying(t)` sums `r` over the deaths at `t`, and `survivors(t)` over the others at risk.

    The sums are running sums over the rows, less those over the rows yet to enter. Where these
    would overflow or cancel, the survivors are taken from a forest of nested sets. A set holds the
    rows linked to it and all that its parent holds. Without delayed entry each stratum is a chain;
    with it, a segment tree.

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

        moments, ticks = np.unique(
            -time if entry is None else -np.append(time, entry), return_inverse=True
        )
        span = len(moments) + 1
        leaves = strata * span + ticks[:n]
        enters = strata * span + (span - 1 if entry is None else ticks[n:])
        order = np.argsort(2 * leaves + event)  # at each time the deaths come last
        dead = np.flatnonzero(event[order])
        self.deaths = order[dead]
        moments = leaves[self.deaths]
        first_deaths = np.flatnonzero(np.diff(moments, prepend=-1))
        times, ties = moments[first_deaths], np.diff(first_deaths, append=len(dead))
        self.starts = np.append(first_deaths, len(self.deaths))
        death_time = np.repeat(np.arange(len(times)), ties)
        place = np.arange(len(self.deaths)) - first_deaths[death_time]
        self.fractions = 1 - efron * place / ties[death_time]
        dying = np.bincount(death_time, self.observed[self.deaths])
        self.costs = floats((dying / ties)[death_time])
        # The saturated likelihood: at each time the deaths are alike and outweigh all others.
        self.floor = float(self.costs @ np.log(self.fractions * dying[death_time] * weights.sum()))

        self.rounding = 1e-15 * (1 + abs(self.floor))

        self._clock = _Clock(times, leaves, enters, span, event)
        # Under Breslow's rule the deaths at one time share a denominator.
        terms = death_time if efron else np.arange(len(times))
        self._sweep = _sweep(
            self,
            order,
            times[terms],
            dead[first_deaths][terms],
            ties[terms],
            *((self.fractions, self.costs) if efron else (np.ones(len(times)), floats(dying))),
        )

    def blocks(self) -> Ints:
        return self.strata

    @property
    def parent(self) -> Ints:
        return self._forest.parent

    @property
    def links(self) -> Ints:
        return self._forest.links

    @property
    def nodes(self) -> Ints:
        return self._forest.nodes

    def at(self, eta: Floats) -> Expansion:
        return swept_expansion(self._sweep, eta) or self._at_extremes(floats(eta))

    def _at_extremes(self, eta: Floats) -> Expansion:
        forest = self._forest
        size = forest.links.shape[1] + 2 * len(self.deaths) + len(forest.parent) + len(forest.nodes)
        space, expected = np.empty(size), np.empty(self.n_rows)
        value = partial_likelihood(eta, forest, space, expected)
        slope = expected - self.observed

        def gram(columns: Floats) -> Floats:
            means = np.empty((min(len(self.deaths), 2 * len(self.nodes)), columns.shape[1]))
            means = means[: risk_means(forest, space, floats(columns), means)]
            return floats(weighted_gram(columns, expected) - means.T @ means)

        def times(vector: Floats) -> Floats:
            out = np.empty(self.n_rows)
            forest_times(floats(vector), forest, space, out)
            return expected * vector - out

        return Expansion(value, slope, value - float(slope @ eta), gram, times, expected)

    @cached
    def _forest(self) -> Forest:
        times, leaves, enters, span, event = self._clock
        first, stop = np.searchsorted(times, leaves) + event, np.searchsorted(times, enters)
        ends = np.searchsorted(times, (self.strata + 1) * span)
        if ((stop == ends) | (first >= ends)).all():
            rows = np.flatnonzero(first < stop)
            rows = rows[np.argsort(first[rows])]
            nodes, links = np.arange(len(times)), np.stack([rows, first[rows]])
            parent = np.where(np.diff(times // span, prepend=-1) == 0, nodes - 1, -1)
        else:
            parent, links, nodes = _segment_tree(first, stop, len(times))
        deaths = (self.deaths, self.fractions, self.costs)
        return Forest(
            parent, links, self.starts, nodes, *deaths, self.weights, self.offset, self.observed
        )


def _sweep(
    sets: RiskSets,
    order: Ints,
    times: Ints,
    first: Ints,
    ties: Ints,
    fractions: Floats,
    costs: Floats,
) -> Sweep:
    """Each denominator has a time, whose `ties` deaths stand in `order` from the place `first`."""
    strata, (_, _, enters, span, _) = sets.strata, sets._clock
    terms, stratum = np.arange(len(times)), times // span
    restarts = np.flatnonzero(np.diff(strata[order], prepend=-1))
    readings = [(first + ties - 1, terms, fractions)]
    # Efron's denominator lies between the sums that stop before and after the deaths.
    between = (fractions < 1) & (first > 0) & (strata[order[first - 1]] == stratum)
    if between.any():
        readings.append((first[between] - 1, terms[between], 1 - fractions[between]))
    if len(late := np.flatnonzero(enters % span < span - 1)):
        late = late[np.argsort(enters[late])]
        last = np.searchsorted(enters[late], times, side="right") - 1
        waiting = (last >= 0) & (strata[late[last]] == stratum)
        if waiting.any():
            readings.append((len(order) + last[waiting], terms[waiting], -np.ones(waiting.sum())))
            starts = np.flatnonzero(np.diff(strata[late], prepend=-1))
            restarts, order = np.append(restarts, len(order) + starts), np.append(order, late)
    places, terms, factors = map(np.concatenate, zip(*readings, strict=True))
    if len(readings) > 1:
        rising = np.argsort(places, kind="stable")
        places, terms, factors = places[rising], terms[rising], factors[rising]
    restarts = np.append(restarts, len(order))
    order_, restarts_, places_, terms_ = (
        each.astype(np.uint32) for each in (order, restarts, places, terms)
    )
    constants = (costs, sets.weights, sets.offset, sets.observed)
    return Sweep(order_, restarts_, places_, terms_, floats(factors), *constants)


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
