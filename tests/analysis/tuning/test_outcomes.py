"""Tuning and validation with subjects, sampling weights, other outcomes and missing cells."""

import numpy as np
import pandas as pd
import pytest

import survopt as so
from survopt import losses, metrics
from survopt.losses import Cox, Gehan, MeanImputedLeastSquares
from survopt.penalties import L1

from support.shared import shared_file

DATA = so.datasets.simulate(90, 12, seed=4).data
ROWS = np.arange(90)
FOLDS, OTHER = ROWS % 3, DATA.event & (ROWS % 4 == 0)
QUICK = {"n_alphas": 4, "min_ratio": 0.05}
LATE = DATA.event & (DATA.time > 2 * np.median(DATA.time))
CAUSES = DATA.replace(event=DATA.event & ~LATE, competing=LATE)
INTERVALS = so.SurvivalData.from_intervals(DATA.X, DATA.time * ~OTHER, DATA.upper * 1.3)
RANKS = DATA.time.argsort().argsort() + 1.0  # a long tail of times would rule the additive loss
PERIODS = so.SurvivalData(
    np.vstack([DATA.X] * 2),
    np.r_[RANKS / 2, RANKS],
    np.r_[ROWS < 0, DATA.event],
    entry=np.r_[0 * ROWS, RANKS / 2],
    subject=np.r_[ROWS, ROWS],
)
COPIES = DATA.take(np.tile(ROWS, 3)).replace(subject=np.tile(ROWS, 3))


@pytest.mark.parametrize(
    ("data", "loss"),
    [
        (CAUSES, losses.FineGray()),
        (INTERVALS, losses.Weibull()),
        (INTERVALS, Gehan()),
        (PERIODS, Cox()),
        (PERIODS, losses.AdditiveHazards()),
        (DATA, losses.LogNormal()),
        (DATA, losses.LogLogistic()),
        (DATA, losses.SmoothedGehan(0.2)),
        (DATA, 0.7 * Gehan() + 0.3 * MeanImputedLeastSquares()),
        (DATA, losses.KSVLeastSquares() + MeanImputedLeastSquares()),
    ],
    ids=lambda value: getattr(value, "label", ""),
)
def test_every_analysis_finds_the_signal(data, loss):
    problem = so.Problem(data, loss, L1(1))
    cv = so.cross_validate(problem, 3, seed=0, **QUICK)
    assert cv.index > 0
    ranked = so.cross_validate(problem, 3, seed=0, score="concordance", screen=6, **QUICK)
    assert ranked.scores[ranked.index] > 0.65
    assert so.marginal_scores(problem).argmax() < 10
    chosen = problem.with_alpha(cv.alpha)
    held_out = so.out_of_fold(chosen, 3, 0, tune=False, times="auto").evaluate(warn=False)
    assert held_out.intervals["concordance"].lower > 0.6
    assert held_out.intervals["calibration_slope"].lower > 0
    assert np.isnan(held_out.brier).all() == bool(held_out.notes) == (data is INTERVALS)
    assert so.validate(chosen, 2, seed=0, tune=False).share_significant() == 1


def test_a_parametric_fold_is_scored_at_the_training_scale():
    problem, test = so.Problem(DATA, losses.Weibull(), L1(0.05)), FOLDS == 0
    cv = so.cross_validate(problem, FOLDS, alphas=[0.05, 0.02], tol=1e-12)
    expected = []
    for alpha in cv.alphas:
        fit = so.solve(problem.replace(data=DATA.take(~test)).with_alpha(alpha), tol=1e-12)
        z = (np.log(DATA.time) - DATA.X @ fit.coef - fit.intercept) / fit.scale
        expected.append((np.exp(z) - DATA.event * (z - np.log(fit.scale * DATA.time)))[test].mean())
    assert cv.fold_scores[0] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("data", [COPIES, PERIODS], ids=["copies", "periods"])
def test_rows_that_add_nothing_to_a_subject_change_nothing(data):
    plain, longer = (so.Problem(rows, Cox("breslow"), L1(0.05)) for rows in (DATA, data))
    first, second = (so.out_of_fold(p, 3, 0, tune=False) for p in (plain, longer))
    assert second.fold.tolist() == first.fold[data.subject].tolist()
    assert second.to_frame().subjects.tolist() == [30] * 3
    if data is COPIES:  # periods double the weight that the loss is divided by, and so the penalty
        assert second.concordance_interval == pytest.approx(first.concordance_interval)
        alphas = [so.noise_rule(p, seed=0, n_alphas=20).alpha for p in (plain, longer)]
        assert alphas[0] == pytest.approx(alphas[1])
    for criterion in ("aic", "bic"):
        first, second = (so.select_alpha(p, criterion, tol=1e-12, **QUICK) for p in (plain, longer))
        assert second.values == pytest.approx(first.values, rel=1e-5)


def test_copies_of_a_patient_do_not_inflate_the_test_of_risk_groups():
    problem = so.Problem(COPIES, Cox(), L1(0.05))
    found = so.validate(problem, 1, seed=0, tune=False)
    train, test = COPIES.split(*found.splits[0])
    coef = so.solve(problem.replace(data=train)).coef
    once = test.take(np.arange(test.n_rows // 3))
    high = (once.X @ coef).round(9) > np.median(train.X @ coef)
    expected = metrics.log_rank(once.time, once.event, high, subject=once.subject)
    assert found.statistics[0] == pytest.approx(expected.statistic)


@pytest.mark.filterwarnings("ignore::survopt.DataWarning")
def test_noise_in_repeated_patients_is_not_selected():
    data = so.read_table(shared_file("awkward/repeated_patients.csv"), subject="patient_id")
    problem = so.Problem(data, Cox(), L1(1))
    sizes = [
        np.count_nonzero(
            so.cross_validate(problem, seed=k, n_alphas=15, min_ratio=0.05).solution.coef
        )
        for k in range(3)
    ]
    assert np.median(sizes) <= 2


@pytest.mark.parametrize("loss", [Cox(), MeanImputedLeastSquares()], ids=repr)
def test_the_scale_of_sampling_weights_means_nothing(loss):
    weights = 1.5 + np.sin(ROWS)
    problems = [so.Problem(DATA.replace(weights=weights * k), loss, L1(1)) for k in (1e-3, 1e4)]
    for criterion in ("gcv", "bic"):
        small, large = (so.select_alpha(p, criterion, tol=1e-12, **QUICK) for p in problems)
        assert small.values == pytest.approx(large.values, rel=1e-5)
    if loss != Cox():
        n = weights.sum() ** 2 / (weights @ weights)
        null = problems[0].with_penalty(None).objective(np.zeros(12))
        assert small.values[0] == pytest.approx(n * np.log(2 * null) + np.log(n))
    small, large = (so.cross_validate(p, FOLDS, tol=1e-12, **QUICK) for p in problems)
    assert small.errors == pytest.approx(large.errors, rel=1e-4)


def test_inner_folds_may_be_given_for_all_the_rows():
    problem, labels = so.Problem(DATA, Cox(), L1(1)), ROWS % 4
    pairs = [(ROWS[labels != k], ROWS[labels == k]) for k in range(4)]
    train = problem.replace(data=DATA.take(labels != 1))
    expected = so.cross_validate(train, labels[labels != 1], **QUICK).alpha
    for folds in (labels, pairs, iter(pairs)):
        assert so.out_of_fold(problem, labels, tune={"folds": folds, **QUICK}).alphas[1] == expected
    with pytest.raises(so.DataError, match="one label"):
        so.out_of_fold(problem, labels % 2, tune={"folds": labels % 2})


@pytest.mark.filterwarnings("ignore::survopt.DataWarning")
def test_missing_cells_are_imputed_from_the_training_rows():
    table = pd.DataFrame({"a": DATA.X[:, 0] + 3 * (FOLDS == 0), "b": DATA.X[:, 1]})
    table = table.assign(a=table.a.mask(ROWS % 5 == 0), time=DATA.time, status=DATA.event)
    by_hand = so.read_table(table.fillna({"a": table.a[FOLDS != 0].median()}))
    found, expected = (
        so.Problem(data, Cox(), L1(0.01))
        for data in (so.read_table(table, missing="impute"), by_hand)
    )
    for analysis in (
        lambda p: so.cross_validate(p, FOLDS, alphas=[0.01]).fold_scores[0],
        lambda p: so.out_of_fold(p, FOLDS, tune=False).risk[FOLDS == 0],
    ):
        assert analysis(found) == pytest.approx(analysis(expected), rel=1e-9)


def test_a_column_that_diverges_in_a_fold_is_named():
    rare = np.isin(ROWS, [ROWS[DATA.event & (FOLDS == 0)][0], *ROWS[~DATA.event & (FOLDS > 0)][:4]])
    data = so.SurvivalData(
        np.c_[DATA.X[:, :2], rare], DATA.time, DATA.event, feature_names=["a", "b", "rare"]
    )
    problem = so.Problem(data, Cox(), L1(0.05, {"rare": 0}))
    for analysis in (
        lambda: so.cross_validate(problem, FOLDS, **QUICK),
        lambda: so.out_of_fold(problem, FOLDS, tune=False),
    ):
        with pytest.warns(so.ConvergenceWarning, match="'rare' runs to .* bound or drop") as caught:
            analysis()
        assert "smallest alpha" not in str(caught[0].message)


def test_a_rule_that_ends_on_the_empty_model_says_so():
    problem = so.Problem(DATA, Cox(), L1(1))
    for result in (
        so.cross_validate(problem, 3, 1, 0, alphas=[9]),
        so.select_alpha(problem, "bic", alphas=[9]),
        so.out_of_fold(problem, 3, 0, tune={"alphas": [9]}),
        so.validate(problem, 2, seed=0, tune={"alphas": [9]}),
    ):
        assert "empty model" in result.notes[0] in str(result)
    kept = so.select_alpha(problem.with_penalty(L1(1, {"x0": 0})), "bic", alphas=[9])
    assert "only the 1 unpenalised covariate" in kept.notes[0]
    assert not so.cross_validate(problem, 3, 1, 0, **QUICK).notes
