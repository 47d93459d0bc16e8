"""The time-dependent ROC curve and its area: events up to a time against those who outlive it."""

from dataclasses import dataclass
from numbers import Real
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from survopt.base.arrays import Floats
from survopt.base.errors import ParameterError, listing, unknown_name, warn
from survopt.base.result import Result
from survopt.data import KaplanMeier
from survopt.data.checks import as_vector
from survopt.metrics.heagerty import bayes_masses, neighbour_masses
from survopt.metrics.horizon import Horizon
from survopt.metrics.interval import Interval, stacked, wald
from survopt.metrics.outcome import Outcome, Train, as_time, as_times, ratio, training_curve

RocMethod = Literal["ipcw", "heagerty", "heagerty-km"]
METHODS = get_args(RocMethod)


@dataclass(frozen=True, eq=False, repr=False)
class Roc(Result):
    """A time-dependent ROC curve, from (0, 0) to (1, 1). `roc` makes one, and has an example.

    Attributes:
        thresholds: Falling from infinity. A row is called positive at or above the threshold.
        false_positive: The share called positive among those who outlive `at`.
        true_positive: The share called positive among those with an event by `at`.
        auc: The area under the curve.
        at: The time.
    """

    thresholds: Floats
    false_positive: Floats
    true_positive: Floats
    auc: float
    at: float

    def table(self) -> dict[str, Floats]:
        return {
            "threshold": self.thresholds,
            "false positive": self.false_positive,
            "true positive": self.true_positive,
        }

    def caption(self) -> str:
        return f"AUC {self.auc:.4f} at time {self.at:g}."


@dataclass(frozen=True)
class RocEstimator:
    """A way to split the rows at each level of risk into cases and controls."""

    method: str = "ipcw"
    curve: KaplanMeier | None = None
    span: float | None = None
    left_limit: bool = False

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise ParameterError(unknown_name("method", self.method, METHODS))
        if (self.curve is not None or self.left_limit) and self.method != "ipcw":
            name = "left_limit" if self.curve is None else "train"
            raise ParameterError(f'{name} applies to method="ipcw" only. Leave it out.')
        if self.span is not None and self.method != "heagerty":
            raise ParameterError('span applies to method="heagerty" only. Leave it out.')
        if self.span is not None and not (isinstance(self.span, Real) and 0 < self.span <= 1):
            raise ParameterError(f"span must be above 0 and at most 1, not {self.span!r}.")

    def counts(self, outcome: Outcome, risk: Floats, at: float) -> tuple[Floats, Floats, Floats]:
        """Falling thresholds, and the weight of controls and of cases at or above each."""
        if outcome.competing is not None and self.method != "ipcw":
            raise ParameterError(
                'Heagerty\'s estimates have no competing risks. Use method="ipcw".'
            )
        at = outcome.tied(at)
        values, levels = np.unique(-risk, return_inverse=True)
        early, late = outcome.event & (outcome.time <= at), outcome.time > at
        if not (outcome.weights @ early and outcome.weights @ late):
            cases = controls = np.zeros(len(values))
        elif self.method == "ipcw":
            curve = self.curve or outcome.censoring
            inverse = np.where(
                outcome.time <= at,
                outcome.censoring_weights(curve, self.left_limit),
                1 / (curve.censoring_at(at) or 1.0),
            )
            mass = inverse * outcome.weights / outcome.weights.sum()
            cases, controls = (np.bincount(levels, mass * x).astype(float) for x in (early, ~early))
        elif self.method == "heagerty":
            cases, controls = neighbour_masses(outcome, levels, at, self.span)
        else:
            cases, controls = bayes_masses(outcome, levels, at)
        controls, cases = (
            np.append(0, np.cumsum(x)) * outcome.weights.sum() for x in (controls, cases)
        )
        return np.append(np.inf, -values), controls, cases

    def area(self, outcome: Outcome, risk: Floats, at: float) -> float:
        """The area, from the pairs of a case and a control within a stratum; NaN without any."""
        area = pairs = 0.0
        for rows in outcome.stratum_rows():
            _, controls, cases = self.counts(outcome.take(rows), risk[rows], at)
            area += float(np.trapezoid(cases, controls))
            pairs += cases[-1] * controls[-1]
        return float(ratio(area, pairs))


def undefined_auc(times: Floats) -> str:
    return (
        f"The AUC is NaN at time {listing(f'{t:g}' for t in times)}: it needs an event by then "
        "and a row followed beyond it. Choose times within the follow-up"
    )


def _warn_undefined(times: Floats, train: Train = None) -> None:
    if len(times):
        warn(undefined_auc(times) + ("." if train is None else ", that of train too."))


def auc(
    time: ArrayLike,
    event: ArrayLike,
    risk: ArrayLike,
    times: ArrayLike,
    method: RocMethod = "ipcw",
    *,
    weights: ArrayLike | None = None,
    strata: ArrayLike | None = None,
    train: Train = None,
    span: float | None = None,
    competing: ArrayLike | None = None,
    left_limit: bool = False,
    timefix: bool = True,
) -> Floats:
    """The cumulative/dynamic AUC, or t-year c-statistic, at each of `times`.

    It is the chance that a case, who has the event by that time, has a higher `risk` than a
    control, who outlives it. Equal risks count one half.

    Args:
        time: The time of the event or of censoring.
        event: Booleans or 0/1.
        risk: A score for each row; higher means an earlier event.
        times: One or more times.
        method: "ipcw", the default, weights each case by `1 / G(t)`, where `G` is the Kaplan-Meier
            curve of censoring. "heagerty" is the nearest-neighbour estimate, which lets censoring
            depend on the risk, and "heagerty-km" the Kaplan-Meier one, whose curve need not be
            monotone. These two take O(n^2) time.
        weights: Case weights; by default all 1.
        strata: Cases are compared with the controls of their own stratum only; by default all.
        train: The rows from which "ipcw" estimates `G`: `SurvivalData`, `(time, event)` or
            `(time, event, weights)`. By default, the given rows of each stratum.
        span: For "heagerty", the share of the rows on each side that count as neighbours. By
            default `0.25 n^-0.2`.
        competing: True for the rows that ended by another cause; by default none did. They are
            controls from then on.
        left_limit: Whether to weight by `1 / G(t-)`, as riskRegression and `evaluate` do. By
            default the weight is `1 / G(t)`, as in scikit-survival.
        timefix: Whether to tie the times that differ only by rounding; by default True.

    Returns:
        One area for each time; NaN, with a warning, where there is no case or no control.

    References:
        Uno, Cai, Tian and Wei (2007). Evaluating prediction rules for t-year survivors with
        censored regression models. Journal of the American Statistical Association 102, 527-537.

        Heagerty, Lumley and Pepe (2000). Time-dependent ROC curves for censored survival data
        and a diagnostic marker. Biometrics 56, 337-344.

    Examples:
        >>> from survopt import metrics
        >>> time, event = [1, 2, 3, 4, 5, 6], [1, 0, 1, 1, 0, 1]
        >>> risk = [6, 5, 2, 4, 1, 3]
        >>> metrics.auc(time, event, risk, [3, 4]).round(3)
        array([0.63 , 0.821])
    """
    estimator = RocEstimator(method, training_curve(train, timefix), span, left_limit)
    outcome = Outcome.checked(
        time, event, weights, strata, competing=competing, timefix=timefix, risk=risk
    )
    scores, grid = as_vector(risk, "risk", len(outcome.time)), as_times(times, signed=True)
    areas = np.array([estimator.area(outcome, scores, at) for at in grid])
    _warn_undefined(grid[np.isnan(areas)], train)
    return areas


def auc_interval(
    time: ArrayLike,
    event: ArrayLike,
    risk: ArrayLike,
    times: ArrayLike,
    *,
    weights: ArrayLike | None = None,
    strata: ArrayLike | None = None,
    entry: ArrayLike | None = None,
    competing: ArrayLike | None = None,
    subject: ArrayLike | None = None,
    cluster: ArrayLike | None = None,
    level: float = 0.95,
    timefix: bool = True,
) -> Interval[Floats]:
    """`auc(left_limit=True)` at each of `times`, with a standard error and a confidence interval.

    The error is that of the infinitesimal jackknife, and allows for the estimate of the censoring
    curve. All strata share one censoring curve.

    Args:
        time: The time of the event or of censoring.
        event: Booleans or 0/1.
        risk: A score for each row; higher means an earlier event.
        times: One or more times.
        weights: Case weights; by default all 1. Without subjects or clusters, whole numbers count
            repeated rows. Otherwise they are sampling weights.
        strata: Cases are compared with the controls of their own stratum only; by default all.
        entry: The time at which each row comes under observation; by default 0.
        competing: True for the rows that ended by another cause; by default none did. They are
            controls from then on.
        subject: A label for the individual whom each row describes; by default each row is one.
        cluster: A label for each row's independent unit, such as a centre; by default its subject.
        level: The confidence level; by default 0.95.
        timefix: Whether to tie the times that differ only by rounding; by default True.

    Returns:
        Arrays with an entry for each time; NaN, with a warning, without a case or a control.

    References:
        Blanche, Dartigues and Jacqmin-Gadda (2013). Estimating and comparing time-dependent areas
        under receiver operating characteristic curves for censored event times with competing
        risks. Statistics in Medicine 32, 5381-5397.

    Examples:
        >>> from survopt import metrics
        >>> time, event = [1, 2, 3, 4, 5, 6], [1, 0, 1, 1, 0, 1]
        >>> risk = [6, 5, 2, 4, 1, 3]
        >>> found = metrics.auc_interval(time, event, risk, [3])
        >>> found.estimate.round(2), found.se.round(2)
        (array([0.63]), array([0.28]))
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
    scores, grid = as_vector(risk, "risk", len(outcome.time)), as_times(times, signed=True)
    areas = (Horizon(outcome, at).auc(scores) for at in grid)
    result = stacked([wald(area, outcome.error(influence), level) for area, influence in areas])
    _warn_undefined(grid[np.isnan(result.estimate)])
    return result


def roc(
    time: ArrayLike,
    event: ArrayLike,
    risk: ArrayLike,
    at: float,
    method: RocMethod = "ipcw",
    *,
    weights: ArrayLike | None = None,
    train: Train = None,
    span: float | None = None,
    competing: ArrayLike | None = None,
    left_limit: bool = False,
    timefix: bool = True,
) -> Roc:
    """The cumulative/dynamic ROC curve at the time `at`, whose area is `auc`.

    Args:
        time: The time of the event or of censoring.
        event: Booleans or 0/1.
        risk: A score for each row; higher means an earlier event.
        at: The time. Cases have the event by then, and controls outlive it.
        method: "ipcw", the default, weights each case by `1 / G(t)`, where `G` is the Kaplan-Meier
            curve of censoring. "heagerty" is the nearest-neighbour estimate, which lets censoring
            depend on the risk, and "heagerty-km" the Kaplan-Meier one, whose curve need not be
            monotone. These two take O(n^2) time.
        weights: Case weights; by default all 1.
        train: The rows from which "ipcw" estimates `G`: `SurvivalData`, `(time, event)` or
            `(time, event, weights)`. By default, the given rows.
        span: For "heagerty", the share of the rows on each side that count as neighbours. By
            default `0.25 n^-0.2`.
        competing: True for the rows that ended by another cause; by default none did. They are
            controls from then on.
        left_limit: Whether to weight by `1 / G(t-)`, as riskRegression and `evaluate` do. By
            default the weight is `1 / G(t)`, as in scikit-survival.
        timefix: Whether to tie the times that differ only by rounding; by default True.

    Returns:
        The curve, with a point for each distinct risk.

    References:
        Heagerty, Lumley and Pepe (2000). Time-dependent ROC curves for censored survival data
        and a diagnostic marker. Biometrics 56, 337-344.

    Examples:
        >>> from survopt import metrics
        >>> time, event = [1, 2, 3, 4, 5, 6], [1, 0, 1, 1, 0, 1]
        >>> risk = [6, 5, 2, 4, 1, 3]
        >>> curve = metrics.roc(time, event, risk, at=3)
        >>> curve.true_positive.round(2).tolist(), round(curve.auc, 2)
        ([0.0, 0.44, 0.44, 0.44, 0.44, 1.0, 1.0], 0.63)
    """
    estimator = RocEstimator(method, training_curve(train, timefix), span, left_limit)
    outcome = Outcome.checked(time, event, weights, competing=competing, timefix=timefix, risk=risk)
    at = as_time(at, "at")
    scores, live = as_vector(risk, "risk", len(outcome.time)), outcome.weights > 0
    thresholds, controls, cases = estimator.counts(outcome.take(live), scores[live], at)
    false, true = ratio(controls, controls[-1]), ratio(cases, cases[-1])
    area = float(np.trapezoid(true, false))
    _warn_undefined(np.array([at])[np.isnan([area])], train)
    return Roc(thresholds, false, true, area, at)
