"""The interface between a loss and its standard errors, and its sum over several losses."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np

from survopt.base.arrays import Floats, Matrix, floats
from survopt.data import SurvivalData
from survopt.released.paths import keep_old_names

keep_old_names(__name__)

STEP = 0.7  # of the bandwidth: differences over it smooth a sum of pairs as the kernel does
NORMAL_IQR = 1.349  # the interquartile range of a standard normal variable


class Influence(ABC):
    """The estimating function `U = X' gradient` near one fit, for any dense columns `X`.

    The loss's own parameters, such as an intercept, are profiled out: they follow the coefficients
    and the weights so that their own equations stay solved. `w` are the weights over their sum.

    Attributes:
        data: The rows, all with a positive weight.
        gradient: The loss's gradient in the linear predictor.
        symmetric: Whether `curvature` is a Hessian. That of a fixed-point loss is not.
        debiasable: Whether `curvature` is linear and positive semidefinite, and `U` has mean zero
            at the true coefficients, as the debiased estimate requires.
        by_differences: Whether `changes` costs an evaluation of the loss for each shift.
        heavy_tailed: Whether a few rows tend to carry the variance, whose estimate is then noisy.
        bias: Why the unpenalised estimate is biased however many rows there are, if it is.
    """

    data: SurvivalData
    gradient: Floats
    symmetric: bool = True
    debiasable: bool = False
    by_differences: bool = False
    heavy_tailed: bool = False
    bias: str = ""

    @abstractmethod
    def curvature(self, X: Floats) -> Floats:
        """`H X`, `H` being the derivative of `gradient`, smoothed over any kinks."""

    @abstractmethod
    def rows(self, X: Floats) -> Floats:
        """Each row's influence on `U`: the derivative of `U` in its `w`, up to a constant."""

    def slope(self, X: Floats) -> Floats:
        """`A = X' H X`, the derivative of `U` in the coefficients."""
        slope = X.T @ self.curvature(X)
        return (slope + slope.T) / 2 if self.symmetric else slope

    def changes(self, X: Floats, shifts: Matrix) -> Floats:
        """The first-order change in `U` when each row of the sparse `shifts` is added to `w`."""
        rows = self.rows(X)
        return floats(shifts @ (rows - np.outer(self.data.portions, self.data.shares @ rows)))

    def model_variance(self, X: Floats) -> Floats | None:
        """The total weight times the variance of `U`, if the model itself implies one."""
        return None

    def leverage(self, X: Floats, inverse: Floats) -> Floats:
        """How far each row pulls its own fitted value, where `inverse` inverts the slope on `X`.

        Influences are divided by one minus this, to undo the fit's shrinking of the residuals.
        """
        return np.zeros(len(X))

    def timed(self, clock: Floats) -> "Influence | None":
        """The same with each event's term multiplied by its row's `clock`, for a hazard model."""
        return None


class SummedInfluence(Influence):
    """That of a weighted sum of losses, each with its own intercept."""

    def __init__(self, parts: Sequence[tuple[float, Influence]]) -> None:
        self.parts, self.data = parts, parts[0][1].data
        self.gradient = self._sum(lambda part: part.gradient)
        self.symmetric = all(part.symmetric for _, part in parts)
        self.debiasable = all(part.debiasable for _, part in parts)
        self.by_differences = any(part.by_differences for _, part in parts)
        self.heavy_tailed = any(part.heavy_tailed for _, part in parts)
        self.bias = " ".join(dict.fromkeys(part.bias for _, part in parts if part.bias))

    def _sum(self, of: Callable[[Influence], Floats]) -> Floats:
        return floats(sum(factor * of(part) for factor, part in self.parts))

    def curvature(self, X: Floats) -> Floats:
        return self._sum(lambda part: part.curvature(X))

    def rows(self, X: Floats) -> Floats:
        return self._sum(lambda part: part.rows(X))

    def changes(self, X: Floats, shifts: Matrix) -> Floats:
        return self._sum(lambda part: part.changes(X, shifts))

    # A multiple of one loss has that loss's fit, and so must have its errors and checks.

    def model_variance(self, X: Floats) -> Floats | None:
        (factor, part), *others = self.parts
        variance = None if others else part.model_variance(X)
        return None if variance is None else factor**2 * variance

    def leverage(self, X: Floats, inverse: Floats) -> Floats:
        return floats(sum(part.leverage(X, factor * inverse) for factor, part in self.parts))

    def timed(self, clock: Floats) -> Influence | None:
        parts = [(factor, t) for factor, part in self.parts if (t := part.timed(clock))]
        return SummedInfluence(parts) if len(parts) == len(self.parts) else None


def bandwidth(data: SurvivalData, residual: Floats) -> float:
    """The residuals' spread within strata times `n^(-1/4)`: the width for smoothing kinks.

    The spread is the standard deviation, or what the quartiles imply if outliers make that less.
    """
    codes, shares = data.stratum_codes, data.shares
    centred = residual - (np.bincount(codes, shares * residual) / np.bincount(codes, shares))[codes]
    low, high = np.quantile(centred, [0.25, 0.75], weights=data.weights, method="inverted_cdf")
    deviation = float(np.sqrt(shares @ centred**2))
    spread = min(deviation, float(high - low) / NORMAL_IQR) or deviation or 1.0
    return float(spread * data.effective_n**-0.25)


def central_differences(
    gradient: Callable[[Floats], Floats], X: Floats, shares: Floats, step: float
) -> Floats:
    """`H X` from the gradient at a move along each column, and at its opposite.

    A move has the size `step` if the column is normal. One with a few large entries gets less, so
    that those rows too stay where the gradient is nearly linear.
    """
    product = np.zeros(X.shape)
    for k, column in enumerate(X.T):
        if square := shares @ column**2:
            # A normal column's fourth moment is 3 times its variance squared.
            length = step / np.sqrt(shares @ column**4 / (3 * square))
            product[:, k] = (gradient(length * column) - gradient(-length * column)) / (2 * length)
    return product
