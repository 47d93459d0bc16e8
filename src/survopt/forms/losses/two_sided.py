"""Ranks whose rows have a response and a weight for each side of a pair."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from survopt.base.arrays import Floats, Ints, floats
from survopt.base.caching import cached
from survopt.forms.losses.base import Expansion, Piecewise
from survopt.forms.losses.hinges import Hinges
from survopt.forms.losses.ranks import Ranks
from survopt.forms.task import Task


class TwoSidedRanks(Piecewise):
    """A rank loss in which a row has one response and weight for each side of a pair.

    The loss is `sum_ij a_i b_j max((lower_j - eta_j) - (upper_i - eta_i), 0)` within strata. It
    is the form of the log-rank loss, and of Gehan's on interval-censored times.

    Unless `a` is a multiple of `b` on the events, the proximal operator reorders the rows, and no
    sort gives it. But it keeps the order within each side. So every row is listed once for each
    side on which it has weight, and solvers are given the `Ranks` of those ends, which is the
    `standard` form. A dual point has an entry for each end.

    Args:
        lower: Each row's response as the later row of a pair.
        lower_weights: Its weight `b` on that side.
        upper: Its response as the event of a pair.
        upper_weights: Its weight `a` on that side.
        strata: Codes 0, 1, ...; by default one stratum.

    Attributes:
        ends: The same loss on the listed ends.
        rows: The row of each end.

    Examples:
        The intervals (0, 1] and (3, 4] are 2 apart, so a predictor that closes the gap has no loss:

        >>> import numpy as np
        >>> from survopt.forms import TwoSidedRanks
        >>> ones = np.ones(2)
        >>> loss = TwoSidedRanks(np.array([0.0, 3.0]), ones, np.array([1.0, 4.0]), ones)
        >>> loss.value(np.zeros(2)), loss.value(np.array([0.0, 2.0]))
        (2.0, 0.0)
    """

    kind = "a weighted rank loss, such as log-rank"

    def __init__(
        self,
        lower: Floats,
        lower_weights: Floats,
        upper: Floats,
        upper_weights: Floats,
        strata: Ints | None = None,
    ) -> None:
        self.n_rows = n = len(lower)
        self.strata = np.zeros(n, np.int64) if strata is None else strata
        weights = np.append(upper_weights, lower_weights)
        listed = np.flatnonzero(weights > 0)
        self.rows, response = listed % n, np.append(upper, lower)[listed]
        self.ends = Ranks(
            response, weights[listed], listed < n, self.strata[self.rows], mutual=False
        )
        self.rounding = self.ends.rounding

    @property
    def standard(self) -> Ranks:
        return self.ends

    @property
    def standard_rows(self) -> Ints:
        return self.rows

    def on_ends(self, task: Task) -> Task:
        """A task of this loss as the same objective on `ends`. See `Task.standard`."""
        return replace(task, loss=self).standard()

    def value(self, eta: Floats) -> float:
        return self.ends.value(eta[self.rows])

    def blocks(self) -> Ints:
        return self.strata

    @property
    def spread(self) -> float:
        return self.ends.spread

    @property
    def dual_size(self) -> int:
        return len(self.rows)

    def _by_row(self, values: Floats) -> Floats:
        return floats(np.bincount(self.rows, values, self.n_rows))

    def _gathered(self, here: Expansion) -> Expansion:
        rows, times = self.rows, here.times
        assert times
        return Expansion(
            here.value,
            self._by_row(here.slope),
            here.constant,
            lambda columns: here.gram(columns[rows]),
            lambda vector: self._by_row(times(vector[rows])),
            None if here.diagonal is None else self._by_row(here.diagonal),
        )

    def project(self, dual: Floats, eta: Floats | None = None) -> Expansion:
        return self._gathered(self.ends.project(dual, None if eta is None else eta[self.rows]))

    def envelope(
        self, dual: Floats | None, eta: Floats, smoothing: float
    ) -> tuple[Floats, Expansion]:
        dual, here = self.ends.envelope(dual, eta[self.rows], smoothing)
        return dual, self._gathered(here)

    def subgradient(self, eta: Floats) -> Floats:
        return self._by_row(self.ends.subgradient(eta[self.rows]))

    def widened(self, eta: Floats, tolerance: float) -> "TwoSidedRanks | None":
        ends = self.ends.widened(eta[self.rows], tolerance)
        if ends is None:
            return None
        lower, upper = (self._by_row(ends.response * side) for side in (~ends.event, ends.event))
        later, events = self._by_row(ends.other_weights), self._by_row(ends.event_weights)
        return TwoSidedRanks(lower, later, upper, events, self.strata)

    @cached
    def hinges(self) -> Hinges:
        """The same loss with one hinge for each pair."""
        pairs = self.ends.hinges
        listing = sparse.eye_array(self.n_rows, format="csr")[self.rows]
        return Hinges(pairs.matrix @ listing, pairs.constants, pairs.costs)
