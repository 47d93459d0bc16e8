"""The sizes against which the splitting solvers set their steps and judge their errors."""

from typing import NamedTuple, Self

import numpy as np

from survopt.base.arrays import Floats
from survopt.base.errors import SolverError
from survopt.forms import Piecewise, Smooth, Task


class Scales(NamedTuple):
    """Typical sizes for one column.

    Attributes:
        reach: The largest score that the loss can give it.
        curvature: That of the loss along it; if the loss has kinks, averaged over them.
    """

    reach: float
    curvature: float

    @classmethod
    def of(cls, task: Task, coef: Floats) -> Self:
        loss = task.loss
        if isinstance(loss, Piecewise):
            height = task.null_loss - loss.floor
            reach = height / loss.spread if height > 1e3 * loss.rounding else 1.0
            return cls(reach, reach / (0.3 * loss.spread))
        assert isinstance(loss, Smooth)
        here = loss.at(task.design.dot(coef))
        if not np.isfinite(here.value + here.slope.sum()):
            raise SolverError("The loss or its gradient is NaN or infinite at the first point.")
        sample = task.design.block(np.unique([0, task.size // 2, task.size - 1]))
        reach = float(np.linalg.norm(sample, axis=0).max() * np.linalg.norm(here.slope))
        if reach == 0 or here.value - loss.floor <= loss.rounding:  # the slope is only rounding
            reach = 1.0
        curvature = float(here.gram(sample).diagonal().max())
        return cls(reach, curvature if curvature > 1e-12 * reach else reach)
