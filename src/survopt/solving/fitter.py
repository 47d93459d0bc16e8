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
from survopt.forms import Task
from survopt.penalties.frailty import awaits_variance
from survopt.problem import Problem
from survopt.solving.fixed_point import settle
from survopt.solving.frailties import VarianceSearch
from survopt.solving.minimise import TaskSolution, minimise
from survopt.solving.recession import RecessionSearch
from survopt.solving.record import FitRecord
from survopt.solving.scale_limits import has_open_edge, scale_ray, with_least_tau
from survopt.solving.solution import Solution

LIMITS = (Status.MAX_ITER, Status.TIME_LIMIT)
CLOSE = 1e-6  # within this gap, a loss that has a direction of recession is already flat along it
# A fit that the time limit stops may take this share of it again, and at least these seconds, to
# work on its bound. Without that its gap would say little.
OVERTIME, LEAST_OVERTIME = 0.2, 0.25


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
        prepared = problem.lowering.prepared
        self._has_scale = prepared.extra_parameters.has_scale
        self._loss_is_iterated = prepared.fitting.iterated
        self._bounds_tau = self._has_scale and has_open_edge(task.loss)
        self._overtime = max(OVERTIME * (time_limit or 0), LEAST_OVERTIME)
        self._previous: Candidate | None = None
        self._variances = VarianceSearch(self._limits.deadline)
        self._last_compressed: tuple[Task, Task] | None = None

    def fit(self, problem: Problem) -> Solution:
        """`record` as a `Solution`, whose problem has any frailty variance that was estimated."""
        started = time.perf_counter()
        problem = self._with_variance(problem)
        record = self.record(problem)
        return record.solution(problem, self.backend.name, time.perf_counter() - started)

    def fit_task(self, problem: Problem, task: Task) -> Solution:
        """`record_task` as a `Solution`."""
        started = time.perf_counter()
        record = self.record_task(problem, task)
        return record.solution(problem, self.backend.name, time.perf_counter() - started)

    def record(self, problem: Problem) -> FitRecord:
        """Solve a problem: as one convex task, or by a fixed-point loop over several."""
        problem = self._with_variance(problem)
        if not problem.iterated:
            return self.record_task(problem, problem.task())
        task, solved = settle(problem, self._minimise, self._limits.max_iter)
        return FitRecord.of(problem, task, solved, self.tol)

    def record_task(self, problem: Problem, task: Task) -> FitRecord:
        """Solve one convex task, which is in the variables of the problem's own."""
        if not self._loss_is_iterated:
            task = self._compressed(task)
        return FitRecord.of(problem, task, self._minimise(task), self.tol)

    def _with_variance(self, problem: Problem) -> Problem:
        """The problem with its frailty variance estimated, if it awaits one."""
        return self._variances.frozen(problem) if awaits_variance(problem.penalty) else problem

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


def check_positive(name: str, value: object, noun: str) -> None:
    """Refuse an argument that is neither None nor a positive number."""
    if value is None:
        return
    if isinstance(value, bool) or not isinstance(value, Real) or not float(value) > 0:
        raise ParameterError(f"{name} must be a positive {noun}, not {value!r}.")
