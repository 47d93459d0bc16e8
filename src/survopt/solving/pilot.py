"""The pilot fit of an adaptive penalty."""

import numpy as np

from survopt.base.errors import ConvergenceWarning, ParameterError, warn
from survopt.base.threads import blas_threads_for
from survopt.penalties import L1, Ridge
from survopt.problem import Problem
from survopt.solving.fitter import Fitter
from survopt.solving.paths.threshold import threshold

EVENTS_A_COLUMN = 3  # with fewer, an unpenalised fit is too noisy to give weights, or is infinite
ROUNDING = 1e-12  # in a sum of weights, which must not decide a count that is exactly on that limit
# The lasso's largest alpha over that of the ridge pilot. It carries the scale of the loss, and a
# fraction of it steadies the fit without shrinking all coefficients to their marginal effects.
RIDGE_DIVISOR = 10


def with_pilot(problem: Problem) -> Problem:
    """The problem with its adaptive weights frozen. Any other problem is returned as it is.

    The pilot is the unpenalised fit if there are three events a column, else a ridge fit at a tenth
    of the lasso's largest alpha. It comes from the "auto" backend, whichever will use it.
    """
    if not isinstance(problem, Problem):
        raise ParameterError(f"Expected Problem(data, loss, penalty), not {problem!r:.60}.")
    if problem.penalty is None or not problem.penalty.needs_pilot:
        return problem
    data, pilot = problem.data, problem.with_penalty(None)
    # Weights are counts, but ones scaled to be small must not make events look few.
    weights = data.weights[data.weights > 0]
    events = data.weights @ data.event / min(1.0, float(weights.mean()))
    with blas_threads_for(pilot.task().entries):
        if events < EVENTS_A_COLUMN * data.n_features * (1 - ROUNDING):
            largest = threshold(problem.with_penalty(L1(1.0)))[0]
            if largest == 0:
                return problem.with_penalty(
                    problem.penalty.with_pilot(np.zeros(data.n_features)), check=False
                )
            pilot = problem.with_penalty(Ridge(largest / RIDGE_DIVISOR))
        fit = Fitter(pilot).fit(pilot)
    if not fit.status.settled and fit.status != "cycle":
        warn(f"The adaptive pilot ended as {fit.status}. {fit.message}", ConvergenceWarning)
    return problem.with_penalty(problem.penalty.with_pilot(fit.coef), check=False)
