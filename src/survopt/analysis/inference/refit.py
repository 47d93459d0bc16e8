"""From a penalised fit to an unpenalised one on its clear effects, where both methods start."""

import math

import numpy as np
from scipy import linalg

from survopt.analysis.inference.columns import standardized
from survopt.analysis.inference.sampling import Sampling
from survopt.analysis.inference.sandwich import influence_at
from survopt.analysis.jobs import Progress
from survopt.analysis.tuning.cross_validation import cross_validate
from survopt.analysis.tuning.curves import CrossValidation
from survopt.base.arrays import Floats, Ints
from survopt.base.status import Status
from survopt.problem import Problem
from survopt.solving.paths.grid import alpha_max
from survopt.solving.solve import solve

MOST_SELECTED = 0.4  # of the events: a ridge selects every column
# Only the covariates of the tuned fit are used, so a coarse search and a loose tolerance will do.
FOLDS, N_ALPHAS, SELECTION_TOL = 5, 20, 1e-6
# The grid ends at these multiples of the noise's share of alpha_max, sqrt(log(2 p) / n). Wide data
# stop sooner, since their fits grow dense and slow.
TALL_END, WIDE_END, HIGHEST_END = 0.3, 0.6, 0.2
COLLINEAR = 1e-10  # of the first pivot: a smaller one marks a column that the others reproduce
FORCED_FIRST = 100  # a factor that makes the pivoting keep unpenalised columns before the others


def tuned(problem: Problem, seed: int, n_jobs: int | None, progress: Progress) -> CrossValidation:
    """Cross-validation on a short grid, which ends well below the level of the noise."""
    data, ratio = problem.data.weighted_rows(), None
    if np.isfinite(alpha_max(problem)):
        noise = math.sqrt(math.log(2 * data.n_features) / data.n_rows)
        ratio = min(noise * (TALL_END if data.n_features < data.n_rows else WIDE_END), HIGHEST_END)
    folds = int(np.clip(len(np.unique(data.cluster_codes[data.event])), 2, FOLDS))
    return cross_validate(
        problem,
        folds,
        seed=seed,
        n_jobs=n_jobs,
        progress=progress,
        n_alphas=N_ALPHAS,
        min_ratio=ratio,
        tol=SELECTION_TOL,
        warn=False,
    )


def unpenalised_columns(problem: Problem) -> Ints:
    """The columns of X that the penalty leaves free."""
    return problem.lowering.kept.compress(
        problem.task().penalty.strength[: len(problem.lowering.kept)] == 0
    )


def clear_effects(problem: Problem, sampling: Sampling, coef: Floats, least_z: float) -> Ints:
    """The fit's columns less, one at a time, the weakest while its Wald statistic is below this.

    The statistics are those of the loss's quadratic model at the fit. Unpenalised columns stay.
    """
    data, size = sampling.data, np.abs(coef * problem.deviation)
    size[unpenalised_columns(problem)] = np.inf
    most = max(int(MOST_SELECTED * data.n_events), np.count_nonzero(size == np.inf))
    columns = np.argsort(-size, kind="stable")[: min(np.count_nonzero(size), most)]
    if not len(columns):
        return columns
    influence, X = influence_at(problem, sampling, coef), standardized(problem, columns)
    slope, forced = influence.slope(X), size[columns] == np.inf
    target = slope @ (coef * problem.deviation)[columns] - influence.gradient @ X
    triangle, order = linalg.qr(slope * np.where(forced, FORCED_FIRST, 1), mode="r", pivoting=True)
    live = order[np.abs(triangle.diagonal()) > COLLINEAR * np.abs(triangle[0, 0])]
    columns, forced = columns[live], forced[live]
    inverse = np.linalg.pinv(slope[np.ix_(live, live)])
    estimate = inverse @ target[live]
    variance = inverse @ sampling.variance(influence, X[:, live]) @ inverse.T
    dropped = np.zeros(len(columns), bool)
    while not (dropped | forced).all():
        z = np.where(dropped | forced, np.inf, np.abs(estimate))
        z /= np.sqrt(np.maximum(variance.diagonal(), np.finfo(float).tiny))
        if z[k := z.argmin()] >= least_z:
            break
        # Holding coefficient k at zero moves the others by `shift` times its estimate.
        dropped[k], shift = True, inverse[:, k] / inverse[k, k]
        estimate = estimate - shift * estimate[k]
        inverse = inverse - np.outer(shift, inverse[k])
        variance = variance - np.outer(shift, variance[k])
        variance = variance - np.outer(variance[:, k], shift)
    return np.sort(columns[~dropped])


def refit(problem: Problem, columns: Ints) -> tuple[Floats, Ints, Status]:
    """The unpenalised fit on some columns, zero on the rest; those that diverge; its status."""
    coef = np.zeros(problem.data.n_features)
    if not len(columns):
        return coef, columns, Status.OPTIMAL
    small = problem.with_data(problem.data.select(columns)).with_penalty(None)
    fit = solve(small, warn=False)
    diverging = columns[list(fit.divergence.columns) if fit.divergence else []]
    coef[columns] = fit.coef
    return coef, diverging, fit.status
