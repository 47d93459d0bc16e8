"""All event-against-row pairs within strata, held in memory linear in the rows."""

import numpy as np
from scipy import sparse

from survopt.base.arrays import Bools, Floats, Ints, Matrix, floats
from survopt.base.caching import cached
from survopt.forms.losses.base import Expansion, Piecewise
from survopt.forms.losses.hinges import Hinges
from survopt.forms.losses.rank_kernels import TIE_FIELDS, Runs, Workspace, nearest_slope, rank_value

ROUNDING = 1e-16  # of one residual, relative to the response
CONSTANT = 1e-14  # responses that differ by less than this share are all the same
APART = 3  # `widened` lays the residuals out over this many spreads


def concatenated_ranges(starts: Ints, stops: Ints) -> Ints:
    """The integers of every range `starts[k]:stops[k]`, laid end to end."""
    sizes = stops - starts
    return np.arange(sizes.sum()) + np.repeat(stops - np.cumsum(sizes), sizes)


class Scatter:
    """The Hessian of the loss's envelope: the scatter within each tied cluster, over the step."""

    def __init__(self, weights: Floats, order: Ints, ties: Ints, step: float) -> None:
        self.weights, self.order, self.ties, self.step = weights, order, ties, step

    @cached
    def _members(self) -> tuple[Ints, Ints, Floats]:
        """The tied rows cluster by cluster, the cluster of each, and its share of that."""
        starts, stops = self.ties[:, ::2], self.ties[:, 1::2]
        rows = self.order[concatenated_ranges(starts.ravel(), stops.ravel())]
        cluster = np.repeat(np.arange(len(starts)), (stops - starts).sum(axis=1))
        weights = self.weights[rows]
        return rows, cluster, weights / np.bincount(cluster, weights)[cluster]

    def gram(self, columns: Floats) -> Floats:
        rows, cluster, share = self._members
        tied, first = columns[rows], np.searchsorted(cluster, np.arange(len(self.ties)))
        tied = tied - np.add.reduceat(tied * share[:, None], first)[cluster]
        tied *= np.sqrt(self.weights[rows] / self.step)[:, None]
        return floats(tied.T @ tied)

    def times(self, vector: Floats) -> Floats:
        (rows, cluster, share), product = self._members, np.zeros(len(vector))
        centred = vector[rows] - np.bincount(cluster, share * vector[rows])[cluster]
        product[rows] = self.weights[rows] * centred / self.step
        return product

    def diagonal(self) -> Floats:
        (rows, _, share), diagonal = self._members, np.zeros(len(self.order))
        diagonal[rows] = self.weights[rows] * (1 - share) / self.step
        return diagonal


class Ranks(Piecewise):
    """The form of Gehan's rank loss, which is evaluated by a sort and never forms a pair.

    The loss is `sum_ij w_i w_j d_i max(e_j - e_i, 0)` over the pairs within a stratum, with the
    residuals `e = response - eta`. A dual point is a slope in the linear predictor, with one entry
    for each row.

    Args:
        response: One value for each row.
        weights: The positive `w`.
        event: The indicator `d`.
        strata: Codes 0, 1, ...; by default one stratum.
        mutual: Whether `j` runs over the events too. If not, they meet only the other rows.

    Examples:
        The first event lies 1 and 3 below the other rows, and the second lies 2 below the last:

        >>> import numpy as np
        >>> from survopt.forms import Ranks
        >>> loss = Ranks(np.array([0.0, 1.0, 3.0]), np.ones(3), np.array([True, True, False]))
        >>> loss.value(np.zeros(3))
        6.0
        >>> loss.subgradient(np.zeros(3)).tolist()
        [2.0, 0.0, -2.0]
    """

    kind = "the Gehan loss"

    def __init__(
        self,
        response: Floats,
        weights: Floats,
        event: Bools,
        strata: Ints | None = None,
        *,
        mutual: bool = True,
    ) -> None:
        self.n_rows, self.mutual = len(response), mutual
        self.weights, self.event = floats(weights), event
        self.strata = np.zeros(self.n_rows, np.int64) if strata is None else strata
        self.response = floats(response - np.median(response))
        self.event_weights, self._n_events = self.weights * event, int(np.count_nonzero(event))
        self.other_weights = self.weights if mutual else self.weights * ~event
        self.rounding = ROUNDING * float(self.event_weights.sum() * np.abs(response).max())
        runs = 2 * self.strata + ~event  # the layout that rank_kernels.py describes
        self.order = np.argsort(runs.astype(np.min_scalar_type(runs.max())), kind="stable")
        self.edges = np.append(0, np.cumsum(np.bincount(runs, minlength=2 * self.strata.max() + 2)))

    def value(self, eta: Floats) -> float:
        return self.weighted_value(eta, self.event_weights)

    def weighted_value(self, eta: Floats, event_weights: Floats) -> float:
        """The loss with `event_weights` in place of `w_i d_i`."""
        residual, order = self.response - eta, self.order.copy()
        return rank_value(residual, self.other_weights, event_weights, order, self.edges)

    def blocks(self) -> Ints:
        return self.strata

    @cached
    def spread(self) -> float:
        totals = np.bincount(self.strata, self.weights)
        means = np.bincount(self.strata, self.weights * self.response) / np.where(totals, totals, 1)
        deviation = np.sqrt(self.weights @ (self.response - means[self.strata]) ** 2 / totals.sum())
        return float(deviation) if deviation > CONSTANT * np.abs(self.response).max() else 1.0

    def runs(self) -> Runs:
        """The rows for a kernel, which will reorder them."""
        return Runs(self.weights, self.order.copy(), self.edges, float(self.mutual))

    def workspace(self) -> Workspace:
        """Fresh room for the proximal operator."""
        return Workspace.of(self.n_rows, self._n_events)

    def project(self, dual: Floats, eta: Floats | None = None) -> Expansion:
        return self._nearest(floats(dual), eta, self.spread)

    def envelope(
        self, dual: Floats | None, eta: Floats, smoothing: float
    ) -> tuple[Floats, Expansion]:
        start = np.zeros(self.n_rows) if dual is None else dual
        here = self._nearest(start, eta, smoothing * self.spread)
        return here.slope, here

    def _nearest(self, dual: Floats, eta: Floats | None, step: float) -> Expansion:
        if eta is not None:
            dual = dual - self.weights * ((self.response - eta) / step)
        order, mutual, slope = self.order.copy(), float(self.mutual), np.empty(self.n_rows)
        ties = np.empty((self._n_events + 1, TIE_FIELDS), np.int64)
        count = nearest_slope(dual, self.weights, order, self.edges, mutual, slope, ties)
        scatter = Scatter(self.weights, order, ties[:count], step)
        constant = -float(slope.dot(self.response))
        if eta is None:
            return Expansion(constant, slope, constant, scatter.gram, scatter.times)
        value = constant + float(slope @ eta)
        return Expansion(value, slope, constant, scatter.gram, scatter.times, scatter.diagonal())

    def levels(self, eta: Floats, tolerance: float) -> Ints:
        """Each residual's rank within its stratum, ties sharing one; strata follow each other."""
        residual = self.response - eta
        order = np.lexsort((residual, self.strata))
        steps = (np.diff(residual[order]) > tolerance) | (np.diff(self.strata[order]) != 0)
        levels = np.zeros(self.n_rows, np.int64)
        levels[order[1:]] = np.cumsum(steps)
        return levels

    def subgradient(self, eta: Floats) -> Floats:
        levels = self.levels(eta, 0.0)
        strata = np.zeros(levels.max() + 1, np.int64)
        strata[levels] = self.strata
        first = np.searchsorted(strata, self.strata, "left")  # the levels of each row's stratum
        after = np.searchsorted(strata, self.strata, "right")
        others_before = np.append(0, np.cumsum(np.bincount(levels, self.other_weights)))
        events_before = np.append(0, np.cumsum(np.bincount(levels, self.event_weights)))
        above = others_before[after] - others_before[levels + 1]
        below = events_before[levels] - events_before[first]
        return floats(self.event_weights * above - self.other_weights * below)

    def widened(self, eta: Floats, tolerance: float) -> "Ranks | None":
        levels = self.levels(eta, tolerance)
        if not (np.bincount(levels)[levels[self.event]] > 1).any():
            return None
        spacing = APART * self.spread / (levels.max() + 1)
        return Ranks(
            eta + spacing * levels, self.weights, self.event, self.strata, mutual=self.mutual
        )

    @cached
    def n_pairs(self) -> int:
        """The number of pairs."""
        events, others = np.diff(self.edges).reshape(-1, 2).T
        return int(events @ (others + (events - 1) * self.mutual))

    @cached
    def hinges(self) -> "Pairs":
        """The same loss with one hinge for each pair."""
        return Pairs(self, self.event_weights)


class Pairs(Hinges):
    """`sum_ij event_weights_i w_j max(e_j - e_i, 0)` over the pairs of a `Ranks`.

    The pairs are counted at once, but formed only when a solver asks for them.
    """

    def __init__(self, ranks: Ranks, event_weights: Floats) -> None:
        self.ranks, self.event_weights = ranks, floats(event_weights)
        self.n_rows, self.rounding, self.size = ranks.n_rows, ranks.rounding, ranks.n_pairs

    def rows(self) -> tuple[Ints, Ints]:
        """The event `i` and the other row `j` of each hinge."""
        ranks = self.ranks
        events = np.flatnonzero(ranks.event)
        own_run = 2 * ranks.strata[events]  # the stratum's other rows are the run after it
        starts = ranks.edges[own_run if ranks.mutual else own_run + 1]
        stops = ranks.edges[own_run + 2]
        event = np.repeat(events, stops - starts)
        other = ranks.order[concatenated_ranges(starts, stops)]
        return event[event != other], other[event != other]

    @cached
    def _parts(self) -> tuple[Matrix, Floats, Floats]:  # type: ignore[override]
        event, other = self.rows()
        entries = (np.tile([1.0, -1.0], self.size), np.column_stack([event, other]).ravel())
        matrix = sparse.csr_array(
            (*entries, 2 * np.arange(self.size + 1)), (self.size, self.n_rows)
        )
        response, weights = self.ranks.response, self.ranks.weights
        return matrix, response[other] - response[event], self.event_weights[event] * weights[other]

    def value(self, eta: Floats) -> float:
        return self.ranks.weighted_value(eta, self.event_weights)

    def blocks(self) -> Ints:
        return self.ranks.strata

    @cached
    def spread(self) -> float:
        return self.ranks.spread
