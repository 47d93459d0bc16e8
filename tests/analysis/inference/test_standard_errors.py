import json

import numpy as np
import pandas as pd
import pytest

import survopt as so
from survopt import losses
from survopt.losses import Cox, Gehan
from survopt.penalties import L1, Bounds, ElasticNet, GroupLasso, L1Ball, Ridge

from support import awkward as a
from support.shared import data_file, shared_file

DATA = so.datasets.simulate(120, 13, seed=0).data


def errors(data, loss, penalty=None, **options):
    problem = so.Problem(data, loss, penalty)
    return so.standard_errors(problem, so.solve(problem), **{"seed": 0} | options)


@pytest.mark.parametrize(
    ("ties", "expected"),  # R: coxph(robust = FALSE)
    [
        ("breslow", [0.2848329987071, 0.1930483083868]),
        ("efron", [0.2893791175439, 0.1931242497537]),
    ],
)
def test_cox_equals_r(ties, expected):
    data = a.data("weights", "strata", "offset", "entry")
    assert errors(data, Cox(ties)) == pytest.approx(expected, rel=1e-5)


def test_cox_of_the_reference_cases():
    cases = json.loads(shared_file("reference/reference.json").read_text())
    pairs = [(case, fit) for case in cases for fit in case["fits"] if "se" in fit]
    assert pairs
    for case, fit in pairs:
        roles = {role: case[role] for role in ("strata", "weights", "entry") if role in case}
        names = {case["time"], case["event"], *case["features"], *roles.values()}
        table = pd.read_csv(data_file(case["data"]))[list(names)].dropna()
        event = table[case["event"]] == case["event_value"]
        extras = {role: table[name] for role, name in roles.items()}
        data = so.SurvivalData(table[case["features"]], table[case["time"]], event, **extras)
        assert errors(data, Cox(fit["ties"])) == pytest.approx(fit["se"], rel=1e-5)


def test_penalised_least_squares_equals_the_formula():
    loss = losses.SquaresLoss()
    problem = so.Problem(DATA, loss, ElasticNet(0.6, 0.75))
    fit = so.solve(problem)
    used = fit.coef != 0
    X, s = np.c_[DATA.X[:, used], np.ones(120)], DATA.X.std(axis=0)[used]
    residual = loss.response(DATA) - DATA.X @ fit.coef - fit.intercept
    curvature = np.diag([*0.45 * s / np.abs(fit.coef[used]) + 0.15 * s**2, 0])
    bread = np.linalg.inv(X.T @ X / 120 + curvature)
    covariance = bread @ np.cov(X.T * residual, ddof=0) @ bread / 120
    found = so.standard_errors(problem, fit)
    assert found[used] == pytest.approx(np.sqrt(np.diag(covariance))[:-1], rel=1e-5)
    assert np.isnan(found[~used]).all() and not used.all()  # noqa: PT018


@pytest.mark.parametrize(
    ("loss", "variance"),
    [  # Without censoring, and with standard normal columns and errors, n Var(b) is known.
        (Gehan(), np.pi / 3),
        (losses.BuckleyJames(), 1),
        (
            losses.LogRank(),
            1 / 0.9032**2,
        ),  # 0.9032 is the normal hazard's covariance with the error
    ],
    ids=["gehan", "buckley-james", "log-rank"],
)
def test_resampled_errors_approach_the_theory(loss, variance):
    rng = np.random.default_rng(0)
    X, units = rng.normal(size=(1500, 2)), np.array([1e-4, 1e3])
    data = so.SurvivalData(X * units, np.exp(X @ [3, 1] + rng.normal(size=1500)), [1] * 1500)
    found = so.standard_errors(so.Problem(data, loss), [3, 1] / units, seed=1, draws=400)
    assert found * units == pytest.approx([np.sqrt(variance / 1500)] * 2, rel=0.12)


@pytest.mark.parametrize("loss", [Cox("breslow"), losses.KSVLeastSquares(), Gehan()], ids=repr)
def test_weights_count_as_frequencies(loss):
    data, weights = DATA.select(np.arange(3)), np.arange(120) % 3 * 2
    repeated = errors(data.take(np.repeat(np.arange(120), weights)), loss)
    noise = 0.1 if isinstance(loss, Gehan) else 1e-6
    assert errors(data.replace(weights=weights), loss) == pytest.approx(repeated, rel=noise)


def test_penalties_with_the_same_fit_have_the_same_errors():
    problem = so.Problem(DATA, Cox(), L1(0.1))
    fit = so.solve(problem, tol=1e-13)
    expected = so.standard_errors(problem, fit)
    for penalty in (L1Ball(np.abs(fit.standardized_coef).sum()), GroupLasso(0.1, range(13))):
        found = so.standard_errors(problem.with_penalty(penalty), fit.coef)
        assert found == pytest.approx(expected, rel=1e-4, nan_ok=True)


def test_a_users_smooth_loss_gets_the_sandwich():
    class Quadratic(losses.SmoothLoss):
        intercept = True

        def value(self, data, eta):
            return data.shares @ (eta - self.y(data)) ** 2 / 2

        def gradient(self, data, eta):
            return data.shares * (eta - self.y(data))

        def hessian(self, data, eta, X):
            return X.T * data.shares @ X

    assert errors(DATA, Quadratic()) == pytest.approx(errors(DATA, losses.SquaresLoss()), rel=0.1)


def test_the_seed_decides_the_pooling():
    first, again, other = (errors(DATA, losses.SquaresLoss(), seed=k, draws=40) for k in (0, 0, 1))
    assert np.array_equal(first, again, equal_nan=True)
    assert not np.array_equal(first, other, equal_nan=True)


def test_coefficients_without_an_error():
    assert np.isnan(errors(DATA, Gehan(), L1(99))).all()
    assert np.isnan(errors(a.data(), Cox(), Bounds(lower={"x": 2}))).tolist() == [True, False]
    twins = so.Problem(a.data().replace(X=np.c_[a.x, a.x, a.z]), Cox())
    with pytest.warns(so.DataWarning, match="NaN for 'x0', 'x1'"):
        found = so.standard_errors(twins, [0.1, 0.1, 0.3])
    assert found[2] == pytest.approx(so.standard_errors(so.Problem(a.data(), Cox()), [0.2, 0.3])[1])
    with pytest.warns(so.DataWarning, match="too many"):
        assert np.isnan(errors(so.datasets.simulate(20, 30, seed=0).data, Cox(), Ridge(1))).all()


def test_the_summary_says_what_selection_costs():
    problem = so.Problem(DATA, Cox(), L1(0.1))
    summary = so.summarize(problem, fit := so.solve(problem), level=0.9)
    half = 1.6448536 * so.standard_errors(problem, fit)
    assert summary.upper == pytest.approx(fit.coef + half, nan_ok=True)
    assert "After selection" in str(summary)
    with pytest.raises(so.DataError, match=r"Pass fit\.problem"):
        so.summarize(so.Problem(DATA, Gehan()), fit)
