"""The backends that build a matrix, and helpers for looking inside them."""

from dataclasses import replace

import numpy as np

import survopt as so
from survopt.forms import Ranks

ADAPTERS = ["highs", "cvxpy", "ortools", "lad", "osqp", "irwls"]


def noisy(n, p, seed=0, **extras):
    """Correlated columns, of which the first three matter, and 30% censoring."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, p)) + rng.standard_normal((n, 1))
    time = np.exp(X[:, :3].sum(axis=1) / 2 + rng.standard_normal(n))
    return so.SurvivalData(X, time, rng.random(n) < 0.7, **extras)


def expanded(problem):
    """The problem's task, with every pair as a hinge."""
    task = problem.task()
    return replace(task, loss=task.loss.hinges) if isinstance(task.loss, Ranks) else task


def takers(problem, names=ADAPTERS):
    return [name for name in names if so.backends.get(name).refusal(problem.task()) is None]


def assert_solves(problem, backend, reference=None, tol=None):
    """The backend is certified, and reaches the objective of native's sorting or Newton solver."""
    fit = so.solve(problem, backend, tol, warn=False)
    reference = reference or so.solve(problem, "native", warn=False)
    assert (fit.status, reference.status) == ("optimal", "optimal"), (fit, reference)
    unit = problem.task().gap_unit(reference.objective)
    assert (
        abs(fit.objective - reference.objective)
        <= (max(tol or 1e-6, reference.gap) + 1e-12) * unit + 1e-14
    )
    return fit
