"""Calibration: the observed risk against the predicted, in groups of similar prediction."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from survopt.base.arrays import Floats, Ints
from survopt.base.counts import whole_number
from survopt.base.errors import warn
from survopt.base.result import Result
from survopt.metrics.brier import as_probabilities
from survopt.metrics.horizon import Horizon
from survopt.metrics.interval import log_log, stacked
from survopt.metrics.outcome import Outcome, as_time

EVENTS_A_GROUP = 10  # with fewer, a group's observed risk is mostly noise
MOST_GROUPS = 10  # by default, as calibration plots are drawn in tenths


@dataclass(frozen=True, eq=False, repr=False)
class Calibration(Result):
    """The risk of the event by one time, in groups of rising predicted risk.

    `calibration` makes one, and has an example.

    Attributes:
        at: The time.
        subjects: The size of each group.
        expected: Its mean predicted risk.
        observed: One minus its Kaplan-Meier curve, or with competing causes Aalen and Johansen's
            estimate. A group's curve stays level after its last row; past all rows it is NaN.
        lower: The lower log-log confidence limit of `observed`; NaN at a risk of 0 or 1.
        upper: The upper limit.
    """

    at: float
    subjects: Ints
    expected: Floats
    observed: Floats
    lower: Floats
    upper: Floats

    def table(self) -> dict[str, Floats | Ints]:
        names = ("subjects", "expected", "observed", "lower", "upper")
        return {name: getattr(self, name) for name in names}

    def caption(self) -> str:
        return f"The risk by time {self.at:g}, in groups of rising predicted risk."


def _quantile_groups(values: Floats, weights: Floats, count: int) -> Ints:
    """Each row's group, of `count` with about equal weight. Equal values stay together."""
    levels = np.unique(values, return_inverse=True)[1]
    shares = np.bincount(levels, weights) / weights.sum()
    mid_ranks = np.cumsum(shares) - shares / 2
    groups: Ints = np.minimum((mid_ranks * count).astype(np.int64), count - 1)
    return groups[levels]


def calibrate(
    outcome: Outcome, chance: Floats, at: float, groups: int | None, level: float
) -> Calibration:
    """The calibration of each row's `chance` of the event by `at`, on checked rows."""
    live = outcome.weights > 0
    outcome, chance = outcome.take(live), chance[live]
    if groups is None:
        events = np.count_nonzero(outcome.event & (outcome.time <= at))
        groups = int(np.clip(events // EVENTS_A_GROUP, 2, MOST_GROUPS))
    labels = _quantile_groups(chance, outcome.weights, groups)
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
    cluster: ArrayLike | None = None,
    level: float = 0.95,
    timefix: bool = True,
) -> Calibration:
    """The observed risk by the time `at` against the predicted, in groups of equal weight.

    The rows are sorted by their predicted risk and cut into groups. A well-calibrated model has
    each group's mean prediction close to the risk that its Kaplan-Meier curve shows.

    Args:
        time: The time of the event or of censoring.
        event: Booleans or 0/1.
        survival: Each row's predicted chance of no event by `at`. With `competing`, that is one
            minus the predicted incidence.
        at: The time.
        groups: The number of groups; by default one for every ten events by `at`, from 2 to 10.
            Equal predictions stay in one group.
        weights: Case weights; by default all 1. Without subjects or clusters, whole numbers count
            repeated rows. Otherwise they are sampling weights.
        entry: The time at which each row comes under observation; by default 0.
        competing: True for the rows that ended by another cause; by default none did.
        subject: A label for the individual whom each row describes; by default each row is one.
        cluster: A label for each row's independent unit, such as a centre; by default its subject.
        level: The confidence level; by default 0.95.
        timefix: Whether to tie the times that differ only by rounding; by default True.

    Returns:
        The groups, in the order of rising predicted risk.

    Examples:
        >>> from survopt import metrics
        >>> time, event = [1, 2, 3, 4, 5, 6], [1, 0, 1, 1, 0, 1]
        >>> found = metrics.calibration(time, event, [0.1, 0.3, 0.6, 0.4, 0.8, 0.7], at=4, groups=2)
        >>> found.expected.round(2).tolist(), found.observed.round(2).tolist()
        ([0.3, 0.73], [0.33, 1.0])
    """
    groups = None if groups is None else whole_number(groups, "groups")
    outcome = Outcome.checked(
        time,
        event,
        weights,
        None,
        entry,
        competing,
        subject,
        cluster=cluster,
        timefix=timefix,
        survival=survival,
    )
    chance = 1 - as_probabilities(survival, len(outcome.time), 1)[:, 0]
    outcome, rows = outcome.joined(chance)
    result = calibrate(outcome, chance[rows], as_time(at, "at"), groups, level)
    if np.isnan(result.observed).any():
        warn(f"The observed risk is NaN: time {result.at:g} is past the follow-up.")
    return result
