"""The faces of the atoms, in their arguments."""

from dataclasses import dataclass
from functools import singledispatch

import numpy as np
from scipy import sparse

from survopt.base.arrays import Floats, Ints, Matrix, floats
from survopt.forms.atoms.base import Atom
from survopt.forms.atoms.budget import Budget
from survopt.forms.atoms.groups import Groups
from survopt.forms.atoms.latent_groups import LatentGroups
from survopt.forms.atoms.separable import Separable
from survopt.forms.atoms.sorted_l1 import SortedL1
from survopt.forms.exposed.base import Contact, ExposedFace, Slabs, Walls, largest
from survopt.forms.losses.ranks import concatenated_ranges


@singledispatch
def atom_contact(atom: Atom, z: Floats, v: Floats, near: float) -> Contact:
    """The contact of the minorant with the slope `v`, at `z`. A kink within `near` counts as met.

    An atom that does not state its faces is tested by its proximal operator, which takes
    `z + step * v` to `z` just if `v` is a subgradient there.
    """
    step = (largest(z) or 1.0) / (largest(v) or 1.0)
    return Contact(largest(atom.prox(z + step * v, step) - z) / step, lambda _: [])


def states_faces(atom: Atom) -> bool:
    """Whether an atom has registered with `atom_contact`."""
    return atom_contact.dispatch(type(atom)) is not atom_contact.dispatch(Atom)


def unheld(atom: Separable, z: Floats, v: Floats, near: float) -> Floats:
    """`v` less the nearest subgradient of a separable atom at `z`."""
    least, most = np.where(z > near, atom.l1, -atom.l1), np.where(z < -near, -atom.l1, atom.l1)
    if atom.constrains:
        least[z <= atom.lower + near], most[z >= atom.upper - near] = -np.inf, np.inf
    rest = v - atom.ridge * z if atom.ridged else v
    return floats(rest - np.minimum(np.maximum(rest, least), most))


@atom_contact.register
def _separable(atom: Separable, z: Floats, v: Floats, near: float) -> Contact:
    """An entry can be positive only if its multiplier reaches its L1 weight, and likewise negative.

    One whose multiplier passes the weight stays on its bound, and one with a ridge stays put.
    """

    def faces(slack: float) -> list[Slabs]:
        lower = np.where(v > slack - atom.l1, -z.clip(0), -np.inf)
        upper = np.where(v < atom.l1 - slack, -z.clip(max=0), np.inf)
        size = np.abs(v)
        held = (size < atom.l1 - slack) | (size > atom.l1 + slack) | (atom.ridge > 0)
        if atom.constrains:
            lower = np.maximum(lower, np.minimum(atom.lower - z, 0))
            upper = np.minimum(upper, np.maximum(atom.upper - z, 0))
        lower[held] = upper[held] = 0
        return [Slabs(lower, upper)]

    return Contact(largest(unheld(atom, z, v, near)), faces)


@singledispatch
def share_of_score(atom: Atom, z: Floats, wanted: Floats, near: float) -> Floats:
    """The multipliers of a coupled atom, from the score that the separable atom cannot hold."""
    return wanted


@share_of_score.register
def _share_of_groups(atom: Groups, z: Floats, wanted: Floats, near: float) -> Floats:
    lengths = atom.by_column(atom.norms(z))
    moving = lengths > near
    return floats(np.divide(atom.slopes * z, lengths, out=wanted * (atom.slopes > 0), where=moving))


@atom_contact.register
def _groups(atom: Groups, z: Floats, v: Floats, near: float) -> Contact:
    """A group whose multipliers reach its weight lies along them, and any other is zero."""
    given, v = v, share_of_score(atom, z, v, near)
    reach = atom.norms(v)
    error = max(largest(given - v), largest((reach - atom.weights).clip(0)))

    def faces(slack: float) -> list[Slabs]:
        penalised = atom.slopes > slack
        on_ray = penalised & (atom.by_column(reach - atom.weights) >= -slack) & (np.abs(v) > slack)
        members = np.flatnonzero(on_ray)
        members = members[np.lexsort((-np.abs(v[members]), atom.labels[members]))]
        labels = atom.labels[members]
        leaders = members[np.searchsorted(labels, labels)]
        held, leading = Slabs.holding(penalised & ~on_ray), members[members == leaders]
        held.lower[leading] = np.where(v > 0, -z.clip(0), -np.inf)[leading]
        held.upper[leading] = np.where(v < 0, -z.clip(max=0), np.inf)[leading]
        led, leaders = members[members != leaders], leaders[members != leaders]
        return [held, Slabs.tying(_rows_of_two(atom.size, led, 1.0, leaders, -v[led] / v[leaders]))]

    return Contact(error, faces)


@atom_contact.register
def _latent_groups(atom: LatentGroups, z: Floats, v: Floats, near: float) -> Contact:
    """The argument is a sum of multiples, none negative, of the groups' multipliers.

    Only a group whose multipliers reach its weight takes part.
    """
    entries, labels = atom.members.rows.columns, atom.labels[atom.members.counts > 0]
    reach = np.sqrt(np.bincount(labels, v[entries] ** 2, len(atom.weights)))

    def faces(slack: float) -> list[ExposedFace]:
        from scipy.optimize import nnls

        live = (reach >= atom.weights - slack)[labels] & (np.abs(v[entries]) > slack)
        reached, row = np.unique(entries[live], return_inverse=True)
        groups, column = np.unique(labels[live], return_inverse=True)
        held = atom.slopes > 0
        held[reached] = False
        if not len(reached):
            return [Slabs.holding(held)]
        rays = np.zeros((len(reached), len(groups)))
        rays[row, column] = v[entries[live]] / reach[labels[live]]
        return [Slabs.holding(held), SumOfRays(reached, rays, nnls(rays, z[reached])[0])]

    return Contact(atom_contact.dispatch(Atom)(atom, z, v, near).error, faces)


@dataclass(frozen=True, eq=False)
class SumOfRays(ExposedFace):
    """Some entries are `rays @ lengths`, and stay so with no length negative."""

    entries: Ints
    rays: Floats
    lengths: Floats

    def ties(self, columns: Floats) -> Floats:
        moves = columns[self.entries]
        return floats(moves - self.rays @ np.linalg.lstsq(self.rays, moves)[0])

    def walls(self, columns: Floats) -> Walls:
        from scipy.linalg import null_space

        changes = np.linalg.lstsq(self.rays, columns[self.entries])[0]
        return Walls(-np.hstack([changes, null_space(self.rays)]), self.lengths)


def _price(atom: Budget, v: Floats) -> float:
    """The multiplier of the ball's constraint."""
    priced = atom.weights > 0
    return largest(v[priced] / atom.weights[priced])


@share_of_score.register
def _share_of_budget(atom: Budget, z: Floats, wanted: Floats, near: float) -> Floats:
    if atom.weights @ np.abs(z) < atom.radius - near * largest(atom.weights):
        return np.zeros(atom.size)
    full = _price(atom, wanted) * atom.weights * np.sign(z)
    return np.where(np.abs(z) > near, full, wanted * (atom.weights > 0))


@atom_contact.register
def _budget(atom: Budget, z: Floats, v: Floats, near: float) -> Contact:
    """A ball with a multiplier acts as a lasso and stays spent. One without need only hold."""
    l1 = _price(atom, v) * atom.weights

    def faces(slack: float) -> list[ExposedFace]:
        if largest(l1) <= slack:
            return [WithinBall(atom, z)]
        lasso = Separable.of(sparse.eye_array(atom.size), l1=l1)
        spent = sparse.csr_array((l1 * np.sign(v))[None] / largest(l1))
        return [*_separable(lasso, z, v, near).faces(slack), Slabs.tying(spent)]

    return Contact(largest(v - share_of_score(atom, z, v, near)), faces)


@dataclass(frozen=True, eq=False)
class WithinBall(ExposedFace):
    """An L1 ball, with an auxiliary variable for the change in each entry's size."""

    ball: Budget
    z: Floats

    def ties(self, columns: Floats) -> Floats:
        return columns[:0]

    def walls(self, columns: Floats) -> Walls:
        weights = self.ball.weights
        moving = np.flatnonzero(columns.any(axis=1) & (weights > 0))
        moves, z, own = columns[moving], self.z[moving], -np.eye(len(moving))
        unit = largest(weights) or 1.0
        spent = np.append(np.zeros(columns.shape[1]), weights[moving] / unit)
        left = (self.ball.radius - weights @ np.abs(self.z)) / unit
        rows = np.vstack([np.hstack([moves, own]), np.hstack([-moves, own]), spent])
        return Walls(rows, np.concatenate([np.abs(z) - z, np.abs(z) + z, [left]]))


@atom_contact.register
def _sorted_l1(atom: SortedL1, z: Floats, v: Floats, near: float) -> Contact:
    """Sizes can part only after a head of the sorted multipliers that uses up all its weights.

    So they form clusters in the order of the multipliers, and are zero after the last such head.
    """
    order = np.argsort(-np.abs(z))
    parted = -np.diff(np.abs(z[order]), append=0) > near
    signs = np.where(np.abs(z) > near, np.sign(z), np.where(v < 0, -1.0, 1.0))
    order = order[np.lexsort((-(signs * v)[order], np.cumsum(parted) - parted))]
    spare = np.cumsum(atom.weights - (signs * v)[order])
    error = max(
        largest(spare[parted]), largest(spare.clip(max=0)), largest((signs * v).clip(max=0))
    )

    def faces(slack: float) -> list[Slabs]:
        ends = np.flatnonzero(parted | (spare <= slack))
        count, size = (ends[-1] + 1 if len(ends) else 0), atom.size
        held = np.ones(size, bool)
        held[order[:count]] = False
        limits, signed = Slabs.holding(held), ~held & (signs * v > slack)
        limits.lower[signed & (signs > 0)] = -z.clip(0)[signed & (signs > 0)]
        limits.upper[signed & (signs < 0)] = -z.clip(max=0)[signed & (signs < 0)]
        inside = np.setdiff1d(np.arange(count), ends)
        first, second = order[inside], order[inside + 1]
        ties = _rows_of_two(size, first, signs[first], second, -signs[second])
        high, low = (order[places] for places in _ranked_pairs(atom.weights, ends))
        either = ~signed[low]  # an entry with no weight may take either sign
        high, low = np.append(high, high[either]), np.append(low, low[either])
        sides = signs[low] * np.where(np.arange(len(low)) < len(either), -1, 1)
        ranked = _rows_of_two(size, high, signs[high], low, sides)
        return [limits, Slabs.tying(ties), Slabs.keeping_positive(ranked, z)]

    return Contact(error, faces)


def _ranked_pairs(weights: Floats, ends: Ints) -> tuple[Ints, Ints]:
    """Pairs among the last places of the clusters, of which the first must stay the larger.

    Single entries with equal weights may change places, and so share a level.
    """
    if len(ends) < 2:
        return ends[:0], ends[:0]
    single = np.diff(ends, prepend=-1) == 1
    joined = single[1:] & single[:-1] & (weights[ends[1:]] == weights[ends[:-1]])
    edges = np.flatnonzero(np.concatenate([[True], ~joined, [True]]))
    below = np.repeat(np.arange(1, len(edges) - 1), np.diff(edges)[:-1])
    high = np.repeat(np.arange(len(below)), np.diff(edges)[below])
    return ends[high], ends[concatenated_ranges(edges[below], edges[below + 1])]


def _rows_of_two(
    size: int, first: Ints, at_first: Floats | float, second: Ints, at_second: Floats
) -> Matrix:
    """Sparse rows, each with the given entries in a `first` and a `second` column."""
    values = np.column_stack([np.broadcast_to(at_first, len(first)), at_second]).ravel()
    columns, starts = np.column_stack([first, second]).ravel(), 2 * np.arange(len(first) + 1)
    return sparse.csr_array((values, columns, starts), (len(first), size))
