"""Rounds a solver's answer to the face that it points at, which gives exact zeros and ties.

First-order and interior-point solvers only approach a face. The answer and its dual point say
which one: which coefficients are held, and which hinges sit on their kinks. The optimality
conditions on that face are a linear system, solved here by the smallest correction. Repeated, such
corrections would be a solver of their own, so they are kept only if the answer was already close.
"""

from functools import partial, reduce
from typing import NamedTuple

import numpy as np
from scipy import linalg

from survopt.backends.base import RAW_TOL, Candidate, with_gap_unit
from survopt.backends.reductions.shrinkage import shrunk
from survopt.base.arrays import Floats, Ints
from survopt.forms import Hinges, Smooth, Task
from survopt.solving.certificate import Certificate, grade

STEPS = (1.0, 1e-2, 1e-4, 1e3, 1e-7)  # ways to weigh a slack against its multiplier
PASSES = 4
SINGULAR, NEGLIGIBLE = 1e-12, 1e-13
SETTLED = 1e-6  # the gap within which a solver may leave its starting point as it is


class Point(NamedTuple):
    """An answer within the constraints, and the certificate's verdict on it."""

    answer: Candidate
    certificate: Certificate

    @property
    def gap(self) -> float:
        return self.certificate.gap


def rounded(task: Task, raw: Candidate, start: Floats, goal: float) -> Point:
    """The best rounding of a solver's answer, or the answer itself if it has not earned one.

    It has if it is within `RAW_TOL` of the optimum, and at most half as far from it as the `start`
    that the solver was given. A rounding whose gap is within `goal` ends the search.
    """
    shares = None if raw.dual is None else np.clip(raw.dual, 0, 1)
    own = _graded(task, Candidate(task.penalty.feasible(raw.coef), shares), RAW_TOL)
    gap = partial(Certificate.of, with_gap_unit(task))
    objective, bound = own.certificate.objective, own.certificate.lower_bound
    if shares is not None and gap(objective, bound).gap > RAW_TOL:
        return own
    best = _best_rounding(task, raw.coef, raw.dual, goal)
    # A smooth loss has no dual point of the solver's, so any sound bound measures its answer.
    bound = max(bound, best.certificate.lower_bound)
    if gap(objective, bound).gap > np.clip(
        gap(task.objective(start), bound).gap / 2, SETTLED, RAW_TOL
    ):
        return Point(own.answer, Certificate.of(task, objective, bound))
    best = better(task, best, own, goal)
    return best._replace(answer=Candidate(best.answer.coef, best.answer.dual, raw=own.answer))


def _graded(task: Task, answer: Candidate, tol: float) -> Point:
    return Point(answer, grade(task, answer.coef, answer.dual, tol))


def _best_rounding(task: Task, coef: Floats, shares: Floats | None, goal: float) -> Point:
    form = task.penalty

    def graded(coef: Floats, shares: Floats | None) -> Point:
        faint = (np.abs(coef) < NEGLIGIBLE) & (form.l1 + form.coupling > 0)
        shares = None if shares is None else np.clip(shares, 0, 1)
        return _graded(task, Candidate(form.feasible(np.where(faint, 0, coef)), shares), goal)

    found: list[Point] = []
    for step in STEPS:
        trial = (coef, shares)
        for count in range(PASSES):
            snapped, trial = _on_face(task, *trial, step)
            if not found:
                found.append(graded(snapped, shares))
            if not np.abs(trial[0]).max() < 1e8 * (1 + np.abs(coef).max()):
                break
            last = found[-1 if count else 0]
            found.append(point := graded(*trial))
            if point.gap <= (goal if count else goal / 1000):
                return point
            if point.gap > last.gap / 2 and (count or isinstance(task.loss, Hinges)):
                break
    return reduce(partial(better, task, goal=goal), found)


def better(task: Task, first: Point, second: Point, goal: float) -> Point:
    """The first point within `goal`, or else the lower coefficients with the higher dual point."""
    for point in (first, second):
        if point.gap <= goal:
            return point
    lower = min(first, second, key=lambda point: point.certificate.objective)
    higher = max(first, second, key=lambda point: point.certificate.lower_bound)
    coef, dual = lower.answer, higher.answer
    raw = Candidate(coef.own.coef, dual.own.dual) if coef.raw or dual.raw else None
    judged = Certificate.of(task, lower.certificate.objective, higher.certificate.lower_bound)
    return Point(Candidate(coef.coef, dual.dual, raw=raw), judged)


def _on_face(
    task: Task, coef: Floats, shares: Floats | None, step: float
) -> tuple[Floats, tuple[Floats, Floats | None]]:
    """`coef` with its held entries in place, and the answer after one Newton step on the face."""
    loss, form, design = task.loss, task.penalty, task.design
    eta = design.dot(coef)
    if isinstance(loss, Hinges):
        assert shares is not None
        slope, moved = loss.slope(shares), shares + loss.arguments(eta) / step
        tied = np.flatnonzero((moved > 0) & (moved < 1) & (loss.costs > 0))
        shares = np.where((moved > 0) & (moved < 1), np.clip(shares, 0, 1), moved >= 1)
    else:
        assert isinstance(loss, Smooth)
        slope = loss.at(eta).slope
    target, price = shrunk(form, coef + step * design.score(slope), step)
    l1 = form.l1 + price * form.coupling
    kinked = (target == 0) & (form.l1 + form.coupling > 0)
    moving = np.flatnonzero(~kinked & (target > form.lower) & (target < form.upper))
    start = target.copy()
    start[moving] = coef[moving]
    if not len(moving):
        return start, (start, shares)

    eta, block, signs = design.dot(start), design.block(moving), np.sign(target[moving])
    gradient = l1[moving] * signs + form.ridge[moving] * start[moving]
    hessian = np.diag(form.ridge[moving])
    if form.groups:
        _add_groups(task, np.where(start == 0, target, start), moving, gradient, hessian)
    if isinstance(loss, Hinges):
        assert shares is not None
        # Shares far from their bounds, and with large costs, can take most of the correction.
        room = np.sqrt((shares * (1 - shares) + 1e-4)[tied] * loss.costs[tied])
        gradient += loss.slope(shares) @ block
        rows, misses = room[:, None] * (loss.matrix[tied] @ block), room * loss.arguments(eta)[tied]
    else:
        expansion = loss.at(eta)
        gradient += expansion.slope @ block
        hessian += expansion.gram(block)
        rows, misses = np.empty((0, len(moving))), np.empty(0)
    if form.budget and price > 0:
        weights = form.budget.weights
        rows = np.vstack([rows, weights[moving] * signs])
        misses = np.append(misses, (weights * np.sign(target)) @ start - form.budget.radius)

    move, forces = _constrained_step(hessian, gradient, rows, misses)
    after = start.copy()
    after[moving] += move
    if isinstance(loss, Hinges):
        assert shares is not None
        shares[tied] += room * forces[: len(tied)] / loss.costs[tied]
    return start, (after, shares)


def _add_groups(task: Task, coef: Floats, moving: Ints, gradient: Floats, hessian: Floats) -> None:
    groups = task.penalty.groups
    assert groups
    norms, labels = groups.by_column(groups.norms(coef))[moving], groups.labels[moving]
    inverse = np.divide(1, norms, out=np.zeros(len(moving)), where=norms > 0)
    direction, weights = coef[moving] * inverse, task.penalty.coupling[moving]
    gradient += weights * direction
    across = np.eye(len(moving)) - np.outer(direction, direction) * (labels[:, None] == labels)
    hessian += (weights * inverse)[:, None] * across


def _constrained_step(
    hessian: Floats, gradient: Floats, rows: Floats, misses: Floats
) -> tuple[Floats, Floats]:
    """The shortest step and multipliers that minimise a quadratic with `rows @ step = -misses`."""
    size = len(gradient)
    if len(rows):
        left, lengths, right = linalg.svd(
            rows, full_matrices=len(rows) < size, check_finite=False, lapack_driver="gesvd"
        )
    else:
        left, lengths, right = np.empty((0, 0)), np.empty(0), np.eye(size)
    rank = np.count_nonzero(lengths > SINGULAR * max(lengths.max(initial=0), 1e-2))
    left, lengths, along, right = left[:, :rank], lengths[:rank], right[rank:], right[:rank]
    move = -(misses @ left / lengths) @ right
    if len(along) and hessian.any():
        reduced = along @ hessian @ along.T
        unit = np.sqrt(np.maximum(np.diag(reduced), SINGULAR * np.abs(reduced).max()) + 1e-300)
        values, vectors = np.linalg.eigh(reduced / unit / unit[:, None])
        curved = values > 1e-14 * max(values[-1], 1)
        axes = (vectors[:, curved].T / unit) @ along
        move -= (axes @ (gradient + hessian @ move) / values[curved]) @ axes
    return move, -left @ (right @ (gradient + hessian @ move) / lengths)
