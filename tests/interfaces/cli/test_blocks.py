"""Effects by group, period, cause and transition on the command line."""

import html
import io
import re
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import survopt as so
from survopt.losses import Cox
from survopt.penalties import L1, Fused, GroupLasso

from support.blocks import CUTS, case, cohort, from_r, illness_death, labels
from support.shared import data_file

FLAGS = {
    "group": "group.csv --loss cox --by-group site",
    "period": "period.csv --by-period 0.35,0.9",
    "cause": "cause.csv --by-cause",
    "transition": "transition.csv --from from --to to",
}
EVERY_KIND = pytest.mark.parametrize("kind", FLAGS)


@pytest.fixture(autouse=True)
def tables(tmp_path):
    """The data of `support.blocks.case` as a file for each kind."""
    data, (stays, source, target) = cohort(), illness_death(90)
    plain = pd.DataFrame(data.X, columns=data.feature_names)
    plain = plain.assign(time=data.time, status=data.event.astype(int))
    found = {
        "group": plain.assign(site=labels(90)),
        "period": plain,
        "cause": plain.assign(status=np.where(data.event, labels(90), "censored")),
        "transition": pd.DataFrame(stays.X, columns=data.feature_names).assign(
            id=stays.subject,
            start=stays.entry,
            stop=stays.time,
            to=np.where(stays.event, target, ""),
            **{"from": source},
        ),
    }
    for kind, table in found.items():
        table.to_csv(tmp_path / f"{kind}.csv", index=False)
    return found


def expected(kind, penalty=None, **options):
    return so.solve(so.Problem(case(kind, **options).data, Cox(), penalty), tol=1e-12)


def assert_same_fit(record, fit):
    assert record["objective"] == pytest.approx(fit.objective, rel=1e-7)
    scale = fit.problem.data.original.X.std(axis=0)
    assert_allclose(record["coef_matrix"] * scale, fit.coef_matrix * scale, atol=2e-3)


@EVERY_KIND
def test_a_fit_is_that_of_the_library_and_prints_covariates_by_blocks(cli, kind):
    command = f"fit {FLAGS[kind]} --penalty lasso+2*fused --edges across --alpha 0.004"
    fit = expected(kind, L1(0.004) + Fused(0.008, "across"), columns=["x0", "x2"])
    record = cli(command, "--varying x0,x2 --json").json
    assert_same_fit(record, fit)
    assert record["blocks"] == list(fit.problem.data.layout.titles)
    assert list(record["coef"]) == list(fit.problem.data.feature_names)
    assert (record["loss"], record["n_rows"]) == ("cox", fit.problem.data.original.n_rows)
    assert re.search(r"covariate +" + " +".join(map(re.escape, record["blocks"])), cli(command).out)


@pytest.mark.parametrize(
    ("flags", "penalty"),
    [
        ("--penalty group-lasso --groups across", GroupLasso(0.02, "across")),
        ("--penalty group-lasso --unpenalized x1", GroupLasso(0.02, "across", {"x1": 0})),
        ("--penalty group-lasso --group-weights x0=3", GroupLasso(0.02, "across", {"x0": 3})),
        ("--penalty lasso+fused", L1(0.02) + Fused(0.02, "across")),
        ("--penalty-weights x0=2 --unpenalized X1", L1(0.02, {"x0": 2, "x1": 0})),
        (
            "--penalty lasso+fused --unpenalized x0,x1",
            L1(0.02, {"x0": 0, "x1": 0}) + Fused(0.02, [(6, 7), (6, 8), (7, 8)]),
        ),
    ],
)
def test_a_name_stands_for_all_its_copies_and_across_is_the_default(cli, flags, penalty):
    record = cli("fit", FLAGS["cause"], flags, "--alpha 0.02 --json").json
    assert_same_fit(record, expected("cause", penalty))


def test_the_illness_death_model_of_r_needs_only_the_two_columns_of_states(cli):
    r, file = from_r("mgus2 illness-death")[0], data_file("mgus2_states.csv")
    flags = "--from from --to to --penalty none --ties breslow --tol 1e-12 --save m.json --json"
    record = cli("fit", file, flags).json
    assert_allclose(np.array(record["coef_matrix"])[[1, 0, 2]], r["coef"], atol=1e-6)
    found = cli("predict m.json", file, "--times 24,60,120 --json").json
    first = [[found[f"probability_{state}_{t}"][0] for state in r["states"]] for t in r["times"]]
    assert_allclose(first, r["first_row_probabilities"], atol=1e-6)


@pytest.mark.parametrize("coding", ["word", "same", "status", "named", "numbers", "piped"])
def test_every_way_to_mark_a_censored_stay(cli, tables, coding, monkeypatch):
    table, flags = tables["transition"], "t.csv"
    moved = table.to != ""
    if coding in ("word", "same"):
        table["to"] = table.to.where(moved, "censored" if coding == "word" else table["from"])
    elif coding == "status":
        table = table.assign(status=moved.astype(int), to=table.to.where(moved, "dead"))
    elif coding == "named":
        flags += " --time stop --entry start --event to --event-value ill,dead"
    elif coding == "numbers":
        table = table.replace({"dead": "1", "ill": "2", "well": "3", "": "0"})
    else:
        text, flags = table.to_csv(index=False).encode(), "-"
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(text)))
    table.to_csv("t.csv", index=False)
    record = cli("fit", flags, "--from from --to to --penalty none --json").json
    assert_same_fit(record, expected("transition"))


def test_an_empty_cause_is_censoring_only_where_no_code_is(cli, tables):
    table = tables["cause"]
    table.replace({"censored": ""}).to_csv("blank.csv", index=False)
    assert_same_fit(cli("fit blank.csv --by-cause --penalty none --json").json, expected("cause"))
    table.assign(status=["", *table.status[1:]]).to_csv("gap.csv", index=False)
    ran = cli("fit gap.csv --by-cause --penalty none --json")
    assert ran.json["n_rows"] == 89
    assert "Dropped 1 of 90 rows" in ran.err


def test_the_best_of_several_mixes_is_that_of_cross_validate(cli):
    candidates = [L1(1) + Fused(mix, "across") for mix in (0.1, 4)]
    problem = so.Problem(case("period").data, Cox(), candidates[0])
    cv = so.cross_validate(problem, 3, seed=0, n_alphas=5, penalties=candidates)
    command = f"fit {FLAGS['period']} --penalty lasso+fused --mixes 0.1,4 --folds 3 --n-alphas 5"
    tuning = cli(command, "--json").json["tuning"]
    assert (tuning["mix"], tuning["mixes"]) == (cv.penalty.terms[1].alpha, [0.1, 4])
    assert_allclose(tuning["scores"], cv.scores, rtol=1e-4)
    assert f"The best mix of those tried (0.1, 4) is {tuning['mix']:g}." in cli(command).out


@EVERY_KIND
def test_predictions_are_those_of_the_model(cli, kind):
    cli("fit", FLAGS[kind], "--alpha 0.01 --save m.json")
    found = cli(f"predict m.json {kind}.csv --times 0.5 --plot p.svg --json").json
    model, X = so.Model.load("m.json"), case(kind).original.X
    if kind == "cause":
        assert_allclose(found["incidence_b_0.5"], model.incidence(X, 0.5, cause="b")[:, 0])
    elif kind == "transition":
        ill = cli("predict m.json transition.csv --times 0.5 --start ill --json").json
        assert_allclose(found["probability_dead_0.5"], model.incidence(X, 0.5)[:, 0])
        assert not any(ill["probability_well_0.5"])
    else:
        strata = labels(90) if kind == "group" else None
        assert_allclose(found["survival_0.5"], model.survival(X, 0.5, strata)[:, 0])


def test_a_new_row_needs_a_known_group(cli, tables):
    cli("fit", FLAGS["group"], "--alpha 0.01 --save m.json")
    table = tables["group"][:3]
    table.assign(site=["a", "", "b"]).rename(columns={"site": "arm"}).to_csv("n.csv", index=False)
    risk = cli("predict m.json n.csv --by-group arm --json").json["risk"]
    assert [value is None for value in risk] == [False, True, False]
    table.assign(site="z").to_csv("n.csv", index=False)
    assert "did not see group 'z'" in cli("predict m.json n.csv").error


@pytest.mark.parametrize("kind", ["group", "period", "cause"])
def test_evaluate_is_that_of_the_library(cli, kind):
    cli("fit", FLAGS[kind], "--alpha 0.01 --save m.json")
    cause = "b" if kind == "cause" else None
    flags = f"--times 0.5 --report r.html --json {'--cause b' * bool(cause)}"
    record = cli(f"evaluate m.json {kind}.csv", flags).json
    result = so.evaluate(so.Model.load("m.json"), case(kind).data, [0.5], cause=cause, warn=False)
    assert_allclose([record["concordance"], *record["brier"]], [result.concordance, *result.brier])


def _table_after(page, heading):
    """The rows of the first table that has this text, as lists of cells."""
    body = next(
        each for each in re.findall("<table.*?</table>", page, re.DOTALL) if heading in each
    )
    rows = re.findall("<tr.*?</tr>", body, re.DOTALL)
    return [[html.unescape(c) for c in re.findall("<t[dh][^>]*>(.*?)</t", row)] for row in rows]


@EVERY_KIND
def test_the_report_has_its_pictures_and_an_equation_that_gives_the_prediction(cli, kind):
    assert cli("fit", FLAGS[kind], "--alpha 0.01 --folds 2 --save m.json --report r.html").code == 0
    page, model = Path("r.html").read_text(encoding="utf-8"), so.Model.load("m.json")
    assert f"The coefficients by covariate and {kind}" in page
    assert ("It has no intervals" in page) == (kind == "period")
    assert ("The chance of each state for the subject" in page) == (model.states is not None)
    assert "Not drawn" not in page
    x = dict(zip(("x0", "x1", "x2"), row := cohort().X[0], strict=True))
    linear = sum(x[name] * np.array(b, float) for name, *b in _table_after(page, "Quantity")[1:])
    assert_allclose(linear, model.coef_matrix @ row, atol=1e-5)
    _, (_, *centres), *lines = _table_after(page, "H0(t)")
    at, *baseline = map(float, lines[1])
    hazards = np.array(baseline) * np.exp(linear - np.array(centres, float))
    if kind == "group":
        assert model.survival([row], at, "b")[0, 0] == pytest.approx(np.exp(-hazards[1]), abs=1e-5)
    elif kind == "period":
        assert at > CUTS[0]
        assert model.survival([row], at)[0, 0] == pytest.approx(np.exp(-hazards.sum()), abs=1e-5)


def test_the_hazards_test_names_the_flag_for_periods(cli):
    assert "with --by-period" in cli("fit period.csv --loss cox --alpha 0.01 --check-hazards").out
    assert "--by-period" not in cli("fit", FLAGS["cause"], "--alpha 0.01 --check-hazards").out


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("period.csv --by-period 0.9,0.3", "cuts must rise"),
        ("period.csv --by-period 0.3,900", "no event in the period (900, inf)"),
        ("period.csv --by-period soon", "--by-period needs a number"),
        ("period.csv --by-period 0.3 --by-cause", "one kind of block"),
        ("period.csv --by-period 0.3 --loss gehan", "Gehan cannot fit effects by period"),
        ("period.csv --by-period 0.3 --varying x9", "--varying: There is no feature 'x9'"),
        ("period.csv --varying x0", "--varying has no effect"),
        ("period.csv --shared-baseline", "--shared-baseline has no effect"),
        ("period.csv --penalty fused --edges across", "these data have none"),
        ("period.csv --mixes 1,2", "needs a sum of penalties"),
        ("period.csv --penalty lasso+ridge --mixes 1,2 --alpha 1", "no alpha to choose"),
        ("period.csv --by-group site", "'site'"),
        ("group.csv --by-group site --loss weibull", "--shared-baseline"),
        ("transition.csv --from from", "--from and --to together"),
    ],
)
def test_refusals(cli, command, message):
    assert message in cli("fit", command).error


def test_a_report_draws_no_steps_for_the_columns_of_a_spline(cli):
    flags = "--by-period 0.5 --formula ns(x0,df=2)+x1 --penalty none --folds site --report r.html"
    assert cli("fit group.csv", flags).code == 0
    page = Path("r.html").read_text(encoding="utf-8")
    assert re.findall(r"<figcaption>The effect of ([^<]*?) over time\. The shade", page) == ["x1"]
    assert "3 folds, one for each value of site" in page
    assert "the risks are not given" in page
