"""Replaces a fit by the minimiser of least norm, which no backend or ordering can change."""

import time
from dataclasses import replace

import numpy as np

from survopt.backends import Candidate
from survopt.base import errors
from survopt.base.status import Status
from survopt.certificate import Certificate, grade
from survopt.certificate.repair import LowerBound
from survopt.solving.fixed_point import SETTLED
from survopt.solving.selection.optimality import UndecidedError
from survopt.solving.selection.result import NO_MINIMISER, SetFinder
from survopt.solving.solution import Solution

MOST_ROUNDS = 100  # of a fixed-point loop that goes on from the point of least norm
DEFAULT_TOL = 1e-8  # the native solver's, so that the new fit is as well certified as any other


def canonical_fit(
    fit: Solution, tol: float | None = None, time_limit: float | None = None, *, warn: bool = True
) -> Solution:
    """The certified minimiser whose standardised coefficients have the least Euclidean norm.

    A fixed-point loop goes on from there, in such minimisers, until it settles again. If the
    minimisers cannot be worked out, the fit is returned as it is.

    Args:
        fit: Any fit of the problem.
        tol: The duality gap that the new fit must reach; by default 1e-8, or the fit's if larger.
        time_limit: A limit in seconds; by default there is none.
        warn: Whether to say why a fit is returned as it is. One with no minimiser says so itself.
    """
    if fit.canonical or fit.status in NO_MINIMISER:
        return fit
    started = time.perf_counter()
    try:
        chosen, finder = _settled(fit, tol or max(DEFAULT_TOL, fit.gap), started, time_limit)
    except UndecidedError as error:
        if warn:
            errors.warn(
                f"The solver's own fit is kept: the minimiser of least norm cannot be worked out, "
                f"because {error}.",
            )
        return fit
    chosen = replace(chosen, canonical=True, seconds=fit.seconds + time.perf_counter() - started)
    vars(chosen)["unique"] = finder.unique()
    return chosen


def _settled(
    fit: Solution, tol: float, started: float, time_limit: float | None
) -> tuple[Solution, SetFinder]:
    """The fit of least norm, and the finder of its convex problem's minimisers."""

    def finder_at(fit: Solution) -> SetFinder:
        spent = time.perf_counter() - started
        return fit._finder(None if time_limit is None else time_limit - spent)

    finder = finder_at(fit)
    if not fit.problem.iterated:
        return _least_norm(fit, finder, tol), finder
    with finder.working() as found:
        if found.unique:
            return fit, finder
    if fit.status == Status.CYCLE:
        raise UndecidedError("the loop cycles, and its last convex problem has many minimisers")
    for _ in range(MOST_ROUNDS):
        last, fit = fit, _least_norm(fit, finder, tol)
        if np.abs((fit.coef - last.coef) * fit.problem.deviation).max() < SETTLED:
            return fit, finder
        finder = finder_at(fit)
    raise UndecidedError("the loop does not settle from there")


def _least_norm(fit: Solution, finder: SetFinder, tol: float) -> Solution:
    """The fit with the least-norm minimiser of one convex problem, and its certificate."""
    problem, lowering = fit.problem, fit.problem.lowering
    with finder.working() as found:
        task, weights = found.task, np.ones(found.task.size)
        weights[: len(lowering.kept)] = problem.columns.scale[lowering.kept] / lowering.unit
        inner, precise = found.least_norm(weights), found.best_known.point
        objective, bound = task.objective(inner), LowerBound(fit.lower_bound)
        if task.size:
            own = grade(task, inner, precise.dual, tol, precise.multipliers).bound
            if problem.iterated or own.value >= bound.value:  # a loop's bound was another task's
                bound = own
    judged = Certificate.of(task, objective, bound)
    if not judged.gap <= tol:
        raise UndecidedError(f"its duality gap is {judged.gap:.1e}, which is above the tolerance")
    coef, intercept, extra = lowering.estimate(inner)
    return replace(
        fit,
        coef=coef,
        intercept=intercept,
        extra=extra,
        scale=lowering.scale(extra),
        objective=judged.objective,
        lower_bound=judged.lower_bound,
        gap=judged.gap,
        _slope=fit._slope if bound.slope is None else bound.slope,
        _answer=Candidate(inner, precise.dual, multipliers=precise.multipliers),
    )
