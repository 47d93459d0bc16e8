"""The simplex method from fit to fit: the vertex that is kept, and the columns at hand.

A vertex stays feasible when alpha or the weights change, so each fit starts from the last. Pivots
price only the columns nearest to entering, and the others are tested at the end (partial pricing).
The package's docstring has the equations and their sources, and pivots.py takes the steps.
"""

from collections.abc import Iterator

import numpy as np

from survopt.backends.native.ranks.simplex.chain import NONE, Chain, Ray, Sides
from survopt.backends.native.ranks.simplex.pivots import OPTIMAL, STUCK, Basis, Simplex, pivot
from survopt.backends.native.ranks.simplex.pricing import Ties
from survopt.backends.request import Candidate, Request
from survopt.base.arrays import Floats, Ints
from survopt.base.compiled import bound
from survopt.forms import Design, Ranks

# Pivots are chosen on a jittered response, on which no vertex is degenerate: each then lowers the
# objective, so none can cycle. The coefficients that are reported come from the true response.
JITTER = 1e-12  # relative to the response's spread
NOISE = 1e-13  # in a slope, relative to the weight of all pairs
BURST = 300  # pivots between looks at the clock, and at the accuracy of the inverse
NARROW = 64  # columns that are all kept at hand
SPARE, SPARE_SHARE = 24, 4  # otherwise so many, and a quarter, are at hand beyond the active ones
DRIFT = 10  # an error in the scores of so many times the noise calls for a fresh inverse
PIVOTS, PIVOTS_A_ROW = 1000, 50  # far more than a fit takes, unless rounding makes it cycle


def solve_by_simplex(request: Request) -> Iterator[Candidate]:
    """The one answer to a lasso on ranks, or none if the method gets stuck."""
    task, loss = request.task, request.task.loss
    assert isinstance(loss, Ranks)
    vertex = request.previous and request.previous.state
    if not isinstance(vertex, Vertex) or vertex.stuck or not vertex.takes(task.design, loss):
        vertex = Vertex(task.design, loss)
    if answer := vertex.solve(task.penalty.l1, request):
        yield answer


class Vertex:
    """A vertex of one design and response. The weights and the penalty may change under it."""

    def __init__(self, design: Design, loss: Ranks) -> None:
        n, width = design.shape
        self.design, self.loss, self.active, self.size = design, loss, 0, 0
        self.score: Floats | None = None
        self.stuck, most = False, min(n, width)
        room = width if width <= NARROW else min(width, most + _spare(most))
        jitter = np.random.default_rng(0).uniform(-JITTER, JITTER, n) * loss.spread
        order = np.lexsort((loss.response + jitter, loss.strata))
        self.simplex = Simplex(
            self._sides(loss),
            Chain(order, np.full(n, NONE), np.empty(n), np.empty(n)),
            Ray(np.empty(n), np.empty(n), np.empty(n), np.empty(2 * n, np.int64)),
            Ties(
                np.empty(n + 1, np.int64), np.empty(n), np.empty(n), np.zeros(n), np.empty(n, bool)
            ),
            Basis(
                lines=np.empty((room, n)),
                slots=np.arange(room),
                columns=np.empty(room, np.int64),
                coef=np.zeros(room),
                sign=np.zeros(room),
                inverse=np.empty((n, most)),
                direction=np.zeros(room + 1),
            ),
            loss.response,
            loss.response + jitter,
            subgradient=np.empty(n),
            by_column=np.empty(room),
            by_tie=np.empty(n + 1),
            spread=loss.spread,
        )
        self._l1, self._coef = np.empty(width), np.zeros(width)
        self._pivot = bound(pivot, self.simplex, self._l1, self._coef)
        if room == width:
            self._offer(np.arange(width))

    def _sides(self, loss: Ranks) -> Sides:
        sides = Sides(loss.event_weights, loss.other_weights, np.array(loss.strata, np.int64))
        events, others = (np.bincount(sides.stratum, side) for side in sides[:2])
        self.loss, self.noise = loss, NOISE * float(events @ others)
        return sides

    def takes(self, design: Design, loss: Ranks) -> bool:
        """Whether this is a vertex of that loss too. If so, it takes on its weights."""
        if design is not self.design:
            return False
        if loss is not self.loss:
            pairs = (loss.response, self.loss.response), (loss.strata, self.loss.strata)
            if not all(np.array_equal(*pair) for pair in pairs):
                return False
            self.simplex = self.simplex._replace(sides=self._sides(loss))
            self._pivot = bound(pivot, self.simplex, self._l1, self._coef)
        return True

    def solve(self, l1: Floats, limits: Request) -> Candidate | None:
        """The optimum under these weights, or where the clock stopped. None if it gets `stuck`."""
        (n, width), spent = self.design.shape, 0
        choose = self.size < width and self.score is not None
        self._l1[:] = l1
        while True:
            stopped = limits.stopped(1)
            if choose:
                self._choose(l1)
            most = 0 if stopped else BURST
            ending, self.active, done, error = self._pivot(self.size, self.active, self.noise, most)
            spent += done + 1
            self.stuck = ending == STUCK or not error < np.inf or spent > PIVOTS + PIVOTS_A_ROW * n
            again = done > 0 and error > DRIFT * self.noise
            if again and not self.stuck:
                self._invert()
            if self.stuck:
                return None
            dual, choose = -self.simplex.subgradient, self.size < width
            if choose:
                self.score = self.design.score(dual)
                wanting = np.abs(self.score) > l1 + self.noise
                wanting[self._columns(self.size)] = False
                again = again or bool(np.count_nonzero(wanting))
            if stopped or (ending == OPTIMAL and not again):
                return Candidate(self._coef.copy(), dual, self, stopped)

    def _columns(self, count: int) -> Ints:
        return self.simplex.basis.columns[self.simplex.basis.slots[:count]]

    def _choose(self, l1: Floats) -> None:
        """Have at hand the columns whose scores are nearest to entering."""
        assert self.score is not None
        slack = l1 - np.abs(self.score)
        slack[self._columns(self.active)] = np.inf
        spare = min(_spare(self.active), len(slack) - self.active)
        self._offer(slack.argpartition(spare - 1)[:spare])

    def _offer(self, columns: Ints) -> None:
        basis, self.size = self.simplex.basis, self.active + len(columns)
        slots = basis.slots[self.active : self.size]
        basis.columns[slots], basis.lines[slots] = columns, self.design.block(columns).T

    def _invert(self) -> None:
        """Compute the inverse afresh, since its updates gather rounding."""
        basis, following = self.simplex.basis, self.simplex.chain.following
        rows = np.flatnonzero(following != NONE)
        lines = basis.lines[basis.slots[: self.active]]
        try:
            links = np.linalg.inv(lines[:, rows] - lines[:, following[rows]])
        except np.linalg.LinAlgError:
            self.stuck = True
            return
        inverse = basis.inverse[:, : self.active]
        inverse[:] = 0
        inverse[rows] = links
        inverse[following[rows]] -= links


def _spare(active: int) -> int:
    return SPARE + active // SPARE_SHARE
