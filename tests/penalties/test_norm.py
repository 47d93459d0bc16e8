"""A user's norm that equals a built-in penalty must behave as that one does."""

from dataclasses import dataclass

import numpy as np
import pytest

import survopt as so
from survopt.losses import Cox, Gehan
from survopt.penalties import L1, Bounds, LinearConstraint, NormPenalty

WEIGHTS = np.array([0, 1, 1, 2, 0.5, 1])


@dataclass(slots=True)
class Weighted(NormPenalty):
    alpha: float
    parts: tuple = (WEIGHTS,)

    def norm(self, b):
        return self.parts[0] @ np.abs(b)

    def prox(self, b, step):
        return np.sign(b) * np.maximum(np.abs(b) - step * self.parts[0], 0)


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((80, 6))
    time = np.exp(X[:, :3] @ [0.5, 0.6, -0.5] + rng.standard_normal(80))
    return so.SurvivalData(X, time, rng.random(80) < 0.8)


def with_column(data, k, values):
    X = np.array(data.X)
    X[:, k] = values
    return data.replace(X=X)


@pytest.mark.parametrize("loss", [Cox(), Gehan()], ids=repr)
def test_the_standard_errors_are_those_of_the_lasso(data, loss):
    own, lasso = (so.Problem(data, loss, p) for p in (Weighted(0.04), L1(0.04, WEIGHTS)))
    coef = so.solve(lasso).coef
    assert so.solve(own).objective == pytest.approx(lasso.objective(coef), rel=2e-8)
    expected = so.standard_errors(lasso, coef)
    assert so.standard_errors(own, coef) == pytest.approx(expected, rel=1e-5, nan_ok=True)


def test_a_column_that_the_norm_ignores_is_unpenalised(data):
    separated = with_column(data, 0, data.time < np.median(data.time))
    fit = so.solve(so.Problem(separated, Cox(), Weighted(0.04)), warn=False)
    assert fit.status == "diverged"
    assert "'x0'" in fit.message
    noise = with_column(data, 0, np.cos(np.arange(80)))
    assert so.solve(so.screen(so.Problem(noise, Cox(), Weighted(0.04)), 1)).coef[0] != 0


def test_a_prox_that_fails_at_zeros_is_named(data):
    class Dividing(Weighted):
        def prox(self, b, step):
            with np.errstate(invalid="ignore"):
                return b / np.abs(b) * np.maximum(np.abs(b) - step * WEIGHTS, 0)

    with pytest.raises(so.ParameterError, match=r"Dividing\.prox .* where entries of b are 0"):
        so.solve(so.Problem(with_column(data, 3, 1.0), Cox(), Dividing(0.04)))


def test_a_slightly_inexact_prox_is_called_so(data):
    class Inexact(Weighted):
        def prox(self, b, step):
            return super().prox(b, step * (1 + 1e-6))

    with pytest.raises(so.ParameterError, match=r"Inexact\.prox is not exact to rounding"):
        so.Problem(data, Cox(), Inexact(0.04))


def test_fields_in_slots_and_tuples_of_arrays_count(data):
    assert Weighted(0.1) != Weighted(0.2)
    assert Weighted(0.1) != Weighted(0.1, (2 * WEIGHTS,))
    assert len({Weighted(0.1), Weighted(0.1, (WEIGHTS.copy(),))}) == 1
    with pytest.raises(so.ParameterError, match="alpha must be"):
        so.Problem(data, Cox(), Weighted(-1))


def test_a_swapped_penalty_is_checked_too(data):
    class Doubled(Weighted):
        def prox(self, b, step):
            return super().prox(b, 2 * step)

    problem = so.Problem(data, Cox(), L1(0.04))
    for penalty, message in [
        (Doubled(0.04), r"Doubled\.prox"),
        (Bounds(1, 2) + Bounds(-2, -1), "bounds cross"),
        (LinearConstraint(np.ones((2, 6)), [0, 1], [0, 1]), "No coefficients satisfy"),
        (0.04, "penalty must be like"),
    ]:
        with pytest.raises(so.ParameterError, match=message):
            problem.with_penalty(penalty)
