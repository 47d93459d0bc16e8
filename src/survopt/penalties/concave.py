"""What SCAD and MCP share: a concave function of each coefficient's size."""

from abc import abstractmethod

import numpy as np

from survopt.base.arrays import Floats
from survopt.forms import PenaltyForm
from survopt.penalties.base import Penalty
from survopt.penalties.columns import Columns, PerColumn, times


class ConcavePenalty(Penalty):
    """The base of a penalty that is solved as a sequence of weighted lassos, to a local optimum."""

    convex = False
    alpha: float
    weights: PerColumn = None

    @abstractmethod
    def value_and_slope(self, size: Floats, alpha: Floats) -> tuple[Floats, Floats]:
        """The penalty on each absolute coefficient and its derivative, at that column's alpha."""

    def form(self, columns: Columns) -> PenaltyForm:
        return self.majorant(columns, np.zeros(len(columns)))

    def majorant(self, columns: Columns, coef: Floats) -> PenaltyForm:
        alpha, size = times(self.alpha, columns.expand(self.weights)), np.abs(coef)
        removed = np.isinf(alpha)
        value, slope = self.value_and_slope(size, np.where(removed, 0.0, alpha))
        constant = float(value.sum() - slope @ size)
        return PenaltyForm.of(len(columns), l1=np.where(removed, np.inf, slope), constant=constant)
