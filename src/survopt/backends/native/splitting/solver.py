"""Chooses between the two splitting methods, starts them, and offers their answers."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from survopt.backends.base import Candidate, Request
from survopt.backends.native.splitting.dual_newton import DualNewton, suits
from survopt.backends.native.splitting.lagrangian import Iterate, Lagrangian, Trial
from survopt.backends.native.splitting.scales import Scales
from survopt.backends.native.splitting.system import Identity, System
from survopt.backends.native.splitting.terms import Splitting
from survopt.backends.native.warm_start import step_ahead
from survopt.base.arrays import Floats, floats
from survopt.forms import PenaltyForm, SparseDesign, Squares, Task
from survopt.forms.atoms.linear_map import identity
from survopt.forms.atoms.row_space import RowSpace

MAX_ROUNDS = 1000
LONG, PATIENCE = 15, 60  # rounds: in all, and since the error last fell


class State(NamedTuple):
    """What one fit leaves for the next: the last two iterates, and the penalty's level at each."""

    system: System
    scales: Scales
    iterates: tuple[Iterate, ...] = ()
    levels: tuple[float, ...] = ()

    def extended(self, level: float, iterate: Iterate) -> "State":
        before = slice(1, 2) if self.levels[:1] == (level,) else slice(1)
        iterates, levels = (iterate, *self.iterates[before]), (level, *self.levels[before])
        return self._replace(iterates=iterates, levels=levels)

    def guess(self, level: float) -> Iterate:
        """Follow the line through the last two, if the penalty keeps moving the same way."""
        last, before = self.iterates[0], self.iterates[-1]
        if not (ahead := step_ahead(self.levels, level)):
            return last

        def moved(now: Floats, then: Floats) -> Floats:
            return now + ahead * (now - then)

        coef = moved(last.coef, before.coef)
        dual = (
            last.dual if last.dual is None or before.dual is None else moved(last.dual, before.dual)
        )
        kinked = tuple(map(moved, last.kinked, before.kinked))
        return Iterate(coef, dual, moved(last.slope, before.slope), kinked)


def solve_split(
    request: Request, system: System | None = None, level: float | None = None
) -> Iterator[Candidate]:
    """`level` places the task along a path; by default it is that of its penalty."""
    task, terms = request.task, Splitting.of(request.task.penalty)
    level = task.penalty.level if level is None else level
    state, start = _start(request, terms, system, level)
    goal, left = request.tol / 2, request.max_iter or MAX_ROUNDS

    def late() -> bool:
        return not request.seconds_left()

    if system is None and suits(task, terms):
        method = DualNewton(task, terms, state.scales, state.system)
        for shrunk, error in method.points(start.coef, goal, late):
            start, left = Iterate(shrunk.point, None, shrunk.slope, ()), left - 1
            if (stopped := request.stopped(left)) or error <= goal:
                multipliers = terms.multipliers(shrunk.point, shrunk, [])
                kept = state.extended(level, start)
                yield Candidate(shrunk.point, None, kept, stopped, multipliers=multipliers)
                if stopped:
                    return
                goal = max(error, 1e-15) / 10
    # The dual method is the quicker where it applies, and this one cannot stall.
    lagrangian = Lagrangian(task, terms, state.scales, state.system)
    best, when = np.inf, 0
    for done, found in enumerate(lagrangian.rounds(start, goal, late), 1):
        trial, stopped = found.trial, request.stopped(left - done)
        # The estimate can be too harsh, so a long fit also offers each of its best answers.
        hopeful, stalled = done > LONG and found.error < best, done > when + PATIENCE
        if stopped or stalled or hopeful or found.error <= goal:
            coef, kept = _on_kinks(terms, trial), state.extended(level, found.iterate)
            multipliers = terms.multipliers(coef, trial.joint, [s.slope for s in trial.kinked])
            yield Candidate(coef, trial.dual, kept, stopped, multipliers=multipliers)
            if stopped or stalled:
                return
            goal = min(goal, found.error / 3)
        if found.error < 0.9 * best:
            best, when = found.error, done


def _start(
    request: Request, terms: Splitting, system: System | None, level: float
) -> tuple[State, Iterate]:
    task, previous = request.task, request.previous
    state, sizes = previous and previous.state, [atom.size for atom in terms.kinked]
    if isinstance(state, State) and state.system.design is task.design:
        last = state.iterates[0]
        same = last.dual is None or len(last.dual) == getattr(task.loss, "dual_size", 0)
        if same and [len(v) for v in last.kinked] == sizes:
            start = state.guess(level)
            usable = np.isfinite(task.loss.value(task.design.dot(start.coef)))
            return state, start if usable else last
    coef = task.penalty.clip(np.zeros(task.size))
    free = task.loss.best_free(task.design.dot(coef))
    if 0 < len(free) <= task.size and task.penalty.free[-len(free) :].all():
        shifted = np.append(coef[: -len(free)], free)
        values = [task.loss.value(task.design.dot(point)) for point in (shifted, coef)]
        coef = coef if values[1] < values[0] else shifted
    start = Iterate(coef, None, np.zeros(task.size), tuple(map(np.zeros, sizes)))
    return State(system or System.of(task), Scales.of(task, coef)), start


def _on_kinks(terms: Splitting, trial: Trial) -> Floats:
    """The coefficients with the zeros and the equal pairs that the proximal maps found."""
    coef, rows = trial.joint.point, []
    for atom, shrunk in zip(terms.kinked, trial.kinked, strict=True):
        held = (shrunk.point == 0) & (atom.slopes > 0) & (atom.map.counts <= 2)
        if (atom.map.counts[held] == 1).all():
            coef = np.where(atom.map.absolute.adjoint(1.0 * held) > 0, 0, coef)
        else:
            rows.append(atom.map.matrix[np.flatnonzero(held)])
    if not rows:
        return coef
    zeros = identity(len(coef)).matrix[np.flatnonzero(coef == 0)]
    null = RowSpace(sparse.vstack([zeros, *rows])).null
    return floats(null @ (coef @ null))


def proximal(form: PenaltyForm, point: Floats, step: float, tol: float = 1e-10) -> Floats:
    """The minimiser of `form(b) + norm(b - point)^2 / (2 step)`, for any form."""
    terms, size = Splitting.of(form), len(point)
    if not terms.kinked and not terms.quadratic:
        return terms.shrink(point, np.zeros(size), step).point
    design = SparseDesign(identity(size).matrix, np.zeros(size))
    loss = Squares(point, np.full(size, 1 / step), intercept=False)
    request = Request(Task(design, loss, form, loss.value(np.zeros(size))), tol)
    return form.feasible(next(solve_split(request, Identity(design))).coef)
