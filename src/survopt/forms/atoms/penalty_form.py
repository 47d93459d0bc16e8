"""The one form of all penalties: a sum of atoms."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from survopt.base.arrays import Bools, Floats, Ints, Matrix
from survopt.base.caching import cached
from survopt.base.errors import ParameterError
from survopt.forms.atoms.base import Atom, ProgramKind, Shrink
from survopt.forms.atoms.budget import Budget
from survopt.forms.atoms.coupled import Coupled
from survopt.forms.atoms.feasibility import nearest_feasible
from survopt.forms.atoms.groups import Groups
from survopt.forms.atoms.row_space import RowSpace
from survopt.forms.atoms.separable import Separable, weights_table

__all__ = ["Budget", "Groups", "PenaltyForm", "Piece"]

LEAST_FACTOR = 1e-6  # at 0, coefficients of zero would meet any limits


class Piece(NamedTuple):
    """A penalty near a fit, along the directions in which it is smooth. All three are sparse."""

    basis: Matrix
    """Those directions, as orthonormal columns."""
    curvature: Matrix
    """Along them, that of the parabolas which touch the atoms at the fit (Fan and Li 2001)."""
    ridge: Matrix
    """Along them, the Hessian of the quadratic terms alone."""


@dataclass(frozen=True, eq=False)
class PenaltyForm:
    """A constant, plus one separable atom on the coefficients, plus any further atoms.

    Build one with `PenaltyForm.of`. A weight of infinity removes its column before any backend
    sees the form.

    Attributes:
        l1: With `ridge`, `lower` and `upper`, the arguments of the `separable` atom.
        groups: The first group norm on the coefficients themselves, if there is one.
        budget: Likewise the first L1 ball.
        others: All further atoms.
    """

    l1: Floats
    ridge: Floats
    lower: Floats
    upper: Floats
    groups: Groups | None = None
    budget: Budget | None = None
    constant: float = 0.0
    others: tuple[Atom, ...] = field(default=(), kw_only=True)

    def __post_init__(self) -> None:
        if type(self).value is not PenaltyForm.value:
            raise ParameterError(
                f"{type(self).__name__} is a subclass of PenaltyForm with a value of its own, "
                "which no solver would see. Write the extra term as an Atom, and pass it as "
                "PenaltyForm.of(size, atoms=[...]), or derive the penalty from NormPenalty."
            )

    @classmethod
    def of(
        cls,
        size: int,
        *,
        l1: ArrayLike = 0.0,
        ridge: ArrayLike = 0.0,
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
        groups: Groups | None = None,
        budget: Budget | None = None,
        constant: float = 0.0,
        atoms: Iterable[Atom] = (),
    ) -> Self:
        """A form for `size` columns. Each array may be one number for all."""
        table = weights_table(size, l1, ridge, lower, upper)
        every = [atom for atom in (groups, budget, *atoms) if atom is not None]
        for atom in every:
            if not isinstance(atom, Atom):
                raise ParameterError(f"A penalty form is made of atoms, not of {atom!r:.60}.")
            if (shape := atom.map.shape) != (atom.size, size):
                raise ParameterError(
                    f"{type(atom).__name__} takes {atom.size} entries, and there are {size} "
                    f"columns, but its matrix has the shape {shape}."
                )
        return cls._of(table[0], table[1], table[2], table[3], every, constant)

    @classmethod
    def _of(
        cls, l1: Floats, ridge: Floats, lower: Floats, upper: Floats, atoms: Iterable[Atom],
        constant: float,
    ) -> Self:  # fmt: skip
        groups, budget, others = None, None, []
        for atom in atoms:
            if atom.matrix is None and type(atom) is Groups and not groups:
                groups = atom
            elif atom.matrix is None and type(atom) is Budget and not budget:
                budget = atom
            elif not atom.vanishes:
                others.append(atom)
        return cls(l1, ridge, lower, upper, groups, budget, constant, others=tuple(others))

    def _mapped(self, change: Callable[..., Atom], factor: float = 1.0) -> "PenaltyForm":
        own = change(self.separable)
        assert isinstance(own, Separable)
        weights = own.l1, own.ridge, own.lower, own.upper
        return PenaltyForm._of(*weights, map(change, self.atoms), factor * self.constant)

    def __add__(self, other: Self) -> "PenaltyForm":
        return PenaltyForm._of(
            self.l1 + other.l1,
            self.ridge + other.ridge,
            np.maximum(self.lower, other.lower),
            np.minimum(self.upper, other.upper),
            self.atoms + other.atoms,
            self.constant + other.constant,
        )

    @cached
    def separable(self) -> Separable:
        return Separable(self.l1, self.ridge, self.lower, self.upper)

    @cached
    def atoms(self) -> tuple[Atom, ...]:
        """Every atom but the separable one."""
        return tuple(filter(None, (self.groups, self.budget))) + self.others

    @cached
    def coupled(self) -> Coupled | None:
        """The one atom whose sum with the separable one has closed forms, and compiled kernels."""
        return self.groups if self.groups and not self.groups.vanishes else self.budget

    @cached
    def split(self) -> tuple[Atom, ...]:
        """The atoms beyond those two. A dual point has a vector of multipliers for each."""
        return tuple(atom for atom in self.atoms if atom is not self.coupled and not atom.vanishes)

    @cached
    def core(self) -> "PenaltyForm":
        """The form without its `split` atoms."""
        if not self.split:
            return self
        weights = self.l1, self.ridge, self.lower, self.upper
        return PenaltyForm._of(*weights, filter(None, [self.coupled]), self.constant)

    @cached
    def parts(self) -> frozenset[str]:
        """Which of "l1", "ridge", "bounds", "groups" and "budget" are present, and other atoms."""
        own = self.separable
        present = {"l1": np.count_nonzero(own.l1), "ridge": own.ridged, "bounds": own.constrains}
        names = [name for name, found in present.items() if found]
        if self.atoms:
            names += [self.coupled.part] if self.coupled else []
            names += [Budget.part if a is self.budget else a.description for a in self.split]
        return frozenset(names)

    @cached
    def program_kind(self) -> ProgramKind | None:
        """The simplest kind of program that holds every atom, or None if one has no epigraph."""
        kinds = {atom.program_kind for atom in (self.separable, *self.atoms) if not atom.vanishes}
        order: tuple[ProgramKind | None, ...] = (None, "conic", "quadratic")
        return next((kind for kind in order if kind in kinds), "linear")

    @cached
    def coupling(self) -> Floats:
        """Each column's weight in the atoms beyond the separable one."""
        return sum((atom.coupling for atom in self.atoms), np.zeros(len(self.l1)))

    @cached
    def strength(self) -> Floats:
        """The sum of all of a column's weights: 0 if it is unpenalised, infinite if removed."""
        separable = self.l1 + self.ridge
        return separable + self.coupling if self.atoms else separable

    @cached
    def level(self) -> float:
        """The total strength, which is linear in alpha."""
        return float(np.add.reduce(self.strength))

    @cached
    def free(self) -> Bools:
        """The columns that are neither penalised nor bounded."""
        unpenalised: Bools = self.strength == 0
        return unpenalised & ~self.separable.bounded if self.separable.constrains else unpenalised

    def value(self, coef: Floats) -> float:
        """The penalty at `coef`; infinite where a constraint is broken."""
        value = self.constant + self.separable.value(coef)
        for atom in self.atoms:
            value += atom.at(coef)
        return float(value)

    @cached
    def floor(self) -> float:
        """A number that the penalty never falls below."""
        own = self.separable
        return self.constant + (own.value(self._nearest_zero) if own.constrains else 0.0)

    def conjugates(self, score: Floats, coef: Floats) -> Iterator[tuple[float, float]]:
        """Pairs `(share, bound)` with `share x score @ b - core(b) <= bound` for every `b`.

        A share below 1 is needed where the score beats the penalty along a whole ray. `coef` only
        guides how the score is split between atoms: the bounds hold whatever it is.
        """
        own, coupled = self.separable, self.coupled
        pairs = coupled.conjugates_with(own, score, coef) if coupled else own.conjugates(score)
        return ((share, bound - self.constant) for share, bound in pairs)

    def slope(self, score: Floats, coef: Floats) -> Floats:
        """The gradient of the core where it has one, at coefficients that have this score."""
        own = self.separable
        return self.coupled.slope_with(own, score, coef) if self.coupled else own.slope(coef)

    def violations(self, score: Floats, columns: Ints, coef: Floats) -> Floats:
        """How far each score is past what the core holds at zero. `coef` is that of `columns`."""
        own, size = self.separable, np.abs(score)
        if own.constrains:
            size[np.where(score > 0, own.upper, own.lower) == 0] *= -1
        beyond: Floats = size - own.l1
        return self.coupled.violations(own, beyond, columns, coef) if self.coupled else beyond

    @cached
    def shrink(self) -> Shrink:
        """The proximal map of the core."""
        return self.coupled.shrink_with(self.separable) if self.coupled else self.separable.shrink

    def clip(self, coef: Floats) -> Floats:
        return self.separable.clip(coef)

    @cached
    def _nearest_zero(self) -> Floats:
        return self.clip(np.zeros(len(self.l1)))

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
            loose = (coef != 0) & (self.lower < coef) & (coef < self.upper)
            for movable in (loose, self.lower < self.upper):
                if (moved := nearest_feasible(limits, coef, movable)) is not None:
                    return self.clip(moved)
        return coef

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

    def select(self, columns: Ints, free: int = 0) -> "PenaltyForm":
        """The form on the given columns, the others being zero, followed by `free` free ones."""
        return self._mapped(lambda atom: atom.select(columns, free))

    def rescaled(self, factor: Floats) -> "PenaltyForm":
        """The same penalty in terms of `factor x b`."""
        return self._mapped(lambda atom: atom.rescaled(factor))

    def scaled(self, factor: float) -> "PenaltyForm":
        """The penalty times a positive number."""
        return self._mapped(lambda atom: atom.scaled(factor), factor)

    def with_limits_times(self, factor: float) -> "PenaltyForm":
        """The penalty with its limits on the coefficients times a positive number."""
        return self._mapped(lambda atom: atom.with_limits_times(factor))

    def with_limits_along(self, column: int) -> "PenaltyForm":
        """The same with the factor `1 + b[column]`, which is kept positive."""
        every = (self.separable, *self.atoms)
        own, *atoms = (part for atom in every for part in atom.with_limits_along(column))
        if len(atoms) == len(self.atoms):
            return self
        assert isinstance(own, Separable)
        lower = np.where(np.arange(own.size) == column, LEAST_FACTOR - 1, own.lower)
        return PenaltyForm._of(own.l1, own.ridge, lower, own.upper, atoms, self.constant)

    def composed(self, basis: Matrix) -> "PenaltyForm":
        """The same penalty in terms of `x`, where `b = basis @ x`."""
        atoms = [atom.composed(basis) for atom in (self.separable, *self.atoms)]
        return replace(PenaltyForm.of(basis.shape[1], atoms=atoms), constant=self.constant)

    def units(self, spread: Floats, varies: Bools) -> Floats:
        """Units for the columns, near their spreads, under which the atoms keep their formulas."""
        for atom in reversed(self.atoms):
            spread = atom.units(spread, varies)
        return spread
