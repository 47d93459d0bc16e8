"""The generalised lasso."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from survopt.base.arrays import Floats
from survopt.forms import PenaltyForm
from survopt.forms.atoms.linear_map import LinearMap
from survopt.forms.atoms.total_variation import TotalVariation
from survopt.penalties.base import Penalty
from survopt.penalties.columns import Columns
from survopt.penalties.matrices import Contrasts, frozen_matrix, on_columns


@dataclass(frozen=True)
class GeneralizedL1(Penalty):
    """The generalised lasso, which sets chosen contrasts of the coefficients to zero.

        alpha * sum(abs(matrix @ b))

    Here `b` holds the coefficients of the standardised columns. Second differences give trend
    filtering, in which the coefficients lie on a broken line.

    Args:
        alpha: The strength of the penalty, 0 or more.
        matrix: Dense or sparse, with a column for each column of the data; or a data frame or
            mapping that names some of them.

    References:
        Tibshirani and Taylor (2011), The solution path of the generalized lasso, Annals of
        Statistics 39(3).

    Examples:
        >>> import survopt as so
        >>> from survopt.penalties import GeneralizedL1
        >>> data = so.datasets.simulate(100, 6, seed=0).data
        >>> import numpy as np
        >>> penalty = GeneralizedL1(1.0, np.diff(np.eye(6), 2, axis=0))
        >>> fit = so.solve(so.Problem(data, so.losses.Cox(), penalty))
        >>> (fit.standardized_coef.round(2) + 0).tolist()
        [-0.3, -0.29, -0.28, -0.27, -0.26, -0.25]
    """

    alpha: float
    matrix: Contrasts

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self)["matrix"] = frozen_matrix(self.matrix)

    def form(self, columns: Columns) -> PenaltyForm:
        l1, rows, weights = columns.derived(_rows, self.matrix)
        atom = TotalVariation.of(rows, l1=self.alpha * weights)
        return PenaltyForm.of(len(columns), l1=self.alpha * l1, atoms=[atom])


def _rows(columns: Columns, matrix: Any) -> tuple[Floats, LinearMap, Floats]:
    """Rows of one entry as L1 weights; the others with a largest entry of 1, and their weights."""
    given = LinearMap(on_columns(columns, matrix))
    l1 = given.absolute.adjoint(1.0 * (given.counts == 1))
    rows = LinearMap(given.matrix[np.flatnonzero(given.counts > 1)])
    data, starts = rows.matrix.data, rows.matrix.indptr[:-1]
    weights = np.maximum.reduceat(np.abs(data), starts)
    return l1, rows.divided(rows=weights * np.sign(data[starts])), weights
