"""The largest alpha of a problem, and the default alphas of its path."""

from numbers import Integral, Real

import numpy as np

from survopt.base.arrays import Floats
from survopt.base.errors import ParameterError
from survopt.base.threads import blas_threads_for
from survopt.problem import Problem
from survopt.solving.paths.threshold import threshold
from survopt.solving.pilot import with_pilot

NEARLY_ZERO = 1e-3  # the linear predictor's size, against the residuals', where a ridge path starts


def alpha_max(problem: Problem) -> float:
    """The smallest alpha at which all penalised coefficients can be zero.

    It is exact under ties, weights and unpenalised columns, and infinite for a ridge penalty.
    """
    problem = with_pilot(problem)
    with blas_threads_for(problem.task().entries):
        return threshold(problem)[0]


def alpha_grid(problem: Problem, n_alphas: int = 100, min_ratio: float | None = None) -> Floats:
    """Falling alphas, evenly spaced in the logarithm, as `path` takes by default."""
    problem = with_pilot(problem)
    with blas_threads_for(problem.task().entries):
        return grid_and_null(problem, n_alphas, min_ratio)[0]


def grid_and_null(
    problem: Problem, n_alphas: int, min_ratio: float | None
) -> tuple[Floats, Floats | None]:
    """The grid, and the task's coefficients at its first alpha if that is the largest."""
    if isinstance(n_alphas, bool) or not isinstance(n_alphas, Integral) or n_alphas < 1:
        raise ParameterError(f"n_alphas must be a whole number, 1 or more, not {n_alphas!r}.")
    if min_ratio is not None and not (isinstance(min_ratio, Real) and 0 < min_ratio < 1):
        raise ParameterError(f"min_ratio must lie between 0 and 1, not {min_ratio!r}.")
    largest, null, score = threshold(problem)
    wide = problem.data.n_features >= np.count_nonzero(problem.data.weights)
    if largest == np.inf:
        ratios = np.geomspace(1, min_ratio or (1e-4 if wide else 1e-6), n_alphas)
        return _nearly_zero(problem, score) * ratios, None
    ratios = np.geomspace(1, min_ratio or (0.05 if wide else 1e-3), n_alphas)
    # Where no column can lower the loss, every alpha gives the null fit.
    return (largest or 1.0) * ratios, null


def _nearly_zero(problem: Problem, score: Floats) -> float:
    """An alpha at which a ridge lets the loss fall by only a small share of itself."""
    task = problem.with_alpha(1.0).task()
    form, room = task.penalty, task.null_loss - task.loss.floor
    ridged = form.ridge > 0
    fall = float((score[ridged] ** 2 / form.ridge[ridged]).sum())
    held = np.abs(score[form.l1 > 0]) / form.l1[form.l1 > 0]
    return max(fall / (NEARLY_ZERO * room) if room > 0 else 0.0, float(held.max(initial=0))) or 1.0
