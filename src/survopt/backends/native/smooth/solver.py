"""The native solver for smooth losses: proximal Newton on a working set."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from survopt.backends.base import Candidate, Request
from survopt.backends.native.smooth.descent import Descent
from survopt.backends.native.warm_start import Trail
from survopt.backends.native.working_set import WorkingSet
from survopt.base.arrays import Floats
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
    goal, left = request.tol / 2, request.max_iter or MAX_STEPS
    # From a cold start most of the support is still outside the set, so look at it early.
    target = goal if previous or chosen.whole else max(goal, FIRST_LOOK)
    while True:
        stopped = None
        while descent.point.error > target and not descent.stalled and not stopped:
            descent.step(goal)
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
    eta, sample = design.dot(coef), design.block(np.unique([0, task.size // 2, task.size - 1]))
    if loss.intercept and task.penalty.free[-1] and (sample[:, -1] == 1).all():
        coef[-1] = loss.best_shift(eta)
        eta += coef[-1]
    here = loss.at(eta)
    if not np.isfinite(here.value + here.slope.sum()):
        raise SolverError("The loss or its gradient is NaN or infinite at zero coefficients.")
    reach = float(np.linalg.norm(sample, axis=0).max() * np.linalg.norm(here.slope))
    if reach == 0 or here.value - loss.floor <= loss.rounding:  # the slope is only rounding
        reach = 1.0
    stiffness = float(here.gram(sample).diagonal().max())
    return coef, design.score(here.slope), reach, stiffness if stiffness > 1e-12 * reach else reach
