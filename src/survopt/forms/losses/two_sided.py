"""Ranks whose rows have a response and a weight for each side of a pair."""

from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from survopt.base.arrays import Floats, Ints, floats
from survopt.base.caching import cached
from survopt.forms.designs.base import DenseDesign, Design, SparseDesign
from survopt.forms.losses.base import Expansion, Piecewise
from survopt.forms.losses.hinges import Hinges
from survopt.forms.losses.ranks import Ranks
from survopt.forms.task import Task

# A solver starts from its last answer only while it is given the very same design.
_REPEATED: "WeakKeyDictionary[Design, tuple[bytes, Design]]" = WeakKeyDictionary()


class TwoSidedRanks(Piecewise):
    """`sum_ij a_i b_j max((lower_j - eta_j) - (upper_i - eta_i), 0)` within strata.

    Unless `a` is a multiple of `b` on the events, the proximal map reorders the rows, and no sort
    gives it. But it keeps the order within each side. So every row is listed once for each side on
    which it has weight, and solvers see the `Ranks` of those ends. A dual point is one of theirs.

    Args:
        lower: With `lower_weights`, the `b`, each row's part as the later one of a pair.
        upper: With `upper_weights`, the `a`, its part as the event.
        strata: Codes 0, 1, ...; by default one stratum.

    Attributes:
        ends: The same loss on the listed ends.
        rows: The row of each end.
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

    def on_ends(self, task: Task) -> Task:
        """A task of this loss as the same objective on `ends`: the design repeats its rows."""
        design, key = task.design, self.rows.tobytes()
        last = _REPEATED.get(design)
        if last is None or last[0] != key:
            repeated: Design
            if isinstance(design, SparseDesign):
                repeated = SparseDesign(design.matrix.tocsr()[self.rows], design.centre)
            else:
                repeated = DenseDesign(design.dense()[self.rows])
            repeated.shifts = design.shifts
            last = _REPEATED[design] = key, repeated
        return replace(task, design=last[1], loss=self.ends)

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
