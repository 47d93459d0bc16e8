"""The Gehan loss with its kinks rounded off."""

from dataclasses import dataclass
from numbers import Real

import numpy as np

from survopt.base.arrays import Floats, floats
from survopt.base.errors import ParameterError
from survopt.data import SurvivalData
from survopt.forms.losses.soft_pairs import SoftPairs
from survopt.losses.components import DirectFormula, FoldScores, InfluenceFunction, component_of
from survopt.losses.influence import Influence, SmoothPairs
from survopt.losses.time_loss import (
    OwnFieldsFirst,
    without_offset,
)


@dataclass(frozen=True)
class SmoothedGehan(OwnFieldsFirst):
    """Gehan's rank regression, with each kink rounded off so that the loss is differentiable.

    The loss is within `h log(2)` of Gehan's:

        sum_ij w_i w_j d_i h log(1 + exp((e_j - e_i) / h))

    Here `w` are the case weights scaled to sum to 1, `d` is the event indicator, and
    `e = y - offset - X b` is the residual of the transformed time `y`.

    Args:
        bandwidth: `h`, in the units of `y`. The default is 0.1.
        transform: "log" (the default) to model log time, or "identity" to model time itself.

    References:
        Heller (2007), Smoothed rank regression with censored data, Journal of the American
        Statistical Association 102, smooths the same estimating equation.

    Examples:
        >>> import survopt as so
        >>> data = so.datasets.load_wpbc(clinical=True).select([30, 31])  # tumour size, nodes
        >>> fit = so.solve(so.Problem(data, so.losses.SmoothedGehan(0.1)))
        >>> fit.coef.round(2).tolist()
        [-0.13, -0.09]
    """

    bandwidth: float = 0.1

    def __post_init__(self) -> None:
        super().__post_init__()
        width = self.bandwidth
        if isinstance(width, bool) or not (issubclass(type(width), Real) and 0 < width < np.inf):
            raise ParameterError(f"bandwidth must be a positive number, not {width!r:.60}.")

    def form(self, data: SurvivalData) -> SoftPairs:
        response = without_offset(self.y(data), data)
        return SoftPairs(response, data.shares * data.event, data.shares, self.bandwidth)


@component_of(SmoothedGehan)
class SmoothedGehanFormula(DirectFormula):
    loss: SmoothedGehan

    def value(self, data: SurvivalData, eta: Floats) -> float:
        e, w = (self.loss.y(data) - eta) / self.loss.bandwidth, data.shares
        pairs = sum(w[i] * (w @ np.logaddexp(0, e - e[i])) for i in np.flatnonzero(data.event))
        return float(self.loss.bandwidth * pairs)


@component_of(SmoothedGehan)
class SmoothedGehanInfluenceFunction(InfluenceFunction):
    loss: SmoothedGehan

    def at(self, data: SurvivalData, linear: Floats) -> Influence:
        def first(gap: Floats) -> Floats:
            return floats((1 + np.tanh(gap / self.loss.bandwidth / 2)) / 2)

        def second(gap: Floats) -> Floats:
            return first(gap) * first(-gap) / self.loss.bandwidth

        return SmoothPairs(data, without_offset(self.loss.y(data), data) - linear, first, second)


@component_of(SmoothedGehan)
class SmoothedGehanScores(FoldScores):
    degree = 2
