"""Least squares on the synthetic response."""

from survopt.base.arrays import Floats
from survopt.data import SurvivalData
from survopt.losses.influence import Influence, Synthetic
from survopt.losses.inverse_censoring import InverseCensoringLoss


class SyntheticLeastSquares(InverseCensoringLoss):
    """Least squares on the response `v_i y_i`, with `v_i = d_i / G(t_i-)` and weights `w`.

    The inverse-probability method of Cai, Huang and Tian (2009). The response is not centred
    before it is weighted, so the fit depends on the unit of time.
    """

    def response(self, data: SurvivalData) -> Floats:
        return self.censoring_weights(data) * self.y(data)

    def influence(self, data: SurvivalData, linear: Floats) -> Influence:
        return Synthetic(data, self.y(data), linear)
