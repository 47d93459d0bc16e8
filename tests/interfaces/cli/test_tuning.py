import numpy as np
import pytest

import survopt as so
from survopt.losses import Cox, Gehan, KSVLeastSquares
from survopt.penalties import L1, ElasticNet


def test_without_alpha_it_is_tuned_and_the_run_repeats(cli, trial):
    fit = cli("fit trial.csv --json").json
    tuning = fit["tuning"]
    assert fit["alpha"] == tuning["alphas"][np.argmin(tuning["scores"])]
    assert fit["coef"]["a"] > 0 > fit["coef"]["b"]
    expected = so.cross_validate(so.Problem(so.read_table(trial), Gehan(), L1(1)), seed=0)
    assert tuning["scores"] == pytest.approx(expected.scores)


def test_the_flags_reach_cross_validation(cli, trial):
    ran = cli(
        "fit trial.csv --loss cox --penalty elastic-net --folds 3 --repeats 2 --seed 4 --rule 1se",
        "--n-alphas 6 --min-ratio 0.05 --l1-ratios 0.3,1 --score concordance --n-jobs 2 --json",
    )
    problem = so.Problem(so.read_table(trial), Cox(), ElasticNet(1))
    expected = so.cross_validate(
        problem, 3, 2, 4, score="concordance", n_alphas=6, min_ratio=0.05, l1_ratios=[0.3, 1]
    )
    assert ran.json["alpha"] == expected.alpha_1se
    assert ran.json["tuning"]["l1_ratio"] == expected.l1_ratio
    assert ran.json["tuning"]["scores"] == pytest.approx(expected.scores)


def test_a_criterion_in_place_of_folds(cli, trial):
    fit = cli("fit trial.csv --loss ksv --criterion BIC --n-alphas 8 --json").json
    problem = so.Problem(so.read_table(trial), KSVLeastSquares(), L1(1))
    assert fit["alpha"] == so.select_alpha(problem, "bic", n_alphas=8).alpha


def test_standard_errors_of_one_cox_coefficient(cli, trial):
    flags = "--loss cox --ties breslow --penalty none --features a --standard-errors --json"
    fit = cli("fit trial.csv", flags).json
    x, time = trial.a.to_numpy(), trial.time.to_numpy()
    information = 0  # the variance of x in each risk set, summed over the events
    for t in time[trial.status == 1]:
        at_risk = x[time >= t]
        weights = np.exp(fit["coef"]["a"] * at_risk)
        information += np.cov(at_risk, aweights=weights, ddof=0)
    error = information**-0.5
    assert fit["standard_errors"]["a"] == pytest.approx(error, rel=1e-6)
    assert fit["upper"]["a"] == pytest.approx(fit["coef"]["a"] + 1.959964 * error, rel=1e-6)


def test_rescaled_coefficients_are_shown_and_saved(cli, trial):
    flags = "--loss ksv --penalty elastic-net --alpha 0.4 --l1-ratio 0.25 --rescale"
    fit = cli("fit trial.csv", flags, "--save model.json --json").json
    assert fit["rescaled_coef"]["a"] == pytest.approx(1.3 * fit["coef"]["a"])
    assert so.Model.load("model.json").coef[0] == fit["rescaled_coef"]["a"] > 0


def test_tuning_scores_the_coefficients_that_are_saved(cli, trial):
    fit = cli("fit trial.csv --loss ksv --penalty elastic-net --n-alphas 4 --rescale --json").json
    problem = so.Problem(so.read_table(trial), KSVLeastSquares(), ElasticNet(1))
    expected = so.cross_validate(problem, seed=0, n_alphas=4, rescale=True)
    assert fit["tuning"]["scores"] == pytest.approx(expected.scores)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--alpha 0.1 --rule 1se", "--rule is for tuning"),
        ("--penalty none --n-alphas 5", "--n-alphas is for tuning"),
        ("--l1-ratios 0.5,1", "--l1-ratios does not apply to the penalty lasso"),
        ("--rule best", "no rule 'best'"),
        ("--folds many", "no column 'many'"),
        ("--folds 2.5", "a whole number, loo or a column's name"),
        ("--folds 1", "folds"),
        ("--seed -1", "--seed"),
        ("--criterion bic --rule 1se", "not for --criterion"),
        ("--criterion bic", "cross"),
        ("--alpha 0.1 --rescale", "least squares and Cox"),
        ("--save trial.csv", "input file"),
        ("--report trial.csv", "input file"),
    ],
)
def test_refusals(cli, trial, flags, message):
    assert message in cli("fit trial.csv", flags).error
