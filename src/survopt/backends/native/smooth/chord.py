"""The chord method for the Cox loss: many steps on one kept Hessian, in one compiled call.

A step on a small working set is some microseconds of arithmetic, and the interpreter would add as
much again. So this kernel repeats

    b -> b + the minimiser of d' H d / 2 - score(b)' d + penalty(b + d)

with the true score and the same `H`, and extrapolates the results by Anderson's method. It takes no
line search. The caller treats its last point as the end of one Newton step, and searches along it.

References:
    Kelley (1995), Iterative Methods for Linear and Nonlinear Equations, chapter 5.
"""

from typing import NamedTuple

import numpy as np

from survopt.backends.native.linalg.anderson import AndersonHistory, extrapolate
from survopt.backends.native.linalg.blas import combine, times
from survopt.backends.native.smooth.active_set import ActiveFactor, ActiveWork, solve_separable
from survopt.base.arrays import Floats
from survopt.base.compiled import inlined, lean_kernel
from survopt.forms.atoms.table import HOLD, LOWER, UPPER
from survopt.forms.losses.risk_sweep import Sums, Sweep, likelihood

MOST_STEPS = 15  # at the slowest rate that is put up with, these gain seven digits
SLOWEST = 0.35  # a step that leaves more of the last one's length calls for a fresh Hessian
CHANGES = 100  # of the active set in one step; more are left to code that checks the time limit


class CompiledCox(NamedTuple):
    """The loss on one working set, with room for the kernel's vectors."""

    X: Floats
    sweep: Sweep
    sums: Sums
    running: Floats
    rates: Floats
    eta: Floats
    slope: Floats
    point: Floats
    score: Floats
    guess: Floats
    history: AndersonHistory

    @classmethod
    def of(cls, X: Floats, sweep: Sweep) -> "CompiledCox":
        (n, size), terms = X.shape, len(sweep.costs)
        (risk, expected, eta, slope), (point, score, guess) = np.empty((4, n)), np.empty((3, size))
        sums, running = Sums(risk, expected, np.empty(terms)), np.empty(len(sweep.order))
        history = AndersonHistory.of(size, size)
        return cls(
            X, sweep, sums, running, np.empty(terms), eta, slope, point, score, guess, history
        )


@inlined
def _move(cox: CompiledCox, target: Floats) -> bool:
    """Take the point and its score to `target`. False if running sums are inaccurate there."""
    times(cox.X, len(cox.X), target, cox.eta)
    value = likelihood(cox.eta, cox.sweep, cox.sums, cox.running, cox.rates, cox.slope)[0]
    combine(cox.X, len(cox.X), cox.slope, cox.score)
    for k in range(len(target)):
        cox.point[k], cox.score[k] = target[k], -cox.score[k]
    return not np.isnan(value)


@lean_kernel
def chord_steps(
    hessian: Floats, damping: float, table: Floats, factor: ActiveFactor, count: int,
    work: ActiveWork, cox: CompiledCox, tol: float, best: Floats,
) -> tuple[int, float]:  # fmt: skip
    """Step from `cox.point`, whose `score` is given, and write the end to `best`.

    Returns the rows of the factor, and the share of the KKT residual that the last step left.
    """
    point, guess, last, rate, seen = cox.point, cox.guess, 0.0, 1.0, 0
    for step in range(MOST_STEPS):
        count, solved = solve_separable(
            hessian, damping, table, point, cox.score, tol, CHANGES, factor, count, work, best
        )
        residual, same_face = 0.0, True  # as the step's length shows it
        for k in range(len(point)):
            residual = max(residual, abs(best[k] - point[k]) * hessian[k, k] / table[HOLD, k])
            same_face &= best[k] * point[k] > 0 or best[k] == point[k]
            guess[k] = best[k]
        rate, last = residual / last if step else 1.0, residual
        if not solved or residual * rate <= tol or (step > 1 and not rate < SLOWEST):
            break
        seen = seen if same_face else 0
        extrapolate(guess, point, seen, cox.history)
        seen, inside = seen + 1, True
        for k in range(len(point)):
            inside &= guess[k] * best[k] > 0 or guess[k] == best[k]
            inside &= table[LOWER, k] <= guess[k] <= table[UPPER, k]
        if not _move(cox, guess if inside else best):
            return count, 1.0
    return count, rate
