"""What SCAD and MCP share: a concave function of each coefficient's size."""

from abc import abstractmethod

import numpy as np

from survopt.base.arrays import Floats
from survopt.forms import PenaltyForm
from survopt.penalties.base import Penalty
from survopt.penalties.columns import Columns, PerColumn, times


class ConcavePenalty(Penalty):
    """The base of a penalty that is concave in the size of each standardised coefficient.

        sum_k f(abs(b_k))

    Make a frozen dataclass with the field `alpha`, and supply `value_and_slope`. A fit is a
    sequence of weighted lassos, each with the weights `f'(abs(b_k))` of the one before: the local
    linear approximation. Its status is `"local_optimum"`.

    References:
        Zou and Li (2008), One-step sparse estimates in nonconcave penalized likelihood models,
        Annals of Statistics 36(4).

    Examples:
        >>> from dataclasses import dataclass
        >>> import numpy as np
        >>> import survopt as so
        >>> @dataclass(frozen=True)
        ... class Logarithm(so.penalties.ConcavePenalty):
        ...     alpha: float
        ...     def value_and_slope(self, size, alpha):
        ...         return alpha * np.log1p(size), alpha / (1 + size)
        >>> data = so.datasets.simulate(100, 6, seed=0).data
        >>> fit = so.solve(so.Problem(data, so.losses.Cox(), Logarithm(0.15)))
        >>> (fit.coef.round(2) + 0).tolist()
        [-0.36, 0.0, -0.17, -0.63, 0.0, -0.07]
    """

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
