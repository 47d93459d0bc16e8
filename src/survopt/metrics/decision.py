"""Decision curve analysis under censoring (Vickers and Elkin, 2006; Vickers and others, 2008)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from survopt.base.arrays import Floats, floats
from survopt.base.errors import DataError, ParameterError, warn
from survopt.base.result import Result
from survopt.data.checks import as_vector
from survopt.metrics.horizon import Horizon
from survopt.metrics.outcome import Outcome, as_time

PERCENTS = np.arange(1, 100) / 100  # the default thresholds


@dataclass(frozen=True, eq=False, repr=False)
class DecisionCurve(Result):
    """The net benefit of treating those whose predicted risk reaches each threshold.

    Treating nobody has a net benefit of 0. A model is useful at the thresholds where it beats both
    that and `treat_all`. `decision_curve` makes one, and has an example.

    Attributes:
        at: The time by which the risks are predicted.
        thresholds: The predicted risks at or above which a subject is treated.
        net_benefit: The net benefit of the model at each threshold.
        treat_all: The net benefit of treating everyone.
        treated: The share of the subjects whom the model would treat.
    """

    at: float
    thresholds: Floats
    net_benefit: Floats
    treat_all: Floats
    treated: Floats

    def table(self) -> dict[str, Floats]:
        return {
            "threshold": self.thresholds,
            "net benefit": self.net_benefit,
            "treat all": self.treat_all,
            "share treated": self.treated,
        }

    def caption(self) -> str:
        return (
            f"Net benefit by time {self.at:g}, in true positives per subject. Treating none has 0."
        )


def weigh_decisions(
    outcome: Outcome, chance: Floats, at: float, thresholds: Floats = PERCENTS
) -> DecisionCurve:
    """The decision curve of each row's `chance` of the event by `at`, on checked rows."""
    horizon = Horizon(outcome, at)
    treated, risk = np.zeros((2, len(thresholds)))
    for k, threshold in enumerate(thresholds):
        if (positive := chance >= threshold).any():
            treated[k] = horizon.population @ positive
            risk[k] = horizon.risk_among(positive)
    odds = thresholds / (1 - thresholds)
    everyone = horizon.observed().value
    benefit = treated * (risk - odds * (1 - risk)) if horizon.known else odds * np.nan
    return DecisionCurve(at, thresholds, benefit, everyone - odds * (1 - everyone), treated)


def decision_curve(
    time: ArrayLike,
    event: ArrayLike,
    risk: ArrayLike,
    horizon: float,
    thresholds: ArrayLike | None = None,
    *,
    weights: ArrayLike | None = None,
    entry: ArrayLike | None = None,
    competing: ArrayLike | None = None,
    timefix: bool = True,
) -> DecisionCurve:
    """The `net_benefit` of a model beside that of treating everyone, as a table to print or plot.

    Args:
        time: The time of the event or of censoring.
        event: Booleans or 0/1.
        risk: Each row's predicted probability of the event by `horizon`.
        horizon: The time by which the event counts.
        thresholds: The risks at or above which a subject is treated, each at least 0 and below 1.
            By default 0.01, 0.02, ..., 0.99.
        weights: Case weights; by default all 1.
        entry: The time at which each row comes under observation; by default 0.
        competing: True for the rows that ended by another cause; by default none did.
        timefix: Whether to tie the times that differ only by rounding; by default True.

    Returns:
        The curve. It is NaN, with a warning, if `horizon` is past the follow-up.

    Examples:
        >>> from survopt import metrics
        >>> time, event = [1, 2, 3, 4, 5], [1, 0, 1, 0, 0]
        >>> risk = [0.8, 0.6, 0.7, 0.5, 0.1]
        >>> curve = metrics.decision_curve(time, event, risk, horizon=3, thresholds=[0.2, 0.5])
        >>> curve.net_benefit.round(3).tolist(), curve.treat_all.round(3).tolist()
        ([0.425, 0.2], [0.333, -0.067])
    """
    outcome = Outcome.checked(
        time, event, weights, None, entry, competing, timefix=timefix, risk=risk
    )
    at, chance = as_time(horizon, "horizon"), _probabilities(risk, len(outcome.time))
    curve = weigh_decisions(outcome, chance, at, _thresholds(thresholds))
    if np.isnan(curve.net_benefit).any():
        warn(f"The net benefit is NaN: time {at:g} is past the follow-up. Lower horizon.")
    return curve


def net_benefit(
    time: ArrayLike,
    event: ArrayLike,
    risk: ArrayLike,
    horizon: float,
    thresholds: ArrayLike | None = None,
    *,
    weights: ArrayLike | None = None,
    entry: ArrayLike | None = None,
    competing: ArrayLike | None = None,
    timefix: bool = True,
) -> Floats:
    """The net benefit of treating those whose predicted risk reaches each threshold.

    At the threshold `t` it is `P x (F - (1 - F) x t / (1 - t))`: the true positives a subject,
    less the false positives weighted by the odds of `t`. `P` is the share of the subjects with a
    risk of `t` or more. `F` is their observed risk by `horizon`: one minus their Kaplan-Meier
    curve, or with competing causes their Aalen-Johansen estimate. If they are all censored before
    `horizon`, their curve stays level after the last of them.

    Args:
        time: The time of the event or of censoring.
        event: Booleans or 0/1.
        risk: Each row's predicted probability of the event by `horizon`, such as
            `model.incidence(X, horizon)`.
        horizon: The time by which the event counts.
        thresholds: The risks at or above which a subject is treated, each at least 0 and below 1.
            By default 0.01, 0.02, ..., 0.99.
        weights: Case weights; by default all 1.
        entry: The time at which each row comes under observation; by default 0.
        competing: True for the rows that ended by another cause; by default none did.
        timefix: Whether to tie the times that differ only by rounding; by default True.

    Returns:
        One net benefit for each threshold; NaN, with a warning, if `horizon` is past the
        follow-up. `decision_curve` also gives that of treating everyone.

    References:
        Vickers, Cronin, Elkin and Gonen (2008). Extensions to decision curve analysis, a novel
        method for evaluating diagnostic tests, prediction models and molecular markers. BMC
        Medical Informatics and Decision Making 8, 53.

    Examples:
        >>> from survopt import metrics
        >>> time, event = [1, 2, 3, 4, 5], [1, 0, 1, 0, 0]
        >>> risk = [0.8, 0.6, 0.7, 0.5, 0.1]
        >>> metrics.net_benefit(time, event, risk, horizon=3, thresholds=[0.2, 0.5]).round(3)
        array([0.425, 0.2  ])
    """
    curve = decision_curve(
        time,
        event,
        risk,
        horizon,
        thresholds,
        weights=weights,
        entry=entry,
        competing=competing,
        timefix=timefix,
    )
    return curve.net_benefit.copy()


def _probabilities(risk: ArrayLike, n_rows: int) -> Floats:
    if np.shape(risk) == (n_rows, 1):  # as `Model.incidence` gives it for one time
        risk = np.ravel(risk)
    chance = as_vector(risk, "risk", n_rows)
    if not ((chance >= 0) & (chance <= 1)).all():
        raise DataError(
            "risk must hold probabilities from 0 to 1. Give model.incidence(X, horizon), not a "
            "risk score."
        )
    return chance


def _thresholds(thresholds: ArrayLike | None) -> Floats:
    if thresholds is None:
        return PERCENTS
    values = as_vector(np.atleast_1d(thresholds), "thresholds")
    if not (len(values) and ((values >= 0) & (values < 1)).all()):
        raise ParameterError(
            "thresholds must be one or more probabilities, each at least 0 and below 1: 0.2 "
            "for 20%."
        )
    return floats(values)
