"""The native solver for smooth losses: proximal Newton on a working set."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from survopt.backends.base import Candidate, Request
from survopt.backends.native.quadratic import Quadratic
from survopt.backends.native.shrink import imbalance, penalty_value, shrink
from survopt.backends.native.working_set import WorkingSet
from survopt.base.arrays import Floats
from survopt.base.errors import SolverError
from survopt.base.status import Status
from survopt.forms import Expansion, Smooth, Squares, Task

MAX_STEPS = 1000
T = {"slow": 0.1, "check": 1e-2, "hess": 0, "evals": 0, "passes": 0}


@dataclass(frozen=True, eq=False)
class _State:
    """What one fit leaves for the next."""

    loss: Smooth
    chosen: WorkingSet
    model: Quadratic | None
    pull: Floats
    stiffness: float
    point: "_Point"


@dataclass(frozen=True, eq=False)
class _Point:
    """Coefficients on the working set, with the loss and its pull there."""

    coef: Floats
    here: Expansion
    pull: Floats

    @classmethod
    def at(cls, loss: Smooth, chosen: WorkingSet, coef: Floats) -> "_Point":
        T["evals"] += 1
        here = loss.at(chosen.block @ coef)
        return cls(coef, here, -(here.slope @ chosen.block))


def solve_smooth(request: Request) -> Iterator[Candidate]:
    task, previous = request.task, request.previous
    loss, design, form = task.loss, task.design, task.penalty
    assert isinstance(loss, Smooth)
    state: _State | None = previous.state if previous else None
    if previous and state:
        coef, pull = form.feasible(previous.coef), state.pull
        reach, stiffness = state.chosen.reach, state.stiffness
    else:
        coef, pull, reach, stiffness = _cold_start(task, loss)
    chosen = WorkingSet.around(task, reach, coef, pull, state.chosen if state else None)
    exact = isinstance(loss, Squares)
    model = state.model if state and chosen.same and _same_curvature(state.loss, loss) else None
    if (
        state
        and chosen.same
        and state.loss is loss
        and np.array_equal(coef[chosen.columns], state.point.coef)
    ):
        point = state.point
    else:
        point = _Point.at(loss, chosen, coef[chosen.columns])
    goal, left = request.tol / 4, request.max_iter or MAX_STEPS
    target = goal if chosen.whole or exact else max(goal, T["check"])
    error, stalls = _error(chosen, point, stiffness), 0
    while True:
        stopped = None
        while error > target and stalls < 3 and not stopped:
            fresh = exact or model is None
            if model is None:
                T["hess"] += 1
                model = Quadratic.of(chosen, point.here, 1e-3 * stiffness)
            best = model.minimiser(
                chosen.terms,
                point.coef,
                point.pull,
                goal if exact else max(goal, 1e-3 * min(error, 1)),
            )
            last, last_error = point, error
            point, fell = _line_search(loss, chosen, point, best)
            error, left = _error(chosen, point, stiffness), left - 1
            stalls = 0 if fell or error < 0.7 * last_error else stalls + fresh
            if not exact and error > target:
                if error > T["slow"] * last_error:
                    model = None
                elif chosen.block.shape[0] > 20 * len(best):
                    model.learn(point.coef - last.coef, last.pull - point.pull)
            stopped = (
                Status.MAX_ITER
                if not left
                else None
                if request.seconds_left()
                else Status.TIME_LIMIT
            )
        if chosen.whole:
            pull = chosen.spread(point.pull)
        elif checked := target > goal or exact:
            pull = design.pull(point.here.slope)
            T["passes"] += 1
        larger = chosen.grown(point.coef, pull) if chosen.whole or checked else None
        if stopped or (larger is None and (target == goal or stalls >= 3)):
            yield Candidate(
                chosen.spread(point.coef),
                None,
                _State(loss, chosen, model, pull, stiffness, point),
                stopped,
            )
            if stopped:
                return
            if not chosen.whole:
                pull = design.pull(point.here.slope)
                T["passes"] += 1
                larger = chosen.grown(point.coef, pull)
            if larger is None:
                if stalls >= 3 or goal < 1e-16:
                    return
                goal = min(goal, max(error, 1e-17)) / 10
        if larger:
            point = _Point(
                chosen.spread(point.coef)[larger.columns], point.here, pull[larger.columns]
            )
            chosen, model, stalls = larger, None, 0
            error = _error(chosen, point, stiffness)
        else:
            target = goal


def _cold_start(task: Task, loss: Smooth) -> tuple[Floats, Floats, float, float]:
    """The first coefficients and their pull; the largest pull and curvature a column can have."""
    coef = task.penalty.least.copy()
    eta = task.design.dot(coef)
    if (
        loss.intercept
        and task.penalty.free[-1]
        and (task.design.block(np.array([task.size - 1])) == 1).all()
    ):
        coef[-1] = loss.best_shift(eta)
        eta += coef[-1]
    here = loss.at(eta)
    if not np.isfinite(here.value + here.slope.sum()):
        raise SolverError("The loss or its gradient is NaN or infinite at zero coefficients.")
    sample = task.design.block(np.arange(min(task.size, 3)))
    norm = float(np.sqrt((sample**2).sum(axis=0).max())) or 1.0
    reach = norm * float(np.linalg.norm(here.slope)) or 1.0
    stiffness = float(here.gram(sample).diagonal().max())
    return (
        coef,
        task.design.pull(here.slope),
        reach,
        stiffness if stiffness > 1e-12 * reach else reach,
    )


def _same_curvature(before: Smooth, loss: Smooth) -> bool:
    if isinstance(before, Squares) and isinstance(loss, Squares):
        return before is loss or np.array_equal(before.weights, loss.weights)
    return before is loss


def _error(chosen: WorkingSet, point: _Point, stiffness: float) -> float:
    shrunk = np.empty((4, len(point.coef)))
    shrink(point.coef, point.pull, 1 / stiffness, chosen.terms, shrunk)
    return imbalance(point.pull, chosen.terms, shrunk)


def _line_search(
    loss: Smooth, chosen: WorkingSet, point: _Point, best: Floats
) -> tuple[_Point, bool]:
    """Backtrack from `best`. Also says whether the objective fell by more than its rounding."""
    penalty, move = penalty_value(point.coef, chosen.terms), best - point.coef
    start = point.here.value + penalty
    promised = penalty_value(best, chosen.terms) - penalty - float(point.pull @ move)
    noise = 1e-14 * (abs(point.here.value) + penalty + 1e-2 * abs(chosen.task.null_loss))
    length, coef = 1.0, best
    for _ in range(40):
        trial = _Point.at(loss, chosen, coef)
        value = trial.here.value + penalty_value(coef, chosen.terms)
        if value <= start + 1e-4 * length * promised + noise:
            return trial, value < start - noise
        length /= 3
        coef = point.coef + length * move
    return point, False
