"""How well predictions fit rows that the model has not seen: held-out ones, or another cohort's."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from survopt.analysis.validation.evaluation import Evaluation, no_horizon
from survopt.data import SurvivalData
from survopt.interfaces.plots.decision_curve import plot_decision_curve
from survopt.interfaces.plots.performance import (
    auc_times,
    plot_auc,
    plot_calibration,
    plot_risk_groups,
)
from survopt.interfaces.presentation.wording import moment, share
from survopt.interfaces.report.cohort import curve_marks, curve_name
from survopt.interfaces.report.markup import HEIGHT, bullets, facts, figure, table, tag
from survopt.metrics.outcome import Outcome

_BY_TIME = {
    "auc": "AUC",
    "brier": "Brier score",
    "null_brier": "Brier score of no model",
    "observed": "Observed risk",
    "expected": "Predicted risk",
    "observed_over_expected": "Observed / predicted",
}


def estimate(evaluation: Evaluation, name: str, k: int | None = None, label: str = "") -> str:
    """Such as "0.681 (0.612 to 0.750)", for the `k`th time."""
    value, _, lower, upper = np.array(evaluation.intervals[name]).reshape(4, -1)[:, k or 0]
    if np.isnan([value, lower, upper]).any():
        return share(value)
    return f"{share(value)} ({label}{share(lower)} to {share(upper)})"


def verdict(evaluation: Evaluation, unit: str | None) -> str:
    """The main measures, to follow words such as "In these subjects"."""
    if np.isnan(evaluation.concordance):
        return "the concordance is undefined, since no pair can be compared."
    label = f"{100 * evaluation.level:g}% interval "
    text = f"the concordance was {estimate(evaluation, 'concordance', label=label)}"
    text += ", where 0.5 is chance and 1 is perfect."
    if not evaluation.intervals["concordance"].lower > 0.5:
        text += " That does not show the model to predict better than chance."
    if len(known := np.flatnonzero(np.isfinite(evaluation.auc))):
        k = int(known[len(known) // 2])
        at = moment(evaluation.times[k], unit)
        text += f" At {at} the AUC was {estimate(evaluation, 'auc', k)}"
        if np.isfinite(evaluation.expected[k]):
            text += (
                f", and the mean predicted risk {evaluation.expected[k]:.1%} against "
                f"{evaluation.observed[k]:.1%} observed"
            )
        text += "."
    return text


def measures(evaluation: Evaluation, unit: str | None) -> Iterator[str]:
    yield facts(
        {
            "Concordance": f"{estimate(evaluation, 'concordance')}; 0.5 is chance",
            "Calibration slope": f"{estimate(evaluation, 'calibration_slope')}; 1 is ideal, and "
            "below it the predictions are too extreme",
        }
    )
    known = [name for name in _BY_TIME if np.isfinite(getattr(evaluation, name)).any()]
    columns = {
        f"At {moment(at, unit)}": [estimate(evaluation, name, k) for name in known]
        for k, at in enumerate(evaluation.times)
    }
    if known:
        yield table({"Measure": [_BY_TIME[name] for name in known]} | columns)
    lower = " A lower Brier score is better." if "brier" in known else ""
    yield tag("p", f"The brackets hold {100 * evaluation.level:g}% intervals.{lower}")
    # The table leaves out a measure that is NaN at every time.
    yield bullets([note.replace(" are NaN:", " are not given:") for note in evaluation.notes])


def plots(
    data: SurvivalData,
    evaluation: Evaluation,
    unit: str | None,
    groups: Any,
    grouping: str,
    ranked_within: SurvivalData | None = None,
) -> Iterator[str]:
    """Risk groups, AUC, calibration and net benefit. `grouping` says what the `groups` are."""
    if np.ptp(evaluation.risk) == 0:
        yield tag("p", "All rows have one risk score, so there are no risk groups or AUC to draw.")
    else:
        if data.subject is not None and data.entry is not None:
            grouping += " A subject can change group from one period to the next."
        yield figure(
            partial(plot_risk_groups, data, evaluation.risk, groups=groups, unit=unit),
            f"{curve_name(data)} by predicted risk. {grouping} {curve_marks(data)}",
            HEIGHT + 0.7,
        )
        if reason := no_horizon(Outcome.of(data)):
            yield tag("p", f"There is no plot of the AUC: {reason}.")
        elif not len(auc_times(data)):
            yield tag("p", "There is no plot of the AUC: no row is followed beyond an event.")
        else:
            yield figure(
                partial(plot_auc, ranked_within or data, evaluation.risk, unit=unit),
                "The AUC over time. It is the chance that a subject with the event by then has a "
                "higher risk score than one without. The shade is a pointwise 95% band.",
                HEIGHT - 0.5,
            )
    yield from plots_of_risks(data, evaluation, unit)


def plots_of_risks(data: SurvivalData, evaluation: Evaluation, unit: str | None) -> Iterator[str]:
    """Calibration and net benefit, which need no risk score that ranks all the rows."""
    if not evaluation.calibration:
        reason = no_horizon(Outcome.of(data)) or "the model predicts no risks for these data"
        yield tag("p", f"There is no plot of the calibration: {reason}.")
        return
    yield figure(
        partial(plot_calibration, evaluation, unit=unit),
        "The calibration. Each point is a group of subjects with similar predictions, with the "
        "interval of its observed risk. Perfect predictions lie on the dashed line.",
        HEIGHT + 0.6,
    )
    known = [curve for curve in evaluation.net_benefit if np.isfinite(curve.net_benefit).any()]
    if known:
        curve = known[len(known) // 2]
        yield figure(
            partial(plot_decision_curve, curve, unit=unit),
            f"The decision curve at {moment(curve.at, unit)}. Net benefit counts the true "
            "positives per subject, less the false positives weighted by the odds of the "
            "threshold. The model is useful at the thresholds where its line is above both "
            "treating everyone and treating no one.",
        )
