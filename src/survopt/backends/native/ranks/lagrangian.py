"""The augmented Lagrangian method for ranks on a working set. See docs/native.md.

`force` is the multiplier of the loss (`weight x force` is minus its slope in the predictor), and
`slope` that of the penalty. `mu` smooths the loss, `nu` the penalty, and `damping` ties the
coefficients to their last values.
"""

import numpy as np

from survopt.backends.native.linalg.blas import combine, times
from survopt.backends.native.linalg.newton_system import newton_step
from survopt.backends.native.ranks.clusters import RankRows, write_contrasts
from survopt.backends.native.ranks.row_products import Products, row_step
from survopt.base.arrays import Floats
from survopt.base.compiled import inlined, inner, lean_kernel, vector_kernel
from survopt.forms.atoms.shrink import (
    HOLD,
    POINT,
    SLOPE,
    Terms,
    imbalance,
    penalty_value,
    shrink,
)
from survopt.forms.losses.rank_kernels import proximal_map, rank_value

# These come from a search on Newton steps over eight data sets. The cost is flat around them.
MAX_STEPS = 50  # on one Lagrangian
LAST_TRIAL = 40  # of one line search
EASY = 6  # the smoothing shrinks after a Lagrangian that took fewer steps than this
LEAST_SMOOTHING = 1e-5  # below this, rounding in the residuals shows in the forces
INEXACT_ROUNDS = 40  # until then the multipliers move before Newton's method has converged

COEF, MULTIPLIER, SCORE, ANSWER, WORK, STATE_ROWS = 0, 1, 2, 3, 7, 16


@inner
def _move(start: Floats, length: float, direction: Floats, out: Floats) -> None:
    for k in range(len(out)):
        out[k] = start[k] + length * direction[k]


@vector_kernel
def _inner(weight: Floats, first: Floats, second: Floats) -> float:
    total = 0.0
    for k in range(len(weight)):
        total += weight[k] * first[k] * second[k]
    return total


@vector_kernel
def _weigh(weight: Floats, force: Floats, before: Floats, out: Floats) -> float:
    """Write `weight x force`, and return the squared distance of the force from `before`."""
    total = 0.0
    for k in range(len(weight)):
        out[k] = weight[k] * force[k]
        total += weight[k] * (force[k] - before[k]) ** 2
    return total


@inlined
def _minimise(
    X: Floats, rows: RankRows, terms: Terms, mu: float, nu: float, damping: float, inexact: bool,
    target: float, coef: Floats, force: Floats, slope: Floats, score: Floats, shrunk: Floats,
    contrasts: Floats, factor: Floats, products: Products | None, work: Floats,
) -> int:  # fmt: skip
    """Minimise one Lagrangian and update its multipliers. Returns the number of Newton steps."""
    n, size, weight, order = len(force), len(coef), rows.weight, rows.order
    residual, point, trial = rows.vectors[0], rows.vectors[1], rows.vectors[2]
    move, new_force, space = rows.vectors[3], rows.vectors[4], rows.space
    start, gradient, step, trial_coef = work[5], work[6], work[7], work[8]
    _move(coef, 0.0, coef, start)
    _move(residual, mu, force, point)
    clusters = proximal_map(point, mu, rows.runs, new_force, space)
    shrink(coef, slope, nu, terms, terms.coupled, shrunk)
    scale, steps = _inner(weight, point, point), 0
    while True:
        moved = mu * _weigh(weight, new_force, force, trial)
        combine(X, n, trial, score)
        square, worst = 0.0, 0.0
        for k in range(size):
            gradient[k] = shrunk[SLOPE, k] - score[k] + damping * (coef[k] - start[k])
            moved += damping * (coef[k] - start[k]) ** 2 + nu * (shrunk[SLOPE, k] - slope[k]) ** 2
            square += gradient[k] ** 2
            worst = max(worst, abs(gradient[k]) / terms.table[HOLD, k])
        laxity = 1000.0 if inexact else 0.25
        if square <= laxity * damping * moved or worst < 0.01 * target or steps == MAX_STEPS:
            break
        # Updated products carry rounding, so a fit that is in trouble does without them.
        if not (inexact and row_step(
            X, weight, order, rows.ties, clusters, gradient, shrunk, mu, nu, damping, products,
            factor, move, step,
        )):  # fmt: skip
            count = write_contrasts(X, rows, clusters, mu, step, contrasts, factor)
            newton_step(contrasts, count, gradient, shrunk, nu, damping, terms, factor, work, step)
        times(X, n, step, move)
        descent = 0.0
        for k in range(size):
            descent += gradient[k] * step[k]
        distance = _inner(weight, move, move)
        if not descent < 0 or (distance < 1e-31 * scale and steps):
            break
        steps += 1
        # The Illinois method, on the derivative along the step, which rises.
        length, low, high, at_low, at_high, side = 1.0, 0.0, 1.0, descent, 0.0, 0
        for attempt in range(LAST_TRIAL + 1):
            _move(point, -length, move, trial)
            _move(coef, length, step, trial_coef)
            clusters = proximal_map(trial, mu, rows.runs, new_force, space)
            shrink(trial_coef, slope, nu, terms, terms.coupled, shrunk)
            rise = -_inner(weight, new_force, move)
            for k in range(size):
                rise += (shrunk[SLOPE, k] + damping * (trial_coef[k] - start[k])) * step[k]
            # Past the minimum a gentle slope proves nothing: a long step may have climbed far.
            over = 0.2 if inexact and length**2 * distance < 0.1 * scale else 1e-9
            enough = rise >= 0.4 * descent or attempt == 0
            if (enough and rise <= -over * descent) or attempt == LAST_TRIAL:
                break
            if rise > 0:
                high, at_high, at_low, side = length, rise, at_low / (2 if side > 0 else 1), 1
            else:
                low, at_low, at_high, side = length, rise, at_high / (2 if side < 0 else 1), -1
            length = (low * at_high - high * at_low) / (at_high - at_low)
            if attempt >= 10:  # a cliff, across which the secant only creeps
                length = np.sqrt(max(low, 1e-4 * high) * high) if attempt < LAST_TRIAL - 1 else low
        _move(point, -length, move, point)
        _move(residual, -length, move, residual)
        _move(coef, length, step, coef)
    _move(new_force, 0.0, new_force, force)
    _move(shrunk[SLOPE], 0.0, shrunk[SLOPE], slope)
    return steps


@lean_kernel
def descend(
    X: Floats, rows: RankRows, terms: Terms, unit: float, least_gap_unit: float, target: float,
    goal: float, smoothing: float, done: int, stop: int, state: Floats, force: Floats,
    contrasts: Floats, factor: Floats, products: Products | None,
) -> tuple[float, float, int]:  # fmt: skip
    """Take Lagrangian rounds from `done` to `stop`, or until the estimated gap is under `target`.

    The rows of `state` are COEF, MULTIPLIER, SCORE, then those of `shrink`, which start with the
    ANSWER, then working space. Returns the gap, the smoothing and the rounds now done.
    """
    coef, slope, score, shrunk = state[COEF], state[MULTIPLIER], state[SCORE], state[ANSWER:WORK]
    n, residual, exact = len(force), rows.vectors[0], rows.vectors[1]
    times(X, n, coef, residual)
    _move(rows.response, -1.0, residual, residual)
    gap = np.inf
    while done < stop and gap > target:
        # Few rows a column leave directions with no curvature, in which steps must be held back.
        # The damping goes on shrinking when `mu` no longer can, for nearly flat valleys.
        damping = 0.007 * min(len(coef) / n, 1.0) ** 2 * smoothing / unit
        mu = max(smoothing, LEAST_SMOOTHING) * unit
        inexact = done < INEXACT_ROUNDS and smoothing >= LEAST_SMOOTHING
        steps = _minimise(
            X, rows, terms, mu, 0.5 * mu, damping, inexact, goal,
            coef, force, slope, score, shrunk, contrasts, factor, products, state[WORK:],
        )  # fmt: skip
        done, gap = done + 1, imbalance(score, terms, shrunk)
        if gap <= target:
            times(X, n, shrunk[POINT], exact)
            _move(rows.response, -1.0, exact, exact)
            loss = rank_value(exact, rows.other_weight, rows.event_weight, rows.order, rows.edges)
            slack = loss - _inner(rows.weight, force, exact)
            gap += abs(slack) / max(loss + penalty_value(shrunk[POINT], terms), least_gap_unit)
        if steps < EASY and gap > target:
            smoothing = max(smoothing / (2 if steps > 1 else 3), 1e-8 * LEAST_SMOOTHING)
    return gap, smoothing, done
