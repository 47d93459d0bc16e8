"""An exposed face as linear equations and inequalities on a move of the term's argument."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from survopt.base.arrays import Bools, Floats, Matrix, floats


class Walls(NamedTuple):
    """The inequalities `rows @ steps <= room`, which hold at zero.

    Columns of `rows` beyond the steps belong to auxiliary variables, which may take any value.
    """

    rows: Floats
    room: Floats

    @classmethod
    def stacked(cls, parts: Sequence["Walls"], size: int) -> "Walls":
        """All the inequalities on `size` steps, each part with auxiliary variables of its own."""
        room = np.concatenate([np.zeros(0), *(part.room for part in parts)])
        rows = np.zeros((len(room), size + sum(part.rows.shape[1] - size for part in parts)))
        top, left = 0, size
        for part in parts:
            bottom, right = top + len(part.room), left + part.rows.shape[1] - size
            rows[top:bottom, :size] = part.rows[:, :size]
            rows[top:bottom, left:right] = part.rows[:, size:]
            top, left = bottom, right
        return cls(rows, room.clip(0))


class ExposedFace(ABC):
    """The moves `columns @ steps` of an argument that stay on a face.

    The rows that it returns are on the scale of the columns, so that a small one means no demand.
    """

    @abstractmethod
    def ties(self, columns: Floats) -> Floats:
        """Rows whose product with the steps must be zero."""

    def walls(self, columns: Floats) -> Walls:
        """The inequalities on the steps, for columns that already meet the `ties`."""
        return Walls(np.zeros((0, columns.shape[1])), np.zeros(0))


@dataclass(frozen=True, eq=False)
class Slabs(ExposedFace):
    """`lower <= rows @ move <= upper`. Without `rows`, the limits are on the move's own entries."""

    lower: Floats
    upper: Floats
    rows: Matrix | None = None

    @classmethod
    def holding(cls, held: Bools) -> "Slabs":
        """Some entries stay where they are, and the others are free."""
        return cls(np.where(held, 0.0, -np.inf), np.where(held, 0.0, np.inf))

    @classmethod
    def tying(cls, rows: Matrix) -> "Slabs":
        """`rows @ move = 0`."""
        return cls(np.zeros(rows.shape[0]), np.zeros(rows.shape[0]), rows)

    @classmethod
    def keeping_positive(cls, rows: Matrix, z: Floats) -> "Slabs":
        """`rows @ (z + move) >= 0`."""
        return cls(np.minimum(-(rows @ z), 0), np.full(rows.shape[0], np.inf), rows)

    @property
    def tied(self) -> Bools:
        return self.lower >= self.upper

    def _times(self, chosen: Bools, columns: Floats) -> Floats:
        if self.rows is None:
            return columns[chosen]
        return floats(self.rows[np.flatnonzero(chosen)] @ columns)

    def ties(self, columns: Floats) -> Floats:
        return self._times(self.tied, columns)

    def walls(self, columns: Floats) -> Walls:
        above, below = (np.isfinite(side) & ~self.tied for side in (self.upper, self.lower))
        rows = np.vstack([self._times(above, columns), -self._times(below, columns)])
        return Walls(rows, np.append(self.upper[above], -self.lower[below]))


@dataclass(frozen=True, eq=False)
class Composed(ExposedFace):
    """The face of a term whose argument is a linear function, `read`, of the one that moves."""

    face: ExposedFace
    read: Callable[[Floats], Floats]

    def ties(self, columns: Floats) -> Floats:
        return self.face.ties(self.read(columns))

    def walls(self, columns: Floats) -> Walls:
        return self.face.walls(self.read(columns))


class Contact(NamedTuple):
    """How a term meets the affine minorant that its multipliers give, at one point.

    Attributes:
        error: How far the multipliers are from a subgradient there.
        faces: Maps a slack to faces whose intersection holds the exposed one. A multiplier within
            the slack of its limit counts as on it, which can only enlarge the face.
        jump: The typical change of slope at a kink, if the term has very many small ones.
    """

    error: float
    faces: Callable[[float], Sequence[ExposedFace]]
    jump: float = np.inf

    def through(self, read: Callable[[Floats], Floats], factor: float = 1.0) -> "Contact":
        """That of `factor` times the term, on the argument `read(z)`."""
        return Contact(
            factor * self.error,
            lambda slack: [Composed(face, read) for face in self.faces(slack / factor)],
            factor * self.jump,
        )


def largest(values: Floats) -> float:
    """The largest absolute value, or 0 if there is none."""
    return float(np.abs(values).max(initial=0))
