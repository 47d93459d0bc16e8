"""The native solver for ranks: working sets and warm starts around the compiled method."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from survopt.backends.base import Candidate, Request
from survopt.backends.native.ranks.clusters import RankRows
from survopt.backends.native.ranks.lagrangian import (
    ANSWER,
    COEF,
    MULTIPLIER,
    SCORE,
    STATE_ROWS,
    descend,
)
from survopt.backends.native.ranks.row_products import Products
from survopt.backends.native.warm_start import Trail
from survopt.backends.native.working_set import WorkingSet
from survopt.base.arrays import Floats
from survopt.forms import DenseDesign, Ranks
from survopt.forms.losses.rank_kernels import proximal_map

MAX_ROUNDS = 1000
FIRST_SMOOTHING = 0.3
FIRST_LOOK = 0.1  # the gap at which the columns outside the working set are first checked
PATIENCE = 50  # rounds after which an answer is offered even though the estimate doubts it
LONG = 64  # rows from which updated row products beat a fresh Gram matrix
SAMPLED_FROM, SAMPLE_STEP = 20_000, 16
UNUSED = Products.of(np.empty((0, 0)))


class _State(NamedTuple):
    """What one fit leaves for the next."""

    loss: Ranks
    rows: RankRows
    chosen: WorkingSet
    force: Floats
    score: Floats
    trail: Trail


def solve_ranks(request: Request) -> Iterator[Candidate]:
    task, previous = request.task, request.previous
    loss, design, form = task.loss, task.design, task.penalty
    assert isinstance(loss, Ranks)
    if previous and previous.state.loss is loss:
        _, rows, last, force, score, trail = previous.state
        force, reach, coef = force.copy(), last.reach, trail.guess(form, 1)
    else:
        coef = _sampled_fit(request, loss)
        rows, force, reach = _cold_start(loss, loss.response - design.dot(coef))
        score, last, trail = design.score(-loss.weights * force), None, Trail()
    chosen = WorkingSet.around(task, reach, coef, score, last)
    state, system = _space(chosen, coef, score)
    # The residual that a typical force closes sets the scale of all smoothing.
    unit = 0.3 * loss.spread / reach
    least_gap_unit = task.gap_unit(0.0) or 1e-4 * reach * loss.spread
    goal, most = request.tol / 2, request.max_iter or MAX_ROUNDS
    target, smoothing, done, spent = (
        goal if chosen.whole else max(goal, FIRST_LOOK),
        FIRST_SMOOTHING,
        0,
        0,
    )
    while True:
        # A large task comes back often, to heed the clock and Ctrl-C.
        stop = done + min(
            1 + 3_000_000 // chosen.block.size, PATIENCE - done % PATIENCE, most - spent - done
        )
        gap, smoothing, done = descend(
            chosen.block, rows, chosen.terms, unit, least_gap_unit, target, goal,
            smoothing, done, stop, state, force, *system,
        )  # fmt: skip
        stopped = request.stopped(most - spent - done)
        if gap > target and not stopped and done % PATIENCE:
            continue
        dual = -loss.weights * force
        if chosen.whole:
            score = chosen.spread(state[SCORE])
        if target == goal or gap > target or stopped:
            coef = chosen.spread(state[ANSWER])
            kept = _State(loss, rows, chosen, force, score, trail.extended(form, coef))
            yield Candidate(coef, dual, kept, stopped)
            if stopped:
                return
        if not chosen.whole:
            score = design.score(dual)
        if larger := chosen.grown(state[ANSWER], score):
            slope = score.copy()
            slope[chosen.columns] = state[MULTIPLIER]
            state, system = _space(larger, chosen.spread(state[COEF]), slope)
            chosen, smoothing = larger, min(FIRST_SMOOTHING, max(4 * smoothing, 1e-3))
            spent, done = spent + done, 0
        elif target > goal:
            target = goal
        elif gap <= target:
            if goal < 1e-15:
                return
            target = goal = min(goal, max(gap, 1e-15)) / 10


def _sampled_fit(request: Request, loss: Ranks) -> Floats:
    """Where a cold fit starts. The first steps reorder every row, so a sample takes them."""
    task = request.task
    if loss.n_rows < max(SAMPLED_FROM, 400 * task.size) or not isinstance(task.design, DenseDesign):
        return task.penalty.least
    rows = loss.order[::SAMPLE_STEP]  # which is even across strata, events and censorings
    weights = loss.weights[rows] * (loss.weights.sum() / loss.weights[rows].sum())
    sample = Ranks(
        loss.response[rows], weights, loss.event[rows], loss.strata[rows], mutual=loss.mutual
    )
    if np.count_nonzero(sample.event) < 10 * task.size or len(rows) < 20 * len(loss.edges):
        return task.penalty.least
    small = replace(task, design=DenseDesign(task.design.matrix[rows]), loss=sample)
    return task.penalty.feasible(
        next(solve_ranks(replace(request, task=small, tol=1e-3, max_iter=None, previous=None))).coef
    )


def _cold_start(loss: Ranks, residual: Floats) -> tuple[RankRows, Floats, float]:
    """The working space, a force near a subgradient, and the typical size of a force."""
    runs, force, space = loss.runs(), np.empty(loss.n_rows), loss.workspace()
    proximal_map(residual, 1e-4 * loss.spread, runs, force, space)
    vectors = np.empty((5, loss.n_rows))
    rows = RankRows(
        loss.response, loss.weights, loss.event_weights, loss.other_weights, loss.edges,
        runs.order, space.ties, runs, space, vectors,
    )  # fmt: skip
    # Each event can score with the weight of its stratum; ties would hide that from the force.
    totals = np.bincount(loss.strata, loss.other_weights)
    reach = 0.4 * float(np.sqrt(np.bincount(loss.strata, loss.event_weights) @ totals**2))
    return rows, force, reach


def _space(
    chosen: WorkingSet, coef: Floats, slope: Floats
) -> tuple[Floats, tuple[Floats, Floats, Products | None]]:
    """The state that `descend` starts from, and room for its linear system."""
    n, size = chosen.block.shape
    possible = 2 * chosen.task.size >= n >= LONG and chosen.terms.coupled is None
    wide = possible and 2 * size >= n
    state, side = np.empty((STATE_ROWS, size)), n if wide else min(n, size)
    state[COEF], state[MULTIPLIER] = coef[chosen.columns], slope[chosen.columns]
    contrasts, factor = np.empty((min(n, max(2 * size, 1024)), size)), np.empty((side, side))
    products = Products.of(chosen.block) if wide else UNUSED if possible else None
    return state, (contrasts, factor, products)
