"""Proximal Newton steps on one working set.

Each step minimises a quadratic model of the loss plus the penalty (quadratic.py), and backtracks
from that minimiser `b + d` until

    objective(b + t d) - objective(b) <= c t (penalty(b + d) - penalty(b) - score' d).

Progress is measured by the KKT residual: the largest difference between the loss's score and the
penalty's subgradient after a proximal gradient step, relative to the penalty's weight. A model is
minimised only as far as it is expected to be true, and a formed Hessian is kept while it serves.

References:
    Lee, Sun and Saunders (2014), Proximal Newton-type methods for minimizing composite functions,
    SIAM Journal on Optimization 24, 1420-1443.
"""

import math
from typing import NamedTuple

import numpy as np

from survopt.backends.native.smooth.chord import SLOWEST
from survopt.backends.native.smooth.factored import FactoredModel
from survopt.backends.native.smooth.hessian import Clock, formable, whole_hessian
from survopt.backends.native.smooth.models import ModelChooser
from survopt.backends.native.smooth.sweeps import SweptModel
from survopt.backends.native.smooth.undamped import undamped_minimiser
from survopt.backends.native.working_set import WorkingSet
from survopt.base.arrays import Floats
from survopt.base.compiled import lean_kernel
from survopt.forms import Expansion, Smooth, Squares
from survopt.forms.atoms.kernels import kkt_residual, penalty_value, prox_table
from survopt.forms.atoms.table import HOLD, PROX_ROWS, SLOPE, PenaltyTable
from survopt.forms.losses.base import NOISE_MARGIN
from survopt.numerics.line_search import backtrack

# The share of the residual that a step leaves says how it went.
SLOW = 0.2  # more than this calls for a fresh Hessian
HELPED = 0.7  # more than this is no progress, unless the objective fell
# Inexact Newton's forcing terms: the share of the residual that minimising a model may leave.
FORCING, FINEST_FORCING = 0.1, 1e-3  # the second is for a formed Hessian, where digits are cheap
LEAST_GAIN = 0.25  # sweeps only estimate their residual; each stall asks this much more of them
ROUGH = 1e-7  # what products in single precision leave
CHORD_AIM = 0.3  # of the target, since the chord method only estimates its residual
TALL = 20  # rows a column from which updating the Hessian is cheap against evaluating the loss
NEAR = 1e-2  # a residual from which a fresh Hessian ought to converge quickly
MEASURABLE = 1e-5  # a residual whose square can still be told from the rounding of sweeps
PATIENCE = 3  # steps that achieve nothing, after which the descent has stalled
SWEEP_STALL = 0.25  # failed sweeps count as this much of a stall, as a Hessian will soon take over
# Large predictors round the objective by more than usual. So a step that cuts the residual to this
# share may raise the objective by so many times its usual rounding.
SHARP_FALL, FORGIVEN = 0.25, 1e4
# A step is evaluated on every column if its predicted residual is within so many targets. On tall
# data that costs little more than an evaluation on the set, so a wrong guess matters less.
LAST_IF_FORMED, LAST_IF_TALL, LAST_IF_SWEPT = 0.5, 4, 1.5
# The relative rounding of the objective, and what each row adds: equal terms round the same way.
ROUNDING, ROW_ROUNDING = 1e-14, 5e-17
NULL_SHARE = 1e-2  # of the null loss: a small objective is a difference of terms about so large
CREEPING = 2  # steps that leave most of the residual, after which the undamped model is tried


class SmoothPoint(NamedTuple):
    """Coefficients on a working set, with the loss, its score and the penalty there."""

    coef: Floats
    eta: Floats
    here: Expansion
    """The loss and its derivatives at the linear predictor `eta`."""
    score: Floats
    error: float
    """The KKT residual."""
    penalty: float

    @property
    def objective(self) -> float:
        return self.here.value + self.penalty


@lean_kernel
def _judge(
    coef: Floats, score: Floats, step: float, terms: PenaltyTable, coupled: bool | None, out: Floats
) -> tuple[float, float]:
    """The KKT residual and the penalty. The certificate reads a group's residual by its norm."""
    prox_table(coef, score, step, terms, coupled, out)
    worst = kkt_residual(score, terms, out)
    if coupled is not None:  # as in `prox_table`, a lasso then does not compile this
        for group in range(len(terms.weights)):
            square = 0.0
            for k in range(terms.starts[group], terms.starts[group + 1]):
                residual = (score[k] - out[SLOPE, k]) / terms.table[HOLD, k]
                square += residual * residual
            worst = max(worst, math.sqrt(square))
    return worst, penalty_value(coef, terms)


class Descent:
    """Moves its `point` towards the optimum on a working set.

    Args:
        loss: The loss.
        chosen: The working set.
        coef: Where to start, by column of the task.
        stiffness: A typical diagonal entry of the Hessian.
        last: The descent of the last fit on this design, whose Hessian may serve again.
    """

    def __init__(
        self,
        loss: Smooth,
        chosen: WorkingSet,
        coef: Floats,
        stiffness: float,
        last: "Descent | None",
    ) -> None:
        self.loss, self.chosen, self.stiffness = loss, chosen, stiffness
        self._quadratic, self._warm = isinstance(loss, Squares), last is not None
        self._stalls, self._creeping, self._by_chord = 0.0, 0, self._warm
        # What the last step on a kept Hessian left of the residual.
        self._rate: float = 0.0 if self._quadratic else last._rate if last else 1.0
        # An estimate of `C` in Newton's `new residual = C x residual^2`.
        self._bend: float = 0.0 if self._quadratic else last._bend if last else 1.0
        self._models: ModelChooser = (
            last._models
            if last and _same_curvature(last.loss, loss)
            else ModelChooser(self._quadratic, stiffness)
        )
        self.point = self._evaluate(coef[chosen.columns], False)

    @property
    def stalled(self) -> bool:
        """Whether steps have stopped helping, or sweeps crawl and nothing can replace them."""
        return self._stalls >= PATIENCE

    def widen(self, larger: WorkingSet, score: Floats) -> None:
        """Go on from the same point on a larger set. `score` is that on every column."""
        coef, point = self.chosen.spread(self.point.coef)[larger.columns], self.point
        self.chosen, self._stalls = larger, 0
        self.point = self._judged(coef, point.eta, point.here, score[larger.columns])

    def step(self, target: float, clock: Clock) -> None:
        """One Newton step. No more accuracy than `target` is sought."""
        if self._creeping >= CREEPING and self._undamped_step(target, clock):
            return
        given = self.loss, self.chosen, *self.point[:3], self._warm, target, clock
        if model := self._models.swept(*given):
            self._swept_step(model, target, clock)
        else:
            self._formed_step(target, clock)

    def _formed_step(self, target: float, clock: Clock) -> None:
        last, chosen, models = self.point, self.chosen, self._models
        model, fresh = models.formed(self.loss, chosen, *last[:3], clock)
        if isinstance(model, FactoredModel) and self._chord_step(model, target):
            return
        tol = target
        if not self._quadratic or chosen.terms.coupled:
            tol = min(max(target, FINEST_FORCING * min(last.error, 1)), FORCING * last.error)
        best = model.minimiser(chosen.terms, last.coef, last.score, tol, clock)
        tall = len(last.eta) > TALL * len(best)
        within = LAST_IF_TALL if tall else LAST_IF_FORMED
        fell = self._search(best, final=self._rate * last.error < within * target)
        point, rate = self.point, self.point.error / last.error
        self._rate = 0.0 if self._quadratic else rate
        self._creeping = 0 if rate < HELPED else self._creeping + fresh
        if not model.reached:
            self._stalls += 1
        else:
            self._stalls = 0 if fell or rate < HELPED else self._stalls + fresh
        if point.error <= target:
            return
        if self._quadratic:
            model.refactor()
        elif rate > SLOW:
            models.discard(failed=fresh and (last.error < NEAR or not fell))
        elif tall:
            model.learn(point.coef - last.coef, last.score - point.score)

    def _chord_step(self, model: FactoredModel, target: float) -> bool:
        """Many steps by the chord method. False, with none taken, unless this is a warm Cox fit."""
        last, chosen = self.point, self.chosen
        if not (self._by_chord and (cox := self._models.compiled(self.loss, chosen))):
            return False
        best, rate = model.chord_end(cox, chosen.terms, last.coef, last.score, CHORD_AIM * target)
        self._search(best, final=rate < SLOWEST)
        self._by_chord = self.point.error < SLOW * last.error
        if self.point.error > target and not (rate < SLOWEST and self._by_chord):
            self._models.discard(failed=False)
        return True

    def _swept_step(self, model: SweptModel, target: float, clock: Clock) -> None:
        last, terms = self.point, self.chosen.terms
        untrue = max(self._bend * last.error, ROUGH) * last.error
        tol = max(min(untrue / 2, FORCING * last.error), HELPED * target)
        tol = min(tol, LEAST_GAIN ** (1 + self._stalls) * last.error)
        best = model.minimiser(terms, last.coef, last.score, tol, clock)
        if self._quadratic and self.loss.intercept:
            self._settle_intercept(best)
        fell = self._search(best, final=tol + untrue < LAST_IF_SWEPT * target)
        if not self._quadratic and last.error > MEASURABLE:
            missed = np.abs((self.point.score - model.expected_score) / terms.table[HOLD]).max()
            self._bend = float(missed) / last.error**2
        helped = fell or self.point.error < HELPED * last.error
        self._models.review(model, helped)
        if model.reached and helped:
            self._stalls = 0
        elif model.last_resort:
            self._stalls += 1
        else:
            self._stalls = 0 if helped else self._stalls + SWEEP_STALL

    def _settle_intercept(self, coef: Floats) -> None:
        """Move the intercept of a quadratic loss to its exact minimiser, in place.

        Sweeps leave it a small score. The certificate would have to remove that, and then pass over
        the whole design again.
        """
        last, task, columns = self.point, self.chosen.task, self.chosen.columns
        if columns[-1] == task.size - 1 and task.penalty.free[-1]:
            row = self._models.intercept_row(task, last.here)[columns]
            coef[-1] += (last.score[-1] - row.dot(coef - last.coef)) / (row[-1] or np.inf)

    def _undamped_step(self, target: float, clock: Clock) -> bool:
        """Returns whether it helped. If not, the ordinary model has the next turn."""
        last, terms, panel = self.point, self.chosen.terms, self.chosen.panel
        if terms.coupled or not formable(panel):
            return False
        hessian = whole_hessian(panel, last.here, clock)
        best = undamped_minimiser(hessian, terms, last.coef, last.score, target, clock)
        fell = self._search(best, final=False)
        if self.point.error < HELPED * last.error:
            return True
        if not fell:
            self.point = last
        self._creeping = CREEPING - 1
        return fell

    def _evaluate(self, coef: Floats, final: bool) -> SmoothPoint:
        """A point that is likely the last is evaluated on all columns, which it will need."""
        chosen = self.chosen
        if final or chosen.whole:
            eta, here, score = chosen.task.tangent(chosen.spread(coef))
            return self._judged(coef, eta, here, score[chosen.columns])
        eta = chosen.panel.dot(coef)
        here = self.loss.at(eta)
        return self._judged(coef, eta, here, chosen.panel.score(here.slope))

    def _judged(self, coef: Floats, eta: Floats, here: Expansion, score: Floats) -> SmoothPoint:
        terms, room = self.chosen.terms, np.empty((PROX_ROWS, len(coef)))
        error, penalty = _judge(coef, score, 1 / self.stiffness, terms, terms.coupled, room)
        return SmoothPoint(coef, eta, here, score, error, penalty)

    def _search(self, best: Floats, final: bool) -> bool:
        """Backtrack from `best`. Returns whether the objective fell by more than its rounding."""
        last, full = self.point, self._evaluate(best, final)
        move, start, noise = best - last.coef, last.objective, self._rounding(last)

        def change(length: float) -> tuple[float, SmoothPoint]:
            trial = full if length == 1 else self._evaluate(last.coef + length * move, False)
            forgiven = FORGIVEN * noise if trial.error < SHARP_FALL * last.error else 0.0
            return trial.objective - start - forgiven, trial

        predicted = full.penalty - last.penalty - last.score.dot(move)
        if found := backtrack(change, predicted, noise=noise):
            self.point = found[1]
        return self.point.objective < start - noise

    def _rounding(self, point: SmoothPoint) -> float:
        """The rounding error of the objective, with a margin on what the data add."""
        size = abs(point.here.value) + point.penalty + NULL_SHARE * abs(self.chosen.task.null_loss)
        relative = ROUNDING + ROW_ROUNDING * len(point.eta)
        return relative * size + NOISE_MARGIN * self.loss.rounding


def _same_curvature(before: Smooth, loss: Smooth) -> bool:
    if before is not loss and isinstance(before, Squares) and isinstance(loss, Squares):
        return np.array_equal(before.weights, loss.weights)
    return before is loss
