"""The standard distributions of the errors of parametric models. All are log-concave."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from survopt.base.arrays import Floats


class Term(NamedTuple):
    """Minus the logarithm of a density or a chance, and its two derivatives."""

    loss: Floats
    slope: Floats
    bend: Floats


class Distribution(ABC):
    """Symmetric about 0, unless `below` is replaced."""

    least: float
    """The smallest `at(z).loss`."""

    @abstractmethod
    def observed(self, z: Floats, exact: Floats | float) -> Term:
        """`at(z)` where `exact` is 1, and `above(z)` where it is 0."""

    @abstractmethod
    def quantile(self, share: float) -> float:
        """The value below which `share` of the errors lie."""

    def at(self, z: Floats) -> Term:
        """For the density at `z`."""
        return self.observed(z, 1.0)

    def above(self, z: Floats) -> Term:
        """For the chance of exceeding `z`."""
        return self.observed(z, 0.0)

    def below(self, z: Floats) -> Term:
        """For the chance of not exceeding it."""
        loss, slope, bend = self.above(-z)
        return Term(loss, -slope, bend)


class _ExtremeValue(Distribution):
    least = 1.0

    def observed(self, z: Floats, exact: Floats | float) -> Term:
        hazard = np.exp(z)
        return Term(hazard - exact * z, hazard - exact, hazard)

    def quantile(self, share: float) -> float:
        return float(np.log(-np.log1p(-share)))

    def below(self, z: Floats) -> Term:
        hazard = np.exp(z.clip(-600, 6.5))  # beyond these the loss is -z, or 0
        rate = hazard / np.expm1(hazard)
        loss = np.where(z < 0, -np.log(-np.expm1(-hazard)), -np.log1p(-np.exp(-hazard.clip(1))))
        return Term(loss - (z + 600).clip(max=0), -rate, (rate * (rate + hazard - 1)).clip(0))


class _Normal(Distribution):
    least = float(np.log(2 * np.pi) / 2)

    def observed(self, z: Floats, exact: Floats | float) -> Term:
        from scipy.special import erfcx, log_ndtr

        loss, slope, bend = z * z / 2 + self.least, z.copy(), np.ones(z.shape)
        censored = np.broadcast_to(np.equal(exact, 0), z.shape)
        end = z[censored]
        hazard = np.sqrt(2 / np.pi) / erfcx(end / np.sqrt(2))
        loss[censored], slope[censored] = -log_ndtr(-end), hazard
        bend[censored] = (hazard * (hazard - end)).clip(0, 1)
        return Term(loss, slope, bend)

    def quantile(self, share: float) -> float:
        from scipy.special import ndtri

        return float(ndtri(share))


class _Logistic(Distribution):
    least = float(np.log(4))

    def observed(self, z: Floats, exact: Floats | float) -> Term:
        odds, count = np.exp(-np.abs(z)), 1 + exact
        larger = 1 / (1 + odds)
        below = np.where(z > 0, larger, odds * larger)
        loss = count * (np.log1p(odds) + z.clip(0)) - exact * z
        return Term(loss, count * below - exact, count * odds * larger**2)

    def quantile(self, share: float) -> float:
        return float(np.log(share) - np.log1p(-share))


DISTRIBUTIONS: dict[str, Distribution] = {
    "extreme-value": _ExtremeValue(),
    "normal": _Normal(),
    "logistic": _Logistic(),
}
