"""The log-rank test."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import chdtrc

from survopt.base.arrays import Floats
from survopt.base.errors import warn
from survopt.base.result import Result
from survopt.data.checks import as_labels
from survopt.metrics.outcome import Outcome


@dataclass(frozen=True, eq=False, repr=False)
class LogRankTest(Result):
    """Whether groups differ in survival.

    Attributes:
        statistic: The chi-squared statistic.
        p_value: Its upper tail.
        df: Its degrees of freedom: one less than the groups that can be compared.
        groups: The sorted labels.
        observed: The events in each group.
        expected: The events that each would have if all shared one hazard.
    """

    statistic: float
    p_value: float
    df: int
    groups: NDArray[Any]
    observed: Floats
    expected: Floats

    def table(self) -> dict[str, NDArray[Any]]:
        return {"group": self.groups, "observed": self.observed, "expected": self.expected}

    def caption(self) -> str:
        return f"Log-rank chi-squared {self.statistic:.4g} on {self.df} df, p = {self.p_value:.3g}."


def compare_groups(outcome: Outcome, labels: NDArray[Any]) -> LogRankTest:
    """The test on checked rows. It is NaN on 0 degrees of freedom if nothing can be compared."""
    names, codes = np.unique(labels, return_inverse=True)
    size = len(names)
    observed = np.bincount(codes, outcome.weights * outcome.event, size).astype(float)
    expected, variance = np.zeros(size), np.zeros((size, size))
    for rows in outcome.stratum_rows():
        part = outcome.take(rows)
        times, deaths = part.deaths()
        at_risk = np.array(
            [part.at_risk(times, part.weights * (codes[rows] == k)) for k in range(size)]
        )
        total = at_risk.sum(axis=0)
        shares = at_risk / total
        # The hypergeometric factor. With fractional weights it would exceed 1 for lone events.
        left = np.where(total - deaths > 1e-12 * total, total - deaths, 0)
        spread = deaths * left / np.where(left > 0, total - np.minimum(deaths, 1), 1)
        expected += shares @ deaths
        variance += np.diag(shares @ spread) - (shares * spread) @ shares.T
    values, axes = np.linalg.eigh(variance)
    informative = values > 1e-12 * observed.sum()
    df = int(informative.sum())
    parts = ((observed - expected) @ axes[:, informative]) ** 2 / values[informative]
    statistic = float(parts.sum()) if df else np.nan
    return LogRankTest(statistic, float(chdtrc(df, statistic)), df, names, observed, expected)


def log_rank(
    time: ArrayLike,
    event: ArrayLike,
    groups: ArrayLike,
    *,
    weights: ArrayLike | None = None,
    strata: ArrayLike | None = None,
    entry: ArrayLike | None = None,
) -> LogRankTest:
    """Test whether two or more groups share one survival curve, as R's `survdiff` does.

    Args:
        time: The time of the event or of censoring.
        event: Booleans or 0/1.
        groups: A label for each row.
        weights: Case weights, which count as frequencies.
        strata: Groups are compared within these, and the evidence is added up.
        entry: The time at which each row comes under observation.

    Returns:
        The test. Its statistic is NaN, with a warning, if no event has two groups at risk.
    """
    outcome = Outcome.checked(time, event, weights, strata, entry)
    test = compare_groups(outcome, as_labels(groups, "groups", len(outcome.time)))
    if not test.df:
        warn("The log-rank test is NaN: no event has rows of two groups at risk.")
    return test
