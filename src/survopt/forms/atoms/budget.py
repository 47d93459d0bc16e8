"""The atom of an L1 ball, `sum_k w_k abs(z_k) <= radius`.

The constraint's multiplier, or price, adds `price x w_k` to each L1 weight. So the proximal
operator is the separable one, `z(price)`, at zero if that is within the ball, and otherwise at the
root of the piecewise-linear, falling function

    excess(price) = sum_k w_k abs(z_k(price)) - radius.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from survopt.base.arrays import Bools, Floats, Ints, Sparse, floats
from survopt.base.caching import cached
from survopt.base.compiled import inlined, lean_kernel
from survopt.base.errors import ParameterError
from survopt.forms.atoms.base import SLACK, TIGHT, TINY
from survopt.forms.atoms.coupled import Coupled
from survopt.forms.atoms.jacobian import Jacobian, ProxMap, ProxResult
from survopt.forms.atoms.linear_map import identity
from survopt.forms.atoms.optional import Epigraph, Face, ProgramKind
from survopt.forms.atoms.separable import Separable, prox_entries
from survopt.forms.atoms.table import (
    BEND,
    COST,
    POINT,
    PROX_ROWS,
    RATE,
    SLOPE,
    Blocks,
    PenaltyTable,
)

MOST_STEPS = 200  # towards the multiplier: enough for bisection alone
BISECTIONS = 60  # which exhaust the digits of a double
ROUNDING = 1e-15  # of the multiplier and of the weighted sum, relatively
ABOVE = 1.001  # puts the bracket's end clear of the multiplier that zeroes every entry


@inlined
def prox_budget(coef: Floats, score: Floats, step: float, terms: PenaltyTable, out: Floats) -> None:
    """Newton's method on the multiplier, or price, in which the L1 norm is piecewise linear."""
    # The slope of `excess` in the price is `-step * sensitivity`. A step that leaves the bracket
    # [low, high] is replaced by bisection.
    table, size = terms.table, len(coef)
    price, low, high, sensitivity = 0.0, 0.0, 0.0, 0.0
    for k in range(size):
        if table[COST, k] > 0:
            high = max(high, ABOVE * abs(coef[k] / step + score[k]) / table[COST, k])
    for _ in range(MOST_STEPS):
        prox_entries(coef, score, step, table, 0, size, price, 0.0, out)
        excess, sensitivity = -terms.radius, 0.0
        for k in range(size):
            excess += table[COST, k] * abs(out[POINT, k])
            sensitivity += table[COST, k] ** 2 * out[RATE, k]
        if price == 0 and excess <= 0:
            return
        if abs(excess) <= ROUNDING * terms.radius or high - low <= ROUNDING * high:
            break
        low, high = (price, high) if excess > 0 else (low, price)
        newton = price + excess / (step * sensitivity)
        if newton == price:
            break
        price = newton if low < newton < high else (low + high) / 2
    if sensitivity > 0:
        for k in range(size):
            normal = out[RATE, k] * table[COST, k] * np.sign(out[POINT, k])  # to the ball's face
            out[BEND, k] = normal / np.sqrt(sensitivity)


@lean_kernel
def _prox_all(coef: Floats, score: Floats, step: float, terms: PenaltyTable, out: Floats) -> None:
    prox_budget(coef, score, step, terms, out)


@dataclass(frozen=True, eq=False)
class Budget(Coupled):
    """An L1 ball: the constraint `sum_k weights_k abs(z_k) <= radius`.

    Its proximal operator is the projection onto the ball, which soft-thresholds each entry by its
    weight times the multiplier of the constraint.

    Args:
        weights: One for each entry. 0 leaves the entry free.
        radius: The most that the weighted sum may be.

    References:
        Tibshirani (1996), Regression shrinkage and selection via the lasso, Journal of the Royal
        Statistical Society B 58(1).

    Examples:
        >>> import numpy as np
        >>> from survopt.forms import Budget
        >>> Budget(np.ones(2), radius=2.0).prox(np.array([3.0, -2.0]), 1.0).round(6).tolist()
        [1.5, -0.5]
    """

    weights: Floats
    radius: float

    description = "an L1 ball"
    part = "budget"

    def __post_init__(self) -> None:
        vars(self).update(weights=floats(self.weights), radius=float(self.radius))
        if not (self.weights.min(initial=0) >= 0 and 0 <= self.radius < np.inf):
            raise ParameterError(
                "A budget's weights must not be negative or NaN, nor its radius, which is finite."
            )

    @property
    def size(self) -> int:
        return len(self.weights)

    @property
    def constrains(self) -> bool:
        return True

    @cached
    def coupling(self) -> Floats:
        return self.weights if self.matrix is None else self.map.absolute.adjoint(self.weights)

    def value(self, z: Floats) -> float:
        return np.inf if self.weights @ np.abs(z) > self.radius * (1 + SLACK) else 0.0

    def dual_norm(self, v: Floats) -> float:
        return np.inf if v[self.weights == 0].any() else 0.0

    def conjugate(self, v: Floats) -> float:
        priced = self.weights > 0
        return self.radius * float((np.abs(v[priced]) / self.weights[priced]).max(initial=0))

    def adjustable(self, v: Floats) -> Bools:
        return self.weights > 0

    def cuts(self, z: Floats, slack: Floats) -> tuple[Sparse, Floats]:
        if self.weights @ (np.abs(z) - slack) <= self.radius:
            return super().cuts(z, slack)
        return sparse.csr_array([self.weights * np.sign(z)]), np.array([self.radius])

    def within(self, z: Floats, least: Floats) -> Floats:
        """`z` moved towards `least` until it is within the budget."""
        if (spent := float(self.weights @ np.abs(z))) <= self.radius:
            return z
        fixed = float(self.weights @ np.abs(least))
        share = max(self.radius - fixed, 0) / max(spent - fixed, TINY)
        return np.where(self.weights > 0, least + share * (z - least), z)

    def blocks(self, columns: Ints) -> Blocks:
        return Blocks(columns, np.array([0, len(columns)]), radius=self.radius)

    def prox_with(self, separable: Separable) -> ProxMap:
        every, starts, weights, radius = self.blocks(np.arange(self.size))[:4]
        terms = PenaltyTable(separable.table.copy(), starts, weights, radius, True)
        terms.table[COST] = self.weights

        def prox(centre: Floats, slope: Floats, step: float) -> ProxResult:
            out = np.empty((PROX_ROWS, self.size))
            _prox_all(floats(centre), floats(slope), float(step), terms, out)

            def jacobian() -> Jacobian:
                if not out[BEND].any():
                    return Jacobian(out[RATE])
                return Jacobian.of_blocks(out[RATE], out[BEND], every, starts, -1.0)

            return ProxResult(out[POINT], out[SLOPE], jacobian)

        return prox

    def conjugates_with(
        self, separable: Separable, score: Floats, coef: Floats
    ) -> Iterator[tuple[float, float]]:
        """Dualise the constraint with a multiplier, or price, which adds to the L1 weights.

        Every price at which the conjugate is finite gives a bound. The best is the least at which
        the conjugate's maximiser is within the ball, and bisection finds it.
        """
        share = separable.held_share(score, (separable.ridge == 0) & (self.weights == 0))
        score = share * score

        def priced(price: float) -> tuple[float, bool]:
            value, best = separable.conjugate_at(score, separable.l1 + price * self.weights)
            return value + price * self.radius, bool(self.weights @ np.abs(best) > self.radius)

        prices = np.zeros(len(score))
        np.divide(np.abs(score) - separable.l1, self.weights, out=prices, where=self.weights > 0)
        unheld = (separable.ridge == 0) & separable.unbounded_ahead(score)
        low = high = float(prices[unheld].max(initial=0))
        if priced(low)[1]:
            high = max(float(prices.max()), low)
            for _ in range(BISECTIONS):
                middle = (low + high) / 2
                low, high = (middle, high) if priced(middle)[1] else (low, middle)
        yield share, priced(high)[0]

    def _price(self, score: Floats, z: Floats) -> float:
        """The constraint's multiplier, from `score = price * weights * sign(z)` on the support."""
        spent = self.weights @ np.abs(z)
        return max(float(score @ (z * (self.weights > 0)) / spent), 0.0) if spent else 0.0

    def slope_with(self, separable: Separable, score: Floats, coef: Floats) -> Floats:
        slope = separable.slope(coef)
        price = self._price(score - slope, coef * separable.inside(coef))
        return slope + price * self.weights * np.sign(coef)

    def violations(
        self, separable: Separable, beyond: Floats, columns: Ints, coef: Floats
    ) -> Floats:
        # The KKT condition of each non-zero coefficient off its bounds gives an estimate of the
        # constraint's multiplier. The least of them is used, so that no violation is missed.
        moving = (coef != 0) & (separable.lower[columns] < coef) & (coef < separable.upper[columns])
        moving &= self.weights[columns] > 0
        shown = (beyond[columns] - separable.ridge[columns] * np.abs(coef))[moving]
        prices = shown / self.weights[columns[moving]]
        return floats(beyond - max(min(prices.tolist(), default=0.0), 0.0) * self.weights)

    def face(self, z: Floats, score: Floats | None = None) -> Face:
        tight = self.weights @ np.abs(z) >= (1 - TIGHT) * self.radius
        price = self._price(score, z) if tight and score is not None else 0.0
        held = np.flatnonzero((z == 0) & (self.weights > 0) & tight)
        curvature = price * self.weights / np.where(z == 0, np.inf, np.abs(z))
        return Face(identity(self.size).matrix[held], curvature)

    @property
    def program_kind(self) -> ProgramKind:
        return "linear"

    def epigraph(self) -> Epigraph:
        sized = np.flatnonzero(self.weights)
        picks, own = identity(self.size).matrix[sized], sparse.eye_array(len(sized))
        unit = float(np.median(self.weights[sized])) if len(sized) else 1.0
        spent = sparse.csr_array(-self.weights[None, sized] / unit)
        rows = sparse.block_array([[-picks, own], [picks, own], [None, spent]])
        program = Epigraph.of(np.zeros(self.size + len(sized)), rows)
        program.row_lower[-1] = -self.radius / unit
        return program

    def scaled(self, factor: float) -> Self:
        return self

    def select(self, columns: Ints, free: int = 0) -> Self:
        if self.matrix is not None:
            return super().select(columns, free)
        return replace(self, weights=np.append(self.weights[columns], np.zeros(free)))

    def rescaled(self, factor: Floats) -> Self:
        if self.matrix is not None:
            return super().rescaled(factor)
        return replace(self, weights=self.weights / factor)

    def units(self, spread: Floats, varies: Bools) -> Floats:
        return spread
