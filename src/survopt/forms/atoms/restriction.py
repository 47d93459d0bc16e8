"""A penalty on a working set, and the test of the columns that the set leaves at zero.

Coefficients that are optimal on the set are optimal for the whole task if the loss's score is a
subgradient of the whole penalty. The test splits the score among the atoms, and measures what is
left on each column outside. The same split gives the multipliers that the certificate needs.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from survopt.base.arrays import Floats, Ints
from survopt.base.caching import cached
from survopt.forms.atoms.argument import OfLinearArgument
from survopt.forms.atoms.base import Atom
from survopt.forms.atoms.penalty_form import PenaltyForm
from survopt.forms.atoms.screening import Restricted, Screenable


class Screening:
    """The result of a working-set test.

    Attributes:
        violation: For each column, how far its score lies outside the penalty's subgradients at
            zero. For the lasso it is `abs(score) - weight`. If it is positive, the column enters.
    """

    def __init__(self, violation: Floats, multipliers: Callable[[], tuple[Floats, ...]]) -> None:
        self.violation, self._multipliers = violation, multipliers

    @cached
    def multipliers(self) -> tuple[Floats, ...]:
        """A subgradient of each `split` atom of the whole form."""
        return self._multipliers()


def leading_atom(form: PenaltyForm) -> Screenable | None:
    """The leader: the only non-smooth atom beside the separable one, if it can test a set."""
    kinked = [atom for atom in form.split if not atom.quadratic]
    if form.coupled or len(kinked) != 1 or not isinstance(atom := kinked[0], Screenable):
        return None
    return atom if atom.screens_with(form.separable) else None


def can_screen(form: PenaltyForm) -> bool:
    """Whether a working set is worth using: the test can exclude at least half of the columns."""
    holding, leader = form.l1 > 0, leading_atom(form)
    if form.coupled:
        holding = holding | (form.coupled.coupling > 0)
    if leader and leader.selects:
        holding = holding | (leader.coupling > 0)
    return bool(2 * np.count_nonzero(holding) >= len(holding))


class Restriction:
    """A penalty with all coefficients outside a working set held at zero.

    Args:
        whole: The penalty.
        columns: The set, in any order. `form` is in that order too.
    """

    def __init__(self, whole: PenaltyForm, columns: Ints) -> None:
        self.whole, self.columns = whole, columns
        self._leader = leading_atom(whole) if whole.split else None

    @cached
    def _parts(self) -> list[Restricted]:
        """Each split atom on the set. Only the `leading_atom` drops entries of its argument."""

        def restricted(atom: Atom) -> Restricted:
            if self._leader is atom:
                return self._leader.restricted(self.columns)
            return Restricted(OfLinearArgument.select(atom, self.columns), np.arange(atom.size))

        return [restricted(atom) for atom in self.whole.split]

    @cached
    def form(self) -> PenaltyForm:
        """The penalty as a function of the coefficients in the set."""
        core = self.whole.core.select(self.columns)
        if not self._parts:
            return core
        l1 = core.l1 + sum(part.l1 for part in self._parts if part.l1 is not None)
        atoms = tuple(part.atom for part in self._parts if not part.atom.vanishes)
        return replace(core, l1=l1, others=atoms)

    def narrowed(self, multipliers: Sequence[Floats]) -> tuple[Floats, ...]:
        """Restrict multipliers of `whole.split` to the atoms and entries of `form.split`."""
        pairs = zip(self._parts, multipliers, strict=True)
        return tuple(v[part.rows] for part, v in pairs if not part.atom.vanishes)

    def _widened(self, multipliers: Sequence[Floats]) -> dict[Atom, Floats]:
        """The reverse of `narrowed`, by atom. Entries that the set leaves out are NaN."""
        pairs = zip(self.whole.split, self._parts, strict=True)
        seen, widened = [(atom, part) for atom, part in pairs if not part.atom.vanishes], {}
        for (atom, part), v in zip(seen, multipliers, strict=True):
            widened[atom] = np.full(atom.size, np.nan)
            widened[atom][part.rows] = v
        return widened

    def screen(
        self, score: Floats, coef: Floats, multipliers: Sequence[Floats] | None = None
    ) -> Screening:
        """Test the columns outside the set.

        Args:
            score: The loss's score on every column.
            coef: The coefficients in the set.
            multipliers: The solver's subgradient of each atom in `form.split`. A form whose whole
                sum has a proximal operator does not need them. For any other, the test may admit
                needless columns without them, and the multipliers that it returns are less exact.
        """
        whole, leader = self.whole, self._leader
        if not whole.split:
            return Screening(whole.violations(score, self.columns, coef), tuple)
        everywhere = np.zeros(len(score))
        everywhere[self.columns] = coef
        # Take the subgradient of every split atom but the leader off the score. It is the gradient
        # of the atom's quadratic part, unless the solver gave one. What remains is then tested.
        others = [atom for atom in whole.split if atom is not leader]
        found = {atom: atom.curvatures * atom.argument(everywhere) for atom in others}
        solved = {} if multipliers is None else self._widened(multipliers)
        found |= {atom: v for atom, v in solved.items() if not leader}
        for atom, v in found.items():
            score = score - atom.adjoint(v)
        if not leader:
            violation = whole.violations(score, self.columns, coef)
            return Screening(violation, lambda: tuple(found[atom] for atom in whole.split))
        violation, own = leader.screen(whole.separable, score, everywhere, solved.get(leader))
        return Screening(
            violation, lambda: tuple(own() if a is leader else found[a] for a in whole.split)
        )
