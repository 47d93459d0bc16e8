"""One Newton correction of an answer, on the face that it and its dual point indicate.

A face fixes which coefficients are held, at zero or on a bound, and which hinges and atoms are on a
kink. Those last are the ties. The proximal operators, with a step `t`, pick the face:

- A hinge with the argument `r` and the share `a` is tied if `0 < a + r / t < 1`.
- An atom is tied along each eigenvector of the operator's Jacobian that has the eigenvalue 0. Along
  one with the eigenvalue `j > 0` it has the curvature `(1 / j - 1) / t`.

On the face the objective is smooth, with the gradient `g` and the Hessian `H`, and the ties are the
equations `C d = -c`. The move `d` and the change `m` of the ties' multipliers solve the KKT system

    H d + C' m = -g,        C d = -c.

It is solved by the null-space method, on a singular value decomposition of `C`, since the ties are
often dependent. `rounding.py` chooses `t`, and decides whether to keep the result.

References:
    Qi and Sun (1993), A nonsmooth version of Newton's method, Mathematical Programming 58.
    Nocedal and Wright (2006), Numerical Optimization, 2nd edition, for the null-space method.
"""

from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
from scipy import linalg

from survopt.backends.request import Candidate
from survopt.base.arrays import Bools, Floats, Ints, floats
from survopt.forms import Hinges, Task
from survopt.forms.atoms.jacobian import Jacobian
from survopt.forms.atoms.proximal import ProxResult, prox_map

SINGULAR = 1e-12  # a singular value this small against the largest is rounding
UNLIKE = 1e4  # roots of curvatures further apart would cost half the digits, and are rescaled
FIXED_ROW = 1e-9  # a tie this short, against the longest, is on coefficients that do not move
LEAST_ROOM = 1e-4  # lets a hinge whose multiplier is at a bound take a little of the correction
SHORTEST_TIE = 1e-2  # singular values are measured against at least this, for ties of unit length
FLAT = 1e-14  # an eigenvalue this small, of a Hessian with a unit diagonal, is rounding


class _LocalAtom(NamedTuple):
    """An atom near the output of its proximal map, along the axes of that map's derivative.

    Along an axis with the eigenvalue 0 the argument is tied. Along any other the atom is a
    parabola.
    """

    proximal: ProxResult
    mixed: Ints
    """The entries that the derivative mixes. The others are axes already."""
    axes: Floats
    tied: Bools
    curvature: Floats

    @classmethod
    def of(cls, proximal: ProxResult, jacobian: Jacobian, step: float) -> Self:
        eigenvalues, mixed, axes = jacobian.diagonal.copy(), np.zeros(0, np.int64), np.zeros((0, 0))
        if jacobian.axes is not None:
            mixed = np.unique(jacobian.axes.columns).astype(np.int64)
            units = (floats(np.arange(len(eigenvalues)) == k) for k in mixed)
            values, axes = np.linalg.eigh([jacobian.times(unit)[mixed] for unit in units])
            eigenvalues[mixed] = np.where(values > 1 - SINGULAR, 1, values)
        tied = eigenvalues < SINGULAR
        curvature = (1 / np.where(tied, 1, eigenvalues) - 1) / step
        return cls(proximal, mixed, axes, tied, curvature)

    def rotate(self, values: Floats, *, back: bool = False) -> Floats:
        """A vector, or each column of a matrix, along the axes."""
        result = values.copy()
        result[self.mixed] = (self.axes if back else self.axes.T) @ values[self.mixed]
        return result


class _KKTSystem:
    """A quadratic in the move of some coefficients, and the ties that the move must restore."""

    def __init__(self, size: int) -> None:
        self.gradient, self.hessian = np.zeros(size), np.zeros((size, size))
        self.rows, self.residuals = [np.empty((0, size))], [np.empty(0)]

    def tie(self, rows: Floats, residuals: Floats, room: Floats) -> slice:
        """Add `rows @ move = -residuals`. A tie with more `room` takes more of the correction."""
        start = sum(map(len, self.residuals))
        self.rows.append(room[:, None] * rows)
        self.residuals.append(room * residuals)
        return slice(start, start + len(residuals))

    def add(self, local: _LocalAtom, rows: Floats, argument: Floats, v: Floats) -> "_PlacedAtom":
        """Add an atom whose argument moves by `rows @ move`, and whose multipliers were `v`."""
        rows, offset = local.rotate(rows), local.rotate(argument - local.proximal.point)
        slope = np.where(local.tied, local.rotate(v), local.rotate(local.proximal.slope))
        slope += local.curvature * offset
        self.gradient += slope @ rows
        curved = rows[local.curvature > 0]
        self.hessian += (curved.T * local.curvature[local.curvature > 0]) @ curved
        lengths = np.linalg.norm(rows, axis=1)
        tied = np.flatnonzero(local.tied & (lengths > FIXED_ROW * lengths.max(initial=0)))
        room = 1 / lengths[tied]
        place = self.tie(rows[tied], offset[tied], room)
        return _PlacedAtom(local, rows, slope, tied, room, place)

    def solved(self) -> tuple[Floats, Floats]:
        """The move, and the multiplier of each tie."""
        rows, residuals = np.vstack(self.rows), np.concatenate(self.residuals)
        units = np.sqrt(np.abs(np.diag(self.hessian)))
        if not 0 < UNLIKE * units.min() < units.max():
            return _constrained_step(self.hessian, self.gradient, rows, residuals)
        # A basis of the face would mix the faintly curved variables with the rest, and rounding
        # would swamp their curvature. So they get equal curvature, and the ties keep their lengths.
        lengths, scaled_lengths = (np.linalg.norm(each, axis=1) for each in (rows, rows / units))
        factors = lengths / np.where(scaled_lengths > 0, scaled_lengths, 1)
        move, tie_multipliers = _constrained_step(
            self.hessian / units / units[:, None],
            self.gradient / units,
            factors[:, None] * rows / units,
            factors * residuals,
        )
        return move / units, factors * tie_multipliers


class _PlacedAtom(NamedTuple):
    """An atom's part in a `_KKTSystem`."""

    local: _LocalAtom
    rows: Floats
    slope: Floats
    tied: Ints
    room: Floats
    place: slice

    def multipliers(self, move: Floats, tie_multipliers: Floats) -> Floats:
        slope = self.slope + self.local.curvature * (self.rows @ move)
        slope[self.tied] += self.room * tie_multipliers[self.place]
        return self.local.rotate(slope, back=True)


def on_face(task: Task, answer: Candidate, step: float) -> tuple[Floats, Candidate]:
    """The coefficients with their held entries in place, and the answer after the correction.

    `step` weighs each slack against its multiplier, in deciding which of the two is zero.
    """
    loss, form, design = task.loss, task.penalty, task.design
    coef, shares, eta = answer.coef, answer.dual, design.dot(answer.coef)
    if isinstance(loss, Hinges):
        assert shares is not None
        slope, moved = loss.slope(shares), shares + loss.arguments(eta) / step
        on_kink = (moved > 0) & (moved < 1)
        tied = np.flatnonzero(on_kink & (loss.costs > 0))
        shares = np.where(on_kink, np.clip(shares, 0, 1), moved >= 1)
    else:
        slope = loss.at(eta).slope
    given = answer.multipliers or [np.zeros(atom.size) for atom in form.split]
    atoms = list(zip(form.split, given, strict=True))
    score = design.score(slope) - sum(atom.adjoint(v) for atom, v in atoms)
    core = form.core_prox(coef, score, step)
    jacobian = core.jacobian()
    local = _LocalAtom.of(core, jacobian, step)
    moving = np.union1d(np.flatnonzero(jacobian.diagonal), local.mixed)
    start = core.point.copy()
    start[moving] = coef[moving]
    if not len(moving):
        return start, replace(answer, coef=start, dual=shares)

    eta, block, system = design.dot(start), design.block(moving), _KKTSystem(len(moving))
    if isinstance(loss, Hinges):
        assert shares is not None
        # Shares far from their bounds, and with large costs, can take most of the correction.
        room = np.sqrt((shares * (1 - shares) + LEAST_ROOM)[tied] * loss.costs[tied])
        system.gradient += loss.slope(shares) @ block
        place = system.tie(loss.matrix[tied] @ block, loss.arguments(eta)[tied], room)
    else:
        expansion = loss.at(eta)
        system.gradient += expansion.slope @ block
        system.hessian += expansion.gram(block)
    selection = np.zeros((task.size, len(moving)))
    selection[moving, np.arange(len(moving))] = 1
    system.add(local, selection, start, core.slope)
    placed = []
    for atom, v in atoms:
        proximal = prox_map(atom)(atom.argument(coef), v, step)
        rows = atom.map.matrix[:, moving].toarray()
        near = _LocalAtom.of(proximal, proximal.jacobian(), step)
        placed.append(system.add(near, rows, atom.argument(start), v))

    move, tie_multipliers = system.solved()
    if isinstance(loss, Hinges):
        assert shares is not None
        shares[tied] += room * tie_multipliers[place] / loss.costs[tied]
    multipliers = tuple(part.multipliers(move, tie_multipliers) for part in placed) or None
    return start, Candidate(start + selection @ move, shares, multipliers=multipliers)


def _constrained_step(
    hessian: Floats, gradient: Floats, rows: Floats, residuals: Floats
) -> tuple[Floats, Floats]:
    """The shortest step and multipliers for a quadratic, subject to `rows @ step = -residuals`."""
    size = len(gradient)
    if len(rows):
        left, singular_values, right = linalg.svd(
            rows, full_matrices=len(rows) < size, check_finite=False, lapack_driver="gesvd"
        )
    else:
        left, singular_values, right = np.empty((0, 0)), np.empty(0), np.eye(size)
    cutoff = SINGULAR * max(singular_values.max(initial=0), SHORTEST_TIE)
    rank = np.count_nonzero(singular_values > cutoff)
    null_space = right[rank:]
    left, singular_values, right = left[:, :rank], singular_values[:rank], right[:rank]
    # The shortest move that restores the ties, and then a Newton step that keeps them.
    move = -(residuals @ left / singular_values) @ right
    if len(null_space) and hessian.any():
        reduced = null_space @ hessian @ null_space.T
        least = max(SINGULAR * np.abs(reduced).max(), np.finfo(float).tiny)
        unit = np.sqrt(np.maximum(np.diag(reduced), least))
        values, vectors = np.linalg.eigh(reduced / unit / unit[:, None])
        curved = values > FLAT * max(values[-1], 1)
        axes = (vectors[:, curved].T / unit) @ null_space
        move -= (axes @ (gradient + hessian @ move) / values[curved]) @ axes
    gradient_after = gradient + hessian @ move
    return move, -left @ (right @ gradient_after / singular_values)
