"""Fits with no finite minimiser, and what they say."""

import numpy as np
import pytest

import survopt as so
from survopt.losses import Cox, Gehan, LogLogistic, LogNormal, SmoothLoss, Weibull
from survopt.penalties import L1, Bounds, Fused, GeneralizedL1, GraphRidge, LinearConstraint

RNG = np.random.default_rng(0)
TIME, NOISE = RNG.exponential(size=60), RNG.standard_normal((60, 2))
EARLY = 1.0 * (np.median(TIME) > TIME)  # the sum of the first two columns, which separates
X = np.column_stack([EARLY / 2 + NOISE[:, 0], EARLY / 2 - NOISE[:, 0], NOISE[:, 1]])
DATA = so.SurvivalData(X, TIME, np.arange(60) % 5 > 0)


def fitted(penalty):
    return so.solve(so.Problem(DATA, Cox(), penalty, standardize=False), warn=False)


@pytest.mark.parametrize(
    "penalty",
    [
        Fused(0.05, [(0, 1)]),
        GraphRidge(0.05, [(0, 1)]),
        GeneralizedL1(0.05, [[1, -1, 1]]),
        LinearConstraint([1, -1, 0], 0, 0),
        LinearConstraint([1, -1, 0], -1, 1),
        LinearConstraint([1, 1, 1], lower=0),
    ],
)
def test_they_are_named(penalty):
    fit = fitted(penalty)
    assert fit.status == "diverged"
    assert "'x0', 'x1' runs to infinity" in fit.message


@pytest.mark.parametrize(
    "penalty",
    [
        Fused(1e-4),
        Fused(0.05, [(0, 1)]) + L1(1e-4),
        LinearConstraint([1, 1, 0], upper=30),
        LinearConstraint([1, 1, 0], 30, 30),
    ],
)
def test_a_large_fit_that_the_penalty_stops_is_optimal(penalty):
    fit = fitted(penalty)
    assert fit.status == "optimal"
    assert fit.coef[0] > 4


def test_the_cause_is_on_the_fit_and_on_each_fit_of_a_path():
    problem = so.Problem(DATA, Cox(), L1(1, weights=[0, 0, 1]))
    fits = so.path(problem, [0.1, 0.01], warn=False)
    expected = so.Divergence(columns=(0, 1), covariates=("x0", "x1"))
    assert fits.divergences == (expected, expected)
    assert fits[1].divergence == expected
    assert fits[1].message == expected.message


def test_a_limit_does_not_hide_a_divergence():
    assert so.solve(so.Problem(DATA, Cox()), max_iter=2, warn=False).status == "diverged"


@pytest.mark.parametrize(("upper", "status"), [(np.inf, "diverged"), (50, "optimal")])
def test_only_a_bound_ahead_stops_a_ray(upper, status):
    problem = so.Problem(DATA, Cox(), Bounds(0, [upper, upper, np.inf]))
    assert so.solve(problem, warn=False).status == status


def test_an_outlying_value_makes_the_loss_flat_but_leaves_a_finite_minimiser():
    """The first death has a huge value, and the others tell a small positive coefficient."""
    x = NOISE[:, 0] - np.log(TIME)
    x[TIME.argmin()] = 1e5
    fit = so.solve(so.Problem(so.SurvivalData(x[:, None], TIME, np.ones(60, bool)), Cox()))
    assert fit.status == "optimal"


@pytest.mark.parametrize("loss", [Weibull(), LogNormal(), LogLogistic()], ids=repr)
def test_intervals_with_a_common_time_send_the_scale_to_zero(loss):
    data = so.SurvivalData.from_intervals(X, 1 - RNG.uniform(0.1, 0.9, 60), 1 + TIME)
    with pytest.warns(so.ConvergenceWarning, match="scale runs to zero"):
        fit = so.solve(so.Problem(data, loss, L1(0.05)))
    assert (fit.status, fit.divergence.scale) == ("diverged", "zero")


def current_status(trend):
    """Visits in a narrow window. The later half has had the event `trend` times as often."""
    visit, rows = np.linspace(1, 1.01, 60), np.arange(60)
    had_it = np.where((rows < 30) == (trend < 1), rows % 3 > 0, rows % 3 == 0)
    lower, upper = np.where(had_it, 0, visit), np.where(had_it, visit, np.inf)
    return so.SurvivalData.from_intervals(NOISE, lower, upper)


@pytest.mark.parametrize("penalty", [None, L1(0.01), Fused(0.01), Bounds(-1, 1)], ids=repr)
@pytest.mark.parametrize("loss", [Weibull(), LogNormal()], ids=repr)
def test_current_status_data_without_a_rise_in_time_send_the_scale_to_infinity(loss, penalty):
    with pytest.warns(so.ConvergenceWarning, match="scale runs to infinity"):
        fit = so.solve(so.Problem(current_status(0.5), loss, penalty))
    assert (fit.status, fit.divergence.scale) == ("diverged", "infinity")
    assert so.solve(so.Problem(current_status(2), loss, penalty)).status == "optimal"


def test_the_own_parameter_of_a_loss_is_named():
    class Runaway(SmoothLoss):
        extra_names = ("frailty",)

        def value(self, data, eta):
            return data.shares @ (np.log(data.time) - eta[:-1]) ** 2 + np.exp(-eta[-1])

        def gradient(self, data, eta):
            return np.append(2 * data.shares * (eta[:-1] - np.log(data.time)), -np.exp(-eta[-1]))

        def hessian(self, data, eta, X):
            return X.T * np.append(2 * data.shares, np.exp(-eta[-1])) @ X

    with pytest.warns(so.ConvergenceWarning, match="parameter 'frailty' runs to infinity"):
        fit = so.solve(so.Problem(DATA, Runaway(), L1(0.1)))
    assert fit.divergence == so.Divergence(parameters=("frailty",))


def test_gehan_says_that_overlapping_intervals_leave_no_pair():
    data = so.SurvivalData.from_intervals(X, np.full(60, 0.5), 1 + TIME)
    with pytest.warns(so.DataWarning, match="No pair of rows is comparable"):
        fit = so.solve(so.Problem(data, Gehan(), L1(0.05)))
    assert fit.message.startswith("No pair")
    assert not fit.coef.any()
