"""From a certified fit of a kinked loss to the exact kinks on which the optimum rests.

On many rows, the duality gap is at rounding level long before the right pairs are tied. So these
methods offer every point that may be the optimum, and leave it to the caller to test them.

A rank lasso is first tried as a small local problem. Pairs whose residuals are far apart keep their
order, so together they are one linear term, and the simplex method solves for the rest. Then come
rounds of the augmented Lagrangian with a narrowing width, which end finitely on a polyhedral loss.

References:
    Portnoy and Koenker (1997), The Gaussian hare and the Laplacian tortoise, Statistical Science
    12(4), whose preprocessing this is, with pairs of rows in place of rows.
    Ferris (1991), Finite termination of the proximal point algorithm, Mathematical Programming 50.
"""

from collections.abc import Iterator

import numpy as np

from survopt.backends.native.choice import choose_methods
from survopt.backends.native.lagrangian import RoundPlan
from survopt.backends.native.ranks.rounds import CompiledRounds
from survopt.backends.native.ranks.simplex.solver import solve_by_simplex
from survopt.backends.reductions.working_set import Progress, solve_on_working_sets
from survopt.backends.request import Candidate, Request
from survopt.base.arrays import Floats, Ints, floats
from survopt.forms import DenseDesign, PenaltyForm, Ranks, Task
from survopt.forms.exposed.ranks import by_stratum

MOST_LOCAL_PROBLEMS = 4  # each is a whole simplex fit, and narrow rounds can still follow them
RESIZING = 6  # after each, the distance within which pairs may swap grows or shrinks by this factor
PAIRS_A_COLUMN = 10  # so many neighbouring pairs are free in any case
MOST_ROWS = 40_000  # beyond these the pivots of the local problem are no quicker than rounds
NEARLY_ACTIVE = 0.99  # a column whose score is this share of its weight may enter
STAYS_ACTIVE = 10  # the stand-in pair's kink is this many times as far off as the fit is from zero

# A narrow round settles a kink that is close to the fit, but magnifies rounding in the multipliers.
FIRST_WIDTH, OFFERED_WIDTH, LEAST_WIDTH, SHRINKAGE = 2e-2, 5e-3, 1e-6, 5
PROXIMAL = 1e-6  # the proximal weight, per unit of width
GOAL = 3e-15  # a round ends at a gradient of `GOAL / width`, which is just above its rounding


def finish_exactly(request: Request, start: Candidate, distance: float) -> Iterator[Candidate]:
    """Candidates for the exact optimum; none if the compiled solvers do not take the task.

    Args:
        request: The task and the deadline.
        start: A good answer, with its dual point.
        distance: How far its residuals may be from those of the optimum.
    """
    task = request.task.standard()
    request = request.with_task(task, start)
    if isinstance(task.loss, Ranks) and task.penalty.parts <= {"l1"}:
        yield from _by_local_problems(request, task.loss, start, distance)
    if "augmented Lagrangian" in choose_methods(task):
        yield from solve_on_working_sets(NarrowRounds(request), GOAL)


def _by_local_problems(
    request: Request, loss: Ranks, start: Candidate, distance: float
) -> Iterator[Candidate]:
    """The simplex method on the rows that nearly tie. All other pairs keep their order."""
    task, l1 = request.task, request.task.penalty.l1
    assert start.dual is not None
    nearly_active = np.abs(task.design.score(start.dual)) >= NEARLY_ACTIVE * l1
    if not len(columns := np.flatnonzero(nearly_active | (start.coef != 0))):
        return
    block, centre = task.design.block(columns), start.coef[columns]
    penalty = PenaltyForm.of(len(columns), l1=l1[columns])
    for _ in range(MOST_LOCAL_PROBLEMS):
        order, cluster, distance = _clusters(loss, block @ centre, distance, len(columns))
        crowded = np.bincount(cluster)[cluster] > 1
        if np.count_nonzero(crowded) > MOST_ROWS:
            return
        rows, slope = order[crowded], _between_clusters(loss, order, cluster)
        linear = slope @ block
        local = _local_loss(loss, rows, cluster[crowded], float(np.abs(linear) @ np.abs(centre)))
        design = DenseDesign(np.vstack([block[rows], linear, np.zeros(len(columns))]))
        small = request.with_task(Task(design, local, penalty, task.null_loss), None)
        if (answer := next(solve_by_simplex(small), None)) is None or answer.dual is None:
            return
        coef = np.zeros(task.size)
        coef[columns] = answer.coef
        slope[rows] += answer.dual[:-2]
        yield Candidate(coef, slope, stopped=answer.stopped)
        if np.linalg.norm(answer.coef - centre) <= distance:  # the model held for most pairs
            centre, distance = answer.coef, distance / RESIZING
        else:
            distance *= RESIZING


def _clusters(loss: Ranks, eta: Floats, distance: float, size: int) -> tuple[Ints, Ints, float]:
    """The rows by stratum and residual, the cluster of each, and the gap that parts two."""
    residual = loss.response - eta
    order = by_stratum(loss, residual)
    gaps = np.where(np.diff(loss.strata[order]) == 0, np.diff(residual[order]), np.inf)
    count = PAIRS_A_COLUMN * size
    distance = max(distance, np.partition(gaps, count)[count] if count < len(gaps) else np.inf)
    return order, np.append(0, np.cumsum(gaps >= distance)), distance


def _between_clusters(loss: Ranks, order: Ints, cluster: Ints) -> Floats:
    """The slope of the pairs whose rows lie in different clusters."""
    rows, slope = (loss.weights[order], loss.event[order], loss.strata[order]), np.zeros(len(order))
    slope[order] = Ranks(floats(cluster), *rows, mutual=loss.mutual).subgradient(slope)
    return slope


def _local_loss(loss: Ranks, rows: Ints, cluster: Ints, reach: float) -> Ranks:
    """The pairs within each cluster, and one more that stands in for the linear rest."""
    strata = np.unique(cluster, return_inverse=True)[1]
    last = strata.max(initial=-1) + 1
    return Ranks(
        np.append(loss.response[rows], [0.0, STAYS_ACTIVE * (reach + loss.spread)]),
        np.append(loss.weights[rows], [1.0, 1.0]),
        np.append(loss.event[rows], [True, False]),
        np.append(strata, [last, last]),
        mutual=loss.mutual,
    )


class NarrowRounds(CompiledRounds):
    """Rounds of the augmented Lagrangian that narrow quickly, and are then each offered."""

    def advance(self, target: float, goal: float) -> Progress:
        while (width := min(self._width, FIRST_WIDTH)) > OFFERED_WIDTH:
            self._round(width)
            self._width = width / SHRINKAGE
        self._round(width)
        self._round(OFFERED_WIDTH)  # which takes the magnified rounding out again
        self._width = max(width / SHRINKAGE, LEAST_WIDTH)
        return Progress(*self.coef_and_score(self.point), np.inf, self.request.stopped(1), False)

    def _round(self, width: float) -> None:
        self.point, _ = self.minimise(RoundPlan(width, PROXIMAL * width, False, 0.0, GOAL / width))
