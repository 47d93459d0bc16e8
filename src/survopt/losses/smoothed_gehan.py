"""The Gehan loss with its kinks rounded off."""

from dataclasses import dataclass
from numbers import Real

import numpy as np

from survopt.base.arrays import Floats, floats
from survopt.base.errors import ParameterError
from survopt.data import SurvivalData
from survopt.forms.losses.soft_pairs import SoftPairs
from survopt.losses.base import OwnFieldsFirst, without_offset
from survopt.losses.influence import Influence, SmoothPairs


@dataclass(frozen=True)
class SmoothedGehan(OwnFieldsFirst):
    """`sum_ij w_i w_j d_i h log(1 + exp((e_j - e_i) / h))`: within `h log(2)` of Gehan's loss.

    Args:
        bandwidth: `h`, in the units of `y`.
    """

    bandwidth: float = 0.1

    def __post_init__(self) -> None:
        super().__post_init__()
        width = self.bandwidth
        if isinstance(width, bool) or not (issubclass(type(width), Real) and 0 < width < np.inf):
            raise ParameterError(f"bandwidth must be a positive number, not {width!r:.60}.")

    def value(self, data: SurvivalData, eta: Floats) -> float:
        e, w = (self.y(data) - eta) / self.bandwidth, data.shares
        pairs = sum(w[i] * (w @ np.logaddexp(0, e - e[i])) for i in np.flatnonzero(data.event))
        return float(self.bandwidth * pairs)

    def form(self, data: SurvivalData) -> SoftPairs:
        response = without_offset(self.y(data), data)
        return SoftPairs(response, data.shares * data.event, data.shares, self.bandwidth)

    def influence(self, data: SurvivalData, linear: Floats) -> Influence:
        def first(gap: Floats) -> Floats:
            return floats((1 + np.tanh(gap / self.bandwidth / 2)) / 2)

        def second(gap: Floats) -> Floats:
            return first(gap) * first(-gap) / self.bandwidth

        return SmoothPairs(data, without_offset(self.y(data), data) - linear, first, second)

    def weight_degree(self, data: SurvivalData) -> int:
        return 2
