"""The largest alpha of a problem, and the default alphas of its path."""

from numbers import Real

import numpy as np
from scipy import sparse

from survopt.base.arrays import Floats
from survopt.base.counts import MOST_ALPHAS, whole_number
from survopt.base.errors import ParameterError
from survopt.base.threads import blas_threads_for
from survopt.forms.atoms.row_space import RowSpace
from survopt.problem import Problem
from survopt.solving.paths.ladder import NEARLY_NULL, lasso_scale, nearly_null_alpha
from survopt.solving.paths.threshold import checked_growth, threshold, threshold_of
from survopt.solving.pilot import with_pilot

# The last alpha over the first. With as many columns as rows, smaller alphas only overfit.
TALL_RATIO, WIDE_RATIO = 1e-3, 0.05
TALL_RIDGE_RATIO, WIDE_RIDGE_RATIO = 1e-6, 1e-4  # a ridge's path starts far higher


def alpha_max(problem: Problem) -> float:
    """The smallest alpha from which the fit does not change: where a path starts.

    There the terms that grow with alpha are at their least. For a lasso all penalised coefficients
    are zero, for `Fused` they are equal, and for an atom of your own they minimise it. For a norm
    and a smooth loss,

        alpha_max = dual_norm(gradient of the loss at the null fit),

    which for a lasso is the largest entry in size. The value is exact under tied times, case
    weights and unpenalised columns.

    Args:
        problem: Any problem whose penalty has an alpha. That alpha's value does not matter.

    Returns:
        The alpha. It is infinite if the penalty has no kink at its minimum, as for a ridge, and 0
        if no column can lower the loss.

    Raises:
        ParameterError: If the penalty has no alpha, or penalises no column.

    References:
        Friedman, Hastie and Tibshirani (2010), Regularization paths for generalized linear models
        via coordinate descent, Journal of Statistical Software 33(1).

    Examples:
        >>> import survopt as so
        >>> problem = so.Problem(so.datasets.load_wpbc(), so.losses.Cox(), so.penalties.L1(1))
        >>> largest = so.alpha_max(problem)
        >>> alphas = 1.01 * largest, 0.99 * largest
        >>> [bool(so.solve(problem.with_alpha(alpha)).coef.any()) for alpha in alphas]
        [False, True]
    """
    problem = with_pilot(problem)
    with blas_threads_for(problem.task().entries):
        return threshold(problem).alpha


def alpha_grid(problem: Problem, n_alphas: int = 100, min_ratio: float | None = None) -> Floats:
    """The alphas that `path` takes by default: falling, and evenly spaced in the logarithm.

        alpha_k = alpha_max * min_ratio^(k / (n_alphas - 1)),   k = 0, ..., n_alphas - 1

    If `alpha_max` is infinite, the grid starts where the fit lowers the loss by about 0.1%.

    Args:
        problem: Any problem whose penalty has an alpha.
        n_alphas: How many; by default 100.
        min_ratio: The last over the first. By default 0.001, or 0.05 with as many columns as rows.
            For a ridge those are 1e-6 and 1e-4.

    Returns:
        The alphas, largest first.

    References:
        Friedman, Hastie and Tibshirani (2010), Regularization paths for generalized linear models
        via coordinate descent, Journal of Statistical Software 33(1).

    Examples:
        >>> import survopt as so
        >>> problem = so.Problem(so.datasets.load_wpbc(), so.losses.Cox(), so.penalties.L1(1))
        >>> alphas = so.alpha_grid(problem, n_alphas=3, min_ratio=0.01)
        >>> (alphas / so.alpha_max(problem)).round(6).tolist()
        [1.0, 0.1, 0.01]
    """
    problem = with_pilot(problem)
    with blas_threads_for(problem.task().entries):
        return grid_and_null(problem, n_alphas, min_ratio)[0]


def grid_and_null(
    problem: Problem, n_alphas: int, min_ratio: float | None
) -> tuple[Floats, Floats | None]:
    """The grid, and the task's coefficients at its first alpha if that is the largest."""
    n_alphas = whole_number(n_alphas, "n_alphas", most=MOST_ALPHAS)
    if min_ratio is not None and not (isinstance(min_ratio, Real) and 0 < min_ratio < 1):
        raise ParameterError(f"min_ratio must lie between 0 and 1, not {min_ratio!r}.")
    growth = checked_growth(problem)
    largest, null, score = threshold_of(growth)
    wide = problem.data.n_features >= np.count_nonzero(problem.data.weights)
    ratio = WIDE_RATIO if wide else TALL_RATIO
    if largest < np.inf:
        # Where no column can lower the loss, every alpha gives the null fit.
        return (largest or 1.0) * np.geomspace(1, min_ratio or ratio, n_alphas), null
    ridge_ratio = WIDE_RIDGE_RATIO if wide else TALL_RIDGE_RATIO
    if growth.minima:
        # Such an atom may be far flatter than a square, so go on to where a lasso would end.
        start = nearly_null_alpha(problem)
        ratio = min(ridge_ratio, ratio * lasso_scale(problem) / start)
    else:
        start, further = _nearly_zero(problem, score)
        ratio = further * ridge_ratio
    return start * np.geomspace(1, min_ratio or ratio, n_alphas), None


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
    start = max(fall / (NEARLY_NULL * room) if room > 0 else 0.0, held) or 1.0
    return start, min(plain / fall, 1.0) if fall and task.penalty.split else 1.0
