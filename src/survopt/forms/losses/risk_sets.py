"""The Cox partial likelihood as nested log-sum-exp terms."""

from typing import NamedTuple

import numpy as np

from survopt.base.arrays import Bools, Floats, Ints, floats
from survopt.base.caching import cached
from survopt.base.parallel import in_parts, threads_for
from survopt.forms.designs.base import weighted_gram
from survopt.forms.losses.base import LOG_ROUNDING, Expansion, Smooth
from survopt.forms.losses.risk_bands import WORK, Bands
from survopt.forms.losses.risk_kernels import Forest, forest_times, partial_likelihood, risk_means
from survopt.forms.losses.risk_sweep import Sweep, swept_expansion

BANDED_FROM = 400_000  # rows from which threads share an evaluation
BANDS = 16  # the most threads that share it; fixed, so that their number does not change the sums
SAMPLE_ROWS = 1000  # their median parts the times evenly enough between two threads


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


class _Readings(NamedTuple):
    """Some of those of a `Sweep`."""

    places: Ints
    terms: Ints
    factors: Floats


class RiskSets(Smooth):
    """Minus the log partial likelihood, divided by the total weight.

    With `x = eta + offset` and `r = weights x exp(x)`, the loss is
    `sum_k costs_k log(survivors(t_k) + fractions_k dying(t_k)) - observed @ x` over the deaths `k`.
    `dying(t)` sums `r` over the deaths at `t`, and `survivors(t)` over the others at risk.

    The sums are running sums over the rows, less those over the rows yet to enter. Where these
    would overflow or cancel, the survivors are taken from a forest of nested sets. A set holds the
    rows linked to it and all that its parent holds. Without delayed entry each stratum is a chain;
    with it, a segment tree.

    Args:
        time: Each row's time of death or censoring.
        event: Whether it is a death.
        weights: Positive case weights.
        strata: Each row's stratum, numbered from 0.
        efron: Whether tied deaths follow Efron's rule, and not Breslow's.
        offset: What is added to the predictor; by default nothing.
        entry: The time after which each row is at risk; by default from the start.
        total: What the loss is divided by; by default the sum of the weights.

    Attributes:
        parent: Each set's parent, which comes before it, or -1.
        links: Two rows: a row of the data, and a set that it is linked to.
        nodes: The set of survivors at each event time. It may be empty.
        deaths: The rows with an event, by time. Time `t` has those at `starts[t]:starts[t + 1]`.
        fractions: For each death, 1 under Breslow's rule and `1 - j / ties` under Efron's.
        costs: For each death, the mean weight of the deaths at its time, over the total weight.
        observed: For each row, its share of the weight if it has an event, else 0.

    Examples:
        The first of two deaths has both rows at risk, so the loss at zero is `log(2) / 2`:

        >>> import numpy as np
        >>> from survopt.forms import RiskSets
        >>> time, event = np.array([1.0, 2.0]), np.array([True, True])
        >>> form = RiskSets(time, event, np.ones(2), np.zeros(2, np.int64), efron=False)
        >>> round(form.value(np.zeros(2)), 4)
        0.3466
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
        total: float | None = None,
    ) -> None:
        n = self.n_rows = len(time)
        self.weights, self.strata = floats(weights), strata
        self.offset = np.zeros(n) if offset is None else floats(offset)
        total = float(self.weights.sum()) if total is None else total
        self.observed = self.weights * event / total
        self._time, self._event, self._entry = time, event, entry

        order, changes, restarts = _sorted(time, event, strata)
        dead = np.flatnonzero(event[order])
        self.deaths = order[dead]
        # The deaths at one time stand together at its end, so the place before tells its first.
        first_deaths = np.flatnonzero(changes[dead] | (np.diff(dead, prepend=-2) > 1))
        self.starts = np.append(first_deaths, len(dead))
        shares = self.observed[self.deaths]
        if len(first_deaths) == len(dead):
            self.fractions, self.costs, dying = np.ones(len(dead)), shares, shares
            readings = [_Readings(dead, np.arange(len(dead)), self.fractions)]
            costs, leaders = shares, self.deaths
        else:
            ties = np.diff(self.starts)
            at = np.repeat(np.arange(len(ties)), ties)
            self.fractions = 1 - efron * (np.arange(len(dead)) - first_deaths[at]) / ties[at]
            costs = floats(np.bincount(at, shares))
            self.costs, dying, first = (costs / ties)[at], costs[at], dead[first_deaths]
            last = first + ties - 1
            if efron:
                readings = _efron_readings(first[at], last[at], self.fractions, restarts)
                costs, leaders = self.costs, self.deaths
            else:  # the deaths at one time share a denominator
                readings = [_Readings(last, np.arange(len(ties)), np.ones(len(ties)))]
                leaders = self.deaths[first_deaths]
        # The saturated likelihood: at each time the deaths are alike and outweigh all others.
        self.floor = float((self.costs * np.log(self.fractions * dying * total)).sum())
        self.rounding = LOG_ROUNDING * (1 + abs(self.floor))

        if entry is not None:
            late, waiting = self._late_entrants(leaders)
            if len(waiting.places):
                readings.append(waiting._replace(places=n + waiting.places))
                restarts = np.append(
                    restarts, n + np.flatnonzero(np.diff(strata[late], prepend=-1))
                )
                order = np.append(order, late)
        places, terms, factors = _merged(readings)
        restarts = np.append(restarts, len(order))
        self._sweep = Sweep(
            order.astype(np.uint32),
            restarts.astype(np.uint32),
            places.astype(np.uint32),
            terms.astype(np.uint32),
            *(factors, costs, self.weights, self.offset, self.observed),
        )
        self._dead = dead if n >= BANDED_FROM and len(order) == n else None

    @cached
    def _bands(self) -> Bands:
        """Each band ends with the deaths of one time."""
        dead, n, first_deaths, count = (
            self._dead,
            self.n_rows,
            self.starts[:-1],
            len(self._sweep.costs),
        )
        assert dead is not None
        times = np.unique(
            first_deaths.searchsorted(dead.searchsorted(np.arange(BANDS) * n // BANDS))
        )
        times = times[(times > 0) & (times < len(first_deaths))]
        firsts = first_deaths[times]
        terms = np.r_[0, firsts if count == len(dead) else times, count]
        return Bands(self._sweep, np.r_[0, dead[firsts - 1] + 1, n], terms)

    def _late_entrants(self, leaders: Ints) -> tuple[Ints, _Readings]:
        """The rows by falling entry, and where their sum is taken from each denominator.

        `leaders` has a death for each denominator.
        """
        _, leaves, enters, _ = self._clock
        late = np.argsort(enters)
        last = np.searchsorted(enters[late], leaves[leaders], side="right") - 1
        terms = np.flatnonzero((last >= 0) & (self.strata[late[last]] == self.strata[leaders]))
        return late, _Readings(last[terms], terms, -np.ones(len(terms)))

    @cached
    def _clock(self) -> _Clock:
        time, entry, n = self._time, self._entry, self.n_rows
        moments, ticks = np.unique(
            -time if entry is None else -np.append(time, entry), return_inverse=True
        )
        span = len(moments) + 1
        leaves = self.strata * span + ticks[:n]
        enters = self.strata * span + (span - 1 if entry is None else ticks[n:])
        return _Clock(leaves[self.deaths[self.starts[:-1]]], leaves, enters, span)

    @property
    def sweep(self) -> Sweep:
        """The constants of the running sums, for a kernel that evaluates the loss itself."""
        return self._sweep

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
        if self._dead is not None and threads_for(WORK * self.n_rows) > 1:
            return self._bands.at(floats(eta), self._whole)
        return self._whole(eta)

    def _whole(self, eta: Floats) -> Expansion:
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
        (times, leaves, enters, span), event = self._clock, self._event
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


def _sorted(time: Floats, event: Bools, strata: Ints) -> tuple[Ints, Bools, Ints]:
    """The rows by stratum and falling time, with the deaths last at each time.

    Also gives the places where the time or the stratum changes, and those where a stratum starts.
    """
    order, restarts = _falling(time), np.zeros(1, np.int64)
    if strata.any():
        labels = strata[order].astype(np.min_scalar_type(strata.max()))  # short ones sort faster
        order = order[np.argsort(labels, kind="stable")]
        restarts = np.flatnonzero(np.diff(strata[order], prepend=-1))
    falling, changes = time[order], np.ones(len(time), bool)
    np.not_equal(falling[1:], falling[:-1], out=changes[1:])
    changes[restarts] = True
    if not changes.all():
        tied = np.flatnonzero(~changes | ~np.append(changes[1:], True))
        rows = order[tied]
        order[tied] = rows[np.argsort(2 * changes[tied].cumsum() + event[rows], kind="stable")]
    return order, changes, restarts


def _falling(time: Floats) -> Ints:
    """The order of falling time. Two threads each sort one side of a sample's median."""
    if len(time) < BANDED_FROM or threads_for(WORK * len(time)) < 2:
        return np.argsort(-time)
    sample = time[:: len(time) // SAMPLE_ROWS + 1]
    late, order = time > np.median(sample), np.empty(len(time), np.int64)
    sides = np.split(order, [np.count_nonzero(late)])

    def sort(start: int, stop: int) -> None:
        for side in range(start, stop):
            rows = np.flatnonzero(late != side)
            rows.take(np.argsort(-time.take(rows)), out=sides[side], mode="clip")

    in_parts(sort, 2, WORK * len(time))
    return order


def _efron_readings(first: Ints, last: Ints, fractions: Floats, restarts: Ints) -> list[_Readings]:
    """Each denominator lies between the sums that stop before and after its time's deaths."""
    between = np.flatnonzero((fractions < 1) & ~np.isin(first, restarts))
    before = _Readings(first[between] - 1, between, 1 - fractions[between])
    return [_Readings(last, np.arange(len(last)), fractions), before]


def _merged(readings: list[_Readings]) -> _Readings:
    if len(readings) == 1:
        return readings[0]
    places, terms, factors = map(np.concatenate, zip(*readings, strict=True))
    rising = np.argsort(places, kind="stable")
    return _Readings(places[rising], terms[rising], factors[rising])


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
