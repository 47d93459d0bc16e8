"""The standard distributions of the errors of parametric models. All are log-concave."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from survopt.base.arrays import Floats
from survopt.base.compiled import vector_kernel
from survopt.forms.losses.risk_sweep import exp, log
from survopt.released.paths import keep_old_names

keep_old_names(__name__)

LARGEST_EXPONENT = 600.0  # exp of this leaves room to sum and square before an overflow
CERTAIN = 6.5  # at this log cumulative hazard, the chance of no event is below 1e-288
BATCH = 1024  # the rows whose terms are summed together before they join the total


class LogTerm(NamedTuple):
    """Minus the logarithm of a density or a chance, and its two derivatives."""

    loss: Floats
    slope: Floats
    curvature: Floats


class Points(NamedTuple):
    """Values that are exact, where `exact` is 1, or right-censored, with their weights."""

    values: Floats
    exact: Floats
    weights: Floats


class Distribution(ABC):
    """Symmetric about 0, unless `below` is replaced."""

    least: float
    """The smallest `at(z).loss`."""

    @abstractmethod
    def observed(self, z: Floats, exact: Floats | float) -> LogTerm:
        """`at(z)` where `exact` is 1, and `above(z)` where it is 0."""

    @abstractmethod
    def quantile(self, share: float) -> float:
        """The value below which `share` of the errors lie."""

    def summed(
        self, points: Points, eta: Floats, tau: float, slope: Floats, curvature: Floats
    ) -> tuple[float, float, float]:
        """The weighted sum of `observed(tau x values - eta)`, and its two derivatives in `tau`.

        Those in `eta` are written to `slope` and `curvature`.
        """
        values, exact, weights = points
        term = self.observed(tau * values - eta, exact)
        slope[:], curvature[:] = -weights * term.slope, weights * term.curvature
        by_tau, by_tau_tau = float(-slope @ values), float(curvature * values @ values)
        return float(np.sum(weights * term.loss)), by_tau, by_tau_tau

    def at(self, z: Floats) -> LogTerm:
        """For the density at `z`."""
        return self.observed(z, 1.0)

    def above(self, z: Floats) -> LogTerm:
        """For the chance of exceeding `z`."""
        return self.observed(z, 0.0)

    def below(self, z: Floats) -> LogTerm:
        """For the chance of not exceeding it."""
        loss, slope, curvature = self.above(-z)
        return LogTerm(loss, -slope, curvature)


@vector_kernel
def _summed(
    points: Points, eta: Floats, tau: float, slope: Floats, curvature: Floats, logistic: bool | None
) -> tuple[float, float, float]:
    """`summed` for extreme-value or logistic errors, in one pass."""
    values, exact, weights = points
    total, by_tau, by_tau_tau = 0.0, 0.0, 0.0
    # By blocks, since a line search compares values that differ in the last digits.
    for start in range(0, len(values), BATCH):
        block, first, second = 0.0, 0.0, 0.0
        for i in range(np.uint64(start), np.uint64(min(start + BATCH, len(values)))):
            value = values[i]
            z = tau * value - eta[i]
            size = abs(z) if abs(z) < LARGEST_EXPONENT else LARGEST_EXPONENT
            if logistic is None:
                loss = rate = curve = exp(np.copysign(size, z))
            else:
                odds, count = exp(-size), 1 + exact[i]
                larger = 1 / (1 + odds)
                loss = count * (log(1 + odds) + (z if z > 0 else 0.0))
                rate = count * larger * (1.0 if z > 0 else odds)
                curve = count * odds * larger * larger
            block += weights[i] * (loss - exact[i] * z)
            falling, row_curvature = weights[i] * (exact[i] - rate), weights[i] * curve
            slope[i], curvature[i] = falling, row_curvature
            first, second = first - falling * value, second + row_curvature * value * value
        total, by_tau, by_tau_tau = total + block, by_tau + first, by_tau_tau + second
    return total, by_tau, by_tau_tau


class _ExtremeValue(Distribution):
    least = 1.0

    def observed(self, z: Floats, exact: Floats | float) -> LogTerm:
        hazard = np.exp(z)
        return LogTerm(hazard - exact * z, hazard - exact, hazard)

    def summed(
        self, points: Points, eta: Floats, tau: float, slope: Floats, curvature: Floats
    ) -> tuple[float, float, float]:
        return _summed(points, eta, tau, slope, curvature, None)

    def quantile(self, share: float) -> float:
        return float(np.log(-np.log1p(-share)))

    def below(self, z: Floats) -> LogTerm:
        hazard = np.exp(z.clip(-LARGEST_EXPONENT, CERTAIN))
        rate = hazard / np.expm1(hazard)
        loss = np.where(z < 0, -np.log(-np.expm1(-hazard)), -np.log1p(-np.exp(-hazard.clip(1))))
        return LogTerm(
            loss - (z + LARGEST_EXPONENT).clip(max=0), -rate, (rate * (rate + hazard - 1)).clip(0)
        )


class _Normal(Distribution):
    least = float(np.log(2 * np.pi) / 2)

    def observed(self, z: Floats, exact: Floats | float) -> LogTerm:
        from scipy.special import erfcx, log_ndtr

        loss, slope, curvature = z * z / 2 + self.least, z.copy(), np.ones(z.shape)
        censored = np.broadcast_to(np.equal(exact, 0), z.shape)
        end = z[censored]
        hazard = np.sqrt(2 / np.pi) / erfcx(end / np.sqrt(2))
        loss[censored], slope[censored] = -log_ndtr(-end), hazard
        curvature[censored] = (hazard * (hazard - end)).clip(0, 1)
        return LogTerm(loss, slope, curvature)

    def quantile(self, share: float) -> float:
        from scipy.special import ndtri

        return float(ndtri(share))


class _Logistic(Distribution):
    least = float(np.log(4))

    def observed(self, z: Floats, exact: Floats | float) -> LogTerm:
        odds, count = np.exp(-np.abs(z)), 1 + exact
        larger = 1 / (1 + odds)
        below = np.where(z > 0, larger, odds * larger)
        loss = count * (np.log1p(odds) + z.clip(0)) - exact * z
        return LogTerm(loss, count * below - exact, count * odds * larger**2)

    def summed(
        self, points: Points, eta: Floats, tau: float, slope: Floats, curvature: Floats
    ) -> tuple[float, float, float]:
        return _summed(points, eta, tau, slope, curvature, True)

    def quantile(self, share: float) -> float:
        return float(np.log(share) - np.log1p(-share))


DISTRIBUTIONS: dict[str, Distribution] = {
    "extreme-value": _ExtremeValue(),
    "normal": _Normal(),
    "logistic": _Logistic(),
}
