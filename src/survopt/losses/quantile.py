"""Quantile regression with inverse censoring weights."""

from dataclasses import dataclass
from numbers import Real

import numpy as np
from scipy import sparse

from survopt.base.arrays import Floats, floats
from survopt.base.errors import ParameterError
from survopt.data import SurvivalData
from survopt.forms import Hinges
from survopt.losses.base import ClosedFormInfluence
from survopt.losses.components import component_of
from survopt.losses.influence import Influence
from survopt.losses.influence.robust import QuantileEquations
from survopt.losses.inverse_censoring import WeightedEventsLoss


@dataclass(frozen=True)
class Quantile(WeightedEventsLoss):
    """Quantile regression on the events, each weighted by one over its chance of being uncensored.

    `offset + b0 + X b` is the `tau` quantile of `y`, so on log time `exp(coef)` is a ratio of that
    quantile of survival time. The loss is

        sum_i w_i v_i rho(e_i - b0),  rho(r) = tau max(r, 0) + (1 - tau) max(-r, 0)

    Here `w` are the case weights scaled to sum to 1, `d` is the event indicator, and
    `e = y - offset - X b` is the residual of the transformed time `y`. `v_i = d_i / G(t_i-)`
    is the inverse censoring weight, with `G` the Kaplan-Meier curve of censoring, and the intercept
    `b0` is free. Like `KSVLeastSquares`, the estimate needs censoring that is independent of the
    covariates, and follow-up that covers the longest lives.

    Args:
        tau: The quantile, between 0 and 1. The default, 0.5, is the median.
        transform: "log" (the default) to model log time, or "identity" to model time itself.

    References:
        Koenker and Bassett (1978), Regression quantiles, Econometrica 46.

        Bang and Tsiatis (2002), Median regression with censored cost data, Biometrics 58.

    Examples:
        The median time is 2 in one group and 8 in the other, whatever the longest time is:

        >>> import numpy as np
        >>> import survopt as so
        >>> data = so.SurvivalData([[0], [0], [0], [1], [1], [1]], [1, 2, 3, 4, 8, 900], [1] * 6)
        >>> fit = so.solve(so.Problem(data, so.losses.Quantile(0.5)))
        >>> np.exp([fit.intercept, *fit.coef]).round(2).tolist()
        [2.0, 4.0]
    """

    tau: float = 0.5

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (issubclass(type(self.tau), Real) and 0 < self.tau < 1):
            raise ParameterError(
                f"tau must be a number between 0 and 1, such as 0.5 for the median, not "
                f"{self.tau!r:.60}."
            )

    def rho(self, residual: Floats) -> Floats:
        return floats(residual * (self.tau - (residual < 0)))

    def weighted_form(self, response: Floats, weights: Floats) -> Hinges:
        counted = np.flatnonzero(weights)
        rows = sparse.eye_array(len(response), format="csr")[counted]
        y, jumps = response[counted], weights[counted]
        costs = np.append(self.tau * jumps, (1 - self.tau) * jumps)
        return Hinges(sparse.vstack([-rows, rows]), np.append(y, -y), costs, intercept=True)


@component_of(Quantile)
class QuantileInfluenceFunction(ClosedFormInfluence):
    loss: Quantile

    def at(self, data: SurvivalData, linear: Floats) -> Influence:
        fitted = linear + self.loss.form(data).best_shift(linear)
        return QuantileEquations(data, self.loss.y(data), fitted, self.loss.tau)
