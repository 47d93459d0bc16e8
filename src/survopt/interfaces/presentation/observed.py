"""What a cohort shows without a model: its curve with a band, and who is at risk."""

from typing import NamedTuple

import numpy as np

from survopt.base.arrays import Bools, Floats, Ints
from survopt.losses.curves.turnbull import turnbull
from survopt.metrics.horizon import Horizon
from survopt.metrics.interval import log_log, stacked
from survopt.metrics.outcome import Outcome


class Steps(NamedTuple):
    """The chance of the event by each time."""

    times: Floats
    risk: Floats

    def median(self) -> float:
        """The first time at which it reaches one half; infinite if it never does."""
        return float(np.append(self.times, np.inf)[np.searchsorted(self.risk, 0.5 - 1e-12)])


def observed_risk(outcome: Outcome) -> Steps:
    """One minus Kaplan and Meier's curve: Aalen and Johansen's with competing causes, and
    Turnbull's with intervals."""
    if outcome.upper is not None:
        lower = np.where((outcome.time == 0) & (outcome.upper > 0), -np.inf, outcome.time)
        steps, left = turnbull(lower, outcome.upper, outcome.weights)
        last = np.where(outcome.event, outcome.upper, outcome.time).max()
        times = np.append(steps[steps < last], last)
        return Steps(times, 1 - np.append(1, left)[np.searchsorted(steps, times, "right")])
    curve = outcome.curve
    at_risk = outcome.at_risk(curve.times, outcome.weights)
    hazard, any_cause = (
        np.divide(ends, at_risk, out=np.zeros(len(ends)), where=ends > 0).clip(max=1)
        for ends in (curve.events, outcome.censoring.events)
    )
    return Steps(curve.times, np.cumsum(hazard * np.cumprod(np.append(1, 1 - any_cause[:-1]))))


def band(outcome: Outcome, level: float = 0.95) -> tuple[Floats, Floats, Floats]:
    """Times, and the log-log limits of the risk from each on. For independent rows that is
    Greenwood's band. Each time costs a pass over the rows, so a large cohort gets fewer."""
    times = outcome.deaths()[0]
    most = int(np.clip(2e6 / len(outcome.time), 30, 200))
    times = times[
        np.unique(np.linspace(0, len(times) - 1, min(most, len(times))).round().astype(int))
    ]
    found = (Horizon(outcome, at).observed() for at in times)
    limits = stacked([log_log(risk, outcome.error(influence), level) for risk, influence in found])
    return times, limits.lower, limits.upper


def is_continued(outcome: Outcome) -> Bools:
    """Whether each row is a period at whose end another of its subject starts."""
    continued = np.zeros(len(outcome.time), bool)
    if outcome.subjects is not None and outcome.entry is not None:
        order = np.lexsort((outcome.entry, outcome.subjects))
        same = np.diff(outcome.subjects[order]) == 0
        continued[order[:-1]] = same & (outcome.entry[order[1:]] == outcome.time[order[:-1]])
    return continued


def count(outcome: Outcome, rows: Bools | slice = slice(None)) -> int:
    """The subjects among the rows."""
    if outcome.subjects is None:
        return len(outcome.time[rows])
    return len(np.unique(outcome.subjects[rows]))


def numbers_at_risk(outcome: Outcome, times: Floats) -> Ints:
    """The subjects under observation at each time, and known to be free of the event before it."""
    entry = -np.inf if outcome.entry is None else np.where(outcome.entry > 0, outcome.entry, -1)
    return np.array([count(outcome, (entry < at) & (at <= outcome.time)) for at in times])
