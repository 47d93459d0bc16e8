"""One backend with its limits, fitting one problem after another from its own last answer."""

import time
from dataclasses import replace
from functools import partial
from numbers import Real

import numpy as np

from survopt.backends import Backend, Candidate, Request
from survopt.backends.registry import choose
from survopt.base.arrays import Floats
from survopt.base.counts import MOST_ITERATIONS, whole_number
from survopt.base.errors import ParameterError
from survopt.base.status import Status
from survopt.certificate import grade
from survopt.certificate.raw_gap import RAW_TOL
from survopt.forms import Task
from survopt.losses.components import ExtraParameters, Fitting
from survopt.penalties.frailty import awaits_variance
from survopt.problem import Problem
from survopt.solving.divergence import NO_PAIRS, Divergence, has_no_pairs
from survopt.solving.fixed_point import settle
from survopt.solving.frailties import VarianceSearch
from survopt.solving.minimise import TaskSolution, minimise
from survopt.solving.recession import RecessionSearch
from survopt.solving.scale_limits import has_open_edge, scale_ray, with_least_tau
from survopt.solving.solution import Solution

LIMITS = (Status.MAX_ITER, Status.TIME_LIMIT)
CLOSE = 1e-6  # within this gap, a loss that has a direction of recession is already flat along it
# A fit that the time limit stops may take this share of it again, and at least these seconds, to
# work on its bound. Without that its gap would say little.
OVERTIME, LEAST_OVERTIME = 0.2, 0.25
SHORTFALLS = {
    Status.CYCLE: (
        "The loop cycles among nearby fits, as its equations jump across zero; one of them is "
        "returned."
    ),
    Status.INACCURATE: "The duality gap stayed above the tolerance. Try another backend.",
    Status.MAX_ITER: "The iterations ran out, or the loop wandered without settling. See max_iter.",
    Status.TIME_LIMIT: "The time ran out. Raise time_limit.",
}


class Fitter:
    """Fits a problem, or those of its path. The time limit runs from now, over all the fits.

    Attributes:
        backend: The one chosen for the first problem.
        tol: The duality gap that each fit must reach.
    """

    def __init__(
        self,
        problem: Problem,
        backend: str | Backend = "auto",
        tol: float | None = None,
        max_iter: int | None = None,
        time_limit: float | None = None,
    ) -> None:
        check_positive("tol", tol, "number")
        check_positive("time_limit", time_limit, "number of seconds")
        if max_iter is not None:
            max_iter = whole_number(max_iter, "max_iter", most=MOST_ITERATIONS)
        task = problem.task()
        self.backend = choose(backend, task)
        self.tol = tol or self.backend.tol
        self._limits = Request(task, self.tol, time.monotonic() + (time_limit or np.inf), max_iter)
        self._recession = RecessionSearch()
        self._has_scale = ExtraParameters.of(problem.loss).has_scale
        self._loss_is_iterated = Fitting.of(problem.loss).iterated
        self._bounds_tau = self._has_scale and has_open_edge(task.loss)
        self._overtime = max(OVERTIME * (time_limit or 0), LEAST_OVERTIME)
        self._previous: Candidate | None = None
        self._variances = VarianceSearch(self._limits.deadline)
        self._last_compressed: tuple[Task, Task] | None = None

    def fit(self, problem: Problem) -> Solution:
        """Solve a problem: as one convex task, or by a fixed-point loop over several."""
        started = time.perf_counter()
        if awaits_variance(problem.penalty):
            fit = self.fit(self._variances.frozen(problem))
            return replace(fit, seconds=time.perf_counter() - started)
        if not problem.iterated:
            return self.fit_task(problem, problem.task())
        task, solved = settle(problem, self._minimise, self._limits.max_iter)
        return self._solution(problem, task, solved, started)

    def fit_task(self, problem: Problem, task: Task) -> Solution:
        """Solve one convex task of a problem."""
        started = time.perf_counter()
        if not self._loss_is_iterated:
            task = self._compressed(task)
        return self._solution(problem, task, self._minimise(task), started)

    def _compressed(self, task: Task) -> Task:
        """`task.compressed()`, computed once for the design and the loss that a path shares."""
        last = self._last_compressed
        if last is None or last[0].design is not task.design or last[0].loss is not task.loss:
            last = self._last_compressed = task, task.compressed()
        source, compressed = last
        return task if compressed is source else replace(compressed, penalty=task.penalty)

    def _minimise(self, task: Task) -> TaskSolution:
        """Solve a task from the last answer, and find out whether it has a finite minimiser."""
        given = task
        if self._bounds_tau and not self.backend.refusal(bounded := with_least_tau(task)):
            given = bounded
        request = self._limits.with_task(given, self._previous)
        self._previous = None  # a fit that fails or diverges leaves nothing to start from
        solved = minimise(self.backend, request, partial(self._is_hopeless, task), self._overtime)
        if solved.status == Status.TIME_LIMIT:
            self._overtime = 0.0  # the later fits of a path get none
        answer, close = solved.candidate, solved.certificate.gap <= CLOSE
        ray = self._recession.ray(task, answer.coef, optimal=close, hurry=solved.status in LIMITS)
        if ray is None and self._has_scale:
            ray = scale_ray(task, answer.coef)
        if ray is None:
            self._previous = answer
            return solved
        if given is not task:  # a bound that the fit rests on has raised the lower bound
            judged = grade(task, answer.coef, answer.dual, self.tol, answer.multipliers)
            solved = replace(solved, certificate=judged)
        return replace(solved, status=Status.DIVERGED, ray=ray)

    def _is_hopeless(self, task: Task, coef: Floats) -> bool:
        return self._recession.ray(task, coef, optimal=False, hurry=True) is not None

    def _solution(
        self, problem: Problem, task: Task, solved: TaskSolution, started: float
    ) -> Solution:
        answer, judged, status = solved.candidate, solved.certificate, solved.status
        divergence = None if solved.ray is None else Divergence.of(problem, task, solved.ray)
        coef, intercept, extra = problem.lowering.estimate(answer.coef)
        return Solution(
            problem,
            coef,
            intercept,
            judged.objective,
            judged.lower_bound,
            judged.gap,
            status,
            self.backend.name,
            seconds=time.perf_counter() - started,
            message=divergence.message if divergence else self._message(problem, task, solved),
            raw_gap=solved.raw_gap,
            scale=problem.lowering.scale(extra),
            extra=extra,
            method=answer.method,
            divergence=divergence,
            _slope=None if task.loss.differentiable else judged.bound.slope,
            _answer=Candidate(answer.coef, answer.dual, multipliers=answer.multipliers),
        )

    def _message(self, problem: Problem, task: Task, solved: TaskSolution) -> str:
        """Why a fit with a finite minimiser fell short or says nothing; otherwise empty."""
        if solved.status.settled:
            return NO_PAIRS if has_no_pairs(problem, task) else ""
        if solved.certificate.lower_bound == -np.inf:
            return (
                "The loss lies below its own tangent or its declared lower bound, so the fit has "
                "no certificate. Test it with survopt.testing.check_loss."
            )
        if solved.status == Status.INACCURATE and solved.raw_gap > max(self.tol, RAW_TOL):
            return (
                f"The solver's own point has a gap of {solved.raw_gap:.1e}, which is more than "
                "rounding may close. Try another backend."
            )
        return SHORTFALLS.get(solved.status, "")


def check_positive(name: str, value: object, noun: str) -> None:
    """Refuse an argument that is neither None nor a positive number."""
    if value is None:
        return
    if isinstance(value, bool) or not isinstance(value, Real) or not float(value) > 0:
        raise ParameterError(f"{name} must be a positive {noun}, not {value!r}.")
