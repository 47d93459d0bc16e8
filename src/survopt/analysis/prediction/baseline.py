"""The curve of one stratum, and how a linear predictor moves it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from survopt.base.arrays import Floats, floats
from survopt.forms import RiskSets
from survopt.forms.losses.base import TIE_TOL
from survopt.metrics.outcome import Outcome

ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Baseline(ABC):
    """A step function that takes `values[k]` from `steps[k]` on."""

    steps: Floats
    values: Floats

    @abstractmethod
    def survival(self, eta: Floats, times: Floats) -> Floats:
        """The chance of outliving each time, with a row for each predictor."""

    @abstractmethod
    def quantile(self, eta: Floats, share: float) -> Floats:
        """The first time by which `share` have had the event; infinite if there is none."""

    @abstractmethod
    def jumps(self, eta: Floats) -> tuple[Floats, Floats]:
        """The times at which each row's curve drops, and its height after each drop."""

    def restricted_mean(self, eta: Floats, horizon: float) -> Floats:
        """The area under each row's curve from 0 to `horizon`."""
        means, step = np.empty(len(eta)), max(2**20 // max(len(self.steps), 1), 1)
        for start in range(0, len(eta), step):
            times, heights = self.jumps(eta[start : start + step])
            drops = -np.diff(heights, prepend=1.0)
            means[start : start + step] = horizon - (drops * (horizon - times).clip(0)).sum(axis=1)
        return means


@dataclass(frozen=True, eq=False)
class Breslow(Baseline):
    """`S(t) = exp(-H(t) exp(eta))`. The values are `log H`, which no predictor can overflow."""

    @classmethod
    def of(cls, outcome: Outcome, eta: Floats) -> Self:
        times, deaths = outcome.deaths()
        if not len(times):
            return cls(times, times)
        # Sums over the loss's own nested sets, in logarithms, neither underflow nor cancel.
        one = np.zeros(len(eta), np.int64)
        sets = RiskSets(
            outcome.time, outcome.event, outcome.weights, one, efron=False, entry=outcome.entry
        )
        logs, (rows, linked) = np.log(outcome.weights) + eta, sets.links
        held = np.full(len(sets.parent), -np.inf)
        np.logaddexp.at(held, linked, logs[rows])
        parent = sets.parent
        while (inner := parent >= 0).any():  # each pass doubles the ancestors that a set includes
            held = np.where(inner, np.logaddexp(held, held[parent]), held)
            parent = np.where(inner, parent[parent], -1)
        dying = np.logaddexp.reduceat(logs[sets.deaths], sets.starts[:-1])
        at_risk = np.logaddexp(held[sets.nodes], dying)[::-1]
        return cls(times, np.logaddexp.accumulate(np.log(deaths) - at_risk))

    def survival(self, eta: Floats, times: Floats) -> Floats:
        logs = np.append(-np.inf, self.values)[np.searchsorted(self.steps, times, "right")]
        with np.errstate(over="ignore"):
            return floats(np.exp(-np.exp(eta[:, None] + logs)))

    def quantile(self, eta: Floats, share: float) -> Floats:
        needed = np.log(-np.log1p(-share)) - eta - ROUNDING
        return floats(np.append(self.steps, np.inf)[np.searchsorted(self.values, needed)])

    def jumps(self, eta: Floats) -> tuple[Floats, Floats]:
        return self.steps[None, :], self.survival(eta, self.steps)


@dataclass(frozen=True, eq=False)
class Residuals(Baseline):
    """`S(t) = K(y(t) - eta)`. The values are `K`, the Kaplan-Meier curve of the residuals."""

    log: bool

    @classmethod
    def of(cls, outcome: Outcome, eta: Floats, log: bool) -> Self:
        y = _transformed(outcome.time, log)
        # A rank fit ties residuals, but only to rounding. The event must still come first.
        order = np.argsort(y - eta)
        rising = (y - eta)[order]
        fresh = np.diff(rising, prepend=-np.inf) > TIE_TOL * y.std()
        residual = np.empty(len(y))
        residual[order] = rising[fresh][np.cumsum(fresh) - 1]
        entry = None if outcome.entry is None else _transformed(outcome.entry, log) - eta
        shifted = replace(outcome, time=residual, entry=entry)
        steps, deaths = shifted.deaths()
        at_risk = np.maximum(shifted.at_risk(steps, outcome.weights), deaths)
        return cls(steps, floats(np.cumprod(1 - deaths / at_risk)), log)

    def survival(self, eta: Floats, times: Floats) -> Floats:
        # The slack makes the curve at a row's own median at most one half, despite rounding.
        slack = ROUNDING * (np.abs(eta) + np.abs(self.steps).max(initial=0) + self.log)
        residual = _transformed(times, self.log) - (eta - slack)[:, None]
        return floats(np.append(1.0, self.values)[np.searchsorted(self.steps, residual, "right")])

    def quantile(self, eta: Floats, share: float) -> Floats:
        first = np.searchsorted(-self.values, share - 1 - ROUNDING)
        return self._times(eta + np.append(self.steps, np.inf)[first])

    def jumps(self, eta: Floats) -> tuple[Floats, Floats]:
        return self._times(eta[:, None] + self.steps), self.values[None, :]

    def _times(self, y: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.exp(y) if self.log else np.maximum(y, 0)


def _transformed(times: Floats, log: bool) -> Floats:
    with np.errstate(divide="ignore"):
        return np.log(times) if log else times
