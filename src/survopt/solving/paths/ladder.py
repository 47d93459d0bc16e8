"""The top of a path, found by fits at alphas that rise tenfold, for atoms known by `prox` alone.

The loss at the fit rises with alpha. If the growing terms have a kink at their minimum, wherever
that is, they are an exact penalty, and the loss stops rising at a finite alpha. If they are smooth
there, it only nears its limit, as `1 / alpha` does for a ridge.

References:
    Nocedal and Wright (2006), Numerical Optimization, 2nd edition, section 17.2.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from survopt.backends import Request
from survopt.backends.registry import choose
from survopt.base.arrays import Floats
from survopt.forms import Task
from survopt.losses.components import Fitting
from survopt.problem import Problem
from survopt.solving.fixed_point import settle
from survopt.solving.minimise import TaskSolution, minimise

TIGHT = 1e-11  # the gap asked of the fits behind a threshold
MOST_TIGHTENING = 1000  # but a backend is asked for no more than its usual gap divided by this
RATIO = 10.0  # of one alpha to the one before
MOST_RUNGS = 14  # beyond these, the loss is lost in the rounding of the penalty
UNCHANGED = 1e-8  # a rise of the loss that such fits cannot tell from none, relatively
ABRUPT = 1e3  # a rise that falls by this factor in one rung has met a kink
NEARLY_NULL = 1e-3  # the share of itself by which the loss can fall where a ridge's path starts


def solve_tightly(task: Task) -> TaskSolution:
    backend = choose("auto", task)
    return minimise(backend, Request(task, max(TIGHT, backend.tol / MOST_TIGHTENING)))


class Rung(NamedTuple):
    """One fit, and how much the loss has risen since the fit before it."""

    alpha: float
    task: Task
    coef: Floats
    rise: float

    @property
    def unchanged(self) -> bool:
        return self.rise <= UNCHANGED * abs(self.task.null_loss) + self.task.loss.rounding

    @property
    def share(self) -> float:
        """The rise, against all that the loss could fall."""
        room = self.task.null_loss - self.task.loss.floor
        return self.rise / room if room > 0 else 0.0


def lasso_scale(problem: Problem) -> float:
    """The largest alpha of a lasso that is as steep as the penalty: where the ladder starts."""
    task, twice = problem.with_alpha(1.0).task(), problem.with_alpha(2.0).task().penalty
    score = task.design.score(task.loss.subgradient(task.design.dot(np.zeros(task.size))))
    steepness = float((twice.strength - task.penalty.strength).max())
    largest = float(np.abs(score[twice.strength > 0]).max(initial=0))
    return (largest or 1.0) / (steepness or 1.0)


def _rungs(problem: Problem) -> Iterator[Rung]:
    """Every fit but the first, which has no rise."""
    before = None
    for alpha in (lasso_scale(problem) * RATIO ** np.arange(MOST_RUNGS)).tolist():
        here = problem.with_alpha(alpha)
        if Fitting.of(problem.loss).iterated:
            task, solution = settle(here, solve_tightly, None)
        else:
            task, solution = here.task(), solve_tightly(here.task())
        coef = solution.candidate.coef
        if before is not None:
            values = [task.loss.value(task.design.dot(fit)) for fit in (coef, before)]
            yield Rung(alpha, task, coef, abs(values[0] - values[1]))
        before = coef


def climb(problem: Problem, sharp: bool) -> tuple[Rung, bool]:
    """The last fit that is needed, and whether it holds at all larger alphas.

    Args:
        problem: The problem.
        sharp: Whether every growing term is known to have a kink at its minimum.
    """
    rungs = _rungs(problem)
    last = next(rungs)
    for rung in rungs:
        if rung.unchanged:
            return rung, sharp or last.unchanged or last.rise > ABRUPT * rung.rise
        if not sharp and rung.share < last.share <= NEARLY_NULL:
            return rung, False
        last = rung
    return last, False


def nearly_null_alpha(problem: Problem) -> float:
    """The alpha from which the loss rises by only `NEARLY_NULL` of what it could fall."""
    last = None
    for rung in _rungs(problem):
        falling = last is not None and rung.share < last.share
        if falling and rung.share <= RATIO * NEARLY_NULL:
            break
        last = rung
    # If `c / alpha` is left to rise, the last rung took `c (RATIO - 1) / alpha` of it.
    left = rung.share / (RATIO - 1)
    return rung.alpha * max(left / NEARLY_NULL, RATIO**-2)
