"""The exact path of a rank loss under `alpha |b| + ridge b^2 / 2`, by a parametric active set.

Cai, Huang and Tian (2009) suggest it in their discussion. The ridge stays fixed as alpha falls. Fix
the order of the residuals, in which a set of tied residuals is called a cluster. Let `g` be the
gradient of the pairs that are not tied, `s` the signs of the active coefficients times their L1
weights, and `D b = d` the equations that keep the ties. The optimality conditions are

    ridge b + D' m = -g - alpha s,        D b = d,

so the coefficients `b` and the ties' multipliers `m` are both linear in alpha. That holds until a
column enters, a cluster splits, two clusters meet or a coefficient reaches zero. The tests for
those events are inherited from the simplex method in clusters.py, which solves the case without a
ridge. As there, the events are found on a response with a tiny random perturbation, the jitter, so
that no two coincide.

In the code `pull` is `s`, `tension` is `m`, and `force` is what the ties add to the loss's slope in
each row's linear predictor.
"""

from collections.abc import Iterator

import numpy as np
from scipy.linalg.lapack import dgetrs

from survopt.base.arrays import Bools, Floats, floats
from survopt.forms import Design, Ranks
from survopt.solving.paths.exact.cluster_kernels import first_split, slope_between
from survopt.solving.paths.exact.clusters import (
    JITTER,
    NOISE,
    NOISE_GROWTH,
    PARALLEL,
    Kink,
    ParametricSimplex,
)
from survopt.solving.paths.exact.knots import Knot, first_entry

# How far the jitter alone can move a coefficient, relative to the response's spread.
BLUR = 10 * JITTER
MOVING = 100 * NOISE  # `ridge * velocity` below this share of the L1 weights is only rounding
SAME_KNOT = 1e-8  # a stretch of constant coefficients this short, relative to alpha, is one knot


class ParametricActiveSet(ParametricSimplex):
    """Active columns and ties, with at least as many columns as ties.

    Attributes:
        position: The active coefficients for the jittered response. They are moved, and never
            solved for afresh, since that would magnify rounding by one over the ridge.
        unit: The largest ridge weight, by which the first block of the KKT system is divided.
    """

    def __init__(self, design: Design, ranks: Ranks, ridge: Floats) -> None:
        super().__init__(design, ranks)
        self.ridge, self.unit, self.position = ridge, float(ridge.max()), np.zeros(0)

    def descend(self, l1: Floats, allowed: Bools) -> Iterator[Knot]:
        """The fit at each change of the active set, as alpha falls to zero."""
        alpha, noise = np.inf, self.noise
        while True:
            self._factor()
            pull = l1[self.active] * self.signs
            velocity = self._velocity(pull)
            slope, force = self._multipliers(pull)
            score, rate = self.design.score(slope) * allowed, self.design.score(force[1])
            score[self.active] = 0
            # The next dual event: the largest alpha at which a column enters or a cluster splits.
            entry, column = first_entry(score, rate, l1, alpha, noise)
            layout = self.order, self.tied, self.weights, self.event
            release, start, rising = first_split(*layout, force, entry, alpha, noise)
            # A primal event may come first: two clusters meet, or a coefficient reaches zero.
            kink = self._first_kink(self.position, velocity, self._residual(), l1)
            blocked = kink.step < alpha - release
            fall = max(kink.step, 0.0) if blocked else alpha - release
            if velocity.any():
                self.position = self.position + fall * velocity
            alpha = alpha - fall if blocked else release
            yield Knot(alpha, self._true_coef(), slope + alpha * force[1])
            if blocked:
                self._stop_at(kink)
            elif alpha == 0:
                return
            elif not self._release(start, rising, column, score, l1):
                # The loss is bounded below, so only rounding made that ray descend.
                noise *= NOISE_GROWTH

    def _factor(self) -> None:
        super()._factor()
        self.n_factored = len(self.active)  # `_enter` solves with this factor after adding a column

    def _basis(self) -> Floats:
        """The KKT matrix `[[ridge, D'], [D, 0]]`."""
        ties, curvature = super()._basis(), np.diag(self.ridge[self.active] / self.unit)
        return np.block([[curvature, ties.T], [ties, np.zeros((len(ties), len(ties)))]])

    def _solve_both(self, gradient: Floats, gaps: Floats) -> tuple[Floats, Floats]:
        """The `b` and `m` for which `ridge b + D' m = gradient` and `D b = gaps`."""
        size = len(gradient)
        sides = np.append(gradient / self.unit, gaps)
        both = dgetrs(self.lu, self.pivots, sides)[0] if size else sides
        return both[:size], both[size:] * self.unit

    def _solve(self, sides: Floats, transposed: bool = False) -> Floats:
        """The move `x` with `D x = sides` that minimises `ridge @ x**2`."""
        return self._solve_both(np.zeros(self.n_factored), sides)[0]

    def _velocity(self, pull: Floats) -> Floats:
        """How the active coefficients move as alpha falls by one."""
        velocity = self._solve_both(pull, np.zeros(len(self.lower)))[0]
        ridge_rate = np.abs(self.ridge[self.active] * velocity).max(initial=0)
        at_vertex = len(self.lower) == len(self.active)  # the ties alone fix the coefficients
        moves = not at_vertex and ridge_rate > MOVING * np.abs(pull).max()
        return velocity * moves

    def _multipliers(self, pull: Floats) -> tuple[Floats, Floats]:
        """The loss's subgradient by row, extrapolated to alpha = 0, and the ties' part `force`.

        At any alpha on this segment, the ties contribute `force[0] + alpha * force[1]`.
        """
        slope = slope_between(self.order, self.tied, self.edges, self.weights, self.event)
        no_gaps = np.zeros(len(self.lower))
        gradient = slope @ self.columns + self.ridge[self.active] * self.position
        force = np.zeros((2, len(slope)))
        for row, sides in zip(force, (gradient, pull), strict=True):
            tension = self._solve_both(sides, no_gaps)[1]
            row[self.lower] = tension
            row[self.upper] -= tension
        return slope + force[0], force

    def _residual(self) -> Floats:
        return self.responses[:, 1] - self.columns @ self.position

    def _true_coef(self) -> Floats:
        """The coefficients with the ties restored for the response without its jitter."""
        gaps = self._across(self.responses[:, 0] - self.columns @ self.position)
        values = self.position + self._solve(gaps)
        return self._coef(values * (np.abs(values) > BLUR * self.spread))

    def _release(self, start: int, rising: Bools, column: int, score: Floats, l1: Floats) -> bool:
        """Split the cluster at `start`, or if that is -1 let `column` enter.

        Returns False, and changes nothing, if the objective would then fall without bound.
        """
        before = self.order.copy(), self.tied.copy(), self.active, self.signs, self.columns
        residual, position = self._residual(), self.position
        if start >= 0:
            direction = self._split(start, rising)
        else:
            position = np.append(position, 0)
            direction = self._enter(column, np.sign(score[column]))
        resisted = np.abs(direction[self.ridge[self.active] > 0]).max(initial=0)
        if resisted > PARALLEL * np.abs(direction).max():
            self.position = position
            return True
        # Only columns without a ridge move, so the fit jumps to the next kink.
        kink = self._first_kink(position, direction, residual, l1)
        if kink.step == np.inf:
            self.order, self.tied, self.active, self.signs, self.columns = before
            return False
        self.position = floats(position + max(kink.step, 0.0) * direction)
        self._stop_at(kink)
        return True

    def _stop_at(self, kink: Kink) -> None:
        if kink.leaving >= 0:
            self.position = np.delete(self.position, kink.leaving)
        super()._stop_at(kink)


def elastic_net_knots(
    design: Design, ranks: Ranks, l1: Floats, ridge: Floats
) -> Iterator[Knot | None]:
    """After each step, the knot that it completed or None. Between knots the fit is linear."""
    method, free = ParametricActiveSet(design, ranks, ridge), l1 == 0
    # First fit the columns that have no L1 weight, by following a path on them alone to alpha = 0.
    for _ in method.descend(floats(free), free):
        yield None
    # Of a stretch on which the coefficients stand still, only the two ends are knots. The first
    # stretch starts at an infinite alpha.
    steps = method.descend(l1, np.ones(len(l1), bool))
    end, start_alpha = next(steps), np.inf
    for knot in steps:
        if np.abs(knot.coef - end.coef).max() <= BLUR * ranks.spread:
            end = knot._replace(coef=end.coef)
            yield None
        elif knot.alpha < end.alpha:
            yield end if end.alpha < start_alpha * (1 - SAME_KNOT) else None
            yield knot
            end, start_alpha = knot, knot.alpha
    if end.alpha < start_alpha:
        yield end
