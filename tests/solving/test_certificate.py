"""The bound is never above the optimum, whatever it is given; so no wrong answer is certified."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import survopt as so
from survopt.backends import Backend, Candidate
from survopt.certificate import grade
from survopt.forms import Ranks, Smooth
from survopt.losses import Cox, Gehan, MeanImputedLeastSquares, StratifiedGehan
from survopt.penalties import L1, Bounds
from survopt.testing import problems
from survopt.testing.strategies import PENALTY_KINDS

from support.backends import noisy
from support.definitions import CONVEX
from support.degenerate import degenerate_problem, gehan_minimum

pytestmark = pytest.mark.filterwarnings("ignore::survopt.DataWarning")
SEEDS = st.integers(0, 10**6)


@settings(max_examples=150)
@given(SEEDS, st.sampled_from([0.0, 1e-3, 0.03, 0.2]))
def test_native_and_its_bound_against_a_plain_lp(seed, alpha):
    problem = degenerate_problem(seed, StratifiedGehan())
    fit, least = so.solve(problem.with_alpha(alpha)), gehan_minimum(problem, alpha)
    assert fit.status == "optimal"
    assert fit.lower_bound <= least + 1e-11
    assert fit.objective == pytest.approx(least, rel=2e-8, abs=1e-11)


@settings(max_examples=200)
@given(problems(CONVEX, PENALTY_KINDS), SEEDS, st.sampled_from([1e-7, 1e-3, 1.0]))
def test_the_bound_holds_for_any_coefficients_and_dual(problem, seed, noise):
    """Any objective that is reached, here the solver's, is at or above the optimum."""
    task, rng = problem.task(), np.random.default_rng(seed)
    if task.size:
        best = next(so.backends.get("native").solve(so.backends.Request(task, 1e-10)))
        reached = task.objective(task.penalty.feasible(best.coef))
        jitter = noise * rng.normal(size=task.size) * ((best.coef != 0) | (seed % 2 == 0))
        dual = (
            None if best.dual is None else best.dual * (1 + noise * rng.normal(size=len(best.dual)))
        )
        judged = grade(task, task.penalty.feasible(best.coef + jitter), dual)
        assert -np.inf < judged.lower_bound <= reached + 1e-11 * task.gap_unit(reached) + 1e-15


@pytest.mark.parametrize("loss", [Gehan(), MeanImputedLeastSquares(), Cox()], ids=repr)
@pytest.mark.parametrize("closeness", [1e-4, 1e-9])
def test_a_tiny_score_on_nearly_collinear_columns_is_not_taken_for_none(loss, closeness):
    """The signal is the difference of two columns. Ignoring it leaves a score of `closeness`."""
    data = noisy(50, 2)
    first = np.random.default_rng(1).normal(size=50)
    data = data.replace(X=np.column_stack([first, first + closeness * data.X[:, 0]]))
    one = so.Problem(data.select(np.array([0])), loss).task()
    wrong = next(so.backends.get("native").solve(so.backends.Request(one, 1e-12)))
    task = so.Problem(data, loss).task()
    assert grade(task, np.insert(wrong.coef, 1, 0.0), wrong.dual).gap > 0.01
    plain = data.replace(X=np.column_stack([first, (data.X[:, 1] - first) / closeness]))
    expected = so.solve(so.Problem(plain, loss)).objective
    assert so.solve(so.Problem(data, loss), tol=1e-6).objective == pytest.approx(expected, rel=2e-6)


class Hasty(Backend):
    """Native's answer, with the coefficients a little short."""

    name, losses, penalties = "inexact", (Ranks, Smooth), frozenset({"l1"})

    def solve(self, request):
        answer = next(so.backends.get("native").solve(request))
        return Candidate(0.98 * answer.coef, answer.dual)


@pytest.mark.parametrize("loss", CONVEX, ids=repr)
def test_a_wrong_answer_is_not_optimal_and_certify_measures_it(loss):
    problem = so.Problem(noisy(50, 5), loss, L1(0.02, {"x0": 0}))
    with pytest.warns(so.ConvergenceWarning, match="inaccurate"):
        fit = so.solve(problem, Hasty())
    least = so.solve(problem, "cvxpy", tol=1e-8).objective
    excess = 1 - least / problem.objective(fit.coef)
    assert (fit.status, fit.gap >= excess - 1e-8, excess > 1e-6) == ("inaccurate", True, True)
    assert so.certify(problem, fit.coef).gap == pytest.approx(excess, abs=2e-8)


def test_certify_refuses_what_it_cannot_grade():
    problem = so.Problem(noisy(30, 3), Gehan(), L1(0.01, [1, 1, np.inf]) + Bounds(0))
    assert so.certify(problem, [-0.1, 0, 0]).gap == np.inf
    assert so.certify(problem, [0, 0, 0.1]).gap == np.inf
    for coef, message in (([0, 0], "3 covariates"), ([0, np.nan, 0], "'x1'"), ("abc", "numbers")):
        with pytest.raises(so.DataError, match=message):
            so.certify(problem, coef)


def test_an_answer_a_hair_inside_its_bounds_is_certified():
    problem = so.Problem(noisy(50, 4), MeanImputedLeastSquares(), Bounds(0.1, 0.3))
    task, fit = problem.task(), so.solve(problem)
    inner = problem.to_task(np.clip(fit.coef, 0.1 + 1e-11, 0.3 - 1e-11))
    inner[-1] = task.loss.best_shift(task.design.dot(inner))
    assert np.isin(fit.coef, [0.1, 0.3]).any()
    assert grade(task, inner).gap < 1e-8


def test_a_bound_that_would_outlast_the_time_is_not_begun(monkeypatch):
    problem = so.Problem(so.datasets.simulate(1200, 300, seed=0).data, so.losses.Cox())
    assert so.solve(problem, time_limit=1e3).status == "optimal"
    monkeypatch.setattr("survopt.solving.minimise.PACE", 1.0)
    fit = so.solve(problem.replace(), time_limit=1e3, warn=False)
    assert fit.status == "time_limit"
    assert fit.lower_bound == problem.task().loss.floor


def test_a_nearly_perfect_fit_with_a_split_atom_is_graded_without_further_steps():
    """The slope is 1e-7 of the predictor, whose rounding alone leaves a visible score."""
    X = np.random.default_rng(0).standard_normal((15, 2))
    data = so.SurvivalData(X, np.exp(1.6 + X @ [0.8, 0.7]), np.ones(15, bool))
    penalty = so.penalties.L1(1e-7) + so.penalties.Fused(1e-7)
    task = so.Problem(data, so.losses.KSVLeastSquares(), penalty).task()
    answer = next(so.backends.Native().solve(so.backends.Request(task, 1e-10)))
    assert grade(task, answer.coef, None, 1e-8, answer.multipliers).gap <= 1e-8
