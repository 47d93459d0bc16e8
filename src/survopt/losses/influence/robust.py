"""The influences of quantile and Huber regression with inverse censoring weights.

Both solve `sum_i w_i v_i psi(r_i) x_i = 0`, which differs from least squares only in `psi` and in
its derivative. For a quantile, that derivative is a kernel estimate of the errors' density.

References:
    Koenker (2005), Quantile Regression, section 3.4, for Powell's kernel sandwich and for the
    bandwidth of Hall and Sheather.
"""

from statistics import NormalDist

import numpy as np

from survopt.base.arrays import Floats
from survopt.data import SurvivalData
from survopt.losses.influence.squares import CensoringWeighted

NORMAL = NormalDist()
NORMAL_IQR = 1.349  # the interquartile range of a standard normal
ON_THE_FIT = 1e-7  # of the residuals' spread: a smaller residual is zero to a solver's accuracy


class HuberEquations(CensoringWeighted):
    """`psi(r)` is `r` clipped to `[-delta, delta]`. `fitted` includes the intercept."""

    def __init__(self, data: SurvivalData, y: Floats, fitted: Floats, delta: float) -> None:
        super().__init__(data, y, fitted)
        residual, jumps = _residuals(data, y, fitted), self.weights
        self.gradient = -jumps * residual.clip(-delta, delta)
        nearest = np.abs(residual[jumps > 0]).min()  # so that the intercept has some curvature
        self.weights = jumps * (np.abs(residual) <= max(delta, nearest))


class QuantileEquations(CensoringWeighted):
    """`psi(r)` is `tau` above the fit and `tau - 1` below it. `fitted` includes the intercept."""

    def __init__(self, data: SurvivalData, y: Floats, fitted: Floats, tau: float) -> None:
        super().__init__(data, y, fitted)
        residual, jumps = _residuals(data, y, fitted), self.weights
        spread = _spread(residual, jumps)
        side = np.sign(residual) * (np.abs(residual) > ON_THE_FIT * spread)
        self.gradient = -jumps * (tau - (1 - side) / 2)
        width = spread * _bandwidth(tau, data.effective_n * float(data.shares @ data.event))
        self.weights = jumps * np.exp(-((residual / width) ** 2) / 2) / (width * np.sqrt(2 * np.pi))


def _residuals(data: SurvivalData, y: Floats, fitted: Floats) -> Floats:
    return y - fitted - (0 if data.offset is None else data.offset)


def _spread(residual: Floats, weights: Floats) -> float:
    """The standard deviation, or what the quartiles imply if outliers make that less."""
    centred = residual - np.average(residual, weights=weights)
    deviation = float(np.sqrt(np.average(centred**2, weights=weights)))
    low, high = np.quantile(centred, [0.25, 0.75], weights=weights, method="inverted_cdf")
    return min(deviation, float(high - low) / NORMAL_IQR) or deviation or 1.0


def _bandwidth(tau: float, events: float) -> float:
    """Half the span of a standard normal over Hall and Sheather's window of probability."""
    z, critical = NORMAL.inv_cdf(tau), NORMAL.inv_cdf(0.975)
    window = (1.5 * critical**2 * NORMAL.pdf(z) ** 2 / (2 * z**2 + 1) / events) ** (1 / 3)
    window = min(window, 0.9 * min(tau, 1 - tau))  # it must stay within (0, 1)
    return (NORMAL.inv_cdf(tau + window) - NORMAL.inv_cdf(tau - window)) / 2
