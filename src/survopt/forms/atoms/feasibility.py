"""The coefficients that a penalty allows, and the nearest of them to a given point.

Under several constraints that is a least-distance problem, solved by constraint generation.

References:
    Lawson and Hanson (1974), Solving Least Squares Problems, chapter 23.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from survopt.base.arrays import Bools, Floats
from survopt.base.caching import cached
from survopt.forms.atoms.base import SLACK, Atom
from survopt.forms.atoms.budget import Budget
from survopt.forms.atoms.separable import Separable

MOST_ROUNDS = 1000  # of constraint generation; an L1 ball can need one for each face met
CANCELLED = 1e-13  # a coefficient this small, against the move that gave it, is zero
# Each inequality is relaxed by this relative amount. An equation is two inequalities, which
# rounding could otherwise make inconsistent.
ROUNDING = 1e-14
RUIZ_PASSES = 8  # each halves the logarithm of a ratio of scales, so 1e16 ends near 1
# The squared residual of the NNLS problem is 1 / (1 + d^2), for the least distance `d` in units of
# the worst violation. Below this, `d` is over 1e7, and the constraints are taken to be infeasible.
FAR = 1e-14
CUT_SLACK = SLACK / 100  # a point is cut off well before an atom's value would call it infeasible
NNLS_STEPS = 50  # for each inequality; SciPy raises an error at its limit, so this is generous


class FeasibleSet(ABC):
    """What a `PenaltyForm` knows about its constraints."""

    budget: Budget | None
    others: tuple[Atom, ...]
    constant: float

    @property
    @abstractmethod
    def separable(self) -> Separable: ...

    @property
    @abstractmethod
    def atoms(self) -> tuple[Atom, ...]: ...

    def clip(self, coef: Floats) -> Floats:
        """`coef` within the bounds on each column."""
        return self.separable.clip(coef)

    @cached
    def _nearest_zero(self) -> Floats:
        return self.clip(np.zeros(self.separable.size))

    @cached
    def least(self) -> Floats:
        """The feasible coefficients nearest to zero. If there are none, their value is infinite."""
        return self.feasible(self._nearest_zero) if self.others else self._nearest_zero

    def feasible(self, coef: Floats) -> Floats:
        """`coef` moved just inside the constraints. Zeros stay zero where they can."""
        coef = self.clip(coef)
        if self.budget:
            coef = self.budget.within(coef, self._nearest_zero)
        if any(atom.constrains for atom in self.others):
            limits = [atom for atom in (self.separable, *self.atoms) if atom.constrains]
            lower, upper = self.separable.lower, self.separable.upper
            loose = (coef != 0) & (lower < coef) & (coef < upper)
            for movable in (loose, lower < upper):
                if (moved := nearest_feasible(limits, coef, movable)) is not None:
                    return self.clip(moved)
        return coef

    @cached
    def floor(self) -> float:
        """A number that the penalty never falls below."""
        own = self.separable
        return self.constant + (own.value(self._nearest_zero) if own.constrains else 0.0)


def nearest_feasible(atoms: Sequence[Atom], coef: Floats, movable: Bools) -> Floats | None:
    """Move the `movable` coefficients least, adding inequalities as they are broken.

    Returns None if they cannot all be met.
    """
    rows, limits, point = np.zeros((0, len(coef))), np.zeros(0), coef
    for _ in range(MOST_ROUNDS):
        size = np.abs(point)
        cuts = [
            (atom.cuts(atom.argument(point), CUT_SLACK * atom.map.absolute.dot(size)), atom.map)
            for atom in atoms
        ]
        broken = np.vstack([(cut[0] @ through.matrix).toarray() for cut, through in cuts])
        if not len(broken):
            return point
        rows = np.vstack([rows, broken])
        limits = np.concatenate([limits, *(cut[1] for cut, _ in cuts)])
        move = _shortest_move(rows[:, movable], limits - rows @ point, np.abs(rows) @ size)
        if move is None:
            return None
        point = point.copy()
        point[movable] += move
        point[np.abs(point) <= CANCELLED * np.abs(move).max()] = 0
    return None


def _shortest_move(rows: Floats, room: Floats, terms: Floats) -> Floats | None:
    """The shortest move within the rows; failing that, the shortest in better units.

    Columns of very unlike size make distinct constraints look parallel. Ruiz's (2001) equilibration
    divides rows and columns in turn by the roots of their largest entries, which parts them again.
    """
    if (move := _least_distance(rows, room, terms)) is not None or not rows.size:
        return move
    sizes, units = np.abs(rows), np.ones(rows.shape[1])
    for _ in range(RUIZ_PASSES):
        by_row, by_column = (np.sqrt(sizes.max(axis=axis)) for axis in (1, 0))
        by_row[by_row == 0], by_column[by_column == 0] = 1, 1
        sizes, units = sizes / by_row[:, None] / by_column, units * by_column
    move = _least_distance(rows / units, room, terms)
    return None if move is None else move / units


def _least_distance(rows: Floats, room: Floats, terms: Floats) -> Floats | None:
    """The shortest `x` with `rows @ x <= room`, by non-negative least squares (NNLS).

    `terms` is the scale of each row's rounding. Returns None if there is no such `x`, or if no row
    is violated by more than its rounding.
    """
    from scipy.optimize import nnls

    room = room + ROUNDING * terms
    lengths = np.linalg.norm(rows, axis=1)
    if (room[lengths == 0] < 0).any():
        return None
    live = lengths > 0
    rows, room = rows[live] / lengths[live, None], room[live] / lengths[live]
    if not (unit := -float(room.min(initial=0))) > 0:
        return None
    system = -np.vstack([rows.T, room / unit])
    target = np.append(np.zeros(rows.shape[1]), 1.0)
    multipliers = nnls(system, target, maxiter=NNLS_STEPS * len(room))[0]
    residual = system @ multipliers - target
    return None if residual @ residual < FAR else np.asarray(-unit * residual[:-1] / residual[-1])
