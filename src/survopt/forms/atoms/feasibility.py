"""The nearest coefficients that meet the constraints of several atoms at once."""

from collections.abc import Sequence

import numpy as np

from survopt.base.arrays import Bools, Floats
from survopt.forms.atoms.base import SLACK, Atom

MOST_ROUNDS = 1000
FAR = 1e-14  # a least distance of one over the root of this, in broken amounts, is no point at all


def nearest_feasible(atoms: Sequence[Atom], coef: Floats, movable: Bools) -> Floats | None:
    """Move the `movable` coefficients least, adding inequalities as they are broken.

    Returns None if they cannot all be met.
    """
    rows, limits, point = np.zeros((0, len(coef))), np.zeros(0), coef
    for _ in range(MOST_ROUNDS):
        size = np.abs(point)
        cuts = [
            (atom.cuts(atom.argument(point), SLACK / 100 * atom.map.absolute.dot(size)), atom.map)
            for atom in atoms
        ]
        broken = np.vstack([(cut[0] @ through.matrix).toarray() for cut, through in cuts])
        if not len(broken):
            return point
        rows = np.vstack([rows, broken])
        limits = np.concatenate([limits, *(cut[1] for cut, _ in cuts)])
        move = _least_distance(rows[:, movable], limits - rows @ point, np.abs(rows) @ size)
        if move is None:
            return None
        point = point.copy()
        point[movable] += move
        point[np.abs(point) <= 1e-13 * np.abs(move).max()] = 0
    return None


def _least_distance(rows: Floats, room: Floats, terms: Floats) -> Floats | None:
    """The shortest `x` with `rows @ x <= room`, by Lawson and Hanson's reduction to NNLS."""
    from scipy.optimize import nnls

    room = room + 1e-14 * terms  # or rounding would part the two sides of an equation
    lengths = np.linalg.norm(rows, axis=1)
    if (room[lengths == 0] < 0).any():
        return None
    live = lengths > 0
    rows, room = rows[live] / lengths[live, None], room[live] / lengths[live]
    if not (unit := -float(room.min(initial=0))) > 0:
        return None
    system = -np.vstack([rows.T, room / unit])
    target = np.append(np.zeros(rows.shape[1]), 1.0)
    residual = system @ nnls(system, target, maxiter=50 * len(room))[0] - target
    return None if residual @ residual < FAR else np.asarray(-unit * residual[:-1] / residual[-1])
