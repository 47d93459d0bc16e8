"""Runs one backend on one task, until the certificate accepts an answer or none is left."""

from dataclasses import dataclass, replace

import numpy as np

from survopt.backends import Backend, Candidate, Request
from survopt.backends.registry import choose
from survopt.backends.routing import candidates
from survopt.base.errors import SolverError
from survopt.base.status import Status
from survopt.forms import Piecewise, Task
from survopt.solving.certificate import Certificate, grade

NEGLIGIBLE = 1e-7  # a coefficient this small against the largest may be a solver's rounding of zero


@dataclass(frozen=True, eq=False)
class Outcome:
    """A backend's best answer, and the certificate's verdict on it."""

    candidate: Candidate
    certificate: Certificate
    status: Status


def run(backend: Backend, request: Request) -> Outcome:
    """Solve a task that the backend does not refuse.

    Raises:
        SolverError: If the backend gives no usable coefficients.
    """
    task, tol = request.task, request.tol
    if task.size == 0:
        value = task.objective(np.zeros(0))
        return Outcome(Candidate(np.zeros(0)), Certificate(value, value, 0.0), Status.OPTIMAL)
    best: Candidate | None = None
    objective, bound, stopped, borrowed = np.inf, -np.inf, None, False
    for candidate in candidates(backend, request):
        coef, stopped = candidate.coef, candidate.stopped
        judged = grade(task, coef, candidate.dual, tol)
        # Every bound holds for the task, whichever answer it came with.
        bound = max(bound, judged.lower_bound)
        if isinstance(task.loss, Piecewise) and candidate.dual is None and not borrowed:
            borrowed = True
            if type(source := choose("auto", task)) is not type(backend):
                bound = max(bound, solved_bound(task, source, tol / 100))
        if best is None or judged.objective <= objective or judged.gap <= tol:
            best, objective = candidate, judged.objective
        if (objective, bound) != (judged.objective, judged.lower_bound):
            judged = Certificate.of(task, objective, bound)
        if judged.gap <= tol:
            return _tidied(task, best, judged, tol)
        if stopped is None and request.seconds_left() == 0:
            stopped = Status.TIME_LIMIT
        if stopped:
            break
    if best is None:
        raise SolverError(f"{backend.name} gave no answer.")
    return Outcome(best, Certificate.of(task, objective, bound), stopped or Status.INACCURATE)


def solved_bound(task: Task, backend: Backend, tol: float) -> float:
    """A verified lower bound on the task, from the dual point of a backend's own answer."""
    return run(backend, Request(task, tol)).certificate.lower_bound


def _tidied(task: Task, best: Candidate, judged: Certificate, tol: float) -> Outcome:
    """Among certified answers, prefer the one with zeros where the solver left rounding errors."""
    form, sizes = task.penalty, np.sort(np.abs(best.coef[best.coef != 0]))
    scale = task.loss.spread if isinstance(task.loss, Piecewise) else 0.0
    options = []
    if len(sizes) and scale and judged.objective >= task.null_loss * (1 - 1e-13):
        options.append((form.strength > 0, 1e-13))  # at the largest alpha zero ties with others
    if len(sizes) and sizes[0] < (tiny := NEGLIGIBLE * max(sizes[-1], scale)):
        options.append(((np.abs(best.coef) < tiny) & (form.l1 + form.coupling > 0), tol))
    for zeroed, allowed in options:
        coef = np.where(zeroed, form.least, best.coef)
        tidy = Certificate.of(task, task.objective(coef), judged.lower_bound)
        excess = (tidy.objective - judged.objective) / (task.gap_unit(judged.objective) or 1.0)
        if excess <= allowed and tidy.gap <= tol:
            return Outcome(replace(best, coef=coef), tidy, Status.OPTIMAL)
    return Outcome(best, judged, Status.OPTIMAL)
