"""Proximal Newton steps on one working set, with a Hessian that is kept while it serves."""

import numpy as np

from survopt.backends.native.quadratic import Quadratic, Separable
from survopt.backends.native.shrink import imbalance, penalty_value, shrink
from survopt.backends.native.working_set import WorkingSet
from survopt.base.arrays import Floats
from survopt.forms import Expansion, Smooth, Squares

SLOW = 0.2  # a step that leaves more than this share of the error calls for a fresh Hessian
TALL = 20  # rows a column from which updating the Hessian is cheap against evaluating the loss


class Descent:
    """Coefficients on a working set, and the loss's expansion and pull there.

    Args:
        loss: The loss.
        chosen: The working set.
        coef: Where to start, by column of the task.
        stiffness: The typical curvature of the loss along a column.
        last: The descent of the last fit on this design, whose Hessian may serve again.

    Attributes:
        error: The largest relative violation of the optimality conditions on the set.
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
        self.coef = coef[chosen.columns]
        self._settle(*self._evaluate(self.coef, False))

    @property
    def stalled(self) -> bool:
        """Whether steps on a fresh Hessian have stopped helping."""
        return self._stalls >= 3

    def whole_pull(self) -> Floats:
        """The pull on every column of the task."""
        return self.chosen.task.tangent(self.chosen.spread(self.coef)).pull

    def widen(self, larger: WorkingSet, pull: Floats) -> None:
        self.coef = self.chosen.spread(self.coef)[larger.columns]
        self.chosen, self._model, self._stalls = larger, None, 0
        self._settle(self.here, pull[larger.columns])

    def step(self, goal: float) -> None:
        fresh = self._exact or self._model is None
        if self._model is None:
            support = int(np.count_nonzero(self.coef))
            self._model = Quadratic.of(self.chosen, self.here, support, 1e-3 * self.stiffness)
        coef, pull, error = self.coef, self.pull, self.error
        at_once = self._exact and isinstance(self._model, Separable)
        tol = goal if at_once else max(goal, 1e-3 * min(error, 1))
        best = self._model.minimiser(self.chosen.terms, coef, pull, tol)
        fell = self._search(best, final=self._rate * error < goal / 2)
        self._rate = 0.0 if self._exact else self.error / error
        self._stalls = 0 if fell or self.error < 0.7 * error else self._stalls + fresh
        if not self._exact and self.error > goal:
            if self.error > SLOW * error:
                self._model = None
            elif self._tall:
                self._model.learn(self.coef - coef, pull - self.pull)

    def _evaluate(self, coef: Floats, final: bool) -> tuple[Expansion, Floats]:
        """A point that is likely the last is evaluated on all columns, which it will need."""
        chosen = self.chosen
        if final or chosen.whole:
            _, here, pull = chosen.task.tangent(chosen.spread(coef))
            return here, pull[chosen.columns]
        here = self.loss.at(chosen.block @ coef)
        return here, -(here.slope @ chosen.block)

    def _settle(self, here: Expansion, pull: Floats) -> None:
        self.here, self.pull = here, pull
        shrunk = np.empty((4, len(self.coef)))
        shrink(self.coef, self.pull, 1 / self.stiffness, self.chosen.terms, shrunk)
        self.error = imbalance(self.pull, self.chosen.terms, shrunk)

    def _search(self, best: Floats, final: bool) -> bool:
        """Backtrack from `best`. Returns whether the objective fell by more than its rounding."""
        terms, move = self.chosen.terms, best - self.coef
        penalty, at_trial = penalty_value(self.coef, terms), penalty_value(best, terms)
        start, promised = self.here.value + penalty, at_trial - penalty - self.pull @ move
        noise = 1e-14 * (abs(self.here.value) + penalty + 1e-2 * abs(self.chosen.task.null_loss))
        length, trial = 1.0, best
        for _ in range(40):
            here, pull = self._evaluate(trial, final and length == 1)
            if here.value + at_trial <= start + 1e-4 * length * promised + noise:
                self.coef = trial
                self._settle(here, pull)
                return here.value + at_trial < start - noise
            length /= 3
            trial = self.coef + length * move
            at_trial = penalty_value(trial, terms)
        return False


def _same_curvature(before: Smooth, loss: Smooth) -> bool:
    if before is not loss and isinstance(before, Squares) and isinstance(loss, Squares):
        return np.array_equal(before.weights, loss.weights)
    return before is loss
