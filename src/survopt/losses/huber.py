"""Huber regression with inverse censoring weights."""

from dataclasses import dataclass
from numbers import Real

import numpy as np

from survopt.base.arrays import Floats
from survopt.base.errors import ParameterError
from survopt.data import SurvivalData
from survopt.forms.losses.huber import HuberResiduals
from survopt.losses.base import ClosedFormInfluence
from survopt.losses.components import component_of
from survopt.losses.influence import Influence
from survopt.losses.influence.robust import HuberEquations
from survopt.losses.inverse_censoring import WeightedEventsLoss


@dataclass(frozen=True)
class Huber(WeightedEventsLoss):
    """Huber's robust regression on the events, weighted by the inverse of the censoring curve.

    It is least squares for small residuals and absolute error for large ones, so an outlying time
    has a bounded effect. On log time `exp(coef)` is a time ratio. The loss is

        sum_i w_i v_i rho(e_i - b0),  rho(r) = r^2 / 2 if abs(r) <= delta,
                                      and delta (abs(r) - delta / 2) otherwise

    Here `w` are the case weights scaled to sum to 1, `d` is the event indicator, and
    `e = y - offset - X b` is the residual of the transformed time `y`. `v_i = d_i / G(t_i-)`
    is the inverse censoring weight, with `G` the Kaplan-Meier curve of censoring, and the intercept
    `b0` is free. Like `KSVLeastSquares`, the estimate needs censoring that is independent of the
    covariates, and follow-up that covers the longest lives.

    Args:
        delta: The residual beyond which the loss is linear, in the units of `y`. No scale is
            estimated. The default, 1.345, is 95% efficient for normal errors of variance 1.
        transform: "log" (the default) to model log time, or "identity" to model time itself.

    References:
        Huber (1964), Robust estimation of a location parameter, Annals of Mathematical Statistics
        35.

    Examples:
        The time of 900 pulls the centre of its group from 5 only to 5.5:

        >>> import survopt as so
        >>> data = so.SurvivalData([[0], [0], [1], [1], [1]], [1, 2, 5, 5, 900], [1] * 5)
        >>> fit = so.solve(so.Problem(data, so.losses.Huber(1.0, transform="identity")))
        >>> round(fit.intercept, 2), fit.coef.round(2).tolist()
        (1.5, [4.0])
    """

    delta: float = 1.345

    def __post_init__(self) -> None:
        super().__post_init__()
        delta = self.delta
        if isinstance(delta, bool) or not (issubclass(type(delta), Real) and 0 < delta < np.inf):
            raise ParameterError(f"delta must be a positive number, not {delta!r:.60}.")

    def rho(self, residual: Floats) -> Floats:
        size = np.abs(residual)
        return np.where(size <= self.delta, size**2 / 2, self.delta * (size - self.delta / 2))

    def weighted_form(self, response: Floats, weights: Floats) -> HuberResiduals:
        return HuberResiduals(response, weights, float(self.delta))


@component_of(Huber)
class HuberInfluenceFunction(ClosedFormInfluence):
    loss: Huber

    def at(self, data: SurvivalData, linear: Floats) -> Influence:
        fitted = linear + self.loss.form(data).best_shift(linear)
        return HuberEquations(data, self.loss.y(data), fitted, self.loss.delta)
