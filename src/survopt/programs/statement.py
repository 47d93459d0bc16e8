"""A penalty in the words of a program, put together from the epigraphs of its atoms."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from survopt.base.arrays import Bools, Floats, Ints, Matrix, floats
from survopt.forms import Atom, PenaltyForm
from survopt.forms.atoms.optional import Epigraph


class Weights(NamedTuple):
    """`l1 @ abs(x) + ridge @ x**2 / 2`, with `lower <= x <= upper`."""

    l1: Floats
    ridge: Floats
    lower: Floats
    upper: Floats

    @classmethod
    def of(cls, size: int, **given: Floats) -> Self:
        table = np.repeat([[0.0], [0.0], [-np.inf], [np.inf]], size, axis=1)
        return cls(*table)._replace(**given)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(*np.hstack(parts))

    @property
    def bounded(self) -> Bools:
        return np.isfinite(self.lower) | np.isfinite(self.upper)

    def in_units(self, unit: Floats | float) -> Self:
        """The same function of `x / unit`."""
        return type(self)(
            self.l1 * unit, self.ridge * unit**2, self.lower / unit, self.upper / unit
        )


class Statement:
    """The penalty is the least `cost @ y + variables(y) + rows(matrix @ y)`, plus its constant.

    `y` is the coefficients, followed by the variables that the atoms own. Each row has an L1
    weight, or a ridge, or bounds, or lies in a cone. Its *force* is the slope of the penalty in it.

    Attributes:
        cones: Runs of rows, of which the first is at least the norm of the others.
    """

    def __init__(self, form: PenaltyForm) -> None:
        self.size, atoms = len(form.l1), [atom for atom in form.atoms if not atom.vanishes]
        blocks = [_Block.of(atom) for atom in atoms]
        plain = Weights(form.l1, form.ridge, form.lower, form.upper)
        self.variables = Weights.joined([plain, *(block.variables for block in blocks)])
        self.rows = Weights.joined([Weights.of(0), *(block.rows for block in blocks)])
        self.cost = np.concatenate([np.zeros(self.size), *(block.own_cost for block in blocks)])
        self.matrix: Matrix = sparse.csr_array((0, self.size))
        if blocks:
            reading = sparse.vstack([block.on_coef for block in blocks])
            owned = sparse.block_diag([block.on_own for block in blocks])
            self.matrix = sparse.hstack([reading, owned], format="csr")
        self.cones: list[Ints] = []
        self._split: list[tuple[_Block, slice]] = []
        start = 0
        for atom, block in zip(atoms, blocks, strict=True):
            self.cost[: self.size] += atom.adjoint(block.cost)
            self.cones += [start + cone for cone in block.cones]
            place = slice(start, start := start + len(block.rows.l1))
            if any(atom is other for other in form.split):
                self._split.append((block, place))

    def padded(self, coef: Floats) -> Floats:
        """Some coefficients as a `y`, with the atoms' own variables at zero."""
        return np.append(coef, np.zeros(len(self.cost) - self.size))

    def multipliers(self, forces: Floats) -> tuple[Floats, ...] | None:
        """The subgradient of each of the penalty's `split` atoms, from the forces of the rows."""
        each = (block.cost + forces[place] @ block.on_argument for block, place in self._split)
        return tuple(map(floats, each)) or None

    def forces(self, y: Floats, multipliers: Sequence[Floats] | None) -> Floats:
        """A guess at the forces near a fit, from which a solver can start."""
        forces = np.zeros(self.matrix.shape[0])
        for (block, place), v in zip(self._split, multipliers or (), strict=False):
            if not len(block.own_cost):
                rows = block.on_argument
                forces[place] = rows @ (v - block.cost) / _lengths(rows) ** 2
        held = np.where(self.rows.bounded, forces, np.clip(forces, -self.rows.l1, self.rows.l1))
        return floats(held + self.rows.ridge * (self.matrix @ y))


class _Block(NamedTuple):
    """One atom's rows, each of length 1, and its own variables in the units of the coefficients."""

    cost: Floats
    own_cost: Floats
    variables: Weights
    on_argument: Matrix
    on_coef: Matrix
    on_own: Matrix
    rows: Weights
    cones: list[Ints]

    @classmethod
    def of(cls, atom: Atom) -> Self:
        graph, size = atom.epigraph(), atom.size
        every = Weights.of(len(graph.cost), ridge=graph.curvature)
        every = every._replace(lower=graph.lower, upper=graph.upper)
        eye, given = sparse.eye_array(len(graph.cost), format="csr"), sparse.csr_array(graph.rows)
        sizes, pairs = _absolute_values(graph, given, every, size)
        own = np.setdiff1d(np.arange(size, len(graph.cost)), sizes)
        limits = np.setdiff1d(np.arange(given.shape[0]), pairs)
        curved, bounded = np.flatnonzero(every.ridge[:size]), np.flatnonzero(every.bounded[:size])
        members = np.concatenate([own[:0], *(np.append(*cone) for cone in graph.cones)])
        matrix = sparse.vstack(
            [eye[members], given[pairs[:, 0]], eye[curved], eye[bounded], given[limits]], "csr"
        )
        rows = Weights.joined(
            [
                Weights.of(len(members)),
                Weights.of(len(sizes), l1=graph.cost[sizes]),
                Weights.of(len(curved), ridge=every.ridge[curved]),
                Weights.of(len(bounded), lower=every.lower[bounded], upper=every.upper[bounded]),
                Weights.of(
                    len(limits), lower=graph.row_lower[limits], upper=graph.row_upper[limits]
                ),
            ]
        )
        unit = float(np.median(atom.map.lengths))
        on_coef, on_own = matrix[:, :size] @ atom.map.matrix, unit * matrix[:, own]
        lengths = _lengths(sparse.hstack([on_coef, on_own]))
        lengths[: len(members)] = unit  # a cone survives only a factor common to its rows
        even = sparse.diags_array(1 / lengths)
        stops = np.cumsum([1 + len(inside) for _, inside in graph.cones], dtype=np.int64)
        return cls(
            *(graph.cost[:size], unit * graph.cost[own]),
            Weights(*np.array(every)[:, own]).in_units(unit),
            *(even @ matrix[:, :size], even @ on_coef, even @ on_own, rows.in_units(lengths)),
            np.split(np.arange(len(members)), stops)[:-1],
        )


def _lengths(rows: Matrix) -> Floats:
    squares = floats(rows.multiply(rows).sum(axis=1))
    return np.sqrt(np.where(squares > 0, squares, 1.0))


def _absolute_values(graph: Epigraph, rows: Matrix, every: Weights, size: int) -> tuple[Ints, Ints]:
    """The variables `t` that only stand for an `abs(f)`, and their rows `t - f` and `t + f`.

    As an L1 weight on a row, such a term is one boxed variable in the dual, and one observation
    in a median regression.
    """
    columns = sparse.csc_array(rows)
    plain = (np.diff(columns.indptr) == 2) & (graph.cost > 0) & (every.ridge == 0) & ~every.bounded
    plain[:size] = False
    for cone in graph.cones:
        plain[np.append(*cone)] = False
    sizes = np.flatnonzero(plain)
    pairs = columns.indices[columns.indptr[sizes, None] + np.arange(2)].astype(np.int64)
    own = sparse.eye_array(len(plain), format="csr")[sizes]
    odd = abs(rows[pairs[:, 0]] + rows[pairs[:, 1]] - 2 * own).sum(axis=1) > 0
    odd |= rows[pairs[:, 0]].multiply(own).sum(axis=1) != 1
    odd |= ((graph.row_lower[pairs] != 0) | (graph.row_upper[pairs] < np.inf)).any(axis=1)
    return sizes[~odd], pairs[~odd]
