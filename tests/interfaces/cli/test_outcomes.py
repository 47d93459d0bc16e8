"""Subjects, competing risks and intervals, from the flags to the predictions."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import survopt as so
from survopt import losses
from survopt.penalties import L1


def hazard_steps(frame, eta, cause=1):
    """Breslow's jumps, by a loop over the event times."""
    times = np.unique(frame.time[frame.status == cause])
    start = frame.get("start", 0)
    jumps = [
        ((frame.time == t) & (frame.status == cause)).sum()
        / np.exp(eta[(start < t) & (frame.time >= t)]).sum()
        for t in times
    ]
    return times, np.array(jumps)


@pytest.mark.parametrize(
    ("flags", "loss"),
    [
        ("weibull", losses.Weibull()),
        ("lognormal", losses.LogNormal()),
        ("log-logistic", losses.LogLogistic()),
        ("additive-hazards", losses.AdditiveHazards()),
        ("smoothed-gehan --bandwidth 0.3", losses.SmoothedGehan(0.3)),
    ],
)
def test_the_further_losses(cli, trial, flags, loss):
    fit = cli("fit trial.csv --alpha 0.03 --json --loss", flags).json
    expected = so.solve(so.Problem(so.read_table(trial), loss, L1(0.03)))
    assert fit["objective"] == pytest.approx(expected.objective, rel=1e-7)
    assert fit["scale"] == (expected.scale and pytest.approx(expected.scale, rel=1e-3))


@pytest.mark.parametrize(
    ("table", "loss"), [("causes", "fine-gray"), ("periods", "cox"), ("visits", "weibull")]
)
def test_the_default_loss_suits_the_outcome(cli, outcomes, table, loss):
    ran = cli("fit", outcomes[table], "--alpha 0.03 --json")
    assert ran.json["loss"] == loss
    assert f"There is no --loss, so it is {loss}" in ran.err


def test_subjects_are_counted_and_make_the_errors_robust(cli, trial):
    """A second copy of each row changes nothing if it is the same subject's."""
    pd.concat([trial, trial]).reset_index(names="who").to_csv("twice.csv", index=False)
    flags = "--loss cox --ties breslow --penalty none --features a,b --tol 1e-12"
    once = cli("fit trial.csv --robust --json", flags).json
    twice = cli("fit twice.csv --subject who --standard-errors --json", flags).json
    assert (twice["n_subjects"], twice["n_rows"], twice["robust"]) == (60, 120, True)
    assert twice["standard_errors"] == pytest.approx(once["standard_errors"], rel=1e-4)
    naive = cli("fit twice.csv --subject who --no-robust --json", flags).json
    plain = cli("fit trial.csv --standard-errors --json", flags).json
    assert naive["standard_errors"]["a"] * 2**0.5 == pytest.approx(
        plain["standard_errors"]["a"], 1e-4
    )
    assert "60 subjects, 120 rows" in cli("fit twice.csv --subject who", flags).out


def test_one_curve_for_each_subject(cli, outcomes):
    fit = cli("fit", outcomes["periods"], "--penalty none --ties breslow --save model.json --json")
    frame = pd.read_csv("periods.csv")
    eta = frame[["a", "b"]] @ pd.Series(fit.json["coef"])
    times, jumps = hazard_steps(frame, eta)
    frame[::-1].to_csv("new.csv", index=False)
    found = cli("predict model.json new.csv --times 15 --plot curves.png --json")
    assert found.json["id"] == [f"p{k}" for k in range(59, -1, -1)]
    for label, survival in zip(found.json["id"], found.json["survival_15"], strict=True):
        own = frame[frame.id == label]
        met = [
            jumps[(times > r.start) & (times <= min(r.time, 15))].sum() for r in own.itertuples()
        ]
        assert survival == pytest.approx(np.exp(-np.exp(eta[own.index]) @ met))
    assert "first 7 of 60" in found.err
    assert Path("curves.png").stat().st_size

    frame.assign(a=frame.a.mask(frame.index == 0)).to_csv("gap.csv", index=False)
    gap = cli("predict model.json gap.csv --times 15 --json")
    assert gap.json["survival_15"] == pytest.approx([None, *found.json["survival_15"][-2::-1]])
    assert "No curve for id p0" in gap.err
    assert len(cli("predict model.json periods.csv --by-row --json").json["risk"]) == 120
    assert "There is no --times" in cli("predict model.json periods.csv").err
    assert "--by-row" in cli("predict model.json periods.csv --quantiles 0.2").error
    frame[["a", "b"]].to_csv("baseline.csv", index=False)
    assert "held fixed" in cli("predict model.json baseline.csv").err


def test_no_heading_passes_a_cause_specific_curve_off_as_a_risk(cli, outcomes):
    cli("fit", outcomes["causes"], "--loss cox --penalty none --save model.json")
    ran = cli("predict model.json causes.csv --times 30 --quantiles 0.1 --json")
    names = ["median_time", "quantile_0.1", "survival_30"]
    assert list(ran.json) == ["row", "risk", *(f"cause_specific_{name}" for name in names)]
    assert "not a risk" in ran.err


def test_incidence_without_censoring_or_columns_is_the_share_of_events(cli, outcomes):
    frame = pd.read_csv("causes.csv").assign(time=np.arange(1, 61), status=[1, 2, 2] * 20)
    frame.to_csv("causes.csv", index=False)
    for name, (own, other) in {"one": (1, 2), "two": (2, 1)}.items():
        flags = f"--event-value {own} --competing-value {other} --alpha 9 --save {name}.json"
        assert cli("fit causes.csv --loss cox", flags).code == 0
    both = cli("predict one.json causes.csv --competing-model two.json --times 30 --json").json
    assert both["incidence_30"] == pytest.approx([10 / 60] * 60)
    assert both["event_free_30"] == pytest.approx([30 / 60] * 60)
    again = cli("predict one.json causes.csv --competing-model one.json --times 30")
    assert "the same event" in again.error

    # Under Fine-Gray the other causes stay at risk, so the kth event has 60 - k rows at risk.
    cli("fit", outcomes["causes"], "--alpha 9 --save model.json")
    found = cli("predict model.json causes.csv --times 30 --json").json
    assert list(found) == ["row", "risk", "incidence_30"]
    assert found["incidence_30"][0] == pytest.approx(1 - np.exp(-(1 / (60 - np.arange(10))).sum()))
