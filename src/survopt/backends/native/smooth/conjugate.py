"""Conjugate gradients for a quadratic plus a separable penalty, with no Hessian formed.

A round fixes a face: the columns that move, each with its sign. Conjugate gradients minimise on it,
past any wall, until what is wrong with the face outweighs what is left to gain on it. The point is
then put back within the walls, and the columns that want to move are let in.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from survopt.backends.native.smooth.hessian import Clock
from survopt.backends.native.smooth.quadratic import DAMPING, Quadratic
from survopt.base.arrays import Floats
from survopt.base.compiled import lean_kernel
from survopt.forms.atoms.table import HOLD, L1, LOWER, RIDGE, UPPER, Terms
from survopt.forms.designs.base import Panel


class _Search(NamedTuple):
    """One entry for each column of the working set."""

    point: Floats
    score: Floats
    """That of the loss's model at the point."""
    direction: Floats
    side: Floats
    """The sign of a column that moves, or 0."""
    floor: Floats
    ceiling: Floats
    """With `floor`, the walls of the face."""
    curvature: Floats
    """The diagonal of the Hessian, with the ridge: the preconditioner."""


@lean_kernel
def _choose_face(search: _Search, table: Floats, slack: float) -> tuple[float, float]:
    """Start a round. Returns the largest relative violation, and the preconditioned square."""
    worst, square = 0.0, 0.0
    for k in range(len(search.point)):
        point, l1 = search.point[k], table[L1, k]
        left = search.score[k] - table[RIDGE, k] * point
        side = 1.0 if point > 0 or (point == 0 and left > 0) else -1.0
        low = max(table[LOWER, k], 0.0) if l1 > 0 and side > 0 else table[LOWER, k]
        high = min(table[UPPER, k], 0.0) if l1 > 0 and side < 0 else table[UPPER, k]
        left -= side * l1
        if (
            (point <= low and left <= slack * table[HOLD, k])
            or (point >= high and left >= -slack * table[HOLD, k])
            or low >= high
        ):
            side, left = 0.0, 0.0
        search.side[k], search.floor[k], search.ceiling[k] = side, low, high
        search.direction[k] = left / search.curvature[k]
        square += left * search.direction[k]
        worst = max(worst, abs(left) / table[HOLD, k])
    return worst, square


@lean_kernel
def _advance(
    search: _Search, table: Floats, change: Floats, square: float, damping: float, tol: float
) -> float:
    """Step along the direction, which changes the score by `change`, and choose the next.

    Returns the new preconditioned square, or 0 at the end of the round.
    """
    point, score, direction, side = search[:4]
    bend, flat = 0.0, 0.0
    for k in range(len(point)):
        bend += direction[k] * (table[RIDGE, k] * direction[k] - change[k])
        flat += damping * direction[k] ** 2
    length, following, wrong, worst = square / max(bend, flat), 0.0, 0.0, 0.0
    for k in range(len(point)):
        point[k] += length * direction[k]
        score[k] += length * change[k]
        left = score[k] - table[RIDGE, k] * point[k]
        if side[k]:
            left -= side[k] * table[L1, k]
            following += left**2 / search.curvature[k]
            worst = max(worst, abs(left) / table[HOLD, k])
            past = max(search.floor[k] - point[k], point[k] - search.ceiling[k], 0.0)
            wrong += past**2 * search.curvature[k]
            change[k] = left / search.curvature[k]
        elif point[k] != table[UPPER if left > 0 else LOWER, k]:
            outwards = point[k] * left >= 0
            beyond = abs(left) - (table[L1, k] if outwards else -table[L1, k])
            wrong += max(beyond, 0.0) ** 2 / search.curvature[k]
    if not (worst > tol and following > 0.25 * wrong and bend > flat):
        return 0.0
    for k in range(len(point)):
        if side[k]:
            direction[k] = change[k] + following / square * direction[k]
    return following


class Iterative(Quadratic):
    """For a penalty without groups or budget. It counts its products, and stops at a limit.

    Args:
        panel: The columns.
        times: The product with the Hessian in the predictor.
        diagonal: Roughly that of the Hessian on the columns; positive.
        limit: The most products that one minimisation may take.
    """

    def __init__(
        self, panel: Panel, times: Callable[[Floats], Floats], diagonal: Floats, limit: int
    ) -> None:
        self._panel, self._times, self._diagonal, self._limit = panel, times, diagonal, limit
        self.curvature = float(diagonal.mean())
        self.products, self.digits = 0, 0.0
        self.reached = False

    def _change(self, move: Floats, clock: Clock) -> Floats:
        clock()
        self.products += 1
        return self._panel.score(self._times(self._panel.dot(move)))

    def minimiser(
        self, terms: Terms, coef: Floats, score: Floats, tol: float, clock: Clock
    ) -> Floats:
        table, damping = terms.table, DAMPING * self.curvature
        direction, side, floor, ceiling = np.empty((4, len(coef)))
        curvature = self._diagonal + table[RIDGE]
        search = _Search(coef.copy(), score.copy(), direction, side, floor, ceiling, curvature)
        first, square = _choose_face(search, table, 0.1 * tol)
        error = first
        while error > tol and self.products < self._limit:
            start, start_score = search.point.copy(), search.score.copy()
            while square and self.products < self._limit:
                change = self._change(search.direction, clock)
                square = _advance(search, table, change, square, damping, tol)
            if not self._return_inside(search, table, start, start_score, clock):
                break
            error, square = _choose_face(search, table, 0.1 * tol)
        self.expected_score, self.reached = search.score, error <= tol
        self.digits = float(np.log10(first / max(error, 1e-3 * tol))) if first > tol else 0.0
        return search.point

    def _return_inside(
        self, search: _Search, table: Floats, start: Floats, start_score: Floats, clock: Clock
    ) -> bool:
        """Clip the round's move, shortened until it lowers the model. Returns whether one did."""
        move, change = search.point - start, search.score - start_score
        moving, length = search.side != 0, 1.0
        if ((search.floor <= search.point) & (search.point <= search.ceiling)).all():
            return True
        for _ in range(12 if np.isfinite(change).all() else 0):
            free = start + length * move
            point = np.where(moving, np.clip(free, search.floor, search.ceiling), start)
            score = start_score + length * change + self._change(point - free, clock)
            slope = search.side * table[L1] + table[RIDGE] * (point + start) / 2
            if (slope - (score + start_score) / 2) @ (point - start) < 0:
                search.point[:], search.score[:] = point, score
                return True
            length /= 4
        search.point[:], search.score[:] = start, start_score
        return False
