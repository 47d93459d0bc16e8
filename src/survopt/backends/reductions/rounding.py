"""Rounds a solver's answer to the face that it points at, which gives exact zeros and ties.

First-order and interior-point solvers only approach a face. The answer and its dual point say
which one: which coefficients are held, and which hinges sit on their kinks. The optimality
conditions on that face are a linear system, solved here by the smallest correction. Nothing pivots,
so a solver that is not near the optimum stays uncertified.
"""

from functools import partial, reduce
from typing import NamedTuple

import numpy as np
from scipy import linalg

from survopt.backends.reductions.shrinkage import shrunk
from survopt.base.arrays import Floats, Ints
from survopt.forms import Hinges, Smooth, Squares, Task
from survopt.forms.atoms.conjugate import conjugates

STEPS = (1.0, 1e-2, 1e-4, 1e3, 1e-7)  # ways to weigh a slack against its multiplier
PASSES = 4
SINGULAR = 1e-12
NOISE, NEGLIGIBLE = 2e-15, 1e-13


class Point(NamedTuple):
    """Coefficients within the constraints, with their dual point and a guess at their gap."""

    coef: Floats
    shares: Floats | None
    objective: float
    bound: float
    error: float


def judged(task: Task, coef: Floats, shares: Floats | None) -> Point:
    """The gap only ranks answers: unlike the certificate's, it is not sound on free columns."""
    loss, form = task.loss, task.penalty
    coef = form.feasible(
        np.where((np.abs(coef) < NEGLIGIBLE) & (form.l1 + form.coupling > 0), 0, coef)
    )
    eta = task.design.dot(coef)
    if isinstance(loss, Hinges):
        assert shares is not None
        shares = np.clip(shares, 0, 1)
        value, minorant = loss.value(eta), loss.project(shares)
    else:
        assert isinstance(loss, Smooth)
        minorant = loss.at(eta)
        value = minorant.value
    score = task.design.score(minorant.slope)
    pushes = minorant.slope if not isinstance(loss, Squares) else loss.weights * loss.response
    noise = NOISE * float(np.linalg.norm(pushes)) * np.sqrt(len(eta))
    score -= np.clip(score, -noise, noise)
    loose = (form.strength == 0) & (np.isinf(np.where(score > 0, form.upper, form.lower)))
    constant = minorant.constant - float(np.abs(score[loose]) @ (1 + np.abs(coef[loose])))
    bound = max(
        loss.floor + share * (constant - loss.floor) - conjugate
        for share, conjugate in conjugates(form, score * ~loose, coef)
    )
    objective = value + form.value(coef)
    bound = max(bound, loss.floor + form.value(form.least))
    error = (objective - bound) / (task.gap_unit(objective) or 1.0)
    return Point(coef, shares, objective, bound, error if np.isfinite(error) else np.inf)


def rounded(task: Task, coef: Floats, shares: Floats | None, goal: float) -> Point:
    """The best rounding of an answer. One whose error is far within `goal` ends the search."""
    found: list[Point] = []
    for step in STEPS:
        trial = (coef, shares)
        for count in range(PASSES):
            snapped, trial = _on_face(task, *trial, step)
            if not found:
                found.append(judged(task, snapped, shares))
            if not np.abs(trial[0]).max() < 1e8 * (1 + np.abs(coef).max()):
                break
            last = found[-1 if count else 0]
            found.append(point := judged(task, *trial))
            if point.error <= goal / 1000:
                return point
            if point.error > last.error / 2 and (count or isinstance(task.loss, Hinges)):
                break
    return reduce(partial(better, goal=goal), found)


def better(first: Point, second: Point, goal: float) -> Point:
    """The point within `goal`, or else the lower coefficients with the higher dual point."""
    if min(first.error, second.error) <= goal:
        return min(first, second, key=lambda point: point.error)
    lower = min(first, second, key=lambda point: point.objective)
    higher = max(first, second, key=lambda point: point.bound)
    share = (lower.objective - higher.bound) / max(lower.objective - lower.bound, 1e-300)
    return lower._replace(shares=higher.shares, bound=higher.bound, error=lower.error * share)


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
