"""Runs one backend on one task, until the certificate accepts an answer or none is left."""

from dataclasses import dataclass, replace

import numpy as np

from survopt.backends import Backend, Candidate, Request
from survopt.backends.registry import choose
from survopt.backends.routing import candidates
from survopt.base.arrays import Floats, floats
from survopt.base.errors import SolverError
from survopt.base.status import Status
from survopt.forms import Piecewise, Task
from survopt.solving.certificate import Certificate, grade

DUST = 1e-7  # a coefficient this small against the largest may be a solver's rounding of zero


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
        coef, stopped = _checked(backend, task, candidate.coef), candidate.stopped
        judged = grade(task, coef, candidate.dual, tol)
        # Every bound holds for the task, whichever answer it came with.
        bound = max(bound, judged.lower_bound)
        if isinstance(task.loss, Piecewise) and candidate.dual is None and not borrowed:
            borrowed = True
            if type(source := choose("auto", task)) is not type(backend):
                bound = max(bound, solved_bound(task, source, tol / 100))
        if best is None or judged.objective <= objective or judged.gap <= tol:
            best, objective = replace(candidate, coef=coef), judged.objective
        if Certificate.of(task, objective, bound).gap <= tol:
            return _tidied(task, best, objective, bound, tol)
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


def _checked(backend: Backend, task: Task, coef: Floats) -> Floats:
    coef = floats(coef)
    if coef.shape != (task.size,):
        raise SolverError(f"{backend.name} gave {coef.size} coefficients for {task.size} columns.")
    if not np.isfinite(coef).all():
        raise SolverError(f"{backend.name} gave coefficients that are NaN or infinite.")
    return task.penalty.feasible(coef)


def _tidied(task: Task, best: Candidate, objective: float, bound: float, tol: float) -> Outcome:
    """Among certified answers, prefer the one with zeros where the solver left dust."""
    form, size = task.penalty, np.abs(best.coef)
    scale = task.loss.spread if isinstance(task.loss, Piecewise) else 0.0
    small = (size > 0) & (size < DUST * max(float(size.max()), scale))
    options = []
    if scale and size.any() and objective >= task.null_loss - 1e-13 * abs(task.null_loss):
        options.append((form.strength > 0, 1e-13))  # at the largest alpha zero ties with others
    if small.any():
        options.append((small & (form.l1 + form.coupling > 0), tol))
    for zeroed, allowed in options:
        coef = np.where(zeroed, form.least, best.coef)
        value = task.objective(coef)
        no_worse = value <= objective + allowed * task.gap_unit(objective)
        if no_worse and Certificate.of(task, value, bound).gap <= tol:
            best, objective = replace(best, coef=coef), value
            break
    return Outcome(best, Certificate.of(task, objective, bound), Status.OPTIMAL)
