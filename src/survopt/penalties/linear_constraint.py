"""Linear equations and inequalities on the coefficients."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from survopt.base.errors import ParameterError, listing
from survopt.forms import PenaltyForm, Separable
from survopt.forms.atoms.linear_map import LinearMap
from survopt.penalties.base import Penalty
from survopt.penalties.columns import Columns, frozen_numbers
from survopt.penalties.matrices import Contrasts, frozen_matrix, on_columns


@dataclass(frozen=True)
class LinearConstraint(Penalty):
    """Linear equations or inequalities on the coefficients, in the units of X.

        lower <= matrix @ coef <= upper

    One row of ones, with limits of 0 and 0, gives the log-contrast model for compositions.

    Args:
        matrix: As in `GeneralizedL1`.
        lower: One number for all rows, or one for each. The default, None, leaves the side open.
        upper: Likewise.

    References:
        Lin, Shi, Feng and Li (2014), Variable selection in regression with compositional
        covariates, Biometrika 101(4).

    Examples:
        >>> import survopt as so
        >>> from survopt.penalties import LinearConstraint
        >>> data = so.datasets.simulate(100, 6, seed=0).data
        >>> penalty = LinearConstraint([[1] * 6], lower=0, upper=0)
        >>> fit = so.solve(so.Problem(data, so.losses.Cox(), penalty))
        >>> round(abs(float(fit.coef.sum())), 6)
        0.0
    """

    matrix: Contrasts
    lower: ArrayLike | None = None
    upper: ArrayLike | None = None

    def __post_init__(self) -> None:
        vars(self)["matrix"] = frozen_matrix(self.matrix)
        for side in ("lower", "upper"):
            vars(self)[side] = frozen_numbers(getattr(self, side), side, signed=True)
            if isinstance(getattr(self, side), Mapping):
                raise ParameterError(f"{side} must be one number, or one for each row of matrix.")

    def form(self, columns: Columns) -> PenaltyForm:
        atom = columns.derived(_atom, self.matrix, self.lower, self.upper)
        return PenaltyForm.of(len(columns), atoms=[atom])


def _atom(columns: Columns, matrix: Any, lower: Any, upper: Any) -> Separable:
    rows = LinearMap(on_columns(columns, matrix)).divided(columns=columns.scale)
    sides = np.tile([[-np.inf], [np.inf]], rows.shape[0])
    for values, given, side in zip(sides, (lower, upper), ("lower", "upper"), strict=True):
        if np.ndim(given) and len(given) != len(values):
            raise ParameterError(
                f"{side} has {len(given)} entries for {len(values)} rows of matrix."
            )
        values[:] = values if given is None else given
    if (empty := (sides[0] > sides[1]) | (sides[0] == np.inf) | (sides[1] == -np.inf)).any():
        raise ParameterError(
            "No coefficients satisfy the LinearConstraint: lower is above upper in row "
            f"{listing(np.flatnonzero(empty))}."
        )
    sides /= rows.lengths
    return Separable.of(rows.divided(rows=rows.lengths), lower=sides[0], upper=sides[1])
