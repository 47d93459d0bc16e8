"""The one form of all penalties: a sum of atoms."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from survopt.base.arrays import Bools, Floats, Ints
from survopt.base.caching import cached
from survopt.base.errors import ParameterError
from survopt.forms.atoms.base import Atom
from survopt.forms.atoms.budget import Budget
from survopt.forms.atoms.changes import ChangesOfVariables, Piece
from survopt.forms.atoms.coupled import CoreFormulas, Coupled
from survopt.forms.atoms.feasibility import FeasibleSet
from survopt.forms.atoms.groups import Groups
from survopt.forms.atoms.optional import ProgramKind
from survopt.forms.atoms.separable import Separable, weights_table
from survopt.released.members.atom import ReleasedPenaltyForm

__all__ = ["Budget", "Groups", "PenaltyForm", "Piece"]


@dataclass(frozen=True, eq=False)
class PenaltyForm(CoreFormulas, FeasibleSet, ChangesOfVariables, ReleasedPenaltyForm):
    """A constant, plus one separable atom on the coefficients, plus any further atoms.

        constant + l1 @ abs(b) + ridge @ b^2 / 2 + sum_k atom_k(matrix_k @ b),  lower <= b <= upper

    This is all that a backend or the certificate sees of a penalty. Build one with
    `PenaltyForm.of`. A weight of infinity removes its column before any backend sees the form.
    The base classes derive what solvers need from the atoms, and a penalty supplies none of it.

    Attributes:
        l1: With `ridge`, `lower` and `upper`, the arguments of the `separable` atom.
        groups: The first group norm on the coefficients themselves, if there is one.
        budget: Likewise the first L1 ball.
        constant: Added to the value.
        others: All further atoms.

    Examples:
        >>> import numpy as np
        >>> from survopt.forms import Groups, PenaltyForm
        >>> form = PenaltyForm.of(3, l1=1.0, groups=Groups(np.array([0, 0, -1]), np.array([2.0])))
        >>> form.value(np.array([3.0, 4.0, 1.0]))
        18.0
        >>> sorted(form.parts)
        ['groups', 'l1']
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
        """A form for `size` columns. Each array may be one number for all.

        Args:
            size: The number of columns.
            l1: Each column's weight in the L1 norm; by default 0.
            ridge: The weight of half of each coefficient's square; by default 0.
            lower: Each coefficient's lower bound; by default none.
            upper: Each coefficient's upper bound; by default none.
            groups: A sum of the norms of disjoint groups; by default none.
            budget: An L1 ball; by default none.
            constant: Added to the value; by default 0.
            atoms: Any further atoms.
        """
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
        return cls._sum(Separable(table[0], table[1], table[2], table[3]), every, constant)

    @classmethod
    def _sum(cls, separable: Separable, atoms: Iterable[Atom], constant: float) -> Self:
        groups, budget, others = None, None, []
        for atom in atoms:
            if atom.matrix is None and type(atom) is Groups and not groups:
                groups = atom
            elif atom.matrix is None and type(atom) is Budget and not budget:
                budget = atom
            elif not atom.vanishes:
                others.append(atom)
        weights = separable.l1, separable.ridge, separable.lower, separable.upper
        form = cls(*weights, groups, budget, constant, others=tuple(others))
        vars(form)["separable"] = separable  # with whatever it has cached
        return form

    def scaled(self, factor: float) -> Self:
        """The penalty times a positive number."""
        if self.atoms:
            return super().scaled(factor)
        # A path comes here at every alpha, so what does not depend on the factor is passed on.
        own, l1, ridge = self.separable, factor * self.l1, factor * self.ridge
        form = type(self)(l1, ridge, self.lower, self.upper, constant=factor * self.constant)
        separable = Separable(l1, ridge, self.lower, self.upper)
        vars(separable).update(bounded=own.bounded, constrains=own.constrains, ridged=own.ridged)
        vars(form).update(separable=separable, atoms=(), split=(), coupled=None, parts=self.parts)
        vars(form).update(unpenalised=self.unpenalised, floor=factor * self.floor)
        return form

    def __add__(self, other: Self) -> "PenaltyForm":
        both = Separable(
            self.l1 + other.l1,
            self.ridge + other.ridge,
            np.maximum(self.lower, other.lower),
            np.minimum(self.upper, other.upper),
        )
        return PenaltyForm._sum(both, self.atoms + other.atoms, self.constant + other.constant)

    @cached
    def separable(self) -> Separable:
        """The terms that act on each coefficient alone."""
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
        """All atoms but `separable` and `coupled`. A dual point has multipliers for each."""
        return tuple(atom for atom in self.atoms if atom is not self.coupled and not atom.vanishes)

    @property
    def core(self) -> "PenaltyForm":
        """The form without its `split` atoms."""
        return self._without_split if self.split else self  # caching `self` would make a cycle

    @cached
    def _without_split(self) -> "PenaltyForm":
        return PenaltyForm._sum(self.separable, filter(None, [self.coupled]), self.constant)

    @cached
    def parts(self) -> frozenset[str]:
        """Which of "l1", "ridge", "bounds", "groups" and "budget" are present.

        Each further atom adds its `description`.
        """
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
        """The sum of `strength`. It is linear in alpha, which warm starts extrapolate in."""
        return float(np.add.reduce(self.strength))

    @cached
    def unpenalised(self) -> Ints:
        """The columns whose `strength` is 0."""
        return np.flatnonzero(self.strength == 0)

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
