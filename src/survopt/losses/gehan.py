"""The Gehan loss."""

from survopt.data import SurvivalData
from survopt.forms import Ranks
from survopt.losses.base import TimeLoss, without_offset


class Gehan(TimeLoss):
    """`sum_ij w_i w_j d_i max(e_j - e_i, 0)`: rank regression for accelerated failure time.

    Cai, Huang and Tian (2009). The scale is penAFT's.
    """

    def form(self, data: SurvivalData) -> Ranks:
        response = without_offset(self.y(data), data)
        return Ranks(response, data.shares, data.event, data.stratum_codes)
