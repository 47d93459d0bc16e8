"""The rank loss with its kinks rounded off, and the method that rests on it."""

import numpy as np
import pytest

import survopt as so
from survopt.backends.native import choice
from survopt.backends.native.ranks import smoothing
from survopt.forms import Ranks
from survopt.forms.losses import rank_smoothing
from survopt.forms.losses.rank_smoothing import SmoothedRanks
from survopt.losses import Gehan
from survopt.penalties import L1, SLOPE, Fused, GroupLasso


@pytest.mark.parametrize("mutual", [True, False])
@pytest.mark.parametrize("width", [1e-3, 0.33, 50])
def test_the_smoothed_loss_is_the_sum_over_pairs(width, mutual, monkeypatch):
    monkeypatch.setattr(rank_smoothing, "BAND", 7)
    rng, n = np.random.default_rng(0), 40
    y, w, event = rng.normal(size=n).round(1), rng.uniform(0.5, 2, n), rng.random(n) < 0.6
    strata, X = rng.choice([0, 1, 3], n), rng.normal(size=(n, 3))
    eta = rng.normal(size=n) * (rng.random(n) < 0.5)
    loss = SmoothedRanks(Ranks(y, w, event, strata, mutual=mutual), width)
    here = loss.at(eta)

    same = strata[:, None] == strata
    cost = np.outer(w * event, w * (mutual | ~event)) * same
    d = (y - eta) - (y - eta)[:, None]
    inside, share = np.abs(d) < width, np.clip(0.5 + d / (2 * width), 0, 1)
    huber = np.where(inside, (d + width) ** 2 / (4 * width), np.maximum(d, 0))
    links = (cost + cost.T) * inside / (2 * width)
    hessian = np.diag(links.sum(axis=1)) - links
    assert here.value == pytest.approx((cost * huber).sum(), 1e-11)
    assert here.slope == pytest.approx((cost * share).sum(1) - (cost * share).sum(0), abs=1e-9)
    assert here.times(X[:, 0]) == pytest.approx(hessian @ X[:, 0], abs=1e-8)
    assert here.gram(X) == pytest.approx(X.T @ hessian @ X, abs=1e-7)
    assert here.diagonal == pytest.approx(hessian.diagonal(), abs=1e-8)
    assert loss.pairs == ((inside & same).sum() - n) // 2


@pytest.fixture
def long_data(monkeypatch):
    """At a tolerance of 1e-5, these rows have as many pairs in the band as 45,000 do at 1e-8."""
    monkeypatch.setattr(choice, "SMOOTHED_PAIRS", 0)
    return so.datasets.simulate(1500, 12, seed=0).data


@pytest.mark.parametrize(
    "penalty",
    [None, L1(0.01), GroupLasso(0.01, np.arange(12) // 3), SLOPE(0.01), L1(0.01) + Fused(0.01)],
    ids=repr,
)
def test_smoothing_reaches_the_optimum_of_the_loss_itself(penalty, long_data):
    problem = so.Problem(long_data, Gehan(), penalty)
    fit, exact = so.solve(problem, tol=1e-5), so.solve(problem, max_iter=500)
    assert (fit.method, exact.method) == ("smoothing", "augmented Lagrangian")
    assert fit.status == "optimal"
    assert fit.lower_bound <= exact.objective <= fit.objective * (1 + 1e-8)
    assert fit.objective == pytest.approx(exact.objective, 1e-5)


def test_the_lagrangian_takes_over_where_the_band_would_be_empty(long_data):
    fit = so.solve(so.Problem(long_data, Gehan(), L1(0.01)), tol=1e-11)
    assert (fit.method, fit.status) == ("augmented Lagrangian", "optimal")


def test_the_lagrangian_takes_over_from_newton_steps_that_run_out(long_data, monkeypatch):
    monkeypatch.setattr(smoothing, "MAX_STEPS", 1)
    fit = so.solve(so.Problem(long_data, Gehan(), L1(0.01)), tol=1e-5)
    assert (fit.method, fit.status) == ("augmented Lagrangian", "optimal")


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.compiled
def test_a_path_with_tied_times_is_certified(binary, long_data):
    X = 1.0 * (long_data.X[:, :4] > 0) if binary else long_data.X
    data = so.SurvivalData(
        X, np.ceil(5 * long_data.time / np.median(long_data.time)), long_data.event
    )
    fits = so.path(so.Problem(data, Gehan(), L1(1)), n_alphas=6, min_ratio=0.05, tol=1e-5)
    assert set(fits.statuses) == {"optimal"}
    assert fits.n_nonzero[0] == 0
