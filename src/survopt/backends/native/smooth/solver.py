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
from survopt.forms import Smooth, Squares, Task

MAX_STEPS = 1000
FIRST_LOOK = 1e-2  # the error at which the columns outside the working set are first checked


class _State(NamedTuple):
    """What one fit leaves for the next."""

    descent: Descent
    score: Floats
    trail: Trail


def solve_smooth(request: Request) -> Iterator[Candidate]:
    task, previous = request.task, request.previous
    loss, form = task.loss, task.penalty
    assert isinstance(loss, Smooth)
    exact, last = isinstance(loss, Squares), None
    if previous:
        last, score, trail = previous.state
        # One step solves a quadratic from anywhere, so only other losses gain from a guess.
        coef = form.feasible(previous.coef) if exact else trail.guess(form, 2)
        reach, stiffness = last.chosen.reach, last.stiffness
    else:
        trail, (coef, score, reach, stiffness) = Trail(), _cold_start(task, loss)
    chosen = WorkingSet.around(task, reach, coef, score, last.chosen if last else None)
    descent = Descent(loss, chosen, coef, stiffness, last)
    if previous and not math.isfinite(descent.point.here.value):  # the guess left the domain
        coef = form.feasible(previous.coef)
        descent = Descent(
            loss, WorkingSet.around(task, reach, coef, score, chosen), coef, stiffness, last
        )

    def clock() -> None:
        if not request.seconds_left():
            raise OutOfTimeError

    goal, left = request.tol / 2, request.max_iter or MAX_STEPS
    # From a cold start most of the support is still outside the set, so look at it early.
    target = goal if previous or chosen.whole else max(goal, FIRST_LOOK)
    while True:
        stopped = None
        while descent.point.error > target and not descent.stalled and not stopped:
            with suppress(OutOfTimeError):  # the point is still that before the step
                descent.step(max(goal, target / 10), clock)
            left -= 1
            stopped = request.stopped(left)
        score = descent.whole_score()
        if not stopped and (larger := descent.chosen.grown(descent.point.coef, score)):
            descent.widen(larger, score)
            continue
        if stopped or target == goal or descent.stalled:
            coef = descent.chosen.spread(descent.point.coef)
            yield Candidate(coef, None, _State(descent, score, trail.extended(form, coef)), stopped)
            if stopped or descent.stalled or goal < 1e-16:
                return
            goal = min(goal, max(descent.point.error, 1e-17)) / 10
        target = goal


def _cold_start(task: Task, loss: Smooth) -> tuple[Floats, Floats, float, float]:
    """The first coefficients and their score; the largest score and curvature a column can have."""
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
    return coef, design.score(here.slope), reach, stiffness if stiffness > 1e-12 * reach else reach
