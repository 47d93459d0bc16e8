"""Proximal Newton steps on one working set, with a Hessian that is kept while it serves."""

from typing import NamedTuple

import numpy as np

from survopt.backends.native.smooth.quadratic import Quadratic, Separable
from survopt.backends.native.working_set import WorkingSet
from survopt.base.arrays import Floats, Ints
from survopt.base.compiled import kernel
from survopt.forms import Expansion, Smooth, Squares
from survopt.forms.atoms.shrink import Terms, imbalance, penalty_value, shrink

SLOW = 0.2  # a step that leaves more than this share of the error calls for a fresh Hessian
TALL = 20  # rows a column from which updating the Hessian is cheap against evaluating the loss


class Point(NamedTuple):
    """Coefficients on a working set, with the loss, its score and the penalty there."""

    coef: Floats
    here: Expansion
    score: Floats
    error: float
    """The largest relative violation of the optimality conditions."""
    penalty: float


@kernel
def _judge(
    coef: Floats, score: Floats, step: float, table: Floats, starts: Ints, weights: Floats,
    radius: float, coupled: bool | None,
) -> tuple[float, float]:  # fmt: skip
    terms, shrunk = Terms(table, starts, weights, radius, coupled), np.empty((4, len(coef)))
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
        self._exact, self._stalls = isinstance(loss, Squares), 0
        self._rate: float = 0.0 if self._exact else last._rate if last else 1.0
        self._tall = chosen.block.shape[0] > TALL * len(chosen.columns)
        self._model: Quadratic | None = None
        if last and chosen.same and _same_curvature(last.loss, loss):
            self._model = last._model
        self.point = self._evaluate(coef[chosen.columns], False)

    @property
    def stalled(self) -> bool:
        """Whether steps on a fresh Hessian have stopped helping."""
        return self._stalls >= 3

    def whole_score(self) -> Floats:
        """The score on every column of the task."""
        return self.chosen.task.tangent(self.chosen.spread(self.point.coef)).score

    def widen(self, larger: WorkingSet, score: Floats) -> None:
        coef, score = self.chosen.spread(self.point.coef)[larger.columns], score[larger.columns]
        self.chosen, self._model, self._stalls = larger, None, 0
        judged = _judge(coef, score, 1 / self.stiffness, *larger.terms)
        self.point = Point(coef, self.point.here, score, *judged)

    def step(self, goal: float) -> None:
        last, fresh = self.point, self._exact or self._model is None
        if self._model is None:
            support = int(np.count_nonzero(last.coef))
            self._model = Quadratic.of(self.chosen, last.here, support, 1e-3 * self.stiffness)
        at_once = self._exact and type(self._model) is Separable
        tol = goal if at_once else max(goal, 1e-3 * min(last.error, 1))
        best = self._model.minimiser(self.chosen.terms, last.coef, last.score, tol)
        fell = self._search(best, final=self._rate * last.error < goal * (4 if self._tall else 0.5))
        point, rate = self.point, self.point.error / last.error
        self._rate = 0.0 if self._exact else rate
        self._stalls = 0 if fell or rate < 0.7 else self._stalls + fresh
        if not self._exact and point.error > goal:
            if rate > SLOW:
                self._model = None
            elif self._tall:
                self._model.learn(point.coef - last.coef, last.score - point.score)

    def _evaluate(self, coef: Floats, final: bool) -> Point:
        """A point that is likely the last is evaluated on all columns, which it will need."""
        chosen = self.chosen
        if final or chosen.whole:
            _, here, score = chosen.task.tangent(chosen.spread(coef))
            score = score[chosen.columns]
        else:
            here = self.loss.at(chosen.block.dot(coef))
            score = -here.slope.dot(chosen.block)
        return Point(coef, here, score, *_judge(coef, score, 1 / self.stiffness, *chosen.terms))

    def _search(self, best: Floats, final: bool) -> bool:
        """Backtrack from `best`. Returns whether the objective fell by more than its rounding."""
        last, trial, length = self.point, self._evaluate(best, final), 1.0
        move, start = best - last.coef, last.here.value + last.penalty
        promised = trial.penalty - last.penalty - last.score.dot(move)
        noise = 1e-14 * (
            abs(last.here.value) + last.penalty + 1e-2 * abs(self.chosen.task.null_loss)
        )
        noise += 10 * self.loss.rounding
        for _ in range(40):
            value = trial.here.value + trial.penalty
            if value <= start + 1e-4 * length * promised + noise:
                self.point = trial
                return value < start - noise
            length /= 3
            trial = self._evaluate(last.coef + length * move, False)
        return False


def _same_curvature(before: Smooth, loss: Smooth) -> bool:
    if before is not loss and isinstance(before, Squares) and isinstance(loss, Squares):
        return np.array_equal(before.weights, loss.weights)
    return before is loss
