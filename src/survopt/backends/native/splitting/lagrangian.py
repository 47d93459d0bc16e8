"""The proximal method of multipliers, with semismooth Newton steps in the coefficients."""

import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from survopt.backends.native.splitting.metric import Metric
from survopt.backends.native.splitting.scales import Scales
from survopt.backends.native.splitting.system import System
from survopt.backends.native.splitting.terms import Splitting
from survopt.base.arrays import Floats
from survopt.forms import Expansion, Piecewise, Smooth, Task
from survopt.forms.atoms.base import Shrunk

# These come from a search on Newton steps over paths. The cost is flat around them.
MAX_STEPS = 50  # on one Lagrangian
LAST_TRIAL = 40  # of one line search
EASY = 6  # the smoothing shrinks after a Lagrangian that took fewer steps than this
INEXACT_ROUNDS = 40  # until then the multipliers move before Newton's method has converged
LEAST_SMOOTHING = 1e-5  # below this, rounding shows in the multipliers
SHORT = 0.1  # a step cut to less than this share calls for more damping


class Iterate(NamedTuple):
    """Coefficients, with the multipliers of the loss, the joint map and each kinked atom."""

    coef: Floats
    dual: Floats | None
    slope: Floats
    kinked: tuple[Floats, ...]


class Trial(NamedTuple):
    """The Lagrangian at some coefficients, and the multipliers that would follow."""

    coef: Floats
    eta: Floats
    dual: Floats | None
    here: Expansion
    joint: Shrunk
    kinked: list[Shrunk]
    gradient: Floats
    """That of the penalty's terms alone."""


class Round(NamedTuple):
    """The end of one Lagrangian."""

    trial: Trial
    error: float
    """An estimate of the relative gap."""

    @property
    def iterate(self) -> Iterate:
        trial = self.trial
        slopes = tuple(shrunk.slope for shrunk in trial.kinked)
        return Iterate(trial.coef, trial.dual, trial.joint.slope, slopes)


class Lagrangian:
    """Each kinked term gives way to its Moreau envelope about its multiplier, which then moves."""

    def __init__(self, task: Task, terms: Splitting, scales: Scales, system: System) -> None:
        self.task, self.terms, self.scales, self.system = task, terms, scales, system
        self.holds = terms.holds(scales.reach)
        self.piecewise = isinstance(task.loss, Piecewise)

    def rounds(self, start: Iterate, goal: float, stop: Callable[[], bool]) -> Iterator[Round]:
        """One Lagrangian after another, without end. `stop` cuts one short."""
        smoothing, rate = (0.3, 2) if self.piecewise else (0.02, 5)
        least = LEAST_SMOOTHING
        for done in itertools.count():
            self._centre, self._stop = start, stop
            self._smooth(smoothing, least)
            inexact = done < INEXACT_ROUNDS and smoothing >= LEAST_SMOOTHING
            trial, imbalance, steps, blurred = self._minimise(goal, inexact)
            error = float(np.abs(imbalance / self.holds).max())
            slack = self._slack(trial) if error <= goal or not inexact else 0.0
            yield (found := Round(trial, error + slack))
            start, goal = found.iterate, min(goal, max(found.error, 1e-15))
            # A sharper envelope speeds the multipliers up, and magnifies their rounding.
            if blurred and error > slack:
                least = min(5 * max(smoothing, least), 1.0)
            elif smoothing <= least and slack > 10 * error:
                least = max(least / 5, 1e-9)
            if steps == MAX_STEPS:
                smoothing = min(4 * smoothing, 1.0)
            elif steps < EASY or blurred:
                smoothing = max(smoothing / rate / (1 if steps > 1 else 1.5), 1e-13)

    def _smooth(self, smoothing: float, least: float) -> None:
        n, size = self.task.design.shape
        self._smoothing = max(smoothing, least, LEAST_SMOOTHING)
        self._step = 0.15 * max(smoothing, least) / self.scales.curvature
        # Few rows a column leave directions with no curvature, in which steps must be held back.
        share = 0.007 * min(size / n, 1.0) ** 2
        damping = max(share * smoothing * self.scales.curvature, 1e-13 / self._step)
        self._damping = self._in_step(damping)

    def _in_step(self, damping: float) -> float:
        """Rounded against the weight of any squares, so that one factor serves for many alphas."""
        if not self.terms.quadratic:
            return damping
        weight = float(self.terms.quadratic[0].curvatures.max())
        return float(weight * 100 ** np.round(np.log10(damping / weight) / 2))

    def _evaluate(self, coef: Floats, eta: Floats) -> Trial:
        loss, centre, terms, dual = self.task.loss, self._centre, self.terms, None
        if isinstance(loss, Piecewise):
            dual, here = loss.envelope(centre.dual, eta, self._smoothing)
        else:
            assert isinstance(loss, Smooth)
            here = loss.at(eta)
        joint, kinked = terms.shrink(coef, centre.slope, self._step), []
        gradient = joint.slope.copy()
        for atom, slope in zip(terms.kinked, centre.kinked, strict=True):
            kinked.append(atom.shrink(atom.argument(coef), slope, self._step * atom.map.scale))
            gradient += atom.adjoint(kinked[-1].slope)
        for atom in terms.quadratic:
            gradient += atom.adjoint(atom.curvatures * atom.argument(coef))
        return Trial(coef, eta, dual, here, joint, kinked, gradient)

    def _minimise(self, goal: float, inexact: bool) -> tuple[Trial, Floats, int, bool]:
        """Newton's method on one Lagrangian.

        Returns the last trial, its gradient without the damping, the number of steps, and whether
        it was rounding that ended them.
        """
        design, centre = self.task.design, self._centre
        trial, steps, before = self._evaluate(centre.coef, design.dot(centre.coef)), 0, np.inf
        first, laxity = trial.here.slope, 1000 if inexact else 0.25
        restraint = 0.0
        if centre.dual is not None:
            assert isinstance(self.task.loss, Piecewise)
            first = self.task.loss.minorant(centre.dual, trial.eta).slope
        while True:
            imbalance = trial.gradient - design.score(trial.here.slope)
            gradient = imbalance + self._damping * (trial.coef - centre.coef)
            # Rockafellar's rule: the error must be small against how far this round has moved.
            settled = _square(gradient) <= laxity * self._damping * self._moved(trial, first)
            settled = settled or np.abs(gradient / self.holds).max() < goal / 10
            largest = float(np.abs(gradient).max())
            size = float(np.abs(trial.coef).max()) + self.scales.reach / self.scales.curvature
            blurred = not settled and before / 2 < largest < 1e-14 * size / self._step
            if settled or blurred or steps == MAX_STEPS or (steps and self._stop()):
                return trial, imbalance, steps, blurred
            step = self.system.solve(
                self._metric(trial, self._in_step(self._damping + restraint)), trial.here, -gradient
            )
            if not (descent := float(gradient @ step)) < 0:
                step = -gradient / (1 / self._step + self.scales.curvature / self._smoothing)
                descent = float(gradient @ step)
            last, trial = trial, self._search(trial, step, descent, inexact)
            steps, before = steps + 1, largest
            # Levenberg and Marquardt: a step that had to be cut short ran far along a flat valley.
            length = np.sqrt(_square(trial.coef - last.coef) / (_square(step) or 1.0))
            if length < SHORT:
                grown = (self._damping + restraint) * min(SHORT / max(length, 1e-9), 30)
                restraint = min(grown, self.scales.curvature)
            elif length > 0.5:
                restraint = restraint / 5 if restraint > self._damping else 0.0

    def _moved(self, trial: Trial, first: Floats) -> float:
        centre = self._centre
        moved = self._damping * _square(trial.coef - centre.coef)
        moved += self._step * _square(trial.joint.slope - centre.slope)
        for atom, shrunk, slope in zip(self.terms.kinked, trial.kinked, centre.kinked, strict=True):
            moved += self._step * atom.map.scale * _square(shrunk.slope - slope)
        if self.piecewise:
            change = len(first) * _square(trial.here.slope - first)
            moved += self._smoothing / self.scales.curvature * change
        return moved

    def _metric(self, trial: Trial, damping: float) -> Metric:
        metric = Metric(np.full(self.task.size, damping))
        metric.add_envelope(trial.joint.jacobian(), self._step, None)
        for atom, shrunk in zip(self.terms.kinked, trial.kinked, strict=True):
            rows = None if atom.matrix is None else atom.map
            metric.add_envelope(shrunk.jacobian(), self._step * atom.map.scale, rows)
        for atom in self.terms.quadratic:
            metric.add_squares(atom.map, atom.curvatures)
        return metric

    def _search(self, start: Trial, step: Floats, descent: float, inexact: bool) -> Trial:
        """The Illinois method, on the derivative along the step, which rises."""
        move = self.task.design.dot(step)
        tied = self._damping * float((start.coef - self._centre.coef) @ step)
        stiff, reach = (
            self._damping * _square(step),
            _square(start.eta) + len(move) * (self.scales.reach / self.scales.curvature) ** 2,
        )
        length, low, high, at_low, at_high, side, best = 1.0, 0.0, 1.0, descent, 0.0, 0, start
        for attempt in range(LAST_TRIAL):
            trial = self._evaluate(start.coef + length * step, start.eta + length * move)
            rise = float(trial.here.slope @ move + trial.gradient @ step) + tied + length * stiff
            if not np.isfinite(rise + trial.here.value):  # outside the domain of the loss
                high, at_high, length = length, -at_low, (low + length) / 2
                continue
            # Past the minimum a gentle slope proves nothing: a long step may have climbed far.
            over = 0.2 if inexact and length**2 * _square(move) < 0.1 * reach else 1e-9
            if (rise >= 0.4 * descent or attempt == 0) and rise <= -over * descent:
                return trial
            if (high - low) ** 2 * _square(step) < 1e-30 * _square(start.coef):
                return trial
            if rise > 0:
                high, at_high, at_low, side = length, rise, at_low / (2 if side > 0 else 1), 1
            else:
                low, at_low, at_high, side = length, rise, at_high / (2 if side < 0 else 1), -1
                best = trial
            length = (low * at_high - high * at_low) / (at_high - at_low)
            if attempt >= 8:  # a cliff, across which the secant only creeps
                length = float(np.sqrt(max(low, 1e-4 * high) * high))
        return best

    def _slack(self, trial: Trial) -> float:
        """How far the terms lie above the tangents of their multipliers, relatively."""
        task, coef = self.task, trial.joint.point
        eta = task.design.dot(coef)
        value = task.loss.value(eta)
        slack = abs(value - trial.here.constant - trial.here.slope @ eta) * self.piecewise
        slack += self.scales.curvature * _square(coef - trial.coef)
        for atom, shrunk in zip(self.terms.kinked, trial.kinked, strict=True):
            apart = np.abs(atom.argument(coef) - shrunk.point)
            slack += (atom.slopes + np.abs(shrunk.slope)) @ apart
        penalty = abs(float(trial.gradient @ coef))
        return float(slack / (task.gap_unit(value + penalty) or 1.0))


def _square(vector: Floats) -> float:
    return float(vector @ vector)
