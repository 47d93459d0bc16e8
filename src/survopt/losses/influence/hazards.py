"""The influences and residuals of proportional hazards: Cox's model, and Fine and Gray's."""

import copy
from typing import Self

import numpy as np

from survopt.base.arrays import Floats, dense, floats
from survopt.data import SurvivalData
from survopt.losses.influence.base import Influence
from survopt.losses.influence.timeline import Timeline, totals

HAZARD_RESIDUALS = ("martingale", "deviance", "schoenfeld", "score")


class PartialLikelihood(Influence):
    """A row's influence is minus its score residual, as in R's `residuals.coxph`.

    Each death has a risk set. Under Efron's rule the `j`th of `m` tied deaths lacks `j / m` of each
    of them, and all get their mean weight.
    """

    debiasable = True

    def __init__(self, data: SurvivalData, eta: Floats, *, efron: bool = False) -> None:
        self.data, strata = data, data.stratum_codes
        self.line = Timeline(data.time, strata, data.entry)
        events = np.flatnonzero(data.event)
        self.deaths = events[np.argsort(self.line.left[events], kind="stable")]
        self.slots = slots = self.line.left[self.deaths]
        self.ties = np.bincount(slots)[slots][:, None]
        place = np.arange(len(slots)) - np.searchsorted(slots, slots)
        self.gone = efron * place[:, None] / self.ties

        predictor = eta if data.offset is None else eta + data.offset
        largest = np.full(strata.max() + 1, -np.inf)
        np.maximum.at(largest, strata, predictor)
        self.risk = np.exp(predictor - largest[strata])[:, None]
        self.shares = data.shares[:, None]
        self.sizes = self._gather(self.shares * self.risk)
        self._set_clock(np.ones(data.n_rows))

    def _set_clock(self, clock: Floats) -> None:
        self.observed = (self.data.event * clock)[:, None]
        self.jumps = self._tied_mean((self.shares * self.observed)[self.deaths]) / self.sizes
        self.expected = self.risk * self._scatter(self.jumps)
        self.gradient = (self.shares * (self.expected - self.observed))[:, 0]

    def _by_slot(self, values: Floats) -> Floats:
        return totals(self.slots, values, len(self.line.times))

    def _tied_mean(self, values: Floats) -> Floats:
        return floats(self._by_slot(values)[self.slots] / self.ties)

    def _gather(self, values: Floats) -> Floats:
        """For each death, the sum over its risk set."""
        dying = self._by_slot(values[self.deaths])[self.slots]
        return floats(self.line.at_risk(values)[self.slots] - self.gone * dying)

    def _scatter(self, values: Floats) -> Floats:
        """For each row, the sum over the deaths whose risk set holds it."""
        sums = self.line.exposure(self._by_slot(values))
        sums[self.deaths] -= self._by_slot(self.gone * values)[self.slots]
        return sums

    def _means(self, X: Floats) -> Floats:
        return self._gather(self.shares * self.risk * X) / self.sizes

    def _compensator(self, X: Floats, means: Floats) -> Floats:
        return self.expected * X - self.risk * self._scatter(self.jumps * means)

    def _scores(self, X: Floats, means: Floats) -> Floats:
        scores = -self._compensator(X, means)
        scores[self.deaths] += self.observed[self.deaths] * (
            X[self.deaths] - self._tied_mean(means)
        )
        return scores

    def curvature(self, X: Floats) -> Floats:
        return self.shares * self._compensator(X, self._means(X))

    def rows(self, X: Floats) -> Floats:
        return -self._scores(X, self._means(X))

    def model_variance(self, X: Floats) -> Floats | None:
        return self.slope(X)

    def timed(self, clock: Floats) -> Self:
        other = copy.copy(self)
        other._set_clock(clock)
        return other

    def residuals(self, kind: str) -> Floats:
        """One of `HAZARD_RESIDUALS`. Schoenfeld's has a row for each event, by stratum and time."""
        if kind in ("martingale", "deviance"):
            event, expected = self.data.event, self.expected[:, 0]
            martingale = event - expected
            if kind == "martingale":
                return floats(martingale)
            squared = -2 * (martingale + np.log(np.where(event, expected, 1)))
            return floats(np.sign(martingale) * np.sqrt(squared.clip(0)))
        X = self.data.X
        X = dense(X)
        X = X - self.data.shares @ X
        if kind == "score":
            return self._scores(X, self._means(X))
        return floats(X[self.deaths] - self._tied_mean(self._means(X)))


class Subdistribution(PartialLikelihood):
    """A row that ended by another cause at `s` stays at risk at `t` with weight `G(t-) / G(s-)`.

    The influence adds the row's effect on `G`: Fine and Gray's (1999) second term, with ties taken
    as in `cmprsk::crr`. The weighted sum is no likelihood, so the model implies no variance.
    """

    def __init__(self, data: SurvivalData, eta: Floats) -> None:
        competing = np.zeros(data.n_rows, bool) if data.competing is None else data.competing
        self.censored = ~data.event & ~competing
        self.pooled = pooled = Timeline(data.time, np.zeros(data.n_rows, np.int64))
        self.followed = np.maximum(pooled.at_risk(data.shares), data.shares.min())
        self.censoring = pooled.leaving(data.shares * self.censored) / self.followed
        self.before = np.append(1.0, np.cumprod(1 - self.censoring))[pooled.left][:, None]
        self.lingering = competing[:, None] / self.before
        super().__init__(data, eta)

    def _ended_earlier(self, values: Floats) -> Floats:
        """For each slot, the sum over the rows that another cause ended before it, over their G."""
        leaving = self.line.leaving(self.lingering * values)
        return self.line.so_far(leaving) - leaving

    def _dying_later(self, values: Floats) -> Floats:
        """For each row, the sum over the deaths after its time, times their G."""
        dying = self._by_slot(self.before[self.deaths] * values)
        return floats((self.line.from_here(dying) - dying)[self.line.left])

    def _gather(self, values: Floats) -> Floats:
        lingering = self.before[self.deaths] * self._ended_earlier(values)[self.slots]
        return floats(super()._gather(values) + lingering)

    def _scatter(self, values: Floats) -> Floats:
        return floats(super()._scatter(values) + self.lingering * self._dying_later(values))

    def rows(self, X: Floats) -> Floats:
        means, risk, pooled = self._means(X), self.shares * self.risk, self.pooled
        # A lingering row and a later death make one term of U, which any censoring between them
        # lowers. It joins `spanning` after the row's time, and leaves it after the death's.
        later, later_means = self._dying_later(self.jumps), self._dying_later(self.jumps * means)
        turnover = risk * self.lingering * (X * later - later_means)
        earlier, earlier_sums = (self._ended_earlier(v)[self.slots] for v in (risk, risk * X))
        turnover[self.deaths] -= (
            self.jumps * self.before[self.deaths] * (earlier_sums - means * earlier)
        )
        turnover = pooled.leaving(turnover)
        spanning = (pooled.so_far(turnover) - turnover) / self.followed[:, None]
        through_curve = pooled.exposure(spanning * self.censoring[:, None])
        through_curve -= self.censored[:, None] * spanning[pooled.left]
        return through_curve - self._scores(X, means)

    def model_variance(self, X: Floats) -> None:
        return None
