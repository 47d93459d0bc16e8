"""The augmented Lagrangian method for ranks on a working set. See docs/native.md.

`force` is the multiplier of the loss (`weight x force` is minus its slope in the predictor), and
`slope` that of the penalty. `mu` smooths the loss, `nu` the penalty, and `damping` ties the
coefficients to their last values.
"""

from typing import NamedTuple

import numpy as np

from survopt.backends.native.blas import combine, factor_gram, times
from survopt.backends.native.newton_system import newton_step
from survopt.backends.native.shrink import POINT, SLOPE, Terms, imbalance, penalty_value, shrink
from survopt.base.arrays import Floats, Ints
from survopt.base.compiled import kernel, vector_kernel
from survopt.forms.rank_kernels import rank_prox, rank_value

MAX_STEPS = 50  # Newton steps on one Lagrangian
EASY = 15  # the smoothing shrinks after a Lagrangian that took fewer steps than this


class Rows(NamedTuple):
    """A `Ranks` form, with the space that its kernels work in."""

    response: Floats
    weight: Floats
    event_weight: Floats
    edges: Ints
    order: Ints
    ties: Ints
    scratch: Floats
    sums: Floats
    vectors: Floats


@vector_kernel
def _contrasts(
    X: Floats, rows: Rows, clusters: int, mu: float, mean: Floats, out: Floats, factor: Floats
) -> int:
    """Write rows whose Gram matrix is the scatter of X within the clusters, over `mu`.

    Each member of a cluster is set against the mean of those before it. When `out` fills up, its
    rows give way to their triangular factor. Returns the number of rows.
    """
    size, count = X.shape[1], 0
    for cluster in range(clusters):
        a0, a1, b0, b1 = (
            rows.ties[cluster, 0],
            rows.ties[cluster, 1],
            rows.ties[cluster, 2],
            rows.ties[cluster, 3],
        )
        row = rows.order[a0]
        mass = rows.weight[row]
        for k in range(size):
            mean[k] = X[row, k]
        for place in range(a0 + 1, a1 + b1 - b0):
            if count == len(out):
                factor_gram(out, count, count < size, 1e-30, factor)
                for i in range(size):
                    for k in range(size):
                        out[i, k] = factor[k, i] if k >= i else 0.0
                count = size
            row = rows.order[place if place < a1 else place - a1 + b0]
            share = rows.weight[row] / (mass + rows.weight[row])
            root = np.sqrt(share * mass / mu)
            for k in range(size):
                difference = X[row, k] - mean[k]
                out[count, k] = root * difference
                mean[k] += share * difference
            mass, count = mass + rows.weight[row], count + 1
    return count


@vector_kernel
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


@kernel
def _minimise(
    X: Floats, rows: Rows, terms: Terms, mu: float, nu: float, damping: float, noise: float,
    coef: Floats, force: Floats, slope: Floats, pull: Floats, shrunk: Floats,
    contrasts: Floats, factor: Floats, work: Floats,
) -> int:  # fmt: skip
    """Minimise one Lagrangian and update its multipliers. Returns the number of Newton steps."""
    n, size, weight = len(force), len(coef), rows.weight
    residual, point, trial, move = (
        rows.vectors[0],
        rows.vectors[1],
        rows.vectors[2],
        rows.vectors[3],
    )
    new_force = rows.vectors[4]
    start, gradient, step, trial_coef = work[5], work[6], work[7], work[8]
    _move(coef, 0.0, coef, start)
    _move(residual, mu, force, point)
    clusters = rank_prox(
        point, mu, weight, rows.order, rows.edges, new_force, rows.ties, rows.scratch, rows.sums
    )
    shrink(coef, slope, nu, terms, shrunk)
    steps = 0
    while True:
        moved = mu * _weigh(weight, new_force, force, trial)
        combine(X, n, trial, pull)
        square = 0.0
        for k in range(size):
            gradient[k] = shrunk[SLOPE, k] - pull[k] + damping * (coef[k] - start[k])
            moved += damping * (coef[k] - start[k]) ** 2 + nu * (shrunk[SLOPE, k] - slope[k]) ** 2
            square += gradient[k] ** 2
        if square <= max(TUNE[0] * damping * moved, noise**2) or steps == MAX_STEPS:
            break
        steps += 1
        count = _contrasts(X, rows, clusters, mu, step, contrasts, factor)
        newton_step(contrasts, count, gradient, shrunk, nu, damping, terms, factor, work, step)
        times(X, n, step, move)
        descent = 0.0
        for k in range(size):
            descent += gradient[k] * step[k]
        if not descent < 0:
            break
        # The Illinois method, on the derivative along the step, which rises.
        length, low, high, at_low, at_high, side = 1.0, 0.0, 1.0, descent, 0.0, 0
        for attempt in range(30):
            _move(point, -length, move, trial)
            _move(coef, length, step, trial_coef)
            clusters = rank_prox(
                trial,
                mu,
                weight,
                rows.order,
                rows.edges,
                new_force,
                rows.ties,
                rows.scratch,
                rows.sums,
            )
            shrink(trial_coef, slope, nu, terms, shrunk)
            derivative = -_inner(weight, new_force, move)
            for k in range(size):
                derivative += (shrunk[SLOPE, k] + damping * (trial_coef[k] - start[k])) * step[k]
            if (
                abs(derivative) <= -TUNE[1] * descent
                or (attempt == 0 and derivative <= 0)
                or attempt == 29
            ):
                break
            if derivative > 0:
                high, at_high, at_low, side = length, derivative, at_low / (2 if side > 0 else 1), 1
            else:
                low, at_low, at_high, side = (
                    length,
                    derivative,
                    at_high / (2 if side < 0 else 1),
                    -1,
                )
            length = (low * at_high - high * at_low) / (at_high - at_low)
        _move(point, -length, move, point)
        _move(residual, -length, move, residual)
        _move(coef, length, step, coef)
    _move(new_force, 0.0, new_force, force)
    _move(shrunk[SLOPE], 0.0, shrunk[SLOPE], slope)
    return steps


TUNE = (0.25, 0.2)


@kernel
def descend(
    X: Floats, rows: Rows, terms: Terms, settings: Floats, smoothing: float, target: float,
    rounds: int, coef: Floats, force: Floats, slope: Floats, pull: Floats, shrunk: Floats,
    contrasts: Floats, factor: Floats, work: Floats,
) -> tuple[float, float, int, int]:  # fmt: skip
    """Take Lagrangian rounds until the estimated gap is under `target`.

    The answer is `shrunk[POINT]`. Returns the gap, the smoothing, and the rounds and steps taken.
    """
    unit, least_gap_unit, noise = settings[0], settings[1], settings[2]
    n, residual, exact = len(force), rows.vectors[0], rows.vectors[1]
    times(X, n, coef, residual)
    _move(rows.response, -1.0, residual, residual)
    gap, taken, total = np.inf, 0, 0
    while taken < rounds and gap > target:
        mu = smoothing * unit
        steps = _minimise(
            X, rows, terms, mu, settings[3] * mu, settings[4] * smoothing / unit, noise / smoothing,
            coef, force, slope, pull, shrunk, contrasts, factor, work,
        )  # fmt: skip
        taken, total = taken + 1, total + steps
        gap = imbalance(pull, terms, shrunk)
        if gap <= target:
            times(X, n, shrunk[POINT], exact)
            _move(rows.response, -1.0, exact, exact)
            loss = rank_value(exact, rows.weight, rows.event_weight, rows.order, rows.edges)
            slack = loss - _inner(rows.weight, force, exact)
            gap += abs(slack) / max(loss + penalty_value(shrunk[POINT], terms), least_gap_unit)
        if steps < EASY and gap > target:
            smoothing = max(smoothing / settings[5], settings[6])
    return gap, smoothing, taken, total
