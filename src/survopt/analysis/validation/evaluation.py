"""Discrimination and calibration of predictions, each with its interval."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from survopt.analysis.periods import unsplit
from survopt.base.arrays import Floats
from survopt.base.errors import listing
from survopt.base.result import Result
from survopt.metrics.calibration_groups import Calibration, calibrate
from survopt.metrics.decision import DecisionCurve, weigh_decisions
from survopt.metrics.discrimination import undefined_auc
from survopt.metrics.horizon import Horizon
from survopt.metrics.interval import Interval, log_log, stacked, wald
from survopt.metrics.outcome import ROUNDING, Measure, Outcome, ratio
from survopt.metrics.ranking import NO_PAIRS, harrell

OVERALL = {"concordance": "concordance", "calibration_slope": "calibration slope"}
BY_TIME = {
    "auc": "AUC",
    "brier": "Brier score",
    "null_brier": "Brier score of no model",
    "observed": "observed risk",
    "expected": "expected risk",
    "observed_over_expected": "observed / expected",
}
UNKNOWN = Interval(np.nan, np.nan, np.nan, np.nan)


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation(Result):
    """How well predictions fit rows that the model has not seen. NaN always comes with a note.

    Attributes:
        concordance: Harrell's, within strata; with competing causes, Wolbers's.
        calibration_slope: The coefficient of the linear predictor when the loss is refitted to it
            alone. Below 1, the predictions are too extreme.
        times: The times of the arrays below.
        auc: The chance that a row with the event by then was ranked above one without.
        brier: The mean squared error of the predicted risk.
        null_brier: That of giving every row the observed risk.
        observed: The risk of the event by then.
        expected: The mean predicted risk.
        observed_over_expected: Their ratio.
        intervals: The `Interval` of each of the above but `times`, by its name.
        calibration: The observed against the expected risk in groups, at each time; empty if the
            model predicts no risks.
        risk: The risk score of each row.
        subjects: The number of subjects, or of rows if there are none.
        events: The number of events.
        level: The confidence level.
        notes: What could not be measured, and why.
        clusters: The number of clusters, if the data name clusters apart from the subjects.
        net_benefit: The decision curve at each time, for thresholds of 1% to 99%; empty if the
            model predicts no risks.

    Examples:
        >>> import survopt as so
        >>> data = so.datasets.simulate(100, 10, seed=0).data
        >>> problem = so.Problem(data, so.losses.Cox(), so.penalties.L1(0.05))
        >>> model = so.Model(problem, so.solve(problem))
        >>> result = so.evaluate(model, so.datasets.simulate(80, 10, seed=1).data)
        >>> result.subjects, result.auc.shape
        (80, (3,))
        >>> result.intervals["concordance"].lower < result.concordance
        True
    """

    concordance: float
    calibration_slope: float
    times: Floats
    auc: Floats
    brier: Floats
    null_brier: Floats
    observed: Floats
    expected: Floats
    observed_over_expected: Floats
    intervals: Mapping[str, Interval[float] | Interval[Floats]]
    calibration: tuple[Calibration, ...]
    risk: Floats
    subjects: int
    events: int
    level: float
    notes: tuple[str, ...]
    clusters: int | None = None
    net_benefit: tuple[DecisionCurve, ...] = ()

    @property
    def concordance_se(self) -> float:
        """The standard error of the concordance, as R's."""
        return float(self.intervals["concordance"].se)

    def table(self) -> dict[str, list[object]]:
        rows: list[tuple[object, ...]] = [
            (label, np.nan, *self.intervals[name]) for name, label in OVERALL.items()
        ]
        for k, at in enumerate(self.times):
            for name, label in BY_TIME.items():
                rows.append((label, at, *np.array(self.intervals[name])[:, k]))
        columns = map(list, zip(*rows, strict=True))
        return dict(zip(("measure", "time", *Interval._fields), columns, strict=True))

    def _cells(self) -> tuple[list[str], list[tuple[object, ...]]]:
        table = self.table()
        table["time"] = [f"{at:g}".replace("nan", "") for at in table["time"]]
        return list(table), list(zip(*table.values(), strict=True))

    def caption(self) -> str:
        within = "" if self.clusters is None else f" in {self.clusters:,} clusters"
        counts = f"{self.subjects:,} subjects{within} with {self.events:,} events"
        first = f"{counts}; {100 * self.level:g}% intervals."
        useful = [_useful_thresholds(curve) for curve in self.net_benefit]
        return "\n".join([first, *filter(None, useful), *self.notes])


def _useful_thresholds(curve: DecisionCurve) -> str:
    """A sentence on the longest run of thresholds at which the model beats both simple policies."""
    if np.isnan(curve.net_benefit).all():
        return ""
    beats = "beats treating everyone and treating no one"
    better = curve.net_benefit > np.maximum(curve.treat_all, 0) + ROUNDING
    if not better.any():
        return f"There is no threshold at which the net benefit at time {curve.at:g} {beats}."
    first, stop = np.flatnonzero(np.diff(better, prepend=False, append=False)).reshape(-1, 2).T
    run = int(np.argmax(stop - first))
    lowest, highest = curve.thresholds[[first[run], stop[run] - 1]]
    return (
        f"At time {curve.at:g} the net benefit {beats} at thresholds from {lowest:.0%} to "
        f"{highest:.0%}."
    )


def no_horizon(outcome: Outcome) -> str:
    """Why these rows have no measures at a time, or "" if they have."""
    if outcome.upper is not None:
        return "the times are censored in intervals, so who had the event by a time is not known"
    subjects = outcome.subjects
    if outcome.entry is not None and subjects is not None and np.bincount(subjects).max() > 1:
        return (
            "a subject has several periods, with a gap or a change of prediction between them, so "
            "no one row predicts its risk by a time"
        )
    return ""


def assess(
    outcome: Outcome,
    risk: Floats,
    times: Floats,
    chance: Floats | None,
    slope: Interval,
    level: float,
    notes: list[str],
    pieces: tuple[Outcome, Floats] | None = None,
    reason: str = "",
) -> Evaluation:
    """All the measures. `chance` is each row's risk of the event by each time, if there is one.

    Where the score changes with time, the concordance is that of `pieces` of follow-up and their
    scores. A `reason` withholds the measures at a time.
    """
    risk_of_rows = risk
    outcome, rows = unsplit(outcome, risk, chance)
    risk, chance = risk[rows], None if chance is None else chance[rows]
    ranked, scores = pieces or (outcome, risk)
    share, influence = harrell(ranked, scores)
    notes = [*notes, NO_PAIRS] if np.isnan(share) else [*notes]
    if reason := reason or no_horizon(outcome):
        notes.append(f"The AUC, the Brier score and the risks are NaN: {reason}.")
    columns = [None] * len(times) if chance is None else list(chance.T)
    each = [
        {} if reason else _at(outcome, risk, *pair, level)
        for pair in zip(times, columns, strict=True)
    ]
    intervals = {name: stacked([found.get(name, UNKNOWN) for found in each]) for name in BY_TIME}
    if not reason:
        notes += _gaps(times, intervals)
    predicted = [] if reason or chance is None else list(zip(chance.T, times.tolist(), strict=True))
    intervals |= {
        "concordance": wald(share, ranked.error(influence), level),
        "calibration_slope": slope,
    }
    live = outcome.take(outcome.weights > 0)
    clusters = live.clusters if live.unit == "cluster" else None
    return Evaluation(
        **{name: interval.estimate for name, interval in intervals.items()},
        times=times,
        intervals=intervals,
        calibration=tuple(calibrate(outcome, *pair, None, level) for pair in predicted),
        net_benefit=tuple(weigh_decisions(outcome, *pair) for pair in predicted),
        risk=risk_of_rows,
        subjects=len(live.time if live.subjects is None else np.unique(live.subjects)),
        events=int(live.event.sum()),
        level=level,
        notes=tuple(notes),
        clusters=len(np.unique(clusters)) if clusters is not None else None,
    )


def _gaps(times: Floats, intervals: Mapping[str, Interval]) -> list[str]:
    beyond, notes = np.isnan(intervals["observed"].estimate), []
    if beyond.any():
        notes.append(
            "The AUC, the Brier score and the observed risk are NaN at time "
            f"{listing(f'{t:g}' for t in times[beyond])}, which is past these rows' follow-up."
        )
    if (undefined := np.isnan(intervals["auc"].estimate) & ~beyond).any():
        notes.append(undefined_auc(times[undefined]) + ".")
    return notes


def _at(
    outcome: Outcome, risk: Floats, at: float, chance: Floats | None, level: float
) -> dict[str, Interval]:
    def symmetric(measure: Measure) -> Interval:
        return wald(measure.value, outcome.error(measure.influence), level)

    horizon = Horizon(outcome, at)
    observed = horizon.observed()
    found = {
        "auc": symmetric(horizon.auc(risk if chance is None else _ranks(chance, risk))),
        "null_brier": symmetric(horizon.null_brier()),
        "observed": log_log(observed.value, outcome.error(observed.influence), level),
    }
    if chance is None:
        return found
    expected = horizon.expected(chance)
    quotient = float(ratio(observed.value, expected.value))
    spread = outcome.error(
        ratio(observed.influence, observed.value) - ratio(expected.influence, expected.value)
    )
    limits = quotient * np.exp(wald(0.0, spread, level, (-np.inf, np.inf))[2:])
    return found | {
        "brier": symmetric(horizon.brier(chance)),
        "expected": symmetric(expected),
        "observed_over_expected": Interval(quotient, quotient * spread, *limits.tolist()),
    }


def _ranks(chance: Floats, risk: Floats) -> Floats:
    """The order of the predicted risks. Where a step of the curve ties them, that of the scores."""
    order, ranks = np.lexsort((risk, chance)), np.zeros(len(risk))
    ranks[order[1:]] = np.cumsum((np.diff(chance[order]) != 0) | (np.diff(risk[order]) != 0))
    return ranks
