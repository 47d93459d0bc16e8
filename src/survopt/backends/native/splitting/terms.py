"""A penalty form, sorted by how a Newton method can treat each of its atoms."""

from typing import NamedTuple, Self

import numpy as np

from survopt.base.arrays import Floats
from survopt.forms import Atom, PenaltyForm
from survopt.forms.atoms.kernels import FAINT, UNPENALISED
from survopt.forms.atoms.proximal import ProxMap, ProxResult


class Splitting(NamedTuple):
    """The atoms of a form.

    Attributes:
        prox: The proximal operator, in the coefficients, of the core and of any `joined` atom.
        quadratic: The atoms that are smooth, and so need no multiplier.
        kinked: All the others.
    """

    form: PenaltyForm
    prox: ProxMap
    joined: Atom | None
    quadratic: tuple[Atom, ...]
    kinked: tuple[Atom, ...]

    @classmethod
    def of(cls, form: PenaltyForm) -> Self:
        quadratic = tuple(atom for atom in form.split if atom.quadratic)
        kinked = [atom for atom in form.split if not atom.quadratic]
        for atom in () if form.coupled else kinked:
            if prox := form.separable.prox_plus(atom):
                kinked.remove(atom)
                return cls(form, prox, atom, quadratic, tuple(kinked))
        return cls(form, form.core_prox, None, quadratic, tuple(kinked))

    def quadratic_gradient(self, coef: Floats) -> Floats:
        """The gradient of the quadratic atoms."""
        gradient = np.zeros(len(coef))
        for atom in self.quadratic:
            gradient += atom.adjoint(atom.curvatures * atom.argument(coef))
        return gradient

    def multipliers(
        self, coef: Floats, joint: ProxResult, kinked: list[Floats]
    ) -> tuple[Floats, ...]:
        """Those of every split atom, in the form's order."""
        found = dict(zip(self.kinked, kinked, strict=True))
        found |= {atom: atom.curvatures * atom.argument(coef) for atom in self.quadratic}
        if self.joined and joint.multipliers:
            found[self.joined] = joint.multipliers()
        return tuple(found[atom] for atom in self.form.split)

    def holds(self, reach: float) -> Floats:
        """What each column's KKT residual is divided by: its penalty weight, clipped."""
        held = self.form.l1.copy()
        for atom in self.form.atoms:
            slopes = atom.slopes
            held += slopes if atom.matrix is None else atom.map.absolute.adjoint(slopes)
        return np.where(held > 0, np.clip(held, FAINT * reach, reach), UNPENALISED * reach)
