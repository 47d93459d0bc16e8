"""The ways in which the native solver holds and minimises the model of a smooth loss."""

import tracemalloc
from collections import Counter

import numpy as np
import pytest
from scipy import sparse

import survopt as so
from survopt.backends import Request
from survopt.backends.native.smooth import descent, factored, hessian, models, sweeps
from survopt.backends.native.smooth.solver import solve_smooth
from survopt.forms import RiskSets, SparseDesign
from survopt.losses import Cox, MeanImputedLeastSquares
from survopt.penalties import L1, Bounds, ElasticNet, GroupLasso

from support.backends import noisy
from support.hostile_smooth import hostile_problem

pytestmark = pytest.mark.filterwarnings("ignore::survopt.DataWarning")
BOTH = pytest.mark.parametrize("loss", [Cox(), MeanImputedLeastSquares()], ids=repr)


@pytest.fixture
def calls(monkeypatch):
    """Counts models by sweeps, whole Hessians, and rows added to one."""
    counts = Counter()
    for owner, name in (
        (sweeps.SweptModel, "minimiser"),
        (models, "whole_hessian"),
        (factored, "fill_rows"),
    ):

        def counted(*arguments, name=name, original=getattr(owner, name)):  # noqa: B008
            counts[name] += 1
            return original(*arguments)

        monkeypatch.setattr(owner, name, counted)
    return counts


def always(monkeypatch, products):
    monkeypatch.setattr(models.ModelChooser, "_sweep_limit", lambda *_: products)


def indicators(n, p, share):
    rng = np.random.default_rng(0)
    X = sparse.csc_array((rng.random((n, p)) < share).astype(float))
    time = rng.exponential(size=n) * np.exp(X[:, :20] @ rng.normal(size=20))
    return so.SurvivalData(X, time, rng.random(n) < 0.7)


@BOTH
@pytest.mark.parametrize(
    "penalty",
    [L1(1), ElasticNet(1, 0.2), L1(1, [0, 0] + [1] * 58) + Bounds(-0.05, 0.2), L1(1) + Bounds(0)],
    ids=["lasso", "net", "boxed", "positive"],
)
def test_sweeps_alone_reach_the_active_set_methods_fits(loss, penalty, monkeypatch, calls):
    data = noisy(150, 60)
    data = so.SurvivalData(data.X * np.resize([1, -1], 60), data.time, data.event)
    problem = so.Problem(data, loss, penalty)
    formed = so.path(problem, None, 6, 0.01, tol=1e-11)
    assert not calls["minimiser"]
    calls.clear()
    always(monkeypatch, 1000)
    for found in (so.path(problem, formed.alphas, tol=1e-11), None):
        found = found or so.path(problem, formed.alphas[-1], tol=1e-11)  # from a cold start
        assert set(found.statuses) == {"optimal"}
        np.testing.assert_allclose(found.coefs, formed.coefs[-len(found) :], atol=2e-5)
    assert (calls["minimiser"] > 0, calls["whole_hessian"]) == (True, 0)


@pytest.mark.parametrize("penalty", [L1(1), ElasticNet(1, 0.5) + Bounds(-0.05, 0.2)], ids=repr)
@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_the_chord_method_reaches_the_same_fits_in_fewer_steps(penalty, ties, monkeypatch):
    data, rng, steps = noisy(150, 40), np.random.default_rng(0), Counter()
    time = np.ceil(10 * data.time / data.time.mean())
    extras = {"entry": time * rng.uniform(0, 0.5, 150), "strata": rng.integers(0, 2, 150)}
    data = so.SurvivalData(data.X, time, data.event, weights=rng.uniform(1, 2, 150), **extras)
    problem, step, paths = so.Problem(data, Cox(ties), penalty), descent.Descent.step, {}
    monkeypatch.setattr(
        descent.Descent, "step", lambda *given: steps.update([models.CHORD_UP_TO]) or step(*given)
    )
    monkeypatch.setattr(models, "TINY", 0)
    for most in (10**6, 0):
        monkeypatch.setattr(models, "CHORD_UP_TO", most)
        paths[most] = so.path(problem, None, 30, 0.02, tol=1e-11)
        assert set(paths[most].statuses) == {"optimal"}
    np.testing.assert_allclose(paths[0].coefs, paths[10**6].coefs, atol=2e-5)
    assert steps[10**6] < steps[0] / 2


def test_a_wrong_end_of_the_chord_method_is_searched_like_any_step(monkeypatch):
    def wrong(model, cox, terms, coef, score, tol):
        return coef + 5, 0.0

    monkeypatch.setattr(factored.FactoredModel, "chord_end", wrong)
    monkeypatch.setattr(models, "TINY", 0)
    path = so.path(so.Problem(noisy(60, 10), Cox(), L1(1)), None, 5, 0.1)
    assert set(path.statuses) == {"optimal"}


def test_a_loss_without_products_has_its_slope_differenced(monkeypatch, calls):
    problem = so.Problem(noisy(150, 60), Cox(), L1(0.01))
    expected, at = so.solve(problem, tol=1e-11), RiskSets.at
    monkeypatch.setattr(RiskSets, "at", lambda *a: at(*a)._replace(times=None, diagonal=None))
    always(monkeypatch, 1000)
    np.testing.assert_allclose(so.solve(problem, tol=1e-11).coef, expected.coef, atol=2e-5)
    assert calls["minimiser"]


@BOTH
@pytest.mark.compiled
def test_a_large_sparse_support_is_never_made_dense(loss, monkeypatch, calls):
    problem, block, widths = (
        so.Problem(indicators(4000, 600, 0.01), loss, L1(1)),
        SparseDesign.block,
        [0],
    )
    monkeypatch.setattr(SparseDesign, "block", lambda X, k: widths.append(len(k)) or block(X, k))
    path = so.path(problem, None, 12, 0.02)
    assert (set(path.statuses), path.n_nonzero[-1] > 400) == ({"optimal"}, True)
    assert calls["minimiser"]
    assert max(widths) <= 1  # the intercept


@pytest.mark.compiled
def test_the_hessian_takes_over_from_sweeps_that_crawl(calls):
    rng = np.random.default_rng(0)
    axes = np.linalg.qr(rng.normal(size=(400, 400)))[0]
    X = rng.normal(size=(1500, 400)) * np.geomspace(1, 1e-4, 400) @ axes
    data = so.SurvivalData(X, rng.exponential(size=1500), rng.random(1500) < 0.7)
    assert so.solve(so.Problem(data, Cox(), ElasticNet(1e-6, 0))).status == "optimal"
    assert calls["whole_hessian"]
    assert 0 < calls["minimiser"] < 6


@pytest.mark.compiled
def test_a_path_of_least_squares_grows_one_hessian(calls):
    problem = so.Problem(noisy(900, 400), MeanImputedLeastSquares(), L1(1))
    path = so.path(problem, None, 60, 0.02)
    assert (set(path.statuses), path.n_nonzero[-1] > 100) == ({"optimal"}, True)
    assert calls["whole_hessian"] < 5 < calls["fill_rows"]


@pytest.mark.parametrize("data", [noisy(2100, 150), indicators(2100, 150, 0.05)], ids=["d", "s"])
def test_a_hessian_in_pieces_is_the_gram_matrix(data):
    task, columns, looks = so.Problem(data, Cox()).task(), np.arange(5, 145), []
    here = task.loss.at(np.sin(np.arange(2100)))
    found = hessian.whole_hessian(task.design.panel(columns), here, lambda: looks.append(1))
    np.testing.assert_allclose(found, here.gram(task.design.block(columns)), atol=1e-13)
    assert len(looks) == 2


@pytest.mark.parametrize("products", [0, 1000])
def test_the_clock_is_heeded_within_a_step(products, monkeypatch):
    """The time runs out at the second look, which a whole step must not precede."""
    task, left = so.Problem(noisy(2100, 300), Cox()).task(), iter([1.0])
    always(monkeypatch, products)
    monkeypatch.setattr(Request, "seconds_left", lambda _: next(left, 0.0))
    answer = next(solve_smooth(Request(task, 1e-8)))
    assert (answer.stopped, answer.coef.any()) == ("time_limit", False)


@pytest.mark.parametrize(("dtype", "order"), [("int8", "C"), ("float32", "F")])
@pytest.mark.compiled
def test_a_memory_map_is_fitted_without_a_copy(dtype, order, tmp_path):
    rng = np.random.default_rng(0)
    X = rng.integers(0, 3, (2500, 3000), np.int8)
    time, event = (
        rng.exponential(size=2500) * np.exp(X[:, :5].sum(axis=1) / 3),
        np.arange(2500) % 3 > 0,
    )
    np.save(tmp_path / "X.npy", X.astype(dtype, order))

    def fit(X):
        data = so.SurvivalData(X, time, event)
        return so.path(so.Problem(data, Cox(), L1(1)), None, 6, 0.2, tol=1e-11)

    expected, mapped = fit(X.astype(float)), np.load(tmp_path / "X.npy", mmap_mode="r")
    fit(mapped)  # so that compiling is not counted
    tracemalloc.start()
    found, peak = fit(mapped), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_allclose(found.coefs, expected.coefs, atol=2e-5)
    assert peak < 2 * X.size  # a float64 copy takes 8


@pytest.mark.parametrize("loss", [Cox(), MeanImputedLeastSquares()], ids=repr)
@pytest.mark.parametrize(
    "penalty", [L1(1e-8), L1(1e-8) + GroupLasso(1e-8, [0, 0])], ids=["l1", "g"]
)
def test_a_valley_narrower_than_the_damping(loss, penalty):
    rng = np.random.default_rng(3)
    X = rng.normal(size=(30, 1)) + 1e-6 * rng.normal(size=(30, 2))
    data = so.SurvivalData(X, rng.exponential(size=30), np.ones(30, bool))
    fit = so.solve(so.Problem(data, loss, penalty), max_iter=40)
    assert (fit.status, np.abs(fit.coef).min() > 1e4) == ("optimal", True)


@pytest.mark.parametrize(
    "seed",
    [
        *(436, 1642, 1738, 1862),  # groups in a narrow valley
        3960,  # a Hessian that rounding leaves indefinite
        4161,  # predictors so large that the value is too coarse for the line search
        *(675, 2508),  # a nearly constant response
        *(59, 2781, 2522),  # nearly equal columns, whose scores cannot both be pinned
        *(1752, 1930),  # a free column along which the loss is flat
    ],
)
@pytest.mark.parametrize("tiny", [0, models.TINY], ids=["every kernel", "as chosen"])
def test_hostile_problems_are_certified(seed, tiny, monkeypatch):
    monkeypatch.setattr(models, "TINY", tiny)
    assert so.solve(hostile_problem(seed), warn=False).gap <= 1e-8
