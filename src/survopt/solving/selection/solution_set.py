"""All the minimisers of a problem."""

from dataclasses import replace
from functools import partial

from survopt.base.errors import ParameterError
from survopt.base.status import Status
from survopt.problem import Problem
from survopt.solving.fitter import check_positive
from survopt.solving.pilot import with_pilot
from survopt.solving.selection.result import SolutionSet
from survopt.solving.solution import Solution
from survopt.solving.solve import solve

UNFINISHED = (Status.FAILED, Status.MAX_ITER, Status.TIME_LIMIT)


def solution_set(
    problem: Problem, fit: Solution | None = None, *, time_limit: float | None = None
) -> SolutionSet:
    """Find each coefficient's range over all the minimisers, and whether it is always selected.

    A lasso can have many minimisers, above all with discrete covariates, more covariates than rows,
    or a piecewise-linear loss. They have one objective, but need not select the same covariates.
    They are the points in complementary slackness with one optimal dual point, which form a
    polyhedron, and each end of a range is a linear program on it.

    For SCAD, MCP and the fixed-point losses, the answer is about the last convex problem of the
    loop. Ties are decided in floating point, and a case that is too close to call is undecided. So
    is one that depends on a penalty of your own. A constant column is never selected.

    Args:
        problem: What to minimise.
        fit: A fit of that problem by any backend, to start from. By default it is solved here.
        time_limit: A limit in seconds, after which the answer is undecided; by default none.

    Returns:
        The ranges in the units of X, or the reason that they are undecided.

    References:
        Tibshirani (2013), The lasso problem and uniqueness, Electronic Journal of Statistics 7.

    Examples:
        Either copy of a duplicated covariate can carry its whole effect:

        >>> import survopt as so
        >>> wpbc = so.datasets.load_wpbc(clinical=True)
        >>> data = so.SurvivalData(wpbc.X[:, [30, 31, 31]], wpbc.time, wpbc.event)
        >>> found = so.solution_set(so.Problem(data, so.losses.Cox(), so.penalties.L1(0.01)))
        >>> found.unique, found.selected.tolist(), found.exchangeable
        (False, ['always', 'sometimes', 'sometimes'], ((1, 2),))
        >>> found.lower[1:].tolist()
        [0.0, 0.0]
    """
    if not isinstance(problem, Problem):
        raise ParameterError(f"problem must be a Problem, not a {type(problem).__name__}.")
    if fit is not None and not isinstance(fit, Solution):
        raise ParameterError(f"fit must be a result of solve, not a {type(fit).__name__}.")
    if fit is not None and len(fit.coef) != problem.data.n_features:
        raise ParameterError(
            f"The fit has {len(fit.coef)} coefficients, but the problem has "
            f"{problem.data.n_features} covariates."
        )
    check_positive("time_limit", time_limit, "number of seconds")
    afresh = partial(solve, problem, time_limit=time_limit, warn=False)
    if fit is None or fit.status in UNFINISHED:
        fit = afresh()
    elif fit.problem is not problem:
        # The fit may be of another problem, so it only says where a loop is to be frozen.
        fit = replace(fit, problem=with_pilot(problem)) if problem.iterated else afresh()
    return fit._solution_set(time_limit)
