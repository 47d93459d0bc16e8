"""The native method for smooth losses: proximal Newton on a working set.

This module starts a fit, from zero or from the last fits of a path, and gives the working-set
driver its inner method. descent.py has the steps, their equations and their source, and
docs/native.md has the whole picture.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from survopt.backends.native.smooth.descent import Descent
from survopt.backends.native.smooth.hessian import OutOfTimeError
from survopt.backends.native.warm_start import Trail
from survopt.backends.native.working_set import WorkingSet
from survopt.backends.reductions.working_set import InnerMethod, Progress, solve_on_working_sets
from survopt.backends.request import Candidate, Request
from survopt.base.arrays import Floats, Ints, floats
from survopt.base.errors import SolverError
from survopt.forms import Smooth, Task
from survopt.forms.atoms.restriction import Restriction, Screening
from survopt.forms.atoms.table import HOLD, L1, RIDGE

MAX_STEPS = 1000  # unless `max_iter` says otherwise; a backstop, since a stall ends a fit sooner
OVERSOLVE = 10  # a step aims this far below an interim target, so as not to end just short of it
FIRST_LOOK = 1e-2  # the residual at which a cold start first tests the columns outside its set
FINEST_SHARE = 1e-5  # of the tolerance: a smaller goal is left for the certificate to ask for
COSTLY = 1_000_000  # entries from which a wide fit skips the digits that its gap does not need
RIDGE_MARGIN = 0.1  # of the tolerance, which leaves room for columns that enter later
FLAT = 1e-12  # a curvature this small against the natural one is no guide to the length of a step


class SmoothHistory(NamedTuple):
    """What one fit leaves for the next."""

    descent: Descent
    scores: tuple[Floats, ...]
    """On every column, at this fit and any before it."""
    trail: Trail


class ProximalNewton(InnerMethod):
    """Proximal Newton steps as the inner method of the working-set driver, for one task."""

    def __init__(self, request: Request) -> None:
        self.task, self._request = request.task, request
        self._steps_left, loss = request.max_iter or MAX_STEPS, request.task.loss
        assert isinstance(loss, Smooth)
        history = request.previous and request.previous.state
        if isinstance(history, SmoothHistory):
            self.descent = _warm_start(self.task, loss, history)
            self._scores, self._trail = history.scores[:1], history.trail
        else:
            self.descent, self._scores, self._trail = _cold_start(self.task, loss), (), Trail()

    @property
    def columns(self) -> Ints:
        return self.descent.chosen.columns

    def _clock(self) -> None:
        if not self._request.seconds_left():
            raise OutOfTimeError

    def advance(self, target: float, goal: float) -> Progress:
        descent, stopped = self.descent, None
        while descent.point.error > target and not descent.stalled and not stopped:
            with suppress(OutOfTimeError):  # the point is still that before the step
                descent.step(max(goal, target / OVERSOLVE), self._clock)
            self._steps_left -= 1
            stopped = self._request.stopped(self._steps_left)
        self._coef = descent.chosen.spread(descent.point.coef)
        score = self.task.tangent(self._coef).score
        self._screening: Screening | None = None
        return Progress(descent.point.coef, score, descent.point.error, stopped, descent.stalled)

    def _screened(self, progress: Progress) -> Screening:
        if self._screening is None:
            restriction = Restriction(self.task.penalty, self.columns)
            self._screening = restriction.screen(progress.score, progress.coef)
        return self._screening

    def violations(self, progress: Progress) -> Floats:
        return self._screened(progress).violation

    def widen(self, columns: Ints, progress: Progress) -> None:
        last = self.descent.chosen
        self.descent.widen(WorkingSet(self.task, last.reach, columns, last), progress.score)

    def answer(self, progress: Progress) -> Candidate:
        trail = self._trail.extended(self.task.penalty, self._coef)
        history = SmoothHistory(self.descent, (progress.score, *self._scores), trail)
        multipliers = self._screened(progress).multipliers if self.task.penalty.split else None
        return Candidate(self._coef, None, history, progress.stopped, multipliers=multipliers)


def solve_smooth(request: Request) -> Iterator[Candidate]:
    """Ever better answers to a task with a smooth loss, whose penalty `has_table`."""
    method = ProximalNewton(request)
    goal = _goal(request.task, method.descent, request.tol)
    return solve_on_working_sets(method, goal, 0.0 if request.previous else FIRST_LOOK)


def _goal(task: Task, descent: Descent, tol: float) -> float:
    """The KKT residual at which the certificate is expected to find a gap within `tol`."""
    objective, table = descent.point.objective, descent.chosen.terms.table
    height, unit = objective - task.loss.floor, task.gap_unit(objective)
    # For a residual `r`, dual scaling costs `r` times the objective's height above the floor.
    goal = tol / 2 * (max(unit / height, FINEST_SHARE) if height > unit else 1)
    if descent.chosen.terms.clustered and table[L1].any():
        # A residual is relative to all of a column's weights, but the bound sets it against the L1
        # weight alone. The goal has a factor of two in hand.
        shares = table[L1] / table[HOLD]
        return goal * float(np.clip(2 * shares[shares > 0].min(), FINEST_SHARE, 1))
    if (
        task.entries < COSTLY
        or task.size < task.design.shape[0]
        or task.penalty.atoms
        or not table[RIDGE, 0]
    ):
        return goal
    # Under an elastic net it loses only each residual's square over twice the ridge.
    l1, ridge, hold = table[[L1, RIDGE, HOLD], : table.shape[1] - task.loss.intercept]
    if not (len(l1) and l1.all() and ridge.all()):
        return goal
    loss_of_square = float((hold**2 / ridge).sum()) / 2
    return max(goal, math.sqrt(tol * min(RIDGE_MARGIN * unit / loss_of_square, 1)))


def _warm_start(task: Task, loss: Smooth, history: SmoothHistory) -> Descent:
    (last, scores, trail), form = history, task.penalty
    score = scores[0]
    if ahead := trail.ahead(form):  # the scores move on as the coefficients do
        score = (1 + ahead) * score - ahead * scores[1]

    def starting(coef: Floats, last: Descent) -> Descent:
        chosen = WorkingSet.around(task, last.chosen.reach, coef, score, last.chosen)
        return Descent(loss, chosen, coef, last.stiffness, last)

    descent = starting(trail.guess(form, 2 if trail.steady else 1), last)
    if math.isfinite(descent.point.here.value):
        return descent
    return starting(form.feasible(trail.fits[0]), descent)  # the guess left the loss's domain


def _cold_start(task: Task, loss: Smooth) -> Descent:
    """Start at zero.

    Three sample columns give `reach`, Cauchy and Schwarz's bound on a score, and `stiffness`, a
    typical diagonal entry of the Hessian.
    """
    coef, design = task.penalty.least.copy(), task.design
    columns = np.array(sorted({0, task.size // 2, task.size - 1}))
    eta, sample = design.dot(coef), design.panel(columns).lines(np.arange(len(columns)))
    if loss.intercept and task.penalty.free[-1] and (sample[-1] == 1).all():
        coef[-1] = loss.best_shift(eta)
        eta += coef[-1]
    here = loss.at(eta)
    if not np.isfinite(here.value + here.slope.sum()):
        raise SolverError("The loss or its gradient is NaN or infinite at zero coefficients.")
    reach = math.sqrt(max(line @ line for line in sample) * (here.slope @ here.slope))
    height = here.value - loss.floor
    if reach == 0 or height <= loss.rounding:  # the slope is only rounding
        reach = height = 1.0
    if here.diagonal is None:
        stiffness = float(here.gram(floats(sample.T)).diagonal().max())
    else:
        stiffness = float(max(np.einsum("ki,ki,i->k", sample, sample, here.diagonal)))
    chosen = WorkingSet.around(task, reach, coef, design.score(here.slope), None)
    # That of the parabola which has this slope and just reaches the floor, to a factor of two.
    natural = reach / height * reach
    return Descent(loss, chosen, coef, stiffness if stiffness > FLAT * natural else natural, None)
