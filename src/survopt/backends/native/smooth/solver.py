"""The native solver for smooth losses: proximal Newton on a working set."""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from survopt.backends.base import Candidate, Request
from survopt.backends.native.smooth.descent import Descent
from survopt.backends.native.smooth.hessian import OutOfTimeError
from survopt.backends.native.warm_start import Trail
from survopt.backends.native.working_set import WorkingSet
from survopt.base.arrays import Floats, floats
from survopt.base.errors import SolverError
from survopt.forms import Smooth, Task

MAX_STEPS = 1000
FIRST_LOOK = 1e-2  # the error at which the columns outside the working set are first checked


class _State(NamedTuple):
    """What one fit leaves for the next."""

    descent: Descent
    scores: tuple[Floats, ...]
    """On every column, at this fit and any before it."""
    trail: Trail


def solve_smooth(request: Request) -> Iterator[Candidate]:
    task, previous = request.task, request.previous
    loss, form = task.loss, task.penalty
    assert isinstance(loss, Smooth)
    if previous:
        descent, (_, before, trail) = _warm_start(task, loss, previous), previous.state
    else:
        descent, before, trail = _cold_start(task, loss), (), Trail()

    def clock() -> None:
        if not request.seconds_left():
            raise OutOfTimeError

    # The bound loses an error's share of all that lies between the objective and the floor.
    objective, goal = descent.point.here.value + descent.point.penalty, request.tol / 2
    if objective - loss.floor > (unit := task.gap_unit(objective)):
        goal *= max(unit / (objective - loss.floor), 1e-5)
    # From a cold start most of the support is still outside the set, so look at it early.
    target = goal if previous or descent.chosen.whole else max(goal, FIRST_LOOK)
    left = request.max_iter or MAX_STEPS
    while True:
        stopped = None
        while descent.point.error > target and not descent.stalled and not stopped:
            with suppress(OutOfTimeError):  # the point is still that before the step
                descent.step(max(goal, target / 10), clock)
            left -= 1
            stopped = request.stopped(left)
        coef = descent.chosen.spread(descent.point.coef)
        score = task.tangent(coef).score
        if not stopped and (larger := descent.chosen.grown(descent.point.coef, score)):
            descent.widen(larger, score)
            continue
        if stopped or target == goal or descent.stalled:
            state = _State(descent, (score, *before[:1]), trail.extended(form, coef))
            yield Candidate(coef, None, state, stopped)
            if stopped or descent.stalled or goal < 1e-16:
                return
            goal = min(goal, max(descent.point.error, 1e-17)) / 10
        target = goal


def _warm_start(task: Task, loss: Smooth, previous: Candidate) -> Descent:
    (last, scores, trail), form = previous.state, task.penalty
    score = scores[0]
    if ahead := trail.ahead(form):  # the scores move on as the coefficients do
        score = (1 + ahead) * score - ahead * scores[1]

    def starting(coef: Floats, last: Descent) -> Descent:
        chosen = WorkingSet.around(task, last.chosen.reach, coef, score, last.chosen)
        return Descent(loss, chosen, coef, last.stiffness, last)

    descent = starting(trail.guess(form, 2 if trail.steady else 1), last)
    if math.isfinite(descent.point.here.value):
        return descent
    return starting(form.feasible(previous.coef), descent)  # the guess left the loss's domain


def _cold_start(task: Task, loss: Smooth) -> Descent:
    """A few columns show the largest score and curvature that one can have."""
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
    if reach == 0 or here.value - loss.floor <= loss.rounding:  # the slope is only rounding
        reach = 1.0
    if here.diagonal is None:
        stiffness = float(here.gram(floats(sample.T)).diagonal().max())
    else:
        stiffness = float(max(np.einsum("ki,ki,i->k", sample, sample, here.diagonal)))
    chosen = WorkingSet.around(task, reach, coef, design.score(here.slope), None)
    return Descent(loss, chosen, coef, stiffness if stiffness > 1e-12 * reach else reach, None)
