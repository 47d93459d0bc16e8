"""The one rule by which columns enter a working set, for the native solvers and the others."""

import numpy as np

from survopt.base.arrays import Bools, Floats, Ints
from survopt.forms import DenseDesign, Task

TALL = 100  # rows a column from which spare columns cost more than growing the set does


def strongest(task: Task, violation: Floats, spare: int) -> Ints:
    """The columns with an infinite violation or nothing to hold them, and `spare` more.

    `violation` comes from the penalty's `violations`, and is written to.
    """
    form, design, size = task.penalty, task.design, task.size
    if np.count_nonzero(form.l1) < size:
        unheld = (form.l1 == 0) & (form.coupling == 0)
        violation[unheld & (form.lower != 0) & (form.upper != 0)] = np.inf
    wanted = int(np.count_nonzero(violation == np.inf)) + spare
    # A large part of a row-major design is not worth its copy.
    copied = isinstance(design, DenseDesign) and not design.by_column
    if wanted >= size * (1 if not copied else 0.5 if design.shape[0] > TALL * size else 0.9):
        return np.arange(size)
    least = np.partition(violation, size - wanted)[size - wanted]
    chosen: Bools = violation >= least
    # Columns with equal violations, such as those of one group, enter together.
    if np.count_nonzero(chosen) > 2 * wanted and not (form.coupled and least > 0):
        chosen[(violation == least).nonzero()[0][wanted:]] = False
    return chosen.nonzero()[0]
