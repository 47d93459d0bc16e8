"""A solved task in the terms of its problem: the units of X, and messages that name covariates."""

from typing import NamedTuple

import numpy as np

from survopt.backends import Candidate
from survopt.base.status import Status
from survopt.certificate.raw_gap import RAW_TOL
from survopt.forms import Task
from survopt.penalties.frailty import variance_of
from survopt.problem import Problem
from survopt.problem.lowering import Estimate
from survopt.solving.divergence import NO_PAIRS, Divergence, has_no_pairs
from survopt.solving.minimise import TaskSolution
from survopt.solving.solution import Solution

SHORTFALLS = {
    Status.CYCLE: (
        "The loop cycles among nearby fits, as its equations jump across zero; one of them is "
        "returned."
    ),
    Status.INACCURATE: "The duality gap stayed above the tolerance. Try another backend.",
    Status.MAX_ITER: "The iterations ran out, or the loop wandered without settling. See max_iter.",
    Status.TIME_LIMIT: "The time ran out. Raise time_limit.",
}


class FitRecord(NamedTuple):
    """What a `Fitter` finds. `solve` makes a `Solution` of it, and `path` a row of a `Path`."""

    task: Task
    solved: TaskSolution
    estimate: Estimate
    frailty_variance: float | None
    message: str
    divergence: Divergence | None

    @classmethod
    def of(cls, problem: Problem, task: Task, solved: TaskSolution, tol: float) -> "FitRecord":
        """Translate what the solver found when asked for `tol`."""
        estimate = problem.lowering.estimate(solved.candidate.coef)
        divergence = None if solved.ray is None else Divergence.of(problem, task, solved.ray)
        if divergence:
            message = divergence.message
        elif solved.status.settled:
            message = NO_PAIRS if has_no_pairs(problem, task) else ""
        else:
            message = _shortfall(solved, tol)
        return cls(task, solved, estimate, variance_of(problem.penalty), message, divergence)

    def solution(self, problem: Problem, backend: str, seconds: float) -> Solution:
        answer, judged = self.solved.candidate, self.solved.certificate
        coef, intercept, extra = self.estimate
        return Solution(
            problem,
            coef,
            intercept,
            judged.objective,
            judged.lower_bound,
            judged.gap,
            self.solved.status,
            backend,
            seconds=seconds,
            message=self.message,
            raw_gap=self.solved.raw_gap,
            scale=problem.lowering.scale(extra),
            extra=extra,
            method=answer.method,
            divergence=self.divergence,
            _slope=None if self.task.loss.differentiable else judged.bound.slope,
            _answer=Candidate(answer.coef, answer.dual, multipliers=answer.multipliers),
        )


def _shortfall(solved: TaskSolution, tol: float) -> str:
    """Why a fit that has a finite minimiser did not reach it."""
    if solved.certificate.lower_bound == -np.inf:
        return (
            "The loss lies below its own tangent or its declared lower bound, so the fit has "
            "no certificate. Test it with survopt.testing.check_loss."
        )
    if solved.status == Status.INACCURATE and solved.raw_gap > max(tol, RAW_TOL):
        return (
            f"The solver's own point has a gap of {solved.raw_gap:.1e}, which is too large for "
            "the step that finds its exact zeros and ties to correct. Try another backend."
        )
    return SHORTFALLS.get(solved.status, "")
