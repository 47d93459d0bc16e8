"""A penalty form, sorted by how a Newton method can treat each of its atoms."""

from typing import NamedTuple, Self

import numpy as np

from survopt.backends.native.working_set import FAINT
from survopt.base.arrays import Floats
from survopt.forms import Atom, PenaltyForm
from survopt.forms.atoms.base import Shrink, Shrunk


class Splitting(NamedTuple):
    """The atoms of a form.

    Attributes:
        shrink: The proximal map, in the coefficients, of the core and of any `joined` atom.
        quadratic: The atoms that are smooth, and so need no multiplier.
        kinked: All the others.
    """

    form: PenaltyForm
    shrink: Shrink
    joined: Atom | None
    quadratic: tuple[Atom, ...]
    kinked: tuple[Atom, ...]

    @classmethod
    def of(cls, form: PenaltyForm) -> Self:
        quadratic = tuple(atom for atom in form.split if atom.quadratic)
        kinked = [atom for atom in form.split if not atom.quadratic]
        for atom in () if form.coupled else kinked:
            if shrink := atom.joined(form.separable):
                kinked.remove(atom)
                return cls(form, shrink, atom, quadratic, tuple(kinked))
        return cls(form, form.shrink, None, quadratic, tuple(kinked))

    def multipliers(self, coef: Floats, shrunk: Shrunk, kinked: list[Floats]) -> tuple[Floats, ...]:
        """Those of every split atom, in the form's order."""
        found = dict(zip(self.kinked, kinked, strict=True))
        found |= {atom: atom.curvatures * atom.argument(coef) for atom in self.quadratic}
        if self.joined and shrunk.multipliers:
            found[self.joined] = shrunk.multipliers()
        return tuple(found[atom] for atom in self.form.split)

    def holds(self, reach: float) -> Floats:
        """For each column, the score against which an error in its gradient counts."""
        held = self.form.l1.copy()
        for atom in self.form.atoms:
            slopes = atom.slopes
            held += slopes if atom.matrix is None else atom.map.absolute.adjoint(slopes)
        return np.where(held > 0, np.clip(held, FAINT * reach, reach), 1e-2 * reach)
