"""A fit's dual point, and the bound of a fit that a limit cut short."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import survopt as so
from survopt.penalties import L1, Fused

from support.backends import LOSSES, lasso, noisy


def test_the_dual_of_least_squares_is_minus_each_weighted_residual():
    weights = np.array([1.0, 0, 2, 1, 4])
    data = so.SurvivalData([[0.0], [9], [1], [2], [4]], [1, 9, 3, 2, 8], [1] * 5, weights=weights)
    problem = so.Problem(data, so.losses.KSVLeastSquares(), L1(0.1))
    for fit in (so.solve(problem), so.path(problem, [0.1])[0]):
        residual = np.log(data.time) - fit.intercept - data.X @ fit.coef
        assert_allclose(fit.dual, -weights / 8 * residual, atol=1e-6)


@pytest.mark.parametrize("kind", LOSSES)
def test_the_dual_certifies_without_a_backend_and_a_wrong_one_only_weakens(kind, monkeypatch):
    problem = lasso(kind)
    fit = so.solve(problem, warn=False)
    dual, best = fit.dual, so.certify(problem, fit.coef).lower_bound
    monkeypatch.setattr(so.backends.Native, "solve", None)
    assert so.certify(problem, fit.coef, dual=dual).lower_bound == pytest.approx(best, rel=1e-6)
    wrong = so.certify(problem, fit.coef, dual=np.roll(dual, 1) / 2).lower_bound
    assert -np.inf < wrong <= best + 1e-8 * abs(best)


@pytest.mark.parametrize("penalty", [L1(0.01) + Fused(0.01), Fused(0.02)], ids=repr)
@pytest.mark.parametrize("loss", ["Cox", "Gehan", "Quantile", "Weibull"])
def test_the_dual_certifies_under_a_penalty_that_needs_multipliers(loss, penalty):
    problem = so.Problem(noisy(40, 4), getattr(so.losses, loss)(), penalty)
    fit = so.solve(problem, tol=1e-10)
    assert so.certify(problem, fit.coef, dual=fit.dual).gap <= 1e-6
    wrong = so.certify(problem, fit.coef, dual=np.roll(fit.dual, 1) / 2)
    assert wrong.lower_bound <= fit.objective


def test_a_dual_of_the_wrong_length_is_refused():
    with pytest.raises(so.ParameterError, match="20 rows"):
        so.certify(lasso("Cox"), np.zeros(3), dual=np.zeros(3))


@pytest.mark.parametrize("penalty", [L1(0.003), L1(0.003) + Fused(0.003)], ids=repr)
@pytest.mark.parametrize(
    "kind", [kind for kind in LOSSES if "Buckley" not in kind and "log-rank" not in kind]
)
def test_a_stopped_fit_has_a_gap_near_its_distance_from_the_optimum(kind, penalty):
    problem = lasso(kind, n_features=6).with_penalty(penalty)
    best = so.solve(problem).objective
    stopped = so.solve(problem, max_iter=1, warn=False)
    assert stopped.lower_bound <= best + 1e-12
    assert best - stopped.lower_bound <= max(stopped.objective - best, 0.01 * abs(best))


def test_a_fit_that_is_out_of_time_at_once_still_gets_a_bound(monkeypatch):
    monkeypatch.setattr("survopt.solving.fitter.LEAST_OVERTIME", np.inf)
    problem = so.Problem(noisy(60, 20), so.losses.Cox(), L1(0.01))
    stopped = so.solve(problem, time_limit=1e-9, warn=False)
    assert stopped.status == "time_limit"
    assert stopped.lower_bound == pytest.approx(so.solve(problem).objective, rel=1e-3)
