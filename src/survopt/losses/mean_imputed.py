"""Least squares on mean-imputed times."""

from survopt.base.arrays import Floats
from survopt.data import SurvivalData
from survopt.data.kaplan_meier import impute_means
from survopt.losses.base import SquaresLoss
from survopt.losses.influence import Influence, MeanImputed


class MeanImputedLeastSquares(SquaresLoss):
    """Least squares, each censored `y_i` replaced by the Kaplan-Meier mean of `y` beyond it.

    Rows at the largest time count as events. Engler and Li (2009).
    """

    def response(self, data: SurvivalData) -> Floats:
        return impute_means(self.y(data), data.event, data.weights)

    def influence(self, data: SurvivalData, linear: Floats) -> Influence:
        return MeanImputed(data, self.y(data), linear)
