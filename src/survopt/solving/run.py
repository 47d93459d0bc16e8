"""Runs one backend on one task, until the certificate accepts an answer or none is left."""

from dataclasses import dataclass, replace

import numpy as np

from survopt.backends import Backend, Candidate, Request
from survopt.backends.base import PACE, RAW_TOL, strayed, with_gap_unit
from survopt.backends.registry import choose
from survopt.backends.routing import candidates
from survopt.base.errors import SolverError
from survopt.base.status import Status
from survopt.certificate import Certificate, grade
from survopt.forms import Piecewise, Task
from survopt.released.paths import old_names

__getattr__ = old_names("solving.run")

NEGLIGIBLE = 1e-7  # a coefficient this small against the largest may be a solver's rounding of zero


@dataclass(frozen=True, eq=False)
class Outcome:
    """A backend's best answer, the certificate's verdict, and the gap of the solver's own point."""

    candidate: Candidate
    certificate: Certificate
    status: Status
    raw_gap: float = np.nan


def run(backend: Backend, request: Request) -> Outcome:
    """Solve a task that the backend does not refuse.

    Raises:
        SolverError: If the backend gives no usable coefficients.
    """
    task, tol = request.task, request.tol
    if task.size == 0:
        value = task.objective(np.zeros(0))
        return Outcome(Candidate(np.zeros(0)), Certificate(value, value, 0.0), Status.OPTIMAL, 0.0)
    best: Candidate | None = None
    objective, bound, stopped, borrowed = np.inf, -np.inf, None, False
    for candidate in candidates(backend, request):
        coef, stopped = candidate.coef, candidate.stopped
        late = stopped == Status.TIME_LIMIT or _is_late(request)
        judged = grade(task, coef, candidate.dual, tol, candidate.multipliers, late)
        # Every bound holds for the task, whichever answer it came with.
        bound = max(bound, judged.lower_bound)
        if not borrowed and _lacks_dual(task, candidate):
            borrowed = True
            if type(source := choose("auto", task)) is not type(backend):
                bound = max(bound, solved_bound(task, source, tol / 100))
        if judged.gap > tol and judged.lower_bound < bound:
            judged = Certificate.of(task, judged.objective, bound)
        if best is None or judged.objective <= objective or judged.gap <= tol:
            best, objective = candidate, judged.objective
        else:
            judged = Certificate.of(task, objective, bound)
        if judged.gap <= tol and (raw_gap := _raw_gap(request, best, judged)) <= max(tol, RAW_TOL):
            return Outcome(*_tidied(task, best, judged, tol), Status.OPTIMAL, raw_gap)
        if stopped is None and _is_late(request):
            stopped = Status.TIME_LIMIT
        if stopped:
            break
    if best is None:
        raise SolverError(f"{backend.name} gave no answer.")
    return Outcome(best, judged, stopped or Status.INACCURATE, _raw_gap(request, best, judged))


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
    return max(gap, strayed(task, raw.coef))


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
    return isinstance(task.loss, Piecewise) and answer.dual is None


def solved_bound(task: Task, backend: Backend, tol: float) -> float:
    """A verified lower bound on the task, from the dual point of a backend's own answer."""
    return run(backend, Request(task, tol)).certificate.lower_bound


def _tidied(
    task: Task, best: Candidate, judged: Certificate, tol: float
) -> tuple[Candidate, Certificate]:
    """Among certified answers, prefer the one with zeros where the solver left rounding errors."""
    form, sizes = task.penalty, np.sort(np.abs(best.coef[best.coef != 0]))
    scale = task.loss.spread if isinstance(task.loss, Piecewise) else 0.0
    options, rounded = [], best.raw is not None
    if len(sizes) and (scale or rounded) and judged.objective >= task.null_loss * (1 - 1e-13):
        options.append((form.strength > 0, 1e-13))  # at the largest alpha zero ties with others
    if len(sizes) and sizes[0] < (tiny := NEGLIGIBLE * max(sizes[-1], scale)):
        options.append(((np.abs(best.coef) < tiny) & (form.l1 + form.coupling > 0), tol))
    for zeroed, allowed in options:
        coef = np.where(zeroed, form.least, best.coef)
        tidy = Certificate.of(task, task.objective(coef), judged.lower_bound)
        excess = (tidy.objective - judged.objective) / (task.gap_unit(judged.objective) or 1.0)
        if excess <= allowed and tidy.gap <= tol:
            return replace(best, coef=coef), tidy
    return best, judged
