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

# What a fit is expected to need. Crowding ages a Hessian and slows the sweeps, so most counts have
# a part for tall data and a part that is multiplied by `ModelCosts.crowding`.
ADDED_ROWS = 0.2  # of a whole Hessian: along a path, that of a quadratic loss only gains some rows
COLD_HESSIANS = 2.0  # from zero, the curvature changes too much for one Hessian to serve
WARM_HESSIANS, CROWDED_HESSIANS = 0.05, 0.6  # along a path, one serves for several fits
STEPS, CROWDED_STEPS = 3, 8  # of Newton's method
SWEEPS_A_DIGIT, CROWDED_SWEEPS = 2, 5  # until the fit's own pace is known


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
        if quadratic:
            hessians, steps = ADDED_ROWS if warm else 1.0, 1.0
        else:
            hessians = WARM_HESSIANS + CROWDED_HESSIANS * self.crowding if warm else COLD_HESSIANS
            steps = STEPS + CROWDED_STEPS * self.crowding
        factors = max(hessians, chosen.task.penalty.separable.ridged)  # a ridge moves with alpha
        cost = hessians * self.hessian + factors * self.factor
        cost += steps * (self.evaluation + self.solve)
        return cost * (CRAMPED if chosen.task.design.frugal and len(chosen.columns) > ROOMY else 1)

    def sweeps(self, pace: float | None, target: float) -> float:
        """The sweeps of a fit. `pace` is how many a digit has taken, if that is known."""
        digits = max(math.log10(START / target), 1)
        return digits * (pace or SWEEPS_A_DIGIT + CROWDED_SWEEPS * self.crowding)


def face_cost(chosen: WorkingSet) -> float:
    """That of a Newton step on a face, given the Hessian."""
    size = len(chosen.columns)
    side = size / 2 if chosen.terms.clustered else size  # about half of the columns are tied
    return FACE_CALLS * CALL + FACE_PASSES * size**2 + 2 * BY_BLOCKS * side**3
