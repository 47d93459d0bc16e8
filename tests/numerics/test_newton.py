"""Damped Newton's method where the plain one diverges, leaves the domain or divides by zero."""

import numpy as np
import pytest

from survopt.numerics.newton import NewtonPoint, damped_newton


def minimum(derivatives, start):
    def evaluate(x):
        value, gradient, hessian = derivatives(x)
        return NewtonPoint(value, gradient, lambda: hessian, 100.0, None)

    steps = damped_newton(evaluate, np.array(start), max_iter=30)
    return next(x for x, point in steps if np.abs(point.gradient).max() < 1e-12)


def test_a_nearly_linear_function():
    def hyperbola(x):
        height = np.sqrt(1 + (x - 2) ** 2)
        return height.sum(), (x - 2) / height, np.diag(height**-3)

    np.testing.assert_allclose(minimum(hyperbola, [300.0, -5.0]), 2, atol=1e-11)


def test_a_step_out_of_the_domain():
    def barrier(x):
        value = x[0] - np.log(x[0]) if x[0] > 0 else np.inf
        return value, 1 - 1 / x, np.diag(x**-2)

    assert minimum(barrier, [30.0]) == pytest.approx(1, abs=1e-11)


def test_a_singular_hessian():
    def valley(x):
        return (x.sum() - 1) ** 2 / 2, np.full(2, x.sum() - 1), np.ones((2, 2))

    np.testing.assert_allclose(minimum(valley, [0.0, 0.0]), 0.5, atol=1e-9)


def test_it_ends_where_a_derivative_is_not_finite():
    point = NewtonPoint(0.0, np.ones(1), lambda: np.full((1, 1), np.nan), 1.0, None)
    assert len(list(damped_newton(lambda x: point, np.zeros(1), max_iter=9))) == 1
