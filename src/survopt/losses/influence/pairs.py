"""The influences of Gehan's loss and its smoothed version: sums over pairs within strata."""

from abc import abstractmethod
from collections.abc import Callable

import numpy as np

from survopt.base.arrays import Floats, Ints, floats
from survopt.data import SurvivalData
from survopt.losses.influence.base import Influence, bandwidth
from survopt.losses.influence.timeline import keys

TIED = 1e-7  # of the bandwidth: a fit leaves residuals tied, but only to its solver's accuracy
CHUNK = 1 << 20  # pairs held at once


class _PairSum(Influence):
    """`sum_ij w_i w_j f(lower_j - upper_i)`. A row's influence is the mean of the terms with it."""

    debiasable = True

    def __init__(self, data: SurvivalData) -> None:
        self.data, self.shares = data, data.shares[:, None]
        as_event, as_other = self._sums(self.shares, data.stratum_codes, second=False)
        self.gradient = (self.shares * (as_event - as_other))[:, 0]

    @abstractmethod
    def _sums(self, values: Floats, blocks: Ints, *, second: bool) -> tuple[Floats, Floats]:
        """Over the pairs within a block, `sum_j f'_ij values_j` and `sum_i f'_ij values_i`.

        With `second`, the second derivative of `f` takes the place of the first.
        """

    def _contrasts(self, X: Floats, blocks: Ints, *, second: bool) -> Floats:
        weighted = self.shares * np.column_stack([np.ones(len(X)), X])
        as_event, as_other = self._sums(weighted, blocks, second=second)
        sums = as_event + as_other if second else as_event - as_other
        return floats(sums[:, :1] * X - sums[:, 1:])

    def curvature(self, X: Floats) -> Floats:
        return self.shares * self._contrasts(X, self.data.stratum_codes, second=True)

    def rows(self, X: Floats) -> Floats:
        data = self.data
        rows = self._contrasts(X, data.stratum_codes, second=False)
        if data.n_clusters < data.n_rows:  # else a cluster's sum has its own pairs twice
            cells = data.stratum_codes * data.n_clusters + data.cluster_codes
            rows -= self._contrasts(X, cells, second=False) / 2
        return rows


class RankPairs(_PairSum):
    """Gehan's loss, by running sums over the sorted residuals: no pair is formed.

    The slope spreads each kink by a triangular kernel whose standard deviation is `bandwidth`.

    Args:
        lower: The residual of each row's lower end; minus infinity if it is left-censored.
        upper: That of its upper end; infinity if it is right-censored.
    """

    def __init__(self, data: SurvivalData, lower: Floats, upper: Floats) -> None:
        ends = np.stack([lower, upper])
        known = np.isfinite(ends)
        middle = np.where(known, ends, 0).sum(axis=0) / np.maximum(known.sum(axis=0), 1)
        self.lower, self.upper = ends - np.median(middle)
        self.width = bandwidth(data, middle)
        super().__init__(data)

    def _sums(self, values: Floats, blocks: Ints, *, second: bool) -> tuple[Floats, Floats]:
        return (
            self._beyond(self.upper, self.lower, values, blocks, second),
            self._beyond(-self.lower, -self.upper, values, blocks, second),
        )

    def _beyond(
        self, own: Floats, others: Floats, values: Floats, blocks: Ints, second: bool
    ) -> Floats:
        """For each `i`, the sum over `j` of `values_j` times a derivative at `others_j - own_i`."""
        rows, order = np.flatnonzero(np.isfinite(own)), np.flatnonzero(np.isfinite(others))
        order = order[np.lexsort((others[order], blocks[order]))]
        ranked, here = keys(blocks[order], others[order]), own[rows, None]

        def running(terms: Floats) -> Floats:
            return np.vstack([np.zeros(terms.shape[1]), terms[order].cumsum(axis=0)])

        def place(shift: float) -> Ints:
            return np.searchsorted(ranked, keys(blocks[rows], own[rows] + shift))

        sums, plain = np.zeros(values.shape), running(values)
        if second:
            reach = np.sqrt(6) * self.width
            moments = running(values * np.nan_to_num(others, posinf=0, neginf=0)[:, None])
            # A triangle is the second difference of the ramp `max(t - others, 0)`.
            for factor, shift in ((1, -reach), (-2, 0.0), (1, reach)):
                below = place(shift)
                sums[rows] += factor * ((here + shift) * plain[below] - moments[below]) / reach**2
        else:
            tie = TIED * self.width
            sums[rows] = plain[place(np.inf)] - (plain[place(-tie)] + plain[place(tie)]) / 2
        return sums


class SmoothPairs(_PairSum):
    """A smooth pair term of `e_j - e_i`, for events `i`, with derivatives `first` and `second`."""

    def __init__(
        self,
        data: SurvivalData,
        residual: Floats,
        first: Callable[[Floats], Floats],
        second: Callable[[Floats], Floats],
    ) -> None:
        self.residual, self.derivatives = residual, (first, second)
        super().__init__(data)

    def _sums(self, values: Floats, blocks: Ints, *, second: bool) -> tuple[Floats, Floats]:
        as_event, as_other = np.zeros((2, *values.shape))
        order = np.argsort(blocks, kind="stable")
        events, ranked = order[self.data.event[order]], blocks[order]
        for rows in np.array_split(events, min(len(events) * len(order) // CHUNK + 1, len(events))):
            others = order[slice(*np.searchsorted(ranked, [blocks[rows[0]], blocks[rows[-1]] + 1]))]
            terms = self.derivatives[second](self.residual[others] - self.residual[rows, None])
            terms = terms * (blocks[others] == blocks[rows, None])
            as_event[rows] = terms @ values[others]
            as_other[others] += terms.T @ values[rows]
        return as_event, as_other
