"""What a survival curve is, and how a linear predictor moves it."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from survopt.base.arrays import Floats
from survopt.base.errors import UnsupportedError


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


def transformed(times: Floats, log: bool) -> Floats:
    with np.errstate(divide="ignore"):
        return np.log(times) if log else times


def as_time(y: Floats, log: bool) -> Floats:
    with np.errstate(over="ignore"):
        return np.exp(y) if log else np.maximum(y, 0)
