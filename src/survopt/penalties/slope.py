"""Sorted L1 penalised estimation."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from survopt.base.arrays import Floats
from survopt.base.errors import ParameterError
from survopt.forms import PenaltyForm
from survopt.forms.atoms.linear_map import LinearMap
from survopt.forms.atoms.sorted_l1 import SortedL1
from survopt.penalties.base import Penalty, non_negative
from survopt.penalties.columns import Columns


@dataclass(frozen=True)
class SLOPE(Penalty):
    """Sorted L1 penalised estimation, which sets a higher bar for the first covariates to enter.

        alpha * sum_k weights_k * abs(b)_(k)

    Here `abs(b)_(k)` is the k-th largest standardised coefficient in size. Similar effects tie.

    Args:
        alpha: The strength of the penalty, 0 or more.
        weights: One for each penalised column; they must not rise. By default Benjamini and
            Hochberg's normal quantiles at `1 - q k / (2 p)`, over the first of them.
        q: The false discovery rate in the default weights. By default 0.1.
        unpenalized: Columns to leave out of the penalty, by name or position. By default none.

    References:
        Bogdan, van den Berg, Sabatti, Su and Candes (2015), SLOPE: adaptive variable selection via
        convex optimization, Annals of Applied Statistics 9(3).

    Examples:
        >>> import survopt as so
        >>> from survopt.penalties import SLOPE
        >>> data = so.datasets.simulate(100, 6, seed=0).data
        >>> penalty = SLOPE(0.5)
        >>> fit = so.solve(so.Problem(data, so.losses.Cox(), penalty))
        >>> (fit.coef.round(2) + 0).tolist()
        [0.0, -0.02, -0.02, -0.02, 0.0, 0.0]
    """

    alpha: float
    weights: ArrayLike | None = None
    q: float = 0.1
    unpenalized: Sequence[str | int] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 < non_negative(self.q, "q") < 1:
            raise ParameterError(f"q must lie between 0 and 1, not {self.q}.")
        if (free := self.unpenalized) is not None:
            vars(self)["unpenalized"] = (free,) if isinstance(free, str | int) else tuple(free)
        if self.weights is None:
            return
        if isinstance(self.weights, Mapping) or not np.ndim(self.weights):
            raise ParameterError(
                "SLOPE's weights go by rank, not by covariate. Give them in decreasing order."
            )
        weights = np.asarray(self.weights)
        if not (len(weights) and 0 < weights.max() < np.inf):
            raise ParameterError("SLOPE's weights must be finite, and not all zero.")
        if (rises := np.diff(weights) > 0).any():
            k = int(np.argmax(rises))
            raise ParameterError(
                f"SLOPE's weights must not rise, or it is not convex, but weight {k + 1} is "
                f"{weights[k + 1]:g} after {weights[k]:g}."
            )

    def form(self, columns: Columns) -> PenaltyForm:
        rows, weights = columns.derived(_ranked, self.weights, self.q, self.unpenalized)
        return PenaltyForm.of(len(columns), atoms=[SortedL1(self.alpha * weights, matrix=rows)])


def _ranked(columns: Columns, weights: Any, q: float, free: Any) -> tuple[LinearMap, Floats]:
    exempt = [k for column in free or () for k in columns.positions(column, "unpenalized")]
    ranked = np.setdiff1d(np.arange(len(columns)), exempt)
    if weights is None:
        from scipy.special import ndtri

        levels = 1 - q * np.arange(1, len(ranked) + 1) / (2 * len(ranked) or 1)
        weights = ndtri(levels)
        weights /= weights[:1]
    if len(weights) != len(ranked):
        raise ParameterError(f"SLOPE has {len(weights)} weights for {len(ranked)} covariates.")
    return LinearMap.picking(ranked, len(columns)), weights
