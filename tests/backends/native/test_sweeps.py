"""Sweeps, Anderson's acceleration and Newton steps on a face, against cvxpy and linear algebra."""

from collections import Counter

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

import survopt as so
from survopt.backends.native.linalg.anderson import Anderson
from survopt.backends.native.smooth import block_descent, models, sweeps
from survopt.backends.native.smooth.face import face_step
from survopt.forms import Budget, DenseDesign, Groups, PenaltyForm
from survopt.forms.atoms.kernels import table_of
from survopt.forms.atoms.sorted_l1 import SortedL1
from survopt.losses import Cox, MeanImputedLeastSquares, Weibull
from survopt.penalties import L1, SLOPE, Bounds, ElasticNet, Fused, GroupLasso, L1Ball, Ridge

from support.backends import noisy

pytestmark = pytest.mark.filterwarnings("ignore::survopt.DataWarning")
SQUARES = MeanImputedLeastSquares()
UNEVEN = np.repeat(np.arange(8), [1, 2, 3, 4, 5, 5, 10, 10])[np.arange(40) * 7 % 40]


def group_norms(b):
    return sum(np.sqrt(np.sum(g == UNEVEN)) * cp.norm(b[g == UNEVEN]) for g in range(8))


RANKED = np.linspace(2, 0.5, 40)
WRITTEN = {
    "groups": (GroupLasso(0.03, UNEVEN), lambda b: 0.03 * group_norms(b), lambda b: []),
    "groups and ridge": (
        GroupLasso(0.03, UNEVEN) + Ridge(0.1),
        lambda b: 0.03 * group_norms(b) + 0.05 * cp.sum_squares(b),
        lambda b: [],
    ),
    "sparse groups, positive": (
        GroupLasso(0.02, UNEVEN) + L1(0.01) + Bounds(0),
        lambda b: 0.02 * group_norms(b) + 0.01 * cp.norm1(b),
        lambda b: [b >= 0],
    ),
    "ball": (L1Ball(1.0), lambda b: 0, lambda b: [cp.norm1(b) <= 1]),
    "fused": (
        L1(0.02) + Fused(0.02),
        lambda b: 0.02 * (cp.norm1(b) + cp.norm1(cp.diff(b))),
        lambda b: [],
    ),
    "SLOPE": (SLOPE(0.02, RANKED), lambda b: 0.02 * cp.dotsort(cp.abs(b), RANKED), lambda b: []),
}


@pytest.fixture(autouse=True)
def every_kernel(monkeypatch):
    """Small data take the same ways as large."""
    monkeypatch.setattr(models, "TINY", 0)


@pytest.fixture
def counts(monkeypatch):
    counts = Counter()
    for key, owner, name in (
        ("block", block_descent.BlockSweep, "advance"),
        ("gradient", sweeps.GradientSweep, "advance"),
        ("face", sweeps, "face_step"),
        ("root", models, "_on_root"),
    ):

        def counted(*arguments, key=key, original=getattr(owner, name)):  # noqa: B008
            counts[key] += 1
            return original(*arguments)

        monkeypatch.setattr(owner, name, counted)
    return counts


@pytest.mark.parametrize("name", WRITTEN)
@pytest.mark.parametrize("held", [np.asarray, sparse.csc_array], ids=["dense", "sparse"])
def test_least_squares_against_cvxpy(name, held):
    data, (penalty, term, limits) = noisy(30, 40), WRITTEN[name]
    problem = so.Problem(so.SurvivalData(held(data.X), data.time, data.event), SQUARES, penalty)
    b, X = cp.Variable(40), (data.X - data.X.mean(0)) / data.X.std(0)
    loss = cp.sum_squares(SQUARES.response(data) - X @ b - cp.Variable()) / 60
    expected = cp.Problem(cp.Minimize(loss + term(b)), limits(b)).solve(solver="CLARABEL")
    fit = so.solve(problem)
    assert (fit.status, fit.method) == ("optimal", "proximal Newton")
    assert fit.objective == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("loss", [Cox(), SQUARES, Weibull()], ids=repr)
@pytest.mark.parametrize(
    ("shape", "penalty", "way"),
    [
        ((60, 300), GroupLasso(1, np.arange(300) // 5), "block"),
        ((60, 300), L1(1) + GroupLasso(1, np.arange(300) % 60), "block"),
        ((60, 300), GroupLasso(1, np.arange(300) // 290), "gradient"),
        ((60, 300), SLOPE(1), "gradient"),
        ((1900, 60), GroupLasso(1, np.arange(60) // 5), "root"),
        ((1900, 60), SLOPE(1), "root"),
    ],
    ids=["groups", "sparse groups", "a huge group", "SLOPE", "tall groups", "tall SLOPE"],
)
def test_a_path_is_certified_without_the_general_method(loss, shape, penalty, way, counts):
    path = so.path(
        so.Problem(noisy(*shape), loss, penalty), None, 8, 0.2 if way != "root" else 0.01
    )
    assert (set(path.statuses), set(path.methods)) == ({"optimal"}, {"proximal Newton"})
    assert counts[way]


@pytest.mark.compiled
def test_extrapolation_halves_the_sweeps(counts, monkeypatch):
    problem = so.Problem(noisy(100, 1000), SQUARES, GroupLasso(1, np.arange(1000) // 10))
    monkeypatch.setattr(models, "formable", lambda _: False)  # so that no Newton step helps
    so.path(problem, None, 8, 0.05)
    accelerated = counts.pop("block")
    monkeypatch.setattr(Anderson, "extrapolated", lambda _, start, result: result)
    so.path(problem, None, 8, 0.05)
    assert accelerated < counts["block"] / 2


def test_sweeps_stop_at_the_rounding_of_single_precision(counts):
    X, rng = noisy(200, 60).X, np.random.default_rng(0)
    form = PenaltyForm.of(60, groups=Groups(np.arange(60) // 5, np.full(12, 0.01)))
    columns, terms = table_of(form, np.arange(60), 1.0)
    weights, lines = np.full(200, 1 / 200), DenseDesign(X).single_lines()
    sweep = block_descent.BlockSweep(lines, columns, terms.starts, weights, None)
    model = sweeps.SweptModel(sweep, lambda eta: weights * eta, None)
    model.minimiser(terms, np.zeros(60), rng.normal(size=60), 1e-14, lambda: None)
    assert (model.reached, counts["block"] < 100) == (True, True)


@pytest.mark.compiled
def test_a_residual_just_above_the_target_is_no_stall(monkeypatch):
    """Block descent only estimates its residual, and here it claims half of it."""
    real = block_descent.BlockSweep.advance

    def advance(sweep, state):
        residual, loss = real(sweep, state)
        return residual / 2, loss

    monkeypatch.setattr(block_descent.BlockSweep, "advance", advance)
    path = so.path(so.Problem(noisy(60, 300), Cox(), L1(1) + Fused(1)), None, 20, 0.05)
    assert (set(path.statuses), set(path.methods)) == ({"optimal"}, {"proximal Newton"})


def test_collinear_columns_take_newton_steps_and_few_sweeps(counts):
    path = so.path(so.Problem(so.datasets.load_wpbc(), SQUARES, SLOPE(1)), None, 10, 1e-4)
    assert (set(path.statuses), set(path.methods)) == ({"optimal"}, {"proximal Newton"})
    assert counts["face"]
    assert counts["gradient"] < 1500


def test_the_general_method_takes_over_from_sweeps_that_crawl(monkeypatch):
    monkeypatch.setattr(sweeps.GradientSweep, "advance", lambda *_: (1.0, 0.0))
    monkeypatch.setattr(models, "formable", lambda _: False)
    path = so.path(so.Problem(noisy(30, 40), Cox(), SLOPE(1)), None, 3, 0.3)
    assert (set(path.statuses), path.methods[1:]) == ({"optimal"}, ("proximal point",) * 2)


def test_a_rough_diagonal_that_is_far_too_small(monkeypatch):
    """Block descent then overshoots, until it has shortened its steps."""
    problem = so.Problem(noisy(60, 100), Cox(), GroupLasso(0.03, np.arange(100) // 5))
    expected, form = so.solve(problem), type(problem.task().loss)

    def at(loss, eta, real=form.at):
        here = real(loss, eta)
        return here._replace(diagonal=here.diagonal / 30)

    monkeypatch.setattr(form, "at", at)
    fit = so.solve(problem)
    assert (fit.status, fit.method) == ("optimal", "proximal Newton")
    assert fit.objective == pytest.approx(expected.objective, rel=2e-8)


@pytest.mark.parametrize("unit", [1e-25, 1e25])
def test_single_precision_holds_a_response_in_any_unit(unit):
    data, groups = noisy(60, 100), np.arange(100) // 5
    fits = [
        so.solve(
            so.Problem(
                so.SurvivalData(data.X, scale * data.time, data.event),
                MeanImputedLeastSquares(transform="identity"),
                GroupLasso(0.1 * scale, groups),
            )
        )
        for scale in (1.0, unit)
    ]
    assert [(fit.status, fit.method) for fit in fits] == [("optimal", "proximal Newton")] * 2
    assert fits[1].objective / unit**2 == pytest.approx(fits[0].objective, rel=2e-8)


def test_the_certificate_needs_no_second_pass_after_sweeps(monkeypatch):
    problem = so.Problem(noisy(60, 300), SQUARES, GroupLasso(1, np.arange(300) // 5))
    alphas, design, passes = so.alpha_grid(problem, 30, 0.2), problem.task().design, []
    real = type(design).score
    monkeypatch.setattr(type(design), "score", lambda X, v: passes.append(X.shape) or real(X, v))
    so.path(problem, alphas)
    assert 30 <= passes.count(design.shape) < 45


@pytest.mark.compiled
def test_a_large_wide_elastic_net_stops_at_its_gap(counts):
    problem = so.Problem(noisy(100, 10_000), Cox(), ElasticNet(1, 0.05))
    path = so.path(problem, None, 5, 0.1)
    assert (set(path.statuses), counts["gradient"] > 0) == ({"optimal"}, True)
    assert path.gaps.max() > 1e-14


def test_anderson_solves_a_small_linear_map_and_carries_its_affine_part():
    rng = np.random.default_rng(0)
    matrix, shift, extra = 0.99 * np.diag([1, 0.5, -0.7]), rng.normal(size=3), rng.normal(size=3)
    anderson, state = Anderson(3, 4), np.zeros(4)
    for _ in range(7):
        x = matrix @ state[:3] + shift
        state = anderson.extrapolated(state[:3], np.append(x, extra @ x + 1))
    np.testing.assert_allclose(state[:3], np.linalg.solve(np.eye(3) - matrix, shift), rtol=1e-6)
    assert state[3] == pytest.approx(extra @ state[:3] + 1)


def newton_point(form, hessian, linear, coef):
    terms = table_of(form, np.arange(len(coef)), 1.0)[1]
    return coef + face_step(hessian, terms, coef, linear - hessian @ coef)


HESSIAN = np.array([[2.0, 0.5, 0.1], [0.5, 1.0, 0.2], [0.1, 0.2, 1.5]])


def test_one_newton_step_solves_a_face_of_slope():
    """On `t (1, -1, 0)` the model is `t^2 - 5.1 t` and the penalty `3 t`, so `t` is 1.05."""
    form = PenaltyForm.of(3, atoms=[SortedL1(np.array([2.0, 1.0, 0.5]))])
    found = newton_point(form, HESSIAN, np.array([3.0, -2.1, 0.0]), np.array([1.0, -1.0, 0.0]))
    np.testing.assert_allclose(found, [1.05, -1.05, 0], atol=1e-10)


def test_one_newton_step_solves_a_face_of_a_ball():
    """On `(t, 1 - t, 0)` the slope is `2 t - 0.5 - (3.3 - 3)`, so `t` is 0.4."""
    form = PenaltyForm.of(3, budget=Budget(np.ones(3), 1.0))
    found = newton_point(form, HESSIAN, np.array([3.3, 3.0, 0.0]), np.array([0.5, 0.5, 0.0]))
    np.testing.assert_allclose(found, [0.4, 0.6, 0], atol=1e-10)


def test_newton_steps_on_a_group_square_the_error():
    best = np.array([0.6, 0.8, 0.0])
    form = PenaltyForm.of(3, groups=Groups(np.array([0, 0, 1]), np.ones(2)))
    found = newton_point(form, HESSIAN, HESSIAN @ best + best, best + np.array([1e-4, -1e-4, 0]))
    np.testing.assert_allclose(found, best, atol=1e-7)


def test_gram_matrices_are_kept_only_for_the_very_same_blocks():
    X, weights = np.random.default_rng(0).normal(size=(20, 9)), np.linspace(1, 2, 20)

    def sweep(columns, starts, last):
        lines = DenseDesign(X).panel(np.array(columns)).single_lines()
        return block_descent.BlockSweep(lines, np.array(columns), np.array(starts), weights, last)

    columns, starts = [0, 1, 2, 3, 5, 7, 8, 4], [0, 2, 4, 7]
    grams = sweep(columns, starts, sweep([0, 1, 2, 3, 4, 5, 6, 8], [0, 2, 5, 8], None))._grams
    for start, stop in zip(starts, [*starts[1:], 8], strict=True):
        block, axes = X[:, columns[start:stop]], grams.axes[start:stop, : stop - start]
        found = axes.T * grams.values[start:stop] @ axes
        np.testing.assert_allclose(found, block.T * weights @ block, atol=1e-4)
