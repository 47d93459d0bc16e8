"""Grades coefficients from anywhere."""

import numpy as np
from numpy.typing import ArrayLike

from survopt.backends.registry import choose
from survopt.base.arrays import Floats, floats
from survopt.base.errors import ParameterError
from survopt.base.threads import blas_threads_for
from survopt.certificate import Certificate
from survopt.penalties.frailty import frailty_of
from survopt.problem import Problem
from survopt.solving.dual_points import bound_from_slope
from survopt.solving.frailties import with_variance
from survopt.solving.minimise import BORROWED_TOL, solved_bound
from survopt.solving.pilot import with_pilot


def certify(problem: Problem, coef: ArrayLike, dual: ArrayLike | None = None) -> Certificate:
    """Measure how far coefficients from anywhere are from the optimum.

    The lower bound is verified in the same way as a fit's. The best intercept and scale are taken.
    A fixed-point loss or a non-convex penalty is frozen at `coef`.

    Args:
        problem: The problem that the coefficients are meant to solve.
        coef: One for each column, in the units of X.
        dual: A slope of the loss in each row's linear predictor, such as a fit's `dual`. The bound
            then comes from it, and no backend is run; a wrong one only weakens the bound. By
            default the problem is solved for one, so that the gap measures `coef` alone.

    Returns:
        The objective, the lower bound and the gap, which is infinite where a constraint is broken.

    Examples:
        >>> import survopt as so
        >>> problem = so.Problem(so.datasets.load_wpbc(), so.losses.Gehan(), so.penalties.L1(0.03))
        >>> fit = so.solve(problem)
        >>> so.certify(problem, fit.coef, dual=fit.dual).gap <= 1e-8
        True
        >>> so.certify(problem, fit.coef / 2).gap > 1e-3
        True
    """
    problem = with_variance(with_pilot(problem))
    coef = problem.checked(coef)
    task = problem.task(at=coef)
    with blas_threads_for(task.entries):
        if dual is None:
            backend = choose("auto", task)
            bound = solved_bound(task, backend, BORROWED_TOL * backend.tol)
        else:
            slope = np.append(_on_weighted_rows(problem, dual), np.zeros(task.loss.n_extra))
            inside = task.penalty.feasible(problem.lowering.complete(coef))
            frailties = task.size - len(problem.lowering.kept) if frailty_of(problem.penalty) else 0
            bound = bound_from_slope(task, inside, slope, frailties)
    return Certificate.of(task, problem.objective(coef), bound.value)


def _on_weighted_rows(problem: Problem, dual: ArrayLike) -> Floats:
    data = problem.data
    try:
        slope = floats(dual)
    except (TypeError, ValueError):
        raise ParameterError("dual must be numbers, one for each row.") from None
    if slope.shape != (data.n_rows,):
        raise ParameterError(f"dual has shape {slope.shape}, but there are {data.n_rows} rows.")
    if not np.isfinite(slope).all():
        raise ParameterError("dual has entries that are NaN or infinite.")
    return slope.compress(data.weights > 0)
