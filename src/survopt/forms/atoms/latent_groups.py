"""The atom of the latent group lasso (Jacob, Obozinski and Vert 2009).

With a scale `s_g >= 0` for each group, and `c_k` the sum of those of the groups that hold entry
`k`, the norm is the least `sum_k z_k^2 / (2 c_k) + sum_g s_g weights_g^2 / 2`. Its Moreau envelope
is the same with `step + c_k` for `c_k`. So one small smooth problem gives the value and the map.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from survopt.base.arrays import Bools, Floats, Ints, floats
from survopt.base.caching import cached
from survopt.base.compiled import kernel
from survopt.forms.atoms.base import TINY, Atom
from survopt.forms.atoms.groups import Groups
from survopt.forms.atoms.jacobian import Jacobian, ProxMap, ProxResult
from survopt.forms.atoms.linear_map import LinearMap, identity
from survopt.forms.atoms.norm import Norm, commuting_columns, prox_of_sizes
from survopt.forms.atoms.optional import Epigraph, Face, ProgramKind
from survopt.forms.atoms.proximal import Liftable, Semismooth
from survopt.forms.atoms.screening import AtomTest, Restricted, Screenable
from survopt.forms.atoms.separable import Joinable, Separable
from survopt.forms.atoms.sparse_rows import SparseRows
from survopt.numerics.line_search import backtrack

MOST_SWEEPS = 150  # of coordinate descent, which together cost about one Newton step
MOST_STEPS = 200  # of Newton's method, which takes under ten unless groups nearly coincide
SETTLED = 1e-14  # the relative error allowed in each group's norm of the subgradient: rounding
STILL = 10 * SETTLED  # a relative move of the scales this small is rounding, so the steps end
VALUE_TOL = 1e-8  # enough if only the value is wanted, since its error is about the square of this
ROUNDING = 1e-15  # of the envelope's value, relatively
DAMPING = 1e-11  # makes the Hessian definite where groups coincide on the support
NNLS_STEPS = 30  # for each group; SciPy raises an error at its limit, so this is generous


@kernel
def _descend(
    entries: Ints, starts: Ints, weights: Floats, z: Floats, step: float, tol: float, scales: Floats
) -> None:
    """Each group in turn takes a Newton step towards `1 / norm(v_g) = 1 / weights_g`."""
    total, live, count = np.empty(len(z)), np.empty(len(weights), np.int64), 0
    for k in range(len(z)):
        total[k] = step
    for group in range(len(weights)):
        for k in entries[starts[group] : starts[group + 1]]:
            total[k] += scales[group]
        if scales[group] > 0:  # the start is the scale that a group would need alone
            live[count], count = group, count + 1
    for _ in range(MOST_SWEEPS):
        worst = 0.0
        for group in live[:count]:
            members, old = entries[starts[group] : starts[group + 1]], scales[group]
            square, bend, least = 0.0, 0.0, 0.0
            for k in members:
                if z[k] != 0:
                    inverse = 1 / total[k]
                    square += (z[k] * inverse) ** 2
                    bend += (z[k] * inverse) ** 2 * inverse
                    least = max(least, abs(z[k]) / weights[group] - (total[k] - old))
            miss = np.sqrt(square) / weights[group] - 1
            if old > 0 or miss > 0:
                worst, scales[group] = max(worst, abs(miss)), max(old + miss * square / bend, least)
                for k in members:
                    total[k] += scales[group] - old
        if not worst > tol / 2:
            return


class _Cover(NamedTuple):
    """The groups as a list of memberships: pairs of an entry and a group, sorted by group."""

    entries: Ints
    labels: Ints
    starts: Ints
    weights: Floats
    size: int

    def by_entry(self, scales: Floats) -> Floats:
        return floats(np.bincount(self.entries, scales[self.labels], self.size))

    def norms(self, v: Floats) -> Floats:
        return np.sqrt(floats(np.bincount(self.labels, v[self.entries] ** 2, len(self.weights))))

    def incidence(self, chosen: Bools, values: Floats) -> tuple[Floats, Ints]:
        """A dense row of `values` for each chosen group, on the entries returned with it."""
        kept = chosen[self.labels] & (values[self.entries] != 0)
        entries, places = np.unique(self.entries[kept], return_inverse=True)
        rows = np.zeros((np.count_nonzero(chosen), len(entries)))
        rows[chosen.cumsum()[self.labels[kept]] - 1, places] = values[self.entries[kept]]
        return rows, entries

    def envelope(self, z: Floats, step: float, scales: Floats) -> "_AtScales":
        total = step + self.by_entry(scales)
        with np.errstate(divide="ignore"):
            v = np.divide(z, total, out=np.zeros(self.size), where=z != 0)
        return _AtScales(float(v @ z + scales @ self.weights**2) / 2, scales, v, total)

    def scales(self, z: Floats, step: float, tol: float = SETTLED) -> tuple[Floats, Floats]:
        """The best scales, and the subgradient that they give.

        Coordinate descent finds them unless many groups share columns. Then projected Newton steps
        finish. `tol` is the relative error allowed in each group's norm of the subgradient.
        """
        scales = np.maximum(self.norms(z) / self.weights - step, 0)
        _descend(self.entries, self.starts, self.weights, floats(z), float(step), tol, scales)
        here = self.envelope(z, step, scales)
        for _ in range(MOST_STEPS):
            if (there := self._newton_step(z, step, here, tol)) is None:
                break
            moved, here = np.abs(there.scales - here.scales), there
            if (moved <= STILL * (step + here.scales)).all():
                break
        return here.scales, here.v

    def _newton_step(
        self, z: Floats, step: float, here: "_AtScales", tol: float
    ) -> "_AtScales | None":
        """None if the scales are optimal."""
        ratios = self.norms(here.v) / self.weights
        moving = (here.scales > 0) | (ratios > 1)
        if np.abs(ratios[moving] - 1).max(initial=0) <= tol:
            return None
        rows = self.incidence(moving, here.v / np.sqrt(np.where(here.total > 0, here.total, 1)))[0]
        gradient, move = self.weights**2 * (1 - ratios**2) / 2, np.zeros(len(ratios))
        move[moving] = _bounded_step(rows @ rows.T, gradient[moving], here.scales[moving])

        def along(length: float) -> tuple[float, _AtScales]:
            there = self.envelope(z, step, np.maximum(here.scales + length * move, 0))
            return there.value - here.value, there

        found = backtrack(along, float(gradient @ move), noise=ROUNDING * here.value)
        return found[1] if found else None


class _AtScales(NamedTuple):
    """The module's smooth problem at some scales, with `total = step + c` and `v = z / total`."""

    value: float
    scales: Floats
    v: Floats
    total: Floats


def _bounded_step(hessian: Floats, gradient: Floats, room: Floats) -> Floats:
    """The minimiser of a quadratic over steps of at least `-room`, by least squares."""
    from scipy import linalg
    from scipy.optimize import nnls

    unit = np.sqrt(np.maximum(hessian.diagonal(), TINY))
    root = linalg.cholesky(hessian / unit / unit[:, None] + DAMPING * np.eye(len(unit)))
    target = -linalg.solve_triangular(root, gradient / unit, trans="T")
    step = linalg.solve_triangular(root, target) / unit
    if (step >= -room).all():
        return floats(step)
    above_limit = nnls(root, target + root @ (room * unit), maxiter=NNLS_STEPS * len(unit))[0]
    return floats(above_limit / unit - room)


@dataclass(frozen=True, eq=False)
class LatentGroups(Norm, Semismooth, Liftable, Joinable, Screenable):
    """The least `sum_g weights_g norm(x_g)` over vectors `x_g`, each within its group, that add
    up to `z`. An entry in no group is free. The weights are positive.

    Attributes:
        members: Has a row for each membership, which picks its entry.
        labels: The group of each membership.
    """

    members: LinearMap
    labels: Ints
    weights: Floats

    description = "a latent group norm"

    @property
    def size(self) -> int:
        return self.members.shape[1]

    @cached
    def _cover(self) -> _Cover:
        entries = self.members.rows.columns
        labels = self.labels[self.members.counts > 0]
        order = np.argsort(labels, kind="stable")
        starts = np.append(0, np.bincount(labels, minlength=len(self.weights)).cumsum())
        return _Cover(entries[order], labels[order], starts, floats(self.weights), self.size)

    @cached
    def slopes(self) -> Floats:
        cover = self._cover
        return cover.by_entry(self.weights) / np.maximum(cover.by_entry(self.weights * 0 + 1), 1)

    def value(self, z: Floats) -> float:
        """The cost of one decomposition of `z`. It is an upper bound, and exact to rounding."""
        scales, v = self._cover.scales(z * (self.slopes > 0), 0.0, VALUE_TOL)
        return float((scales * self._cover.norms(v)) @ self.weights)

    def dual_norm(self, v: Floats) -> float:
        if v[self.slopes == 0].any():
            return np.inf
        return float((self._cover.norms(v) / self.weights).max())

    def adjustable(self, v: Floats) -> Bools:
        return self.slopes > 0

    def prox_with_jacobian(self, centre: Floats, slope: Floats, step: float) -> ProxResult:
        cover, start, covered = self._cover, centre + step * slope, self.slopes > 0
        scales, v = cover.scales(start * covered, step)
        held = cover.by_entry(scales)
        total = step + held
        rates = np.where(covered, held / total, 1.0)

        def jacobian() -> Jacobian:
            from scipy import linalg

            rows, entries = cover.incidence(scales > 0, v / np.sqrt(total))
            if not rows.size:
                return Jacobian(rates)
            axes = linalg.orth(rows.T).T * np.sqrt(step / total[entries])
            return Jacobian(rates, SparseRows.of_block(axes, entries, self.size), disjoint=False)

        return ProxResult(rates * start, v, jacobian)

    def on_copies(self) -> tuple[Ints, Atom] | None:
        if self.matrix is not None:
            return None
        cover, free = self._cover, np.flatnonzero(self.slopes == 0)
        labels = np.append(cover.labels, np.full(len(free), -1))
        return np.append(cover.entries, free), Groups(labels, self.weights)

    def prox_with(self, separable: Separable) -> ProxMap | None:
        return None if separable.vanishes else prox_of_sizes(self, separable)

    def screens_with(self, separable: Separable) -> bool:
        return self.matrix is None and commuting_columns(self, separable) is not None

    def restricted(self, columns: Ints) -> Restricted:
        inside = np.zeros(self.size)
        inside[columns] = 1
        kept = np.flatnonzero(self.members.dot(inside))
        used, labels = np.unique(self.labels[kept], return_inverse=True)
        part = LatentGroups(self.members.part(kept, columns), labels, self.weights[used])
        return Restricted(part, columns)

    def screen(
        self, separable: Separable, score: Floats, coef: Floats, solved: Floats | None
    ) -> AtomTest:
        """The dual ball bounds each group's norm alone. A column enters with any of its groups."""
        cover, covered = self._cover, self.slopes > 0
        v = separable.excess(score - separable.ridge * coef) * covered
        v = v if solved is None else np.where(np.isnan(solved), v, solved)
        sizes = np.maximum(cover.norms(np.ones(self.size)), 1)
        margins, most = (cover.norms(v) - self.weights) / sizes, np.full(self.size, -np.inf)
        np.maximum.at(most, cover.entries, margins[cover.labels])
        beyond = separable.beyond(score)
        return np.where(~covered | (beyond <= 0), beyond, most), lambda: v

    def face(self, z: Floats, score: Floats | None = None) -> Face:
        covered = self.slopes > 0
        total = self._cover.by_entry(self._cover.scales(z * covered, 0.0)[0])
        ties = identity(self.size).matrix[np.flatnonzero(covered & (total == 0))]
        return Face(ties, 1 / np.where(total > 0, total, np.inf))

    @property
    def program_kind(self) -> ProgramKind:
        return "conic"

    def epigraph(self) -> Epigraph:
        cover, size = self._cover, self.size
        copies = Groups(cover.labels, self.weights).epigraph()
        eye, covered = sparse.eye_array(size + len(copies.cost), format="csr"), self.slopes > 0
        sums = identity(size).matrix[cover.entries].T @ eye[size : size + len(cover.entries)]
        rows = sparse.csr_array(eye[:size] - sums)[np.flatnonzero(covered)]
        cones = tuple((size + head, size + members) for head, members in copies.cones)
        program = Epigraph.of(np.append(np.zeros(size), copies.cost), rows, cones)
        program.row_upper[:] = 0
        return program

    def scaled(self, factor: float) -> Self:
        return replace(self, weights=factor * self.weights)

    def select(self, columns: Ints, free: int = 0) -> Self:
        if self.matrix is not None:
            return super().select(columns, free)
        return replace(self, members=self.members.select(columns, free))
