"""Errors and intervals. R's figures are on the rows of `support.awkward`, with `id <- i %/% 3`."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import survopt as so
from survopt import metrics
from survopt.metrics.group_test import gehan_statistic
from survopt.metrics.horizon import Horizon
from survopt.metrics.outcome import Outcome
from survopt.metrics.ranking import harrell

from support import awkward as a

SUBJECT = np.arange(1, 41) // 3
OTHER = a.event & (np.arange(1, 41) % 4 == 0)
CHANCE = (1 + a.z) / 2


@pytest.mark.parametrize(
    ("options", "expected"),
    [  # R: concordance(Surv(...) ~ x, reverse = TRUE), on repeated rows for whole weights
        ({}, (0.47264957264957, 0.06310786195056)),
        ({"entry": a.entry}, (0.5328947368421, 0.0702257626174)),
        ({"weights": a.weights / 7, "strata": a.strata}, (0.47234611953613, 0.07693417891701)),
        ({"subject": SUBJECT}, (0.47264957264957, 0.06943920425911)),
        ({"weights": a.weights}, (0.47869620792501, 0.04608943747711)),
    ],
)
def test_the_error_of_the_concordance_is_rs(options, expected):
    found = metrics.concordance_interval(a.time, a.event, a.x, **options)
    assert found[:2] == pytest.approx(expected, rel=1e-10)
    assert found.upper == pytest.approx(expected[0] + 1.959964 * expected[1])


@pytest.mark.parametrize("entry", [None, a.entry])
@pytest.mark.parametrize(
    "measure",
    [
        lambda rows: harrell(rows, a.x),
        lambda rows: Horizon(rows, 7).auc(a.x),
        lambda rows: Horizon(rows, 7).brier(CHANCE),
        lambda rows: Horizon(rows, 7).null_brier(),
        lambda rows: Horizon(rows, 7).expected(CHANCE),
    ],
)
def test_an_influence_is_the_derivative_in_the_weight(measure, entry):
    rows = Outcome.checked(a.time, a.event & ~OTHER, a.weights, a.strata, entry, OTHER)
    up, down = (
        np.array([measure(replace(rows, weights=w)).value for w in rows.weights * np.exp(steps)])
        for steps in (1e-5 * np.eye(40), -1e-5 * np.eye(40))
    )
    assert measure(rows).influence == pytest.approx((up - down) / 2e-5, abs=1e-8)


def test_the_observed_risk_is_survfits():
    # R: summary(survfit(Surv(time, event) ~ 1, conf.type = "log-log"), 7)
    found = metrics.calibration(a.time, a.event, 1 - CHANCE, 7, groups=1)
    assert np.ravel([found.observed, found.lower, found.upper]) == pytest.approx(
        [0.39520624303233, 0.25874156329034, 0.57026753780464]
    )
    assert found.expected == pytest.approx([CHANCE.mean()])
    # R: the same with the state factor(ifelse(event, ifelse(i %% 4 == 0, 2, 1), 0))
    for entry, expected in (
        (None, (0.28714604236343, 0.07376302359461)),
        (a.entry, (0.3809167805878, 0.0935604294858)),
    ):
        rows = Outcome.checked(a.time, a.event & ~OTHER, entry=entry, competing=OTHER)
        risk, influence = Horizon(rows, 7).observed()
        assert (risk, rows.error(influence)) == pytest.approx(expected)


def test_calibration_groups():
    time, chance = np.array([1, 9, 9, 9, 1, 1, 1, 9]), np.repeat([0.2, 0.7], 4)
    found = metrics.calibration(time, [1] * 8, 1 - chance, 5, groups=4, competing=[0] * 8)
    assert found.subjects.tolist() == [4, 4]
    assert np.array([found.expected, found.observed]).ravel() == pytest.approx(
        [0.2, 0.7, 0.25, 0.75]
    )
    early = np.where(chance > 0.5, time.clip(max=2), time)  # that group's curve stays level
    assert metrics.calibration(early, time == 1, 1 - chance, 5).observed == pytest.approx(
        [0.25, 0.75]
    )
    with pytest.warns(so.DataWarning, match="past the follow-up"):
        metrics.calibration(time, time == 1, 1 - chance, 10)


def test_the_interval_of_the_auc():
    found = metrics.auc_interval(a.time, a.event, a.x, [5, 7], weights=a.weights)
    plain = metrics.auc(a.time, a.event, a.x, [5, 7], weights=a.weights, left_limit=True)
    repeated = metrics.auc_interval(*(x[a.repeated] for x in (a.time, a.event, a.x)), [5, 7])
    assert found.estimate == pytest.approx(plain)
    assert np.array(found) == pytest.approx(np.array(repeated))
    with pytest.warns(so.DataWarning, match="NaN at time 99"):
        assert np.isnan(metrics.auc_interval(a.time, a.event, a.x, 99)).all()
    with pytest.raises(so.ParameterError, match="level must"):
        metrics.auc_interval(a.time, a.event, a.x, 5, level=95)


@pytest.mark.parametrize(
    ("options", "expected"),
    [  # R: coxph(Surv(...) ~ factor(g), cluster = id, ties = "breslow")$rscore
        ({}, 0.5457379072388),
        ({"entry": a.entry, "strata": a.strata, "weights": a.weights}, 0.001966924677585),
    ],
)
def test_the_log_rank_test_of_subjects_is_the_robust_score_test(options, expected):
    test = metrics.log_rank(a.time, a.event, a.groups, subject=SUBJECT, **options)
    assert (test.statistic, test.df) == (pytest.approx(expected), 2)


def test_interval_censored_rows_are_compared_where_their_order_is_sure():
    upper = np.where(a.event, a.time + a.groups, np.inf)
    rows = Outcome.of(so.SurvivalData.from_intervals(a.x[:, None], a.time, upper))
    first = (upper[:, None] < a.time) | ((upper[:, None] == a.time) & (upper > a.time))
    right = np.sign(a.x[:, None] - a.x) / 2 + 0.5
    assert harrell(rows, a.x).value == pytest.approx(right[first].mean())
    terms = (first.sum(axis=1) - first.sum(axis=0)) * ((a.z > 0) - (a.z > 0).mean())
    assert gehan_statistic(rows, a.z > 0) == pytest.approx(terms.sum() ** 2 / (terms @ terms))


@pytest.mark.parametrize(
    "metric",
    [
        lambda time, **k: metrics.concordance(time, a.event, a.x, **k),
        lambda time, **k: metrics.auc(time, a.event, a.x, 0.7, **k),
        lambda time, **k: metrics.brier_score(
            time, a.event, CHANCE, 0.7, train=(time, a.event), **k
        ),
        lambda time, **k: metrics.log_rank(time, a.event, a.groups, **k).statistic,
        lambda time, **k: metrics.calibration(time, a.event, CHANCE, 0.7, groups=1, **k).observed,
    ],
)
def test_times_that_differ_by_rounding_are_tied(metric):
    start = 100 * (a.z + 1)
    rounded = (start + a.time / 10) - start
    assert metric(rounded) == pytest.approx(metric(a.time / 10))
    assert metric(rounded, timefix=False) != pytest.approx(metric(a.time / 10))


def test_an_event_at_the_horizon_but_for_rounding_is_a_case():
    assert metrics.auc([0.1 + 0.2, 1], [1, 0], [1, 0], 0.3).tolist() == [1]


def test_series_in_different_orders():
    with pytest.warns(so.DataWarning, match="indexes of time and risk"):
        metrics.concordance(pd.Series(a.time), a.event, pd.Series(a.x).sort_values())
