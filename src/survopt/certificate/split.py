"""The lower bound for a penalty with `split` atoms, each of which has multipliers `v_k`.

The dual point is feasible if `score = sum_k A_k'v_k + c`, with `c` in the domain of the core's
conjugate. Where the core holds nothing, the `v_k` are corrected by least squares, and what no atom
can hold is removed from the score by `repair`. The bound is then that of `bound`, less each atom's
conjugate at its `v_k`.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from survopt.base.arrays import Bools, Floats, Matrix, floats
from survopt.certificate.repair import NO_BOUND, ROUNDING, LowerBound, repair
from survopt.forms import Atom, Design, Expansion, Task
from survopt.forms.atoms.row_space import RowSpace, stacked_rows
from survopt.forms.designs.base import COARSEST_RANK_TOL, SHIFT_ROUNDING
from survopt.forms.losses.base import NOISE_MARGIN

# The multipliers come from a least-squares solve, which magnifies rounding. So a score may be left
# at this many times the rounding of its sums. Much more would let a real imbalance into the bound.
SOLVE_MARGIN = 100


class _Balance(NamedTuple):
    """How a score on the columns that only split atoms penalise is shared out."""

    key: object
    spread: Matrix
    """Maps a solution of `space` to changes of all the multipliers, laid end to end."""
    space: RowSpace
    basis: Floats
    """An orthonormal basis of the predictors along which no atom can hold any score."""


_LAST: WeakKeyDictionary[Design, _Balance] = WeakKeyDictionary()  # a path asks at every alpha


def split_bound(
    task: Task,
    coef: Floats,
    at: Callable[[Floats], Expansion],
    eta: Floats,
    here: Expansion,
    score: Floats | None,
    multipliers: Sequence[Floats] | None,
) -> LowerBound:
    """The bound from a minorant of the loss, whose `score` may be known, and the multipliers."""
    form, atoms, first = task.penalty, task.penalty.split, here
    duals = checked_multipliers(atoms, coef, multipliers)
    masks = [atom.adjustable(v) for atom, v in zip(atoms, duals, strict=True)]
    duals = [v * mask for v, mask in zip(duals, masks, strict=True)]
    bare = form.core.strength == 0
    level = bare & form.separable.inside(coef)
    while True:
        if level.any():
            balance = _balance(task.design, atoms, masks, level)
            if balance.basis.shape[1]:
                if here is first and not task.loss.differentiable:
                    here = at(eta)  # Newton's method must start on the envelope that it follows
                noise = NOISE_MARGIN * task.loss.rounding
                eta, here, done = repair(at, eta, here, balance.basis, noise=noise)
                if not done:
                    return NO_BOUND
        if score is None or here is not first:
            score = task.design.score(here.slope)
        left = score - sum(atom.adjoint(v) for atom, v in zip(atoms, duals, strict=True))
        if level.any():
            changes = balance.spread @ balance.space.solve(left[level])
            stops = np.cumsum([atom.size for atom in atoms])
            duals = [v + d for v, d in zip(duals, np.split(changes, stops[:-1]), strict=True)]
            left = score - sum(atom.adjoint(v) for atom, v in zip(atoms, duals, strict=True))
            if not _is_rounding(task, left[level], here, duals, balance.basis):
                return NO_BOUND
            left[level] = 0
        loose = bare & (left != 0) & form.separable.unbounded_ahead(left)
        if not loose.any():
            break
        level = level | loose
    share = 1 / max(1.0, *(atom.dual_norm(v) for atom, v in zip(atoms, duals, strict=True)))
    if not share > 0:
        return NO_BOUND
    # No atom is negative, so a smaller share of its multipliers costs at most that share of this.
    floor = task.loss.floor
    height = here.constant - (1 - share) * (here.constant - floor)
    height -= sum(atom.conjugate(share * v) for atom, v in zip(atoms, duals, strict=True))
    pairs = form.conjugates(share * left, coef)
    bounds = (height - (1 - part) * (height - floor) - most for part, most in pairs)
    best = max((bound for bound in bounds if bound < np.inf), default=-np.inf)
    return LowerBound(best, here.slope)


def checked_multipliers(
    atoms: Sequence[Atom], coef: Floats, multipliers: Sequence[Floats] | None
) -> list[Floats]:
    """The multipliers, within each atom's directions; without them, the quadratic terms' slopes."""
    shapes = [np.shape(v) for v in multipliers or ()]
    if multipliers is None or shapes != [(atom.size,) for atom in atoms]:
        return [atom.curvatures * atom.argument(coef) for atom in atoms]
    duals = [np.nan_to_num(floats(v), posinf=0, neginf=0) for v in multipliers]
    return [
        v if atom.flat is None else v - atom.flat @ (v @ atom.flat)
        for atom, v in zip(atoms, duals, strict=True)
    ]


def _is_rounding(
    task: Task, left: Floats, here: Expansion, duals: Sequence[Floats], basis: Floats
) -> bool:
    """Whether a score is no more than the error of the sums that gave it, and what `repair` had to
    leave along `basis` because the linear predictor cannot be held more finely."""
    unrepaired = np.linalg.norm(here.slope @ basis) * np.sqrt(len(basis))
    held = (
        a.map.absolute.adjoint(np.abs(v)) for a, v in zip(task.penalty.split, duals, strict=True)
    )
    terms = np.linalg.norm(here.slope) * np.sqrt(len(here.slope)) + np.max(sum(held))
    rounding = SOLVE_MARGIN * ROUNDING * terms + SOLVE_MARGIN * task.loss.rounding
    return bool(np.abs(left).max() <= rounding + 2 * unrepaired)


def _balance(design: Design, atoms: Sequence[Atom], masks: list[Bools], level: Bools) -> _Balance:
    key = [(atom.map, m.tobytes()) for atom, m in zip(atoms, masks, strict=True)], level.tobytes()
    last = _LAST.get(design)
    if last is None or last.key != key:
        from scipy import linalg

        spread, rows = stacked_rows(atoms, masks)
        columns = np.flatnonzero(level)
        space = RowSpace(rows[:, columns])
        used = np.unique(space.null.indices)
        moves = design.block(columns[used]) @ space.null[used]
        basis, lengths, _ = linalg.svd(moves, full_matrices=False, lapack_driver="gesvd")
        shift = 0.0 if design.shifts is None else design.shifts[columns].max()
        entry_noise = max(ROUNDING, min(SHIFT_ROUNDING * shift, COARSEST_RANK_TOL))
        noise = entry_noise * np.sqrt(len(moves) * max(len(used), 1))
        last = _LAST[design] = _Balance(key, spread, space, floats(basis[:, lengths > noise]))
    return last
