"""Undoes cuts in follow-up, so that no measure of prediction depends on where they were made."""

from dataclasses import replace

import numpy as np

from survopt.base.arrays import Floats, Ints
from survopt.metrics.outcome import ROUNDING, Outcome


def unsplit(outcome: Outcome, *predictions: Floats | None) -> tuple[Outcome, Ints]:
    """The outcomes with the periods joined across which no prediction changes, and their rows.

    If that leaves one unweighted row for each subject, the labels say nothing, and are dropped.
    Otherwise they would switch a test or a standard error to its robust version.
    """
    joined, rows = outcome.joined(*(values for values in predictions if values is not None))
    if joined.subjects is None or joined.unit != "subject":
        return joined, rows
    if np.bincount(joined.subjects).max() == 1 and np.isin(joined.weights, (0, 1)).all():
        joined = replace(joined, subjects=None, clusters=None)
    return joined, rows


def median_risk(outcome: Outcome, risk: Floats) -> float:
    """The median risk score, in which a subject counts once for each score that it has."""
    joined, rows = unsplit(outcome, risk)
    return weighted_median(risk[rows], joined.weights)


def weighted_median(values: Floats, weights: Floats) -> float:
    """The median that repeated rows would give."""
    order = np.argsort(values)
    totals = np.cumsum(weights[order]) / weights.sum()
    middle = np.searchsorted(totals, [0.5 - ROUNDING, 0.5 + ROUNDING])
    return float(values[order[middle]].mean())
