"""The native solver for ranks: working sets and warm starts around the compiled method."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from survopt.backends.base import Candidate, Request
from survopt.backends.native.rank_newton import Rows, descend
from survopt.backends.native.shrink import POINT
from survopt.backends.native.working_set import WorkingSet
from survopt.base.arrays import Floats
from survopt.base.status import Status
from survopt.forms import Ranks
from survopt.forms.rank_kernels import rank_prox

MAX_ROUNDS = 1000
T: dict[str, float] = {
    "start": 0.3,
    "nu": 0.3,
    "damp": 0.01,
    "div": 3.0,
    "least": 1e-5,
    "check": 1e-2,
    "back": 9.0,
    "ext": 0.0,
    "steps": 0,
    "rounds": 0,
    "passes": 0,
}


@dataclass(frozen=True, eq=False)
class _State:
    """What one fit leaves for the next."""

    loss: Ranks
    rows: Rows
    chosen: WorkingSet
    force: Floats
    pull: Floats
    earlier: Floats


def solve_ranks(request: Request) -> Iterator[Candidate]:
    task, previous = request.task, request.previous
    loss, design, form = task.loss, task.design, task.penalty
    assert isinstance(loss, Ranks)
    state: _State | None = previous.state if previous and previous.state.loss is loss else None
    if previous and state:
        rows, force, pull, reach = state.rows, state.force.copy(), state.pull, state.chosen.reach
        coef = form.feasible(
            previous.coef + T["ext"] * (previous.coef - state.earlier) * (previous.coef != 0)
        )
    else:
        rows, force, reach = _cold_start(loss)
        coef, pull = form.least, design.pull(-loss.weights * force)
    earlier = previous.coef if previous else coef
    chosen = WorkingSet.around(task, reach, coef, pull, state.chosen if state else None)
    # The force that closes a residual of the typical size sets the scale of all smoothing.
    unit = 0.3 * loss.spread / reach
    settings = np.array(
        [
            unit,
            task.gap_unit(0.0) or 1e-4 * reach * loss.spread,
            1e-17 * reach,
            T["nu"],
            T["damp"],
            T["div"],
            T["least"],
        ]
    )
    smoothing, goal, left = T["start"], request.tol / 2, request.max_iter or MAX_ROUNDS
    target = goal if chosen.whole else max(goal, T["check"])
    inner, space = coef[chosen.columns], _space(chosen)
    slope = pull[chosen.columns]
    while True:
        # Large tasks come back after every round, to heed the clock and Ctrl-C.
        rounds = min(left, max(1, min(25, 3_000_000 // chosen.block.size)))
        gap, smoothing, taken, steps = descend(
            chosen.block,
            rows,
            chosen.terms,
            settings,
            smoothing,
            target,
            rounds,
            inner,
            force,
            slope,
            *space,
        )
        T["steps"] += steps
        T["rounds"] += taken
        left -= taken
        inside, answer = space[0], space[1][POINT]
        stopped = (
            Status.MAX_ITER if not left else None if request.seconds_left() else Status.TIME_LIMIT
        )
        if gap > target and not stopped and rounds < 25 and left % 25:
            continue
        dual = -loss.weights * force
        if chosen.whole:
            pull = chosen.spread(inside)
        if target == goal or stopped or gap > target:
            kept = _State(loss, rows, chosen, force.copy(), pull, earlier)
            yield Candidate(chosen.spread(answer), dual, kept, stopped)
            if stopped:
                return
        if not chosen.whole:
            pull = design.pull(dual)
            T["passes"] += 1
        if larger := chosen.grown(answer, pull):
            inner = chosen.spread(inner)[larger.columns]
            merged = pull.copy()
            merged[chosen.columns] = slope
            chosen, slope, space = larger, merged[larger.columns], _space(larger)
            smoothing = min(T["start"], smoothing * T["back"])
        elif target > goal:
            target = goal
        elif gap <= target:
            if goal < 1e-15:
                return
            target = goal = min(goal, max(gap, 1e-16)) / 10


def _cold_start(loss: Ranks) -> tuple[Rows, Floats, float]:
    """The working space, a force near a subgradient at zero, and the typical size of a force."""
    order, force, space = loss.order.copy(), np.empty(loss.n_rows), loss.workspace()
    rank_prox(loss.response, 1e-4 * loss.spread, loss.weights, order, loss.edges, force, *space)
    vectors = np.empty((5, loss.n_rows))
    rows = Rows(loss.response, loss.weights, loss.event_weights, loss.edges, order, *space, vectors)
    # Each event can pull with the weight of its stratum; ties would hide that from the force.
    totals = np.bincount(loss.strata, loss.weights)
    reach = 0.4 * float(np.sqrt(np.bincount(loss.strata, loss.event_weights) @ totals**2))
    return rows, force, reach


def _space(chosen: WorkingSet) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """The last five arguments of `descend`."""
    n, size = chosen.block.shape
    contrasts, side = np.empty((min(n, max(2 * size, 1024)), size)), min(n, size)
    return (
        np.empty(size),
        np.empty((4, size)),
        contrasts,
        np.empty((side, side)),
        np.empty((9, size)),
    )
