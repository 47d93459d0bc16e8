"""Least squares with Koul, Susarla and Van Ryzin's weights."""

from survopt.base.arrays import Floats
from survopt.data import SurvivalData
from survopt.losses.base import ClosedFormInfluence
from survopt.losses.components import component_of
from survopt.losses.influence import CensoringWeighted, Influence
from survopt.losses.inverse_censoring import InverseCensoringLoss


class KSVLeastSquares(InverseCensoringLoss):
    """Least squares on the events, each weighted by one over its chance of being uncensored.

    The loss is `sum_i w_i v_i (e_i - b0)^2 / 2`, with `v_i = d_i / G(t_i-)` and a free intercept
    `b0`.

    Here `w` are the case weights scaled to sum to 1, `d` is the event indicator, and
    `e = y - offset - X b` is the residual of the transformed time `y`. `G` is the Kaplan-Meier
    curve of censoring. The estimate needs censoring that is independent of the covariates, and
    follow-up that covers the longest lives.

    Args:
        transform: "log" (the default) to model log time, or "identity" to model time itself.

    References:
        Koul, Susarla and Van Ryzin (1981), Regression analysis with randomly right-censored data,
        Annals of Statistics 9.

        Stute (1993), Consistent estimation under random censorship when covariables are present,
        Journal of Multivariate Analysis 45.

    Examples:
        >>> import survopt as so
        >>> data = so.datasets.load_wpbc(clinical=True).select([30, 31])  # tumour size, nodes
        >>> fit = so.solve(so.Problem(data, so.losses.KSVLeastSquares()))
        >>> fit.coef.round(2).tolist()
        [-0.03, -0.02]
    """

    def weights(self, data: SurvivalData) -> Floats:
        return data.shares * self.censoring_weights(data)


@component_of(KSVLeastSquares)
class KSVInfluenceFunction(ClosedFormInfluence):
    def at(self, data: SurvivalData, linear: Floats) -> Influence:
        return CensoringWeighted(data, self.loss.y(data), linear)
