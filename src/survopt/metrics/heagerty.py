"""Heagerty, Lumley and Pepe's (2000) estimates of the joint law of risk and survival."""

import numpy as np

from survopt.base.arrays import Floats, Ints, floats
from survopt.base.compiled import kernel
from survopt.metrics.outcome import ROUNDING, Outcome


@kernel
def _window_survival(
    levels: Ints, leaving: Floats, dying: Floats, ends: Ints, lows: Ints, highs: Ints
) -> Floats:
    """The Kaplan-Meier estimate among the rows with `lows[k] <= level < highs[k]`, for each k.

    The rows come latest first; `ends` closes each distinct time. Only `dying` weight is a step.
    """
    survival = np.ones(len(lows))
    for k in range(len(lows)):
        at_risk, start = 0.0, 0
        for end in ends:
            deaths = 0.0
            for row in range(start, end):
                if lows[k] <= levels[row] < highs[k]:
                    at_risk += leaving[row]
                    deaths += dying[row]
            if deaths > 0:
                survival[k] *= 1 - deaths / at_risk
            start = end
    return survival


def _survival(outcome: Outcome, levels: Ints, at: float, lows: Ints, highs: Ints) -> Floats:
    order = np.argsort(-outcome.time)
    ends = np.append(np.flatnonzero(np.diff(outcome.time[order])) + 1, len(order))
    dying = outcome.weights * (outcome.event & (outcome.time <= at))
    weights = floats(outcome.weights[order])
    return _window_survival(levels[order], weights, floats(dying[order]), ends, lows, highs)


def neighbour_masses(
    outcome: Outcome, levels: Ints, at: float, span: float | None
) -> tuple[Floats, Floats]:
    """The mass of cases and of controls at each level of risk, from its nearest neighbours.

    Two levels are neighbours if their mid-ranks, as shares of all rows, differ by under `span`.
    """
    total = outcome.weights.sum()
    mass = np.bincount(levels, outcome.weights) / total
    rank = np.cumsum(mass) - mass / 2
    span = 0.25 * total**-0.2 if span is None else span  # the usual choice in R's survivalROC
    reach = max(span - ROUNDING, 0)
    lows, highs = np.searchsorted(rank, rank - reach), np.searchsorted(rank, rank + reach, "right")
    survival = _survival(outcome, levels, at, lows, highs)
    return mass * (1 - survival), mass * survival


def bayes_masses(outcome: Outcome, levels: Ints, at: float) -> tuple[Floats, Floats]:
    """The same from the Kaplan-Meier curve beyond each cut. A mass can come out negative."""
    mass = np.bincount(levels, outcome.weights) / outcome.weights.sum()
    cuts = np.arange(1, len(mass) + 1)
    surviving = np.cumsum(mass) * _survival(outcome, levels, at, np.zeros_like(cuts), cuts)
    controls = np.diff(surviving, prepend=0.0)
    return mass - controls, controls
