"""Asks one backend for answers to one task, until the certificate accepts one or none is left."""

from dataclasses import dataclass, replace

import numpy as np

from survopt.backends import Backend, Candidate, Request
from survopt.backends.registry import choose
from survopt.backends.request import PACE
from survopt.backends.routing import candidates
from survopt.base.errors import SolverError
from survopt.base.status import Status
from survopt.certificate import Certificate, grade
from survopt.certificate.raw_gap import RAW_TOL, infeasibility, with_gap_unit
from survopt.forms import Task

NEGLIGIBLE = 1e-7  # a coefficient this small against the largest may be a solver's rounding of zero
TIED = 1e-13  # objectives this close, relatively, differ only by rounding
BORROWED_TOL = 1e-2  # a bound from another backend is asked for at this share of the tolerance


@dataclass(frozen=True, eq=False)
class TaskSolution:
    """A backend's best answer, the certificate's verdict, and the gap of the solver's own point."""

    candidate: Candidate
    certificate: Certificate
    status: Status
    raw_gap: float = np.nan


def minimise(backend: Backend, request: Request) -> TaskSolution:
    """Solve a task that the backend does not refuse.

    The lowest objective and the highest bound are kept, whichever answers they came with.

    Raises:
        SolverError: If the backend gives no usable coefficients.
    """
    task, tol = request.task, request.tol
    if task.size == 0:
        value = task.objective(np.zeros(0))
        verdict = Certificate(value, value, 0.0)
        return TaskSolution(Candidate(np.zeros(0)), verdict, Status.OPTIMAL, 0.0)
    best: Candidate | None = None
    objective, bound, stopped, borrowed = np.inf, -np.inf, None, False
    for candidate in candidates(backend, request):
        coef, stopped = candidate.coef, candidate.stopped
        late = stopped == Status.TIME_LIMIT or _is_late(request)
        judged = grade(task, coef, candidate.dual, tol, candidate.multipliers, late)
        bound = max(bound, judged.lower_bound)
        if judged.gap > tol and not borrowed and _lacks_dual(task, candidate):
            borrowed = True
            if type(source := choose("auto", task)) is not type(backend):
                bound = max(bound, solved_bound(task, source, BORROWED_TOL * tol))
        if judged.gap > tol and judged.lower_bound < bound:
            judged = Certificate.of(task, judged.objective, bound)
        if best is None or judged.objective <= objective or judged.gap <= tol:
            best, objective = candidate, judged.objective
        else:
            judged = Certificate.of(task, objective, bound)
        if judged.gap <= tol and (raw_gap := _raw_gap(request, best, judged)) <= max(tol, RAW_TOL):
            return TaskSolution(
                *_with_exact_zeros(task, best, judged, tol), Status.OPTIMAL, raw_gap
            )
        if stopped is None and _is_late(request):
            stopped = Status.TIME_LIMIT
        if stopped:
            break
    if best is None:
        raise SolverError(f"{backend.name} gave no answer.")
    return TaskSolution(best, judged, stopped or Status.INACCURATE, _raw_gap(request, best, judged))


def solved_bound(task: Task, backend: Backend, tol: float) -> float:
    """A verified lower bound on the task, from the dual point of a backend's own answer."""
    return minimise(backend, Request(task, tol)).certificate.lower_bound


def _raw_gap(request: Request, answer: Candidate, judged: Certificate) -> float:
    """The gap of the solver's own point: by its own dual point, if the loss calls for one."""
    if (raw := answer.raw) is None:
        return judged.gap
    task, late = with_gap_unit(request.task), not request.seconds_left()
    coef = task.penalty.feasible(raw.coef)
    if raw.dual is None:
        gap = Certificate.of(task, task.objective(coef), judged.lower_bound).gap
    else:
        gap = grade(task, coef, raw.dual, request.tol, raw.multipliers, late).gap
    return max(gap, infeasibility(task, raw.coef))


def _is_late(request: Request) -> bool:
    """Whether a basis of the unpenalised columns, which the bound needs, would outlast the time."""
    if (seconds := request.seconds_left()) == np.inf:
        return False
    task = request.task
    count = int(np.count_nonzero(task.penalty.core.strength == 0))
    return task.span_cost(count) >= seconds * PACE


def _lacks_dual(task: Task, answer: Candidate) -> bool:
    if task.penalty.split and answer.multipliers is None:
        return True
    return answer.dual is None and not task.loss.differentiable


def _with_exact_zeros(
    task: Task, best: Candidate, judged: Certificate, tol: float
) -> tuple[Candidate, Certificate]:
    """Among certified answers, prefer the one with zeros where the solver left rounding errors."""
    form, sizes = task.penalty, np.abs(best.coef[best.coef.nonzero()]).tolist()
    if not sizes:
        return best, judged
    spread = task.loss.kink_spread() or 0.0
    trials = []  # which coefficients to zero, and the rise in the objective that this may cost
    if (spread or best.raw) and judged.objective >= task.null_loss * (1 - TIED):
        trials.append((form.strength > 0, TIED))  # at the largest alpha, zero ties with other fits
    if min(sizes) < (tiny := NEGLIGIBLE * max(spread, *sizes)):
        trials.append(((np.abs(best.coef) < tiny) & (form.l1 + form.coupling > 0), tol))
    for zeroed, allowed in trials:
        coef = np.where(zeroed, form.least, best.coef)
        tidy = Certificate.of(task, task.objective(coef), judged.lower_bound)
        rise = (tidy.objective - judged.objective) / (task.gap_unit(judged.objective) or 1.0)
        if rise <= allowed and tidy.gap <= tol:
            return replace(best, coef=coef), tidy
    return best, judged
