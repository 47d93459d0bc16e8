"""Loss x penalty x backend, on drawn data. HYPOTHESIS_PROFILE=long draws many more."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy import sparse

import survopt as so
from survopt import losses
from survopt.forms import SparseDesign
from survopt.penalties import L1, AdaptiveL1, Bounds, ElasticNet, L1Ball, Ridge
from survopt.testing.strategies import problems

from support.backends import ADAPTERS, assert_solves, noisy, takers

pytestmark = pytest.mark.filterwarnings("ignore::survopt.DataWarning")

FAMILIES = {
    "ranks": [losses.Gehan(), losses.StratifiedGehan(), losses.Gehan("identity")],
    "squares": [
        losses.KSVLeastSquares(),
        losses.SyntheticLeastSquares(),
        losses.MeanImputedLeastSquares(),
    ],
    "cox": [losses.Cox(), losses.Cox("breslow")],
}
OTHERS = [
    losses.FineGray(),
    losses.Weibull(),
    losses.LogNormal(),
    losses.LogLogistic(),
    losses.Gehan(),
    losses.AdditiveHazards(),
    losses.SmoothedGehan(),
]


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(
    "kinds", [("lasso",), ("elastic-net", "ridge"), ("bounds", "l1-ball", "group", "sparse-group")]
)
def test_every_backend_reaches_the_same_optimum(family, kinds):
    @given(problems(FAMILIES[family], kinds))
    def check(problem):
        reference, task = so.solve(problem, "native", warn=False), problem.task()
        ridge = task.penalty.ridge[: len(problem.kept)].min(initial=np.inf)
        for name in takers(problem):
            fit = assert_solves(problem, name, reference)
            if ridge > 0:
                # Under strong convexity, an excess of e keeps a fit within sqrt(2 e / ridge).
                reach = 2 * np.sqrt(2e-6 * task.gap_unit(reference.objective) / ridge)
                assert np.linalg.norm(fit.standardized_coef - reference.standardized_coef) <= reach

    check()


@pytest.mark.filterwarnings("ignore::survopt.SurvoptWarning")
@given(problems(OTHERS, ("elastic-net", "ridge"), min_rows=12, wide=False), st.data())
def test_the_other_losses_agree_with_each_other_and_with_their_formulas(problem, draws):
    data, rows = problem.data, np.arange(problem.data.n_rows)
    if problem.loss.takes_competing:
        problem = problem.replace(data=data.replace(competing=~data.event & (rows % 2 == 0)))
    elif problem.loss.takes_intervals and draws.draw(st.booleans()):
        upper = np.where(data.event, data.time * (1 + rows % 3 / 10), np.inf)
        extras = {"weights": data.weights, "offset": data.offset}
        problem = problem.replace(
            data=so.SurvivalData.from_intervals(data.X, data.time, upper, **extras)
        )
    assume(so.solve(problem, warn=False).status != "diverged")
    check = so.cross_check(problem, ["native", "highs", "cvxpy", "osqp", "irwls"])
    assert check.agree, check
    assert check.mismatch < 1e-9


@pytest.mark.parametrize("loss", [losses.Gehan(), losses.KSVLeastSquares(), losses.Cox()], ids=repr)
@pytest.mark.parametrize(
    "penalty",
    [
        None,
        L1(1e-7),
        L1(1e6),
        AdaptiveL1(0.02),
        L1(0.02, [0, 1e12, np.inf, 1, 1e-9]),
        L1Ball(0),
        ElasticNet(0.01) + L1Ball(0.4) + Bounds(0.01, None),
        Bounds(-0.1, [0.2, 0.2, -0.1, 5, 5]),
    ],
    ids=range(8),
)
def test_penalties_at_their_extremes(loss, penalty):
    problem = so.solve(so.Problem(noisy(40, 5), loss, penalty)).problem
    for name in takers(problem):
        assert_solves(problem, name)


@pytest.mark.parametrize("name", ADAPTERS)
def test_zeros_and_bounds_are_exact(name):
    penalty = L1(0.08) + Bounds(None, {"x0": 0.123})
    problem = so.Problem(noisy(60, 12), losses.Gehan(), penalty)
    reference = so.solve(problem, tol=1e-11)
    fit = assert_solves(problem, name, reference, 1e-10)
    assert 2 < np.count_nonzero(reference.coef) < 10
    assert np.array_equal(fit.coef != 0, reference.coef != 0)
    assert fit.coef[0] == 0.123


@pytest.mark.parametrize("name", ADAPTERS)
def test_an_unpenalised_wide_fit_does_not_drift_along_flat_directions(name):
    fit = assert_solves(so.Problem(noisy(20, 50), losses.Gehan()), name)
    assert fit.objective < 1e-11


@pytest.mark.parametrize(
    ("loss", "penalty"),
    [
        (losses.Gehan(), L1(0.1)),
        (losses.Gehan(), Ridge(1.0)),
        (losses.MeanImputedLeastSquares(), ElasticNet(0.3)),
        (losses.Cox(), L1(0.1)),
        (losses.Cox(), Ridge(2.0)),
    ],
    ids=repr,
)
def test_wide_sparse_data_is_never_made_dense_whole(loss, penalty, monkeypatch):
    rng = np.random.default_rng(1)
    X = sparse.random_array((30, 1500), density=0.2, rng=rng)
    data = so.SurvivalData(X, rng.exponential(size=30), rng.random(30) < 0.8)
    problem = so.Problem(data, loss, penalty)
    reference, block, widths = so.solve(problem), SparseDesign.block, []
    monkeypatch.setattr(SparseDesign, "block", lambda X, k: widths.append(len(k)) or block(X, k))
    for name in takers(problem):
        assert_solves(problem, name, reference)
    assert 0 < max(widths) < 400


@pytest.mark.parametrize("loss", [losses.Gehan(), losses.Cox()], ids=repr)
def test_paths_agree(loss):
    problem = so.Problem(noisy(50, 6), loss, L1(1.0))
    reference = so.path(problem, n_alphas=6, min_ratio=0.02)
    for name in takers(problem):
        path = so.path(problem, reference.alphas, backend=name, tol=1e-7)
        assert set(path.statuses) == {"optimal"}
        np.testing.assert_allclose(path.objectives, reference.objectives, rtol=1e-6)
        assert not path.coefs[0].any()


@pytest.mark.parametrize("name", ADAPTERS)
def test_very_unequal_weights_without_a_penalty(name):
    weights = np.exp(3 * np.random.default_rng(0).standard_normal(150))
    assert_solves(so.Problem(noisy(150, 5, weights=weights), losses.Gehan()), name)
