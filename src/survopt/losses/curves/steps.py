"""Curves that are step functions: Breslow's, and that of the residuals."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from survopt.base.arrays import Floats, floats
from survopt.forms.losses.base import TIE_TOL
from survopt.losses.curves.base import TABLE, Curve, as_time, in_chunks, transformed
from survopt.losses.curves.interpolation import interpolated
from survopt.losses.curves.turnbull import turnbull
from survopt.losses.direct import log_sum_at_risk
from survopt.metrics.outcome import Outcome

ROUNDING = 1e-12  # the relative slack with which a curve counts as having reached a height
LARGEST_LOG = 700.0  # exp of this is finite, and a survival of exp(-exp(700)) is 0
MEAN_TOL = 1e-13  # the error of an interpolated restricted mean, as a share of the horizon
WIDEST_PIECE = 4.0  # exp(-exp(eta)) falls from 0.9 to 0.01 over about this range of eta


@dataclass(frozen=True, eq=False)
class Baseline(Curve):
    """Curves made from a step function that takes `values[k]` from `steps[k]` on.

    It is the base of `Breslow` and `Residuals`. A subclass supplies `survival` and `jumps`.

    Attributes:
        steps: Where the function changes, rising.
        values: Its value from each step on.

    Examples:
        >>> from survopt.losses.curves import Baseline, Breslow
        >>> issubclass(Breslow, Baseline)
        True
    """

    steps: Floats
    values: Floats

    def _saved(self, kind: str) -> dict[str, object]:
        return {"kind": kind, "steps": self.steps.tolist(), "values": self.values.tolist()}

    @abstractmethod
    def jumps(self, eta: Floats) -> tuple[Floats, Floats]:
        """The times at which each row's curve drops, and its height after each drop."""

    def restricted_mean(self, eta: Floats, horizon: float) -> Floats:
        """The area under each row's curve from 0 to `horizon`."""

        def area(some: Floats) -> Floats:
            times, heights = self.jumps(some)
            drops = -np.diff(heights, prepend=1.0)
            return floats(horizon - (drops * (horizon - times).clip(0)).sum(axis=1))

        return in_chunks(area, eta, len(self.steps))


@dataclass(frozen=True, eq=False)
class Breslow(Baseline):
    """`S(t) = exp(-H(t) exp(eta))`. The values are `log H`, which no predictor can overflow.

    References:
        Breslow (1972), Discussion of Professor Cox's paper, Journal of the Royal Statistical
        Society B 34, 216-217.

    Examples:
        >>> import numpy as np
        >>> from survopt.losses.curves import Breslow
        >>> curve = Breslow(np.array([1.0, 2.0]), np.log([0.5, 1.0]))
        >>> curve.survival(np.zeros(1), np.array([0.5, 1.0, 3.0])).round(3).tolist()
        [[1.0, 0.607, 0.368]]
    """

    @classmethod
    def of(cls, outcome: Outcome, eta: Floats) -> Self:
        """Breslow's estimate from the rows of one stratum and their linear predictors."""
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
        return floats(np.exp((eta + logs).clip(max=LARGEST_LOG)))

    def accrued(self, eta: Floats, start: Floats, stop: Floats) -> Floats:
        return self.cumulative(eta, stop) - self.cumulative(eta, start)

    def quantile(self, eta: Floats, share: float) -> Floats:
        needed = np.log(-np.log1p(-share)) - eta - ROUNDING
        return floats(np.append(self.steps, np.inf)[np.searchsorted(self.values, needed)])

    def restricted_mean(self, eta: Floats, horizon: float) -> Floats:
        exact = partial(super().restricted_mean, horizon=horizon)
        if len(eta) * len(self.steps) <= TABLE:
            return exact(eta)
        return interpolated(exact, eta, MEAN_TOL * horizon, WIDEST_PIECE)

    def jumps(self, eta: Floats) -> tuple[Floats, Floats]:
        return self.steps[None, :], self.survival(eta, self.steps)

    def saved(self) -> dict[str, object]:
        return self._saved("log-cumulative-hazard")


@dataclass(frozen=True, eq=False)
class BreslowWithErrors(Breslow):
    """Adds Tsiatis's variance of `log H(t) + eta`: `variances + (x - means)' V (x - means)`.

    Attributes:
        variances: At each step, the variance of `log H` if the coefficients were known.
        means: At each step, the mean over `H` of the risk sets' mean covariates.

    References:
        Tsiatis (1981), A large sample study of Cox's regression model, Annals of Statistics 9,
        93-108.

    Examples:
        >>> import survopt as so
        >>> problem = so.Problem(so.datasets.simulate(100, 3, seed=0).data, so.losses.Cox())
        >>> (curve,) = so.Model(problem, so.solve(problem)).baselines
        >>> type(curve).__name__, curve.means.shape[1]
        ('BreslowWithErrors', 3)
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

    def saved(self) -> dict[str, object]:
        errors = {"variances": self.variances.tolist(), "means": self.means.ravel().tolist()}
        return super().saved() | errors


@dataclass(frozen=True, eq=False)
class Residuals(Baseline):
    """`S(t) = K(y(t) - eta)`. The values are `K`, the Kaplan-Meier curve of the residuals.

    Attributes:
        log: Whether `y` is the logarithm of time, or time itself.

    Examples:
        >>> import numpy as np
        >>> from survopt.losses.curves import Residuals
        >>> curve = Residuals(np.log([1.0, 2.0]), np.array([0.5, 0.0]), log=True)
        >>> curve.quantile(np.log([1.0, 3.0]), 0.5).round(3).tolist()
        [1.0, 3.0]
    """

    log: bool

    @classmethod
    def of(cls, outcome: Outcome, eta: Floats, log: bool) -> Self:
        """The Kaplan-Meier estimate from the rows of one stratum and their linear predictors."""
        y = transformed(outcome.time, log)
        # A rank fit ties residuals, but only to rounding. The event must still come first.
        order = np.argsort(y - eta)
        rising = (y - eta)[order]
        fresh = np.diff(rising, prepend=-np.inf) > TIE_TOL * y.std()
        residual = np.empty(len(y))
        residual[order] = rising[fresh][np.cumsum(fresh) - 1]
        entry = None if outcome.entry is None else transformed(outcome.entry, log) - eta
        shifted = replace(outcome, time=residual, entry=entry)
        steps, deaths = shifted.deaths()
        at_risk = np.maximum(shifted.at_risk(steps, outcome.weights), deaths)
        return cls(steps, floats(np.cumprod(1 - deaths / at_risk)), log)

    @classmethod
    def of_intervals(cls, lower: Floats, upper: Floats, weights: Floats, log: bool) -> Self:
        """From residuals known to lie in `(lower, upper]`."""
        return cls(*turnbull(lower, upper, weights), log)

    def saved(self) -> dict[str, object]:
        return self._saved("log-time-residual" if self.log else "time-residual")

    def survival(self, eta: Floats, times: Floats) -> Floats:
        # The slack makes the curve at a row's own median at most one half, despite rounding.
        slack = ROUNDING * (np.abs(eta) + np.abs(self.steps).max(initial=0) + self.log)
        residual = transformed(times, self.log) - (eta - slack)[:, None]
        return floats(np.append(1.0, self.values)[np.searchsorted(self.steps, residual, "right")])

    def quantile(self, eta: Floats, share: float) -> Floats:
        first = np.searchsorted(-self.values, share - 1 - ROUNDING)
        return as_time(eta + np.append(self.steps, np.inf)[first], self.log)

    def restricted_mean(self, eta: Floats, horizon: float) -> Floats:
        """The mean of `min(T, horizon)`, from running sums over the residuals."""
        heights = np.append(1.0, self.values)
        masses = -np.diff(heights)
        early = np.searchsorted(self.steps, transformed(np.array(horizon), self.log) - eta)
        if self.log:
            with np.errstate(divide="ignore"):  # a step may have no mass
                logs = np.logaddexp.accumulate(np.append(-np.inf, np.log(masses) + self.steps))
            before = np.exp(eta + logs[early])
        else:  # a time below zero counts as zero
            sums = np.append(0, np.cumsum(masses * self.steps))
            negative = np.searchsorted(self.steps, -eta)
            before = sums[early] - sums[negative] + eta * (heights[negative] - heights[early])
        return floats(before + horizon * heights[early])

    def jumps(self, eta: Floats) -> tuple[Floats, Floats]:
        return as_time(eta[:, None] + self.steps, self.log), self.values[None, :]
