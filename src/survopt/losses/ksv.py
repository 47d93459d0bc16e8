"""Least squares with Koul, Susarla and Van Ryzin's weights."""

from survopt.base.arrays import Floats
from survopt.data import SurvivalData
from survopt.losses.influence import CensoringWeighted, Influence
from survopt.losses.inverse_censoring import InverseCensoringLoss


class KSVLeastSquares(InverseCensoringLoss):
    """`sum_i w_i v_i (e_i - b0)^2 / 2` with `v_i = d_i / G(t_i-)`. Hwang, Kim and Shim (2011)."""

    def weights(self, data: SurvivalData) -> Floats:
        return data.shares * self.censoring_weights(data)

    def influence(self, data: SurvivalData, linear: Floats) -> Influence:
        return CensoringWeighted(data, self.y(data), linear)
