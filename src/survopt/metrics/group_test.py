"""The log-rank test."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from survopt.base.arrays import Bools, Floats
from survopt.base.errors import warn
from survopt.base.result import Result
from survopt.data.checks import as_labels
from survopt.metrics.outcome import ROUNDING, Outcome, ratio
from survopt.metrics.ranking import pair_weights


@dataclass(frozen=True, eq=False, repr=False)
class LogRankTest(Result):
    """Whether groups differ in survival. `log_rank` makes one, and has an example.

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
    groups: NDArray[np.generic]
    observed: Floats
    expected: Floats

    def table(self) -> dict[str, NDArray[np.generic]]:
        return {"group": self.groups, "observed": self.observed, "expected": self.expected}

    def caption(self) -> str:
        return f"Log-rank chi-squared {self.statistic:.4g} on {self.df} df, p = {self.p_value:.3g}."


def _score_residuals(part: Outcome, member: Floats, shares: Floats, hazard: Floats) -> Floats:
    """Each row's part of observed minus expected, for each group."""
    times = part.deaths()[0]
    start = np.searchsorted(times, -np.inf if part.entry is None else part.entry, "right")
    stop = np.searchsorted(times, part.time, "right")
    padded = np.pad(np.vstack([hazard, shares * hazard]), ((0, 0), (1, 0))).cumsum(axis=1)
    exposure = padded[:, stop] - padded[:, np.broadcast_to(start, stop.shape)]
    own = part.event * (member - np.pad(shares, ((0, 0), (1, 0)))[:, stop])
    return np.asarray(part.weights * (own - member * exposure[0] + exposure[1:]), float)


def compare_groups(
    outcome: Outcome, labels: NDArray[np.generic], robust: bool = False
) -> LogRankTest:
    """The test on checked rows. It is NaN on 0 degrees of freedom if nothing can be compared.

    With `robust`, the variance is that of the clusters' score residuals.
    """
    from scipy.special import chdtrc

    names, codes = np.unique(labels, return_inverse=True)
    size = len(names)
    observed = np.bincount(codes, outcome.weights * outcome.event, size).astype(float)
    expected, variance = np.zeros(size), np.zeros((size, size))
    residuals = np.zeros((size, len(codes) * robust))
    for rows in outcome.stratum_rows():
        part = outcome.take(rows)
        times, deaths = part.deaths()
        at_risk = np.array(
            [part.at_risk(times, part.weights * (codes[rows] == k)) for k in range(size)]
        )
        total = at_risk.sum(axis=0)
        shares = at_risk / total
        # The hypergeometric factor. With fractional weights it would exceed 1 for lone events.
        left = np.where(total - deaths > ROUNDING * total, total - deaths, 0)
        spread = deaths * left / np.where(left > 0, total - np.minimum(deaths, 1), 1)
        expected += shares @ deaths
        variance += np.diag(shares @ spread) - (shares * spread) @ shares.T
        if robust:
            member = np.equal.outer(np.arange(size), codes[rows]).astype(float)
            residuals[:, rows] = _score_residuals(part, member, shares, deaths / total)
    scale = observed.sum()
    if robust:
        units = np.array([outcome.by_unit(row) for row in residuals])
        variance, scale = units @ units.T, scale * outcome.weights.max()
    values, axes = np.linalg.eigh(variance)
    informative = values > ROUNDING * scale
    df = int(informative.sum())
    parts = ((observed - expected) @ axes[:, informative]) ** 2 / values[informative]
    statistic = float(parts.sum()) if df else np.nan
    return LogRankTest(statistic, float(chdtrc(df, statistic)), df, names, observed, expected)


def gehan_statistic(outcome: Outcome, group: Bools) -> float:
    """Gehan's chi-squared statistic on one degree of freedom, which takes censoring in intervals.

    A row's score is the weight of those that surely outlive it, less those that it surely outlives.
    """
    earlier, later = pair_weights(outcome, np.zeros(len(group)), None, True)[:, 1]
    totals = (np.bincount(outcome.strata, outcome.weights * x) for x in (group, 1))
    terms = (earlier - later) * (group - np.nan_to_num(ratio(*totals))[outcome.strata])
    return float(ratio(terms.sum(), outcome.error(terms))) ** 2


def log_rank(
    time: ArrayLike,
    event: ArrayLike,
    groups: ArrayLike,
    *,
    weights: ArrayLike | None = None,
    strata: ArrayLike | None = None,
    entry: ArrayLike | None = None,
    subject: ArrayLike | None = None,
    cluster: ArrayLike | None = None,
    timefix: bool = True,
) -> LogRankTest:
    """Test whether two or more groups share one survival curve, as R's `survdiff` does.

    The statistic is `(O - E)' V^-1 (O - E)`, where `O` holds each group's events, `E` those that
    it would have if all shared one hazard, and `V` is the hypergeometric variance. With subjects
    or clusters it is the robust score test of R's `coxph(cluster=, ties="breslow")`.

    Args:
        time: The time of the event or of censoring.
        event: Booleans or 0/1.
        groups: A label for each row.
        weights: Case weights; by default all 1. They count repeated rows, but in the robust test
            they are sampling weights.
        strata: Groups are compared within these, and the evidence is added up; by default one.
        entry: The time at which each row comes under observation; by default 0.
        subject: A label for the individual whom each row describes; by default each row is one.
        cluster: A label for each row's independent unit, such as a centre; by default its subject.
        timefix: Whether to tie the times that differ only by rounding; by default True.

    Returns:
        The test. Its statistic is NaN, with a warning, if no event has two groups at risk.

    References:
        Peto and Peto (1972). Asymptotically efficient rank invariant test procedures. Journal of
        the Royal Statistical Society, Series A 135, 185-207.

    Examples:
        >>> from survopt import metrics
        >>> time, event = [1, 2, 3, 4, 5, 6], [1, 0, 1, 1, 0, 1]
        >>> test = metrics.log_rank(time, event, ["a", "a", "a", "b", "b", "b"])
        >>> round(test.statistic, 2), round(test.p_value, 3)
        (3.57, 0.059)
    """
    outcome = Outcome.checked(
        time,
        event,
        weights,
        strata,
        entry,
        subject=subject,
        cluster=cluster,
        timefix=timefix,
        groups=groups,
    )
    labels = as_labels(groups, "groups", len(outcome.time))
    test = compare_groups(outcome, labels, robust=outcome.clusters is not None)
    if not test.df:
        warn("The log-rank test is NaN: no event has rows of two groups at risk.")
    return test
