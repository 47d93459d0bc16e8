"""The augmented Lagrangian on hinges, on penalties that tie coefficients, and at a limit."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy import sparse

import survopt as so
from survopt.backends.native import lagrangian
from survopt.backends.native.ranks.kinked_rows import HingedRows
from survopt.forms import Hinges
from survopt.losses import Gehan, HingeLoss, Quantile
from survopt.penalties import (
    L1,
    SLOPE,
    Bounds,
    ElasticNet,
    Fused,
    GraphRidge,
    GroupLasso,
    L1Ball,
    OverlappingGroupLasso,
)

from support.hostile import hostile_problem

pytestmark = pytest.mark.filterwarnings("ignore::survopt.DataWarning")


def irregular_hinges(n, seed):
    """Opposite, repeated, scaled, free and empty hinges, and some on several rows."""
    rng = np.random.default_rng(seed)
    rows = np.vstack([np.eye(n), rng.normal(size=(5, n)) * (rng.random((5, n)) < 0.2), np.zeros(n)])
    constants = rng.normal(size=len(rows))
    matrix = np.vstack([rows, -rows[3:], rows[:4], -3 * rows[:3]])
    constants = np.concatenate([constants, -constants[3:], constants[:4], constants[:3]])
    costs = rng.uniform(0.5, 2, len(matrix)) * (np.arange(len(matrix)) % 11 > 0) / n
    return Hinges(matrix, constants, costs, intercept=True)


@dataclass(frozen=True)
class Irregular(HingeLoss):
    order_invariant = weights_are_repeats = False

    def hinges(self, data):
        return irregular_hinges(data.n_rows, 0)


@pytest.mark.parametrize("seed", range(3))
def test_merged_kinks_have_the_value_and_the_slopes_of_the_hinges(seed):
    loss, rng = irregular_hinges(12, seed), np.random.default_rng(seed)
    merged, eta = HingedRows(loss), rng.normal(size=12)
    assert len(merged.rows.response) < 0.7 * loss.size
    assert merged.value(merged.rows.response - merged.read(eta)) == pytest.approx(loss.value(eta))
    multiplier = merged.rows.upper - rng.random(len(merged.rows.upper))
    multiplier[0], shares = 0, merged.dual(multiplier)
    assert 0 <= shares.min() <= shares.max() <= 1
    assert merged.slope(multiplier) == pytest.approx(loss.slope(shares))


WINDOWS = [list(range(k, k + 4)) for k in range(0, 9, 2)]
PENALTIES = [
    None,
    L1(0.02),
    ElasticNet(0.03),
    L1(0.01) + Bounds(0),
    L1Ball(0.5),
    GroupLasso(0.02, np.arange(12) // 3),
    SLOPE(0.02),
    L1(0.01) + Fused(0.02),
    GraphRidge(0.1),
    OverlappingGroupLasso(0.01, WINDOWS),
    OverlappingGroupLasso(0.02, WINDOWS, latent=True),
]


@pytest.mark.parametrize("loss", [Quantile(0.3), Irregular()], ids=repr)
@pytest.mark.parametrize("penalty", PENALTIES, ids=lambda penalty: type(penalty).__name__)
def test_hinges_with_every_atom_match_an_outside_solver(penalty, loss):
    problem = so.Problem(so.datasets.simulate(50, 12, seed=1).data, loss, penalty)
    ours, theirs = so.solve(problem), so.solve(problem, backend="cvxpy")
    assert (ours.backend, ours.status) == ("native", "optimal")
    assert ours.objective == pytest.approx(theirs.objective, 1e-6)


def test_a_latent_norm_names_the_method_that_solved_its_copies():
    problem = so.Problem(so.datasets.simulate(50, 12, seed=1).data, Gehan(), PENALTIES[-1])
    assert so.solve(problem).method == "augmented Lagrangian"


@pytest.mark.parametrize("form", [np.asarray, sparse.csc_array])
def test_a_wide_path_of_hinges_matches_the_linear_program(form):
    data = so.datasets.simulate(90, 200, seed=0).data
    problem = so.Problem(data.replace(X=form(data.X * (data.X > 0))), Quantile(), L1(1))
    ours = so.path(problem, n_alphas=5, min_ratio=0.05)
    theirs = so.path(problem, ours.alphas, backend="highs", tol=1e-8)
    assert ours.objectives == pytest.approx(theirs.objectives, 2e-8)


@pytest.mark.parametrize("seed", [16, 25, 39, 42, 75])
def test_a_constant_response_is_fitted_exactly(seed):
    assert so.solve(hostile_problem(seed, Quantile()), warn=False).status == "optimal"


@pytest.mark.parametrize("penalty", [SLOPE(1), L1(1) + Fused(1)], ids=repr)
def test_tied_coefficients_on_a_working_set_match_the_linear_program(penalty):
    problem = so.Problem(so.datasets.simulate(20, 80, seed=0).data, Gehan(), penalty)
    ours = so.path(problem, n_alphas=4, min_ratio=0.2)
    theirs = so.solve(problem.with_alpha(ours.alphas[-1]), backend="highs", tol=1e-8)
    assert ours.objectives[-1] == pytest.approx(theirs.objective, 2e-8)


@pytest.mark.compiled
def test_a_fit_that_ends_on_its_slack_has_the_same_objective(monkeypatch):
    problem = so.Problem(so.datasets.simulate(3000, 40, seed=0).data, Gehan(), L1(1e-3))
    plans, plan = [], lagrangian.RoundPlan
    monkeypatch.setattr(lagrangian, "RoundPlan", lambda *x: plans.append(plan(*x)) or plans[-1])
    full = so.solve(problem)
    assert all(plan.laxity for plan in plans)
    monkeypatch.setattr(lagrangian, "COSTLY", 1)
    early = so.solve(problem)
    assert plans[-1].laxity == 0
    assert early.objective == pytest.approx(full.objective, 1e-8)


@pytest.mark.parametrize("loss", [Gehan(), Quantile()], ids=repr)
@pytest.mark.parametrize("penalty", [L1(0.01), L1(0.01) + GraphRidge(0.01) + Fused(0.01)], ids=repr)
def test_a_stopped_fit_has_a_bound_that_improves_with_its_rounds(penalty, loss):
    problem = so.Problem(so.datasets.simulate(150, 20, seed=0).data, loss, penalty)
    best = so.solve(problem).objective
    fits = [so.solve(problem, max_iter=rounds, warn=False) for rounds in (3, 8)]
    assert all(fit.lower_bound <= best for fit in fits)
    assert fits[0].gap < 0.1
    assert fits[1].gap < 1e-3
