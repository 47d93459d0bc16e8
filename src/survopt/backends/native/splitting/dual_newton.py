"""Proximal-point steps for a smooth loss and a penalty that has one proximal map.

A step from `centre` ends at `prox(centre + step x score)`, with the score taken there. Newton's
method solves that equation in the predictor, with a system only as large as the map's rank. It is
Li, Sun and Toh's (2018) method, with the dual point written as a gradient of the loss.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from survopt.backends.native.splitting.metric import cholesky_solver, lu_solver
from survopt.backends.native.splitting.scales import Scales
from survopt.backends.native.splitting.system import LARGEST_SIDE, NewtonSystem, fits_densely
from survopt.backends.native.splitting.terms import Splitting
from survopt.base.arrays import Floats, Ints, Matrix, floats
from survopt.forms import Expansion, Smooth, Task
from survopt.forms.atoms.base import Shrunk
from survopt.forms.atoms.jacobian import Jacobian

MOST_STEPS, MOST_ROUNDS = 200, 40
GROWTH, LONGEST = 4, 1e6  # of the proximal step, which starts at one over the loss's curvature


class _Trial(NamedTuple):
    """`source` holds the coefficients at which the quadratic atoms' gradient is taken."""

    eta: Floats
    source: Floats
    here: Expansion
    score: Floats
    shrunk: Shrunk
    miss: Floats
    """The predictor less that of the map's output."""
    merit: float
    """Minus the dual function of the proximal step."""


def suits(task: Task, terms: Splitting) -> bool:
    if terms.kinked or not isinstance(task.loss, Smooth) or not fits_densely(task.design):
        return False
    # The system is as large as the support when there are quadratic atoms, so it must be sparse.
    form = task.penalty
    return not terms.quadratic or bool(terms.joined or form.coupled or form.l1.any())


class DualNewton:
    """The method on one task that `suits` it."""

    def __init__(self, task: Task, terms: Splitting, scales: Scales, system: NewtonSystem) -> None:
        assert isinstance(task.loss, Smooth)
        self.loss, self.design, self.system = task.loss, task.design, system
        self.terms, self.scales, self.holds = terms, scales, terms.holds(scales.reach)

    def points(
        self, centre: Floats, goal: float, stop: Callable[[], bool]
    ) -> Iterator[tuple[Shrunk, float]]:
        """The end of each proximal step, with its error. It ends if the steps stop helping."""
        step, steps = 1 / self.scales.curvature, 0
        eta, source = self.design.dot(centre), centre
        here = self.loss.at(eta)
        score = self._score(here, source)
        trial = self._shrunk(eta, source, here, score, centre, step)
        for _ in range(MOST_ROUNDS):
            taken = 0
            while True:
                coef = trial.shrunk.point
                drift = np.abs((coef - centre) / self.holds).max() / step
                # The score at `coef` is off by no more than about this.
                miss = np.sqrt(trial.miss @ trial.miss / len(eta)) * self.scales.curvature
                miss = (miss + np.abs(self._bent(trial.source - coef)).max()) / self.holds.min()
                if miss <= max(10 * drift, goal / 3) or (taken and stop()):
                    break
                following = self._newton(trial, centre, step) if steps < MOST_STEPS else None
                if following is None:
                    return
                trial, taken, steps = following, taken + 1, steps + 1
            yield trial.shrunk, float(drift + miss)
            goal = min(goal, max(drift + miss, 1e-15))
            if taken <= 2:
                step = min(step * GROWTH, LONGEST / self.scales.curvature)
            centre, trial = coef, self._predicted(trial, step)

    def _predicted(self, last: _Trial, step: float) -> _Trial:
        """Start the next proximal step by a Newton step on the face where the last one ended.

        The last score itself would be magnified by the longer step, and leave that face.
        """
        centre, slope = last.shrunk[:2]
        jacobian = self.terms.prox(centre, slope, step).jacobian()
        point = centre + step * jacobian.times(last.score - slope)
        linear = last._replace(
            shrunk=Shrunk(point, slope, lambda: jacobian), miss=last.eta - self.design.dot(point)
        )
        if found := self._direction(linear, step):
            eta, source = last.eta + found[0], last.source + found[1]
            here = self.loss.at(eta)
            if np.isfinite(here.value + here.slope @ here.slope):
                return self._shrunk(eta, source, here, self._score(here, source), centre, step)
        return self._shrunk(*last[:4], centre, step)

    def _bent(self, coef: Floats) -> Floats:
        """The gradient of the quadratic atoms."""
        each = (a.adjoint(a.curvatures * a.argument(coef)) for a in self.terms.quadratic)
        return sum(each, np.zeros(1))

    def _score(self, here: Expansion, source: Floats) -> Floats:
        return self.design.score(here.slope) - self._bent(source)

    def _shrunk(
        self, eta: Floats, source: Floats, here: Expansion, score: Floats, centre: Floats,
        step: float,
    ) -> _Trial:  # fmt: skip
        shrunk = self.terms.prox(centre, score, step)
        coef, joined = shrunk.point, self.terms.joined
        penalty = self.terms.form.core.value(coef) + (joined.at(coef) if joined else 0.0)
        move = coef - centre
        merit = score @ coef - here.constant - penalty - move @ move / (2 * step)
        if self.terms.quadratic:
            merit += source @ self._bent(source) / 2
        return _Trial(eta, source, here, score, shrunk, eta - self.design.dot(coef), float(merit))

    def _newton(self, start: _Trial, centre: Floats, step: float) -> _Trial | None:
        if (found := self._direction(start, step)) is None:
            return None
        move, shift, descent = found
        length, noise = 1.0, 1e-13 * (abs(start.merit) + abs(start.here.value))
        for _ in range(30):
            eta, source = start.eta + length * move, start.source + length * shift
            here, rise = self.loss.at(eta), np.inf
            if np.isfinite(here.value + here.slope @ here.slope):
                trial = self._shrunk(eta, source, here, self._score(here, source), centre, step)
                if (rise := trial.merit - start.merit) <= 1e-4 * length * descent + noise:
                    stuck = -descent < noise and trial.miss @ trial.miss > start.miss @ start.miss
                    return None if stuck and length == 1 and self._same(start, trial) else trial
            # The minimum of the parabola through the two values and the first slope.
            length *= np.clip(-length * descent / (2 * (rise - length * descent)), 0.1, 0.5)
        return None

    @staticmethod
    def _same(first: _Trial, second: _Trial) -> bool:
        return np.array_equal(first.shrunk.point != 0, second.shrunk.point != 0)

    def _direction(self, trial: _Trial, step: float) -> tuple[Floats, Floats, float] | None:
        """The moves of the predictor and of the source, and the merit's slope along them."""
        jacobian, miss, here = trial.shrunk.jacobian(), trial.miss, trial.here
        moving, axes = np.flatnonzero(jacobian.diagonal), jacobian.axes
        roots, columns = np.sqrt(jacobian.diagonal[moving]), self.system.columns
        count, n = len(moving) + (0 if axes is None else axes.height), len(miss)
        # The rows of `along` are those of R X', where the Jacobian is R' diag(signs) R.
        along, signs = np.empty((count + 1, n)), np.ones(count)
        np.multiply(columns[moving], roots[:, None], out=along[: len(moving)])
        if axes is not None:
            along[len(moving) : count], signs[len(moving) :] = axes.dot(columns), jacobian.sign
        along[count], apart = miss, trial.source - trial.shrunk.point
        if count > 1.5 * n and not self.terms.quadratic and self._curved(here):
            return self._by_rows(along[:count], signs, trial, step)
        if count > LARGEST_SIDE:
            return None
        gram = here.gram(floats(along.T))
        matrix, target, square = gram[:count, :count], gram[count, :count], gram[count, count]
        if self.terms.quadratic:
            root, bent = _root(jacobian, moving, roots), self._bent(apart)
            for atom in self.terms.quadratic:
                matrix += (root @ atom.map.gram(atom.curvatures) @ root.T).toarray()
            target, square = target + root @ bent, square + apart @ bent
        matrix[np.diag_indices(count)] += signs / step
        solver = cholesky_solver if jacobian.sign > 0 else lu_solver
        amounts = solver(matrix)(target) if count else target
        shift = amounts @ root - apart if self.terms.quadratic else 0 * apart
        return amounts @ along[:count] - miss, shift, min(float(target @ amounts - square), 0.0)

    def _curved(self, here: Expansion) -> bool:
        return len(self.system.hessian(here).matrix) > 0

    def _by_rows(
        self, along: Floats, signs: Floats, trial: _Trial, step: float
    ) -> tuple[Floats, Floats, float]:
        """The same from a system with a row for each row of the data that has curvature."""
        hessian, rows, _ = self.system.hessian(trial.here)
        every = slice(None) if rows is None else rows
        part, miss = along[:, every], trial.miss[every]
        kernel = part.T @ part if signs[-1] > 0 else (part.T * signs) @ part
        forces = lu_solver(step * hessian @ kernel + np.eye(len(miss)))(hessian @ miss)
        move = step * (signs * (part @ forces)) @ along - trial.miss
        return move, np.zeros(len(trial.source)), -float(miss @ forces)


def _root(jacobian: Jacobian, moving: Ints, roots: Floats) -> Matrix:
    shape = len(moving), len(jacobian.diagonal)
    root = sparse.csr_array((roots, moving, np.arange(len(moving) + 1)), shape)
    return (
        root
        if jacobian.axes is None
        else sparse.vstack([root, jacobian.axes.scipy()], format="csr")
    )
