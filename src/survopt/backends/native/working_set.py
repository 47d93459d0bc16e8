"""A working set laid out for the compiled solvers, and the choice of a fit's first set.

The set then grows in backends/reductions/working_set.py. The first one is the sequential strong
rule in spirit: the scores of the last fits, moved on to the new alpha, say who is about to enter.

References:
    Tibshirani and others (2012), Strong rules for discarding predictors in lasso-type problems,
    Journal of the Royal Statistical Society B 74, 245-266.
"""

import numpy as np

from survopt.backends.reductions.working_set import TALL, strongest
from survopt.base.arrays import Floats, Ints
from survopt.forms import Task
from survopt.forms.atoms.kernels import table_of
from survopt.forms.atoms.restriction import Restriction
from survopt.forms.designs.base import SMALL, Panel

NARROW = 64  # within these columns, on a small design, choosing costs more than it saves

# The spare columns of a first set, beyond the support. Each costs a little in every step, and one
# that is missed costs a pass over the whole design and some more steps. The numbers come from a
# search over paths, and the cost is flat around them.
SMOOTH_SPARE = 12  # for a smooth loss so many, and two for each column that wants to enter
SPARE = 20  # for any loss, what is allowed on top of a share of the support
SUPPORT_A_SPARE = 10  # under kinks, one more is taken for every so many in the support


class WorkingSet:
    """Some columns of a task, in the order of their `PenaltyTable`.

    Args:
        task: The task.
        reach: The size of the largest score that the loss can exert on a column.
        columns: The columns.
        last: An earlier set on the same design, whose copies of columns may serve again.

    Attributes:
        terms: The penalty on the set.
        whole: Whether it holds every column.
        same: Whether it holds those of `last`, in the same order.
    """

    def __init__(self, task: Task, reach: float, columns: Ints, last: "WorkingSet | None") -> None:
        self.task, self.reach = task, reach
        self.columns, self.terms = table_of(task.penalty, columns, reach)
        self.whole = len(columns) == task.size
        self.same = last is not None and last.columns.tobytes() == self.columns.tobytes()
        self._block: Floats | None = last._block if last and self.same else None
        self._panel: Panel | None = last._panel if last else None
        self._laid_out: bool = bool(last and self.same and last._laid_out)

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
        violation = Restriction(task.penalty, support).screen(score, coef[support]).violation
        violation[support] = np.inf
        wanted = int(np.count_nonzero(violation > 0))
        spare = _spare(task, len(support), wanted - len(support))
        # The last set will do if it holds all that want to move: its Hessian comes with it.
        snug = last is not None and len(last.columns) <= len(support) + 2 * spare + 2
        if last and snug and 0 < np.count_nonzero(violation[last.columns] > 0) == wanted:
            return cls(task, reach, last.columns, last)
        return cls(task, reach, strongest(task, violation, spare), last)

    def spread(self, values: Floats) -> Floats:
        """Values by column of the set as values by column of the task."""
        if self.whole and not self.terms.coupled:
            return values.copy()
        whole = np.zeros(self.task.size)
        whole[self.columns] = values
        return whole


def _spare(task: Task, support: int, eager: int) -> int:
    """How many columns to take beyond the support, when `eager` others fail the penalty's test."""
    n = task.design.shape[0]
    if task.loss.differentiable:
        spare = min(SMOOTH_SPARE + 2 * eager, SPARE + support)
    else:  # near as many columns as rows, the Newton system for kinks is solved by rows alone
        spare = SPARE + support // (2 if 3 * support > n else SUPPORT_A_SPARE)
    return min(spare, 2 + eager) if n > TALL * task.size else spare
