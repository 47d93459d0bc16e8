"""The largest alpha of a problem, and the default alphas of its path."""

from numbers import Integral, Real

import numpy as np
from scipy import sparse

from survopt.base.arrays import Floats
from survopt.base.errors import ParameterError
from survopt.base.threads import blas_threads_for
from survopt.forms.atoms.row_space import RowSpace
from survopt.problem import Problem
from survopt.solving.paths.threshold import threshold
from survopt.solving.pilot import with_pilot

NEARLY_ZERO = 1e-3  # the linear predictor's size, against the residuals', where a ridge path starts


def alpha_max(problem: Problem) -> float:
    """The smallest alpha at which the terms that grow with it can be zero.

    For a lasso that is where all penalised coefficients are zero; for `Fused`, where they are
    equal. It is exact under ties, weights and unpenalised columns, and infinite for a ridge.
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
        start, further = _nearly_zero(problem, score)
        return start * np.geomspace(
            1, min_ratio or further * (1e-4 if wide else 1e-6), n_alphas
        ), None
    ratios = np.geomspace(1, min_ratio or (0.05 if wide else 1e-3), n_alphas)
    # Where no column can lower the loss, every alpha gives the null fit.
    return (largest or 1.0) * ratios, null


def _nearly_zero(problem: Problem, score: Floats) -> tuple[float, float]:
    """An alpha at which squares let the loss fall by only a small share of itself.

    Also the same over that for a plain ridge: along a graph, the smoothest direction opens at a
    far larger alpha than the others.
    """
    task = problem.with_alpha(1.0).task()
    atoms, room = (task.penalty.separable, *task.penalty.split), task.null_loss - task.loss.floor
    rows = sparse.vstack([atom.map.matrix for atom in atoms], format="csr")
    slopes = np.concatenate([atom.slopes for atom in atoms])
    roots = np.sqrt(np.concatenate([atom.curvatures for atom in atoms]))
    squares, kinks = sparse.diags_array(roots) @ rows, sparse.diags_array(slopes) @ rows
    fall = float((RowSpace(squares).solve(score) ** 2).sum())
    diagonal = squares.multiply(squares).sum(axis=0)
    plain = float((score[diagonal > 0] ** 2 / diagonal[diagonal > 0]).sum())
    held = float(np.abs(RowSpace(kinks).solve(score)).max())
    start = max(fall / (NEARLY_ZERO * room) if room > 0 else 0.0, held) or 1.0
    return start, min(plain / fall, 1.0) if fall and task.penalty.split else 1.0
