"""The adaptive pilot, and the fixed-point losses against their definitions."""

import numpy as np
import pytest

import survopt as so
from survopt.forms import Pairs
from survopt.losses import BuckleyJames, Cox, Gehan, LogRank, MeanImputedLeastSquares
from survopt.penalties import L1, MCP, AdaptiveL1, Ridge
from survopt.solving.solve import solve_frozen

from support.backends import noisy


@pytest.mark.parametrize("loss", [Gehan(), Cox(), MeanImputedLeastSquares()], ids=repr)
@pytest.mark.parametrize("columns", [4, 20])
def test_the_pilot(loss, columns):
    data = noisy(50, columns)
    lasso = so.Problem(data, loss, L1(1))
    first = None if data.n_events >= 3 * columns else Ridge(so.alpha_max(lasso) / 10)
    assert (first is None) == (columns == 4)
    pilot = so.solve(so.Problem(data, loss, first), "cvxpy", tol=1e-8).coef
    expected = so.solve(so.Problem(data, loss, L1(0.01, np.abs(pilot * data.X.std(axis=0)) ** -2)))
    problem = so.Problem(data, loss, AdaptiveL1(0.01, gamma=2))
    fit = so.solve(problem)
    assert fit.objective == pytest.approx(expected.objective, rel=1e-4)
    assert fit.problem.objective(fit.coef) == pytest.approx(fit.objective)
    with pytest.raises(so.DataError, match="no pilot yet"):
        problem.objective(fit.coef)


def buckley_james_step(data, coef):
    """Impute by redistributing each censored row's mass to the right, then least squares."""
    y = np.log(data.time)
    e = y - data.X @ coef
    order = np.argsort(e)
    mass, imputed = np.ones(len(y)), y.copy()
    censored = [k for k in range(len(y) - 1) if not data.event[order[k]]]
    for k in censored:
        mass[k + 1 :] *= 1 + mass[k] / mass[k + 1 :].sum()
        mass[k] = 0
    for k in censored:
        imputed[order[k]] += np.average(e[order][k:], weights=mass[k:]) - e[order[k]]
    return np.linalg.lstsq(np.column_stack([data.X, np.ones(len(y))]), imputed)[0][:-1]


def test_buckley_james_settles_or_reports_its_cycle():
    seen = set()
    for seed in range(12):
        data = noisy(30, 3, seed)
        fit = so.solve(so.Problem(data, BuckleyJames()), warn=False)
        orbit = [fit.coef]
        for _ in range(40):
            orbit.append(buckley_james_step(data, orbit[-1]))
        distances = (np.abs(orbit[1:] - fit.coef) * data.X.std(axis=0)).max(axis=1)
        assert fit.status == ("fixed_point" if distances[0] < 1e-6 else "cycle")
        assert distances.min() < 1e-6
        assert fit.objective == pytest.approx(fit.problem.objective(fit.coef))
        assert fit.gap == pytest.approx(so.certify(fit.problem, fit.coef).gap, abs=1e-8)
        if fit.status == "cycle" and "cycle" not in seen:
            with pytest.warns(so.ConvergenceWarning, match="cycle"):
                so.solve(fit.problem)
        seen.add(fit.status)
    assert seen == {"fixed_point", "cycle"}


@pytest.mark.parametrize("alpha", [0.004, 0.0003])
def test_buckley_james_ends_amid_an_orbit_that_never_repeats(alpha):
    problem = so.Problem(so.datasets.load_wpbc(), BuckleyJames(), L1(alpha))
    fit = so.solve(problem, warn=False)
    assert fit.status == "cycle"
    orbit = [fit.coef]
    for _ in range(100):
        orbit.append(solve_frozen(problem, orbit[-1]).coef)
    distances = np.abs(problem.standardized(orbit[1:] - fit.coef)).max(axis=1)
    assert 1e-5 < distances.min() < distances.max() < 0.03 * np.abs(fit.standardized_coef).max()


@pytest.mark.parametrize("weighting", ["log-rank", "prentice-wilcoxon"])
def test_log_rank_freezes_its_weights_at_the_given_coefficients(weighting):
    data, coef = noisy(25, 3), np.array([0.3, 0.0, -0.2])
    e = np.log(data.time) - data.X @ coef
    at_risk = (e >= e[:, None]).sum(axis=1)
    weights = 25 / at_risk
    if weighting == "prentice-wilcoxon":
        weights *= [np.prod(1 - 1 / at_risk[data.event & (e < own)]) for own in e]
    expected = (weights * data.event) @ np.maximum(e - e[:, None], 0).sum(axis=1) / 25**2
    assert so.Problem(data, LogRank(weighting=weighting)).objective(coef) == pytest.approx(expected)


@pytest.mark.parametrize("weighting", ["log-rank", "prentice-wilcoxon"])
def test_log_rank_is_native_and_forms_no_pair(weighting, monkeypatch):
    problems = [
        so.Problem(noisy(30, 3, k), LogRank(weighting=weighting), L1(0.05)) for k in range(4)
    ]
    with monkeypatch.context() as patch:
        patch.setattr(Pairs, "rows", None)
        fits = [so.solve(problem, warn=False) for problem in problems]
    assert {fit.backend for fit in fits} == {"native"}
    settled = [fit for fit in fits if fit.status == "fixed_point"]
    assert settled
    for fit in settled:
        outside = solve_frozen(fit.problem, fit.coef, "highs", tol=1e-8)
        assert outside.objective == pytest.approx(fit.objective, rel=1e-6)


def test_a_loop_stops_when_a_concave_penalty_lets_a_coefficient_diverge():
    data = noisy(30, 2)
    data = data.replace(X=np.column_stack([data.X[:, 0], np.argsort(np.argsort(-data.time))]))
    with pytest.warns(so.ConvergenceWarning, match="'x1' runs to infinity"):
        assert so.solve(so.Problem(data, Cox(), MCP(0.05))).status == "diverged"
