"""The Gehan loss."""

import numpy as np

from survopt.base.arrays import Floats
from survopt.data import SurvivalData
from survopt.forms import Ranks
from survopt.forms.losses.two_sided import TwoSidedRanks
from survopt.losses.base import (
    TimeLoss,
    without_offset,
)
from survopt.losses.components import (
    DirectFormula,
    FoldScores,
    InfluenceFunction,
    TimeResponse,
    component_of,
)
from survopt.losses.direct import pair_sum
from survopt.losses.influence import Influence, RankPairs
from survopt.losses.time_loss import residual_ends


class Gehan(TimeLoss):
    """Gehan's rank regression for the accelerated failure time model.

    The model is `y = offset + X b + error`, where the errors share one unknown distribution. On log
    time `exp(coef)` is a time ratio, and a positive coefficient means longer survival. The loss is

        sum_ij w_i w_j d_i max(e_j - e_i, 0)

    Here `w` are the case weights scaled to sum to 1, `d` is the event indicator, and
    `e = y - offset - X b` is the residual of the transformed time `y`. The scale is that of R's
    penAFT. With interval censoring, `e_j` is the lower end of its residual and `e_i` the upper,
    wherever both are finite. There is no intercept. For strata, use `StratifiedGehan`.

    Args:
        transform: "log" (the default) to model log time, or "identity" to model time itself.

    References:
        Jin, Lin, Wei and Ying (2003), Rank-based inference for the accelerated failure time model,
        Biometrika 90.

        Cai, Huang and Tian (2009), Regularized estimation for the accelerated failure time model,
        Biometrics 65.

        Li and Pu (2003), Rank estimation of log-linear regression with interval-censored data,
        Lifetime Data Analysis 9.

    Examples:
        >>> import survopt as so
        >>> data = so.datasets.load_wpbc(clinical=True).select([30, 31])  # tumour size, nodes
        >>> fit = so.solve(so.Problem(data, so.losses.Gehan()))
        >>> fit.coef.round(2).tolist()
        [-0.13, -0.09]
    """

    takes_intervals = True

    def form(self, data: SurvivalData) -> Ranks | TwoSidedRanks:
        if data.time_upper is None:
            response = without_offset(self.y(data), data)
            return Ranks(response, data.shares, data.event, data.stratum_codes)
        lower, upper = residual_ends(self, data, 0.0)
        return TwoSidedRanks(*_finite(lower, data), *_finite(upper, data), data.stratum_codes)


@component_of(Gehan)
class GehanFormula(DirectFormula):
    def value(self, data: SurvivalData, eta: Floats) -> float:
        lower, upper = (end - eta for end in TimeResponse.of(self.loss).interval(data))
        return pair_sum(*_finite(lower, data), *_finite(upper, data), data.stratum_codes)


@component_of(Gehan)
class GehanInfluenceFunction(InfluenceFunction):
    loss: Gehan

    def at(self, data: SurvivalData, linear: Floats) -> Influence:
        return RankPairs(data, *residual_ends(self.loss, data, linear))


@component_of(Gehan)
class GehanScores(FoldScores):
    degree = 2


def _finite(ends: Floats, data: SurvivalData) -> tuple[Floats, Floats]:
    """The ends and their weights, an open end having none."""
    known = np.isfinite(ends)
    return np.where(known, ends, ends[known][:1].sum()), data.shares * known
