"""The few columns that the native solvers work on, and how that set grows."""

import numpy as np

from survopt.backends.native.shrink import COST, HOLD, L1, LOWER, RIDGE, UPPER, Terms
from survopt.base.arrays import Bools, Floats, Ints
from survopt.forms import DenseDesign, PenaltyForm, Task

NARROW = 64  # with no more columns than this, choosing among them costs more than it saves
FAINT = 1e-5  # errors count against a weight, or this share of the largest pull if that is more


class WorkingSet:
    """Some columns of a task, in the order that `Terms` needs.

    Args:
        task: The task.
        reach: The size of the largest pull that the loss can exert on a column.
        columns: The columns, in rising order.
        last: An earlier set on the same design, whose dense block may serve again.
    """

    def __init__(self, task: Task, reach: float, columns: Ints, last: "WorkingSet | None") -> None:
        form, self.task, self.reach = task.penalty, task, reach
        starts, weights = np.zeros(1, np.int64), np.zeros(0)
        if form.groups and "groups" in form.parts:
            beyond = len(form.groups.weights)
            labels = np.where(form.coupling[columns] > 0, form.groups.labels[columns], beyond)
            columns = columns[np.argsort(labels, kind="stable")]
            present, sizes = np.unique(labels[labels < beyond], return_counts=True)
            starts, weights = np.append(0, np.cumsum(sizes)), form.groups.weights[present]
        self.columns, self.whole = columns, len(columns) == task.size
        self.same = last is not None and np.array_equal(last.columns, columns)
        self.block: Floats = last.block if last and self.same else task.design.block(columns)
        table = np.zeros((6, len(columns)))
        table[L1], table[RIDGE] = form.l1[columns], form.ridge[columns]
        table[LOWER], table[UPPER] = form.lower[columns], form.upper[columns]
        held = table[L1] + form.coupling[columns] if form.groups else table[L1]
        table[HOLD] = np.where(held > 0, np.clip(held, FAINT * reach, reach), 1e-2 * reach)
        if form.budget:
            table[COST], starts = form.coupling[columns], np.array([0, len(columns)])
        self.terms = Terms(table, starts, weights, form.budget.radius if form.budget else np.inf)

    @classmethod
    def around(
        cls, task: Task, reach: float, coef: Floats, pull: Floats, last: "WorkingSet | None"
    ) -> "WorkingSet":
        """The support of `coef`, and the columns that the pull brings nearest to joining it."""
        if _takes_all(task, 0):
            return cls(task, reach, np.arange(task.size), last)
        support = (coef != 0).nonzero()[0]
        score = _scores(task.penalty, pull, support)
        spare = 15 + len(support) // 5
        return cls(task, reach, _best(task, score, support, spare), last)

    def grown(self, coef: Floats, pull: Floats) -> "WorkingSet | None":
        """A larger set, or None if the pull moves no column outside this one."""
        if self.whole:
            return None
        score = _scores(self.task.penalty, pull, self.columns[coef != 0])
        score[self.columns] = -np.inf
        violated = int(np.count_nonzero(score > 0))
        if not violated:
            return None
        spare = 5 + min(2 * violated, 10 + len(self.columns) // 2)
        return WorkingSet(self.task, self.reach, _best(self.task, score, self.columns, spare), None)

    def spread(self, values: Floats) -> Floats:
        """Values by column of the set as values by column of the task."""
        whole = np.zeros(self.task.size)
        whole[self.columns] = values
        return whole


def _takes_all(task: Task, wanted: int) -> bool:
    """A tall design is not worth copying in large part."""
    tall = isinstance(task.design, DenseDesign) and task.design.shape[0] > 100 * task.size
    return task.size <= NARROW or wanted >= task.size * (0.4 if tall else 0.9)


def _scores(form: PenaltyForm, pull: Floats, support: Ints) -> Floats:
    """How far each column's pull is past what holds it at zero."""
    size = np.abs(pull)
    if "bounds" in form.parts:
        size[np.where(pull > 0, form.upper, form.lower) == 0] *= -1
    score: Floats = size - form.l1
    if form.budget:
        priced = support[form.coupling[support] > 0]
        price = (score[priced] / form.coupling[priced]).min() if len(priced) else 0.0
        score -= max(float(price), 0.0) * form.coupling
    if form.groups:
        groups = form.groups
        sizes = np.maximum(groups.total(np.ones(len(pull))), 1)
        margins = (groups.norms(np.maximum(score, 0)) - groups.weights) / np.sqrt(sizes)
        score = np.where(form.coupling > 0, np.minimum(groups.by_column(margins), score), score)
    return score


def _best(task: Task, score: Floats, kept: Ints, spare: int) -> Ints:
    form = task.penalty
    score[kept] = np.inf
    if not form.l1.all():
        unheld = (form.l1 == 0) & (form.coupling == 0)
        score[unheld & (form.lower != 0) & (form.upper != 0)] = np.inf
    wanted = int(np.count_nonzero(score == np.inf)) + spare
    if wanted >= task.size or (isinstance(task.design, DenseDesign) and _takes_all(task, wanted)):
        return np.arange(task.size)
    # Columns with equal scores, such as those of one group, enter together.
    least = np.partition(score, task.size - wanted)[task.size - wanted]
    chosen: Bools = score > least
    tied = (score == least).nonzero()[0]
    chosen[tied[: None if form.groups and least > 0 else wanted]] = True
    return chosen.nonzero()[0]
