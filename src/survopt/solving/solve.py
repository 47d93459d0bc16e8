"""One certified fit."""

from survopt.backends import Backend
from survopt.base import errors
from survopt.base.arrays import Floats
from survopt.base.status import Status
from survopt.base.threads import blas_threads_for
from survopt.problem import Problem
from survopt.solving.divergence import warn_if_not_unique
from survopt.solving.fitter import Fitter
from survopt.solving.pilot import with_pilot
from survopt.solving.selection.canonical import canonical_fit
from survopt.solving.solution import Solution


def solve(
    problem: Problem,
    backend: str | Backend = "auto",
    tol: float | None = None,
    *,
    max_iter: int | None = None,
    time_limit: float | None = None,
    warn: bool = True,
    canonical: bool = False,
) -> Solution:
    """Minimise a problem's objective, and certify the answer.

    Whatever the backend reports, the objective is computed again from the coefficients, and a lower
    bound on the optimum is derived from a dual point. The fit is "optimal" only if

        gap = (objective - lower_bound) / max(abs(objective), 1e-4 x the loss at zero)

    is at most `tol`. See Boyd and Vandenberghe (2004), Convex Optimization, section 5.5.1.

    Args:
        problem: What to minimise.
        backend: A name from `survopt.backends.names()`, or a configured instance. The default,
            "auto", is the first installed backend that takes the problem, starting with "native".
        tol: The largest relative duality gap that counts as optimal. By default 1e-8 for the
            native backend and 1e-6 for the others.
        max_iter: A limit on the solver's iterations, and on the rounds of a fixed-point loop. By
            default each solver has its own.
        time_limit: A limit in seconds; by default there is none. Compiling does not count.
        warn: Whether to warn when the fit falls short or is not unique. True by default.
        canonical: If True, return the minimiser whose `standardized_coef` has the least Euclidean
            norm. It depends on neither the backend nor the order of rows and columns, and identical
            columns share their effect equally. Where the minimisers cannot be worked out, the
            solver's fit is kept with a warning, and `fit.canonical` is False. False by default.

    Returns:
        The coefficients in the units of X, with their status and certificate.

    Raises:
        UnsupportedError: If the backend does not take the problem.
        SolverError: If the backend leaves no coefficients.

    Examples:
        >>> import survopt as so
        >>> problem = so.Problem(so.datasets.load_wpbc(), so.losses.Cox(), so.penalties.L1(0.05))
        >>> fit = so.solve(problem)
        >>> fit.status, fit.gap <= 1e-8
        ('optimal', True)
        >>> round(fit.objective, 4), int((fit.coef != 0).sum())
        (1.1311, 2)
    """
    problem = with_pilot(problem)
    fitter = Fitter(problem, backend, tol, max_iter, time_limit)
    with blas_threads_for(problem.task().entries):
        fit = fitter.fit(problem)
    if canonical:
        left = None if time_limit is None else time_limit - fit.seconds
        fit = canonical_fit(fit, fitter.tol, left, warn=warn)
    return _warned(fit) if warn else fit


def solve_frozen(
    problem: Problem,
    at: Floats,
    backend: str | Backend = "auto",
    tol: float | None = None,
    *,
    max_iter: int | None = None,
    time_limit: float | None = None,
    warn: bool = True,
    extra: Floats | None = None,
) -> Solution:
    """Solve the convex problem that a fixed-point loss or a non-convex penalty gives at `at`.

    `extra` holds the loss's further parameters there; by default the best are taken.
    """
    problem = with_pilot(problem)
    fitter = Fitter(problem, backend, tol, max_iter, time_limit)
    with blas_threads_for(problem.task().entries):
        fit = fitter.fit_task(problem, problem.task(problem.checked(at), extra))
    return _warned(fit) if warn else fit


def _warned(fit: Solution) -> Solution:
    if fit.status != Status.TIME_LIMIT:  # it factorises the unpenalised columns
        warn_if_not_unique(fit.problem)
    if not fit.status.settled:
        errors.warn(
            f"The fit ended as {fit.status}, with a duality gap of {fit.gap:.1e}. {fit.message}",
            errors.ConvergenceWarning,
        )
    return fit
