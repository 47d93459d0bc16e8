"""The adaptive lasso."""

from dataclasses import dataclass

import numpy as np

from survopt.base.arrays import Floats
from survopt.base.errors import ParameterError
from survopt.forms import PenaltyForm
from survopt.penalties.base import Penalty, non_negative, proportional
from survopt.penalties.columns import Columns, PerColumn, frozen_numbers, times


@proportional
@dataclass(frozen=True)
class AdaptiveL1(Penalty):
    """The adaptive lasso, which penalises a covariate less the larger a pilot fit finds it.

        alpha * sum_k c_k * abs(b_k) / abs(pilot_k)^gamma

    Here `b` and the pilot are standardised. A pilot of zero removes its column.

    Args:
        alpha: The strength of the penalty, 0 or more.
        gamma: The power of the pilot. By default 1.
        initial: The pilot, in the units of X. By default it is fitted when the problem is solved:
            unpenalised if there are three events a column, else by ridge.
        weights: The `c`, as in `L1`. A 0 leaves a column unpenalised whatever its pilot.

    References:
        Zou (2006), The adaptive lasso and its oracle properties, Journal of the American
        Statistical Association 101(476).

    Examples:
        >>> import survopt as so
        >>> from survopt.penalties import AdaptiveL1
        >>> data = so.datasets.simulate(100, 6, seed=0).data
        >>> penalty = AdaptiveL1(0.03)
        >>> fit = so.solve(so.Problem(data, so.losses.Cox(), penalty))
        >>> (fit.coef.round(2) + 0).tolist()
        [-0.48, 0.0, -0.08, -0.8, 0.0, 0.0]
    """

    alpha: float
    gamma: float = 1.0
    initial: PerColumn = None
    weights: PerColumn = None

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self)["gamma"] = non_negative(self.gamma, "gamma")
        vars(self)["initial"] = frozen_numbers(self.initial, "initial", signed=True)

    @property
    def needs_pilot(self) -> bool:
        return self.initial is None

    def with_pilot(self, pilot: Floats) -> Penalty:
        return self.replace(initial=pilot) if self.needs_pilot else self

    def form(self, columns: Columns) -> PenaltyForm:
        if self.needs_pilot:
            raise ParameterError(
                "AdaptiveL1 has no pilot yet. Solve the problem and use fit.problem, which holds "
                "the pilot, or give one as initial=."
            )
        size = np.abs(columns.scale * columns.expand(self.initial, 0.0, "initial"))
        weights = columns.expand(self.weights)
        with np.errstate(divide="ignore", over="ignore"):
            np.multiply(weights, size**-self.gamma, out=weights, where=weights > 0)
        return PenaltyForm.of(len(columns), l1=times(self.alpha, weights))
