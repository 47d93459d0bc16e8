"""The Buckley-James estimate."""

from survopt.base.arrays import Floats
from survopt.data import SurvivalData
from survopt.data.kaplan_meier import impute_means
from survopt.forms import Squares
from survopt.losses.base import FixedPointLoss, without_offset
from survopt.losses.gehan import Gehan
from survopt.losses.influence import Influence, Reimputed
from survopt.losses.mean_imputed import MeanImputedLeastSquares


class BuckleyJames(FixedPointLoss):
    """Imputes from the Kaplan-Meier curve of the residuals and refits least squares, repeatedly.

    The largest residual counts as an event. The loop starts from the mean-imputed fit.
    """

    criterion_scale = "squares"

    def value(self, data: SurvivalData, eta: Floats) -> float:
        return MeanImputedLeastSquares(self.transform).value(data, eta)

    def form(self, data: SurvivalData) -> Squares:
        return MeanImputedLeastSquares(self.transform).form(data)

    def flat_like(self) -> Gehan:
        """A censored row below every event's residual is imputed alike, however far it falls."""
        return Gehan(self.transform)

    def response(self, data: SurvivalData, residual: Floats) -> Floats:
        """The imputed `y`, given the residuals of a fit such as `problem.residuals(coef)`."""
        return self.y(data) + (impute_means(residual, data.event, data.weights) - residual)

    def frozen(self, data: SurvivalData, residual: Floats) -> Squares:
        return Squares(without_offset(self.response(data, residual), data), data.shares)

    def frozen_value(self, data: SurvivalData, residual: Floats, eta: Floats) -> float:
        return float(data.shares @ (self.response(data, residual) - eta) ** 2 / 2)

    def influence(self, data: SurvivalData, linear: Floats) -> Influence:
        return Reimputed(data, self.y(data), linear)
