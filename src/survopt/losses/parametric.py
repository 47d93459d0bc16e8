"""Accelerated failure time models whose errors have a known distribution."""

from abc import abstractmethod
from typing import ClassVar

import numpy as np

from survopt.base.arrays import Floats
from survopt.base.errors import warn
from survopt.data import SurvivalData
from survopt.forms.losses.distributions import DISTRIBUTIONS
from survopt.forms.losses.location_scale import LocationScale
from survopt.losses.base import (
    TimeLoss,
    without_offset,
)
from survopt.losses.components import (
    Description,
    DirectFormula,
    ExtraParameters,
    FoldScores,
    InfluenceFunction,
    SurvivalCurves,
    TimeResponse,
    component_of,
)
from survopt.losses.components.base import has_own_form
from survopt.losses.coordinates import Coordinates
from survopt.losses.covariance import covariance
from survopt.losses.curves import Curve, Parametric
from survopt.losses.influence.parametric import Likelihood
from survopt.losses.smooth import location_and_scale
from survopt.losses.time_loss import TimeFitting, keeps_response

TINY_HAZARD = -40  # below this log hazard, the chance of the event is the hazard to rounding


class ParametricLoss(TimeLoss):
    """The base of an accelerated failure time model, `y = intercept + X coef + scale x error`.

    The loss is the negative log likelihood of R's `survreg`, divided by the total weight, for exact
    and left-, right- or interval-censored times. It is convex in `coef / scale` and `1 / scale`.
    """

    error: ClassVar[str]
    takes_intervals = True

    @abstractmethod
    def logs(self, z: Floats) -> tuple[Floats, Floats, Floats]:
        """The logarithms of the error's density, and of its chances below and above `z`."""

    def form(self, data: SurvivalData) -> LocationScale:
        (lower, upper), (origin, scale) = (
            TimeResponse.of(self).interval(data),
            location_and_scale(self, data),
        )
        exact = lower == upper  # a density, unlike a chance, changes with the unit of time
        constant = data.shares[exact] @ (np.log(scale) + lower[exact] * (self.transform == "log"))
        lower, upper = ((without_offset(end, data) - origin) / scale for end in (lower, upper))
        return LocationScale(DISTRIBUTIONS[self.error], lower, upper, data.shares, float(constant))


class Weibull(ParametricLoss):
    """The Weibull accelerated failure time model.

    The model is `y = offset + b0 + X b + scale x error`, where the error has the extreme-value
    distribution, `S(z) = exp(-exp(z))`. On log time `exp(coef)` is a time ratio. Hazards are
    proportional too, with the log hazard ratios `-coef / scale`.

    The loss is the negative log likelihood of R's `survreg`, divided by the total weight. It takes
    exact and left-, right- or interval-censored times. The penalty acts on `coef / scale`, in which
    the loss is convex. `fit.coef`, `fit.intercept` and `fit.scale` are in the units of `y`.

    Args:
        transform: "log" (the default) to model log time, or "identity" to model time itself.

    References:
        Kalbfleisch and Prentice (2002), The Statistical Analysis of Failure Time Data, 2nd edition,
        chapters 2 and 3.

    Examples:
        >>> import survopt as so
        >>> data = so.datasets.load_wpbc(clinical=True).select([30, 31])  # tumour size, nodes
        >>> fit = so.solve(so.Problem(data, so.losses.Weibull()))
        >>> fit.coef.round(2).tolist()
        [-0.15, -0.04]
    """

    error = "extreme-value"

    def logs(self, z: Floats) -> tuple[Floats, Floats, Floats]:
        return (
            z - np.exp(z),
            np.where(z < TINY_HAZARD, z, np.log(-np.expm1(-np.exp(z)))),
            -np.exp(z),
        )


class LogNormal(ParametricLoss):
    """The log-normal accelerated failure time model.

    The model is `y = offset + b0 + X b + scale x error`, where the error is standard normal, `S(z)
    = 1 - Phi(z)`. On log time `exp(coef)` is a time ratio.

    The loss is the negative log likelihood of R's `survreg`, divided by the total weight. It takes
    exact and left-, right- or interval-censored times. The penalty acts on `coef / scale`, in which
    the loss is convex. `fit.coef`, `fit.intercept` and `fit.scale` are in the units of `y`.

    Args:
        transform: "log" (the default) to model log time, or "identity" to model time itself.

    References:
        Kalbfleisch and Prentice (2002), The Statistical Analysis of Failure Time Data, 2nd edition,
        chapters 2 and 3.

    Examples:
        >>> import survopt as so
        >>> data = so.datasets.load_wpbc(clinical=True).select([30, 31])  # tumour size, nodes
        >>> fit = so.solve(so.Problem(data, so.losses.LogNormal()))
        >>> fit.coef.round(2).tolist()
        [-0.16, -0.07]
    """

    error = "normal"

    def logs(self, z: Floats) -> tuple[Floats, Floats, Floats]:
        from scipy.special import log_ndtr

        return -(z**2 + np.log(2 * np.pi)) / 2, log_ndtr(z), log_ndtr(-z)


class LogLogistic(ParametricLoss):
    """The log-logistic accelerated failure time model.

    The model is `y = offset + b0 + X b + scale x error`, where the error is standard logistic,
    `S(z) = 1 / (1 + exp(z))`. On log time `exp(coef)` is a time ratio. The odds of survival are
    proportional.

    The loss is the negative log likelihood of R's `survreg`, divided by the total weight. It takes
    exact and left-, right- or interval-censored times. The penalty acts on `coef / scale`, in which
    the loss is convex. `fit.coef`, `fit.intercept` and `fit.scale` are in the units of `y`.

    Args:
        transform: "log" (the default) to model log time, or "identity" to model time itself.

    References:
        Kalbfleisch and Prentice (2002), The Statistical Analysis of Failure Time Data, 2nd edition,
        chapters 2 and 3.

    Examples:
        >>> import survopt as so
        >>> data = so.datasets.load_wpbc(clinical=True).select([30, 31])  # tumour size, nodes
        >>> fit = so.solve(so.Problem(data, so.losses.LogLogistic()))
        >>> fit.coef.round(2).tolist()
        [-0.15, -0.06]
    """

    error = "logistic"

    def logs(self, z: Floats) -> tuple[Floats, Floats, Floats]:
        below, above = -np.logaddexp(0, -z), -np.logaddexp(0, z)
        return below + above, below, above


@component_of(ParametricLoss)
class ScaleParameter(ExtraParameters):
    loss: ParametricLoss

    names = ("1 / scale",)
    has_scale = True

    def coordinates(self, data: SurvivalData) -> Coordinates:
        (origin, scale), offset = location_and_scale(self.loss, data), data.offset
        start = np.array([1 / scale])
        return Coordinates(data.n_rows, 0.0 if offset is None else offset, start, True, origin)


@component_of(ParametricLoss)
class ParametricFitting(TimeFitting):
    def informative(self, data: SurvivalData) -> SurvivalData:
        data = super().informative(data)
        if data.time_upper is not None and data.offset is None:
            lower, upper = (end[data.weights > 0] for end in (data.time, data.time_upper))
            ends = np.append(lower[lower > 0], upper[np.isfinite(upper)])
            if len(ends) and not np.ptp(ends) and (lower < upper).all():
                warn(
                    f"Every row was seen only at time {ends[0]:g}, so the data do not tell the "
                    f"scale of {Description.of(self.loss).label}. Only coef / scale and the risk "
                    "at that time are estimated; the scale, the time ratios and the curves are "
                    "arbitrary."
                )
        return data


@component_of(ParametricLoss)
class ParametricFormula(DirectFormula):
    loss: ParametricLoss

    def value(self, data: SurvivalData, eta: Floats) -> float:
        (lower, upper), tau = TimeResponse.of(self.loss).interval(data), eta[-1]
        with np.errstate(all="ignore"):
            low, high = (self.loss.logs(tau * end - eta[:-1]) for end in (lower, upper))
            between = np.where(
                low[2] < high[1],
                low[2] + np.log(-np.expm1(high[2] - low[2])),
                high[1] + np.log(-np.expm1(low[1] - high[1])),
            )
            density = low[0] + np.log(tau) - (lower if self.loss.transform == "log" else 0)
        return -float(data.shares @ np.where(lower == upper, density, between))


@component_of(ParametricLoss)
class ParametricInfluenceFunction(InfluenceFunction):
    loss: ParametricLoss

    def at(self, data: SurvivalData, linear: Floats) -> Likelihood:
        return Likelihood(
            data, self.loss.form(data), ExtraParameters.of(self.loss).coordinates(data), linear
        )


@component_of(ParametricLoss)
class ParametricCurves(SurvivalCurves):
    loss: ParametricLoss

    def estimate(self, data: SurvivalData, eta: Floats) -> tuple[Curve, ...]:
        if not keeps_response(self.loss, data):
            return ()
        return (Parametric(self.loss.error, float(1 / eta[-1]), self.loss.transform == "log"),)

    def with_errors(
        self, data: SurvivalData, eta: Floats, X: Floats
    ) -> tuple[tuple[Curve, ...], Floats] | None:
        if has_own_form(self.loss):
            return None
        form, scale = self.loss.form(data), 1 / eta[-1]
        coordinates = ExtraParameters.of(self.loss).coordinates(data)
        predictor, mean = coordinates.predictor(eta), data.shares @ X
        tau = eta[-1] / coordinates.start[0]
        # How the form's predictor moves with the coefficients, the mean row's fit, and the scale.
        columns = np.vstack([X - mean, np.zeros(len(mean))])
        ones = np.append(np.ones(data.n_rows), 0)
        widening = np.append(predictor[:-1], tau * coordinates.entry)
        columns = np.column_stack([columns, ones, -widening]) / scale
        terms = form.row_terms(predictor[:-1], tau)
        scores = terms.by_eta[:, None] * columns[:-1]
        scores += np.outer(terms.by_tau, columns[-1] / coordinates.entry)
        found = covariance(data, form.at(predictor).gram(columns), scores)
        if found is None or not (curves := self.estimate(data, eta)):
            return None
        uncentred = np.eye(len(found))
        uncentred[-2, :-2] = -mean
        return curves, uncentred @ found @ uncentred.T


@component_of(ParametricLoss)
class ParametricScores(FoldScores):
    criterion_scale = "likelihood"
