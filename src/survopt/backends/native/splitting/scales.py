"""The sizes against which the splitting solvers set their steps and judge their errors."""

from typing import NamedTuple, Self

import numpy as np

from survopt.base.arrays import Floats
from survopt.base.errors import SolverError
from survopt.forms import Task

ROUNDING_MARGIN = 1e3  # a loss this close to its rounding error gives no scale
WIDTH_UNIT = 0.3  # the share of the spread over which a loss with kinks gains its full slope
FLAT = 1e-12  # a curvature this small, against the score, gives no scale


class Scales(NamedTuple):
    """Typical sizes for one column.

    Attributes:
        reach: The largest score that the loss can give it.
        curvature: That of the loss along it; if the loss has kinks, averaged over them.
    """

    reach: float
    curvature: float

    @property
    def coefficient(self) -> float:
        """The typical size of a coefficient."""
        return self.reach / self.curvature

    @classmethod
    def of(cls, task: Task, coef: Floats) -> Self:
        loss = task.loss
        if spread := loss.kink_spread():
            height = task.null_loss - loss.floor
            reach = height / spread if height > ROUNDING_MARGIN * loss.rounding else 1.0
            return cls(reach, reach / (WIDTH_UNIT * spread))
        here = loss.at(task.design.dot(coef))
        if not np.isfinite(here.value + here.slope.sum()):
            raise SolverError("The loss or its gradient is NaN or infinite at the first point.")
        sample = task.design.block(np.unique([0, task.size // 2, task.size - 1]))
        reach = float(np.linalg.norm(sample, axis=0).max() * np.linalg.norm(here.slope))
        if reach == 0 or here.value - loss.floor <= loss.rounding:  # the slope is only rounding
            reach = 1.0
        curvature = float(here.gram(sample).diagonal().max())
        return cls(reach, curvature if curvature > FLAT * reach else reach)
