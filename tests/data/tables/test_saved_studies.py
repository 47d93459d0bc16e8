"""One study as statistics packages save it, and in four layouts. The coefficients are R's."""

import pytest

import survopt as so

from support.shared import shared_file
from support.tables import noted, read

CLEAN = 0.189546  # of trt, in coxph(Surv(time, status) ~ trt + karno + age)


def saved(name, **options):
    return read(shared_file(f"awkward/saved/{name}"), **options)


def treatment_effect(data, loss=None):
    assert data.feature_names == ("trt", "karno", "age")
    return so.solve(so.Problem(data, loss or so.losses.Cox()), tol=1e-12).coef[0]


@pytest.mark.parametrize(
    ("name", "options", "n_rows", "n_events", "coef"),
    [
        ("labelled_gap.dta", {}, 136, 127, 0.195495),
        ("dates.dta", {"time": "last_seen", "since": "diagnosed"}, 137, 128, CLEAN),
        ("hours.sav", {}, 137, 128, CLEAN),
        ("unused_date.xpt", {}, 137, 128, CLEAN),
        ("grouped.rds", {}, 137, 128, CLEAN),
        ("workspace.RData", {}, 137, 128, CLEAN),
        ("declared_missing.rds", {}, 136, 127, 0.195495),
        ("families.csv", {"entry": "entry", "cluster": "family"}, 137, 128, 0.176871),
        ("same_day.csv", {"entry": "entry"}, 136, 127, 0.181630),
    ],
)
def test_the_cox_fit(name, options, n_rows, n_events, coef):
    data = saved(name, **options)
    assert (data.n_rows, data.n_events) == (n_rows, n_events)
    assert treatment_effect(data) == pytest.approx(coef, abs=2e-6)


def test_dates_ask_for_their_start():
    with pytest.raises(so.DataError, match="--since"):
        saved("dates.dta", time="last_seen")


@pytest.mark.parametrize("options", [{}, {"time": "y.time", "event": "y.status"}])
def test_left_censoring(options):
    data = saved("left_censored.rds", **options)
    assert treatment_effect(data, so.losses.Weibull()) == pytest.approx(-0.123152, abs=2e-6)


@pytest.mark.parametrize("flag", ["CENSDEAD", "z"])
def test_a_later_endpoint_is_left_out_with_its_flag(flag):
    text = shared_file("awkward/saved/later_endpoint.csv").read_text().replace("CENSDEAD", flag)
    data = read(text, time="RECTIME", event="CENSREC", event_value=1)
    assert data.feature_names == ("trt", "karno", "age")
    assert noted(data, f"'SURVTIME', '{flag}'")


def test_a_row_for_each_visit_gets_a_note():
    data = saved("visits.csv", exclude="day")
    assert noted(
        data, "same time and event, as with a row for each visit, so 128 events count as 280"
    )


def test_a_period_of_no_length_gets_a_note():
    assert noted(saved("same_day.csv", entry="entry"), "Left out line 6, where entry equals time")


def test_families_are_clusters():
    data = saved("families.csv", entry="entry", cluster="family")
    assert (data.n_subjects, data.n_clusters) == (137, 46)
    fit = so.solve(so.Problem(data, so.losses.Cox()), tol=1e-12)
    assert so.standard_errors(fit.problem, fit)[0] == pytest.approx(0.164507, abs=2e-6)
