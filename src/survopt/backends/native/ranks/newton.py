"""One round of the augmented Lagrangian for ranks or hinges, as a kernel. See ../lagrangian.py.

With the residuals `e = response - X b`, the loss's multiplier `u` and the penalty's `v`, a round
minimises a smooth function of `b`. Its gradient comes from the two proximal operators:

    u+ = (p - prox_(mu loss)(p)) / mu        at p = e + mu u,
    v+ = (q - prox_(nu penalty)(q)) / nu     at q = b + nu v,
    gradient = v+ - X' (w u+) + rho (b - b_last).

Its generalised Hessian is `S / mu + (I - J) / nu + rho I`. `S` is the scatter of `X` within the
clusters of tied residuals, and `J` is the Jacobian of the penalty's operator. Each Newton step is
followed by a search on the slope, the compiled twin of `numerics.line_search.wolfe_search`.

References:
    Qi and Sun (1993), A nonsmooth version of Newton's method, Mathematical Programming 58, 353-367.
"""

from typing import NamedTuple

import numpy as np

from survopt.backends.native.lagrangian import GENTLE_OVERSHOOT, MAX_STEPS, SHORT_MOVE
from survopt.backends.native.linalg.blas import combine, times
from survopt.backends.native.ranks.axes import Axes, write_axes
from survopt.backends.native.ranks.clusters import Clusters, Widths, list_clusters, write_contrasts
from survopt.backends.native.ranks.direct import direct_step
from survopt.backends.native.ranks.iterative import IterativeRoom, iterative_step
from survopt.backends.native.ranks.row_products import RowProducts, row_step
from survopt.backends.native.ranks.sparse_rows import RowMatrix, add_row, row_dot
from survopt.base.arrays import Floats
from survopt.base.compiled import inner, lean_kernel, vector_inner
from survopt.forms.atoms.kernels import kkt_residual, prox_table
from survopt.forms.atoms.table import HOLD, RATE, SLOPE, PenaltyTable
from survopt.forms.losses.rank_kernels import (
    EVENTS_FROM,
    EVENTS_TO,
    RESTING_FROM,
    RESTING_TO,
    Runs,
    Workspace,
    proximal_map,
)
from survopt.numerics import line_search
from survopt.numerics.line_search import CURVATURE, MAX_TRIALS, NO_OVERSHOOT

LOST_MOVE = 1e-31  # a squared move of the residuals, against their own square, that rounding hides
LEAST_CURVATURE = 1e-15  # against that of a tie; less would be lost in the factorisation

# With under this many ties a column, some directions have so little curvature that a full step
# would cross many kinks. Levenberg and Marquardt's damping, in proportion to the gradient, holds
# it back. Its factor falls after a full step, and rises by a power of the cut after a short one.
FEW_TIES = 2
FIRST_DAMPING, LEAST_DAMPING, MOST_DAMPING = 0.01, 1e-12, 1e3
AFTER_FULL_STEP, CUT_POWER, SHORTEST_CUT = 0.3, -0.3, 0.01
AFTER_FAILURE = 100  # the rise when the system was too nearly singular to give a descent

_first_bracket, _narrowed = inner(line_search.first_bracket), inner(line_search.narrowed)


class ByRow(NamedTuple):
    """The loss, as kinked_rows.py states it, and the method's vectors by row.

    Attributes:
        upper: For hinges, the largest that each multiplier can be. It is empty for ranks.
        multiplier: The loss's `u`. Times the weights, it is minus its slope in the predictor.
        next_multiplier: `u+`.
        point: `p`, of which the proximal operator is taken.
        move: The change of the predictor along a Newton step.
    """

    response: Floats
    upper: Floats
    runs: Runs
    space: Workspace
    clusters: Clusters
    multiplier: Floats
    next_multiplier: Floats
    residual: Floats
    point: Floats
    trial: Floats
    move: Floats


class ByColumn(NamedTuple):
    """The method's vectors by column of the working set.

    Attributes:
        multiplier: The penalty's `v`.
        prox: What the penalty's proximal operator writes. Its `POINT` is the answer.
        start: The coefficients at the start of the round.
    """

    coef: Floats
    multiplier: Floats
    score: Floats
    prox: Floats
    start: Floats
    gradient: Floats
    step: Floats
    trial: Floats


class DenseRoom(NamedTuple):
    """The dense columns, unless they are held sparse, and room for the Newton system."""

    X: Floats
    contrasts: Floats
    factor: Floats
    work: Floats
    axes: Axes


@vector_inner
def _move(start: Floats, length: float, direction: Floats, out: Floats) -> None:
    for k in range(len(out)):
        out[k] = start[k] + length * direction[k]


@inner
def _clear(out: Floats) -> None:
    for k in range(len(out)):
        out[k] = 0.0


@inner
def _copy(source: Floats, out: Floats) -> None:
    _move(source, 0.0, source, out)


@vector_inner
def _weighted_dot(weight: Floats, first: Floats, second: Floats) -> float:
    total = 0.0
    for k in range(len(weight)):
        total += weight[k] * first[k] * second[k]
    return total


@inner
def _predict(X: Floats, sparse: RowMatrix | None, coef: Floats, out: Floats) -> None:
    if sparse is None:
        times(X, len(out), coef, out)
    else:
        for row in range(len(out)):
            out[row] = row_dot(sparse, row, coef)


@vector_inner
def _score(X: Floats, sparse: RowMatrix | None, rows: ByRow, out: Floats) -> float:
    """Write the score of the next multiplier, and return its squared distance from the last."""
    weight, weighted, distance = rows.runs.weight, rows.trial, 0.0
    for row in range(len(weight)):
        change = rows.next_multiplier[row] - rows.multiplier[row]
        weighted[row] = weight[row] * rows.next_multiplier[row]
        distance += weight[row] * change * change
    if sparse is None:
        combine(X, len(weight), weighted, out)
    else:
        _clear(out)
        for row in range(len(weight)):
            add_row(sparse, row, weighted[row], out)
    return distance


@inner
def _gradient(columns: ByColumn, terms: PenaltyTable, widths: Widths) -> tuple[float, float, float]:
    """Write the gradient, from the score and the penalty's operator.

    Returns its square, its largest relative entry, and the squared distance that the coefficients
    and the penalty's multiplier have moved in this round.
    """
    coef, multiplier, score, prox, start, gradient, _, _ = columns
    square, worst, moved = 0.0, 0.0, 0.0
    for k in range(len(coef)):
        gone, turned = coef[k] - start[k], prox[SLOPE, k] - multiplier[k]
        gradient[k] = prox[SLOPE, k] - score[k] + widths.rho * gone
        moved += widths.rho * gone * gone + widths.nu * turned * turned
        square += gradient[k] * gradient[k]
        worst = max(worst, abs(gradient[k]) / terms.table[HOLD, k])
    return square, worst, moved


@inner
def _prox_of_loss(rows: ByRow, mu: float) -> int:
    """Write the next multiplier at `rows.trial`, and return the number of clusters."""
    if not len(rows.upper):
        return proximal_map(rows.trial, mu, rows.runs, rows.next_multiplier, rows.space)
    # The residuals that rest on their kinks are one cluster, with the anchor at row 0.
    order, ties, resting = rows.runs.order, rows.space.ties, 1
    for row in range(1, len(order)):
        wanted, upper = rows.trial[row] / mu, rows.upper[row]
        rows.next_multiplier[row] = min(max(wanted, upper - 1), upper)
        order[resting], resting = row, resting + (upper - 1 < wanted < upper)
    ties[0, EVENTS_FROM], ties[0, EVENTS_TO] = 0, 1
    ties[0, RESTING_FROM], ties[0, RESTING_TO] = 1, resting
    return 1 if resting > 1 else 0


@inner
def _evaluate(
    rows: ByRow, columns: ByColumn, terms: PenaltyTable, widths: Widths, length: float
) -> tuple[float, int]:
    """Apply both operators along the step. Returns the slope and the number of clusters."""
    coef, multiplier, _, prox, start, _, step, trial = columns
    _move(rows.point, -length, rows.move, rows.trial)
    _move(coef, length, step, trial)
    count = _prox_of_loss(rows, widths.mu)
    prox_table(trial, multiplier, widths.nu, terms, terms.coupled, prox)
    slope = -_weighted_dot(rows.runs.weight, rows.next_multiplier, rows.move)
    for k in range(len(step)):
        slope += (prox[SLOPE, k] + widths.rho * (trial[k] - start[k])) * step[k]
    return slope, count


@inner
def _search(
    rows: ByRow,
    columns: ByColumn,
    terms: PenaltyTable,
    widths: Widths,
    descent: float,
    short: float,
) -> tuple[float, int]:
    """The length of the step, whose first slope is `descent`, and the number of clusters there.

    A length under `short` may overshoot a little.
    """
    bracket = _first_bracket(descent)
    for _ in range(MAX_TRIALS):
        length = bracket.length
        slope, count = _evaluate(rows, columns, terms, widths, length)
        allowed = GENTLE_OVERSHOOT if length < short else NO_OVERSHOOT
        flattened = slope >= CURVATURE * descent or length == 1
        if flattened and slope <= -allowed * descent:
            return length, count
        bracket = _narrowed(bracket, slope)
    return bracket.low, _evaluate(rows, columns, terms, widths, bracket.low)[1]


@lean_kernel
def take_round(
    rows: ByRow, columns: ByColumn, terms: PenaltyTable, dense: DenseRoom,
    sparse: RowMatrix | None, products: RowProducts | None, iterative: IterativeRoom | None,
    mu: float, nu: float, rho: float, inexact: bool, laxity: float, goal: float, damping: float,
    refresh: bool,
) -> tuple[int, float, bool, float]:  # fmt: skip
    """Minimise one Lagrangian, and move its multipliers.

    `mu`, `nu` and `rho` are the module's. `inexact`, `laxity` and `goal` are those of a
    `RoundPlan`. `refresh` computes the residuals from the coefficients. Returns the fields of a
    `RoundEnd`, and the factor of the damping.
    """
    coef, _, score, prox, start, gradient, step, _ = columns
    X, contrasts, factor, work, axes = dense
    widths, weight, point, move = Widths(mu, nu, rho), rows.runs.weight, rows.point, rows.move
    if refresh:
        _predict(X, sparse, coef, move)
        _move(rows.response, -1.0, move, rows.residual)
    _copy(coef, start)
    _clear(step)  # so that the first evaluation is at the start itself
    _clear(move)
    _move(rows.residual, mu, rows.multiplier, point)
    count = _evaluate(rows, columns, terms, widths, 0.0)[1]
    size, steps, at_rounding = _weighted_dot(weight, point, point), 0, False
    while True:
        loss_moved = mu * _score(X, sparse, rows, score)
        square, worst, moved = _gradient(columns, terms, widths)
        settled = square <= laxity * rho * (loss_moved + moved) or worst < goal
        if settled or steps == MAX_STEPS:
            break

        clusters = list_clusters(rows.space.ties, count, rows.runs.order, rows.clusters)
        # Updated products carry rounding, so a fit that is in trouble does without them.
        if not (inexact and row_step(
            X, clusters, prox[RATE], widths, products, factor, move, gradient, step
        )):  # fmt: skip
            few = clusters.starts[-1] - count < FEW_TIES * len(coef)
            marquardt = few * damping * np.sqrt(square) * len(weight) / mu
            damped = Widths(mu, nu, max(rho + marquardt, LEAST_CURVATURE / mu))
            if not iterative_step(
                X, sparse, clusters, prox[RATE], damped, not inexact, contrasts, factor, iterative,
                gradient, step,
            ):  # fmt: skip
                rank = write_contrasts(X, clusters, mu, step, contrasts, factor)
                n_axes = write_axes(prox, damped, terms.coupled, terms.radius < np.inf, axes)
                direct_step(contrasts, rank, axes, n_axes, factor, work, gradient, step)

        _predict(X, sparse, step, move)
        descent, distance = 0.0, _weighted_dot(weight, move, move)
        for k in range(len(coef)):
            descent += gradient[k] * step[k]
        if not descent < 0:
            steps, damping = steps + 1, min(AFTER_FAILURE * damping, MOST_DAMPING)
            continue
        if distance < LOST_MOVE * size and steps:
            at_rounding = True
            break

        short = np.sqrt(SHORT_MOVE * size / distance) if inexact else 0.0
        length, count = _search(rows, columns, terms, widths, descent, short)
        change = AFTER_FULL_STEP if length == 1 else max(length, SHORTEST_CUT) ** CUT_POWER
        steps, damping = steps + 1, min(max(change * damping, LEAST_DAMPING), MOST_DAMPING)
        _move(point, -length, move, point)
        _move(rows.residual, -length, move, rows.residual)
        _move(coef, length, step, coef)
    _copy(rows.next_multiplier, rows.multiplier)
    _copy(prox[SLOPE], columns.multiplier)
    return steps, kkt_residual(score, terms, prox), at_rounding, damping
