"""Grades coefficients from anywhere."""

from numpy.typing import ArrayLike

from survopt.backends.registry import choose
from survopt.base.threads import blas_threads_for
from survopt.certificate import Certificate
from survopt.problem import Problem
from survopt.solving.minimise import solved_bound
from survopt.solving.pilot import with_pilot


def certify(problem: Problem, coef: ArrayLike) -> Certificate:
    """How far coefficients, in the units of X, are from the optimum.

    The problem is solved for a dual point, which is then verified, so the gap measures `coef` and
    not the bound. The best intercept is taken. A fixed-point loss or a non-convex penalty is frozen
    at `coef`. The gap is infinite where a constraint is broken.
    """
    problem = with_pilot(problem)
    coef = problem.checked(coef)
    task = problem.task(at=coef)
    backend = choose("auto", task)
    with blas_threads_for(task.entries):
        bound = solved_bound(task, backend, backend.tol / 100)
    return Certificate.of(task, problem.objective(coef), bound)
