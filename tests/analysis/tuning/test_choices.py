"""Candidate penalties, the ends of the grid, clusters, and counts."""

import numpy as np
import pytest

import survopt as so
from survopt.analysis.tuning.candidates import grid_end
from survopt.losses import Cox
from survopt.penalties import L1, ElasticNet, Fixed, Ridge

DATA = so.datasets.simulate(90, 12, seed=0).data
PROBLEM = so.Problem(DATA, Cox(), L1(1))
QUICK = {"folds": 3, "seed": 0, "n_alphas": 6}


def test_each_penalty_gets_the_curve_that_it_would_get_alone():
    penalties = [Ridge(1), L1(1), ElasticNet(1, 0.3)]
    cv = so.cross_validate(PROBLEM.with_penalty(None), penalties=iter(penalties), **QUICK)
    alone = [so.cross_validate(PROBLEM.with_penalty(each), **QUICK) for each in penalties]
    for curve, penalty, expected in zip(cv.curves, penalties, alone, strict=True):
        assert curve.penalty is penalty
        assert np.array_equal(curve.fold_scores, expected.fold_scores)
    winner = int(np.argmin([each.scores.min() for each in alone]))
    assert cv.penalty is penalties[winner]
    assert cv.solution.problem.penalty == penalties[winner].with_alpha(alone[winner].alpha)
    assert f"Best penalty: {cv.solution.problem.penalty}" in str(cv)


@pytest.mark.parametrize(
    ("own", "short", "penalties"),
    [
        (ElasticNet(1), {"l1_ratios": [0.2, 1]}, [ElasticNet(1, 0.2), ElasticNet(1, 1.0)]),
        (L1(1), {"ridges": [0, 0.1]}, [L1(1), L1(1) + Fixed(Ridge(0.1))]),
    ],
)
def test_the_short_ways_stand_for_lists(own, short, penalties):
    options = QUICK | {"screen": 8, "relax": [1, 0.5]}
    found = so.cross_validate(PROBLEM.with_penalty(own), **short, **options)
    listed = so.cross_validate(PROBLEM, penalties=penalties, **options)
    assert [curve.penalty for curve in found.curves[::2]] == penalties
    assert found.penalty == listed.penalty
    assert np.array_equal(found.solution_1se.coef, listed.solution_1se.coef)
    assert "1se" in str(listed)


def test_penalties_are_tuned_inside_each_training_set():
    tune = {"penalties": iter([Ridge(1), L1(1)]), "folds": 2, "n_alphas": 3}
    result = so.compare({"any": PROBLEM.with_penalty(None)}, 2, seed=0, tune=tune)
    assert np.isfinite(result.held_out["any"].alphas).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"penalties": []}, "one penalty or more"),
        ({"penalties": L1(1)}, "one penalty or more"),
        ({"penalties": [L1(1), None]}, "one penalty or more"),
        ({"penalties": [L1(1), Fixed(L1(1))]}, r"penalties\[1\] .* no alpha"),
        ({"penalties": [L1(1, weights=[1, 2])]}, "weights"),
        ({"penalties": [L1(1)], "ridges": [1]}, "penalties and ridges"),
    ],
)
def test_bad_candidates(options, message):
    with pytest.raises(so.DataError, match=message):
        so.cross_validate(PROBLEM, **options)


@pytest.mark.parametrize(
    ("alphas", "said"), [([0.3, 0.2], "smallest in the grid"), ([50, 20], "largest in the")]
)
def test_an_alpha_at_an_end_of_the_grid_is_noted(alphas, said):
    cv = so.cross_validate(PROBLEM, 3, seed=0, alphas=alphas)
    for result in (cv, so.select_alpha(PROBLEM, "bic", alphas=alphas)):
        assert said in result.notes[-1] in str(result)
    tune = {"alphas": alphas, "folds": 2}
    for result in (so.out_of_fold(PROBLEM, 2, 0, tune=tune), so.validate(PROBLEM, 2, tune=tune)):
        assert "end of the grid in 2 of 2" in result.notes[-1]


def test_the_noise_rule_notes_a_grid_that_ends_too_soon():
    assert "smallest" in so.noise_rule(PROBLEM, seed=0, n_alphas=3, min_ratio=0.9).grid_note
    assert not so.noise_rule(PROBLEM, seed=0, n_alphas=20).notes


def test_the_grid_ends_where_the_scores_do():
    alphas = np.array([4.0, 3, 2, 1])
    assert not grid_end(alphas, np.array([3.0, 2, 1, 2]), 2)
    assert "no smaller one could be scored" in grid_end(alphas, np.array([3, 2, 1, np.inf]), 2)
    assert "max_nonzero" in so.cross_validate(PROBLEM, 3, seed=0, max_nonzero=2).grid_note


def test_clusters_stay_whole_in_every_kind_of_split():
    centre = np.arange(90) % 9
    problem = PROBLEM.with_data(DATA.replace(subject=np.arange(90), cluster=centre))
    for splits in (
        so.cross_validate(problem, **QUICK).splits,
        so.validate(problem, 3, tune=False).splits,
        leave_one_out := so.cross_validate(problem, "loo", n_alphas=2).splits,
    ):
        assert not any(np.intersect1d(centre[train], centre[test]).size for train, test in splits)
    by_label = so.cross_validate(PROBLEM, centre, n_alphas=2).splits
    assert [s.test.tolist() for s in by_label] == [s.test.tolist() for s in leave_one_out]
    held_out = so.out_of_fold(problem.with_alpha(0.05), 3, seed=0, tune=False)
    assert held_out.table()["clusters"].tolist() == [3, 3, 3]
    assert "90 subjects in 9 clusters" in str(held_out.evaluate(warn=False))
    with pytest.raises(so.DataError, match="There are 9 clusters"):
        so.cross_validate(problem, 10)
    with pytest.raises(so.DataError, match="rows of cluster 0"):
        so.cross_validate(problem, np.arange(90) % 2)


def test_whole_floats_are_counts():
    counts = {"folds": 3, "repeats": 2, "seed": 1, "n_alphas": 4, "screen": 5, "max_nonzero": 4}
    found = so.cross_validate(PROBLEM, **{name: float(x) for name, x in counts.items()})
    assert np.array_equal(found.fold_scores, so.cross_validate(PROBLEM, **counts).fold_scores)
    assert len(so.validate(PROBLEM, 2.0, seed=1.0, tune=False).splits) == 2
    assert len(so.noise_rule(PROBLEM, 2.0, 2.0, n_alphas=3.0).alphas) == 2


@pytest.mark.parametrize(
    ("analysis", "name"),
    [
        *((so.cross_validate, name) for name in ("n_alphas", "folds", "repeats")),
        *((so.noise_rule, name) for name in ("n_alphas", "n_noise", "repeats")),
        (so.select_alpha, "n_alphas"),
        (so.validate, "splits"),
        (so.out_of_fold, "folds"),
    ],
)
def test_an_absurd_count_is_refused(analysis, name):
    with pytest.raises(so.DataError, match=f"{name} is 10,000,000,000|10,000,000,000 {name}"):
        analysis(PROBLEM, **{name: 10**10})
