"""Finds the coefficients that have no finite best value, or no single one."""

from dataclasses import dataclass, replace
from typing import Literal
from weakref import WeakKeyDictionary

import numpy as np

from survopt.base.arrays import Bools, Floats, Ints, Matrix, floats
from survopt.base.errors import listing, warn
from survopt.forms import Design, LossForm, Piecewise, Ranks, Smooth, Squares, Task
from survopt.forms.atoms.row_space import RowSpace, stacked_rows
from survopt.forms.losses.extended import SHARPEST
from survopt.problem import Problem

FLAT = 1e-4  # curvature, as a share of that at zero, below which a direction is examined
FAR = 1e5  # spreads of the response: a loss that has not risen by then never does
STEEP = 5.0  # the least range of a predictor at which a joint direction can have gone flat
WIDEST, MOST_WALLS = 40, 300_000  # limits on the columns of a search, and on its entries

_LAST: WeakKeyDictionary[Design, tuple[object, Matrix]] = WeakKeyDictionary()  # a path asks often


def scale_vanishes(task: Task, coef: Floats) -> bool:
    """Whether a fit is near the smallest scale that its loss allows, however the solver ended."""
    first_extra = task.size - task.loss.intercept - task.loss.n_extra
    if not task.loss.n_extra or coef[first_extra] < SHARPEST / 100:
        return False
    beyond = np.where(np.arange(task.size) == first_extra, 2 * SHARPEST, coef)
    return task.objective(beyond) == np.inf


def diverging_columns(task: Task, coef: Floats) -> Ints:
    """The columns along which, at no cost in penalty, the loss has gone flat and never rises."""
    loss, form, none = task.loss, task.penalty, np.zeros(0, np.int64)
    if not isinstance(loss, Smooth) or isinstance(loss, Squares) or form.core.strength.all():
        return none
    open_ended = np.isinf(np.where(coef > 0, form.upper, form.lower))
    columns = np.flatnonzero((form.strength == 0) & open_ended & (coef != 0))
    first_extra = task.size - loss.intercept - loss.n_extra
    if scale_vanishes(task, coef):
        return np.array([first_extra])
    if len(columns) and not (
        loss.n_extra and columns[0] >= first_extra and coef[first_extra] > -0.999
    ):
        ray = _falling_ray(task, coef, task.design.block(columns), coef[columns])
        if ray.any():
            return columns.compress(_large(ray))
    bare = (form.core.strength == 0) & open_ended
    bare[first_extra : first_extra + loss.n_extra] = False
    if not form.coupling[bare].any() or np.ptp(task.design.dot(coef)) < STEEP:
        return none
    return np.flatnonzero(_large(_joint_ray(task, coef, np.flatnonzero(bare))))


def _large(ray: Floats) -> Bools:
    return np.asarray(np.abs(ray) > 1e-3 * np.abs(ray).max())


def _definite(matrix: Floats) -> bool:
    """A tenth of the cost of the eigenvalues, which most fits then do not need."""
    try:
        return bool(np.isfinite(np.linalg.cholesky(matrix)).all())
    except np.linalg.LinAlgError:
        return False


def _falling_ray(task: Task, coef: Floats, block: Floats, steps: Floats) -> Floats:
    """The part of a fit's `steps` along the columns of `block` that runs off; or zeros."""
    loss, eta, none = task.loss, task.design.dot(coef), np.zeros(len(steps))
    assert isinstance(loss, Smooth)
    if np.ptp(eta) < 1:
        return none
    here = loss.at(eta)
    at_zero, at_fit = loss.at(np.zeros(len(eta))).gram(block), here.gram(block)
    if _definite(at_fit - FLAT * at_zero):
        return none
    lengths, axes = np.linalg.eigh(at_zero)
    seen = lengths > 1e-12 * lengths[-1]
    root, axes = np.sqrt(lengths[seen]), axes[:, seen]
    shares, directions = np.linalg.eigh((axes / root).T @ at_fit @ (axes / root))
    flat = directions[:, shares < FLAT]
    ray = (axes / root) @ (flat @ (flat.T @ (root * (steps @ axes))))
    if not ray.any():
        return none
    # What leaks into the ray from the finite coefficients would make the loss rise along it.
    unit = task.gap_unit(here.value)
    for trial in (ray * _large(ray), ray):
        ahead, behind = loss.value(eta + block @ trial), loss.value(eta - block @ trial)
        if ahead <= here.value + 1e-9 * unit and behind > here.value + 1e-7 * unit:
            return floats(trial)
    return none


def _joint_ray(task: Task, coef: Floats, columns: Ints) -> Floats:
    """The same where the `split` atoms see no move of these columns, as a constant under `Fused`.

    An inequality that would stop the ray is held as an equation, and the search starts again.
    """
    atoms, ray = task.penalty.split, np.zeros(task.size)
    masks = [atom.adjustable(np.zeros(atom.size)) for atom in atoms]
    while (basis := _unseen(task, masks, columns)).shape[1]:
        steps, used = coef[columns] @ basis, np.unique(basis.indices)
        ray[columns] = basis @ steps
        if np.ptp(task.design.dot(ray)) < STEEP:
            break
        block = floats(task.design.block(columns[used]) @ basis[used])
        ray[columns] = basis @ _falling_ray(task, coef, block, steps)
        far, held = coef + FAR * ray, sum(map(np.count_nonzero, masks))
        for atom, mask in zip(atoms, masks, strict=True):
            slack = np.full(atom.size, 1e-9 * np.abs(far).max())
            mask[atom.cuts(atom.argument(far), slack)[0].indices] = True
        if sum(map(np.count_nonzero, masks)) == held:
            return ray
    return np.zeros(task.size)


def _unseen(task: Task, masks: list[Bools], columns: Ints) -> Matrix:
    """The moves of some columns that leave the chosen entries of the `split` atoms alone."""
    atoms = task.penalty.split
    key = [atom.map for atom in atoms], [part.tobytes() for part in (columns, *masks)]
    if (last := _LAST.get(task.design)) is None or last[0] != key:
        last = _LAST[task.design] = key, RowSpace(stacked_rows(atoms, masks)[1][:, columns]).null
    return last[1]


@dataclass(frozen=True)
class Divergence:
    """What has no finite best value in a fit whose status is "diverged".

    Attributes:
        columns: The positions in X of the covariates whose coefficients run to infinity.
        covariates: Their names.
        parameters: The loss's own parameters that do: those of its `extra_names`, or "intercept".
        scale: Where the scale of a parametric model runs to, if it does.

    Examples:
        >>> import survopt as so
        >>> data = so.SurvivalData([[1.0], [1.0], [0.0], [0.0]], [1, 2, 3, 4], [1, 1, 0, 0])
        >>> fit = so.solve(so.Problem(data, so.losses.Cox()), warn=False)
        >>> fit.status, fit.divergence.columns
        ('diverged', (0,))
    """

    columns: tuple[int, ...] = ()
    covariates: tuple[str, ...] = ()
    parameters: tuple[str, ...] = ()
    scale: Literal["zero", "infinity"] | None = None

    @classmethod
    def of(cls, problem: Problem, task: Task, coef: Floats) -> "Divergence":
        """That of a fit which has `diverging_columns`."""
        running, kept = diverging_columns(task, coef), problem.kept
        if problem.loss.has_scale and len(kept) in running:
            return cls(scale="zero" if coef[len(kept)] > 0 else "infinity")
        columns = tuple(kept[running[running < len(kept)]].tolist())
        own = (*problem.loss.extra_names, "intercept")
        places = running[running >= len(kept)] - len(kept)
        parameters = tuple(dict.fromkeys(own[min(k, len(own) - 1)] for k in places))
        return cls(columns, tuple(problem.data.feature_names[k] for k in columns), parameters)

    @property
    def message(self) -> str:
        """The cause and the remedy, in words."""
        if self.scale == "zero":
            return (
                "The scale runs to zero: the columns fit the times exactly, or the times do not "
                "vary. Use a stronger penalty, or fewer columns."
            )
        if self.scale == "infinity":
            return "The scale runs to infinity: the times bound no row's event from both sides."
        if self.covariates:
            return (
                f"The coefficient of {listing(map(repr, self.covariates))} runs to infinity: the "
                "loss keeps falling along it. Penalise, bound or drop that column."
            )
        return (
            f"The loss's parameter {listing(map(repr, self.parameters))} runs to infinity: the "
            "loss keeps falling along it, and no penalty on the coefficients restrains it."
        )


def _named(problem: Problem, columns: Ints) -> str:
    chosen = problem.kept[columns[columns < len(problem.kept)]]
    return listing(repr(problem.data.feature_names[k]) for k in chosen)


def warn_if_flat(problem: Problem) -> None:
    """Warn of unpenalised coefficients that can move without end at no cost."""
    task = problem.task()
    columns = np.flatnonzero(task.penalty.strength == 0)
    if len(columns) and columns[0] < len(problem.kept):
        if (like := problem.loss.flat_like()) is not problem.loss:
            warn_if_flat(replace(problem, loss=like))
        elif names := _named(problem, flat_columns(task, columns)):
            warn(
                f"The data do not bound the coefficient of {names}: the loss is flat without end "
                "along it, as when a group has no events, so the value shown is one of many. "
                "Penalise, bound or drop that column."
            )


def flat_columns(task: Task, columns: Ints) -> Ints:
    """Those of the unpenalised `columns` along which the loss becomes exactly level for good.

    Columns that merely depend on each other are not among them.
    """
    loss, span = task.loss, task.design.span(columns)
    if len(span.lengths) >= task.design.shape[0] - 1:
        return columns[:0]  # the fit is exact, which is the greater cause for a warning
    root = np.sqrt(len(span.basis))
    basis, to_coef = span.basis * root, span.axes.T * (root / span.lengths)
    if isinstance(loss, Smooth):
        hessian = loss.at(np.zeros(len(basis))).gram(basis)
        if _definite(hessian - 1e-11 * hessian.trace() * np.eye(len(hessian))):
            return columns[:0]
        curvatures, axes = np.linalg.eigh(hessian)
        level = axes[:, curvatures <= 1e-11 * curvatures[-1]].T
        rays = [ray for ray in level if _stays_level(loss, basis @ ray, 10.0)]
    else:
        assert isinstance(loss, Piecewise)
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
            alone = alone[np.linalg.norm(alone, axis=1) > 1e-9]
            trials = np.vstack([alone, -alone])
            basis = basis @ axes
            rays = [axes @ ray for ray in trials if _recedes(loss, basis, walls, ray)]
    sizes = np.abs(to_coef @ np.reshape(rays, (-1, to_coef.shape[1])).T)
    moved = (sizes > 1e-3 * sizes.max(axis=0)).any(axis=1)
    open_ended = np.isinf(task.penalty.lower) | np.isinf(task.penalty.upper)
    return columns.compress(moved & open_ended[columns])


def _stays_level(loss: LossForm, move: Floats, far: float) -> bool:
    start = loss.value(np.zeros(len(move)))
    return bool(loss.value(far * move) <= start + 1e-7 * abs(start) + loss.rounding)


def _moving_no_event(loss: Ranks, basis: Floats) -> tuple[Floats, Floats]:
    """Directions that keep a stratum's events together, since along any other two of them part;
    and walls that keep its censored rows from falling behind them."""
    events, leader = np.flatnonzero(loss.event), np.full(loss.strata.max() + 1, -1)
    leader[loss.strata[events]] = events
    apart = basis[events] - basis[leader[loss.strata[events]]]
    squares, axes = np.linalg.eigh(apart.T @ apart)
    others = np.flatnonzero(~loss.event & (leader[loss.strata] >= 0))
    falling = basis[leader[loss.strata[others]]] - basis[others]
    return axes[:, squares <= 1e-13 * max(squares[-1], 1)], falling


def _recedes(loss: Piecewise, basis: Floats, walls: Floats, ray: Floats) -> bool:
    inside = bool((walls @ ray <= 1e-7).all())
    return inside and _stays_level(loss, basis @ ray, FAR * loss.spread)


def _receding(loss: Piecewise, basis: Floats, walls: Floats) -> list[Floats]:
    """Directions with `walls @ direction <= 0` along which the loss never rises.

    No subgradient rises along such a direction. So each one tried that fails gives a further wall,
    and a linear program proposes the next, until the walls leave no room.
    """
    size, far, found = basis.shape[1], FAR * loss.spread, []
    trials = list(np.vstack([np.eye(size), -np.eye(size)])[: 2 * WIDEST])
    for _ in range(min(20 * size, 200)):
        for ray in trials:
            if _recedes(loss, basis, walls, ray):
                found.append(ray)
            elif 0 < (length := np.linalg.norm(rise := _slope(loss, basis, far * ray))) < np.inf:
                walls = np.vstack([walls, rise / length])
        if size == 1 or not len(walls) or (found and len(trials) == 1):
            break
        from scipy.optimize import linprog

        widest = linprog(walls.sum(axis=0), walls, np.zeros(len(walls)), bounds=(-1, 1))
        if widest.status != 0 or widest.fun > -1e-7:
            _, lengths, axes = np.linalg.svd(walls.T @ walls)
            unwalled = axes[np.count_nonzero(lengths > 1e-14 * lengths[0]) :]
            return found + [ray for ray in unwalled if _stays_level(loss, basis @ ray, far)]
        trials = [widest.x]
    return found


def _slope(loss: Piecewise, basis: Floats, steps: Floats) -> Floats:
    with np.errstate(all="ignore"):
        return loss.subgradient(basis @ steps) @ basis
