"""Least squares on the synthetic response."""

from survopt.base.arrays import Floats
from survopt.data import SurvivalData
from survopt.losses.base import ClosedFormInfluence
from survopt.losses.components import component_of
from survopt.losses.influence import Influence, Synthetic
from survopt.losses.inverse_censoring import InverseCensoringLoss


class SyntheticLeastSquares(InverseCensoringLoss):
    """Least squares on a synthetic response, which has the mean of the uncensored one.

    The loss is `sum_i w_i (v_i y_i - offset_i - x_i b - b0)^2 / 2`, with `v_i = d_i / G(t_i-)`.

    Here `w` are the case weights scaled to sum to 1, `d` is the event indicator, `y` the
    transformed time and `G` the Kaplan-Meier curve of censoring. The response is not centred before
    it is weighted, so the fit depends on the unit of time.

    Args:
        transform: "log" (the default) to model log time, or "identity" to model time itself.

    References:
        Koul, Susarla and Van Ryzin (1981), Regression analysis with randomly right-censored data,
        Annals of Statistics 9.

        Cai, Huang and Tian (2009), Regularized estimation for the accelerated failure time model,
        Biometrics 65.

    Examples:
        >>> import survopt as so
        >>> data = so.datasets.load_wpbc(clinical=True).select([30, 31])  # tumour size, nodes
        >>> fit = so.solve(so.Problem(data, so.losses.SyntheticLeastSquares()))
        >>> fit.coef.round(2).tolist()
        [0.08, 0.04]
    """

    def response(self, data: SurvivalData) -> Floats:
        return self.censoring_weights(data) * self.y(data)


@component_of(SyntheticLeastSquares)
class SyntheticInfluenceFunction(ClosedFormInfluence):
    def at(self, data: SurvivalData, linear: Floats) -> Influence:
        return Synthetic(data, self.loss.y(data), linear)
