"""A parametric simplex method for ranks, whose basis is clusters of tied residuals.

At a vertex with `m` active columns, `m` ties join rows into clusters. The ties fix the
coefficients, and the columns fix the multipliers within the clusters, which are linear in alpha. As
alpha falls, a column enters or a cluster splits; the fit then moves until two clusters meet or a
coefficient reaches zero. No pair is formed.

Let `D b = d` be the ties, `g` the gradient of the pairs that are not tied, and `s` the signs of the
active coefficients times their L1 weights. `D` is square, and one LU factorisation solves both

    D b = d,        D' t = -g - alpha s,

for the coefficients `b` and the ties' multipliers `t`. In the code `tension` is `t`, and `force` is
what the ties add to the loss's slope in each row's linear predictor.

References:
    Cai, Huang and Tian (2009), Regularized estimation for the accelerated failure time model,
    Biometrics 65, whose path this is.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetrs

from survopt.base.arrays import Bools, Floats, floats
from survopt.base.errors import SolverError
from survopt.forms import Design, Ranks
from survopt.solving.paths.exact.cluster_kernels import first_meeting, first_split, slope_between
from survopt.solving.paths.exact.knots import Knot, first_entry

# Pivots are chosen on a jittered response, on which no vertex is degenerate: each then lowers the
# loss, so none can cycle. The coefficients that are reported come from the true response.
JITTER = 1e-10  # relative to the response's spread
ROUNDING = 1e-12  # in a coefficient, relative to the spread and the largest coefficient
NOISE = 1e-13  # in a slope, relative to the weight of all pairs
PARALLEL = 1e-9  # a closing speed this small, relative to the direction, would give a bad basis
NOISE_MARGIN = 100  # a score counts if it is this many times the rounding seen on active columns
NOISE_GROWTH = 10  # after a pivot that only rounding asked for, the noise is taken as so much more
SAME_VERTEX = 10 * ROUNDING  # a pivot that moves the coefficients less has moved only the jitter


class Kink(NamedTuple):
    """Where a ray ends: two rows meet, at these places in the order, or a coefficient is zero."""

    step: float
    low: int = -1
    high: int = -1
    leaving: int = -1


class ParametricSimplex:
    """A vertex, and the pivots from it.

    Attributes:
        responses: Two columns: the true response, and the jittered one.
        order: With `tied`, the clusters, as cluster_kernels.py describes.
        lower: With `upper`, the two rows of each tie.
        active: The columns in the basis. `signs` has their signs, and `columns` their values.
    """

    def __init__(self, design: Design, ranks: Ranks) -> None:
        self.design, self.weights, self.event = design, ranks.weights, np.array(ranks.event)
        self.spread, self.edges = ranks.spread, ranks.edges[::2].copy()
        jitter = np.random.default_rng(0).uniform(-JITTER, JITTER, ranks.n_rows) * ranks.spread
        self.responses = np.column_stack([ranks.response, ranks.response + jitter])
        self.order = np.lexsort((self.responses[:, 1], ranks.strata))
        self.tied = np.zeros(ranks.n_rows, bool)
        self.active, self.signs = np.zeros(0, np.int64), np.zeros(0)
        self.columns = np.zeros((ranks.n_rows, 0))
        rows, events = (np.bincount(ranks.strata, w) for w in (ranks.weights, ranks.event_weights))
        self.noise = NOISE * float(rows @ events)

    def descend(self, l1: Floats, allowed: Bools) -> Iterator[Knot]:
        """Each vertex in turn, with the lowest alpha at which it is optimal."""
        alpha, noise = np.inf, self.noise
        while True:
            self._factor()
            values = self._solve(self._across(self.responses))
            slope = slope_between(self.order, self.tied, self.edges, self.weights, self.event)
            force = self._force(slope, l1)
            slope += force[0]
            score, rate = self.design.score(slope) * allowed, self.design.score(force[1])
            # The score on the active columns should be zero, so it measures the rounding.
            floor = max(noise, NOISE_MARGIN * np.abs(score[self.active]).max(initial=0))
            score[self.active] = 0
            entry, column = first_entry(score, rate, l1, alpha, floor)
            alpha, start, rising = first_split(
                self.order, self.tied, self.weights, self.event, force, entry, alpha, floor
            )
            yield Knot(alpha, self._coef(values[:, 0]), slope + alpha * force[1])
            if alpha == 0:
                return
            before = self.order.copy(), self.tied.copy(), self.active, self.signs, self.columns
            residual = self.responses[:, 1] - self.columns @ values[:, 1]
            if start >= 0:
                position, direction = values[:, 1], self._split(start, rising)
            else:
                position = np.append(values[:, 1], 0)
                direction = self._enter(column, np.sign(score[column]))
            if not self._move(position, direction, residual, l1):
                # The loss is bounded below, so a ray that meets nothing descends only by rounding.
                self.order, self.tied, self.active, self.signs, self.columns = before
                noise = NOISE_GROWTH * floor

    def _factor(self) -> None:
        links = self.tied.nonzero()[0]
        self.lower, self.upper = self.order[links], self.order[links + 1]
        if len(self.active):
            self.lu, self.pivots, singular = dgetrf(self._basis())
            if singular:
                raise SolverError(
                    "The exact path met covariates too nearly dependent to pivot on. Drop the "
                    "near copies, or use path()."
                )

    def _basis(self) -> Floats:
        """The matrix of the ties: for each, the difference between its rows' active columns."""
        return self._across(self.columns)

    def _across(self, values: Floats) -> Floats:
        return values.take(self.upper, axis=0) - values.take(self.lower, axis=0)

    def _solve(self, sides: Floats, transposed: bool = False) -> Floats:
        return dgetrs(self.lu, self.pivots, sides, transposed)[0] if len(sides) else sides

    def _force(self, slope: Floats, l1: Floats) -> Floats:
        """What the ties add to each row's slope, as `force[0] + alpha * force[1]`.

        It comes from the ties' multipliers, which meet the KKT conditions of the active columns.
        """
        sides = np.array([slope @ self.columns, l1[self.active] * self.signs])
        tension = self._solve(sides.T, transposed=True).T
        force = np.zeros((2, len(slope)))
        force[:, self.lower] = tension
        force[:, self.upper] -= tension
        return force

    def _coef(self, values: Floats) -> Floats:
        coef, size = np.zeros(self.design.shape[1]), np.abs(values)
        coef[self.active] = values * (size > ROUNDING * (self.spread + size.max(initial=0)))
        return coef

    def _split(self, start: int, rising: Bools) -> Floats:
        rows = self.order[start : start + len(rising)]
        lifted = np.zeros(len(self.order))
        lifted[rows[rising]] = 1
        rows[:] = np.concatenate([rows[~rising], rows[rising]])
        self.tied[start + np.count_nonzero(~rising) - 1] = False
        return -self._solve(self._across(lifted))

    def _enter(self, column: int, sign: float) -> Floats:
        values = self.design.block(np.array([column]))
        self.columns = np.hstack([self.columns, values])
        self.active, self.signs = np.append(self.active, column), np.append(self.signs, sign)
        return floats(sign * np.append(-self._solve(self._across(values[:, 0])), 1))

    def _move(self, position: Floats, direction: Floats, residual: Floats, l1: Floats) -> bool:
        """Follow a ray to its first kink, if it has one."""
        kink = self._first_kink(position, direction, residual, l1)
        if kink.step < np.inf:
            self._stop_at(kink)
        return kink.step < np.inf

    def _first_kink(
        self, position: Floats, direction: Floats, residual: Floats, l1: Floats
    ) -> Kink:
        slow = PARALLEL * np.abs(direction).max(initial=0)
        layout = self.order, self.tied, self.edges, self.event
        step, low, high = first_meeting(*layout, residual, self.columns @ -direction, slow)
        shrinking = ((self.signs * direction < -slow) & (l1[self.active] > 0)).nonzero()[0]
        steps = -position[shrinking] / direction[shrinking]
        if steps.min(initial=np.inf) < step:
            return Kink(float(steps.min()), leaving=int(shrinking[steps.argmin()]))
        return Kink(step, low, high)

    def _stop_at(self, kink: Kink) -> None:
        """Drop the column whose coefficient has reached zero, or tie the rows that have met."""
        order, low, high = self.order, kink.low, kink.high
        if kink.leaving >= 0:
            stay = np.arange(len(self.active)) != kink.leaving
            self.active, self.signs = self.active[stay], self.signs[stay]
            self.columns = self.columns[:, stay]
        elif self.event[order[low]] or (low > 0 and self.tied[low - 1]):
            order[low + 1], order[high] = order[high], order[low + 1]
            self.tied[low] = True
        else:
            order[high - 1], order[low] = order[low], order[high - 1]
            self.tied[high - 1] = True


def rank_knots(design: Design, ranks: Ranks, l1: Floats) -> Iterator[Knot | None]:
    """After each pivot, the knot that it completed or None. The penalty is `alpha x l1`.

    A knot's coefficients hold from its alpha up to that of the knot before.
    """
    simplex, free = ParametricSimplex(design, ranks), l1 == 0
    # First fit the columns that have no L1 weight, by following a path on them alone to alpha = 0.
    for _ in simplex.descend(floats(free), free):
        yield None
    held, above = None, np.inf
    for vertex in simplex.descend(l1, np.ones(len(l1), bool)):
        done = None
        if held is not None:
            scale = ranks.spread + np.abs(held.coef).max(initial=0)
            if np.abs(vertex.coef - held.coef).max() <= SAME_VERTEX * scale:
                vertex = vertex._replace(coef=held.coef)
            elif held.alpha < above:  # otherwise it lies on the line between its neighbours
                done, above = held, held.alpha
        held = vertex
        yield done
    yield held
