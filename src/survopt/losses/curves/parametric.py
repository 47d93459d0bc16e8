"""The curves of a known distribution of errors."""

from dataclasses import dataclass

import numpy as np

from survopt.base.arrays import Floats
from survopt.base.errors import ParameterError, unknown_name
from survopt.forms.losses.distributions import DISTRIBUTIONS
from survopt.losses.curves.base import Curve, as_time, transformed

FARTHEST = 1e100  # stands in for an infinite standardised time, and has a finite square


@dataclass(frozen=True, eq=False)
class Parametric(Curve):
    """`y(T) = eta + scale x error`.

    Attributes:
        error: Its distribution: "extreme-value" (for Weibull times), "normal" or "logistic".
        scale: The scale.
        log: Whether `y` is the logarithm of time, or time itself.

    Examples:
        >>> import numpy as np
        >>> from survopt.losses.curves import Parametric
        >>> Parametric("normal", scale=0.5).quantile(np.log([10.0]), 0.5).round(3)
        array([10.])
    """

    error: str
    scale: float
    log: bool = True

    def __post_init__(self) -> None:
        if self.error not in DISTRIBUTIONS:
            raise ParameterError(unknown_name("distribution", self.error, list(DISTRIBUTIONS)))

    def _standardised(self, eta: Floats, times: Floats) -> Floats:
        errors = (transformed(times, self.log) - eta[:, None]) / self.scale
        return errors.clip(-FARTHEST, FARTHEST)

    def survival(self, eta: Floats, times: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return np.exp(-DISTRIBUTIONS[self.error].above(self._standardised(eta, times)).loss)

    def quantile(self, eta: Floats, share: float) -> Floats:
        return as_time(eta + self.scale * DISTRIBUTIONS[self.error].quantile(share), self.log)

    def log_error(self, eta: Floats, X: Floats, times: Floats, covariance: Floats) -> Floats:
        """The covariance is that of the coefficients, the intercept and the scale."""
        z, rows = self._standardised(eta, times), np.column_stack([X, np.ones(len(X))])
        of_eta = (rows @ covariance[:-1, :-1] * rows).sum(axis=1, keepdims=True)
        variance = of_eta + z * (2 * (rows @ covariance[:-1, -1:]) + z * covariance[-1, -1])
        with np.errstate(all="ignore"):
            cumulative, hazard, _ = DISTRIBUTIONS[self.error].above(z)
            error = np.sqrt(variance) / self.scale * hazard / cumulative
        return np.where(np.isfinite(error), error, 0.0)  # where the curve is 0 or 1 to rounding

    def saved(self) -> dict[str, object]:
        return {"kind": "parametric", "error": self.error, "scale": self.scale, "log": self.log}
