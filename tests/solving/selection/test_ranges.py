"""The ranges against linear programs over all pairs, and against cases worked by hand."""

from dataclasses import replace

import numpy as np
import pytest

import survopt as so
from survopt import losses, penalties
from survopt.forms.losses.ranks import Pairs
from survopt.solving.selection import polyhedron

from support.minimisers import (
    KINDS,
    OwnLasso,
    absolute_hinges,
    assert_ranges,
    awkward_data,
    gehan_hinges,
    lp_ranges,
    slope_hinges,
    with_copies,
)
from support.shared import data_file

SEEDS = range(2)
ALPHA = 0.02


def polyhedral(name, p):
    """A penalty, its hinges, and its bounds."""
    lasso, plain = absolute_hinges(np.eye(p), ALPHA), (None, None)
    if name == "fused":
        jumps = absolute_hinges(np.diff(np.eye(p), axis=0), ALPHA / 4)
        return penalties.L1(ALPHA) + penalties.Fused(ALPHA / 4), [lasso, jumps], plain
    if name == "slope":
        weights = np.append([2, 1.5, 1.5], np.ones(p - 3))
        return penalties.SLOPE(ALPHA, weights), [slope_hinges(ALPHA * weights)], plain
    if name == "bounds":
        return penalties.L1(ALPHA) + penalties.Bounds(-0.2, 0.4), [lasso], (-0.2, 0.4)
    return penalties.L1(ALPHA), [lasso], plain


def ranges_of(data, loss, penalty):
    problem = so.Problem(data, loss, penalty, standardize=False)
    fit = so.solve(problem, warn=False)
    found = so.solution_set(problem, replace(fit))
    assert fit.unique is found.unique
    return fit, found


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("name", ["lasso", "bounds", "fused", "slope"])
@pytest.mark.parametrize("kind", KINDS)
def test_gehan(kind, name, seed):
    data = awkward_data(kind, seed)
    penalty, hinges, bounds = polyhedral(name, data.n_features)
    expected = lp_ranges([gehan_hinges(data), *hinges], data.n_features, bounds=bounds)
    assert_ranges(ranges_of(data, losses.Gehan(), penalty)[1], expected)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("kind", KINDS)
def test_gehan_on_intervals(kind, seed):
    data = awkward_data(kind, seed, intervals=True)
    penalty, hinges, _ = polyhedral("lasso", data.n_features)
    expected = lp_ranges([gehan_hinges(data), *hinges], data.n_features)
    assert_ranges(ranges_of(data, losses.Gehan(), penalty)[1], expected)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("kind", KINDS)
def test_gehan_with_strata_and_weights(kind, seed):
    rows = np.arange(awkward_data(kind, seed).n_rows)
    data = awkward_data(kind, seed, strata=rows % 2, weights=1.0 + (rows % 3 == 0))
    penalty = penalties.L1(ALPHA / 4)
    hinges = [gehan_hinges(data), absolute_hinges(np.eye(data.n_features), ALPHA / 4)]
    found = ranges_of(data, losses.StratifiedGehan(), penalty)[1]
    assert_ranges(found, lp_ranges(hinges, data.n_features))


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("with_gehan", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_median_regression(kind, with_gehan, seed):
    data = awkward_data(kind, seed)
    data = so.SurvivalData(data.X, data.time, np.ones(data.n_rows))
    penalty, hinges, _ = polyhedral("lasso", data.n_features)
    X, y = np.column_stack([data.X, np.ones(data.n_rows)]), np.log(data.time)
    hinges.append((np.vstack([X, -X]), np.append(-y, y), np.full(2 * len(y), 0.5 / len(y))))
    loss = losses.Quantile() + losses.Gehan() if with_gehan else losses.Quantile()
    expected = lp_ranges(hinges + [gehan_hinges(data)] * with_gehan, data.n_features)
    assert_ranges(ranges_of(data, loss, penalty)[1], expected)


@pytest.mark.parametrize("name", ["lasso", "bounds", "fused", "slope"])
@pytest.mark.parametrize(("kind", "seed"), [("duplicated", 0), ("wide", 1)])
@pytest.mark.parametrize(
    "loss", [losses.Cox(), losses.MeanImputedLeastSquares(), losses.SmoothedGehan()], ids=repr
)
def test_smooth_losses(loss, kind, name, seed):
    """The minimisers share their predictor, up to a shift, and have the least penalty for it."""
    data = awkward_data(kind, seed)
    data = so.SurvivalData(data.X, data.time, data.event | (data.time == data.time.min()))
    penalty, hinges, bounds = polyhedral(name, data.n_features)
    fit = so.solve(so.Problem(data, loss, penalty, standardize=False), tol=1e-13, warn=False)
    differences = np.diff(data.X, axis=0)
    same = differences, differences @ fit.coef
    expected = lp_ranges(hinges, data.n_features, equations=same, bounds=bounds)
    assert_ranges(ranges_of(data, loss, penalty)[1], expected)


def test_the_data_have_both_answers():
    problems = (
        so.Problem(awkward_data(kind, seed), losses.Gehan(), penalties.L1(ALPHA), False)
        for kind in KINDS
        for seed in SEEDS
    )
    assert {so.solve(problem).unique for problem in problems} == {True, False}


def test_walls_that_are_added_as_they_are_violated(monkeypatch):
    monkeypatch.setattr(polyhedron, "FIRST_WALLS", 0)
    monkeypatch.setattr(polyhedron, "MORE_WALLS", 1)
    monkeypatch.setattr(polyhedron, "WALLS_A_VARIABLE", 0)
    data = awkward_data("wide", 0)
    penalty, hinges, _ = polyhedral("lasso", data.n_features)
    expected = lp_ranges([gehan_hinges(data), *hinges], data.n_features)
    assert_ranges(ranges_of(data, losses.Gehan(), penalty)[1], expected)


def test_two_crowds_of_intervals_that_are_far_apart():
    """Intervals of length 2 start in [-1, 0] or [4, 5]. A shift of 4 to 6 makes them all meet."""
    late = np.repeat([0.0, 1.0], 40)
    lower = 5 * late - np.tile(np.linspace(0, 1, 40), 2)
    data = so.SurvivalData(late[:, None], np.exp(lower), np.ones(80), time_upper=np.exp(lower + 2))
    found = so.solution_set(so.Problem(data, losses.Gehan()))
    assert_ranges(found, lp_ranges([gehan_hinges(data)], 1))
    assert (found.lower[0], found.upper[0]) == pytest.approx((4, 6))


EVERY_LOSS = [
    losses.AdditiveHazards(),
    losses.BuckleyJames(),
    losses.Cox(),
    losses.Gehan(),
    losses.Huber(),
    losses.KSVLeastSquares(),
    losses.LogLogistic(),
    losses.LogNormal(),
    losses.LogRank(),
    losses.Quantile(0.3),
    losses.SyntheticLeastSquares(),
    losses.Weibull(),
    losses.Huber() + losses.MeanImputedLeastSquares(),
    losses.Gehan() + losses.KSVLeastSquares(),
]


@pytest.mark.parametrize("loss", EVERY_LOSS, ids=repr)
def test_two_copies_can_split_their_effect_in_any_way(loss):
    problem = so.Problem(with_copies([0, 0, 1, 2]), loss, penalties.L1(0.01))
    fit = so.solve(problem, warn=False)
    found, whole = so.solution_set(problem, fit), fit.coef[:2].sum()
    assert found.unique is False
    assert (0, 1) in found.exchangeable
    assert list(found.selected) == ["sometimes"] * 2 + ["always"] * 2
    assert found.upper[:2] - found.lower[:2] == pytest.approx([abs(whole)] * 2, rel=2e-2)
    assert ("last convex problem" in str(found)) == problem.iterated


@pytest.mark.parametrize("loss", [losses.Cox(), losses.Gehan(), losses.Weibull()], ids=repr)
@pytest.mark.parametrize(
    ("penalty", "unique"),
    [
        (penalties.Ridge(0.1), True),
        (penalties.ElasticNet(0.02), True),
        (penalties.L1(0.02, weights=[1, 1.001, 1, 1]), True),
        (penalties.GroupLasso(0.02, [0, 0, 1, 1]), True),
        (penalties.GroupLasso(0.02, [0, 1, 0, 1]), True),
        (penalties.GroupLasso(0.02, [0, 1, 2, 2]), False),
        (penalties.SLOPE(0.02), True),
        (penalties.L1(0.02) + penalties.GraphRidge(0.1, [(0, 1)]), True),
        (penalties.L1Ball(1.0), False),
        (penalties.AdaptiveL1(0.01), False),
    ],
    ids=str,
)
def test_which_penalties_settle_a_copy(loss, penalty, unique):
    assert so.solve(so.Problem(with_copies([0, 0, 1, 2]), loss, penalty)).unique is unique


@pytest.mark.parametrize("loss", [losses.Cox(), losses.Gehan()], ids=repr)
@pytest.mark.parametrize(
    "penalty",
    [
        penalties.GroupLasso(0.02, [0, 0, 1, 1]),
        penalties.OverlappingGroupLasso(0.02, [[0, 1], [2, 3]]),
        penalties.OverlappingGroupLasso(0.02, [[0, 1], [2, 3], [0, 1]], latent=True),
    ],
    ids=str,
)
def test_two_copies_of_a_group(loss, penalty):
    alone = so.Problem(with_copies([0, 1]), loss, penalties.GroupLasso(0.02, [0, 0]))
    whole = np.tile(so.solve(alone, tol=1e-13, warn=False).coef, 2)
    found = so.solution_set(so.Problem(with_copies([0, 1, 0, 1]), loss, penalty))
    assert_ranges(found, np.array([whole.clip(max=0), whole.clip(0)]))
    assert found.exchangeable == ((0, 1, 2, 3),)


def test_a_ball_that_is_not_reached_still_limits_the_copies():
    data = with_copies([0, 0])
    whole = so.solve(so.Problem(with_copies([0]), losses.Cox()), tol=1e-13).coef[0]
    found = so.solution_set(so.Problem(data, losses.Cox(), penalties.L1Ball(5), standardize=False))
    assert_ranges(found, np.array([[whole - 5] * 2, [whole + 5] * 2]) / 2)


def test_huber_is_flat_between_two_outliers():
    """The two marked rows are beyond the parabola while the coefficient is from -4 to 4."""
    y, marked = np.array([-0.5, 0, 0.5, -5, 5]), np.array([0.0, 0, 0, 1, 1])
    data = so.SurvivalData(marked[:, None], np.exp(y), np.ones(5))
    found = so.solution_set(so.Problem(data, losses.Huber(delta=1.0)))
    assert_ranges(found, np.array([[-4.0], [4.0]]))


def test_ends_that_are_infinite():
    found = so.solution_set(so.Problem(with_copies([0, 0, 1]), losses.Cox()))
    assert found.lower[:2].tolist() == [-np.inf] * 2
    assert found.upper[:2].tolist() == [np.inf] * 2
    assert found.lower[2] == found.upper[2] > 0
    # A censored row costs nothing once its residual is below those of all the events.
    data = so.SurvivalData([[0], [0], [1]], np.exp([1, 2, 4]), [1, 1, 0])
    assert_ranges(so.solution_set(so.Problem(data, losses.Gehan())), np.array([[3], [np.inf]]))


def test_a_move_of_the_intercept_alone_does_not_count():
    data = so.SurvivalData([[0], [1], [1], [0]], [1, 2, 3, 4], [1, 1, 1, 1])
    fit = so.solve(so.Problem(data, losses.Quantile(), penalties.L1(5)), canonical=True)
    assert fit.unique
    assert fit.intercept == pytest.approx(np.log(6) / 2)


def test_no_covariate_varies():
    data = so.SurvivalData(np.ones((4, 2)), [1, 2, 3, 4], [1, 1, 1, 0])
    for loss in (losses.Cox(), losses.Gehan(), losses.Weibull()):
        problem = so.Problem(data, loss, penalties.L1(0.1))
        assert list(so.solution_set(problem).selected) == ["never"] * 2
        assert so.solve(problem, canonical=True).canonical


@pytest.mark.parametrize("loss", [losses.Cox(), losses.Gehan()], ids=repr)
@pytest.mark.parametrize("difference", [1e-5, 1e-7, 1e-8, 1e-9])
def test_a_near_tie_is_never_called_a_tie(loss, difference):
    penalty = penalties.L1(0.1, weights=[1, 1 + 10 * difference, 1])
    unique = so.solve(so.Problem(with_copies([0, 0, 1]), loss, penalty)).unique
    assert unique is True or (unique is None and difference < 1e-6)


def test_columns_that_differ_by_little_more_than_rounding_are_too_close_to_call():
    data = with_copies([0, 0, 1])
    X = data.X + 1e-10 * np.outer(np.cos(np.arange(60)), [0, 1, 0])
    problem = so.Problem(so.SurvivalData(X, data.time, data.event), losses.Cox(), penalties.L1(0.1))
    found = so.solution_set(problem)
    assert found.unique is None
    assert "too close to call" in str(found)
    assert np.isnan(found.lower).all()
    assert set(found.selected) == {"undecided"}


def test_a_norm_of_ones_own_is_decided_only_where_that_can_be_shown():
    own = OwnLasso(0.05)
    assert so.solve(so.Problem(with_copies([0, 1]), losses.Cox(), own)).unique is True
    found = so.solution_set(so.Problem(with_copies([0, 0, 1]), losses.Cox(), own))
    assert (found.unique, set(found.selected)) == (False, {"undecided"})
    assert "states no faces" in found.message
    # The second copy is the cheaper, so the minimiser is unique, but nothing shows it.
    data = with_copies([0, 0, 1])
    data = so.SurvivalData(data.X * [1, 2, 1], data.time, data.event)
    assert so.solve(so.Problem(data, losses.Cox(), own, standardize=False)).unique is None


def test_a_fit_without_a_minimiser_is_undecided():
    data = so.SurvivalData([[1.0], [1.0], [0.0], [0.0]], [1, 2, 3, 4], [1, 1, 0, 0])
    problem = so.Problem(data, losses.Cox())
    assert so.solve(problem, warn=False).unique is None
    assert "no finite minimiser" in so.solution_set(problem).message


def test_a_fit_of_another_problem_cannot_mislead():
    problem = so.Problem(with_copies([0, 0, 1]), losses.Cox(), penalties.L1(0.05))
    other = so.solve(problem.with_penalty(penalties.Ridge(1)))
    assert so.solution_set(problem, other).unique is False
    with pytest.raises(so.ParameterError, match="has 3 coefficients, but the problem has 2"):
        so.solution_set(so.Problem(with_copies([0, 1]), losses.Cox()), other)


def test_the_fits_of_a_path():
    problem = so.Problem(with_copies([0, 0, 1]), losses.Gehan(), penalties.L1(1))
    path = so.path(problem, [10.0, 0.01])
    assert [path[0].unique, path[1].unique] == [True, False]


def test_all_four_cell_types_of_the_veterans_trial():
    """Their indicators add up to 1, so all four can shift while the median of them stays 0."""
    import pandas as pd

    table = pd.get_dummies(pd.read_csv(data_file("veteran.csv")), dtype=float)
    time, event = table.pop("time"), table.pop("status")
    data = so.SurvivalData(table, time, event)
    problem = so.Problem(data, losses.Cox(), penalties.L1(0.01), standardize=False)
    found, coef = so.solution_set(problem), so.solve(problem, tol=1e-13).coef.copy()
    types = np.flatnonzero(table.columns.str.startswith("celltype"))
    middle = np.sort(coef[types])[1:3]
    expected = np.array([coef, coef])
    expected[:, types] -= middle[::-1, None]
    assert_ranges(found, expected)
    assert found.exchangeable == (tuple(types),)
    assert list(found.selected).count("sometimes") == 2
    fits = [so.solve(problem, name, canonical=True).coef for name in ("native", "highs", "osqp")]
    coef[types] -= coef[types].mean().clip(*middle)
    np.testing.assert_allclose(fits, [coef] * 3, atol=1e-6)


def long_data(n, columns):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, 3))
    time = np.exp(X @ [1, -1, 0] + rng.normal(size=n))
    return so.SurvivalData(X[:, columns], time, rng.random(n) < 0.7)


@pytest.mark.parametrize(("n", "columns"), [(100_000, [0, 1, 2]), (5_000, [0, 0, 1, 2])])
def test_long_data_without_forming_pairs(n, columns, monkeypatch):
    monkeypatch.delattr(Pairs, "rows")
    fit = so.solve(so.Problem(long_data(n, columns), losses.Gehan(), penalties.L1(0.02)))
    assert fit.unique is (len(set(columns)) == len(columns))


@pytest.mark.parametrize("penalty", [penalties.L1(0.02), penalties.Fused(0.02)], ids=str)
def test_a_rough_fit_is_refined_to_the_vertex(penalty):
    """At a vertex of three coefficients, three pairs or terms of the penalty are at kinks."""
    data = long_data(800, [0, 1, 2])
    problem = so.Problem(data, losses.Gehan(), penalty, standardize=False)
    found = so.solution_set(problem, so.solve(problem, tol=1e-4))
    gaps = np.diff(np.sort(problem.residuals(found.lower)))
    terms = found.lower if isinstance(penalty, penalties.L1) else np.diff(found.lower)
    assert found.unique
    assert np.count_nonzero(np.abs(np.append(gaps, terms)) < 1e-10) == 3
    assert so.certify(problem, found.lower).gap <= 1e-8


@pytest.mark.parametrize("lower", [None, 0])
def test_an_exact_fit_with_more_covariates_than_rows(lower):
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(8, 24)), rng.normal(size=8)
    data = so.SurvivalData(X, np.exp(y), np.ones(8))
    problem = so.Problem(data, losses.KSVLeastSquares(), penalties.Bounds(lower, np.inf))
    nothing, exact = absolute_hinges(np.zeros((1, 24)), 1.0), (np.diff(X, axis=0), np.diff(y))
    expected = lp_ranges([nothing], 24, equations=exact, bounds=(lower, None))
    assert_ranges(so.solution_set(problem), expected)
