"""Limits are on `coef`, in the units of X, also where the fit is solved in `coef / scale`."""

import numpy as np
import pytest
from scipy import optimize

import survopt as so
from survopt.losses import Weibull
from survopt.penalties import L1, Bounds, LinearConstraint, Ridge

RNG = np.random.default_rng(0)
X = RNG.standard_normal((90, 4)) * [1, 2, 0.5, 1] + 1
Y, EVENT = X @ [0.8, -0.4, 0.5, 0] + 0.4 * RNG.standard_normal(90), RNG.random(90) < 0.8
DATA = so.SurvivalData(X, np.exp(Y), EVENT)
LIMITS = {
    "box": (Bounds(-0.2, 0.3), np.eye(4), -0.2, 0.3),
    "box without zero": (Bounds(0.1, 0.3), np.eye(4), 0.1, 0.3),
    "box from zero": (Bounds(0, 0.3), np.eye(4), 0, 0.3),
    "sum": (LinearConstraint(np.ones(4), 2, 2), np.ones((1, 4)), 2, 2),
    "contrast": (LinearConstraint([1, -1, 0, 0], None, 0.5), [[1, -1, 0, 0]], -np.inf, 0.5),
}


@pytest.mark.parametrize("standardize", [True, False])
@pytest.mark.parametrize("name", LIMITS)
def test_the_fit_is_that_of_a_general_optimiser(name, standardize):
    limits, matrix, lower, upper = LIMITS[name]

    def objective(x):
        coef, scale = x[:4], np.exp(x[5])
        z, seen = (Y - X @ coef - x[4]) / scale, coef / scale * (X.std(0) if standardize else 1)
        return np.mean(np.exp(z.clip(max=30)) - EVENT * (z - x[5] - Y)) + 0.05 * seen @ seen / 2

    rows = optimize.LinearConstraint(np.pad(matrix, ((0, 0), (0, 2))), lower, upper)
    start = np.array([0.5, 0.5, 0.5, 0.5, 0, 1])
    best = optimize.minimize(objective, start, method="SLSQP", constraints=rows, tol=1e-13)
    problem = so.Problem(DATA, Weibull(), Ridge(0.05) + limits, standardize)
    fit = so.solve(problem, tol=1e-10)
    assert fit.status == "optimal"
    assert fit.coef == pytest.approx(best.x[:4], abs=1e-4)
    assert fit.scale == pytest.approx(np.exp(best.x[5]), rel=1e-4)
    assert problem.objective(fit.coef) == pytest.approx(fit.objective, rel=1e-8)


@pytest.mark.parametrize("name", LIMITS)
def test_a_path_keeps_within_them(name):
    limits, matrix, lower, upper = LIMITS[name]
    fits = so.path(so.Problem(DATA, Weibull(), L1(1) + limits), n_alphas=4)
    values = fits.coefs @ np.transpose(matrix)
    assert set(fits.statuses) == {"optimal"}
    assert ((lower - 1e-9 <= values) & (values <= upper + 1e-9)).all()


def test_a_coefficient_at_its_bound_has_no_standard_error():
    problem = so.Problem(DATA, Weibull(), Bounds(upper={"x0": 0.3}))
    fit = so.solve(problem, tol=1e-10)
    assert so.cross_check(problem, ["native", "highs"]).agree
    assert 0.3 - 1e-8 < fit.coef[0] <= 0.3
    assert np.isnan(so.standard_errors(problem, fit)).tolist() == [True, False, False, False]


def test_limits_that_nothing_meets_are_refused():
    with pytest.raises(so.ParameterError, match="No coefficients"):
        so.Problem(DATA, Weibull(), Bounds(0, 0.1) + LinearConstraint(np.ones(4), 1))
