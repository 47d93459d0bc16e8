"""The same penalty in other variables: on fewer columns, in other units, or along a subspace."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from survopt.base.arrays import Bools, DenseOrSparse, Floats, Ints, Matrix
from survopt.forms.atoms.base import Atom
from survopt.forms.atoms.row_space import RowSpace
from survopt.forms.atoms.separable import Separable

LEAST_FACTOR = 1e-6  # of `1 + b[column]` below; at 0, coefficients of zero would meet any bounds


class Piece(NamedTuple):
    """A penalty near a fit, along the directions in which it is smooth. All three are sparse."""

    basis: Matrix
    """Those directions, as orthonormal columns."""
    curvature: Matrix
    """Along them, the Hessian of the local quadratic approximation (Fan and Li 2001)."""
    ridge: Matrix
    """Along them, the Hessian of the quadratic terms alone."""


class ChangesOfVariables(ABC):
    """How a `PenaltyForm` is restated. Each change is made atom by atom."""

    constant: float

    @property
    @abstractmethod
    def separable(self) -> Separable: ...

    @property
    @abstractmethod
    def atoms(self) -> tuple[Atom, ...]: ...

    @classmethod
    @abstractmethod
    def _sum(cls, separable: Separable, atoms: Iterable[Atom], constant: float) -> Self:
        """The form with these terms, unchecked."""

    def _mapped(self, change: Callable[[Atom], Atom], factor: float = 1.0) -> Self:
        own = change(self.separable)
        assert isinstance(own, Separable)
        return self._sum(own, map(change, self.atoms), factor * self.constant)

    def select(self, columns: Ints, free: int = 0) -> Self:
        """The form on the given columns, the others being zero, followed by `free` free ones."""
        return self._mapped(lambda atom: atom.select(columns, free))

    def rescaled(self, factor: Floats) -> Self:
        """The same penalty in terms of `factor * b`."""
        return self._mapped(lambda atom: atom.rescaled(factor))

    def scaled(self, factor: float) -> Self:
        """The penalty times a positive number."""
        return self._mapped(lambda atom: atom.scaled(factor), factor)

    def with_limits_times(self, factor: float) -> Self:
        """The penalty with its bounds multiplied by a positive number. See `Constraining`."""
        return self._mapped(lambda atom: atom.with_limits_times(factor))

    def with_limits_along(self, column: int) -> Self:
        """The same with the factor `1 + b[column]`, which is kept positive."""
        every = (self.separable, *self.atoms)
        own, *atoms = (part for atom in every for part in atom.with_limits_along(column))
        if len(atoms) == len(self.atoms):
            return self
        assert isinstance(own, Separable)
        lower = np.where(np.arange(own.size) == column, LEAST_FACTOR - 1, own.lower)
        return self._sum(replace(own, lower=lower), atoms, self.constant)

    def composed(self, basis: DenseOrSparse) -> Self:
        """The same penalty in terms of `x`, where `b = basis @ x`."""
        atoms = [atom.composed(basis) for atom in (self.separable, *self.atoms)]
        return self._sum(Separable.zero(basis.shape[1]), atoms, self.constant)

    def units(self, spread: Floats, varies: Bools) -> Floats:
        """The number by which to divide each column. See `Geometry.units`."""
        for atom in reversed(self.atoms):
            spread = atom.units(spread, varies)
        return spread

    def piece(self, coef: Floats, score: Floats) -> Piece:
        """The penalty near a fit, at which the loss has this score."""
        faces, left = [], score.copy()
        for atom in (self.separable, *self.atoms):
            z = atom.argument(coef)
            face = atom.face(z, left if atom.matrix is None else None)
            left -= atom.adjoint(face.curvature * z)
            faces.append((atom, face))
        basis = RowSpace(sparse.vstack([face.ties @ atom.map.matrix for atom, face in faces])).null
        curvature = sum(atom.map.gram(face.curvature) for atom, face in faces)
        ridge = sum(atom.map.gram(atom.curvatures) for atom, _ in faces)
        return Piece(basis, basis.T @ curvature @ basis, basis.T @ ridge @ basis)
