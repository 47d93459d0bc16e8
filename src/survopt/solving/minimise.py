"""Asks one backend for answers to one task, until the certificate accepts one or none is left."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from survopt.backends import Backend, Candidate, Request
from survopt.backends.reductions.equilibration import Equilibration
from survopt.backends.registry import choose
from survopt.backends.request import PACE
from survopt.backends.routing import candidates
from survopt.base.arrays import Floats
from survopt.base.status import Status
from survopt.certificate import Certificate, grade, last_bound
from survopt.certificate.ascent import ascending_bounds
from survopt.certificate.raw_gap import RAW_TOL, infeasibility, with_gap_unit
from survopt.certificate.repair import NO_BOUND, LowerBound
from survopt.forms import Task

NEGLIGIBLE = 1e-7  # a coefficient this small against the largest may be a solver's rounding of zero
TIED = 1e-13  # objectives this close, relatively, differ only by rounding
LITTLE, USEFUL = 0.9, 0.1  # work on a gap below the second ends once a round leaves the first
SUSPICIOUS = 10  # answers turned down, by which a solver has usually settled what is finite
BORROWED_TOL = 1e-2  # a bound from another backend is asked for at this share of the tolerance

Hopeless: TypeAlias = Callable[[Floats], bool]


@dataclass(frozen=True, eq=False)
class TaskSolution:
    """A backend's best answer, the certificate's verdict, and the gap of the solver's own point."""

    candidate: Candidate
    certificate: Certificate
    status: Status
    raw_gap: float = np.nan
    ray: Floats | None = None
    """If the status is "diverged", a direction along which the objective keeps falling."""


def minimise(
    backend: Backend, request: Request, hopeless: Hopeless = lambda _: False, overtime: float = 0.0
) -> TaskSolution:
    """Solve a task that the backend does not refuse.

    Args:
        backend: The solver.
        request: The task and its limits.
        hopeless: Says, from the best coefficients, whether there is no optimum to reach. It is
            asked each time that the certificate has turned many more answers down.
        overtime: The seconds that may go to the bound of a fit that the deadline has stopped.

    Raises:
        SolverError: If the backend gives no usable coefficients.
    """
    if request.task.size == 0:
        value = request.task.objective(np.zeros(0))
        verdict = Certificate(value, value, 0.0)
        return TaskSolution(Candidate(np.zeros(0)), verdict, Status.OPTIMAL, 0.0)
    better = Equilibration.of(request)
    if better is None or backend.refusal(better.request.task):
        return _best_answer(backend, request, hopeless, overtime)

    def hopeless_there(coef: Floats) -> bool:
        return hopeless(coef / better.units)

    solved = _best_answer(backend, better.request, hopeless_there, overtime)
    if solved.status == Status.INACCURATE and not hopeless_there(solved.candidate.coef):
        # A solver sizes its steps where it starts, and the loss may be far flatter where it ends.
        restart = replace(better.request, previous=replace(solved.candidate, state=None))
        again = _best_answer(backend, restart, hopeless_there, overtime)
        solved = min(solved, again, key=lambda fit: fit.certificate.gap)
    return replace(solved, candidate=better.restored(solved.candidate))


def _best_answer(
    backend: Backend, request: Request, hopeless: Hopeless, overtime: float
) -> TaskSolution:
    record, stopped, borrowed = _Record(request), None, False
    for count, answer in enumerate(candidates(backend, request), 1):
        record.add(answer)
        if not record.is_close and not borrowed and _lacks_dual(request.task, answer):
            borrowed = True
            if type(source := choose("auto", request.task)) is not type(backend):
                record.raise_bound(solved_bound(request.task, source, BORROWED_TOL * request.tol))
        if solved := record.certified():
            return solved
        stopped = answer.stopped or (Status.TIME_LIMIT if _is_late(request) else None)
        if stopped or (count % SUSPICIOUS == 0 and hopeless(record.best.coef)):
            break
    if stopped:
        seconds = max(request.seconds_left(), overtime)
        record.improve_bound(Request(request.task, request.tol, time.monotonic() + seconds))
    elif not record.is_close and (request.task.penalty.split or request.task.loss.differentiable):
        best = record.best
        record.raise_bound(last_bound(request.task, best.coef, best.dual, best.multipliers))
    return record.certified() or TaskSolution(
        record.best, record.verdict, stopped or Status.INACCURATE, record.raw_gap()
    )


class _Record:
    """The lowest objective and the highest bound so far, whichever answers they came with."""

    best: Candidate

    def __init__(self, request: Request) -> None:
        self.request, self.bound = request, NO_BOUND
        self.verdict = Certificate(np.nan, -np.inf, np.inf)

    @property
    def is_close(self) -> bool:
        return self.verdict.gap <= self.request.tol

    def add(self, answer: Candidate) -> None:
        task, tol = self.request.task, self.request.tol
        late = answer.stopped == Status.TIME_LIMIT or _is_late(self.request)
        judged = grade(task, answer.coef, answer.dual, tol, answer.multipliers, late)
        self.bound = self.bound.or_better(judged.bound)
        if judged.gap > tol and judged.lower_bound < self.bound.value:
            judged = Certificate.of(task, judged.objective, self.bound)
        if judged.gap <= tol or not judged.objective > self.verdict.objective:
            self.best, self.verdict = answer, judged
        else:
            self.verdict = Certificate.of(task, self.verdict.objective, self.bound)

    def raise_bound(self, bound: LowerBound) -> None:
        if bound.value > self.bound.value:
            self.bound = bound
            self.verdict = Certificate.of(self.request.task, self.verdict.objective, bound)

    def improve_bound(self, limits: Request) -> None:
        """Work on the dual point of a fit that was cut short, for as long as the limits allow."""
        if self.is_close or _is_late(limits) or self.bound.value == -np.inf:
            return
        best, task = self.best, limits.task
        bounds = ascending_bounds(
            task, best.coef, best.dual, best.multipliers, lambda: not limits.seconds_left()
        )
        with np.errstate(all="ignore"):
            for bound in bounds:
                before = self.verdict.gap
                self.raise_bound(bound)
                if self.is_close or LITTLE * before < self.verdict.gap < min(before, USEFUL):
                    return

    def raw_gap(self) -> float:
        """The gap of the solver's own point: by its own dual point, if the loss calls for one."""
        if (raw := self.best.raw) is None:
            return self.verdict.gap
        task, late = with_gap_unit(self.request.task), not self.request.seconds_left()
        coef = task.penalty.feasible(raw.coef)
        if raw.dual is None:
            gap = Certificate.of(task, task.objective(coef), self.verdict.lower_bound).gap
        else:
            gap = grade(task, coef, raw.dual, self.request.tol, raw.multipliers, late).gap
        return max(gap, infeasibility(task, raw.coef))

    def certified(self) -> TaskSolution | None:
        """The optimal fit, if both the best answer and the solver's own point are close enough."""
        task, tol = self.request.task, self.request.tol
        if not self.is_close or not (raw_gap := self.raw_gap()) <= max(tol, RAW_TOL):
            return None
        answer, verdict = _with_exact_zeros(task, self.best, self.verdict, tol)
        return TaskSolution(answer, verdict, Status.OPTIMAL, raw_gap)


def solved_bound(task: Task, backend: Backend, tol: float) -> LowerBound:
    """A verified lower bound on the task, from the dual point of a backend's own answer."""
    return minimise(backend, Request(task, tol)).certificate.bound


def _is_late(request: Request) -> bool:
    """Whether a basis of the unpenalised columns, which the bound needs, would outlast the time."""
    if (seconds := request.seconds_left()) == np.inf:
        return False
    task = request.task
    return task.span_cost(len(task.penalty.core.unpenalised)) >= seconds * PACE


def _lacks_dual(task: Task, answer: Candidate) -> bool:
    if task.penalty.split and answer.multipliers is None:
        return True
    return answer.dual is None and not task.loss.differentiable


def _with_exact_zeros(
    task: Task, best: Candidate, judged: Certificate, tol: float
) -> tuple[Candidate, Certificate]:
    """Among certified answers, prefer the one with zeros where the solver left rounding errors."""
    form, sizes = task.penalty, np.abs(best.coef[best.coef != 0]).tolist()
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
        tidy = Certificate.of(task, task.objective(coef), judged.bound)
        rise = (tidy.objective - judged.objective) / (task.gap_unit(judged.objective) or 1.0)
        if rise <= allowed and tidy.gap <= tol:
            return replace(best, coef=coef), tidy
    return best, judged
