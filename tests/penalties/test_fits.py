"""Fits with groups, bounds, an L1 ball, SCAD and MCP, against other solvers and conditions."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import lsq_linear

import survopt as so
from survopt import losses
from survopt.penalties import L1, MCP, SCAD, Bounds, GroupLasso, L1Ball
from survopt.solving.solve import solve_frozen

from support.definitions import CONVEX

LOSSES = [*CONVEX, losses.BuckleyJames(), losses.LogRank()]
DATA = so.datasets.simulate(60, 12, seed=1).data


@pytest.mark.filterwarnings("ignore:A few censoring weights dominate")
@pytest.mark.parametrize("kinds", [("group", "sparse-group"), ("bounds",)], ids="/".join)
@pytest.mark.parametrize("loss", LOSSES, ids=repr)
@given(st.data())
def test_native_agrees_with_cvxpy(loss, kinds, draws):
    problem = draws.draw(so.testing.problems(loss, kinds, max_rows=16, max_features=6))
    # A fixed-point loss is frozen where its loop starts; log-rank, as hinges, has no native solver.
    at = np.zeros(problem.data.n_features)
    other = "auto" if isinstance(loss, losses.LogRank) else "native"
    first, second = (solve_frozen(problem, at, name, warn=False) for name in (other, "cvxpy"))
    assert first.status == second.status == "optimal"
    task = problem.task(at)
    allowed = 1e-6 * task.gap_unit(first.objective) + task.loss.rounding
    assert abs(first.objective - second.objective) <= allowed


@pytest.mark.parametrize("loss", CONVEX, ids=repr)
def test_groups_enter_whole_and_groups_of_one_are_the_lasso(loss):
    problem = so.Problem(DATA, loss, GroupLasso(1, np.arange(12) // 3))
    active = so.path(problem, n_alphas=6, min_ratio=0.3).coefs.reshape(6, 4, 3) != 0
    assert (active.all(axis=2) == active.any(axis=2)).all()
    assert active[1].any()
    assert not active[0].any()
    single, lasso = (
        so.solve(problem.with_penalty(penalty))
        for penalty in (GroupLasso(0.05, range(12)), L1(0.05))
    )
    assert single.objective == pytest.approx(lasso.objective, rel=2e-8)


@pytest.mark.parametrize("backend", ["native", "highs", "cvxpy", "ortools", "osqp"])
def test_bounds_hold_exactly_in_the_units_of_x(backend):
    data = DATA.replace(X=DATA.X * np.geomspace(0.1, 10, 12), event=np.ones(60, bool))
    fit = so.solve(so.Problem(data, losses.KSVLeastSquares(), Bounds(0.1, 0.7)), backend)
    y = np.log(data.time)
    expected = lsq_linear(data.X - data.X.mean(axis=0), y - y.mean(), (0.1, 0.7), "bvls").x
    np.testing.assert_allclose(fit.coef, expected, atol=1e-6)
    assert (fit.coef.min(), fit.coef.max()) == (0.1, 0.7)


@pytest.mark.parametrize("loss", CONVEX, ids=repr)
def test_the_ball_that_a_lasso_fills_gives_its_loss(loss):
    weights = np.linspace(0, 2, 12)
    problem = so.Problem(DATA, loss, L1(1, weights))
    alpha = 0.1 * so.alpha_max(problem)
    lasso = so.solve(problem.with_alpha(alpha))
    radius = weights @ np.abs(lasso.standardized_coef)
    ball = so.solve(problem.with_penalty(L1Ball(radius, weights)))
    assert radius > 0
    assert ball.objective + alpha * radius == pytest.approx(lasso.objective, rel=2e-8)


SLOPES = {  # in a coefficient's size t, as Fan and Li (2001) and Zhang (2010) define them
    SCAD: lambda t, a: np.where(t <= a, a, np.maximum(3.7 * a - t, 0) / 2.7),
    MCP: lambda t, a: np.maximum(a - t / 3, 0),
}


@pytest.mark.parametrize("kind", SLOPES)
@pytest.mark.parametrize("loss", CONVEX, ids=repr)
def test_concave_fits_are_stationary(loss, kind):
    """A stationary point minimises the lasso whose weights are the penalty's slopes there."""
    problem = so.Problem(DATA, loss, kind(1))
    alpha = 0.2 * so.alpha_max(problem)
    fit = so.solve(problem.with_alpha(alpha))
    assert fit.status == "local_optimum"
    slopes = SLOPES[kind](np.abs(fit.standardized_coef), alpha)
    assert slopes.min() < slopes.max() == alpha
    tangent = problem.with_penalty(L1(1, slopes))
    best = so.solve(tangent, "highs", tol=1e-9)
    assert tangent.objective(fit.coef) == pytest.approx(best.objective, rel=1e-8)


@pytest.mark.parametrize("kind", SLOPES)
@pytest.mark.parametrize("loss", LOSSES[-2:], ids=repr)
def test_concave_penalties_take_the_fixed_point_losses(loss, kind):
    problem = so.Problem(DATA.take(np.arange(30)), loss, kind(1))
    fit = so.solve(problem.with_alpha(0.5 * so.alpha_max(problem)), warn=False)
    assert fit.status in ("fixed_point", "cycle")
    assert 0 < np.count_nonzero(fit.coef) < 12


SKGLM = """
import json, sys
import numpy as np
from skglm import GeneralizedLinearEstimator, datafits, penalties, solvers

penalties.separable.bool_ = bool  # numpy cannot read the numba type
X, y = map(np.array, json.load(sys.stdin))
solver = solvers.AndersonCD(tol=1e-12, fit_intercept=False)
for penalty in (penalties.SCAD(0.2, 3.7), penalties.MCPenalty(0.2, 3.0)):
    print(*GeneralizedLinearEstimator(datafits.Quadratic(), penalty, solver).fit(X, y).coef_)
"""


def test_concave_fits_match_skglm():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((300, 8))
    X = (X - X.mean(axis=0)) / X.std(axis=0)
    y = X @ [2, -0.6, 0.45, 0.3, 0, 0, 0, 0] + rng.normal(0, 0.5, 300)
    y -= y.mean()
    # The loss bends more than the penalty, so the minimum is unique.
    assert np.linalg.eigvalsh(X.T @ X / 300)[0] > 1 / 2.7
    # skglm compiles for many seconds in each process, so it gets one of its own without numba.
    theirs = subprocess.check_output(
        [sys.executable, "-c", SKGLM],
        input=json.dumps([X.tolist(), y.tolist()]),
        env=os.environ | {"NUMBA_DISABLE_JIT": "1"},
        text=True,
    )
    data = so.SurvivalData(X, np.exp(y), np.ones(300))
    for kind, expected in zip((SCAD, MCP), np.loadtxt(theirs.splitlines()), strict=True):
        fit = so.solve(so.Problem(data, losses.KSVLeastSquares(), kind(0.2)))
        np.testing.assert_allclose(fit.coef, expected, atol=1e-7)
        assert np.count_nonzero(fit.coef) == 4
