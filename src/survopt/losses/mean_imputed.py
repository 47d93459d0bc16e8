"""Least squares on mean-imputed times."""

from survopt.base.arrays import Floats
from survopt.data import SurvivalData
from survopt.data.kaplan_meier import impute_means
from survopt.losses.base import ClosedFormInfluence, SquaresLoss
from survopt.losses.components import component_of
from survopt.losses.influence import Influence, MeanImputed


class MeanImputedLeastSquares(SquaresLoss):
    """Least squares, with each censored time replaced by the Kaplan-Meier mean beyond it.

    The loss is `sum_i w_i (z_i - offset_i - x_i b - b0)^2 / 2`, where `w` are the case weights
    scaled to sum to 1. `z_i` is the transformed time `y_i` of an event, and otherwise the mean of
    `y` beyond `y_i`. Rows at the largest time count as events. The imputation ignores the
    covariates, which shrinks the effects towards zero.

    Args:
        transform: "log" (the default) to model log time, or "identity" to model time itself.

    References:
        Engler and Li (2009), Survival analysis with high-dimensional covariates: an application in
        microarray studies, Statistical Applications in Genetics and Molecular Biology 8.

    Examples:
        >>> import survopt as so
        >>> data = so.datasets.load_wpbc(clinical=True).select([30, 31])  # tumour size, nodes
        >>> fit = so.solve(so.Problem(data, so.losses.MeanImputedLeastSquares()))
        >>> fit.coef.round(2).tolist()
        [-0.04, -0.03]
    """

    def response(self, data: SurvivalData) -> Floats:
        return impute_means(self.y(data), data.event, data.weights)


@component_of(MeanImputedLeastSquares)
class MeanImputedInfluenceFunction(ClosedFormInfluence):
    def at(self, data: SurvivalData, linear: Floats) -> Influence:
        return MeanImputed(data, self.loss.y(data), linear)
