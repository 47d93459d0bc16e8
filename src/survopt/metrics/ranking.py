"""Harrell's and Uno's concordance, by one sweep over a Fenwick tree."""

from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from survopt.base.arrays import Bools, Floats, Ints, floats
from survopt.base.compiled import kernel
from survopt.base.errors import ParameterError, unknown_name, warn
from survopt.data import KaplanMeier
from survopt.data.checks import as_vector
from survopt.metrics.interval import Interval, wald
from survopt.metrics.outcome import Measure, Outcome, Train, as_time, ratio, training_curve

# What can happen at one time as the sweep runs backwards, in the order in which it must.
LEAVE, ADD_CENSORED, COMPARE, ADD_EVENT = range(4)
NO_PAIRS = "The concordance is NaN: no comparable pairs, as no row outlives an event."


@kernel
def _prefix(tree: Floats, base: int, count: int) -> float:
    total = 0.0
    while count > 0:
        total += tree[base + count - 1]
        count -= count & -count
    return total


@kernel
def _sweep(
    changes: Floats, levels: Ints, bases: Ints, sizes: Ints, tree: Floats, found: Floats
) -> None:
    """Each stratum has its own tree, `tree[base:base + size]`, indexed by the level of risk.

    A step whose change is 0 looks into it, and finds the weight below its level, with half of
    that at it, and all the weight.
    """
    present = 0
    for k in range(len(changes)):
        base, level, change = bases[k], levels[k], changes[k]
        if k and base != bases[k - 1]:
            present = 0
        if change:
            present += 1 if change > 0 else -1
            place = level + 1
            while place <= sizes[k]:
                tree[base + place - 1] += change
                place += place & -place
        elif present:  # an emptied tree still holds rounding errors
            found[0, k] = (_prefix(tree, base, level) + _prefix(tree, base, level + 1)) / 2
            found[1, k] = _prefix(tree, base, sizes[k])


def risk_levels(risk: Floats, strata: Ints) -> tuple[Ints, Ints, Ints]:
    """Each row's place among the distinct (stratum, risk), and its stratum's first and count."""
    order = np.lexsort((risk, strata))
    places = np.zeros(len(risk), np.int64)
    places[order[1:]] = np.cumsum((np.diff(risk[order]) != 0) | (np.diff(strata[order]) != 0))
    bases = places[order[np.searchsorted(strata[order], strata)]]
    sizes = places[order[np.searchsorted(strata[order], strata, "right") - 1]] + 1 - bases
    return places, bases, sizes


class _Rivals(NamedTuple):
    """The rows that an event in `(entry, time]` is compared with; not `tied` ones at `time`."""

    weights: Floats
    entry: Floats | None
    time: Floats
    tied: Bools


def _compare(outcome: Outcome, risk: Floats, asking: Floats, rivals: _Rivals, both: bool) -> Floats:
    n = len(risk)
    live, events = np.flatnonzero(rivals.weights), np.flatnonzero(asking)
    latest = outcome.time if outcome.upper is None else outcome.upper
    steps = [
        (live, rivals.time, np.where(rivals.tied[live], ADD_EVENT, ADD_CENSORED), rivals.weights),
        (events, latest, np.full(len(events), COMPARE), asking),
    ]
    if both or rivals.entry is not None:
        entry = np.full(n, -np.inf) if rivals.entry is None else rivals.entry
        steps.append((live, entry, np.full(len(live), LEAVE), -rivals.weights))
    rows, clock, kinds, amounts = map(
        np.concatenate, zip(*((r, t[r], kind, w[r]) for r, t, kind, w in steps), strict=True)
    )
    turn = np.lexsort((kinds, -clock, outcome.strata[rows]))
    rows, amounts, asks = rows[turn], amounts[turn], kinds[turn] == COMPARE
    places, bases, sizes = risk_levels(risk, outcome.strata)

    def sweep(looking: Bools) -> Floats:
        found, changes = np.zeros((2, len(rows))), floats(np.where(looking, 0.0, amounts))
        _sweep(changes, (places - bases)[rows], bases[rows], sizes[rows], np.zeros(n), found)
        return np.array([np.bincount(rows, amounts * part, n) for part in found], float)

    if not both:
        return sweep(asks)[None]
    # A rival meets the events that were passed when it leaves, less those passed when it came.
    below, every = -sweep(~asks)
    return np.array([sweep(asks), [every - below, every]])


def pair_weights(outcome: Outcome, risk: Floats, factors: Floats | None, both: bool) -> Floats:
    """The weight of each row's concordant pairs and of all its pairs, with shape (roles, 2, rows).

    The first role is that of the earlier event, and with `both` the second is the other row's.
    """
    weights = outcome.weights / outcome.weights.max()
    factors = np.ones(len(risk)) if factors is None else factors
    exact = outcome.event & (outcome.upper is None or outcome.upper == outcome.time)
    at_risk = _Rivals(weights, outcome.entry, outcome.time, exact)
    sums = _compare(outcome, risk, np.where(outcome.event, weights * factors, 0), at_risk, both)
    if outcome.competing is not None:  # such a row can never have the event
        weights = weights * np.sqrt(factors)
        lasting = np.nan_to_num(weights) * outcome.competing
        gone = _Rivals(lasting, outcome.time, np.full(len(risk), np.inf), exact)
        sums += _compare(outcome, risk, np.where(outcome.event, weights, 0), gone, both)
    return sums


def concordant_share(outcome: Outcome, risk: Floats, factors: Floats | None = None) -> float:
    """The weighted share of comparable pairs that `risk` orders rightly, or NaN if there are none.

    `factors` multiplies the weight of the pairs in which each row is the earlier event. A pair with
    a row that ended before by another cause takes the geometric mean of its two factors.
    """
    return float(ratio(*pair_weights(outcome, risk, factors, False)[0].sum(axis=1)))


def harrell(outcome: Outcome, risk: Floats) -> Measure:
    """Harrell's concordance, with each row's influence."""
    sums = pair_weights(outcome, risk, None, True)
    (agreeing, comparable), (own, held) = sums[0].sum(axis=1), sums.sum(axis=0)
    share = float(ratio(agreeing, comparable))
    return Measure(share, ratio(own - share * held, comparable))


def uno_factors(outcome: Outcome, curve: KaplanMeier | None, left_limit: bool = False) -> Floats:
    """`1 / G^2` for each row that ended. Without a `curve`, each stratum has its own."""
    if curve is not None:
        return outcome.censoring_weights(curve, left_limit) ** 2
    factors = np.zeros(len(outcome.time))
    for rows in outcome.stratum_rows():
        part = outcome.take(rows)
        factors[rows] = part.censoring_weights(part.censoring, left_limit) ** 2
    return factors


def concordance(
    time: ArrayLike,
    event: ArrayLike,
    risk: ArrayLike,
    method: Literal["harrell", "uno"] = "harrell",
    *,
    weights: ArrayLike | None = None,
    strata: ArrayLike | None = None,
    entry: ArrayLike | None = None,
    tau: float | None = None,
    train: Train = None,
    left_limit: bool = False,
    competing: ArrayLike | None = None,
    timefix: bool = True,
) -> float:
    """The share of comparable pairs in which the earlier event has the higher risk.

    An event is compared with each row that is at risk then and outlives it, which includes a row
    censored at the same time. Equal risks count one half. It takes O(n log n) time.

    Args:
        time: The time of the event or of censoring.
        event: Booleans or 0/1.
        risk: A score for each row; higher means an earlier event.
        method: "harrell", the default, or "uno" to weight each event by `1 / G(t)^2`, where `G` is
            the Kaplan-Meier curve of censoring.
        weights: Case weights; by default all 1. A pair has the product of its two.
        strata: Only rows with the same label are compared; by default all are.
        entry: The time at which each row comes under observation; by default 0. Not for "uno".
        tau: Only events before this time are compared; by default all are.
        train: The rows from which "uno" estimates `G`: `SurvivalData`, `(time, event)` or
            `(time, event, weights)`. By default, the given rows of each stratum.
        left_limit: Whether to use `G(t-)`, as R's survival does. The default is scikit-survival's
            `G(t)`. They differ only where an event and a censoring share a time.
        competing: True for the rows that ended by another cause. Later events are compared with
            them too, as by Wolbers and others; "uno" weights such a pair by `1 / (G(t) G(s))`.
        timefix: Whether to tie the times that differ only by rounding; by default True.

    Returns:
        A number from 0 to 1; NaN, with a warning, if no pair is comparable.

    References:
        Harrell, Califf, Pryor, Lee and Rosati (1982). Evaluating the yield of medical tests.
        Journal of the American Medical Association 247, 2543-2546.

        Uno, Cai, Pencina, D'Agostino and Wei (2011). On the C-statistics for evaluating overall
        adequacy of risk prediction procedures with censored survival data. Statistics in Medicine
        30, 1105-1117.

    Examples:
        >>> from survopt import metrics
        >>> time, event = [1, 2, 3, 4, 5, 6], [1, 0, 1, 1, 0, 1]
        >>> risk = [6, 5, 2, 4, 1, 3]
        >>> metrics.concordance(time, event, risk)  # 8 of the 10 comparable pairs
        0.8
        >>> round(metrics.concordance(time, event, risk, "uno"), 3)
        0.756
    """
    if method not in ("harrell", "uno"):
        raise ParameterError(unknown_name("method", method, ["harrell", "uno"]))
    outcome = Outcome.checked(
        time, event, weights, strata, entry, competing, timefix=timefix, risk=risk
    )
    scores = as_vector(risk, "risk", len(outcome.time))
    factors = np.ones(len(scores))
    if method == "uno":
        if entry is not None:
            raise ParameterError('Uno\'s weights do not allow delayed entry. Use method="harrell".')
        factors = uno_factors(outcome, training_curve(train, timefix), left_limit)
    elif train is not None or left_limit:
        raise ParameterError('train and left_limit apply to method="uno" only. Leave them out.')
    if tau is not None:
        factors[outcome.time >= outcome.tied(as_time(tau, "tau"))] = 0
    share = concordant_share(outcome, scores, factors)
    if np.isnan(share):
        warn(
            "The concordance is NaN: an event lies beyond the follow-up of train. Set tau lower."
            if np.isnan(factors).any()
            else NO_PAIRS
        )
    return share


def concordance_interval(
    time: ArrayLike,
    event: ArrayLike,
    risk: ArrayLike,
    *,
    weights: ArrayLike | None = None,
    strata: ArrayLike | None = None,
    entry: ArrayLike | None = None,
    competing: ArrayLike | None = None,
    subject: ArrayLike | None = None,
    cluster: ArrayLike | None = None,
    level: float = 0.95,
    timefix: bool = True,
) -> Interval[float]:
    """Harrell's `concordance` with a standard error and a confidence interval.

    The error is that of the infinitesimal jackknife, as in R's `survival::concordance`.

    Args:
        time: The time of the event or of censoring.
        event: Booleans or 0/1.
        risk: A score for each row; higher means an earlier event.
        weights: Case weights; by default all 1. Without subjects or clusters, whole numbers count
            repeated rows. Otherwise they are sampling weights.
        strata: Only rows with the same label are compared; by default all are.
        entry: The time at which each row comes under observation; by default 0.
        competing: True for the rows that ended by another cause, as in `concordance`.
        subject: A label for the individual whom each row describes; by default each row is one.
        cluster: A label for each row's independent unit, such as a centre; by default its subject.
        level: The confidence level; by default 0.95.
        timefix: Whether to tie the times that differ only by rounding; by default True.

    Returns:
        Four numbers; NaN, with a warning, if no pair is comparable.

    References:
        Harrell, Califf, Pryor, Lee and Rosati (1982). Evaluating the yield of medical tests.
        Journal of the American Medical Association 247, 2543-2546.

    Examples:
        >>> from survopt import metrics
        >>> time, event = [1, 2, 3, 4, 5, 6], [1, 0, 1, 1, 0, 1]
        >>> risk = [6, 5, 2, 4, 1, 3]
        >>> [round(value, 2) for value in metrics.concordance_interval(time, event, risk)]
        [0.8, 0.17, 0.46, 1.0]
    """
    outcome = Outcome.checked(
        time,
        event,
        weights,
        strata,
        entry,
        competing,
        subject,
        cluster=cluster,
        timefix=timefix,
        risk=risk,
    )
    share, influence = harrell(outcome, as_vector(risk, "risk", len(outcome.time)))
    if np.isnan(share):
        warn(NO_PAIRS)
    return wald(share, outcome.error(influence), level)
