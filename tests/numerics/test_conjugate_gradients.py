"""Conjugate gradients against a direct solve."""

import numpy as np

from survopt.numerics.conjugate_gradients import conjugate_gradients

ROOT = np.random.default_rng(0).standard_normal((20, 6))
MATRIX, TARGET = ROOT.T @ ROOT, np.arange(6.0)


def test_it_solves_in_as_many_steps_as_unknowns():
    found = conjugate_gradients(MATRIX.dot, TARGET, tol=1e-9, max_iter=7)
    assert found.converged
    np.testing.assert_allclose(found.x, np.linalg.solve(MATRIX, TARGET), atol=1e-7)


def test_the_inverse_as_preconditioner_needs_one_step():
    found = conjugate_gradients(MATRIX.dot, TARGET, np.linalg.inv(MATRIX).dot, tol=1e-9, max_iter=9)
    assert (found.converged, found.iterations) == (True, 1)


def test_an_early_end_is_reported_with_its_residual():
    found = conjugate_gradients(MATRIX.dot, TARGET, tol=1e-9, max_iter=9, stop=lambda *_: True)
    assert (found.converged, found.iterations) == (False, 1)
    np.testing.assert_allclose(found.residual, TARGET - MATRIX @ found.x, atol=1e-12)


def test_no_curvature_and_no_target():
    assert not conjugate_gradients(np.zeros_like, TARGET, tol=1e-9, max_iter=9).converged
    assert conjugate_gradients(MATRIX.dot, 0 * TARGET, tol=1e-9, max_iter=9).converged
