"""Proximal Newton steps on one working set, with a Hessian that is kept while it serves."""

from typing import NamedTuple

import numpy as np

from survopt.backends.native.smooth.conjugate import Iterative
from survopt.backends.native.smooth.hessian import Clock, whole_hessian
from survopt.backends.native.smooth.models import Models
from survopt.backends.native.smooth.quadratic import Separable
from survopt.backends.native.smooth.undamped import Undamped
from survopt.backends.native.working_set import WorkingSet
from survopt.base.arrays import Floats
from survopt.base.compiled import lean_kernel
from survopt.forms import Expansion, Smooth, Squares
from survopt.forms.atoms.shrink import HOLD, Terms, imbalance, penalty_value, shrink

SLOW = 0.2  # a step that leaves more than this share of the error calls for a fresh Hessian
TALL = 20  # rows a column from which updating the Hessian is cheap against evaluating the loss
ROUGH = 3e-7  # the share of the error that products in single precision leave


class Point(NamedTuple):
    """Coefficients on a working set, with the loss, its score and the penalty there."""

    coef: Floats
    eta: Floats
    here: Expansion
    score: Floats
    error: float
    """The largest relative violation of the optimality conditions."""
    penalty: float


@lean_kernel
def _judge(
    coef: Floats, score: Floats, step: float, terms: Terms, shrunk: Floats
) -> tuple[float, float]:
    shrink(coef, score, step, terms, terms.coupled, shrunk)
    return imbalance(score, terms, shrunk), penalty_value(coef, terms)


class Descent:
    """Moves its `point` towards the optimum on a working set.

    Args:
        loss: The loss.
        chosen: The working set.
        coef: Where to start, by column of the task.
        stiffness: The typical curvature of the loss along a column.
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
        self._exact, self._stalls, self._warm = isinstance(loss, Squares), 0.0, last is not None
        self._creeping = 0  # steps in a row, on a fresh Hessian, that have left most of the error
        self._rate: float = 0.0 if self._exact else last._rate if last else 1.0
        # What a full Newton step leaves of an error, over that error's square.
        self._bend: float = 0.0 if self._exact else last._bend if last else 1.0
        self._models: Models = (
            last._models
            if last and _same_curvature(last.loss, loss)
            else Models(self._exact, 1e-3 * stiffness)
        )
        self.point = self._evaluate(coef[chosen.columns], False)

    @property
    def stalled(self) -> bool:
        """Whether steps on a fresh Hessian have stopped helping."""
        return self._stalls >= 3

    def widen(self, larger: WorkingSet, score: Floats) -> None:
        coef, point = self.chosen.spread(self.point.coef)[larger.columns], self.point
        self.chosen, self._stalls = larger, 0
        self.point = self._judged(coef, point.eta, point.here, score[larger.columns])

    def step(self, target: float, clock: Clock) -> None:
        """One Newton step. No more accuracy than `target` is sought."""
        last, chosen, models = self.point, self.chosen, self._models
        if self._creeping >= 2 and self._undamped_step(target, clock):
            return
        model, fresh = models.at(self.loss, chosen, *last[:3], self._warm, clock)
        if isinstance(model, Iterative):
            self._iterative_step(model, target, clock)
            return
        at_once = self._exact and type(model) is Separable
        tol = target if at_once else min(max(target, 1e-3 * min(last.error, 1)), 0.1 * last.error)
        best = model.minimiser(chosen.terms, last.coef, last.score, tol, clock)
        tall = len(last.eta) > TALL * len(best)
        fell = self._search(best, final=self._rate * last.error < target * (4 if tall else 0.5))
        point, rate = self.point, self.point.error / last.error
        self._rate = 0.0 if self._exact else rate
        self._stalls = 0 if fell or rate < 0.7 else self._stalls + fresh
        self._creeping = 0 if rate < 0.7 else self._creeping + fresh
        if point.error <= target:
            return
        if self._exact:
            model.refactor()
        elif rate > SLOW:
            models.discard(failed=fresh and (last.error < 1e-2 or not fell))
        elif tall:
            model.learn(point.coef - last.coef, last.score - point.score)

    def _undamped_step(self, target: float, clock: Clock) -> bool:
        """Returns whether it helped. If not, the ordinary model has the next turn."""
        last, terms, (n, size) = self.point, self.chosen.terms, self.chosen.panel.shape
        if terms.radius < np.inf or size > max(2 * n, 1000):
            return False
        model = Undamped(whole_hessian(self.chosen.panel, last.here, clock))
        fell = self._search(model.minimiser(terms, last.coef, last.score, target, clock), False)
        if self.point.error < 0.7 * last.error:
            return True
        if not fell:
            self.point = last
        self._creeping = 1  # only the ordinary model moves a group to zero, or away from it
        return fell

    def _iterative_step(self, model: Iterative, target: float, clock: Clock) -> None:
        """The model is minimised as far as it is expected to be true."""
        last, terms = self.point, self.chosen.terms
        untrue = max(self._bend * last.error, ROUGH) * last.error
        tol = max(min(untrue / 2, 0.1 * last.error), 0.7 * target)
        best = model.minimiser(terms, last.coef, last.score, tol, clock)
        fell = self._search(best, final=tol + untrue < 1.5 * target)
        if not self._exact and last.error > 1e-5:
            missed = np.abs((self.point.score - model.expected_score) / terms.table[HOLD]).max()
            self._bend = float(missed) / last.error**2
        helped = fell or self.point.error < 0.7 * last.error
        self._models.review(model, helped)
        # The pace that a failure leaves soon brings in the Hessian, so a stall counts for less.
        self._stalls = 0 if helped else self._stalls + 0.25

    def _evaluate(self, coef: Floats, final: bool) -> Point:
        """A point that is likely the last is evaluated on all columns, which it will need."""
        chosen = self.chosen
        if final or chosen.whole:
            eta, here, score = chosen.task.tangent(chosen.spread(coef))
            return self._judged(coef, eta, here, score[chosen.columns])
        eta = chosen.panel.dot(coef)
        here = self.loss.at(eta)
        return self._judged(coef, eta, here, chosen.panel.score(here.slope))

    def _judged(self, coef: Floats, eta: Floats, here: Expansion, score: Floats) -> Point:
        shrunk = np.empty((4, len(coef)))
        judged = _judge(coef, score, 1 / self.stiffness, self.chosen.terms, shrunk)
        return Point(coef, eta, here, score, *judged)

    def _search(self, best: Floats, final: bool) -> bool:
        """Backtrack from `best`. Returns whether the objective fell by more than its rounding."""
        last, trial, length = self.point, self._evaluate(best, final), 1.0
        move, start = best - last.coef, last.here.value + last.penalty
        promised = trial.penalty - last.penalty - last.score.dot(move)
        size = abs(last.here.value) + last.penalty + 1e-2 * abs(self.chosen.task.null_loss)
        # A running sum of equal terms rounds the same way at every row.
        noise = (1e-14 + 5e-17 * len(last.eta)) * size + 10 * self.loss.rounding
        for _ in range(40):
            value = trial.here.value + trial.penalty
            # Large predictors round the value by more, and then the error is the better guide.
            slack = noise * (1e4 if trial.error < last.error / 4 else 1)
            if value <= start + 1e-4 * length * promised + slack:
                self.point = trial
                return value < start - noise
            length /= 3
            trial = self._evaluate(last.coef + length * move, False)
        return False


def _same_curvature(before: Smooth, loss: Smooth) -> bool:
    if before is not loss and isinstance(before, Squares) and isinstance(loss, Squares):
        return np.array_equal(before.weights, loss.weights)
    return before is loss
