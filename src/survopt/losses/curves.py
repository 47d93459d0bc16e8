"""The curve of one stratum, and how a linear predictor moves it."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from survopt.base.arrays import Floats, floats
from survopt.base.errors import ParameterError, UnsupportedError, unknown_name
from survopt.forms.losses.base import TIE_TOL
from survopt.forms.losses.distributions import DISTRIBUTIONS
from survopt.losses.direct import log_sum_at_risk
from survopt.losses.turnbull import turnbull
from survopt.metrics.outcome import Outcome

ROUNDING = 1e-12


class Curve(ABC):
    """A family of survival curves. Here `eta` is `offset + intercept + X @ coef`.

    Only `survival` must be supplied: quantiles and means then come from it numerically.
    """

    @abstractmethod
    def survival(self, eta: Floats, times: Floats) -> Floats:
        """The chance of outliving each time, with a row for each predictor."""

    def quantile(self, eta: Floats, share: float) -> Floats:
        """The first time by which `share` have had the event; infinite if there is none."""
        found = np.empty(len(eta))
        for row in range(len(eta)):
            grid = np.append(0.0, np.geomspace(1e-150, 1e150, 255))
            for _ in range(9):
                with np.errstate(all="ignore"):
                    reached = self.survival(eta[row : row + 1], grid)[0] <= 1 - share
                if not (first := int(reached.argmax())):
                    break
                grid = np.linspace(grid[first - 1], grid[first], 256)
            found[row] = grid[first] if reached.any() else np.inf
        return found

    def restricted_mean(self, eta: Floats, horizon: float) -> Floats:
        """The area under each row's curve from 0 to `horizon`."""
        # Gauss's rule on pieces that shrink towards 0, where a curve may fall at any scale.
        ends = horizon * np.append(0, np.geomspace(1e-14, 1, 400))
        nodes, weights = np.polynomial.legendre.leggauss(8)
        half = np.diff(ends)[:, None] / 2
        times, widths = (ends[:-1, None] + half * (1 + nodes)).ravel(), (half * weights).ravel()
        pieces = np.array_split(eta, len(eta) // 256 + 1)
        return np.concatenate([self.survival(piece, times) @ widths for piece in pieces])

    def accrued(self, eta: Floats, start: Floats, stop: Floats) -> Floats:
        """The hazard that each row meets on its own `(start, stop]`."""
        raise UnsupportedError("Covariates that change over time need a model of the hazard.")

    def peaks(self) -> Floats:
        """The times after which `accrued` can fall."""
        return np.zeros(0)

    def log_error(self, eta: Floats, X: Floats, times: Floats, covariance: Floats) -> Floats:
        """The standard error of `log(-log(survival))`, for rows with the fitted columns `X`."""
        raise UnsupportedError(f"{type(self).__name__} gives no standard errors.")

    def saved(self) -> dict[str, Any]:
        """The curve in a model file."""
        raise UnsupportedError(
            f"A model file holds no code, so it cannot hold a {type(self).__name__}. Have "
            "survival_curves give a curve from survopt.losses.curves, or use pickle."
        )


@dataclass(frozen=True, eq=False)
class Baseline(Curve):
    """Curves made from a step function that takes `values[k]` from `steps[k]` on."""

    steps: Floats
    values: Floats

    def _saved(self, kind: str) -> dict[str, Any]:
        return {"kind": kind, "steps": self.steps.tolist(), "values": self.values.tolist()}

    @abstractmethod
    def jumps(self, eta: Floats) -> tuple[Floats, Floats]:
        """The times at which each row's curve drops, and its height after each drop."""

    def restricted_mean(self, eta: Floats, horizon: float) -> Floats:
        """The area under each row's curve from 0 to `horizon`."""
        means, step = np.empty(len(eta)), max(2**20 // max(len(self.steps), 1), 1)
        for start in range(0, len(eta), step):
            times, heights = self.jumps(eta[start : start + step])
            drops = -np.diff(heights, prepend=1.0)
            means[start : start + step] = horizon - (drops * (horizon - times).clip(0)).sum(axis=1)
        return means


@dataclass(frozen=True, eq=False)
class Breslow(Baseline):
    """`S(t) = exp(-H(t) exp(eta))`. The values are `log H`, which no predictor can overflow."""

    @classmethod
    def of(cls, outcome: Outcome, eta: Floats) -> Self:
        times, deaths = outcome.deaths()
        if not len(times):
            return cls(times, times)
        entry = np.full(len(eta), -np.inf) if outcome.entry is None else outcome.entry
        at_risk = log_sum_at_risk(np.log(outcome.weights) + eta, entry, outcome.time, times)
        return cls(times, np.logaddexp.accumulate(np.log(deaths) - at_risk))

    def survival(self, eta: Floats, times: Floats) -> Floats:
        return np.exp(-self.cumulative(eta[:, None], times))

    def cumulative(self, eta: Floats, times: Floats) -> Floats:
        """`H(t) exp(eta)`, entry by entry."""
        logs = np.append(-np.inf, self.values)[np.searchsorted(self.steps, times, "right")]
        return floats(np.exp((eta + logs).clip(max=700)))

    def accrued(self, eta: Floats, start: Floats, stop: Floats) -> Floats:
        return self.cumulative(eta, stop) - self.cumulative(eta, start)

    def quantile(self, eta: Floats, share: float) -> Floats:
        needed = np.log(-np.log1p(-share)) - eta - ROUNDING
        return floats(np.append(self.steps, np.inf)[np.searchsorted(self.values, needed)])

    def jumps(self, eta: Floats) -> tuple[Floats, Floats]:
        return self.steps[None, :], self.survival(eta, self.steps)

    def saved(self) -> dict[str, Any]:
        return self._saved("log-cumulative-hazard")


@dataclass(frozen=True, eq=False)
class BreslowWithErrors(Breslow):
    """Adds Tsiatis's variance of `log H(t) + eta`: `variances + (x - means)' V (x - means)`.

    Attributes:
        variances: At each step, the variance of `log H` if the coefficients were known.
        means: At each step, the mean over `H` of the risk sets' mean columns.
    """

    variances: Floats
    means: Floats

    def log_error(self, eta: Floats, X: Floats, times: Floats, covariance: Floats) -> Floats:
        variance = np.zeros((len(X), len(times)))
        for place, step in enumerate(np.searchsorted(self.steps, times, "right") - 1):
            if step >= 0:
                apart = X - self.means[step]
                variance[:, place] = self.variances[step] + (apart @ covariance * apart).sum(axis=1)
        return floats(np.sqrt(variance.clip(0)))

    def saved(self) -> dict[str, Any]:
        errors = {"variances": self.variances.tolist(), "means": self.means.ravel().tolist()}
        return super().saved() | errors


@dataclass(frozen=True, eq=False)
class Residuals(Baseline):
    """`S(t) = K(y(t) - eta)`. The values are `K`, the Kaplan-Meier curve of the residuals."""

    log: bool

    @classmethod
    def of(cls, outcome: Outcome, eta: Floats, log: bool) -> Self:
        y = _transformed(outcome.time, log)
        # A rank fit ties residuals, but only to rounding. The event must still come first.
        order = np.argsort(y - eta)
        rising = (y - eta)[order]
        fresh = np.diff(rising, prepend=-np.inf) > TIE_TOL * y.std()
        residual = np.empty(len(y))
        residual[order] = rising[fresh][np.cumsum(fresh) - 1]
        entry = None if outcome.entry is None else _transformed(outcome.entry, log) - eta
        shifted = replace(outcome, time=residual, entry=entry)
        steps, deaths = shifted.deaths()
        at_risk = np.maximum(shifted.at_risk(steps, outcome.weights), deaths)
        return cls(steps, floats(np.cumprod(1 - deaths / at_risk)), log)

    @classmethod
    def of_intervals(cls, lower: Floats, upper: Floats, weights: Floats, log: bool) -> Self:
        """From residuals known to lie in `(lower, upper]`."""
        return cls(*turnbull(lower, upper, weights), log)

    def saved(self) -> dict[str, Any]:
        return self._saved("log-time-residual" if self.log else "time-residual")

    def survival(self, eta: Floats, times: Floats) -> Floats:
        # The slack makes the curve at a row's own median at most one half, despite rounding.
        slack = ROUNDING * (np.abs(eta) + np.abs(self.steps).max(initial=0) + self.log)
        residual = _transformed(times, self.log) - (eta - slack)[:, None]
        return floats(np.append(1.0, self.values)[np.searchsorted(self.steps, residual, "right")])

    def quantile(self, eta: Floats, share: float) -> Floats:
        first = np.searchsorted(-self.values, share - 1 - ROUNDING)
        return _times(eta + np.append(self.steps, np.inf)[first], self.log)

    def jumps(self, eta: Floats) -> tuple[Floats, Floats]:
        return _times(eta[:, None] + self.steps, self.log), self.values[None, :]


@dataclass(frozen=True, eq=False)
class Parametric(Curve):
    """`y(T) = eta + scale x error`.

    Attributes:
        error: Its distribution: "extreme-value" (for Weibull times), "normal" or "logistic".
        scale: The scale.
        log: Whether `y` is the logarithm of time, or time itself.
    """

    error: str
    scale: float
    log: bool = True

    def __post_init__(self) -> None:
        if self.error not in DISTRIBUTIONS:
            raise ParameterError(unknown_name("distribution", self.error, list(DISTRIBUTIONS)))

    def _standardised(self, eta: Floats, times: Floats) -> Floats:
        return ((_transformed(times, self.log) - eta[:, None]) / self.scale).clip(-1e100, 1e100)

    def survival(self, eta: Floats, times: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return np.exp(-DISTRIBUTIONS[self.error].above(self._standardised(eta, times)).loss)

    def quantile(self, eta: Floats, share: float) -> Floats:
        return _times(eta + self.scale * DISTRIBUTIONS[self.error].quantile(share), self.log)

    def log_error(self, eta: Floats, X: Floats, times: Floats, covariance: Floats) -> Floats:
        """The covariance is that of the coefficients, the intercept and the scale."""
        z, rows = self._standardised(eta, times), np.column_stack([X, np.ones(len(X))])
        of_eta = (rows @ covariance[:-1, :-1] * rows).sum(axis=1, keepdims=True)
        variance = of_eta + z * (2 * (rows @ covariance[:-1, -1:]) + z * covariance[-1, -1])
        with np.errstate(all="ignore"):
            cumulative, hazard, _ = DISTRIBUTIONS[self.error].above(z)
            error = np.sqrt(variance) / self.scale * hazard / cumulative
        return np.where(np.isfinite(error), error, 0.0)  # where the curve is 0 or 1 to rounding

    def saved(self) -> dict[str, Any]:
        return {"kind": "parametric", "error": self.error, "scale": self.scale, "log": self.log}


@dataclass(frozen=True, eq=False)
class AddedHazard(Curve):
    """`S(t) = exp(-H(t))`, where `H` is the running maximum of `counted(t) - drift(t) + eta t`.

    The estimate itself can fall, and Lin and Ying's running maximum mends that.

    Attributes:
        steps: Times from 0 up.
        counted: The Nelson-Aalen estimate from each step on.
        drift: The integral of the mean predictor at risk. It is linear between steps.
        exposed: The time with some row at risk, which stands for `t`. It is linear between steps.
    """

    steps: Floats
    counted: Floats
    drift: Floats
    exposed: Floats

    def _hazards(self, eta: Floats) -> Iterator[tuple[slice, Floats, Floats]]:
        """For a few rows at a time, the estimate at each step and its running maximum."""
        size = max(2**20 // len(self.steps), 1)
        for rows in (slice(start, start + size) for start in range(0, len(eta), size)):
            raw = self.counted - self.drift + eta[rows, None] * self.exposed
            yield rows, raw, np.maximum.accumulate(raw.clip(0), axis=1)

    def _rates(self, eta: Floats) -> Floats:
        """The estimate's slope after each step; 0 after the last."""
        rises = eta[:, None] * np.diff(self.exposed) - np.diff(self.drift)
        return np.pad(rises / np.diff(self.steps), ((0, 0), (0, 1)))

    def survival(self, eta: Floats, times: Floats) -> Floats:
        last = np.searchsorted(self.steps, times, "right") - 1
        since, found = times - self.steps[last], np.empty((len(eta), len(times)))
        for rows, raw, highest in self._hazards(eta):
            now = raw[:, last] + self._rates(eta[rows])[:, last] * since
            found[rows] = np.exp(-np.maximum(now, highest[:, last]))
        return found

    def quantile(self, eta: Floats, share: float) -> Floats:
        needed, found = -np.log1p(-share), np.empty(len(eta))
        following = np.append(self.steps[1:], np.inf)
        for rows, raw, _ in self._hazards(eta):
            rates = self._rates(eta[rows])
            wait = np.divide(needed - raw, rates, out=np.full(raw.shape, np.inf), where=rates > 0)
            met = self.steps + np.where(raw >= needed, 0, wait)
            found[rows] = np.where(met <= following, met, np.inf).min(axis=1)
        return found

    def restricted_mean(self, eta: Floats, horizon: float) -> Floats:
        widths, found = np.diff(self.steps.clip(max=horizon), append=horizon), np.empty(len(eta))
        for rows, raw, highest in self._hazards(eta):
            # After each step the curve is level until the estimate regains its maximum.
            rates = self._rates(eta[rows]).clip(1e-100)
            falling = (widths - (highest - raw) / rates).clip(0)
            areas = widths - falling - np.expm1(-rates * falling) / rates
            found[rows] = (np.exp(-highest) * areas).sum(axis=1)
        return found

    def accrued(self, eta: Floats, start: Floats, stop: Floats) -> Floats:
        def until(times: Floats) -> Floats:
            drift, exposed = (np.interp(times, self.steps, x) for x in (self.drift, self.exposed))
            counted = self.counted[np.searchsorted(self.steps, times, "right") - 1]
            return floats(counted - drift + eta * exposed)

        return until(stop) - until(start)

    def peaks(self) -> Floats:
        return self.steps

    def saved(self) -> dict[str, Any]:
        return {"kind": "added-hazard"} | {name: x.tolist() for name, x in vars(self).items()}


def _transformed(times: Floats, log: bool) -> Floats:
    with np.errstate(divide="ignore"):
        return np.log(times) if log else times


def _times(y: Floats, log: bool) -> Floats:
    with np.errstate(over="ignore"):
        return np.exp(y) if log else np.maximum(y, 0)
