"""The Buckley-James estimate."""

from survopt.base.arrays import Floats
from survopt.data import SurvivalData
from survopt.data.kaplan_meier import impute_means
from survopt.forms import Squares
from survopt.losses.base import (
    ClosedFormInfluence,
    FixedPointFitting,
    FixedPointFormula,
    FixedPointLoss,
    without_offset,
)
from survopt.losses.components import DirectFormula, FoldScores, component_of
from survopt.losses.gehan import Gehan
from survopt.losses.influence import Influence, Reimputed
from survopt.losses.mean_imputed import MeanImputedLeastSquares


class BuckleyJames(FixedPointLoss):
    """The Buckley-James estimate of the accelerated failure time model.

    Each round replaces every censored residual by the mean of those beyond it, under the
    Kaplan-Meier curve of the residuals, and refits least squares to the imputed response `z`:

        sum_i w_i (z_i - offset_i - x_i b - b0)^2 / 2

    Here `w` are the case weights scaled to sum to 1. The largest residual counts as an event. The
    loop starts from the fit of `MeanImputedLeastSquares`, and its status says whether it reached a
    fixed point or a cycle.

    Args:
        transform: "log" (the default) to model log time, or "identity" to model time itself.

    References:
        Buckley and James (1979), Linear regression with censored data, Biometrika 66.

    Examples:
        >>> import survopt as so
        >>> data = so.datasets.load_wpbc(clinical=True).select([30, 31])  # tumour size, nodes
        >>> fit = so.solve(so.Problem(data, so.losses.BuckleyJames()), warn=False)
        >>> fit.coef.round(2).tolist()
        [-0.16, -0.08]
    """

    def form(self, data: SurvivalData) -> Squares:
        return MeanImputedLeastSquares(self.transform).form(data)

    def response(self, data: SurvivalData, residual: Floats) -> Floats:
        """The imputed `y`, given the residuals of a fit such as `problem.residuals(coef)`."""
        return self.y(data) + (impute_means(residual, data.event, data.weights) - residual)

    def frozen(self, data: SurvivalData, residual: Floats) -> Squares:
        return Squares(without_offset(self.response(data, residual), data), data.shares)


@component_of(BuckleyJames)
class BuckleyJamesFormula(FixedPointFormula):
    loss: BuckleyJames

    derived_from = ("form", "frozen")

    def value(self, data: SurvivalData, eta: Floats) -> float | None:
        return DirectFormula.of(MeanImputedLeastSquares(self.loss.transform)).value(data, eta)

    def frozen_value(self, data: SurvivalData, residual: Floats, eta: Floats) -> float:
        return float(data.shares @ (self.loss.response(data, residual) - eta) ** 2 / 2)


@component_of(BuckleyJames)
class BuckleyJamesFitting(FixedPointFitting):
    def recession_loss(self) -> Gehan:
        """A censored row below every event's residual is imputed alike, however far it falls."""
        return Gehan(self.loss.transform)


@component_of(BuckleyJames)
class BuckleyJamesInfluenceFunction(ClosedFormInfluence):
    def at(self, data: SurvivalData, linear: Floats) -> Influence:
        return Reimputed(data, self.loss.y(data), linear)


@component_of(BuckleyJames)
class BuckleyJamesScores(FoldScores):
    criterion_scale = "squares"
