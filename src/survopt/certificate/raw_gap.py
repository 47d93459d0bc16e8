"""Grades a solver's own point, so that the steps which tidy an answer cannot be what finds it."""

from dataclasses import replace

import numpy as np

from survopt.base.arrays import Floats
from survopt.forms import Task

RAW_TOL = 1e-4
"""The largest gap of a solver's own point that the steps after it may close."""

ABSOLUTE = 1e4  # the loss at zero for which `Task.gap_unit` is 1


def with_gap_unit(task: Task) -> Task:
    """The task on which a solver's own point is graded.

    A loss that is zero without any column, and cannot fall, gives a relative gap no unit. The gap
    is then absolute.
    """
    rounding = task.loss.rounding
    has_no_unit = abs(task.null_loss) <= rounding and task.loss.floor >= -rounding
    return replace(task, null_loss=ABSOLUTE) if has_no_unit else task


def infeasibility(task: Task, coef: Floats) -> float:
    """How much the loss changes when a point is moved inside the constraints, relative as a gap."""
    inside = task.penalty.feasible(coef)
    if np.array_equal(inside, coef):
        return 0.0
    before, after = (task.loss.value(task.design.dot(point)) for point in (coef, inside))
    return abs(after - before) / (task.gap_unit(after + task.penalty.value(inside)) or 1.0)
