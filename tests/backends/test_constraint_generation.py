"""The band against all pairs, and what a backend of a user's own is given."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import survopt as so
from survopt.backends import Backend, Candidate, Highs
from survopt.backends.reductions import constraint_generation
from survopt.backends.reductions.band import Band
from survopt.forms import Hinges, Pairs, Squares
from survopt.losses import Cox, Gehan, LogRank, StratifiedGehan
from survopt.penalties import L1, ElasticNet, Ridge
from survopt.testing.strategies import survival_data

from support.backends import ADAPTERS, assert_solves, noisy


@given(survival_data(strata=True, wide=False), st.integers(1, 4), st.sampled_from([None, 1e-9]))
def test_a_band_touches_the_loss_from_below_and_its_duals_are_the_losses(data, reach, tie):
    rng, n = np.random.default_rng(0), data.n_rows
    ranks = StratifiedGehan().form(data)
    pairs, centre = Pairs(ranks, ranks.event_weights * rng.random(n)), rng.integers(0, 2, n) * 1.0
    band = Band(pairs, centre, reach, tie)
    hinges = band.hinges(0)
    kept = np.arange(hinges.size) <= band.size
    assert hinges.value(centre) == pytest.approx(pairs.value(centre), abs=1e-13)
    for eta in rng.standard_normal((5, n)):
        assert (kept * hinges.costs) @ np.maximum(hinges.arguments(eta), 0) <= pairs.value(
            eta
        ) + 1e-13
    shares = rng.random(hinges.size) * kept
    np.testing.assert_allclose(
        pairs.slope(band.all_shares(shares)), hinges.slope(shares), atol=1e-14
    )


def test_the_guards_estimate_the_loss_far_from_the_centre():
    data = noisy(150, 3)
    pairs, eta = Gehan().form(data).hinges, data.X[:, 0]
    band = Band(pairs, np.zeros(150), 3, None)
    values = np.array([band.hinges(seed).value(eta) for seed in range(100)])
    assert values.mean() == pytest.approx(pairs.value(eta), rel=0.02)


@pytest.mark.parametrize("name", ADAPTERS)
def test_the_sieve_forms_a_small_share_of_the_pairs(name, monkeypatch):
    problem = so.Problem(noisy(400, 3), Gehan(), L1(0.01))
    monkeypatch.setattr(Pairs, "rows", None)
    sizes, hinges = [], Band.hinges
    monkeypatch.setattr(Band, "hinges", lambda band, k: sizes.append(band.size) or hinges(band, k))
    assert_solves(problem, name)
    assert 0 < max(sizes) < problem.task().loss.hinges.size / 20


def test_without_the_sieve_the_optimum_is_the_same(monkeypatch):
    monkeypatch.setattr(constraint_generation, "Band", None)
    assert_solves(so.Problem(noisy(80, 3), Gehan(), L1(0.01)), Highs(sieve=False))


def test_log_rank_is_the_same_with_and_without_the_sieve():
    problem = so.Problem(noisy(90, 3), LogRank(), ElasticNet(0.05))
    sieved, whole = (so.solve(problem, Highs(sieve=on), 1e-12, warn=False) for on in (True, False))
    assert sieved.status == whole.status in ("fixed_point", "cycle")
    np.testing.assert_allclose(sieved.coef, whole.coef, atol=1e-5)


@pytest.mark.parametrize("penalty", [L1(0.01), Ridge(0.01)], ids=repr)
def test_discrete_data_with_thousands_of_tied_pairs(penalty):
    rng = np.random.default_rng(3)
    X = rng.integers(0, 2, (200, 3))
    data = so.SurvivalData(X, 1 + X[:, 0] + rng.integers(0, 3, 200), rng.random(200) < 0.8)
    assert_solves(so.Problem(data, Gehan(), penalty), "highs")


def test_a_band_too_large_to_form_names_native(monkeypatch):
    monkeypatch.setattr(constraint_generation, "MOST_FORMED", 100)
    with pytest.raises(so.SolverError, match="native"):
        so.solve(so.Problem(noisy(90, 3), Gehan()), "highs")


class Borrowing(Backend):
    """Takes one form, and hands back bare coefficients."""

    name = "borrowing"
    penalties = frozenset({"l1"})

    def __init__(self, form):
        self.losses, self.seen = (form,), []

    def solve(self, request):
        self.seen.append(request.task.loss)
        *_, answer = Highs().solve(request)
        return Candidate(answer.coef)


@pytest.mark.parametrize(("form", "loss"), [(Hinges, Gehan()), (Squares, Cox())])
def test_a_users_backend_gets_the_sieve_and_the_newton_loop(form, loss):
    backend = Borrowing(form)
    assert_solves(so.Problem(noisy(150, 4), loss, L1(0.02)), backend)
    assert {type(seen) for seen in backend.seen} == {form}


def test_the_newton_loop_reports_a_coefficient_that_runs_away():
    data = so.SurvivalData(np.arange(8.0)[:, None] < 3, np.arange(1, 9), np.ones(8))
    for name in set(ADAPTERS) - {"lad"}:
        with pytest.warns(so.ConvergenceWarning, match="'x0' runs to infinity"):
            assert so.solve(so.Problem(data, Cox()), name).status == "diverged"


@pytest.mark.parametrize(
    ("answer", "fault"),
    [
        (Candidate([0.0]), "1 coefficients for 4 columns"),
        (Candidate(np.full(4, np.nan)), "NaN"),
        (Candidate(np.zeros(4), np.zeros(2)), "2 multipliers for"),
        (np.zeros(4), "not a Candidate"),
        (iter(()), "no answer"),
    ],
)
def test_a_malformed_answer_is_named_before_the_sieve_uses_it(answer, fault):
    backend = Borrowing(Hinges)
    backend.solve = lambda request: answer
    with pytest.raises(so.SolverError, match=fault):
        so.solve(so.Problem(noisy(150, 4), Gehan()), backend)
