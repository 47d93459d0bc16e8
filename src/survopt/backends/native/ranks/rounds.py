"""Working sets and warm starts around the compiled Lagrangian method."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from survopt.backends.base import Candidate, Request
from survopt.backends.native.ranks.clusters import Clusters
from survopt.backends.native.ranks.iterative import Gradients
from survopt.backends.native.ranks.lagrangian import (
    FIRST_RESTRAINT,
    LEAST_SMOOTHING,
    Aims,
    ByColumn,
    ByRow,
    System,
    descend,
)
from survopt.backends.native.ranks.row_products import Products
from survopt.backends.native.ranks.sparse_rows import SparseRows
from survopt.backends.native.warm_start import Trail
from survopt.backends.native.working_set import WorkingSet
from survopt.base.arrays import Floats
from survopt.forms import DenseDesign, Ranks, SparseDesign
from survopt.forms.atoms.table import POINT
from survopt.forms.losses.rank_kernels import proximal_map

MAX_ROUNDS = 1000
SMALL = 500_000  # entries of the design
FIRST_SMOOTHING = 0.3
FIRST_LOOK = 0.1  # the gap at which the columns outside the working set are first checked
PATIENCE = 50  # rounds after which an answer is offered even though the estimate doubts it
# A fit that outlasts its patience takes these in turn as its least smoothing. More of it quiets
# the rounding in faint forces, and less resolves kinks that lie very close together.
FLOORS = LEAST_SMOOTHING, 1e-2, 1e-9, LEAST_SMOOTHING, 1.0, 1e-12
LONG = 64  # rows from which updated row products beat a fresh Gram matrix
LARGE = 200  # columns from which conjugate gradients can beat a factorisation
SPARSE = 0.2  # the share of stored entries under which columns stay sparse
SAMPLED_FROM, SAMPLE_STEP = 20_000, 16


class _Room(NamedTuple):
    """The last arguments of `descend`. Each None is a solver that need not be compiled."""

    system: System
    sparse: SparseRows | None
    products: Products | None
    gradients: Gradients | None


class _State(NamedTuple):
    """What one fit leaves for the next."""

    loss: Ranks
    rows: ByRow
    chosen: WorkingSet
    room: _Room
    score: Floats
    trail: Trail


def solve_by_rounds(request: Request) -> Iterator[Candidate]:
    task, previous = request.task, request.previous
    loss, design, form = task.loss, task.design, task.penalty
    assert isinstance(loss, Ranks)
    last = previous.state if previous and isinstance(previous.state, _State) else None
    if previous and last and last.loss is loss:
        assert previous.dual is not None
        rows, score, trail, reach = last.rows, last.score, last.trail, last.chosen.reach
        rows.force[:], coef = -previous.dual / loss.weights, trail.guess(form, 1)
    else:
        coef = form.feasible(previous.coef) if previous else _sampled_fit(request, loss)
        rows, reach = _cold_start(loss, loss.response - design.dot(coef)), _reach(loss)
        score, trail = design.score(-loss.weights * rows.force), Trail()
    chosen = WorkingSet.around(task, reach, coef, score, last.chosen if last else None)
    columns, room = _by_column(chosen, coef, score), _room(chosen, last.room if last else None)
    scales = 0.3 * loss.spread / reach, task.gap_unit(0.0) or 1e-4 * reach * loss.spread
    goal, most = request.tol / 2, request.max_iter or MAX_ROUNDS
    target = goal if chosen.whole else max(goal, FIRST_LOOK)
    smoothing = FIRST_SMOOTHING / (3 if len(trail.fits) > 1 else 1)  # a guess starts closer
    restraint, done, spent = FIRST_RESTRAINT, 0, 0
    while True:
        # A large task comes back often, to heed the clock and Ctrl-C.
        rounds = 1 + 3_000_000 // (loss.n_rows * len(chosen.columns))
        stop = done + min(rounds, PATIENCE - done % PATIENCE, most - spent - done)
        aims = Aims(target, goal, *scales, _floor(done))
        gap, smoothing, restraint, done = descend(
            rows, columns, chosen.terms, aims, smoothing, restraint, done, stop, *room
        )
        stopped = request.stopped(most - spent - done)
        if gap > target and not stopped and done % PATIENCE:
            continue
        dual, answer = -loss.weights * rows.force, columns.shrunk[POINT]
        # After the first look few columns enter, and a small fit lets the certificate find them.
        hopeful = target == goal and task.entries <= SMALL and not chosen.whole
        if not hopeful:
            score = chosen.spread(columns.score) if chosen.whole else design.score(dual)
        larger = None if stopped or hopeful else chosen.grown(answer, score)
        if (target == goal and not larger) or gap > target or stopped:
            coef = chosen.spread(answer)
            kept = _State(loss, rows, chosen, room, score, trail.extended(form, coef))
            yield Candidate(coef, dual, kept, stopped)
            if stopped:
                return
        if hopeful:
            larger = chosen.grown(answer, score := design.score(dual))
        if gap > target and _floor(done) < LEAST_SMOOTHING:  # which is to be reached by degrees
            smoothing = max(smoothing, LEAST_SMOOTHING)
        if larger:
            slope = score.copy()
            slope[chosen.columns] = columns.slope
            columns, room = _by_column(larger, chosen.spread(columns.coef), slope), _room(larger)
            chosen, smoothing = larger, min(FIRST_SMOOTHING, max(4 * smoothing, 1e-3))
            spent, done = spent + done, 0
        elif target > goal:
            target = goal
        elif gap <= target:
            if goal < 1e-15:
                return
            target = goal = min(goal, max(gap, 1e-15)) / 10


def _floor(rounds: int) -> float:
    return FLOORS[rounds // PATIENCE % len(FLOORS)]


def _sampled_fit(request: Request, loss: Ranks) -> Floats:
    """Where a cold fit starts. The first steps reorder every row, so a sample takes them."""
    task = request.task
    if loss.n_rows < max(SAMPLED_FROM, 400 * task.size) or not isinstance(task.design, DenseDesign):
        return task.penalty.least
    rows = loss.order[::SAMPLE_STEP]  # which is even across strata, events and censorings
    weights = loss.weights[rows] * (loss.weights.sum() / loss.weights[rows].sum())
    parts = loss.response[rows], weights, loss.event[rows], loss.strata[rows]
    sample = Ranks(*parts, mutual=loss.mutual)
    if np.count_nonzero(sample.event) < 10 * task.size or len(rows) < 20 * len(loss.edges):
        return task.penalty.least
    small = replace(task, design=DenseDesign(task.design.matrix[rows]), loss=sample)
    rough = replace(request, task=small, tol=1e-3, max_iter=None, previous=None)
    return task.penalty.feasible(next(solve_by_rounds(rough)).coef)


def _reach(loss: Ranks) -> float:
    """The typical size of a force. Each event can have the whole weight of its stratum above it."""
    totals = np.bincount(loss.strata, loss.other_weights)
    return 0.4 * float(np.sqrt(np.bincount(loss.strata, loss.event_weights) @ totals**2))


def _cold_start(loss: Ranks, residual: Floats) -> ByRow:
    """The vectors by row, with a force that is near a subgradient."""
    n, runs, space = loss.n_rows, loss.runs(), loss.workspace()
    clusters = Clusters(np.empty(n, np.int64), np.empty(len(space.ties), np.int64), loss.weights)
    form = loss.response, loss.event_weights, loss.other_weights
    rows = ByRow(*form, runs, space, clusters, *np.empty((6, n)))
    proximal_map(residual, 1e-4 * loss.spread, runs, rows.force, space)
    return rows


def _by_column(chosen: WorkingSet, coef: Floats, slope: Floats) -> ByColumn:
    room = np.empty((9, len(chosen.columns)))
    return ByColumn(coef[chosen.columns], slope[chosen.columns], room[0], room[1:5], *room[5:])


def _room(chosen: WorkingSet, last: _Room | None = None) -> _Room:
    """The solvers of the Newton system that suit a working set.

    One that the task may need later is there but empty, so that a path is compiled only once.
    """
    if last and chosen.same:
        if last.gradients:
            last.gradients.factored[0] = 0
        return last
    design, separable = chosen.task.design, chosen.terms.coupled is None
    (n, width), size = design.shape, len(chosen.columns)
    by_rows = separable and 2 * width >= n >= LONG
    wide = by_rows and 2 * size >= n
    long = separable and not wide and n >= 2 * LARGE
    if long and isinstance(design, SparseDesign) and design.matrix.nnz < SPARSE * n * width:
        nothing, sparse = np.empty((0, 0)), SparseRows.of(design.matrix, chosen.columns)
        system = System(nothing, nothing, np.empty((size, size)), nothing)
        return _Room(system, sparse, None, Gradients.of(0, size))
    iterative = separable and min(n // 2, width) >= LARGE
    side, most = n if wide else min(n, size), min(n, max((6 if iterative else 2) * size, 1024))
    system = System(
        chosen.block, np.empty((most, size)), np.empty((side, side)), np.empty((5, size))
    )
    products = Products.of(chosen.block if wide else np.empty((0, 0))) if by_rows else None
    gradients = Gradients.of(most, 0 if wide else size) if iterative else None
    return _Room(system, None, products, gradients)
