"""The few columns that the native solvers work on, and how that set grows."""

import numpy as np

from survopt.backends.reductions.working_set import TALL, strongest
from survopt.base.arrays import Floats, Ints
from survopt.base.compiled import lean_kernel
from survopt.forms import Ranks, Task
from survopt.forms.atoms.table import COST, HOLD, L1, LOWER, RIDGE, UPPER, Blocks, Terms
from survopt.forms.designs.base import Panel

NARROW, SMALL = 64, 200_000  # within these columns and entries, choosing costs more than it saves
FAINT = 1e-5  # errors count against a weight, or this share of the largest score if that is more


@lean_kernel
def _fill_table(
    l1: Floats, ridge: Floats, lower: Floats, upper: Floats, coupling: Floats, budget: bool,
    reach: float, columns: Ints, table: Floats,
) -> None:  # fmt: skip
    for place in range(len(columns)):
        k = columns[place]
        table[L1, place], table[RIDGE, place] = l1[k], ridge[k]
        table[LOWER, place], table[UPPER, place] = lower[k], upper[k]
        table[COST, place] = coupling[k] if budget else 0.0
        held = l1[k] if budget else l1[k] + coupling[k]
        table[HOLD, place] = min(max(held, FAINT * reach), reach) if held else 1e-2 * reach


class WorkingSet:
    """Some columns of a task, in the order that `Terms` needs.

    Args:
        task: The task.
        reach: The size of the largest score that the loss can exert on a column.
        columns: The columns.
        last: An earlier set on the same design, whose copies of columns may serve again.
    """

    def __init__(self, task: Task, reach: float, columns: Ints, last: "WorkingSet | None") -> None:
        form, self.task, self.reach = task.penalty, task, reach
        blocks = form.coupled.blocks(columns) if form.coupled else Blocks(columns)
        columns, starts, weights, radius = blocks[:4]
        self.columns, self.whole = columns, len(columns) == task.size
        self.same = last is not None and last.columns.tobytes() == columns.tobytes()
        self._block: Floats | None = last._block if last and self.same else None
        self._panel: Panel | None = last._panel if last else None
        self._laid_out: bool = bool(last and self.same and last._laid_out)
        table, parts = np.empty((6, len(columns))), (form.l1, form.ridge, form.lower, form.upper)
        _fill_table(*parts, form.coupling, radius < np.inf, reach, columns, table)
        self.terms = Terms(table, starts, weights, radius, True if form.coupled else None)

    @property
    def block(self) -> Floats:
        """The columns as a dense row-major array."""
        if self._block is None:
            self._block = self.task.design.block(self.columns)
        return self._block

    @property
    def panel(self) -> Panel:
        """The columns, as the design lays them out for products."""
        if self._panel is None or not self._laid_out:
            self._panel, self._laid_out = self.task.design.panel(self.columns, self._panel), True
        return self._panel

    @classmethod
    def around(
        cls, task: Task, reach: float, coef: Floats, score: Floats, last: "WorkingSet | None"
    ) -> "WorkingSet":
        """The support of `coef`, and the columns that the score brings nearest to joining it."""
        if task.size <= NARROW and task.entries <= SMALL:
            return cls(task, reach, np.arange(task.size), last)
        support = (coef != 0).nonzero()[0]
        violation = task.penalty.violations(score, support, coef[support])
        violation[support] = np.inf
        eager, n = int(np.count_nonzero(violation > 0)) - len(support), task.design.shape[0]
        if isinstance(task.loss, Ranks):
            # Near as many columns as rows, the Newton system for ranks is solved by rows alone.
            spare = 20 + len(support) // (2 if 3 * len(support) > n else 10)
        else:
            spare = min(12 + 2 * eager, 20 + len(support))
        if n > TALL * task.size:
            spare = min(spare, 2 + eager)
        if last and len(last.columns) <= len(support) + 2 * spare + 2:
            # The last set will do if it holds all that want to move: its Hessian comes with it.
            inside = np.count_nonzero(violation[last.columns] > 0)
            if 0 < inside == eager + len(support):
                return cls(task, reach, last.columns, last)
        return cls(task, reach, strongest(task, violation, spare), last)

    def grown(self, coef: Floats, score: Floats) -> "WorkingSet | None":
        """A larger set, or None if the score moves no column outside this one."""
        if self.whole:
            return None
        violation = self.task.penalty.violations(score, self.columns, coef)
        violation[self.columns] = -np.inf
        violated = int(np.count_nonzero(violation > 0))
        if not violated:
            return None
        violation[self.columns] = np.inf
        spare = 5 + min(2 * violated, 10 + len(self.columns) // 2)
        return WorkingSet(self.task, self.reach, strongest(self.task, violation, spare), self)

    def spread(self, values: Floats) -> Floats:
        """Values by column of the set as values by column of the task."""
        if self.whole and not len(self.terms.weights):
            return values.copy()
        whole = np.zeros(self.task.size)
        whole[self.columns] = values
        return whole
