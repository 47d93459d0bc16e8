"""An atom, or a whole penalty form, moved away from the origin."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from survopt.base.arrays import Bools, Floats, Matrix
from survopt.base.caching import cached
from survopt.forms.atoms.base import Atom
from survopt.forms.atoms.jacobian import ProxResult
from survopt.forms.atoms.linear_map import LinearMap
from survopt.forms.atoms.optional import Epigraph, Face, ProgramKind
from survopt.forms.atoms.penalty_form import PenaltyForm
from survopt.forms.atoms.proximal import Semismooth, prox_map
from survopt.forms.atoms.separable import Separable


@dataclass(frozen=True, eq=False)
class Shifted(Semismooth):
    """`atom.value(z - centre)`. The matrix is this atom's own, and that of `atom` is ignored.

    Its proximal operator is `centre + prox(z - centre)`, and its conjugate gains `centre @ v`.
    """

    atom: Atom
    centre: Floats

    description = "a penalty around another point than zero"

    @property
    def size(self) -> int:
        return self.atom.size

    def value(self, z: Floats) -> float:
        return self.atom.value(z - self.centre)

    def prox_with_jacobian(self, centre: Floats, slope: Floats, step: float) -> ProxResult:
        found = prox_map(self.atom)(centre - self.centre, slope, step)
        # Shifting there and back would round an entry that the operator leaves alone.
        unmoved = found.point == centre - self.centre + step * slope
        point = np.where(unmoved, centre + step * slope, found.point + self.centre)
        return found._replace(point=point)

    def conjugate(self, v: Floats) -> float:
        return self.atom.conjugate(v) + float(self.centre @ v)

    def dual_norm(self, v: Floats) -> float:
        return self.atom.dual_norm(v)

    def scaled(self, factor: float) -> Self:
        return replace(self, atom=self.atom.scaled(factor))

    @cached
    def slopes(self) -> Floats:
        return self.atom.slopes + self.atom.curvatures  # off its centre, a square has a slope

    @cached
    def flat(self) -> Floats | None:
        return self.atom.flat

    def face(self, z: Floats, score: Floats | None = None) -> Face:
        return self.atom.face(z - self.centre, score)

    @property
    def constrains(self) -> bool:
        return self.atom.constrains

    def cuts(self, z: Floats, slack: Floats) -> tuple[Matrix, Floats]:
        rows, limits = self.atom.cuts(z - self.centre, slack)
        return rows, limits + rows @ self.centre

    def adjustable(self, v: Floats) -> Bools:
        return self.atom.adjustable(v)

    @property
    def program_kind(self) -> ProgramKind | None:
        return self.atom.program_kind

    def epigraph(self) -> Epigraph:
        """The inner atom's program, whose argument is tied to this one's less the centre."""
        inner, size = self.atom.epigraph(), self.size
        outer, picked = sparse.eye_array(size), sparse.eye_array(size, len(inner.cost))
        rows = sparse.csr_array(sparse.bmat([[outer, -picked], [None, inner.rows]]))
        return Epigraph(
            np.append(np.zeros(size), inner.cost),
            np.append(np.zeros(size), inner.curvature),
            np.append(np.full(size, -np.inf), inner.lower),
            np.append(np.full(size, np.inf), inner.upper),
            rows,
            np.append(self.centre, inner.row_lower),
            np.append(self.centre, inner.row_upper),
            tuple((head + size, members + size) for head, members in inner.cones),
        )


def shifted(form: PenaltyForm, centre: Floats) -> PenaltyForm:
    """The form at `b - centre`. Bounds, and terms that the move does not reach, keep their kind."""
    own, moved, size = form.separable, centre != 0, len(centre)
    held = moved & np.isinf(own.l1 + own.ridge)  # an infinite weight holds a column at its centre
    atoms = [part for atom in form.atoms for part in _shifted_atom(atom, centre)]
    if len(picked := np.flatnonzero(moved & ~held & (own.l1 + own.ridge > 0))):
        rows, l1, ridge = LinearMap.picking(picked, size), own.l1[picked], own.ridge[picked]
        atoms += _shifted_atom(Separable.of(rows, l1=l1, ridge=ridge), centre)
    return PenaltyForm.of(
        size,
        l1=np.where(moved, 0.0, own.l1),
        ridge=np.where(moved, 0.0, own.ridge),
        lower=np.where(held, np.maximum(own.lower, 0), own.lower) + centre,
        upper=np.where(held, np.minimum(own.upper, 0), own.upper) + centre,
        constant=form.constant,
        atoms=atoms,
    )


def _shifted_atom(atom: Atom, centre: Floats) -> list[Atom]:
    move = atom.argument(centre)
    if not move.any():
        return [atom]
    if type(atom) is not Separable:
        return [Shifted(replace(atom, matrix=None), move, matrix=atom.matrix)]
    free = Separable.zero(atom.size)
    limits = replace(free, lower=atom.lower + move, upper=atom.upper + move, matrix=atom.matrix)
    weights = replace(free, l1=atom.l1, ridge=atom.ridge)
    return [limits, Shifted(weights, move, matrix=atom.matrix)]
