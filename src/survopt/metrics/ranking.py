"""Harrell's and Uno's concordance, by one sweep over a Fenwick tree."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from survopt.base.arrays import Floats, Ints, floats
from survopt.base.compiled import kernel
from survopt.base.errors import ParameterError, unknown_name, warn
from survopt.data import KaplanMeier
from survopt.data.checks import as_vector
from survopt.metrics.outcome import Outcome, as_time, ratio, training_curve

# What can happen at one time as the sweep runs backwards, in the order in which it must.
LEAVE, ADD_CENSORED, COMPARE, ADD_EVENT = range(4)


@kernel
def _prefix(tree: Floats, base: int, count: int) -> float:
    total = 0.0
    while count > 0:
        total += tree[base + count - 1]
        count -= count & -count
    return total


@kernel
def _sweep(
    kinds: Ints, amounts: Floats, levels: Ints, bases: Ints, sizes: Ints, tree: Floats
) -> tuple[float, float]:
    """Each stratum has its own tree, `tree[base:base + size]`, indexed by the level of risk."""
    agreeing, comparable, present = 0.0, 0.0, 0
    for k in range(len(kinds)):
        base, level, amount = bases[k], levels[k], amounts[k]
        if k and base != bases[k - 1]:
            present = 0
        if kinds[k] != COMPARE:
            sign = -1 if kinds[k] == LEAVE else 1
            present += sign
            place = level + 1
            while place <= sizes[k]:
                tree[base + place - 1] += sign * amount
                place += place & -place
        elif present:  # an emptied tree still holds rounding errors
            agreeing += amount * (_prefix(tree, base, level) + _prefix(tree, base, level + 1)) / 2
            comparable += amount * _prefix(tree, base, sizes[k])
    return agreeing, comparable


def concordant_share(outcome: Outcome, risk: Floats, factors: Floats | None = None) -> float:
    """The weighted share of comparable pairs that `risk` orders rightly, or NaN if there are none.

    `factors` multiplies the weight of the pairs in which each row is the earlier event.
    """
    n, strata = len(risk), outcome.strata
    order = np.lexsort((risk, strata))
    places = np.zeros(n, np.int64)
    places[order[1:]] = np.cumsum((np.diff(risk[order]) != 0) | (np.diff(strata[order]) != 0))
    bases = places[order[np.searchsorted(strata[order], strata)]]
    sizes = places[order[np.searchsorted(strata[order], strata, "right") - 1]] + 1 - bases

    weights = outcome.weights / outcome.weights.max()
    asking = weights * outcome.event * (1.0 if factors is None else factors)
    live, events = np.flatnonzero(weights), np.flatnonzero(asking)
    steps = [
        (live, outcome.time, np.where(outcome.event[live], ADD_EVENT, ADD_CENSORED), weights),
        (events, outcome.time, np.full(len(events), COMPARE), asking),
    ]
    if outcome.entry is not None:
        steps.append((live, outcome.entry, np.full(len(live), LEAVE), weights))
    rows, clock, kinds, amounts = map(
        np.concatenate, zip(*((r, t[r], kind, w[r]) for r, t, kind, w in steps), strict=True)
    )
    turn = np.lexsort((kinds, -clock, strata[rows]))
    rows = rows[turn]
    layout = ((places - bases)[rows], bases[rows], sizes[rows], np.zeros(n))
    return float(ratio(*_sweep(kinds[turn].astype(np.int64), floats(amounts[turn]), *layout)))


def uno_factors(outcome: Outcome, curve: KaplanMeier | None, left_limit: bool = False) -> Floats:
    """`1 / G^2` for each event. Without a `curve`, each stratum has its own."""
    if curve is not None:
        return outcome.censoring_weights(curve, left_limit) ** 2
    factors = np.zeros(len(outcome.time))
    for rows in outcome.stratum_rows():
        part = outcome.take(rows)
        factors[rows] = part.censoring_weights(part.curve, left_limit) ** 2
    return factors


def concordance(
    time: ArrayLike,
    event: ArrayLike,
    risk: ArrayLike,
    method: str = "harrell",
    *,
    weights: ArrayLike | None = None,
    strata: ArrayLike | None = None,
    entry: ArrayLike | None = None,
    tau: float | None = None,
    train: Any = None,
    left_limit: bool = False,
) -> float:
    """The share of comparable pairs in which the earlier event has the higher risk.

    An event is compared with each row that is at risk then and outlives it, which includes a row
    censored at the same time. Equal risks count one half. It takes O(n log n) time.

    Args:
        time: The time of the event or of censoring.
        event: Booleans or 0/1.
        risk: A score for each row; higher means an earlier event.
        method: "harrell", or "uno" to weight each event by `1 / G(t)^2`, where `G` is the
            Kaplan-Meier curve of censoring.
        weights: Case weights. A pair has the product of its two.
        strata: Only rows with the same label are compared.
        entry: The time at which each row comes under observation. For "harrell" only.
        tau: Only events before this time are compared.
        train: The rows from which "uno" estimates `G`: `SurvivalData`, `(time, event)` or
            `(time, event, weights)`. By default, the given rows of each stratum.
        left_limit: Use `G(t-)`, as R's survival does, and not scikit-survival's `G(t)`. They
            differ only where an event and a censoring share a time.

    Returns:
        A number from 0 to 1; NaN, with a warning, if no pair is comparable.
    """
    if method not in ("harrell", "uno"):
        raise ParameterError(unknown_name("method", method, ["harrell", "uno"]))
    outcome = Outcome.checked(time, event, weights, strata, entry)
    scores = as_vector(risk, "risk", len(outcome.time))
    factors = np.ones(len(scores))
    if method == "uno":
        if entry is not None:
            raise ParameterError('Uno\'s weights do not allow delayed entry. Use method="harrell".')
        factors = uno_factors(outcome, training_curve(train), left_limit)
    elif train is not None or left_limit:
        raise ParameterError('train and left_limit apply to method="uno" only. Leave them out.')
    if tau is not None:
        factors[outcome.time >= as_time(tau, "tau")] = 0
    share = concordant_share(outcome, scores, factors)
    if np.isnan(share):
        warn(
            "The concordance is NaN: an event lies beyond the follow-up of train. Set tau lower."
            if np.isnan(factors).any()
            else "The concordance is NaN: no comparable pairs, as no row outlives an event."
        )
    return share
