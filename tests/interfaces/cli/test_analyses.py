"""Inference, checks, `evaluate` and `compare` give what the library's functions give."""

import io
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import survopt as so
from survopt.losses import Cox, KSVLeastSquares, Weibull
from survopt.penalties import L1, Ridge

from support.shared import shared_file

COX = "fit trial.csv --loss cox --json"


@pytest.fixture
def problem(trial):
    return so.Problem(so.read_table(trial), Cox(), L1(0.05))


def test_infer(cli, problem):
    fit = cli(COX, "--alpha 0.05 --infer --level 0.9 --seed 3").json
    with pytest.warns(so.DataWarning, match="46 events"):
        expected = so.infer(problem, level=0.9, seed=3)
    for key in ("estimate", "se", "lower", "upper", "p_value", "p_adjusted"):
        assert list(fit[key].values()) == pytest.approx(getattr(expected, key), rel=1e-3)
    assert fit["ratio_lower"]["a"] == pytest.approx(np.exp(fit["lower"]["a"]))
    assert (fit["ratio_name"], fit["inference"]["method"]) == ("hazard ratio", "debiased")
    some = cli(COX, "--alpha 0.05 --infer --infer-columns A,site").json
    assert [name for name, p in some["p_value"].items() if p] == ["a", "site=y", "site=z"]


def test_only_valid_p_values_and_intervals_are_quoted(cli, trial):
    flags = "fit trial.csv --loss cox --standard-errors"
    assert set(cli(flags, "--alpha 0.05 --json").json["p_value"].values()) == {None}
    first = cli(flags, "--alpha 0.05").out.split("\n\n")[1]
    assert "shrunk" in first
    assert "interval" not in first
    assert "interval 0." in cli(flags, "--penalty none").out.split("\n\n")[1]


def test_a_binary_column_is_per_unit_and_a_level_against_its_reference(cli, trial):
    trial.assign(sex=1 + (trial.a > 0)).to_csv("trial.csv", index=False)
    command = "fit trial.csv --loss weibull --penalty none --features sex,site"
    coef, text = cli(command, "--json").json["coef"], cli(command).out
    assert f"sex (time ratio {np.exp(coef['sex']):.2f} for 2 against 1)" in text
    assert re.search(r"site \(time ratio [\d.]+ for site=[yz] against site=x\)", text)


def test_a_part_of_an_interaction_has_no_ratio_of_its_own(cli, trial):
    first = cli("fit trial.csv --loss cox --penalty none --formula a*site+b").out.split("\n\n")[1]
    phrases = dict(line.strip().split(" ", 1) for line in first.splitlines()[1:])
    assert phrases["b"].startswith("(hazard ratio")
    assert phrases["a"] == "(which has no single ratio)"
    assert phrases["a:site"] == "(an interaction)"


def test_stability_and_the_relaxed_fit(cli, problem):
    fit = cli(COX, "--n-alphas 5 --relax --stability --false-selections 2").json
    expected = so.stability_selection(problem, 2, 0)
    assert list(fit["frequency"].values()) == pytest.approx(expected.frequencies)
    assert list(fit["stable"].values()) == list(expected.selected)
    relaxed = so.cross_validate(problem, seed=0, n_alphas=5, relax=True)
    assert fit["tuning"]["gamma"] == relaxed.gamma
    assert list(fit["coef"].values()) == pytest.approx(relaxed.solution.coef, abs=1e-3)


def test_residuals_lead_back_to_the_lines_of_the_table(cli, trial):
    trial.assign(c=trial.c.mask(trial.index == 0)).to_csv("trial.csv", index=False)
    flags = "--ties breslow --penalty none --tol 1e-12 --residuals out.csv"
    fit = cli(COX, flags).json
    found, rows = pd.read_csv("out.csv"), trial[1:]
    assert list(found.line) == list(range(3, 62))
    risk = np.exp(so.read_table(rows).X @ list(fit["coef"].values()))
    jumps = rows.status / [risk[rows.time >= t].sum() for t in rows.time]
    expected = rows.status - risk * [jumps[rows.time <= t].sum() for t in rows.time]
    assert found.martingale.to_numpy() == pytest.approx(expected)

    assert cli(COX, flags, "--residual-kind schoenfeld").code == 0
    for row in pd.read_csv("out.csv").to_dict("records"):
        mean = np.average(rows.a, weights=risk * (rows.time >= row["time"]))
        assert row["schoenfeld:a"] == pytest.approx(trial.a[row["line"] - 2] - mean)


def test_the_residual_of_an_interval_has_two_ends(cli, outcomes):
    fit = cli(
        "fit", outcomes["visits"], "--loss gehan --alpha 0.01 --residuals out.csv --json"
    ).json
    found, rows = pd.read_csv("out.csv"), pd.read_csv("visits.csv")
    expected = np.log(rows.by.fillna(np.inf)) - rows[["a", "b"]] @ pd.Series(fit["coef"])
    used = (rows.time > 0) | rows.by.notna()  # the others say nothing, and are left out
    assert found.censored_upper[used].to_numpy() == pytest.approx(expected[used])


def test_the_check_of_hazards(cli, problem):
    fit = cli(COX, "--alpha 0.05 --hazards-plot hazards.svg").json
    expected = so.check_hazards(problem, so.solve(problem))
    assert fit["hazards"]["names"] == list(expected.names)
    assert fit["hazards"]["chisq"] == pytest.approx(expected.chisq, rel=1e-3)
    assert Path("hazards.svg").read_text().count('id="axes_') == len(expected.names) - 1


def test_a_rule_that_ends_on_the_empty_model_gets_a_note(cli, trial):
    fit = cli(COX, "--features c,d --rule 1se --n-alphas 5").json
    assert fit["n_nonzero"] == 0
    assert "empty" in fit["notes"][0]


def test_intervals_of_survival_and_a_time_past_the_follow_up(cli, trial):
    cli("fit trial.csv --loss weibull --penalty none --save model.json")
    ran = cli("predict model.json trial.csv --times 20,9999 --intervals --level 0.8 --json")
    fit = so.solve(so.Problem(data := so.read_table(trial), Weibull()))
    lower, upper = so.Model(fit.problem, fit).survival_interval(data, [20], level=0.8)
    assert ran.json["survival_20_lower"] == pytest.approx(lower[:, 0], abs=1e-3)
    assert ran.json["survival_20_upper"] == pytest.approx(upper[:, 0], abs=1e-3)
    assert "past the end of the training follow-up" in ran.err
    cli("fit trial.csv --loss cox --penalty none --save model.json --no-save-intervals")
    assert "no intervals" in cli("predict model.json trial.csv --times 20 --intervals").error


def test_evaluate_reads_the_outcome_as_the_fit_did(cli, trial):
    table = trial.rename(columns={"time": "days"}).assign(status=np.where(trial.status, "R", "N"))
    table[:30].to_csv("first.csv", index=False)
    table[30:].iloc[:, ::-1].to_csv("second.csv", index=False)
    flags = "--time days --event-value R --features a,b --loss cox --penalty none"
    coef = cli("fit first.csv --save model.json --json", flags).json["coef"]
    found = cli("evaluate model.json second.csv --times 20 --plot plot.svg --json").json
    rows = trial[30:]
    expected = so.metrics.concordance(rows.time, rows.status, rows[["a", "b"]] @ pd.Series(coef))
    assert found["concordance"] == pytest.approx(expected)
    interval = found["intervals"]["concordance"]
    assert interval["lower"] < expected < interval["upper"]
    assert sum(found["calibration"][0]["subjects"]) == found["n_subjects"] == 30
    assert "by 20 days" in Path("plot.svg").read_text()
    printed = pd.read_csv(io.StringIO(cli("evaluate model.json second.csv --times 20 --csv").out))
    assert printed.set_index("measure").estimate["AUC"] == pytest.approx(found["auc"][0])
    assert "input file" in cli("evaluate model.json second.csv --report model.json").error


def test_compare_pairs_every_loss_with_every_penalty(cli, trial):
    found = cli(
        "compare trial.csv --loss cox,survopt.losses:KSVLeastSquares --ties breslow",
        "--penalty lasso,ridge(weights=[1,1,0,0,1,1]) --penalty none --n-alphas 4 --folds 3 --json",
    ).json
    data, penalties = so.read_table(trial), (L1(1), Ridge(1, [1, 1, 0, 0, 1, 1]), None)
    pairs = [(loss, p) for loss in (Cox("breslow"), KSVLeastSquares()) for p in penalties]
    problems = {k: so.Problem(data, *pair) for k, pair in enumerate(pairs)}
    expected = so.compare(problems, 3, 0, tune={"folds": 3, "n_alphas": 4, "seed": 0})
    assert found["name"][0] == "cox / lasso"
    assert found["concordance"] == pytest.approx(expected.concordance)
    assert found["difference"][found["name"].index(found["best"])] == 0


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("fit trial.csv --infer-method split", "no effect without --infer"),
        ("fit trial.csv --infer --infer-method best", "no method 'best'"),
        ("fit trial.csv --level 95", "as in 0.95"),
        ("fit trial.csv --alpha 0.1 --relax", "--relax is for tuning"),
        ("fit trial.csv --residuals deviance", "takes a file"),
        ("fit trial.csv --residuals trial.csv", "input file"),
        ("fit trial.csv --hazards-plot out.gif", "must end in"),
        ("fit trial.csv --check-hazards", "Use --loss cox"),
        ("fit trial.csv --residuals out.csv --residual-kind score", "censored"),
        ("fit trial.csv --times 5", "without --report"),
        ("compare trial.csv --loss gehan,ksv --ties breslow", "does not apply"),
        ("compare trial.csv --loss cox,gehan --strata site", "gehan / lasso: "),
        ("compare trial.csv --penalty lasso,ridge(0.1)", "to all or to none"),
    ],
)
def test_refusals(cli, trial, command, message):
    assert message in cli(command).error


def test_terms_and_effects(cli, trial):
    flags = "--penalty none --formula ns(a,df=2)+site --anova --check-hazards"
    fit = cli(COX, flags, "--effect a=0,1 --effect site").json
    problem = so.Problem(so.read_table(trial, formula="ns(a,df=2)+site"), Cox())
    solution = so.solve(problem)
    assert fit["anova"]["wald"] == pytest.approx(so.anova(problem, solution).wald, rel=1e-3)
    assert fit["hazards"]["names"] == ["ns(a, df=2)", "site", "overall"]
    expected = so.effect(problem, solution, "a", [0, 1], 0)
    assert fit["effects"][0]["se"] == pytest.approx(expected.se, rel=1e-3)
    assert fit["effects"][1]["at"] == ["x", "y", "z"]


def test_robust_reaches_the_hazards_test(cli, trial):
    problem = so.Problem(so.read_table(trial), Cox())
    plain, robust = (
        so.check_hazards(problem, so.solve(problem), robust=choice).chisq
        for choice in (False, True)
    )
    assert robust != pytest.approx(plain, rel=1e-2)
    shown = cli(COX, "--penalty none --check-hazards --robust").json["hazards"]
    assert shown["chisq"] == pytest.approx(robust, rel=1e-3)


def test_the_cluster_is_the_unit_of_robust_errors(cli):
    families = shared_file("awkward/saved/families.csv")
    flags = "--entry entry --cluster family --loss cox --penalty none --standard-errors"
    fit = cli("fit", families, flags, "--json").json
    assert fit["coef"]["trt"] == pytest.approx(0.176871, abs=1e-4)  # by R's coxph
    assert fit["standard_errors"]["trt"] == pytest.approx(0.164507, abs=1e-4)
    assert f"{fit['n_clusters']} clusters" in cli("fit", families, flags).out


def test_a_column_gives_the_folds(cli, trial):
    fit = cli(COX, "--folds SITE --n-alphas 6").json
    assert list(fit["coef"]) == list("abcd")
    rows = np.arange(60)
    splits = [(rows[trial.site != site], rows[trial.site == site]) for site in "xyz"]
    problem = so.Problem(so.read_table(trial, exclude=["site"]), Cox(), L1(1))
    expected = so.cross_validate(problem, splits, n_alphas=6)
    assert fit["tuning"]["scores"] == pytest.approx(expected.scores, rel=1e-3)
    assert cli(COX, "--folds site --n-alphas 3 --report out.html").code == 0
    assert "split into 3 folds" in Path("out.html").read_text()
    trial.assign(site=trial.site.where(rows > 1)).to_csv("gaps.csv", index=False)
    assert "but 2 have none" in cli("fit gaps.csv --folds site").error


def test_evaluate_takes_the_model_of_a_competing_cause(cli, outcomes):
    flags = "fit causes.csv --loss cox --penalty none"
    cli(flags, "--event-value 1 --competing-value 2 --save one.json")
    cli(flags, "--event-value 2 --competing-value 1 --save two.json")
    shown = cli("evaluate one.json causes.csv --competing-model two.json --times 20 --json").json
    models = {name: so.Model.load(f"{name}.json") for name in ("one", "two")}
    data = so.read_cohort("causes.csv", models["one"].schema)
    risk = so.CauseSpecific(models).incidence(data, [20])
    (groups,) = shown["calibration"]
    assert np.average(groups["expected"], weights=groups["subjects"]) == pytest.approx(risk.mean())


def test_a_failure_names_the_outputs_that_were_replaced(cli, trial):
    error = cli(COX, "--alpha 0.1 --save m.json --infer --infer-columns nothing").error
    assert "the command wrote m.json" in error
    assert "wrote" not in cli(COX, "--alpha 0.1 --infer --infer-columns nothing").error


def test_an_absurd_grid_is_refused_at_once(cli, trial):
    error = cli(COX, "--n-alphas 10000000000").error
    assert "n_alphas" in error
    assert len(error) < 300
