"""One round of the augmented Lagrangian for any forms. ../lagrangian.py has the method.

The round minimises the loss, or its envelope if it has kinks, plus the envelope of the joint
proximal operator at `b`, that of each other atom with kinks at `A_k b`, the quadratic atoms and the
proximal term. With the Jacobian `J_k` of each operator at the width `t_k`, the Newton matrix is

    X'HX  +  sum_k A_k' (I - J_k) A_k / t_k  +  the quadratic atoms' Hessians  +  rho I.

Each semismooth Newton step solves a system in that matrix (system.py), and a search on the slope
sets its length. This is the interpreted twin of ranks/newton.py.

References:
    Qi and Sun (1993), A nonsmooth version of Newton's method, Mathematical Programming 58, 353-367.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from survopt.backends.native.lagrangian import (
    FIRST_LEAST_WIDTH,
    GENTLE_OVERSHOOT,
    MAX_STEPS,
    SHORT_MOVE,
    RoundEnd,
    RoundPlan,
)
from survopt.backends.native.splitting.metric import Metric
from survopt.backends.native.splitting.scales import Scales
from survopt.backends.native.splitting.system import NewtonSystem
from survopt.backends.native.splitting.terms import Splitting
from survopt.base.arrays import Floats
from survopt.forms import Expansion, Piecewise, Task
from survopt.forms.atoms.proximal import ProxResult, prox_map
from survopt.numerics.line_search import wolfe_search

PENALTY_WIDTH = 0.15  # that of the penalty's envelopes, over the width, times the loss's curvature
LEAST_PROXIMAL = 1e-13  # against the curvature of those envelopes; less is lost in a factorisation
ROUNDING = 1e-14  # of a coefficient, relative to the largest
RESOLUTION = 1e-15  # a step this short, against the coefficients, changes none of them
# The damping is rounded to a power of this times the weight of any quadratic atom. The Newton
# matrices at many alphas are then multiples of one another, and share a factor.
DAMPING_GRID = 100

# Levenberg and Marquardt: a step that had to be cut short ran far along a flat valley.
SHORT_STEP, LONG_STEP = 0.1, 0.5  # lengths under which the damping rises, and over which it falls
# The damping rises in proportion to the cut, by at most the first factor, so that one bad step
# cannot stall the next. It falls by the second.
LARGEST_RISE, FALL = 30, 5


class Multipliers(NamedTuple):
    """Those of the loss if it has kinks, of the joint operator, and of each kinked atom."""

    dual: Floats | None
    joint: Floats
    kinked: tuple[Floats, ...]


class TrialPoint(NamedTuple):
    """The Lagrangian at some coefficients.

    Attributes:
        here: The loss or its envelope.
        gradient: That of the penalty's terms alone.
    """

    coef: Floats
    eta: Floats
    dual: Floats | None
    here: Expansion
    joint: ProxResult
    kinked: list[ProxResult]
    gradient: Floats

    @property
    def multipliers(self) -> Multipliers:
        """Those of the next round, if this one ends here."""
        return Multipliers(self.dual, self.joint.slope, tuple(own.slope for own in self.kinked))


class Subproblem(NamedTuple):
    """What all rounds on one working set share.

    Attributes:
        holds: For each column, the score against which an error in its gradient counts.
        quadratic: The Hessian of the quadratic atoms.
    """

    task: Task
    terms: Splitting
    scales: Scales
    system: NewtonSystem
    holds: Floats
    quadratic: Metric


class Lagrangian:
    """The smooth function that one round minimises, from some coefficients and multipliers."""

    def __init__(
        self, subproblem: Subproblem, start: Floats, multipliers: Multipliers, plan: RoundPlan
    ) -> None:
        self.task, self.terms, self.scales, self.system, self.holds, self.quadratic = subproblem
        self.start, self.multipliers, self.plan = start, multipliers, plan
        self._loss_width = max(plan.width, FIRST_LEAST_WIDTH)
        self._step = PENALTY_WIDTH * plan.width / self.scales.curvature
        rho = max(plan.proximal * self.scales.curvature, LEAST_PROXIMAL / self._step)
        self._rho = self._on_grid(rho)

    def minimise(self, late: Callable[[], bool]) -> tuple[TrialPoint, RoundEnd]:
        """Newton's method, which ends after the step in which it becomes `late`."""
        design, plan = self.task.design, self.plan
        point = self._evaluate(self.start, design.dot(self.start))
        first_slope, steps, before, marquardt = self._first_slope(point), 0, np.inf, 0.0
        while True:
            residual = point.gradient - design.score(point.here.slope)
            gradient = residual + self._rho * (point.coef - self.start)
            allowed = plan.laxity * self._rho * self._moved(point, first_slope)
            finished = np.abs(gradient / self.holds).max() < plan.goal
            settled, largest = finished or _square(gradient) <= allowed, np.abs(gradient).max()
            size = np.abs(point.coef).max() + self.scales.coefficient
            # An envelope's gradient magnifies the coefficients' rounding by one over its width.
            noise = ROUNDING * size / self._step
            at_rounding = bool(not settled and before / 2 < largest < noise)
            if settled or at_rounding or steps == MAX_STEPS or (steps and late()):
                kkt_residual = float(np.abs(residual / self.holds).max())
                return point, RoundEnd(steps, kkt_residual, at_rounding)
            length, point = self._search(point, gradient, marquardt)
            steps, before, marquardt = steps + 1, largest, self._next_damping(marquardt, length)

    def _on_grid(self, damping: float) -> float:
        if not self.terms.quadratic:
            return damping
        weight = float(self.terms.quadratic[0].curvatures.max())
        share = max(damping / weight, ROUNDING)  # less would leave a graph's Laplacian singular
        return float(weight * DAMPING_GRID ** round(math.log(share, DAMPING_GRID)))

    def _next_damping(self, marquardt: float, length: float) -> float:
        if length < SHORT_STEP:
            rise = SHORT_STEP / max(length, SHORT_STEP / LARGEST_RISE)
            return min(rise * (self._rho + marquardt), self.scales.curvature)
        if length > LONG_STEP:
            return marquardt / FALL if marquardt > self._rho else 0.0
        return marquardt

    def _evaluate(self, coef: Floats, eta: Floats) -> TrialPoint:
        loss, centre, terms, dual = self.task.loss, self.multipliers, self.terms, None
        if isinstance(loss, Piecewise):
            dual, here = loss.envelope(centre.dual, eta, self._loss_width)
        else:
            here = loss.at(eta)
        joint, kinked = terms.prox(coef, centre.joint, self._step), []
        gradient = joint.slope + terms.quadratic_gradient(coef)
        for atom, slope in zip(terms.kinked, centre.kinked, strict=True):
            kinked.append(prox_map(atom)(atom.argument(coef), slope, self._step * atom.map.scale))
            gradient += atom.adjoint(kinked[-1].slope)
        return TrialPoint(coef, eta, dual, here, joint, kinked, gradient)

    def _first_slope(self, point: TrialPoint) -> Floats:
        """The loss's slope in the predictor, by the multiplier that the round starts from."""
        loss, dual = self.task.loss, self.multipliers.dual
        if dual is None or not isinstance(loss, Piecewise):
            return point.here.slope
        return loss.minorant(dual, point.eta).slope

    def _moved(self, point: TrialPoint, first_slope: Floats) -> float:
        """The squared distance that coefficients and multipliers have moved, each at its scale."""
        centre = self.multipliers
        moved = self._rho * _square(point.coef - self.start)
        moved += self._step * _square(point.joint.slope - centre.joint)
        for atom, own, slope in zip(self.terms.kinked, point.kinked, centre.kinked, strict=True):
            moved += self._step * atom.map.scale * _square(own.slope - slope)
        if point.dual is not None:
            change = len(first_slope) * _square(point.here.slope - first_slope)
            moved += self._loss_width / self.scales.curvature * change
        return moved

    def _metric(self, point: TrialPoint, damping: float) -> Metric:
        metric = self.quadratic.damped(damping)
        metric.add_envelope(point.joint.jacobian(), self._step, None)
        for atom, own in zip(self.terms.kinked, point.kinked, strict=True):
            rows = None if atom.matrix is None else atom.map
            metric.add_envelope(own.jacobian(), self._step * atom.map.scale, rows)
        return metric

    def _direction(self, point: TrialPoint, gradient: Floats, marquardt: float) -> Floats:
        """Newton's step, or a safe one down the gradient if rounding has spoilt that."""
        metric = self._metric(point, self._on_grid(self._rho + marquardt))
        step = self.system.solve(metric, point.here, -gradient)
        if gradient @ step < 0:
            return step
        return -gradient / (1 / self._step + self.scales.curvature / self._loss_width)

    def _search(
        self, start: TrialPoint, gradient: Floats, marquardt: float
    ) -> tuple[float, TrialPoint]:
        """Take one step. Returns its length and its end."""
        step = self._direction(start, gradient, marquardt)
        move = self.task.design.dot(step)
        size = _square(start.eta) + len(move) * self.scales.coefficient**2

        def along(length: float) -> tuple[float, TrialPoint]:
            trial = self._evaluate(start.coef + length * step, start.eta + length * move)
            pulled = trial.gradient + self._rho * (trial.coef - self.start)
            slope = float(trial.here.slope @ move + pulled @ step)
            return slope if math.isfinite(trial.here.value) else math.nan, trial

        def overshoot(length: float, _: TrialPoint) -> float:
            short = length**2 * _square(move) < SHORT_MOVE * size
            return GENTLE_OVERSHOOT if short and self.plan.inexact else 0.0

        resolution = RESOLUTION * math.sqrt(_square(start.coef) / (_square(step) or 1.0))
        descent = float(gradient @ step)
        found = wolfe_search(along, descent, overshoot=overshoot, resolution=resolution)
        return found or (0.0, start)


def _square(vector: Floats) -> float:
    return float(vector @ vector)
