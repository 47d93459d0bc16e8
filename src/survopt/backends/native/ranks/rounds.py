"""The augmented Lagrangian for ranks and hinges: its start, its working set, and its answers.

../lagrangian.py has the method and its sources, and newton.py the equations of one round.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from survopt.backends.native.lagrangian import (
    FIRST_LOOK,
    FIRST_WIDTH,
    AugmentedLagrangian,
    RoundEnd,
    RoundPlan,
    null_coef,
)
from survopt.backends.native.ranks.kinked_rows import SHARP, HingedRows, KinkedRows, RankedRows
from survopt.backends.native.ranks.newton import FIRST_DAMPING, ByColumn, take_round
from survopt.backends.native.ranks.room import NewtonRoom
from survopt.backends.native.warm_start import Trail
from survopt.backends.native.working_set import WorkingSet
from survopt.backends.reductions.working_set import Progress, solve_on_working_sets
from survopt.backends.request import Candidate, Request
from survopt.base.arrays import Floats, Ints
from survopt.base.compiled import bound
from survopt.forms import DenseDesign, Ranks
from survopt.forms.atoms.restriction import Restriction
from survopt.forms.atoms.table import POINT, PROX_ROWS

FINE_KINKS = 1000  # rows from which kinks are so slight that a fit need not find them all
SHRINKAGE = 2  # of the width, after an easy round
GUESSED_WIDTH = FIRST_WIDTH / 3  # a fit that is extrapolated from the last two starts closer
WIDTH_UNIT = 0.3  # at width 1, a typical multiplier moves a residual by this share of the spread
# `nu` over `mu`. Under a sorted L1 norm, or with hinges, a step crosses many of the penalty's kinks
# for each of the loss's, and the wider envelope saves up to a third of the steps.
PENALTY_WIDTH, WIDER_PENALTY_WIDTH = 0.5, 4.0

# The first steps of a cold fit reorder every row, so on long data a sample takes them.
SAMPLED_FROM, SAMPLED_FROM_ASPECT = 20_000, 400  # rows in all, and for each column
SAMPLE_STEP, SAMPLE_TOL = 16, 1e-3  # the sample's own error is larger than that tolerance
EVENTS_A_COLUMN, ROWS_A_STRATUM = 10, 40  # what a sample needs in order to be any guide


class _Point(NamedTuple):
    """The coefficients on the working set, their score, and the loss's multiplier."""

    coef: Floats
    score: Floats
    multiplier: Floats


class _LastFit(NamedTuple):
    """What one fit leaves for the next."""

    loss: KinkedRows
    multiplier: Floats
    chosen: WorkingSet
    room: NewtonRoom
    score: Floats
    trail: Trail


def solve_by_rounds(request: Request) -> Iterator[Candidate]:
    """Ever better answers to a task with ranks or hinges, whose penalty `has_table`."""
    return solve_on_working_sets(CompiledRounds(request), request.tol / 2, FIRST_LOOK)


class CompiledRounds(AugmentedLagrangian[_Point]):
    """Each round is one call of `take_round`, on arrays that are kept from fit to fit."""

    def __init__(self, request: Request) -> None:
        task, previous = request.task, request.previous
        last, room = previous and previous.state, None
        if not isinstance(last, _LastFit) or last.chosen.task.design is not task.design:
            last = None
        if last and last.loss.loss is task.loss:
            loss, score, trail, room = last.loss, last.score, last.trail, last.room
            loss.rows.multiplier[:], coef = last.multiplier, trail.guess(task.penalty, 1)
        else:
            loss, trail = KinkedRows.of(task.loss), Trail()
            coef = task.penalty.feasible(previous.coef) if previous else _cold_fit(request)
            loss.start_at(task.design.dot(coef))
            score = task.design.score(loss.slope(loss.rows.multiplier))
        super().__init__(request, GUESSED_WIDTH if len(trail.fits) > 1 else FIRST_WIDTH, SHRINKAGE)
        self._loss, self._trail, self._damping = loss, trail, FIRST_DAMPING
        self.ends_early = isinstance(loss, RankedRows) and task.loss.n_rows >= FINE_KINKS
        self._unit = WIDTH_UNIT * loss.loss.spread / loss.reach
        chosen = WorkingSet.around(task, loss.reach, coef, score, last.chosen if last else None)
        self._take(chosen, coef, score, room)

    def _take(
        self, chosen: WorkingSet, coef: Floats, slope: Floats, last: NewtonRoom | None
    ) -> None:
        """Start on a working set, from coefficients and a penalty's multiplier on all columns."""
        columns, size = chosen.columns, len(chosen.columns)
        score, start, gradient, step, trial = np.empty((5, size))
        prox = np.empty((PROX_ROWS, size))
        vectors = coef[columns], slope[columns], score, prox, start, gradient, step, trial
        clustered = chosen.terms.clustered
        wider = isinstance(self._loss, HingedRows) or (clustered and len(clustered.ranked))
        self._penalty_width = WIDER_PENALTY_WIDTH if wider else PENALTY_WIDTH
        self._chosen, self._vectors = chosen, ByColumn(*vectors)
        self._room, self._refresh = NewtonRoom.of(chosen, self._loss, last), True
        self._take_round = bound(
            take_round, self._loss.rows, self._vectors, chosen.terms, *self._room
        )

    @property
    def columns(self) -> Ints:
        return self._chosen.columns

    def minimise(self, plan: RoundPlan) -> tuple[_Point, RoundEnd]:
        mu = plan.width * self._unit * self._loss.mass
        nu = plan.width * self._unit * self._penalty_width
        rho = plan.proximal / self._unit
        refresh, self._refresh = self._refresh or not plan.inexact, False
        steps, kkt_residual, at_rounding, self._damping = self._take_round(
            mu, nu, rho, plan.inexact, plan.laxity, plan.goal, self._damping, refresh
        )
        vectors, multiplier = self._vectors, self._loss.rows.multiplier
        point = _Point(vectors.prox[POINT].copy(), vectors.score.copy(), multiplier.copy())
        return point, RoundEnd(steps, kkt_residual, at_rounding)

    def slack(self, point: _Point) -> float:
        loss, rows = self._loss, self._loss.rows
        if self._room.sparse is None:
            residual = rows.response - self._room.dense.X @ point.coef
        else:
            residual = rows.response - self.task.design.dot(self._chosen.spread(point.coef))
        value, minorant = loss.value(residual), (rows.runs.weight * point.multiplier) @ residual
        objective = value + abs(float(point.score @ point.coef))  # the penalty, if it is a norm
        unit = self.task.gap_unit(objective) or SHARP * loss.reach * loss.loss.spread
        return float(abs(value - minorant) / unit)

    def coef_and_score(self, point: _Point) -> tuple[Floats, Floats]:
        if self._chosen.whole:
            score = self._chosen.spread(point.score)
        else:
            score = self.task.design.score(self._loss.slope(point.multiplier))
        self._screening = Restriction(self.task.penalty, self.columns).screen(score, point.coef)
        return point.coef, score

    def violations(self, progress: Progress) -> Floats:
        return self._screening.violation

    def move_to(self, columns: Ints, progress: Progress) -> None:
        chosen, slope = self._chosen, progress.score.copy()
        slope[chosen.columns] = self._vectors.multiplier
        larger = WorkingSet(self.task, chosen.reach, columns, chosen)
        self._take(larger, chosen.spread(self._vectors.coef), slope, None)

    def answer(self, progress: Progress) -> Candidate:
        coef, multiplier = self._chosen.spread(progress.coef), self.point.multiplier
        trail = self._trail.extended(self.task.penalty, coef)
        kept = _LastFit(self._loss, multiplier, self._chosen, self._room, progress.score, trail)
        dual, multipliers = self._loss.dual(multiplier), self._screening.multipliers or None
        return Candidate(coef, dual, kept, progress.stopped, multipliers=multipliers)


def _cold_fit(request: Request) -> Floats:
    """Where a first fit starts: at a rough fit to a sample of the rows, if they are many."""
    task, loss = request.task, request.task.loss
    long = loss.n_rows >= max(SAMPLED_FROM, SAMPLED_FROM_ASPECT * task.size)
    if not (long and isinstance(loss, Ranks) and isinstance(task.design, DenseDesign)):
        return null_coef(task)
    rows = loss.order[::SAMPLE_STEP]  # which is even across strata, events and censorings
    weights = loss.weights[rows] * (loss.weights.sum() / loss.weights[rows].sum())
    parts = loss.response[rows], weights, loss.event[rows], loss.strata[rows]
    sample = Ranks(*parts, mutual=loss.mutual)
    few_events = np.count_nonzero(sample.event) < EVENTS_A_COLUMN * task.size
    if few_events or len(rows) < ROWS_A_STRATUM * (loss.strata.max() + 1):
        return null_coef(task)
    small = replace(task, design=DenseDesign(task.design.matrix[rows]), loss=sample)
    rough = replace(request, task=small, tol=SAMPLE_TOL, max_iter=None, previous=None)
    return task.penalty.feasible(next(solve_by_rounds(rough)).coef)
