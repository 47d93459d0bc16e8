"""The LARS knots, against scikit-learn and against the optimality conditions."""

import numpy as np
import pytest
from sklearn.linear_model import lars_path

import survopt as so
from survopt.losses import KSVLeastSquares, MeanImputedLeastSquares, SyntheticLeastSquares
from survopt.penalties import L1, Fixed, Ridge

from support.degenerate import degenerate_problem

pytestmark = pytest.mark.filterwarnings("ignore::survopt.DataWarning")
LOSSES = [KSVLeastSquares(), MeanImputedLeastSquares(), SyntheticLeastSquares()]


def test_uncensored_knots_are_scikit_learns():
    data, _ = so.datasets.simulate(30, 20, seed=1)
    data = so.SurvivalData(data.X, data.time, np.ones(30, bool))
    path = so.exact_path(so.Problem(data, KSVLeastSquares(), L1(1)))
    X, y = (data.X - data.X.mean(axis=0)) / data.X.std(axis=0), np.log(data.time)
    alphas, _, coefs = lars_path(X, y - y.mean(), method="lasso")
    assert (np.diff(path.n_nonzero) <= 0).any(), "some column should leave"
    np.testing.assert_allclose(path.alphas, alphas, atol=1e-10)
    np.testing.assert_allclose(path.standardized_coefs, coefs.T, atol=1e-9)
    np.testing.assert_allclose(path.intercepts, y.mean() - path.coefs @ data.X.mean(axis=0))


@pytest.mark.parametrize("seed", range(150))
def test_degenerate_paths_meet_the_optimality_conditions(seed):
    loss, ridge = LOSSES[seed // 3 % 3], 0.1 * (seed % 5 == 0)
    problem = degenerate_problem(seed, loss)
    data, factors, scale = problem.data, problem.penalty.weights, problem.columns.scale
    path = so.exact_path(problem.with_penalty(problem.penalty + Fixed(Ridge(ridge))))
    assert path.alphas[-1] == 0
    assert (np.diff(path.alphas) < 0).all()
    assert set(path.statuses) == {"optimal"}
    data = data.take(data.weights > 0)
    squares, live = loss.form(data), np.isfinite(factors)
    for alpha in [*path.alphas, *(path.alphas[1:] + path.alphas[:-1]) / 2, path.alphas[0] + 1]:
        fit = path.at(alpha)
        weighted = squares.weights * (squares.response - fit.intercept - data.X @ fit.coef)
        score = (weighted @ data.X / scale - ridge * scale * fit.coef)[live]
        limit, sign = alpha * factors[live], np.sign(fit.coef[live])
        assert abs(weighted.sum()) < 1e-10
        assert np.where(sign, abs(score - sign * limit), abs(score) - limit).max() < 1e-10


def test_a_budget_gives_the_fit_within_that_ball():
    problem = so.Problem(so.datasets.load_wpbc(), KSVLeastSquares(), L1(1))
    fit = so.exact_path(problem).at_budget(0.8)
    assert np.abs(fit.standardized_coef).sum() == pytest.approx(0.8)
    solved = so.solve(fit.problem, tol=1e-13)
    np.testing.assert_allclose(solved.standardized_coef, fit.standardized_coef, atol=1e-5)


@pytest.mark.filterwarnings("ignore::survopt.ConvergenceWarning")
def test_near_copies_all_enter_by_the_end():
    data, _ = so.datasets.simulate(40, 6, seed=0)
    X = np.column_stack([data.X, data.X[:, :3] + np.random.default_rng(0).normal(0, 1e-6, (40, 3))])
    data = so.SurvivalData(X, data.time, data.event)
    squares = KSVLeastSquares().form(data)
    root = np.sqrt(squares.weights)
    least = np.linalg.lstsq(
        np.column_stack([X, np.ones(40)]) * root[:, None], squares.response * root
    )
    path = so.exact_path(so.Problem(data, KSVLeastSquares(), L1(1)))
    assert path.losses[-1] == pytest.approx(least[1][0] / 2, rel=1e-8)
