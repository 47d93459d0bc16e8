"""One backend with its limits, fitting one problem after another from its own last answer."""

import time
from dataclasses import replace
from numbers import Integral, Real
from typing import Any

import numpy as np

from survopt.backends import Backend, Candidate, Request
from survopt.backends.base import RAW_TOL
from survopt.backends.registry import choose
from survopt.base import clock
from survopt.base.arrays import Floats
from survopt.base.errors import ParameterError
from survopt.base.status import Status
from survopt.forms import Task
from survopt.problem import Problem
from survopt.solving.divergence import divergence_message, diverging_columns, scale_vanishes
from survopt.solving.fixed_point import settle
from survopt.solving.run import Outcome, run
from survopt.solving.solution import Solution

SHORTFALLS = {
    Status.CYCLE: (
        "The loop cycles among nearby fits, as its equations jump across zero; one of them is "
        "returned."
    ),
    Status.INACCURATE: "The solver finished above the tolerance. Try another backend.",
    Status.MAX_ITER: "The iterations ran out, or the loop wandered without settling. See max_iter.",
    Status.TIME_LIMIT: "The time ran out. Raise time_limit.",
}


def _check_positive(name: str, value: Any, kind: type, noun: str) -> None:
    if value is not None and (
        isinstance(value, bool) or not (issubclass(type(value), kind) and value > 0)
    ):
        raise ParameterError(f"{name} must be a positive {noun}, not {value!r}.")


class Fitter:
    """Chooses the backend for a problem. The time limit runs from now, over all its fits."""

    def __init__(
        self,
        problem: Problem,
        backend: str | Backend,
        tol: float | None,
        max_iter: int | None,
        time_limit: float | None,
    ) -> None:
        _check_positive("tol", tol, Real, "number")
        _check_positive("max_iter", max_iter, Integral, "whole number")
        _check_positive("time_limit", time_limit, Real, "number of seconds")
        self.deadline = clock.now() + (time_limit or np.inf)
        task = problem.task()
        self.backend = choose(backend, task)
        self.tol, self.max_iter = tol or self.backend.tol, max_iter
        self._previous: Candidate | None = None
        self._source: Task | None = None
        self._compressed = task

    def wall_deadline(self) -> float:
        """The deadline as a `Request` takes it, on the clock of `time.monotonic`."""
        return time.monotonic() + (self.deadline - clock.now())

    def run(self, task: Task) -> Outcome:
        request = Request(task, self.tol, self.wall_deadline(), self.max_iter, self._previous)
        self._previous = None  # a solver that fails leaves nothing to start from
        outcome = run(self.backend, request)
        limited = outcome.status in (Status.MAX_ITER, Status.TIME_LIMIT)
        coef = outcome.candidate.coef
        if scale_vanishes(task, coef) or (not limited and len(diverging_columns(task, coef))):
            return replace(outcome, status=Status.DIVERGED)  # and is no place to start from
        self._previous = outcome.candidate
        return outcome

    def fit(self, problem: Problem) -> Solution:
        """Solve a problem, by a loop if it needs one."""
        if not problem.iterated:
            return self.fit_frozen(problem, None)
        started = time.perf_counter()
        return self._solution(problem, *settle(problem, self.run, self.max_iter), started)

    def fit_frozen(
        self, problem: Problem, at: Floats | None, extra: Floats | None = None
    ) -> Solution:
        """Solve the one convex task that a problem gives at some coefficients."""
        started = time.perf_counter()
        task = problem.task(at, extra)
        if not problem.loss.iterated:
            source = self._source
            if source is None or source.design is not task.design or source.loss is not task.loss:
                self._source, self._compressed = task, task.compressed()
            if self._compressed is not self._source:
                task = replace(self._compressed, penalty=task.penalty)
        return self._solution(problem, task, self.run(task), started)

    def _solution(self, problem: Problem, task: Task, outcome: Outcome, started: float) -> Solution:
        status, judged = outcome.status, outcome.certificate
        message = SHORTFALLS.get(status, "")
        if judged.lower_bound == -np.inf:
            message = (
                "The loss lies below its own tangent or floor, so there is no bound. "
                "Test it with survopt.testing.check_loss."
            )
        elif status == Status.INACCURATE and outcome.raw_gap > max(self.tol, RAW_TOL):
            message = (
                f"The solver's own point has a gap of {outcome.raw_gap:.1e}, which is more than "
                "rounding may close. Try another backend."
            )
        elif status == Status.DIVERGED:
            message = divergence_message(problem, task, outcome.candidate.coef)
        coef, intercept, extra = problem.estimate(outcome.candidate.coef)
        return Solution(
            problem,
            coef,
            intercept,
            judged.objective,
            judged.lower_bound,
            judged.gap,
            status,
            self.backend.name,
            time.perf_counter() - started,
            message,
            outcome.raw_gap,
            problem.scale(extra),
            extra,
        )
