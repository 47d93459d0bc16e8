"""Fits with blocks, against R, against their limits, and against objectives written in cvxpy."""

from itertools import combinations

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import survopt as so
from survopt.forms.designs import blocks as block_designs
from survopt.losses import AdditiveHazards, Cox, Gehan, StratifiedGehan
from survopt.penalties import L1, Fused, GraphRidge, GroupLasso

from support.backends import takers
from support.blocks import CUTS, KINDS, by_hand, case, cohort, from_r, labels

BRESLOW = Cox("breslow")


def fitted(data, loss=BRESLOW, penalty=None, tol=1e-12, **options):
    fit = so.solve(so.Problem(data, loss, penalty, **options), tol=tol)
    assert fit.status == "optimal"
    return fit


def test_effects_by_period_match_r():
    r, _, data = from_r("veteran by period")
    fit = fitted(data)
    assert_allclose(fit.coef_matrix, r["coef"], atol=1e-6)
    assert_allclose(data.as_matrix(so.standard_errors(fit.problem, fit)), r["se"], atol=1e-6)


def test_an_illness_death_model_matches_r():
    r, _, data = from_r("mgus2 illness-death")
    pairs = [tuple(r["states"][int(k) - 1] for k in name.split(":")) for name in r["transitions"]]
    order, fit = [data.blocks.index(pair) for pair in pairs], fitted(data)
    assert_allclose(fit.coef_matrix[order], r["coef"], atol=1e-6)
    errors = data.as_matrix(so.standard_errors(fit.problem, fit))
    assert_allclose(errors[order], r["robust_se"], atol=1e-6)


@pytest.mark.parametrize("loss", [Cox(), AdditiveHazards()])
@pytest.mark.parametrize("kind", KINDS)
def test_without_a_penalty_the_fit_is_that_of_data_stacked_by_hand(kind, loss):
    given = case(kind, weights=np.resize([1, 2, 0, 1, 3], 90))
    fit, expected = fitted(given.data, loss), fitted(hand := by_hand(given), loss)
    assert_allclose(fit.standardized_coef, expected.coef * fit.problem.deviation, atol=1e-5)
    ratio = hand.weights.sum() / given.original.weights.sum()
    assert fit.objective == pytest.approx(expected.objective * ratio, rel=1e-9)
    for robust in (False, True):
        errors = [so.standard_errors(each.problem, each, robust=robust) for each in (fit, expected)]
        assert_allclose(*errors, rtol=1e-4)


@pytest.mark.parametrize("loss", [Cox(), StratifiedGehan()])
def test_without_a_penalty_the_groups_get_their_separate_fits(loss):
    data, group = cohort(), labels(90)
    fit = fitted(so.by_group(data, group), loss, tol=1e-10)
    for label, coef in zip("abc", fit.coef_matrix, strict=True):
        alone = fitted(data.take(group == label), loss, tol=1e-10)
        assert alone.problem.objective(coef) == pytest.approx(alone.objective, rel=1e-8)
        assert_allclose(coef * alone.problem.deviation, alone.standardized_coef, atol=1e-3)


@pytest.mark.parametrize("standardize", [True, False])
@pytest.mark.parametrize(
    ("kind", "loss"),
    [
        ("strata", Cox()),
        ("strata", StratifiedGehan()),
        ("period", Cox()),
        ("period", AdditiveHazards()),
        ("shared", Cox()),
        ("shared", Gehan()),
        ("shared", so.losses.KSVLeastSquares()),
        ("shared", so.losses.Weibull()),
    ],
    ids=str,
)
def test_complete_fusion_gives_the_pooled_fit(kind, loss, standardize):
    data, group = cohort(weights=np.resize([1, 2], 90)), labels(90)
    # The first column is constant in one group, where only the fusion can give it an effect.
    data = data.replace(X=np.where((group == "a")[:, None] & [True, False, False], 2, data.X))
    if kind == "period":
        blocks, pooled = so.by_period(data, CUTS), data
    else:
        blocks = so.by_group(data, group, strata=kind == "strata")
        pooled = data.replace(strata=group) if kind == "strata" else data
    options = {"tol": 1e-9, "standardize": standardize}
    expected = fitted(pooled, loss, L1(0.015), **options)
    fit = fitted(blocks, loss, L1(0.005) + Fused(20, "across"), **options)
    assert expected.coef.any()
    assert fit.objective == pytest.approx(expected.objective, rel=1e-7)
    scale = expected.problem.deviation
    assert_allclose(fit.coef_matrix * scale, [expected.coef * scale] * 3, atol=1e-3)


def test_a_covariate_that_is_constant_in_a_group_has_no_effect_there_unless_it_is_fused():
    data, group = cohort(), labels(90)
    data = data.replace(X=np.where((group == "a")[:, None] & [True, False, False], 2, data.X))
    for penalty in (None, GroupLasso(0.01, "across")):
        coef = fitted(so.by_group(data, group), penalty=penalty).coef_matrix
        assert coef[0, 0] == 0
        assert coef[1:, 0].all()


def test_a_varying_column_of_ones_gives_each_group_an_intercept():
    data, group = cohort(), labels(90)
    ones = data.replace(X=np.column_stack([np.ones(90), data.X]))
    blocks = so.by_group(ones, group, columns=[0], strata=False)
    indicators = data.replace(X=np.column_stack([group == "b", group == "c", data.X]))
    fit, expected = (
        fitted(blocks, penalty=L1(1e-12, {"x0 @ a": np.inf}), tol=1e-8),
        fitted(indicators),
    )
    assert_allclose(fit.coef[1:], expected.coef, atol=1e-3)


def _cox(given, B):
    row, block, entry, time, event = map(np.array, zip(*given.pieces, strict=True))
    eta = (given.original.X @ B.T)[row, block]
    terms = [
        cp.log_sum_exp(eta[(block == block[i]) & (entry < time[i]) & (time >= time[i])]) - eta[i]
        for i in np.flatnonzero(event)
    ]
    return cp.sum(cp.hstack(terms)) / given.original.n_rows


def _gehan(given, B):
    row, block, _, time, event = map(np.array, zip(*given.pieces, strict=True))
    residual = np.log(time) - (given.original.X @ B.T)[row, block]
    first, second = np.nonzero(event[:, None] & (block[:, None] == block))
    return cp.sum(cp.pos(residual[second] - residual[first])) / len(row) ** 2


def _penalties(S, kind):
    """Each penalty, and its value at the standardised blocks by columns `S`."""
    pairs = [(0, 1), (1, 2)] if kind == "period" else combinations(range(3), 2)
    steps = cp.hstack([S[i] - S[j] for i, j in pairs])
    lasso = L1(0.004, {"x0": 0, "x1": 2}), 0.004 * cp.sum(cp.abs(S) @ np.array([0, 2, 1]))
    groups = np.array([0.5, 3**0.5, 3**0.5]) @ cp.norm(S, 2, axis=0)
    return {
        "fused": (lasso[0] + Fused(0.006, "across"), lasso[1] + 0.006 * cp.norm1(steps)),
        "ridge": (lasso[0] + GraphRidge(0.1, "across"), lasso[1] + 0.05 * cp.sum_squares(steps)),
        "groups": (GroupLasso(0.01, "across", {"x0": 0.5}), 0.01 * groups),
    }


@pytest.mark.parametrize("name", ["fused", "ridge", "groups"])
@pytest.mark.parametrize("kind", [*KINDS, "ranks"])
def test_penalised_fits_reach_the_minimum_that_cvxpy_finds(kind, name):
    given, B = case("group" if kind == "ranks" else kind, n=45, seed=1), cp.Variable((3, 3))
    loss, written = (StratifiedGehan(), _gehan) if kind == "ranks" else (BRESLOW, _cox)
    penalty, value = _penalties(B @ np.diag(given.original.X.std(axis=0)), kind)[name]
    objective = written(given, B) + value
    least = cp.Problem(cp.Minimize(objective)).solve(solver="CLARABEL")
    fit = fitted(given.data, loss, penalty, tol=1e-9)
    B.value = fit.coef_matrix
    assert fit.objective == pytest.approx(objective.value, rel=1e-10)
    assert fit.objective == pytest.approx(least, rel=1e-6)


@pytest.mark.parametrize(
    ("kind", "loss"),
    [("group", StratifiedGehan()), ("period", Cox()), ("cause", AdditiveHazards())],
    ids=str,
)
def test_all_backends_agree(kind, loss):
    data = case(kind, n=45, seed=1, columns=["x0", "x1"]).data
    problem = so.Problem(data, loss, L1(0.004) + Fused(0.006, "across"))
    check = so.cross_check(problem, ["native", *takers(problem)])
    assert len(check.solutions) > 1
    assert check.agree


@pytest.mark.parametrize("storage", ["rows", "columns", "sparse", "far"])
@pytest.mark.parametrize("kind", ["period", "strata", "shared", "weibull"])
def test_the_implicit_design_gives_the_products_and_the_fit_of_the_explicit_one(
    kind, storage, monkeypatch
):
    data = cohort(p=6)
    X = {
        "rows": data.X,
        "columns": np.asfortranarray(data.X),
        "sparse": sparse.csc_array(data.X * (data.X.mean(axis=0) < data.X)),
        "far": data.X + 1e7 * (kind in ("period", "strata")),
    }[storage]
    data = data.replace(X=X)._with(**({"X": X} if storage == "columns" else {}))
    if kind == "period":
        blocks = so.by_period(data, CUTS, columns=range(5))
    else:
        blocks = so.by_group(data, labels(90), range(5), strata=kind == "strata")
    loss, penalty = so.losses.Weibull() if kind == "weibull" else Cox(), L1(0.01)
    expected = fitted(blocks, loss, penalty, tol=1e-9)
    explicit = expected.problem.task().design
    monkeypatch.setattr(block_designs, "SMALL", 0)
    monkeypatch.setattr(block_designs, "DENSE_PANEL", 0)
    monkeypatch.setattr(block_designs, "PIECE", 100)
    fit = fitted(blocks, loss, penalty, tol=1e-9)
    assert fit.objective == pytest.approx(expected.objective, rel=1e-8)

    whole, rng = fit.problem.task().design, np.random.default_rng(0)
    assert not isinstance(whole, so.forms.DenseDesign)
    some = np.array([15, 0, 4, 5])
    for design, dense in ((whole, explicit), (whole.panel(some), explicit.panel(some))):
        (n, size), columns = design.shape, np.array([2, 0])
        arguments = {
            "dot": [rng.standard_normal(size)],
            "score": [rng.standard_normal(n)],
            "gram": [rng.random(n)],
            "lines": [columns],
            "cross": [columns, rng.standard_normal((2, n))],
        }
        for name, given in arguments.items():
            assert_allclose(getattr(design, name)(*given), getattr(dense, name)(*given), atol=1e-9)
