"""The working-set method, around any inner method, for the native solvers and the others.

Most coefficients of a sparse fit are zero, so the task is solved on a few columns with the others
held at zero. With the score `s = -X' slope` at that answer, the penalty's working-set test says
which of the others could lower the objective: for the lasso, those with `abs(s_k) > l1_k`. The
worst of them enter, and the inner method goes on from where it was. If there are none, the answer
is that of the whole task. The set only grows within a fit, so the method ends.

References:
    Johnson and Guestrin (2015), Blitz: a principled meta-algorithm for scaling sparse
    optimization, International Conference on Machine Learning.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from survopt.backends.request import Candidate
from survopt.base.arrays import Bools, Floats, Ints
from survopt.base.status import Status
from survopt.forms import Task

TALL = 100  # rows a column from which spare columns cost more than growing the set does
FINEST = 1e-16  # no error can be measured below this
TIGHTENING = 10  # what the goal is divided by when the certificate wants a better answer
# A set grows by a few spare columns and twice the number that fail the test, which saves rounds.
# The second part is capped at half of the set and a few more, as many that fail would not stay.
SPARE_COLUMNS, GROWTH_ALLOWANCE = 5, 10
# The share of the columns from which all are taken: in a tall design, and in any other.
TALL_SHARE, WIDE_SHARE = 0.5, 0.9


class Progress(NamedTuple):
    """Where an inner method has got to on its working set.

    Attributes:
        coef: One for each column of the set.
        score: The loss's score on every column of the task.
        error: The method's own estimate of the relative gap on the set. Above the target, it asks
            for the answer to be offered all the same. NaN if the method has no such estimate, and
            decides for itself when to stop.
        stopped: The limit that cut it short, if one did.
        exhausted: Whether it can get no further on this set.
    """

    coef: Floats
    score: Floats
    error: float = np.nan
    stopped: Status | None = None
    exhausted: bool = False


class InnerMethod(ABC):
    """A solver of a task on some of its columns, which can be resumed and given more of them."""

    task: Task

    @property
    @abstractmethod
    def columns(self) -> Ints:
        """The working set."""

    @abstractmethod
    def advance(self, target: float, goal: float) -> Progress | None:
        """Work until the error is within `target`. None if there is no further answer.

        `goal` is the target of the whole fit, beyond which no accuracy is of use.
        """

    @abstractmethod
    def widen(self, columns: Ints, progress: Progress) -> None:
        """Move to a larger set, in rising order, and keep what has been learnt."""

    @abstractmethod
    def answer(self, progress: Progress) -> Candidate:
        """The present point, as an answer to the whole task."""

    def violations(self, progress: Progress) -> Floats:
        """The penalty's working-set test: positive where a column wants to leave zero."""
        return self.task.penalty.violations(progress.score, self.columns, progress.coef)

    def entering(self, violated: int) -> int:
        """How many columns to add when so many fail the test. Those near to failing come too."""
        return SPARE_COLUMNS + min(2 * violated, GROWTH_ALLOWANCE + len(self.columns) // 2)


def solve_on_working_sets(
    method: InnerMethod, goal: float, first_look: float = 0.0
) -> Iterator[Candidate]:
    """Ever better answers to the method's task.

    Args:
        method: The inner method, on its first set.
        goal: The error at which an answer is first offered.
        first_look: A larger error at which to test the other columns. It saves accurate work on a
            set that lacks much of the support.
    """
    target = goal if len(method.columns) == method.task.size else max(goal, first_look)
    while progress := method.advance(target, goal):
        if not progress.stopped and (larger := _grown(method, progress)) is not None:
            method.widen(larger, progress)
            continue
        reached = progress.error <= target
        if progress.stopped or progress.exhausted or target == goal or not reached:
            yield method.answer(progress)
            if progress.stopped or progress.exhausted or goal < FINEST:
                return
            if reached:
                goal = max(progress.error, FINEST / 2) / TIGHTENING
        target = goal


def _grown(method: InnerMethod, progress: Progress) -> Ints | None:
    """A larger set, or None if no column outside this one fails the test."""
    columns = method.columns
    if len(columns) == method.task.size:
        return None
    violation = method.violations(progress)
    violation[columns] = -np.inf
    violated = int(np.count_nonzero(violation > 0))
    if not violated:
        return None
    violation[columns] = np.inf
    return strongest(method.task, violation, method.entering(violated))


def strongest(task: Task, violation: Floats, spare: int) -> Ints:
    """The columns with an infinite violation or nothing to hold them, and `spare` more.

    `violation` comes from the penalty's `violations`, and is written to.
    """
    form, size = task.penalty, task.size
    if not form.l1.min(initial=1) > 0:
        unheld = (form.l1 == 0) & (form.coupling == 0)
        violation[unheld & (form.lower != 0) & (form.upper != 0)] = np.inf
    wanted = int(np.count_nonzero(violation == np.inf)) + spare
    if wanted >= size * _largest_share(task):
        return np.arange(size)
    least = np.partition(violation, size - wanted)[size - wanted]
    chosen: Bools = violation >= least
    # Columns with equal violations, such as those of one group, enter together.
    if np.count_nonzero(chosen) > 2 * wanted and not (form.atoms and least > 0):
        chosen[(violation == least).nonzero()[0][wanted:]] = False
    return chosen.nonzero()[0]


def _largest_share(task: Task) -> float:
    """The share of the columns from which all are taken, as a copy of so many would not pay."""
    if not task.design.by_row:
        return 1.0
    return TALL_SHARE if task.design.shape[0] > TALL * task.size else WIDE_SHARE
