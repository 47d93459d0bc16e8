"""Sums that the losses' own formulas are made of. They share no code with the forms, so that a
comparison of the two can find a fault in either."""

import numpy as np

from survopt.base.arrays import Floats, Ints

CANCELLATION = 0.99  # subtracting more than this share of a sum loses two digits of it


def by_stratum(strata: Ints) -> list[Ints]:
    """The rows of each stratum."""
    order = np.argsort(strata, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(strata[order])) + 1)


def pair_sum(lower: Floats, b: Floats, upper: Floats, a: Floats, strata: Ints) -> float:
    """`sum_ij a_i b_j max(lower_j - upper_i, 0)` over the pairs within a stratum.

    It is the integral over `x` of the `a` below `x` times the `b` above it.
    """
    total = 0.0
    for rows in by_stratum(strata):
        ends, none = np.append(upper[rows], lower[rows]), np.zeros(len(rows))
        order = np.argsort(ends)
        below = np.cumsum(np.append(a[rows], none)[order])
        above = np.cumsum(np.append(none, b[rows])[order[::-1]])[::-1]
        total += float(np.diff(ends[order]) @ (below[:-1] * above[1:]))
    return total


def log_sum_from(logs: Floats, clock: Floats, times: Floats, *, strict: bool = False) -> Floats:
    """For each of `times`, the logarithm of the sum of `exp(logs)` over the rows whose `clock` is
    at least that time, or if `strict` above it."""
    order = np.argsort(clock)
    tails = np.append(np.logaddexp.accumulate(logs[order[::-1]])[::-1], -np.inf)
    return tails[np.searchsorted(clock[order], times, "right" if strict else "left")]


def log_sum_at_risk(logs: Floats, entry: Floats, last: Floats, times: Floats) -> Floats:
    """The same over the rows with `entry < time <= last`."""
    later, waiting = log_sum_from(logs, last, times), log_sum_from(logs, entry, times)
    with np.errstate(invalid="ignore", divide="ignore"):
        share = np.exp(np.nan_to_num(waiting - later, nan=-np.inf, neginf=-np.inf))
        sums: Floats = later + np.log1p(-share)
    for k in np.flatnonzero(share > CANCELLATION):  # the difference has lost digits
        sums[k] = np.logaddexp.reduce(logs[(entry < times[k]) & (times[k] <= last)])
    return sums
