"""The quadratic loss of additive hazards, by running sums over the risk sets."""

from functools import partial

import numpy as np
from scipy import sparse

from survopt.base.arrays import Bools, Floats, Ints, floats
from survopt.forms.designs.base import weighted_gram
from survopt.forms.losses.base import Expansion, Smooth
from survopt.numerics.conjugate_gradients import conjugate_gradients

# The floor must be sure, but need not be close: so an accurate minimum is lowered by a wide margin.
FLOOR_TOL, FLOOR_PRODUCTS, FLOOR_MARGIN = 1e-9, 500, 1.01
ROUNDING = 1e-15  # of the loss's natural size, which is the squared events over the time at risk


class RiskSquares(Smooth):
    """`x' H x / 2 - martingale' x`, with `x = eta + offset`.

    `x' H x` is the integral over time of the weighted scatter of `x` among the rows at risk in a
    stratum, and `martingale` holds each row's weight times its event less its Nelson-Aalen hazard.
    The distinct times of each stratum in turn are slots, and a row is at risk in a run of them.
    """

    kind = "the additive hazards loss"

    def __init__(
        self,
        time: Floats,
        event: Bools,
        weights: Floats,
        strata: Ints,
        *,
        offset: Floats | None = None,
        entry: Floats | None = None,
    ) -> None:
        n = self.n_rows = len(time)
        self.weights, self.strata = floats(weights), strata
        self.offset = np.zeros(n) if offset is None else floats(offset)
        start = np.zeros(n) if entry is None else entry
        moments, ticks = np.unique(np.append(start, time), return_inverse=True)
        slots, places = np.unique(np.tile(strata, 2) * len(moments) + ticks, return_inverse=True)
        self._entered, self._left = places.reshape(2, n)
        # The slots run backwards in this matrix, so that risk sets are running sums of its product.
        cells = (len(slots) - 1 - places, np.tile(np.arange(n), 2))
        self._changes = sparse.csr_array((np.append(-weights, weights), cells), (len(slots), n))
        # A row that is alone at risk adds nothing, and its long wait would only cancel.
        held = np.cumsum(np.bincount(cells[0], np.repeat([-1.0, 1.0], n)))[::-1] > 1
        inverse = held / np.where(held, self._at_risk(np.ones(n)), 1)
        widths = np.diff(moments[slots % len(moments)], prepend=0) * held
        self._rates, self.diagonal = widths * inverse, self.weights * self._exposure(widths)
        rivalled = event & held[self._left]
        deaths = np.bincount(self._left, weights * rivalled, len(slots))
        self.martingale = self.weights * (rivalled - self._exposure(deaths * inverse))
        totals = np.bincount(strata, self.diagonal)[strata]
        self._means = sparse.csr_array(
            (self.diagonal / np.where(totals, totals, 1), (strata, np.arange(n)))
        )
        # Minimising over each slot's deaths alone gives a floor that is sure, but far too low.
        self.floor = self._tight_floor(-float(deaths[held] @ (0.5 / widths[held])))
        self.rounding = ROUNDING * float(deaths.sum() ** 2 / (self.diagonal.sum() or 1))

    def blocks(self) -> Ints:
        return self.strata

    def _at_risk(self, values: Floats) -> Floats:
        return floats(np.cumsum(self._changes @ values, axis=0)[::-1])

    def _exposure(self, by_slot: Floats) -> Floats:
        running = np.cumsum(by_slot)
        return floats(running[self._left] - running[self._entered])

    def _centred(self, x: Floats) -> Floats:
        """About the rows longest at risk, whose terms are the largest and would cancel most."""
        return floats(x - (self._means @ x)[self.strata])

    def times(self, vector: Floats) -> Floats:
        x = self._centred(vector)
        return self.diagonal * x - self.weights * self._exposure(self._rates * self._at_risk(x))

    def gram(self, columns: Floats) -> Floats:
        columns = self._centred(columns)
        means = weighted_gram(self._at_risk(columns), self._rates)
        return weighted_gram(columns, self.diagonal) - means

    def at(self, eta: Floats) -> Expansion:
        x = self._centred(eta + self.offset)
        slope = self.times(x) - self.martingale
        value = float((slope - self.martingale) @ x) / 2
        constant = value - float(slope @ eta)
        return Expansion(value, slope, constant, self.gram, self.times, self.diagonal)

    def _tight_floor(self, sure: float) -> float:
        """A little below the least value over all predictors, found by conjugate gradients."""
        inverse = np.divide(1, self.diagonal, out=np.zeros(self.n_rows), where=self.diagonal > 0)
        found = conjugate_gradients(
            self.times,
            self.martingale,
            partial(np.multiply, inverse),
            tol=FLOOR_TOL,
            max_iter=FLOOR_PRODUCTS,
        )
        least = -float(self.martingale @ found.x) / 2
        return max(FLOOR_MARGIN * least, sure) if found.converged else sure
