import numpy as np
import pytest
from scipy import sparse
from sksurv.nonparametric import ipc_weights

import survopt as so
from survopt.losses import (
    BuckleyJames,
    Cox,
    Gehan,
    KSVLeastSquares,
    LogNormal,
    MeanImputedLeastSquares,
)
from survopt.penalties import L1, AdaptiveL1, Bounds, GroupLasso, Ridge

DATA = so.datasets.simulate(80, 14, seed=1).data


def test_least_squares_criteria_equal_their_formulas():
    problem, n = so.Problem(DATA, KSVLeastSquares(), L1(1), standardize=False), 80
    coef = (fit := so.solve(problem.with_alpha(0.2), tol=1e-13)).coef
    v, y, used = ipc_weights(DATA.event, DATA.time), np.log(DATA.time), coef != 0
    rss, k = v @ (y - DATA.X @ coef - fit.intercept) ** 2, used.sum()
    X, every = np.c_[DATA.X[:, used], np.ones(n)], np.c_[DATA.X, np.ones(n)]
    # Hwang, Kim and Shim's (3.10), in which lambda is n alpha.
    ridge = np.diag([*n * 0.2 / np.abs(coef[used]), 0])
    gcv = n * rss / (n - np.trace(X @ np.linalg.solve(X.T * v @ X + ridge, X.T * v))) ** 2
    variance = np.linalg.lstsq(every * v[:, None] ** 0.5, y * v**0.5)[1][0] / (n - 15)
    expected = {
        "gcv": gcv,
        "gcv-aic": np.log(gcv) + k,
        "cp": rss / variance - n + 2 * (k + 1),
        "aic": n * np.log(rss / n) + 2 * (k + 1),
        "bic": n * np.log(rss / n) + np.log(n) * (k + 1),
    }
    assert 0 < k < 14
    for name, value in expected.items():
        found = so.select_alpha(problem, name, alphas=[0.2], tol=1e-13)
        assert found.values[0] == pytest.approx(value, rel=1e-5)


@pytest.mark.parametrize("p", [5, 120])
def test_the_degrees_of_freedom_of_a_ridge(p):
    data = so.datasets.simulate(40, p, seed=2).data
    found = so.select_alpha(so.Problem(data, MeanImputedLeastSquares(), Ridge(1)), alphas=[2.0])
    values = np.linalg.eigvalsh(np.corrcoef(data.X.T))
    assert found.df[0] == pytest.approx(1 + (values / (values + 2)).sum(), rel=1e-6)


def test_cox_information_criteria():
    problem = so.Problem(DATA, Cox(), L1(1))
    aic, bic = (so.select_alpha(problem, name, n_alphas=20) for name in ("aic", "bic"))
    deviance = np.array([160 * problem.with_penalty(None).objective(c) for c in aic.path.coefs])
    assert aic.values == pytest.approx(deviance + 2 * aic.path.n_nonzero)
    assert bic.values == pytest.approx(deviance + np.log(DATA.n_events) * aic.path.n_nonzero)
    assert aic.alpha == aic.alphas[aic.values.argmin()] == aic.solution.problem.penalty.alpha
    assert "lowest aic" in str(aic)
    assert np.count_nonzero(so.select_alpha(problem, "aic", max_nonzero=2).solution.coef) <= 2


def test_buckley_james_without_censoring_is_least_squares():
    data = DATA.replace(event=np.ones(80, bool))
    first, second = (
        so.select_alpha(so.Problem(data, loss, L1(1)), n_alphas=5, tol=1e-12).values
        for loss in (BuckleyJames(), MeanImputedLeastSquares())
    )
    assert first == pytest.approx(second, rel=1e-4)


@pytest.mark.parametrize("loss", [Cox(), KSVLeastSquares()], ids=repr)
def test_a_sum_of_equal_losses_is_judged_as_one(loss):
    one, many = (
        so.select_alpha(so.Problem(DATA, term, L1(1)), "bic", alphas=[0.1 * factor], tol=1e-12)
        for term, factor in ((loss, 1), (loss + 2 * loss, 3))
    )
    extra = np.log(80) * (loss != Cox())  # for the second intercept
    assert many.values == pytest.approx(one.values + extra, rel=1e-5)


@pytest.mark.parametrize("unit", [1, 1e-6])
def test_the_criteria_of_a_normal_likelihood(unit):
    data = DATA.replace(time=DATA.time * unit, event=np.ones(80, bool))
    problem, y = so.Problem(data, LogNormal(), L1(1)), np.log(data.time)
    variance = np.linalg.lstsq(np.c_[data.X, np.ones(80)], y)[1][0] / 80
    twice = np.log(2 * np.pi * np.e * variance) + 2 * y.mean()
    aic, gcv = (so.select_alpha(problem, name, alphas=[0]).values[0] for name in ("aic", "gcv"))
    assert aic == pytest.approx(80 * twice + 2 * 16)
    assert gcv == pytest.approx(np.exp(twice) / (1 - 16 / 80) ** 2, rel=1e-5, abs=0)


def test_where_a_criterion_does_not_apply():
    for loss, name in ((Gehan(), "gcv"), (Cox(), "cp")):
        with pytest.raises(so.UnsupportedError, match="cross_validate"):
            so.select_alpha(so.Problem(DATA, loss, L1(1)), name)
    wide = so.Problem(so.datasets.simulate(30, 90, seed=0).data, MeanImputedLeastSquares(), L1(1))
    with pytest.raises(so.DataError, match="Give variance"):
        so.select_alpha(wide, "cp")
    with pytest.warns(so.DataWarning, match="interpolates"):
        so.select_alpha(wide, "aic", n_alphas=5, min_ratio=1e-3)


def test_the_noise_rule_admits_its_share_of_false_columns():
    true, false = [], []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        X = rng.normal(size=(100, 42))
        data = so.SurvivalData(X, np.exp(X[:, 0] - X[:, 1] + rng.normal(size=100)), [1] * 100)
        problem = so.Problem(data, MeanImputedLeastSquares(), L1(1))
        coef = so.noise_rule(problem, 19, seed=seed, n_alphas=60, min_ratio=0.03).solution.coef
        true.append(np.count_nonzero(coef[:2]))
        false.append(np.count_nonzero(coef[2:]))
    assert set(true) == {2}
    assert 0.5 < np.mean(false) < 3.5  # 40 / (19 + 1) by symmetry, with an error of 0.7


@pytest.mark.parametrize(
    "penalty", [L1(1, [0] + [1] * 13) + Bounds(lower=[0] * 14), AdaptiveL1(1, weights={"x0": 0})]
)
def test_the_noise_rule_with_settings_for_each_column(penalty):
    dense, packed = (
        so.noise_rule(so.Problem(data, Gehan(), penalty), 5, 3, seed=0, n_alphas=15)
        for data in (DATA, DATA.replace(X=sparse.csc_array(DATA.X)))
    )
    assert dense.alpha == np.median(dense.alphas) == pytest.approx(packed.alpha, rel=1e-4)
    assert 1 < np.count_nonzero(dense.solution.coef) < 14


@pytest.mark.parametrize("penalty", [Ridge(1), GroupLasso(1, [0] * 14), AdaptiveL1(1, initial=1)])
def test_penalties_that_the_noise_rule_refuses(penalty):
    with pytest.raises(so.UnsupportedError, match="cross_validate"):
        so.noise_rule(so.Problem(DATA, Cox(), penalty))
