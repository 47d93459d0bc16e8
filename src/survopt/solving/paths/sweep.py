"""A lasso path on few ranked rows, passed straight from the simplex method to the certificate.

Such a fit takes some tens of microseconds, which is less than stating its problem does.
"""

from collections.abc import Callable

import numpy as np

from survopt.backends import Request
from survopt.backends.native import Native
from survopt.backends.native.ranks.simplex.solver import Vertex
from survopt.backends.native.ranks.solver import suits_simplex
from survopt.base.arrays import Floats
from survopt.base.status import Status
from survopt.certificate import grade
from survopt.forms import PenaltyForm, Ranks, Task
from survopt.problem import Problem
from survopt.solving.fitter import Fitter
from survopt.solving.solution import Solution


def sweep(problem: Problem, fitter: Fitter, alphas: Floats) -> Callable[[float], Solution | None]:
    """A quick fit at any of these alphas. It gives None wherever the fitter is needed.

    Only the numbers of its solution hold: the problem is that of the largest alpha.
    """
    alphas = np.sort(alphas[alphas > 0])
    if type(fitter.backend) is not Native or problem.iterated or len(alphas) < 4:
        return lambda _: None
    top = problem.with_alpha(float(alphas[-1]))
    task, tol = top.task(), fitter.tol
    form, loss, unit = task.penalty, task.loss, task.penalty.l1 / alphas[-1]
    if not suits_simplex(task, fitter.max_iter) or not all(
        _is_lasso(problem.with_alpha(alpha).task(), task, alpha * unit)
        for alpha in alphas[[0, len(alphas) // 2]].tolist()
    ):
        return lambda _: None
    assert isinstance(loss, Ranks)
    vertex = Vertex(task.design, loss)
    limits = Request(task, tol, fitter.wall_deadline())

    def fit(alpha: float) -> Solution | None:
        answer = None if vertex.stuck or not alpha else vertex.solve(alpha * unit, limits)
        if answer is None or answer.stopped:
            return None
        penalty = PenaltyForm(alpha * unit, form.ridge, form.lower, form.upper)
        here = Task(task.design, loss, penalty, task.null_loss)
        judged = grade(here, answer.coef, answer.dual, tol)
        vertex.stuck = not judged.gap <= tol
        # Where a fit ties with the null fit, the fitter chooses between them.
        ties = judged.objective >= task.null_loss * (1 - 1e-13) and answer.coef.any()
        if vertex.stuck or ties:
            return None
        coef, intercept, _ = top.estimate(answer.coef)
        figures = judged.objective, judged.lower_bound, judged.gap
        return Solution(
            top, coef, intercept, *figures, Status.OPTIMAL, "native", raw_gap=judged.gap
        )

    return fit


def _is_lasso(task: Task, like: Task, l1: Floats) -> bool:
    form = task.penalty
    plain = task.design is like.design and form.parts <= {"l1"}
    constant = form.constant or like.penalty.constant
    return plain and not constant and bool((np.abs(form.l1 - l1) <= 1e-15 * l1).all())
