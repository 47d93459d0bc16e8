"""What a splitting method knows at the end of a fit, and its guess at the next of a path.

The guess extrapolates the coefficients and the multipliers along a line, as in ../warm_start.py.
"""

from typing import NamedTuple

import numpy as np

from survopt.backends.native.lagrangian import null_coef
from survopt.backends.native.splitting.scales import Scales
from survopt.backends.native.splitting.system import NewtonSystem
from survopt.backends.native.warm_start import step_ahead
from survopt.backends.request import Request
from survopt.base.arrays import Floats, Ints
from survopt.forms import Design, Task


class Iterate(NamedTuple):
    """A primal and dual point of a whole task.

    Attributes:
        dual: The loss's multiplier, if it has kinks and one is known.
        score: The loss's score on each column.
        multipliers: Those of the penalty's `split` atoms.
    """

    coef: Floats
    dual: Floats | None
    score: Floats
    multipliers: tuple[Floats, ...]


class History(NamedTuple):
    """What one fit leaves for the next.

    Attributes:
        columns: The last working set, whose Newton `system` may serve again.
        iterates: The last two fits, latest first.
        levels: The penalty's total weight at each, which is linear in alpha.
    """

    design: Design
    scales: Scales
    columns: Ints | None = None
    system: NewtonSystem | None = None
    iterates: tuple[Iterate, ...] = ()
    levels: tuple[float, ...] = ()

    def extended(self, level: float, iterate: Iterate) -> "History":
        """With one more fit, which replaces any earlier one at the same level."""
        before = slice(1, 2) if self.levels[:1] == (level,) else slice(1)
        iterates, levels = (iterate, *self.iterates[before]), (level, *self.levels[before])
        return self._replace(iterates=iterates, levels=levels)

    def guess(self, level: float) -> Iterate:
        """Follow the line through the last two, if the penalty keeps moving the same way."""
        last, before = self.iterates[0], self.iterates[-1]
        if not (ahead := step_ahead(self.levels, level)):
            return last

        def moved(now: Floats, then: Floats) -> Floats:
            return now + ahead * (now - then)

        dual = last.dual
        if dual is not None and before.dual is not None:
            dual = moved(dual, before.dual)
        coef = moved(last.coef, before.coef) * (last.coef != 0)
        multipliers = tuple(map(moved, last.multipliers, before.multipliers))
        return Iterate(coef, dual, moved(last.score, before.score), multipliers)


def starting_point(request: Request) -> tuple[History, Iterate]:
    """A guess from the last fits if they were of this method, or else a plain start."""
    task, previous = request.task, request.previous
    history, sizes = previous and previous.state, [atom.size for atom in task.penalty.split]
    if isinstance(history, History) and history.design is task.design:
        last, dual_size = history.iterates[0], getattr(task.loss, "dual_size", 0)
        same_loss = last.dual is None or len(last.dual) == dual_size
        if same_loss and [len(v) for v in last.multipliers] == sizes:
            guess = history.guess(task.penalty.level)
            return history, guess if _in_domain(task, guess.coef) else last
    coef = null_coef(task)
    if previous and len(previous.coef) == task.size and _in_domain(task, previous.coef):
        coef = previous.coef
    score = task.design.score(task.loss.subgradient(task.design.dot(coef)))
    return History(task.design, Scales.of(task, coef)), Iterate(
        coef, None, score, tuple(map(np.zeros, sizes))
    )


def _in_domain(task: Task, coef: Floats) -> bool:
    return task.loss.polyhedral or bool(np.isfinite(task.loss.value(task.design.dot(coef))))
