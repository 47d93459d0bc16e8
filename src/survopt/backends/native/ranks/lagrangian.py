"""The augmented Lagrangian method for ranks on a working set. See docs/native-ranks.md."""

from typing import NamedTuple

import numpy as np

from survopt.backends.native.linalg.blas import combine, times
from survopt.backends.native.linalg.newton_system import newton_step
from survopt.backends.native.ranks.clusters import (
    Clusters,
    Smoothing,
    list_clusters,
    write_contrasts,
)
from survopt.backends.native.ranks.iterative import Gradients, iterative_step
from survopt.backends.native.ranks.row_products import Products, row_step
from survopt.backends.native.ranks.sparse_rows import SparseRows, add_row, row_dot
from survopt.base.arrays import Floats
from survopt.base.compiled import inner, lean_kernel, vector_inner, vector_kernel
from survopt.forms.atoms.shrink import imbalance, penalty_value, shrink
from survopt.forms.atoms.table import HOLD, POINT, RATE, SLOPE, Terms
from survopt.forms.losses.rank_kernels import Runs, Workspace, proximal_map, rank_value

# These come from a search on Newton steps over eight data sets. The cost is flat around them.
MAX_STEPS = 50  # on one Lagrangian
LAST_TRIAL = 40  # of one line search
EASY = 6  # the smoothing shrinks after a Lagrangian that took fewer steps than this
LEAST_SMOOTHING = 1e-5  # below this, rounding in the residuals shows in the forces
INEXACT_ROUNDS = 40  # until then the multipliers move before Newton's method has converged
FIRST_RESTRAINT = 0.01  # Levenberg and Marquardt's term, per unit of the gradient


class ByRow(NamedTuple):
    """A `Ranks` form and the method's vectors by row.

    Attributes:
        force: The loss's multiplier. Times the weights, it is minus its slope in the predictor.
        point: The residuals moved by `mu x force`, of which the proximal map is taken.
        move: The change of the predictor along a Newton step.
    """

    response: Floats
    event_weight: Floats
    other_weight: Floats
    runs: Runs
    space: Workspace
    clusters: Clusters
    force: Floats
    new_force: Floats
    residual: Floats
    point: Floats
    trial: Floats
    move: Floats


class ByColumn(NamedTuple):
    """The method's vectors by column of the working set.

    Attributes:
        slope: The penalty's multiplier.
        shrunk: What the penalty's proximal map writes. Its `POINT` is the answer.
        start: The coefficients at the start of the round.
    """

    coef: Floats
    slope: Floats
    score: Floats
    shrunk: Floats
    start: Floats
    gradient: Floats
    step: Floats
    trial: Floats


class System(NamedTuple):
    """The dense columns, unless they are held sparse, and room for the Newton system."""

    X: Floats
    contrasts: Floats
    factor: Floats
    work: Floats


class Aims(NamedTuple):
    """What a call of `descend` is to reach.

    Attributes:
        target: The estimated gap at which it ends.
        goal: That of the whole fit, beyond which no Lagrangian is minimised.
        unit: The residual that a typical force closes, which is the scale of all smoothing.
        least_gap_unit: What a gap is measured against where the objective is less.
        least_smoothing: The floor of `mu`, in units.
    """

    target: float
    goal: float
    unit: float
    least_gap_unit: float
    least_smoothing: float


@vector_kernel
def _move(start: Floats, length: float, direction: Floats, out: Floats) -> None:
    for k in range(len(out)):
        out[k] = start[k] + length * direction[k]


@vector_inner
def _inner(weight: Floats, first: Floats, second: Floats) -> float:
    total = 0.0
    for k in range(len(weight)):
        total += weight[k] * first[k] * second[k]
    return total


@inner
def _predict(X: Floats, sparse: SparseRows | None, coef: Floats, out: Floats) -> None:
    if sparse is None:
        times(X, len(out), coef, out)
    else:
        for row in range(len(out)):
            out[row] = row_dot(sparse, row, coef)


@vector_inner
def _score(X: Floats, sparse: SparseRows | None, rows: ByRow, out: Floats) -> float:
    """Write the score of the new force, and return its squared distance from the old."""
    weight, force, weighted, total = rows.runs.weight, rows.new_force, rows.trial, 0.0
    for row in range(len(weight)):
        weighted[row], change = weight[row] * force[row], force[row] - rows.force[row]
        total += weight[row] * change * change
    if sparse is None:
        combine(X, len(weight), weighted, out)
    else:
        for k in range(len(out)):
            out[k] = 0.0
        for row in range(len(weight)):
            add_row(sparse, row, weighted[row], out)
    return total


@inner
def _search(
    rows: ByRow, columns: ByColumn, terms: Terms, smoothing: Smoothing, descent: float, safe: float
) -> tuple[float, int]:
    """The Illinois method, on the derivative along the step, which rises from `descent`.

    A length under `safe` may overshoot a little. Returns the length and the number of clusters.
    """
    coef, slope, _, shrunk, start, _, step, trial = columns
    mu, nu, damping = smoothing
    length, low, high, at_low, at_high, side, count = 1.0, 0.0, 1.0, descent, 0.0, 0, 0
    for attempt in range(LAST_TRIAL + 1):
        _move(rows.point, -length, rows.move, rows.trial)
        _move(coef, length, step, trial)
        count = proximal_map(rows.trial, mu, rows.runs, rows.new_force, rows.space)
        shrink(trial, slope, nu, terms, terms.coupled, shrunk)
        rise = -_inner(rows.runs.weight, rows.new_force, rows.move)
        for k in range(len(step)):
            rise += (shrunk[SLOPE, k] + damping * (trial[k] - start[k])) * step[k]
        # Past the minimum a gentle slope proves nothing: a long step may have climbed far.
        over = 0.2 if length < safe else 1e-9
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
    return length, count


@inner
def _minimise(
    rows: ByRow, columns: ByColumn, terms: Terms, smoothing: Smoothing, inexact: bool, goal: float,
    restraint: float, system: System, sparse: SparseRows | None, products: Products | None,
    gradients: Gradients | None,
) -> tuple[int, float]:  # fmt: skip
    """Minimise one Lagrangian and update its multipliers. Returns the steps and the restraint."""
    coef, slope, score, shrunk, start, gradient, step, _ = columns
    X, contrasts, factor, work = system
    (mu, nu, damping), weight, point, move = smoothing, rows.runs.weight, rows.point, rows.move
    _move(coef, 0.0, coef, start)
    _move(rows.residual, mu, rows.force, point)
    count = proximal_map(point, mu, rows.runs, rows.new_force, rows.space)
    shrink(coef, slope, nu, terms, terms.coupled, shrunk)
    scale, steps = _inner(weight, point, point), 0
    while True:
        moved, square, worst = mu * _score(X, sparse, rows, score), 0.0, 0.0
        for k in range(len(coef)):
            gone, turned = coef[k] - start[k], shrunk[SLOPE, k] - slope[k]
            gradient[k] = shrunk[SLOPE, k] - score[k] + damping * gone
            moved += damping * gone * gone + nu * turned * turned
            square += gradient[k] * gradient[k]
            worst = max(worst, abs(gradient[k]) / terms.table[HOLD, k])
        laxity = 1000.0 if inexact else 0.25
        if square <= laxity * damping * moved or worst < 0.01 * goal or steps == MAX_STEPS:
            break
        clusters = list_clusters(rows.space.ties, count, rows.runs.order, rows.clusters)
        # Updated products carry rounding, so a fit that is in trouble does without them.
        if not (inexact and row_step(
            X, clusters, shrunk[RATE], smoothing, products, factor, move, gradient, step
        )):  # fmt: skip
            # Few ties leave directions with so little curvature that a full step would cross
            # many kinks, or be mere rounding.
            few = clusters.starts[-1] - count < 2 * len(coef)
            held = max(damping + few * restraint * np.sqrt(square) * len(weight) / mu, 1e-15 / mu)
            if not iterative_step(
                X, sparse, clusters, shrunk[RATE], Smoothing(mu, nu, held), not inexact,
                contrasts, factor, gradients, gradient, step,
            ):  # fmt: skip
                rank = write_contrasts(X, clusters, mu, step, contrasts, factor)
                newton_step(contrasts, rank, gradient, shrunk, nu, held, terms, factor, work, step)
        _predict(X, sparse, step, move)
        descent, distance = 0.0, _inner(weight, move, move)
        for k in range(len(coef)):
            descent += gradient[k] * step[k]
        if not descent < 0:  # the system was too nearly singular
            steps, restraint = steps + 1, min(100 * restraint, 1e3)
            continue
        if distance < 1e-31 * scale and steps:
            break
        safe = np.sqrt(0.1 * scale / distance) if inexact else 0.0
        length, count = _search(rows, columns, terms, smoothing, descent, safe)
        change = 0.3 if length == 1 else max(length, 0.01) ** -0.3
        steps, restraint = steps + 1, min(max(change * restraint, 1e-12), 1e3)
        _move(point, -length, move, point)
        _move(rows.residual, -length, move, rows.residual)
        _move(coef, length, step, coef)
    _move(rows.new_force, 0.0, rows.new_force, rows.force)
    _move(shrunk[SLOPE], 0.0, shrunk[SLOPE], slope)
    return steps, restraint


@lean_kernel
def descend(
    rows: ByRow, columns: ByColumn, terms: Terms, aims: Aims, smoothing: float, restraint: float,
    done: int, stop: int, system: System, sparse: SparseRows | None, products: Products | None,
    gradients: Gradients | None,
) -> tuple[float, float, float, int]:  # fmt: skip
    """Take Lagrangian rounds from `done` to `stop`, or until the estimated gap is under the target.

    Returns the gap, the smoothing, the restraint and the rounds now done.
    """
    target, goal, unit, least_gap_unit, least = aims
    answer, exact, runs, gap = columns.shrunk[POINT], rows.point, rows.runs, np.inf
    _predict(system.X, sparse, columns.coef, rows.residual)
    _move(rows.response, -1.0, rows.residual, rows.residual)
    while done < stop and gap > target:
        # Few rows a column leave directions with no curvature, in which steps must be held back.
        # The damping goes on shrinking when `mu` no longer can, for nearly flat valleys.
        width = min(len(answer) / len(exact), 1.0)
        damping, mu = 0.007 * width * width * smoothing / unit, max(smoothing, least) * unit
        inexact = done < INEXACT_ROUNDS and smoothing >= LEAST_SMOOTHING
        steps, restraint = _minimise(
            rows, columns, terms, Smoothing(mu, 0.5 * mu, damping), inexact, goal, restraint,
            system, sparse, products, gradients,
        )  # fmt: skip
        done, gap = done + 1, imbalance(columns.score, terms, columns.shrunk)
        if gap <= target:
            _predict(system.X, sparse, answer, exact)
            _move(rows.response, -1.0, exact, exact)
            loss = rank_value(exact, rows.other_weight, rows.event_weight, runs.order, runs.edges)
            slack = loss - _inner(runs.weight, rows.force, exact)
            gap += abs(slack) / max(loss + penalty_value(answer, terms), least_gap_unit)
        if steps < EASY and gap > target:
            smoothing = max(smoothing / (2 if steps > 1 else 3), 1e-16)
    return gap, smoothing, restraint, done
