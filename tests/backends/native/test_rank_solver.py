"""The two methods for ranks, each on its own, and the cases that were hard for them."""

import numpy as np
import pytest
from scipy import sparse

import survopt as so
from survopt.backends.native import choice
from survopt.backends.native.ranks import room, rounds
from survopt.backends.native.ranks.simplex import solver as simplex
from survopt.losses import Gehan, LogRank, StratifiedGehan
from survopt.penalties import L1, ElasticNet
from survopt.solving.solve import solve_frozen

from support.backends import noisy
from support.degenerate import degenerate_problem, gehan_minimum
from support.hostile import hostile_problem

pytestmark = pytest.mark.filterwarnings("ignore::survopt.DataWarning")


@pytest.fixture(params=["simplex", "lagrangian"])
def method(request, monkeypatch):
    """Leaves the solver one method, so that the other cannot cover for it."""
    if request.param == "simplex":
        monkeypatch.setattr(rounds, "solve_by_rounds", None)
    else:
        monkeypatch.setattr(choice, "SIMPLEX_ROWS", 0)


@pytest.mark.parametrize("loss", [Gehan(), StratifiedGehan()], ids=repr)
def test_degenerate_paths_match_the_linear_program(method, loss):
    alphas = [0.2, 0.03, 0.0]
    for seed in range(40):
        problem = degenerate_problem(seed, loss, most_rows=25)
        fits = so.path(problem, alphas, warn=False)
        assert set(fits.statuses) == {"optimal"}
        expected = [gehan_minimum(problem, alpha) for alpha in alphas]
        np.testing.assert_allclose(fits.objectives, expected, rtol=2e-8, atol=1e-9)


def test_weighted_ranks_match_an_outside_solver(method):
    for seed in range(10):
        problem = so.Problem(noisy(25, 3 + 3 * seed, seed), LogRank(), L1(0.05))
        at = np.random.default_rng(seed).normal(size=problem.data.n_features)
        ours, theirs = (solve_frozen(problem, at, name, 1e-8) for name in ("native", "highs"))
        assert ours.objective == pytest.approx(theirs.objective, rel=2e-8)


@pytest.mark.compiled
def test_a_wide_path_is_certified(method):
    fits = so.path(so.Problem(noisy(60, 500), Gehan(), L1(1)), n_alphas=12, min_ratio=0.02)
    assert set(fits.statuses) == {"optimal"}
    assert fits.n_nonzero[-1] > 35


def test_a_spoilt_inverse_is_renewed(monkeypatch):
    monkeypatch.setattr(rounds, "solve_by_rounds", None)
    monkeypatch.setattr(simplex, "BURST", 20)
    pivot, calls = simplex.pivot, []

    def spoiling(state, *arguments):
        if len(calls) == 2:
            state.basis.inverse[:, 0] *= 1 + 1e-4
        calls.append(None)
        return pivot(state, *arguments)

    monkeypatch.setattr(simplex, "pivot", spoiling)
    assert so.solve(so.Problem(noisy(50, 30), Gehan(), L1(0.003))).gap < 1e-11
    assert len(calls) > 3


def test_the_lagrangian_takes_over_from_a_stuck_simplex(monkeypatch):
    problem = so.Problem(noisy(40, 10), Gehan(), L1(1))
    expected = so.path(problem, n_alphas=4).objectives
    monkeypatch.setattr(simplex, "pivot", lambda *_: (simplex.STUCK, 0, 0, 0.0))
    np.testing.assert_allclose(so.path(problem, n_alphas=4).objectives, expected, rtol=1e-8)


@pytest.mark.parametrize("penalty", [L1(0.004), ElasticNet(0.006, 0.5)], ids=repr)
@pytest.mark.compiled
def test_sparse_columns_stay_sparse_and_agree_with_dense_ones(penalty, monkeypatch):
    """Both are large enough for conjugate gradients."""
    rng = np.random.default_rng(0)
    X = sparse.csc_array((rng.random((900, 330)) < 0.05) * rng.integers(1, 3, (900, 330)) * 1.0)
    time = np.exp(X[:, :20] @ rng.normal(size=20) + rng.normal(size=900))
    data = so.SurvivalData(X, time, rng.random(900) < 0.7)
    dense = so.solve(so.Problem(data.replace(X=X.toarray()), Gehan(), penalty))
    monkeypatch.setattr(rounds.WorkingSet, "block", None)
    fit = so.solve(so.Problem(data, Gehan(), penalty))
    assert (fit.status, dense.status) == ("optimal", "optimal")
    assert np.count_nonzero(fit.coef) > 240
    assert fit.objective == pytest.approx(dense.objective, rel=1e-8)


@pytest.mark.parametrize("held", [np.asarray, sparse.csc_array], ids=["dense", "sparse"])
def test_conjugate_gradients_reach_the_optimum_of_the_linear_program(held, monkeypatch):
    """They are for hundreds of columns. Here they are given a problem that HiGHS can check."""
    rng = np.random.default_rng(0)
    X = (rng.random((150, 60)) < 0.1) * rng.integers(1, 3, (150, 60)) * 1.0
    time = np.exp(X[:, :10] @ rng.normal(size=10) + rng.normal(size=150))
    problem = so.Problem(so.SurvivalData(held(X), time, rng.random(150) < 0.7), Gehan(), L1(0.004))
    monkeypatch.setattr(choice, "SIMPLEX_ROWS", 0)
    monkeypatch.setattr(room, "LARGE", 10)
    rooms, make = [], room.NewtonRoom.of
    monkeypatch.setattr(
        room.NewtonRoom, "of", lambda *given: rooms.append(make(*given)) or rooms[-1]
    )
    fit = so.solve(problem)
    assert rooms[-1].iterative is not None
    assert (rooms[-1].sparse is None) == (held is np.asarray)
    assert fit.status == "optimal"
    assert fit.objective == pytest.approx(so.solve(problem, "highs", 1e-8).objective, rel=2e-8)


@pytest.mark.compiled
def test_an_optimum_of_zero_on_many_columns():
    data = so.datasets.simulate(400, 350, seed=0).data
    fit = so.solve(so.Problem(data, Gehan()), warn=False)
    assert fit.status == "optimal"
    assert fit.objective < 1e-11


@pytest.mark.parametrize(
    "seed",
    [14, 68, 301, 821, 1311, 597, 976, 1086, 2790, 3923, 323, 368, 1818, 3903, 52, 152, 263],
)
def test_hostile_problems_are_certified(seed):
    """In turn: kinks 1e-8 apart, faint forces at a perfect fit, flat valleys, and linear ones."""
    assert so.solve(hostile_problem(seed, Gehan()), warn=False).status == "optimal"
