"""The analyses take data with blocks as they are."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.model_selection import KFold

import survopt as so
from survopt.losses import Cox
from survopt.penalties import L1, AdaptiveL1, Fused, GroupLasso

from support.blocks import CUTS, KINDS, by_hand, case, cohort, labels

EVERY_KIND = pytest.mark.parametrize("kind", KINDS)
FUSED = L1(0.01) + Fused(0.01, "across")


def solved(data, penalty=None):
    problem = so.Problem(data, Cox(), penalty)
    return problem, so.solve(problem, tol=1e-12)


@EVERY_KIND
@pytest.mark.parametrize("folds", [3, KFold(3, shuffle=True, random_state=0)], ids=["3", "KFold"])
def test_the_pieces_of_a_row_stay_in_one_fold(kind, folds):
    data = case(kind).data
    cv = so.cross_validate(so.Problem(data, Cox(), FUSED), folds=folds, n_alphas=4, seed=0)
    subject = data.original.subject_codes[data.X.rows]
    for train, test in cv.splits:
        assert not set(subject[train]) & set(subject[test])
    assert cv.solution.coef_matrix.shape == (3, 3)


@pytest.mark.parametrize("score", ["difference", "loss", "concordance"])
def test_splitting_follow_up_changes_no_score_of_cross_validation(score):
    data, options = cohort(), {"folds": np.arange(90) % 4, "score": score, "tol": 1e-12}
    plain, split = (
        so.cross_validate(so.Problem(each, Cox(), L1(1)), alphas=[0.1, 0.02], **options)
        for each in (data, so.by_period(data, CUTS, columns=[]))
    )
    assert_allclose(split.fold_scores, plain.fold_scores, atol=1e-6)
    assert_allclose(split.scores, plain.scores, atol=1e-6)


@pytest.mark.parametrize("weights", [None, np.resize([1, 3], 90), np.resize([0.5, 1.7], 90)])
def test_splitting_follow_up_changes_no_criterion_error_or_test(weights):
    data = cohort(weights=weights)

    def results(data):
        problem, fit = solved(data)
        lasso, sparse = solved(data, L1(0.02))
        return [
            so.select_alpha(lasso, "bic", alphas=[0.1, 0.02], tol=1e-12).values,
            so.standard_errors(problem, fit),
            so.standard_errors(problem, fit, robust=True),
            so.standard_errors(lasso, sparse, robust=True),
            so.anova(problem, fit).wald,
            so.check_hazards(problem, fit).chisq,
            so.marginal_scores(problem),
        ]

    for split, plain in zip(results(so.by_period(data, CUTS, [])), results(data), strict=True):
        assert_allclose(split, plain, rtol=1e-4)


@EVERY_KIND
def test_tests_and_residuals_are_those_of_data_stacked_by_hand(kind):
    given = case(kind)
    ours, hand = solved(given.data), solved(by_hand(given))
    tests = [so.anova(*each, robust=False) for each in (ours, hand)]
    assert tests[0].terms == given.data.feature_names
    assert_allclose(tests[0].wald, tests[1].wald, atol=1e-3)
    assert_allclose(tests[0].likelihood_ratio, tests[1].likelihood_ratio, atol=1e-6)
    assert_allclose(so.check_hazards(*ours).chisq, so.check_hazards(*hand).chisq, atol=1e-3)
    order = np.lexsort((given.data.X.row_blocks, given.data.X.rows))
    assert_allclose(so.residuals(*ours, "score")[order], so.residuals(*hand, "score"), atol=1e-3)


@EVERY_KIND
def test_the_effect_of_a_covariate_in_one_block(kind):
    problem, fit = solved(case(kind).data)
    name = problem.data.feature_names[4]
    curve = so.effect(problem, fit, name, at=[0, 2], reference=0)
    assert curve.estimate[1] == pytest.approx(2 * fit.coef_matrix[1, 1])
    with pytest.raises(so.ParameterError, match="x1 @"):
        so.effect(problem, fit, "x1")


@EVERY_KIND
def test_every_way_to_tune_and_select_finds_the_strong_covariate(kind):
    data = case(kind, n=240).data
    lasso, quick = so.Problem(data, Cox(), L1(0.02)), {"n_alphas": 6, "seed": 0}
    found = [
        so.noise_rule(lasso, repeats=2, n_alphas=30, seed=0).solution.coef,
        so.cross_validate(lasso, 3, relax=True, **quick).solution.coef,
        so.solve(lasso.with_penalty(AdaptiveL1(0.005))).coef,
        so.solve(so.screen(lasso, 4)).coef,
        so.path(lasso.with_penalty(GroupLasso(1, "across")), n_alphas=6).coefs[1],
        so.stability_selection(lasso, seed=0, pairs=3).frequencies,
        so.bootstrap_selection(lasso, 4, seed=0, tune=False).coefs[0],
        so.infer(lasso, seed=0).p_value < 0.05,
    ]
    for each in found:
        assert data.as_matrix(each)[:, 0].any()


@EVERY_KIND
def test_held_out_pieces_get_the_score_of_their_block(kind):
    problem = so.Problem(data := case(kind).data, Cox(), FUSED)
    held_out = so.out_of_fold(problem, folds=2, seed=0, tune=False, times="auto", tol=1e-12)
    test = held_out.fold == 0
    fit = so.solve(problem.with_data(data.take(~test)), tol=1e-12)
    for block in range(3):
        own = data.X.row_blocks == block
        score = data.X @ fit.coef - np.median(data.X[own & ~test] @ fit.coef)
        assert_allclose(held_out.risk[own & test], score[own & test], atol=1e-4)
    result = held_out.evaluate(warn=False)
    assert np.isfinite([result.concordance, result.calibration_slope]).all()
    assert np.isfinite([result.auc, result.brier]).all() == (kind == "group")
    assert np.isfinite(so.validate(problem, 2, seed=0, tune=False).concordances).all()
    both = {"fused": problem, "apart": problem.with_penalty(L1(0.01))}
    assert np.isfinite(so.compare(both, 2, seed=0, tune=False, warn=False).concordance).all()
    if kind != "group":
        with pytest.raises(so.UnsupportedError, match="pieces of subjects"):
            so.out_of_fold(problem, folds=2, seed=0, tune=False, times=[0.5])


def _assert_same_measures(found, expected):
    for name in ("concordance", "calibration_slope", "auc", "brier", "expected", "observed"):
        assert_allclose(found.intervals[name], expected.intervals[name], atol=1e-4, err_msg=name)


@pytest.mark.parametrize("kind", ["group", "period"])
def test_equal_effects_in_all_blocks_are_evaluated_as_the_plain_model(kind):
    strata, coef = labels(90) if kind == "group" else None, np.array([0.5, -0.03, 0.2])
    plain = so.Model(so.Problem(cohort(strata=strata), Cox()), coef)
    model = so.Model(so.Problem(case(kind).data, Cox()), np.repeat(coef, 3))
    new = cohort(seed=5, strata=strata)
    expected = so.evaluate(plain, new)
    _assert_same_measures(so.evaluate(model, new), expected)
    _assert_same_measures(so.evaluate(model, case(kind, seed=5).data), expected)


def test_a_cause_is_evaluated_as_by_separate_models():
    def marked(data, cause):
        own = labels(90) == cause
        return data.replace(event=data.event & own, competing=data.event & ~own)

    each = [solved(marked(cohort(), cause).replace(competing=None))[1] for cause in "bac"]
    new = cohort(seed=5)
    expected = so.evaluate(so.CauseSpecific(each), marked(new, "b"), warn=False)
    model = so.Model(*solved(case("cause").data))
    for data in (marked(new, "b"), so.by_cause(new, labels(90))):
        _assert_same_measures(so.evaluate(model, data, cause="b", warn=False), expected)
    with pytest.raises(so.ParameterError, match="Give the cause to judge"):
        so.evaluate(model, new)


def test_evaluate_refuses_a_model_of_transitions():
    given = case("transition")
    with pytest.raises(so.UnsupportedError, match="several states"):
        so.evaluate(so.Model(*solved(given.data)), given.original)
