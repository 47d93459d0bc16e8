"""Accelerated failure time models whose errors have a known distribution."""

from abc import abstractmethod
from typing import ClassVar

import numpy as np

from survopt.base.arrays import Floats
from survopt.base.errors import warn
from survopt.data import SurvivalData
from survopt.forms.losses.distributions import DISTRIBUTIONS
from survopt.forms.losses.location_scale import LocationScale
from survopt.losses.base import TimeLoss, without_offset
from survopt.losses.coordinates import Coordinates
from survopt.losses.covariance import covariance
from survopt.losses.curves import Curve, Parametric
from survopt.losses.parametric_influence import Likelihood
from survopt.losses.smooth import location_and_scale


class ParametricLoss(TimeLoss):
    """Minus the log likelihood of `y = intercept + X coef + scale x error`, over the total weight.

    It is that of R's `survreg`, for exact and left-, right- or interval-censored times. The penalty
    acts on `coef / scale`, in which the loss is convex.
    """

    error: ClassVar[str]
    takes_intervals = has_scale = True
    extra_names = ("1 / scale",)
    criterion_scale = "likelihood"

    @abstractmethod
    def logs(self, z: Floats) -> tuple[Floats, Floats, Floats]:
        """The logarithms of the error's density, and of its chances below and above `z`."""

    def informative(self, data: SurvivalData) -> SurvivalData:
        data = super().informative(data)
        if data.time_upper is not None and data.offset is None:
            lower, upper = (end[data.weights > 0] for end in (data.time, data.time_upper))
            ends = np.append(lower[lower > 0], upper[np.isfinite(upper)])
            if len(ends) and not np.ptp(ends) and (lower < upper).all():
                warn(
                    f"Every row was seen only at time {ends[0]:g}, so the data do not tell the "
                    f"scale of {self.label}. Only coef / scale and the risk at that time are "
                    "estimated; the scale, the time ratios and the curves are arbitrary."
                )
        return data

    def value(self, data: SurvivalData, eta: Floats) -> float:
        (lower, upper), tau = self.y_interval(data), eta[-1]
        with np.errstate(all="ignore"):
            low, high = (self.logs(tau * end - eta[:-1]) for end in (lower, upper))
            between = np.where(
                low[2] < high[1],
                low[2] + np.log(-np.expm1(high[2] - low[2])),
                high[1] + np.log(-np.expm1(low[1] - high[1])),
            )
            density = low[0] + np.log(tau) - (lower if self.transform == "log" else 0)
        return -float(data.shares @ np.where(lower == upper, density, between))

    def coordinates(self, data: SurvivalData) -> Coordinates:
        (origin, scale), offset = location_and_scale(self, data), data.offset
        start = np.array([1 / scale])
        return Coordinates(data.n_rows, 0.0 if offset is None else offset, start, True, origin)

    def form(self, data: SurvivalData) -> LocationScale:
        (lower, upper), (origin, scale) = self.y_interval(data), location_and_scale(self, data)
        exact = lower == upper  # a density, unlike a chance, changes with the unit of time
        constant = data.shares[exact] @ (np.log(scale) + lower[exact] * (self.transform == "log"))
        lower, upper = ((without_offset(end, data) - origin) / scale for end in (lower, upper))
        return LocationScale(DISTRIBUTIONS[self.error], lower, upper, data.shares, float(constant))

    def influence(self, data: SurvivalData, linear: Floats) -> Likelihood:
        return Likelihood(data, self.form(data), self.coordinates(data), linear)

    def survival_curves(self, data: SurvivalData, eta: Floats) -> tuple[Curve, ...]:
        if not np.array_equal(self.y(data), TimeLoss.y(self, data)):
            return ()
        return (Parametric(self.error, float(1 / eta[-1]), self.transform == "log"),)

    def curves_with_errors(
        self, data: SurvivalData, eta: Floats, X: Floats
    ) -> tuple[tuple[Curve, ...], Floats] | None:
        form, coordinates, scale = self.form(data), self.coordinates(data), 1 / eta[-1]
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
        if found is None or not (curves := self.survival_curves(data, eta)):
            return None
        uncentred = np.eye(len(found))
        uncentred[-2, :-2] = -mean
        return curves, uncentred @ found @ uncentred.T


class Weibull(ParametricLoss):
    """Weibull times: extreme-value errors of log time. Hazards are proportional too, with the log
    hazard ratios `-coef / scale`."""

    error = "extreme-value"

    def logs(self, z: Floats) -> tuple[Floats, Floats, Floats]:
        return z - np.exp(z), np.where(z < -40, z, np.log(-np.expm1(-np.exp(z)))), -np.exp(z)


class LogNormal(ParametricLoss):
    """Log-normal times: normal errors of log time."""

    error = "normal"

    def logs(self, z: Floats) -> tuple[Floats, Floats, Floats]:
        from scipy.special import log_ndtr

        return -(z**2 + np.log(2 * np.pi)) / 2, log_ndtr(z), log_ndtr(-z)


class LogLogistic(ParametricLoss):
    """Log-logistic times: logistic errors of log time. The odds of survival are proportional."""

    error = "logistic"

    def logs(self, z: Floats) -> tuple[Floats, Floats, Floats]:
        below, above = -np.logaddexp(0, -z), -np.logaddexp(0, z)
        return below + above, below, above
