"""Any piecewise-linear loss, as a sum of hinges."""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from survopt.base.arrays import Floats, Ints, Sparse, floats
from survopt.base.caching import cached
from survopt.base.errors import ParameterError
from survopt.forms.losses.base import Expansion, Piecewise

ROUNDING = 1e-16  # of a hinge's argument, relative to its constant
CONSTANT = 1e-12  # kinks that differ by less than this share are all at one place


class Hinges(Piecewise):
    """Any piecewise-linear loss, as `sum_k costs_k max(matrix_k @ eta + constants_k, 0)`.

    A dual point has one entry for each hinge: the share of its cost that is active, from 0 to 1.

    Args:
        matrix: One row for each hinge and one column for each row of the data; dense or sparse.
        constants: One for each hinge.
        costs: One for each hinge, none negative.
        intercept: Whether the loss wants a free intercept.

    Examples:
        The absolute errors from the responses 1 and 4 are two hinges for each row:

        >>> import numpy as np
        >>> from survopt.forms import Hinges
        >>> y, rows = np.array([1.0, 4.0]), np.eye(2)
        >>> loss = Hinges(np.vstack([-rows, rows]), np.append(y, -y), np.ones(4))
        >>> loss.value(np.array([2.0, 2.0]))
        3.0
    """

    kind = "a general piecewise-linear loss"
    size: int
    """The number of hinges."""

    def __init__(
        self, matrix: Sparse, constants: ArrayLike, costs: ArrayLike, *, intercept: bool = False
    ) -> None:
        self._parts = (sparse.csr_array(matrix, dtype=float), floats(constants), floats(costs))
        self.size, self.n_rows = self.matrix.shape
        self.intercept = intercept
        if not self.constants.shape == self.costs.shape == (self.size,):
            raise ParameterError(
                f"The hinge matrix has {self.size} rows, but there are {self.constants.size} "
                f"constants and {self.costs.size} costs."
            )
        if not all(np.isfinite(x).all() for x in (self.matrix.data, self.constants, self.costs)):
            raise ParameterError("The hinges hold NaN or infinity.")
        if (self.costs < 0).any():
            raise ParameterError("A hinge has a negative cost, so the loss is not convex.")
        self.rounding = ROUNDING * float(self.costs @ np.abs(self.constants))

    @property
    def matrix(self) -> Sparse:
        return self._parts[0]

    @property
    def constants(self) -> Floats:
        return self._parts[1]

    @property
    def costs(self) -> Floats:
        return self._parts[2]

    @property
    def hinges(self) -> "Hinges":
        """The loss as a sum of hinges, which it is already."""
        return self

    def arguments(self, eta: Floats) -> Floats:
        """What each hinge takes the positive part of."""
        return floats(self.matrix @ eta + self.constants)

    def slope(self, dual: Floats) -> Floats:
        """The slope in the linear predictor that a dual point gives."""
        return floats(self.matrix.T @ (self.costs * dual))

    def value(self, eta: Floats) -> float:
        return float(self.costs @ np.maximum(self.arguments(eta), 0))

    def blocks(self) -> Ints | None:
        invariant = self.intercept or not self.matrix.sum(axis=1).any()
        return np.zeros(self.n_rows, np.int64) if invariant else None

    def best_shift(self, eta: Floats) -> float:
        if not self.intercept:
            return 0.0
        rates = self.matrix.sum(axis=1)
        moving = rates != 0
        if not moving.any():
            return 0.0
        kinks = -self.arguments(eta)[moving] / rates[moving]
        rises = (self.costs * rates)[moving]
        order = np.argsort(kinks)
        slopes = np.cumsum(np.abs(rises[order])) + rises[rises < 0].sum()
        return float(kinks[order[min(int(np.searchsorted(slopes, 0)), len(order) - 1)]])

    @cached
    def spread(self) -> float:
        """The mean distance to a kink from zero, or from the best intercept if that is not all."""
        reach, zeros = self.costs @ abs(self.matrix).sum(axis=1), np.zeros(self.n_rows)
        from_zero = self.costs @ np.abs(self.constants)
        from_best = self.costs @ np.abs(self.arguments(zeros + self.best_shift(zeros)))
        distance = from_best if from_best > CONSTANT * from_zero else from_zero
        return float(distance / (reach or 1.0)) or 1.0

    @property
    def dual_size(self) -> int:
        return self.size

    def project(self, dual: Floats, eta: Floats | None = None) -> Expansion:
        return self._minorant(dual, eta, self.spread)[1]

    def envelope(
        self, dual: Floats | None, eta: Floats, smoothing: float
    ) -> tuple[Floats, Expansion]:
        start = np.zeros(self.size) if dual is None else dual
        return self._minorant(start, eta, smoothing * self.spread)

    def _minorant(self, dual: Floats, eta: Floats | None, width: float) -> tuple[Floats, Expansion]:
        moved = dual if eta is None else dual + self.arguments(eta) / width
        shares = np.clip(moved, 0, 1)

        @cache
        def hessian() -> Sparse:
            inside = np.flatnonzero(shares == moved)
            rows = self.matrix[inside]
            return rows.T @ (sparse.diags_array(self.costs[inside] / width) @ rows)

        def gram(columns: Floats) -> Floats:
            return floats(columns.T @ (hessian() @ columns))

        slope, constant = self.slope(shares), float((self.costs * shares) @ self.constants)
        value = constant + (0 if eta is None else float(slope @ eta))
        return shares, Expansion(value, slope, constant, gram, lambda v: floats(hessian() @ v))

    def subgradient(self, eta: Floats) -> Floats:
        return self.slope(floats(self.arguments(eta) > 0))

    def widened(self, eta: Floats, tolerance: float) -> "Hinges | None":
        arguments = self.arguments(eta)
        sides = np.sign(arguments) * (np.abs(arguments) > tolerance)
        if sides.all():
            return None
        constants = self.spread * sides - self.matrix @ eta
        return Hinges(self.matrix, constants, self.costs, intercept=self.intercept)
