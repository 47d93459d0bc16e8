"""A formed Hessian with a Cholesky factor, both kept from step to step and from fit to fit.

The gradient is always exact, so an old Hessian only slows Newton's method to a linear rate. After
a move `d` that changed the gradient by `y`, it can take the BFGS update

    H += y y' / (y' d) - (H d)(H d)' / (d' H d).

References:
    Nocedal and Wright (2006), Numerical Optimization, 2nd edition, section 6.1.
"""

import numpy as np

from survopt.backends.native.smooth.active_set import ActiveFactor, ActiveWork, solve_separable
from survopt.backends.native.smooth.chord import CompiledCox, chord_steps
from survopt.backends.native.smooth.hessian import BY_BLOCKS, CALL, SCAN, Clock, fill_rows, formable
from survopt.backends.native.smooth.quadratic import QuadraticModel
from survopt.base.arrays import Floats, Ints
from survopt.forms import Expansion
from survopt.forms.atoms.table import PenaltyTable
from survopt.forms.designs.base import Panel

DAMPING = 1e-12  # of the mean curvature: enough to factor a singular Hessian
CHANGES_A_COLUMN, SPARE_CHANGES = 20, 100  # more changes of the active set mean that it cycles
AT_ONCE = 100_000_000  # changes of the active set x columns^2 between two looks at the clock
FEWEST_AT_ONCE = 50  # changes that are made between two looks, however wide the set is
ENTRY_SLACK = 0.1  # the share of the tolerance by which a score must pass its weight to enter
PLAUSIBLE = 10  # a curvature further than this factor from the model's is not learnt from
MOST_NEW = 1 / 3  # the share of new columns beyond which a fresh Hessian is worth its cost
BAND = 64  # rows of a Hessian that stay in the cache while they are copied


class FactoredModel(QuadraticModel):
    """For a separable penalty, which the active-set method minimises exactly.

    Args:
        hessian: The Hessian on the working set.
        anchor: The expansion that it came from, or None once it has been updated.
        least_curvature: What is taken for the typical curvature where the loss is flatter.
        damping: The share of that curvature which is added to the diagonal.
    """

    def __init__(
        self, hessian: Floats, anchor: Expansion | None, least_curvature: float,
        damping: float = DAMPING,
    ) -> None:  # fmt: skip
        size = len(hessian)
        self.hessian, self._anchor = hessian, anchor
        self._damping = damping * max(float(hessian.trace()) / size, least_curvature)
        self._factor = ActiveFactor(
            np.empty((size, size)), np.empty(size, np.int64), np.empty(size)
        )
        self._work, self._count = ActiveWork(*np.empty((6, size))), 0

    def minimiser(
        self, terms: PenaltyTable, coef: Floats, score: Floats, tol: float, clock: Clock
    ) -> Floats:
        changes = CHANGES_A_COLUMN * len(coef) + SPARE_CHANGES
        batch = min(max(AT_ONCE // len(coef) ** 2, FEWEST_AT_ONCE), changes)
        for _ in range(0, changes, batch):
            best = np.empty(len(coef))
            self._count, solved = solve_separable(
                self.hessian, self._damping, terms.table, coef, score, ENTRY_SLACK * tol, batch,
                self._factor, self._count, self._work, best,
            )  # fmt: skip
            if solved:
                break
            clock()
            coef, score = best, score - self.hessian @ (best - coef)
        return best

    def chord_end(
        self, cox: CompiledCox, terms: PenaltyTable, coef: Floats, score: Floats, tol: float
    ) -> tuple[Floats, float]:
        """Where the chord method ends from `coef`, and the rate of its last step."""
        cox.point[:], cox.score[:], best = coef, score, np.empty(len(coef))
        model = self.hessian, self._damping, terms.table, self._factor, self._count, self._work
        self._count, rate = chord_steps(*model, cox, tol, best)
        return best, rate

    def refactor(self) -> None:
        self._count = 0

    def learn(self, move: Floats, change: Floats) -> None:
        expected = self.hessian @ move
        seen, modelled = change @ move, expected @ move
        if modelled / PLAUSIBLE < seen < PLAUSIBLE * modelled:
            pair = np.array([change, expected])
            self.hessian += pair.T @ (pair / [[seen], [-modelled]])
            self._count, self._anchor = 0, None

    def carried(
        self, columns: Ints, wanted: Ints, panel: Panel, here: Expansion, clock: Clock
    ) -> QuadraticModel | None:
        """Only the rows of new columns are computed, at the point where the others were."""
        anchor, (n, size) = self._anchor or here, panel.shape
        if not anchor.times or not formable(panel):
            return None
        places = np.minimum(columns.searchsorted(wanted), len(columns) - 1)
        new = (columns[places] != wanted).nonzero()[0]
        by_rows, afresh = len(new) * (SCAN * n + CALL // 4), n * size * (BY_BLOCKS * size + SCAN)
        if len(new) > MOST_NEW * size or by_rows > afresh:
            return None
        hessian = np.empty((size, size))
        for low in range(0, size, BAND):
            band = self.hessian.take(places[low : low + BAND], axis=0)
            band.take(places, axis=1, out=hessian[low : low + BAND], mode="clip")
        fill_rows(hessian, new, panel, anchor, clock)
        model = FactoredModel(hessian, self._anchor, 0.0)
        model._damping = self._damping
        model._take_factor(self._factor, columns[self._factor.active[: self._count]], wanted)
        return model

    def _take_factor(self, factor: ActiveFactor, active: Ints, columns: Ints) -> None:
        """Start from another model's factor, if its `active` columns are all among ours."""
        count, places = len(active), np.minimum(columns.searchsorted(active), len(columns) - 1)
        if (columns[places] == active).all():
            self._factor.lower[:count, :count] = factor.lower[:count, :count]
            self._factor.active[:count], self._count = places, count
            self._factor.ridge[places] = factor.ridge[factor.active[:count]]
