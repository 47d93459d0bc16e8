"""One Newton correction of an answer, on the face that it and its dual point indicate."""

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
UNLIKE = 1e4  # a ratio of root curvatures whose square takes half of the digits
FIXED_ROW = 1e-9  # a tie this short, against the longest, is on coefficients that do not move
LEAST_ROOM = 1e-4  # lets a hinge whose multiplier is at a bound take a little of the correction
SHORTEST_TIE = 1e-2  # singular values are measured against at least this, for ties of unit length
FLAT = 1e-14  # an eigenvalue this small, of a Hessian with a unit diagonal, is rounding


class _Local(NamedTuple):
    """An atom near the output of its proximal map, along the axes of that map's derivative.

    Along an axis with the eigenvalue 0 the argument is tied. Along any other the atom is a
    parabola.
    """

    proximal: ProxResult
    turned: Ints
    """The entries that the derivative mixes. The others are axes already."""
    axes: Floats
    tied: Bools
    curvature: Floats

    @classmethod
    def of(cls, proximal: ProxResult, jacobian: Jacobian, step: float) -> Self:
        rates, turned, axes = jacobian.diagonal.copy(), np.zeros(0, np.int64), np.zeros((0, 0))
        if jacobian.axes is not None:
            turned = np.unique(jacobian.axes.columns).astype(np.int64)
            units = (floats(np.arange(len(rates)) == k) for k in turned)
            values, axes = np.linalg.eigh([jacobian.times(unit)[turned] for unit in units])
            rates[turned] = np.where(values > 1 - SINGULAR, 1, values)
        tied = rates < SINGULAR
        return cls(proximal, turned, axes, tied, (1 / np.where(tied, 1, rates) - 1) / step)

    def turn(self, values: Floats, *, back: bool = False) -> Floats:
        """A vector, or each column of a matrix, along the axes."""
        result = values.copy()
        result[self.turned] = (self.axes if back else self.axes.T) @ values[self.turned]
        return result


class _System:
    """A quadratic in the move of some coefficients, and the ties that the move must restore."""

    def __init__(self, size: int) -> None:
        self.gradient, self.hessian = np.zeros(size), np.zeros((size, size))
        self.rows, self.misses = [np.empty((0, size))], [np.empty(0)]

    def tie(self, rows: Floats, misses: Floats, room: Floats) -> slice:
        """Add `rows @ move = -misses`. A tie with more `room` takes more of the correction."""
        start = sum(map(len, self.misses))
        self.rows.append(room[:, None] * rows)
        self.misses.append(room * misses)
        return slice(start, start + len(misses))

    def add(self, local: _Local, rows: Floats, argument: Floats, v: Floats) -> "_PlacedAtom":
        """Add an atom whose argument moves by `rows @ move`, and whose multipliers were `v`."""
        rows, offset = local.turn(rows), local.turn(argument - local.proximal.point)
        slope = np.where(local.tied, local.turn(v), local.turn(local.proximal.slope))
        slope += local.curvature * offset
        self.gradient += slope @ rows
        curved = rows[local.curvature > 0]
        self.hessian += (curved.T * local.curvature[local.curvature > 0]) @ curved
        lengths = np.linalg.norm(rows, axis=1)
        tied = np.flatnonzero(local.tied & (lengths > FIXED_ROW * lengths.max(initial=0)))
        room = 1 / lengths[tied]
        return _PlacedAtom(local, rows, slope, tied, room, self.tie(rows[tied], offset[tied], room))

    def solved(self) -> tuple[Floats, Floats]:
        rows, misses = np.vstack(self.rows), np.concatenate(self.misses)
        units = np.sqrt(np.abs(np.diag(self.hessian)))
        if not 0 < UNLIKE * units.min() < units.max():
            return _constrained_step(self.hessian, self.gradient, rows, misses)
        # A basis of the face would mix the faintly curved variables with the rest, and rounding
        # would swamp their curvature. So they get equal curvature, and the ties keep their lengths.
        lengths, scaled_lengths = (np.linalg.norm(each, axis=1) for each in (rows, rows / units))
        factors = lengths / np.where(scaled_lengths > 0, scaled_lengths, 1)
        move, forces = _constrained_step(
            self.hessian / units / units[:, None],
            self.gradient / units,
            factors[:, None] * rows / units,
            factors * misses,
        )
        return move / units, factors * forces


class _PlacedAtom(NamedTuple):
    """An atom's part in a `_System`."""

    local: _Local
    rows: Floats
    slope: Floats
    tied: Ints
    room: Floats
    place: slice

    def multipliers(self, move: Floats, forces: Floats) -> Floats:
        slope = self.slope + self.local.curvature * (self.rows @ move)
        slope[self.tied] += self.room * forces[self.place]
        return self.local.turn(slope, back=True)


def on_face(task: Task, answer: Candidate, step: float) -> tuple[Floats, Candidate]:
    """The coefficients with their held entries in place, and the answer after the correction.

    `step` weighs each slack against its multiplier, in deciding which of the two is zero.
    """
    loss, form, design = task.loss, task.penalty, task.design
    coef, shares, eta = answer.coef, answer.dual, design.dot(answer.coef)
    if isinstance(loss, Hinges):
        assert shares is not None
        slope, moved = loss.slope(shares), shares + loss.arguments(eta) / step
        tied = np.flatnonzero((moved > 0) & (moved < 1) & (loss.costs > 0))
        shares = np.where((moved > 0) & (moved < 1), np.clip(shares, 0, 1), moved >= 1)
    else:
        slope = loss.at(eta).slope
    given = answer.multipliers or [np.zeros(atom.size) for atom in form.split]
    atoms = list(zip(form.split, given, strict=True))
    score = design.score(slope) - sum(atom.adjoint(v) for atom, v in atoms)
    core = form.core_prox(coef, score, step)
    jacobian = core.jacobian()
    local = _Local.of(core, jacobian, step)
    moving = np.union1d(np.flatnonzero(jacobian.diagonal), local.turned)
    start = core.point.copy()
    start[moving] = coef[moving]
    if not len(moving):
        return start, replace(answer, coef=start, dual=shares)

    eta, block, system = design.dot(start), design.block(moving), _System(len(moving))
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
    picks = np.zeros((task.size, len(moving)))
    picks[moving, np.arange(len(moving))] = 1
    system.add(local, picks, start, core.slope)
    placed = []
    for atom, v in atoms:
        proximal = prox_map(atom)(atom.argument(coef), v, step)
        rows, near = (
            atom.map.matrix[:, moving].toarray(),
            _Local.of(proximal, proximal.jacobian(), step),
        )
        placed.append(system.add(near, rows, atom.argument(start), v))

    move, forces = system.solved()
    if isinstance(loss, Hinges):
        assert shares is not None
        shares[tied] += room * forces[place] / loss.costs[tied]
    multipliers = tuple(part.multipliers(move, forces) for part in placed) or None
    return start, Candidate(start + picks @ move, shares, multipliers=multipliers)


def _constrained_step(
    hessian: Floats, gradient: Floats, rows: Floats, misses: Floats
) -> tuple[Floats, Floats]:
    """The shortest step and multipliers that minimise a quadratic with `rows @ step = -misses`."""
    size = len(gradient)
    if len(rows):
        left, lengths, right = linalg.svd(
            rows, full_matrices=len(rows) < size, check_finite=False, lapack_driver="gesvd"
        )
    else:
        left, lengths, right = np.empty((0, 0)), np.empty(0), np.eye(size)
    rank = np.count_nonzero(lengths > SINGULAR * max(lengths.max(initial=0), SHORTEST_TIE))
    left, lengths, along, right = left[:, :rank], lengths[:rank], right[rank:], right[:rank]
    move = -(misses @ left / lengths) @ right
    if len(along) and hessian.any():
        reduced = along @ hessian @ along.T
        least = max(SINGULAR * np.abs(reduced).max(), np.finfo(float).tiny)
        unit = np.sqrt(np.maximum(np.diag(reduced), least))
        values, vectors = np.linalg.eigh(reduced / unit / unit[:, None])
        curved = values > FLAT * max(values[-1], 1)
        axes = (vectors[:, curved].T / unit) @ along
        move -= (axes @ (gradient + hessian @ move) / values[curved]) @ axes
    return move, -left @ (right @ (gradient + hessian @ move) / lengths)
