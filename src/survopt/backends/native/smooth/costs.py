"""Counts the operations of the two ways to minimise a model: by a formed Hessian, or by sweeps.

The unit is one entry of a dense product with a vector. The count never uses the clock, so a fit is
repeatable. Its constants are rough figures from the benchmark paths. They need only be right to
within a factor of two, since near the boundary both ways cost about the same.
"""

import math
from typing import NamedTuple

from survopt.backends.native.smooth.hessian import BY_BLOCKS, CALL, SCAN
from survopt.backends.native.working_set import WorkingSet
from survopt.forms import Expansion

DIFFERENCED = 8  # a Hessian product by differences is an evaluation, which costs this many products
START = 0.05  # a typical KKT residual at the start of a fit
ROOMY, CRAMPED = 1500, 20  # on a memory map, a Hessian of more columns is charged so many times
FACE_CALLS = 12  # the interpreter's part of a Newton step on a face, over that of a sweep
FACE_PASSES = 25  # that step's copies of the Hessian


class ModelCosts(NamedTuple):
    """The costs of the parts of a fit on one working set."""

    evaluation: float
    """Of the loss and its score."""
    sweep: float
    hessian: float
    factor: float
    solve: float
    """With that factor."""
    crowding: float
    """`sqrt(columns / rows)`, at most 1. The higher, the sooner a Hessian grows stale."""

    @classmethod
    def of(
        cls, chosen: WorkingSet, here: Expansion, precise: bool, by_diagonal: bool
    ) -> "ModelCosts":
        """`precise` and `by_diagonal` say how a Hessian would be formed."""
        panel, (n, size) = chosen.panel, chosen.panel.shape
        scans, side = SCAN * n * (1 if here.times else DIFFERENCED) + CALL, min(size, 2 * n)
        if panel.sparse:
            multiplying = size * panel.cost / 2
        else:
            multiplying = BY_BLOCKS * n * size * side / (1 if precise else 2)
        scanning = (SCAN / 4 if by_diagonal else 2 * SCAN) * n * size
        return cls(
            evaluation=2 * (panel.cost + scans),
            sweep=2 * panel.rough_cost + scans,
            hessian=scanning + multiplying,
            factor=BY_BLOCKS * side**3 / 2,
            solve=2 * size * side,
            crowding=math.sqrt(min(size / n, 1)),
        )

    def by_factor(self, chosen: WorkingSet, quadratic: bool, warm: bool) -> float:
        """That of a fit by the active-set method. `quadratic` describes the loss."""
        # The expected numbers of whole Hessians and of Newton steps.
        if quadratic:  # along a path the Hessian only gains some rows
            hessians, steps = 0.2 if warm else 1.0, 1.0
        else:
            hessians, steps = 0.05 + 0.6 * self.crowding if warm else 2.0, 3 + 8 * self.crowding
        factors = max(hessians, chosen.task.penalty.separable.ridged)  # a ridge moves with alpha
        cost = hessians * self.hessian + factors * self.factor
        cost += steps * (self.evaluation + self.solve)
        return cost * (CRAMPED if chosen.task.design.frugal and len(chosen.columns) > ROOMY else 1)

    def sweeps(self, pace: float | None, target: float) -> float:
        """The sweeps of a fit. `pace` is how many a digit has taken, if that is known."""
        return max(math.log10(START / target), 1) * (pace or 2 + 5 * self.crowding)


def face_cost(chosen: WorkingSet) -> float:
    """That of a Newton step on a face, given the Hessian."""
    size = len(chosen.columns)
    side = size / 2 if chosen.terms.clustered else size  # about half of the columns are tied
    return FACE_CALLS * CALL + FACE_PASSES * size**2 + 2 * BY_BLOCKS * side**3
