"""Chooses, by a count of operations, how each quadratic model is held and minimised."""

import math

import numpy as np

from survopt.backends.native.smooth.conjugate import Iterative
from survopt.backends.native.smooth.hessian import (
    AT_ONCE,
    BY_BLOCKS,
    CALL,
    LONG,
    SCAN,
    Clock,
    product,
    whole_hessian,
)
from survopt.backends.native.smooth.quadratic import Quadratic, Rooted, Separable, root_of
from survopt.backends.native.working_set import WorkingSet
from survopt.base.arrays import Floats
from survopt.forms import Expansion, Smooth
from survopt.forms.atoms.table import L1
from survopt.forms.designs.base import Panel

FEW = 100_000  # entries of a working set within which the Hessian is always formed
ROUGH_FROM = 1e8  # rows x columns^2 from which a Hessian in single precision saves time
VERY_TALL = 200  # rows a column
ROOMY = 1500  # columns beyond which a Hessian is a last resort where memory is short
DIGITS = 7  # what a fit has to gain


class Models:
    """Supplies the quadratic models of one loss on one design, along a whole path.

    Args:
        exact: Whether the loss is quadratic, so that a Hessian never grows stale.
        least_curvature: What a model takes for its typical curvature where the loss is flatter.
    """

    def __init__(self, exact: bool, least_curvature: float) -> None:
        self._exact, self._least_curvature = exact, least_curvature
        self._precise = exact  # whether Hessians are formed in double precision
        self._formed: Quadratic | None = None
        self._formed_on: WorkingSet | None = None
        self._rough: tuple[Panel, Panel, Floats] | None = None
        self._iterating = False
        self._pace: float | None = None  # the products that conjugate gradients took for a digit

    def discard(self, failed: bool) -> None:
        """The Hessian that was formed no longer serves. It `failed` if it never did."""
        self._formed = None
        self._precise |= failed

    def review(self, model: Iterative, helped: bool) -> None:
        """Take note of how conjugate gradients fared."""
        if not (model.reached and helped):
            self._pace = 2 * max(self._pace or 0, model.products / max(model.digits, 0.1), 10)
        elif model.digits > 1:
            self._pace = (model.products / model.digits + (self._pace or 2)) / 2

    def at(
        self, loss: Smooth, chosen: WorkingSet, coef: Floats, eta: Floats, here: Expansion,
        warm: bool, clock: Clock,
    ) -> tuple[Quadratic, bool]:  # fmt: skip
        """A model at a point, and whether its Hessian is that of the point."""
        panel, terms, formed = chosen.panel, chosen.terms, self._formed
        n, size = panel.shape
        if n * size > FEW and not terms.coupled and (limit := self._products(chosen, here, warm)):
            self._iterating = True
            rough, diagonal = self._preconditioned(panel, here)
            return Iterative(rough, product(loss, here, eta), diagonal, limit), True
        self._iterating = False
        last = self._formed_on
        if formed and last and (last.panel is not panel or last.terms.coupled != terms.coupled):
            alike = not (terms.coupled or last.terms.coupled)
            given = last.columns, chosen.columns, self._for_hessian(panel), here, clock
            formed = formed.carried(*given) if alike else None
        self._formed, self._formed_on = formed, chosen
        if formed:
            return formed, self._exact
        # The active-set method is by far the quicker while its factor stays small.
        moving = max(np.count_nonzero(coef), np.count_nonzero(terms.table[L1] == 0))
        if size > 2 * n and (terms.coupled or size > 3000 or moving > 1000):
            formed = Rooted(root_of(here.gram(np.eye(n))) @ panel.dense(), self._least_curvature)
        elif terms.coupled:
            formed = Rooted(root_of(whole_hessian(panel, here, clock)), self._least_curvature)
        elif self._by_diagonal(panel, here):
            assert here.diagonal is not None
            formed = Separable(panel.gram(here.diagonal), None, self._least_curvature)
            if not self._exact and coef.any():  # the diagonal errs most along the predictor
                formed.learn(coef, -panel.score(product(loss, here, eta)(eta)))
        else:
            hessian = whole_hessian(self._for_hessian(panel), here, clock)
            formed = Separable(hessian, here, self._least_curvature)
        self._formed = formed
        return formed, True

    def _by_diagonal(self, panel: Panel, here: Expansion) -> bool:
        """Whether the Hessian in the predictor is taken to be its diagonal.

        On very tall data the rest shows in few directions, which the updates soon learn.
        """
        n, size = panel.shape
        if here.diagonal is None or not panel.by_bands or n * size**2 > AT_ONCE:
            return False
        return self._exact or (not self._precise and n > max(VERY_TALL * size, LONG))

    def _for_hessian(self, panel: Panel) -> Panel:
        """Steps that reuse a Hessian correct its rounding as they correct its age."""
        n, size = panel.shape
        return panel if self._precise or n * size**2 < ROUGH_FROM else panel.rough()

    def _products(self, chosen: WorkingSet, here: Expansion, warm: bool) -> int:
        """The products that conjugate gradients may take for a step; 0 if they are the dearer."""
        panel, (n, size) = chosen.panel, chosen.panel.shape
        scans = SCAN * n * (1 if here.times else 8) + CALL
        evaluation, one = 2 * (panel.cost + scans), 2 * panel.rough_cost + scans
        side, crowding = min(size, 2 * n), math.sqrt(min(size / n, 1))
        multiplying = size * panel.cost / 2 if panel.sparse else BY_BLOCKS * n * size * side
        multiplying /= 1 if self._precise or panel.sparse else 2
        scanning = (4 if self._by_diagonal(panel, here) else 2 * SCAN) * n * size
        hessian, factor = scanning + multiplying, BY_BLOCKS * side**3 / 2
        if self._exact:
            renewed, steps = 0.2 if warm else 1.0, 1.0
        else:  # the more crowded the columns, the sooner a Hessian grows stale
            renewed, steps = 0.05 + 0.6 * crowding if warm else 2.0, 3 + 8 * crowding
        ridged = bool(chosen.task.penalty.separable.ridged)
        formed = renewed * hessian + max(renewed, ridged) * factor
        formed += steps * (evaluation + 2 * size * side)
        if chosen.task.design.frugal and size > ROOMY:
            formed *= 20
        pace = self._pace or 2 + 5 * crowding
        iterative = pace * DIGITS * one + (1 if self._exact else 2) * evaluation
        # Each way is kept until the other is clearly cheaper, since a change wastes a Hessian.
        if iterative * (0.8 if self._iterating else 1.2 if self._formed else 1) > formed:
            return 0
        return int(max(2 * (hessian + factor) / one, 3 * pace * DIGITS))

    def _preconditioned(self, panel: Panel, here: Expansion) -> tuple[Panel, Floats]:
        """The rough columns and the Hessian's diagonal, which serve as long as the panel does."""
        if self._rough is None or self._rough[0] is not panel:
            rough, n = panel.rough(), panel.shape[0]
            typical = np.full(n, 1e3 * self._least_curvature / n)
            diagonal = rough.squares(typical if here.diagonal is None else here.diagonal)
            self._rough = panel, rough, np.maximum(diagonal, 1e-3 * self._least_curvature)
        return self._rough[1:]
