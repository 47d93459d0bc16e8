"""The Gehan loss."""

import numpy as np

from survopt.base.arrays import Floats
from survopt.data import SurvivalData
from survopt.forms import Ranks
from survopt.forms.losses.two_sided import TwoSidedRanks
from survopt.losses.base import TimeLoss, without_offset
from survopt.losses.direct import pair_sum
from survopt.losses.influence import Influence, RankPairs


class Gehan(TimeLoss):
    """`sum_ij w_i w_j d_i max(e_j - e_i, 0)`: rank regression for accelerated failure time.

    Cai, Huang and Tian (2009). The scale is penAFT's. With interval censoring, `e_j` is the lower
    end of its residual and `e_i` the upper, wherever both are finite (Li and Pu 2003).
    """

    takes_intervals = True

    def value(self, data: SurvivalData, eta: Floats) -> float:
        lower, upper = (end - eta for end in self.y_interval(data))
        return pair_sum(*_finite(lower, data), *_finite(upper, data), data.stratum_codes)

    def form(self, data: SurvivalData) -> Ranks | TwoSidedRanks:
        if data.time_upper is None:
            response = without_offset(self.y(data), data)
            return Ranks(response, data.shares, data.event, data.stratum_codes)
        lower, upper = (without_offset(end, data) for end in self.y_interval(data))
        return TwoSidedRanks(*_finite(lower, data), *_finite(upper, data), data.stratum_codes)

    def influence(self, data: SurvivalData, linear: Floats) -> Influence:
        lower, upper = (without_offset(end, data) - linear for end in self.y_interval(data))
        return RankPairs(data, lower, upper)

    def weight_degree(self, data: SurvivalData) -> int:
        return 2


def _finite(ends: Floats, data: SurvivalData) -> tuple[Floats, Floats]:
    """The ends and their weights, an open end having none."""
    known = np.isfinite(ends)
    return np.where(known, ends, ends[known][:1].sum()), data.shares * known
