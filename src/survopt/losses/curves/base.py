"""What a survival curve is, and how a linear predictor moves it."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from survopt.base.arrays import Floats
from survopt.base.errors import UnsupportedError

TABLE = 2**20  # entries of a table of rows by times that are held at once
# A numerical quantile is bracketed on a grid that spans any unit of time, and each further round
# narrows the bracket by the grid's size. Nine rounds of 256 reach the precision of a float.
SEARCH_RANGE, SEARCH_POINTS, SEARCH_ROUNDS = (1e-150, 1e150), 256, 9
# A numerical mean uses Gauss's rule on pieces that shrink towards 0, where a curve may fall at any
# scale. The first piece is too short to matter, and each other one spans 8% of its time.
GAUSS_NODES, PIECES, FIRST_PIECE = 8, 400, 1e-14


class Curve(ABC):
    """A family of survival curves. Here `eta` is `offset + intercept + X @ coef`.

    Only `survival` must be supplied: quantiles and means then come from it numerically.

    Examples:
        >>> import numpy as np
        >>> from survopt.losses.curves import Curve
        >>> class Exponential(Curve):
        ...     def survival(self, eta, times):
        ...         return np.exp(-np.outer(np.exp(eta), times))
        >>> Exponential().quantile(np.zeros(1), 0.5).round(4)
        array([0.6931])
    """

    @abstractmethod
    def survival(self, eta: Floats, times: Floats) -> Floats:
        """The chance of outliving each time, with a row for each predictor."""

    def quantile(self, eta: Floats, share: float) -> Floats:
        """The first time by which `share` have had the event; infinite if there is none."""
        found = np.empty(len(eta))
        for row in range(len(eta)):
            grid = np.append(0.0, np.geomspace(*SEARCH_RANGE, SEARCH_POINTS - 1))
            for _ in range(SEARCH_ROUNDS):
                with np.errstate(all="ignore"):
                    reached = self.survival(eta[row : row + 1], grid)[0] <= 1 - share
                if not (first := int(reached.argmax())):
                    break
                grid = np.linspace(grid[first - 1], grid[first], SEARCH_POINTS)
            found[row] = grid[first] if reached.any() else np.inf
        return found

    def restricted_mean(self, eta: Floats, horizon: float) -> Floats:
        """The area under each row's curve from 0 to `horizon`."""
        ends = horizon * np.append(0, np.geomspace(FIRST_PIECE, 1, PIECES))
        nodes, weights = np.polynomial.legendre.leggauss(GAUSS_NODES)
        half = np.diff(ends)[:, None] / 2
        times, widths = (ends[:-1, None] + half * (1 + nodes)).ravel(), (half * weights).ravel()
        return in_chunks(lambda some: self.survival(some, times) @ widths, eta, len(times))

    def accrued(self, eta: Floats, start: Floats, stop: Floats) -> Floats:
        """The hazard that each row meets on its own `(start, stop]`."""
        raise UnsupportedError("Covariates that change over time need a model of the hazard.")

    def peaks(self) -> Floats:
        """The times after which `accrued` can fall."""
        return np.zeros(0)

    def most_accrued(self, eta: Floats, start: Floats, stop: Floats) -> Floats:
        """The most that `accrued` reaches on each row's `(start, stop]`."""
        most = self.accrued(eta, start, stop)
        for peak in self.peaks():
            most = np.maximum(most, self.accrued(eta, start, np.clip(peak, start, stop)))
        return most

    def log_error(self, eta: Floats, X: Floats, times: Floats, covariance: Floats) -> Floats:
        """The standard error of `log(-log(survival))`, for rows with the fitted columns `X`."""
        raise UnsupportedError(f"{type(self).__name__} gives no standard errors.")

    def saved(self) -> dict[str, object]:
        """The curve in a model file."""
        raise UnsupportedError(
            f"A model file holds no code, so it cannot hold a {type(self).__name__}. Have "
            "the loss give a curve from survopt.losses.curves, or use pickle."
        )


def in_chunks(function: Callable[[Floats], Floats], eta: Floats, width: int) -> Floats:
    """A function that takes `width` numbers for each predictor, applied to a few at a time."""
    chunks = np.array_split(eta, len(eta) * width // TABLE + 1)
    return np.concatenate([function(chunk) for chunk in chunks])


def transformed(times: Floats, log: bool) -> Floats:
    """The times on the scale of the regression."""
    with np.errstate(divide="ignore"):
        return np.log(times) if log else times


def as_time(y: Floats, log: bool) -> Floats:
    """The inverse of `transformed`. No time is negative."""
    with np.errstate(over="ignore"):
        return np.exp(y) if log else np.maximum(y, 0)
