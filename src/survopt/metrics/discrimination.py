"""The time-dependent ROC curve and its area: events up to a time against those who outlive it."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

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
from survopt.metrics.outcome import Outcome, as_time, as_times, ratio, training_curve

METHODS = ("ipcw", "heagerty", "heagerty-km")


@dataclass(frozen=True, eq=False, repr=False)
class Roc(Result):
    """A time-dependent ROC curve, from (0, 0) to (1, 1).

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


def _warn_undefined(times: Floats, train: Any = None) -> None:
    if len(times):
        warn(undefined_auc(times) + ("." if train is None else ", that of train too."))


def auc(
    time: ArrayLike,
    event: ArrayLike,
    risk: ArrayLike,
    times: ArrayLike,
    method: str = "ipcw",
    *,
    weights: ArrayLike | None = None,
    strata: ArrayLike | None = None,
    train: Any = None,
    span: float | None = None,
    competing: ArrayLike | None = None,
    left_limit: bool = False,
    timefix: bool = True,
) -> Floats:
    """The cumulative/dynamic AUC, or t-year c-statistic, at each of `times`.

    Args:
        time: The time of the event or of censoring.
        event: Booleans or 0/1.
        risk: A score for each row; higher means an earlier event.
        times: One or more times.
        method: "ipcw" weights each case by `1 / G(t)`, as scikit-survival does. "heagerty" is the
            nearest-neighbour estimate, which lets censoring depend on the risk, and "heagerty-km"
            the Kaplan-Meier one, whose curve need not be monotone. These two take O(n^2) time.
        weights: Case weights.
        strata: Cases are compared with the controls of their own stratum only.
        train: The rows from which "ipcw" estimates `G`: `SurvivalData`, `(time, event)` or
            `(time, event, weights)`. By default, the given rows of each stratum.
        span: For "heagerty", the share of the rows on each side that count as neighbours. By
            default `0.25 n^-0.2`.
        competing: True for the rows that ended by another cause. They are controls from then on.
        left_limit: Weight by `1 / G(t-)`, as riskRegression and `evaluate` do.
        timefix: Tie the times that differ only by rounding.

    Returns:
        One area for each time; NaN, with a warning, where there is no case or no control.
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
    level: float = 0.95,
    timefix: bool = True,
) -> Interval:
    """`auc(left_limit=True)` at each of `times`, with an error that allows for the estimate of `G`.

    The arguments are those of `auc` and `concordance_interval`. All strata share one `G`.
    """
    outcome = Outcome.checked(
        time, event, weights, strata, entry, competing, subject, timefix=timefix, risk=risk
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
    method: str = "ipcw",
    *,
    weights: ArrayLike | None = None,
    train: Any = None,
    span: float | None = None,
    competing: ArrayLike | None = None,
    left_limit: bool = False,
    timefix: bool = True,
) -> Roc:
    """The ROC curve at the time `at`. The other arguments are those of `auc`."""
    estimator = RocEstimator(method, training_curve(train, timefix), span, left_limit)
    outcome = Outcome.checked(time, event, weights, competing=competing, timefix=timefix, risk=risk)
    at = as_time(at, "at")
    scores, live = as_vector(risk, "risk", len(outcome.time)), outcome.weights > 0
    thresholds, controls, cases = estimator.counts(outcome.take(live), scores[live], at)
    false, true = ratio(controls, controls[-1]), ratio(cases, cases[-1])
    area = float(np.trapezoid(true, false))
    _warn_undefined(np.array([at])[np.isnan([area])], train)
    return Roc(thresholds, false, true, area, at)
