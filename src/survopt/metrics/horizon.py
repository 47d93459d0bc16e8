"""Measures of prediction at one time, with each row's influence on them."""

import numpy as np

from survopt.base.arrays import Bools, Floats, Ints, floats
from survopt.base.caching import cached
from survopt.metrics.outcome import ROUNDING, Measure, Outcome, ratio
from survopt.metrics.ranking import risk_levels


class Horizon:
    """Who is known to have had the event by the time `at`, and who not.

    A row whose state is known stands for a share of the population, its `mass`: its part of the
    Kaplan-Meier jump at which it ended, or of what the curve has left at `at`. Without delayed
    entry that is its share of the weight over `G(t-)`, or over `G(at)`, as in riskRegression. The
    influences allow for the estimate of the curve.

    Attributes:
        known: Whether the follow-up reaches `at`. If not, every measure is NaN.
    """

    def __init__(self, outcome: Outcome, at: float) -> None:
        self.outcome, weights = outcome, outcome.weights
        at = outcome.tied(at)
        self.ended = outcome.ended & (outcome.time <= at) & (weights > 0)
        self.cases = self.ended & outcome.event
        self.beyond = (outcome.time > at) & (outcome.entry is None or outcome.entry <= at)
        self.steps, self.step = np.unique(outcome.time[self.ended], return_inverse=True)
        ending = np.bincount(self.step, weights[self.ended])
        self.at_risk = outcome.at_risk(self.steps, weights)
        self.left = np.where(ending < self.at_risk * (1 - ROUNDING), self.at_risk - ending, 0.0)
        curve = np.cumprod(np.append(1.0, self.left / self.at_risk))
        self.followed = float(weights @ self.beyond)
        self.known = bool(self.followed or not curve[-1])
        self.mass = weights * self.beyond * curve[-1] / (self.followed or 1.0)
        self.mass[self.ended] = weights[self.ended] * (curve[:-1] / self.at_risk)[self.step]

    @cached
    def _steps_at_risk(self) -> tuple[Ints, Ints]:
        """Each row is at risk at `steps[first:stop]`."""
        stop = np.searchsorted(self.steps, self.outcome.time, "right")
        if self.outcome.entry is None:
            return np.zeros_like(stop), stop
        return np.searchsorted(self.steps, self.outcome.entry, "right"), stop

    @cached
    def population(self) -> Floats:
        """The share of the population at time 0 that each row stands for."""
        if self.outcome.entry is not None:  # late entrants have survived a selection
            return floats(self.mass)
        return floats(self.outcome.weights / self.outcome.weights.sum())

    def risk_among(self, rows: Bools) -> float:
        """The `observed` risk from these rows' own curve, which stays level after their last."""
        weights, size = self.outcome.weights * rows, len(self.steps)
        entering, leaving = (np.bincount(at, weights, size + 1) for at in self._steps_at_risk)
        at_risk = np.cumsum((leaving - entering)[::-1])[::-1][1:]
        ending = np.bincount(self.step, weights[self.ended], size)
        events = np.bincount(self.step, (weights * self.cases)[self.ended], size)
        at_risk = np.where(ending > 0, np.maximum(at_risk, ending), 1.0)
        surviving = np.cumprod(np.append(1.0, 1 - ending / at_risk))[:-1]
        return float(surviving @ (events / at_risk))

    def _measure(self, value: float, direct: Floats) -> Measure:
        """`direct` is the value's derivative in the logarithm of each row's mass."""
        outcome = self.outcome
        if not self.known:
            return Measure(np.nan, np.full(len(direct), np.nan))
        # A row's weight also moves the others' masses: through each step of the curve at which
        # it is at risk, and through the share of those followed beyond `at`.
        ending, last = np.bincount(self.step, direct[self.ended]), direct @ self.beyond
        later = last + ending.sum() - np.cumsum(ending)
        outliving = np.nan_to_num(ratio(later, self.left))
        totals = np.append(0, np.cumsum(outliving - (later + ending) / self.at_risk))
        first, stop = self._steps_at_risk
        slope = totals[stop] - totals[first]
        slope[self.ended] -= outliving[self.step]
        slope -= self.beyond * last / (self.followed or 1.0)
        return Measure(value, direct + outcome.weights * slope)

    def _mean(self, values: Floats) -> Measure:
        return self._measure(float(self.mass @ values), self.mass * values)

    def observed(self) -> Measure:
        """The risk of the event: one minus Kaplan-Meier's curve, or Aalen and Johansen's."""
        return self._mean(floats(self.cases))

    def expected(self, chance: Floats) -> Measure:
        """The mean of the predicted risks, over the same population."""
        if self.outcome.entry is not None:
            return self._mean(chance)
        mean = float(self.population @ chance)
        return Measure(mean, self.population * (chance - mean))

    def brier(self, chance: Floats) -> Measure:
        """The mean squared error of the predicted risks."""
        return self._mean((self.cases - chance) ** 2)

    def null_brier(self) -> Measure:
        """That of predicting the observed risk for everyone."""
        risk, influence = self.observed()
        return Measure(risk * (1 - risk), (1 - 2 * risk) * influence)

    def auc(self, risk: Floats) -> Measure:
        """The chance that a case has a higher `risk` than a control of its stratum."""
        places, bases, sizes = risk_levels(risk, self.outcome.strata)

        def below_and_all(mass: Floats) -> tuple[Floats, Floats]:
            totals = np.append(0, np.cumsum(np.bincount(places, mass)))
            middle = (totals[places] + totals[places + 1]) / 2
            return middle - totals[bases], totals[bases + sizes] - totals[bases]

        cases, controls = self.mass * self.cases, self.mass * ~self.cases
        (beaten, rivals), (lower, every) = below_and_all(controls), below_and_all(cases)
        pairs = cases @ rivals
        area = float(ratio(cases @ beaten, pairs))
        direct = cases * (beaten - area * rivals) + controls * (every - lower - area * every)
        return self._measure(area, ratio(direct, pairs))
