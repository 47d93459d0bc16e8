"""The moves from an optimum that meet the equations of every exposed face, and their walls."""

from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from survopt.base.arrays import Floats, Ints, floats
from survopt.forms import Atom
from survopt.forms.atoms.row_space import RowSpace
from survopt.forms.exposed.base import Composed, ExposedFace, Slabs, Walls, largest
from survopt.solving.selection.optimality import Optimality, UndecidedError

DEPENDENT = 1e-11  # standardised columns that are this near to a dependence are in it
UNCLEAR = 1e3  # and those within this many times as much are too close to call
DIRECTION_ERROR = 1e3  # of a group's direction, in residuals of the optimality conditions
NOISE_MARGIN = 10  # solving for a basis magnifies the noise, so an entry must clear it by this
MOST_ENTRIES = 1e8  # of a dense array on the columns that may move, which is 800 MB


def null_basis(ties: Floats, noise: float) -> Floats:
    """A basis of the null space, in which each vector has one free entry and few others.

    It comes from a QR factorisation with column pivoting. Unlike an orthonormal basis, it keeps
    unrelated dependences apart. The rows are on a scale of 1, and hold errors up to `noise`.

    Raises:
        UndecidedError: If a pivot is neither clearly zero nor clearly not.
    """
    from scipy import linalg

    size = ties.shape[1]
    if not ties.size:
        return np.eye(size)
    (triangle, _), _, order = linalg.qr(ties, mode="raw", pivoting=True, check_finite=False)
    pivots = np.abs(triangle.diagonal()) / max(abs(triangle[0, 0]), 1.0)
    rank = np.count_nonzero(pivots > noise)
    if rank and pivots[rank - 1] < UNCLEAR * noise:
        raise UndecidedError("some covariates are so nearly dependent that it is too close to call")
    basis = np.zeros((size, size - rank))
    basis[order[rank:], np.arange(size - rank)] = 1
    if 0 < rank < size:
        basis[order[:rank]] = -linalg.solve_triangular(
            triangle[:rank, :rank], triangle[:rank, rank:]
        )
    return without_noise(basis, noise)


def without_noise(values: Floats, noise: float) -> Floats:
    """The array with zeros for entries that are within `NOISE_MARGIN` times the noise."""
    return np.where(np.abs(values) > NOISE_MARGIN * noise, values, 0.0)


class Subspace(NamedTuple):
    """The moves `basis @ steps` of the coefficients at `columns`; the others stay.

    Attributes:
        faces: Each as a function of those coefficients' moves.
        noise: The error of an entry of the basis.
    """

    columns: Ints
    basis: Floats
    faces: list[ExposedFace]
    noise: float

    @classmethod
    def of(cls, optimum: Optimality, slack: float) -> Self:
        """That of the faces which a relative slack gives."""
        task, slack = optimum.task, slack * optimum.units.score
        on_atoms = [(atom, face) for atom, own in optimum.atoms for face in own.faces(slack)]
        columns, basis = _sparse_part(on_atoms, task.size)
        noise = max(DEPENDENT, DIRECTION_ERROR * optimum.error * bool(task.penalty.atoms))
        if not len(columns):
            return cls(columns, np.zeros((0, 0)), [], noise)
        _check_size(len(columns) * task.design.shape[0])
        block = task.design.block(columns)
        of_loss = [Composed(face, block.dot) for face in optimum.loss.faces(slack)]
        of_atoms = [_on_columns(atom, face, columns) for atom, face in on_atoms]
        dense = [new for new, (_, old) in zip(of_atoms, on_atoms, strict=True) if _is_dense(old)]
        ties = np.vstack([face.ties(basis) for face in [*of_loss, *dense]])
        basis = without_noise(basis @ null_basis(ties, noise), noise)
        return cls(columns, basis, [*of_loss, *of_atoms], noise)

    @property
    def dimension(self) -> int:
        return int(self.basis.shape[1])

    def walls(self) -> Walls:
        """The inequalities of all the faces, without those that no step bears on."""
        every = Walls.stacked([face.walls(self.basis) for face in self.faces], self.dimension)
        rows = without_noise(every.rows, self.noise * max(largest(self.basis), 1.0))
        used = rows.any(axis=1)
        return Walls(rows[used], every.room[used])


def _is_dense(face: ExposedFace) -> bool:
    return not isinstance(face, Slabs)


def _on_columns(atom: Atom, face: ExposedFace, columns: Ints) -> ExposedFace:
    """An atom's face as a function of the moves of some coefficients."""
    if atom.matrix is None and isinstance(face, Slabs) and face.rows is None:
        return Slabs(face.lower[columns], face.upper[columns])
    return Composed(face, lambda moves: floats(atom.map.matrix[:, columns] @ moves))


def _sparse_part(faces: list[tuple[Atom, ExposedFace]], size: int) -> tuple[Ints, Floats]:
    """The columns that the atoms' sparse equations let move, and a basis of their moves."""
    held, rows = np.zeros(size, bool), []
    for atom, face in faces:
        if not isinstance(face, Slabs) or not (tied := face.tied).any():
            continue
        if face.rows is not None:
            rows.append(face.rows[np.flatnonzero(tied)] @ atom.map.matrix)
        elif atom.matrix is not None:
            rows.append(atom.map.matrix[np.flatnonzero(tied)])
        else:
            held |= tied
    columns = np.flatnonzero(~held)
    if not rows or not len(columns):
        _check_size(len(columns) ** 2)
        return columns, np.eye(len(columns))
    null = sparse.csr_array(RowSpace(sparse.vstack(rows, format="csc")[:, columns]).null)
    moving = np.flatnonzero(np.diff(null.indptr))
    _check_size(len(moving) * null.shape[1])
    return columns[moving], null[moving].toarray()


def _check_size(entries: int) -> None:
    if entries > MOST_ENTRIES:
        raise UndecidedError("too many coefficients may move for their columns to be factorised")
