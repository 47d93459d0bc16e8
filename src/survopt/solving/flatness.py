"""Finds unpenalised coefficients that can move without end while the loss stays level.

A minimiser then exists, but the minimisers form an unbounded set. A smooth loss is level along the
null space of its Hessian. For a piecewise-linear loss the directions are found by Kelley's cutting
planes: no subgradient rises along one, so each trial that fails gives an inequality on the next.

The loss never rises along a direction `d` exactly if `g'd <= 0` for every subgradient `g`, at any
point. Such an inequality is called a wall here, and a bound on a coefficient gives one too. With
the walls so far as the rows of `G`, the next trial solves the linear program

    minimise sum(G d)   subject to   G d <= 0,  -1 <= d <= 1.

If its minimum is 0, only the null space of `G` is left to try. `recession.py` deals with the other
case, of a loss that keeps falling.

References:
    Rockafellar (1970), Convex Analysis, sections 8 and 27.
"""

import numpy as np

from survopt.base.arrays import Floats, Ints
from survopt.forms import LossForm, Ranks, Task
from survopt.solving.recession import NAMED, is_definite

FAR = 1e5  # spreads of the response: a loss that has not risen by then never does
SINGULAR = 1e-11  # a curvature this small against the largest is rounding
ROUNDING = 1e-7  # the tolerance of the linear programs, and so of what counts as level
WIDEST, MOST_WALLS = 40, 300_000  # limits on the columns of a search, and on its entries
SMOOTH_FAR = 10.0  # `FAR` for a smooth loss, which would magnify a direction's error exponentially
UNMOVED = 1e-9  # a column whose move is this short within the candidate directions is not tried
# Eigenvalues of a Gram matrix that are only rounding, against the largest: for the differences
# between events, and for the walls.
EVENTS_SINGULAR, WALLS_SINGULAR = 1e-13, 1e-14
# Cutting planes can converge slowly, and the search only serves a warning, so it is cut short.
ROUNDS_A_DIMENSION, MOST_ROUNDS = 20, 200


def flat_columns(task: Task, columns: Ints) -> Ints:
    """Those of the unpenalised `columns` along which the loss becomes exactly level for good.

    Columns that merely depend on each other are not among them.
    """
    loss, span = task.loss, task.design.span(columns)
    if len(span.lengths) >= task.design.shape[0] - 1:
        return columns[:0]  # the fit is exact, which is the greater cause for a warning
    root = np.sqrt(len(span.basis))
    basis, to_coef = span.basis * root, span.axes.T * (root / span.lengths)
    if loss.differentiable:
        hessian = loss.at(np.zeros(len(basis))).gram(basis)
        if is_definite(hessian - SINGULAR * hessian.trace() * np.eye(len(hessian))):
            return columns[:0]
        curvatures, axes = np.linalg.eigh(hessian)
        level = axes[:, curvatures <= SINGULAR * curvatures[-1]].T
        rays = [ray for ray in level if _stays_level(loss, basis @ ray, SMOOTH_FAR)]
    else:
        penalty = task.penalty
        lower, upper = (np.isfinite(end[columns]) for end in (penalty.lower, penalty.upper))
        axes, walls = np.eye(basis.shape[1]), np.vstack([to_coef[upper], -to_coef[lower]])
        if isinstance(loss, Ranks):
            axes, falling = _moving_no_event(loss, basis)
            walls = np.vstack([walls, falling])
        size, walls = axes.shape[1], walls @ axes
        if walls.size <= MOST_WALLS and (size <= WIDEST or isinstance(loss, Ranks)):
            rays = [axes @ ray for ray in _receding(loss, basis @ axes, walls)]
        else:  # too large a search, so each column is tried alone
            alone = (span.axes.T * (span.lengths / root)) @ axes
            alone = alone[np.linalg.norm(alone, axis=1) > UNMOVED]
            trials = np.vstack([alone, -alone])
            basis = basis @ axes
            rays = [axes @ ray for ray in trials if _recedes(loss, basis, walls, ray)]
    sizes = np.abs(to_coef @ np.reshape(rays, (-1, to_coef.shape[1])).T)
    moved = (sizes > NAMED * sizes.max(axis=0)).any(axis=1)
    open_ended = np.isinf(task.penalty.lower) | np.isinf(task.penalty.upper)
    return columns.compress(moved & open_ended[columns])


def _stays_level(loss: LossForm, move: Floats, far: float) -> bool:
    start = loss.value(np.zeros(len(move)))
    return bool(loss.value(far * move) <= start + ROUNDING * abs(start) + loss.rounding)


def _moving_no_event(loss: Ranks, basis: Floats) -> tuple[Floats, Floats]:
    """Directions that keep a stratum's events together, since along any other two of them part;
    and walls that keep its censored rows from falling behind them."""
    events, leader = np.flatnonzero(loss.event), np.full(loss.strata.max() + 1, -1)
    leader[loss.strata[events]] = events
    apart = basis[events] - basis[leader[loss.strata[events]]]
    squares, axes = np.linalg.eigh(apart.T @ apart)
    others = np.flatnonzero(~loss.event & (leader[loss.strata] >= 0))
    falling = basis[leader[loss.strata[others]]] - basis[others]
    return axes[:, squares <= EVENTS_SINGULAR * max(squares[-1], 1)], falling


def _recedes(loss: LossForm, basis: Floats, walls: Floats, ray: Floats) -> bool:
    inside = bool((walls @ ray <= ROUNDING).all())
    return inside and _stays_level(loss, basis @ ray, _far(loss))


def _receding(loss: LossForm, basis: Floats, walls: Floats) -> list[Floats]:
    """Directions with `walls @ direction <= 0` along which the loss never rises.

    No subgradient rises along such a direction. So each one tried that fails gives a further wall,
    and a linear program proposes the next, until the walls leave no room.
    """
    size, far, found = basis.shape[1], _far(loss), []
    trials = list(np.vstack([np.eye(size), -np.eye(size)])[: 2 * WIDEST])
    for _ in range(min(ROUNDS_A_DIMENSION * size, MOST_ROUNDS)):
        for ray in trials:
            if _recedes(loss, basis, walls, ray):
                found.append(ray)
                continue
            subgradient = _slope(loss, basis, far * ray)
            if 0 < (length := np.linalg.norm(subgradient)) < np.inf:
                walls = np.vstack([walls, subgradient / length])
        if size == 1 or not len(walls) or (found and len(trials) == 1):
            break
        from scipy.optimize import linprog

        widest = linprog(walls.sum(axis=0), walls, np.zeros(len(walls)), bounds=(-1, 1))
        if widest.status != 0 or widest.fun > -ROUNDING:
            _, lengths, axes = np.linalg.svd(walls.T @ walls)
            rank = np.count_nonzero(lengths > WALLS_SINGULAR * lengths[0])
            return found + [ray for ray in axes[rank:] if _stays_level(loss, basis @ ray, far)]
        trials = [widest.x]
    return found


def _slope(loss: LossForm, basis: Floats, steps: Floats) -> Floats:
    with np.errstate(all="ignore"):
        return loss.subgradient(basis @ steps) @ basis


def _far(loss: LossForm) -> float:
    return FAR * (loss.kink_spread() or 1.0)
