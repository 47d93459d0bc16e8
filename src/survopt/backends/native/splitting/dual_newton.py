"""The proximal point method, for a smooth loss and a penalty that has one proximal operator.

A step of length `t` from the centre `c` minimises the objective plus `norm(b - c)^2 / (2 t)`. It
ends at `b = prox(c + t s(eta))`, where `s` is the loss's score and the linear predictor solves

    eta - X prox(c + t s(eta)) = 0.

Semismooth Newton steps solve that equation, with a line search on the step's dual function. With
the operator's Jacobian `R' S R`, for signs `S`, each solves a system in

    S / t + R X' H X R',

which is only as large as the number of coefficients, or clusters of them, that are free to move.
Quadratic atoms count as part of the loss. The length `t` grows after each step that took few Newton
steps, and as it grows the method converges superlinearly. On wide data it is several times quicker
than the augmented Lagrangian.

References:
    Li, Sun and Toh (2018), A highly efficient semismooth Newton augmented Lagrangian method for
    solving lasso problems, SIAM Journal on Optimization 28(1). Their dual point is written here as
    a gradient of the loss.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from survopt.backends.native.lagrangian import MAX_ROUNDS
from survopt.backends.native.splitting.iterates import Iterate, starting_point
from survopt.backends.native.splitting.limits import LARGEST_SIDE
from survopt.backends.native.splitting.metric import cholesky_solver, lu_solver
from survopt.backends.native.splitting.scales import Scales
from survopt.backends.native.splitting.system import NewtonSystem
from survopt.backends.native.splitting.terms import Splitting
from survopt.backends.reductions.working_set import FINEST, TIGHTENING
from survopt.backends.request import Candidate, Request
from survopt.base.arrays import Floats, Matrix, floats
from survopt.base.status import Status
from survopt.forms import Expansion, Task
from survopt.forms.atoms.jacobian import Jacobian, ProxResult
from survopt.numerics.line_search import backtrack

# Past these, in all, the method has stalled and the augmented Lagrangian takes over.
MOST_NEWTON_STEPS, MOST_PROXIMAL_STEPS = 200, 40
EASY = 2  # Newton steps within which a proximal step was easy, so that the next is longer
GROWTH = 4  # the factor by which it is longer; the first length is one over the loss's curvature
LONGEST = 1e6  # in the same unit: a longer step magnifies the score's rounding past the tolerance
INEXACT = 10  # a step may end with an error of this many times the score that its move implies
GOAL_PARTS = 3  # the Newton error gets one such part of the goal, which leaves room for the move
LEAST_GOAL = 10 * FINEST  # the goal follows the residual down, but stays clear of its rounding
ROUNDING = 1e-13  # of the dual function, relatively
BY_ROWS = 1.5  # free coefficients for each row, from which a system in the rows is the cheaper


class _DualPoint(NamedTuple):
    """A linear predictor, and the coefficients that the proximal operator gives for its score."""

    eta: Floats
    anchor: Floats
    """The coefficients at which the quadratic atoms' gradient is taken."""
    here: Expansion
    score: Floats
    result: ProxResult
    residual: Floats
    """The predictor less that of the operator's output."""
    merit: float
    """Minus the dual function of the proximal step."""


class _Direction(NamedTuple):
    """A Newton step in the predictor and in the anchor, and the merit's slope along it."""

    eta: Floats
    anchor: Floats
    slope: float


def solve_by_proximal_points(request: Request) -> Iterator[Candidate]:
    """Ever better answers to a smooth loss whose penalty has no `kinked` atom in its `Splitting`.

    If the steps stall, the last answer is the point that they reached, for the next method.
    """
    task, goal, steps_left = request.task, request.tol / 2, request.max_iter or MAX_ROUNDS
    (history, start), terms = starting_point(request), Splitting.of(task.penalty)
    system = history.system
    if system is None or system.design is not task.design:
        system = NewtonSystem.of(task)
        history = history._replace(columns=np.arange(task.size), system=system)

    def iterate(found: ProxResult) -> Iterate:
        """Made only for an answer, since the multipliers can cost more than a step."""
        score = found.slope + terms.quadratic_gradient(found.point)
        return Iterate(found.point, None, score, terms.multipliers(found.point, found, []))

    def answer(point: Iterate, stopped: Status | None = None) -> Candidate:
        kept = history.extended(task.penalty.level, point)
        return Candidate(point.coef, None, kept, stopped, multipliers=point.multipliers)

    method, found = DualNewton(task, terms, history.scales, system), None
    for found, error in method.points(start.coef, goal, lambda: not request.seconds_left()):
        steps_left -= 1
        if (stopped := request.stopped(steps_left)) or error <= goal:
            yield answer(iterate(found), stopped)
            goal = max(error, FINEST) / TIGHTENING
    yield answer(start if found is None else iterate(found))


class DualNewton:
    """The steps of the method on one task."""

    def __init__(self, task: Task, terms: Splitting, scales: Scales, system: NewtonSystem) -> None:
        self.loss, self.design, self.system = task.loss, task.design, system
        self.terms, self.scales, self.holds = terms, scales, terms.holds(scales.reach)

    def points(
        self, centre: Floats, goal: float, stop: Callable[[], bool]
    ) -> Iterator[tuple[ProxResult, float]]:
        """The end of each proximal step, with its KKT residual. It ends if the steps stall."""
        self._centre, self._step, steps_left = centre, 1 / self.scales.curvature, MOST_NEWTON_STEPS
        point = self._evaluate(self.design.dot(centre), centre)
        for _ in range(MOST_PROXIMAL_STEPS):
            taken = 0
            while point is not None:
                moved, error = self._errors(point)
                if error <= max(INEXACT * moved, goal / GOAL_PARTS) or (taken and stop()):
                    break
                point = self._newton_step(point) if steps_left else None
                taken, steps_left = taken + 1, steps_left - 1
            if point is None:
                return
            yield point.result, moved + error
            goal = min(goal, max(moved + error, LEAST_GOAL))
            self._centre = point.result.point
            if taken <= EASY:
                self._step = min(self._step * GROWTH, LONGEST / self.scales.curvature)
            point = self._predicted(point)

    def _errors(self, point: _DualPoint) -> tuple[float, float]:
        """The two parts of the relative KKT residual.

        The first is the proximal term's gradient `(b - c) / t`. The second estimates the error in
        the score that comes from `eta` not yet being `X b`.
        """
        coef = point.result.point
        moved = np.abs((coef - self._centre) / self.holds).max() / self._step
        error = math.sqrt(point.residual @ point.residual / len(point.eta)) * self.scales.curvature
        error += np.abs(self.terms.quadratic_gradient(point.anchor - coef)).max()
        return float(moved), float(error / self.holds.min())

    def _evaluate(self, eta: Floats, anchor: Floats) -> _DualPoint | None:
        """None outside the domain of the loss."""
        here, terms, centre, step = self.loss.at(eta), self.terms, self._centre, self._step
        if not math.isfinite(here.value + here.slope @ here.slope):
            return None
        pull = terms.quadratic_gradient(anchor)
        score = self.design.score(here.slope) - pull
        result = terms.prox(centre, score, step)
        coef, move = result.point, result.point - centre
        penalty = terms.form.core.value(coef) + (terms.joined.at(coef) if terms.joined else 0.0)
        merit = (
            score @ coef - here.constant - penalty - move @ move / (2 * step) + anchor @ pull / 2
        )
        residual = eta - self.design.dot(coef)
        return _DualPoint(eta, anchor, here, score, result, residual, float(merit))

    def _predicted(self, last: _DualPoint) -> _DualPoint | None:
        """Start the next proximal step by a Newton step on the face where the last one ended.

        Starting from the last predictor would multiply the error in its score by the new, longer
        step, and the proximal operator's output would leave that face.
        """
        slope = last.result.slope
        jacobian = self.terms.prox(self._centre, slope, self._step).jacobian()
        coef = self._centre + self._step * jacobian.times(last.score - slope)
        on_face = ProxResult(coef, slope, lambda: jacobian)
        move = self._direction(
            last._replace(result=on_face, residual=last.eta - self.design.dot(coef))
        )
        found = self._evaluate(last.eta + move.eta, last.anchor + move.anchor) if move else None
        return found or self._evaluate(last.eta, last.anchor)

    def _newton_step(self, start: _DualPoint) -> _DualPoint | None:
        """None if no step helps."""
        if (move := self._direction(start)) is None:
            return None

        def along(length: float) -> tuple[float, _DualPoint | None]:
            trial = self._evaluate(
                start.eta + length * move.eta, start.anchor + length * move.anchor
            )
            return trial.merit - start.merit if trial else math.inf, trial

        noise = ROUNDING * (abs(start.merit) + abs(start.here.value))
        length, end = backtrack(along, move.slope, noise=noise) or (0.0, None)
        if end is None or length < 1 or -move.slope >= noise:
            return end
        # The merit is lost in rounding. A full step on one face should then cut the residual.
        worse = end.residual @ end.residual > start.residual @ start.residual
        same_face = np.array_equal(start.result.point != 0, end.result.point != 0)
        return None if worse and same_face else end

    def _direction(self, point: _DualPoint) -> _Direction | None:
        """None if the system would be too large."""
        jacobian, n = point.result.jacobian(), len(point.eta)
        rooted, signs = self._rooted_columns(jacobian, point.residual)
        count, quadratic = len(signs), self.terms.quadratic
        if count > BY_ROWS * n and not quadratic and len(self.system.hessian(point.here).matrix):
            return self._by_rows(rooted[:count], signs, point)
        if count > LARGEST_SIDE:
            return None
        gram = point.here.gram(floats(rooted.T))
        matrix, target, square = gram[:count, :count], gram[count, :count], gram[count, count]
        apart = point.anchor - point.result.point
        if quadratic:
            root, pull = _root(jacobian), self.terms.quadratic_gradient(apart)
            for atom in quadratic:
                matrix += (root @ atom.map.gram(atom.curvatures) @ root.T).toarray()
            target, square = target + root @ pull, square + apart @ pull
        matrix[np.diag_indices(count)] += signs / self._step
        solver = cholesky_solver if jacobian.sign > 0 else lu_solver
        amounts = solver(matrix)(target) if count else target
        return _Direction(
            amounts @ rooted[:count] - point.residual,
            amounts @ root - apart if quadratic else np.zeros(len(apart)),
            min(float(target @ amounts - square), 0.0),
        )

    def _rooted_columns(self, jacobian: Jacobian, residual: Floats) -> tuple[Floats, Floats]:
        """The rows of `R X'` and then the residual, for one Gram matrix of both; and `S`."""
        moving, axes, columns = (
            np.flatnonzero(jacobian.diagonal),
            jacobian.axes,
            self.system.columns,
        )
        count = len(moving) + (0 if axes is None else axes.height)
        rooted, signs = np.empty((count + 1, len(residual))), np.ones(count)
        roots = np.sqrt(jacobian.diagonal[moving])
        np.multiply(columns[moving], roots[:, None], out=rooted[: len(moving)])
        if axes is not None:
            rooted[len(moving) : count], signs[len(moving) :] = axes.dot(columns), jacobian.sign
        rooted[count] = residual
        return rooted, signs

    def _by_rows(self, rooted: Floats, signs: Floats, point: _DualPoint) -> _Direction:
        """The same step by Woodbury's identity, on the rows of the data that have curvature."""
        hessian, rows, _ = self.system.hessian(point.here)
        every = slice(None) if rows is None else rows
        part, residual = rooted[:, every], point.residual[every]
        kernel = part.T @ part if signs[-1] > 0 else (part.T * signs) @ part
        matrix = self._step * hessian @ kernel + np.eye(len(residual))
        forces = lu_solver(matrix)(hessian @ residual)
        move = self._step * (signs * (part @ forces)) @ rooted - point.residual
        return _Direction(move, np.zeros(len(point.anchor)), -float(residual @ forces))


def _root(jacobian: Jacobian) -> Matrix:
    """`R` as a sparse matrix."""
    moving = np.flatnonzero(jacobian.diagonal)
    entries = np.sqrt(jacobian.diagonal[moving]), moving, np.arange(len(moving) + 1)
    root = sparse.csr_array(entries, (len(moving), len(jacobian.diagonal)))
    if jacobian.axes is None:
        return root
    return sparse.vstack([root, jacobian.axes.scipy()], format="csr")
