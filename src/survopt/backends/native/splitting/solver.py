"""Tries the proximal-point method where it applies, and then the augmented Lagrangian."""

from collections.abc import Generator, Iterator

import numpy as np

from survopt.backends.native.lagrangian import MAX_ROUNDS
from survopt.backends.native.splitting.dual_newton import DualNewton, suits
from survopt.backends.native.splitting.iterates import History, Iterate, starting_point
from survopt.backends.native.splitting.rounds import solve_by_splitting
from survopt.backends.native.splitting.system import IdentitySystem, NewtonSystem
from survopt.backends.native.splitting.terms import Splitting
from survopt.backends.reductions.working_set import FINEST, TIGHTENING
from survopt.backends.request import Candidate, Request
from survopt.base.arrays import Floats
from survopt.forms import PenaltyForm, SparseDesign, Squares, Task
from survopt.forms.atoms.linear_map import identity
from survopt.forms.atoms.restriction import Restriction, can_screen

FEW = 300  # columns within which dense Newton steps beat sparse ones on all the columns


def solve_split(request: Request) -> Iterator[Candidate]:
    """Ever better answers to any task. The first method is quicker; the second cannot stall."""
    history, start = starting_point(request)
    terms = Splitting.of(request.task.penalty)
    if suits(request.task, terms):
        if history.system is None or history.system.design is not request.task.design:
            columns = np.arange(request.task.size)
            history = history._replace(columns=columns, system=NewtonSystem.of(request.task))
        reached = yield from _proximal_points(request, terms, history, start)
        if reached is None:
            return
        start = reached
    yield from solve_by_splitting(request, (history, start))


def _proximal_points(
    request: Request, terms: Splitting, history: History, start: Iterate
) -> Generator[Candidate, None, Iterate | None]:
    """The answers of `DualNewton`. Returns the point where it stalled, or None at a limit."""
    task, goal, left = request.task, request.tol / 2, request.max_iter or MAX_ROUNDS
    assert history.system
    method = DualNewton(task, terms, history.scales, history.system)
    for found, error in method.points(start.coef, goal, lambda: not request.seconds_left()):
        coef, left = found.point, left - 1
        score = found.slope + terms.quadratic_gradient(coef)
        start = Iterate(coef, None, score, terms.multipliers(coef, found, []))
        if (stopped := request.stopped(left)) or error <= goal:
            kept = history.extended(task.penalty.level, start)
            yield Candidate(coef, None, kept, stopped, multipliers=start.multipliers)
            if stopped:
                return None
            goal = max(error, FINEST) / TIGHTENING
    return start


def _few_move(form: PenaltyForm, score: Floats) -> bool:
    """Whether this score moves so few columns from zero that a working set is worth using."""
    if not can_screen(form):
        return False
    violation = Restriction(form, np.zeros(0, np.int64)).screen(score, np.zeros(0)).violation
    return bool(np.count_nonzero(violation > 0) < min(FEW, len(score) / 4))


def proximal(form: PenaltyForm, point: Floats, step: float, tol: float = 1e-10) -> Floats:
    """The minimiser of `form(b) + norm(b - point)^2 / (2 step)`, for any form."""
    terms, size = Splitting.of(form), len(point)
    if not terms.kinked and not terms.quadratic:
        return terms.prox(point, np.zeros(size), step).point
    return form.feasible(solve_proximal(form, point, step, tol).coef)


def solve_proximal(form: PenaltyForm, point: Floats, step: float, tol: float) -> Candidate:
    """The same by splitting, which also gives the multipliers of the form's `split` atoms."""
    size = len(point)
    design = SparseDesign(identity(size).matrix, np.zeros(size))
    loss = Squares(point, np.full(size, 1 / step), intercept=False)
    request = Request(Task(design, loss, form, loss.value(np.zeros(size))), tol)
    history, start = starting_point(request)
    if not _few_move(form, point / step):  # otherwise a working set is the quicker
        history = history._replace(columns=np.arange(size), system=IdentitySystem(design))
    return next(solve_by_splitting(request, (history, start)))
