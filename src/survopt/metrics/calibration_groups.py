"""Calibration: the observed risk against the predicted, in groups of similar prediction."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from survopt.base.arrays import Floats, Ints
from survopt.base.errors import ParameterError, warn
from survopt.base.result import Result
from survopt.metrics.brier import as_probabilities
from survopt.metrics.horizon import Horizon
from survopt.metrics.interval import log_log, stacked
from survopt.metrics.outcome import Outcome, as_time

EVENTS_A_GROUP = 10


@dataclass(frozen=True, eq=False, repr=False)
class Calibration(Result):
    """The risk of the event by one time, in groups of rising predicted risk.

    Attributes:
        at: The time.
        subjects: The size of each group.
        expected: Its mean predicted risk.
        observed: One minus its Kaplan-Meier curve, or with competing causes Aalen and Johansen's
            estimate. A group's curve stays level after its last row; past all rows it is NaN.
        lower: The log-log confidence limit of `observed`, like `upper`; NaN at a risk of 0 or 1.
    """

    at: float
    subjects: Ints
    expected: Floats
    observed: Floats
    lower: Floats
    upper: Floats

    def table(self) -> dict[str, Any]:
        names = ("subjects", "expected", "observed", "lower", "upper")
        return {name: getattr(self, name) for name in names}

    def caption(self) -> str:
        return f"The risk by time {self.at:g}, in groups of rising predicted risk."


def calibrate(
    outcome: Outcome, chance: Floats, at: float, groups: int | None, level: float
) -> Calibration:
    """The calibration of each row's `chance` of the event by `at`, on checked rows."""
    live = outcome.weights > 0
    outcome, chance = outcome.take(live), chance[live]
    if groups is None:
        events = np.count_nonzero(outcome.event & (outcome.time <= at))
        groups = int(np.clip(events // EVENTS_A_GROUP, 2, 10))
    levels = np.unique(chance, return_inverse=True)[1]
    shares = np.bincount(levels, outcome.weights) / outcome.weights.sum()
    labels = np.minimum(((np.cumsum(shares) - shares / 2) * groups).astype(int), groups - 1)[levels]
    sizes, expected, intervals, known = [], [], [], Horizon(outcome, at).known
    for label in np.unique(labels):
        part = outcome.take(rows := labels == label)
        horizon = Horizon(part, at)
        horizon.known = known
        risk, influence = horizon.observed()
        sizes.append(len(part.time if part.subjects is None else np.unique(part.subjects)))
        expected.append(horizon.expected(chance[rows]).value)
        intervals.append(log_log(risk, part.error(influence), level))
    observed, _, lower, upper = stacked(intervals)
    return Calibration(at, np.array(sizes), np.array(expected), observed, lower, upper)


def calibration(
    time: ArrayLike,
    event: ArrayLike,
    survival: ArrayLike,
    at: float,
    *,
    groups: int | None = None,
    weights: ArrayLike | None = None,
    entry: ArrayLike | None = None,
    competing: ArrayLike | None = None,
    subject: ArrayLike | None = None,
    level: float = 0.95,
    timefix: bool = True,
) -> Calibration:
    """The observed risk by the time `at` against the predicted, in groups of equal weight.

    Args:
        time: The time of the event or of censoring.
        event: Booleans or 0/1.
        survival: Each row's predicted chance of no event by `at`. With `competing`, that is one
            minus the predicted incidence.
        at: The time.
        groups: How many; by default one for every ten events by `at`, from 2 to 10. Equal
            predictions stay in one group.
        weights: Case weights.
        entry: The time at which each row comes under observation.
        competing: True for the rows that ended by another cause.
        subject: Labels of the independent units, for the intervals.
        level: The confidence level.
        timefix: Tie the times that differ only by rounding.
    """
    if groups is not None and not (isinstance(groups, Integral) and groups >= 1):
        raise ParameterError(f"groups must be a whole number, 1 or more, not {groups!r:.60}.")
    outcome = Outcome.checked(
        time, event, weights, None, entry, competing, subject, timefix=timefix, survival=survival
    )
    chance = 1 - as_probabilities(survival, len(outcome.time), 1)[:, 0]
    result = calibrate(outcome, chance, as_time(at, "at"), groups, level)
    if np.isnan(result.observed).any():
        warn(f"The observed risk is NaN: time {result.at:g} is past the follow-up.")
    return result
