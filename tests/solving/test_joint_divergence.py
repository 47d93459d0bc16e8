"""Coefficients that run off together, in a direction that the penalty does not see."""

import numpy as np
import pytest

import survopt as so
from survopt.losses import Cox
from survopt.penalties import L1, Fused, GeneralizedL1, GraphRidge, LinearConstraint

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
