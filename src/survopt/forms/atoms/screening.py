"""The capabilities by which an atom gives the solvers a working set and a compiled operator."""

from abc import abstractmethod
from collections.abc import Callable
from typing import ClassVar, NamedTuple, TypeAlias

import numpy as np

from survopt.base.arrays import Floats, Ints
from survopt.forms.atoms.base import Atom
from survopt.forms.atoms.jacobian import Jacobian, ProxResult
from survopt.forms.atoms.separable import Separable
from survopt.forms.atoms.table import AXIS, BEND, L1, POINT, RATE, SLOPE, Blocks

# Some atoms test a working set by one short proximal gradient step: a column that leaves zero must
# enter. The step moves no coefficient by more than this share of the largest. It then crosses few
# kinks, and the subgradient that is read from it still has thirteen digits.
TEST_MOVE = 1e-3


AtomTest: TypeAlias = tuple[Floats, Callable[[], Floats]]
"""Each column's violation, which is positive if it must enter the working set; and a function that
computes the atom's own subgradient, which the certificate takes as its multipliers."""


class Restricted(NamedTuple):
    """An atom on a working set, with the other coefficients held at zero."""

    atom: Atom
    rows: Ints
    """The entries of the whole atom's argument that are left."""
    l1: Floats | None = None
    """L1 weights that replace the other entries: `abs(b_i - b_j)` is `abs(b_i)` if `b_j` is 0."""


class Screenable(Atom):
    """An atom that can test the KKT conditions outside a working set, beside a separable atom.

    Attributes:
        selects: Whether it holds columns at zero by itself, with no L1 weights.
    """

    selects: ClassVar[bool] = True

    @abstractmethod
    def screens_with(self, separable: Separable) -> bool:
        """Whether `screen` is exact for the sum of the two."""

    @abstractmethod
    def restricted(self, columns: Ints) -> Restricted:
        """The atom on some columns."""

    @abstractmethod
    def screen(
        self, separable: Separable, score: Floats, coef: Floats, solved: Floats | None
    ) -> AtomTest:
        """The working-set test at coefficients that are optimal on their set, and this score.

        `solved` holds any multipliers that the solver found for the atom, and NaN in the rows that
        it did not have. An atom whose sum with `separable` has a proximal operator needs none.
        """


class Tabulated(Screenable):
    """An atom whose sum with a separable one has a compiled operator, if it `screens_with` it."""

    @abstractmethod
    def blocks(self, columns: Ints) -> Blocks:
        """The atom on some columns, for the kernels."""


def screening_step(score: Floats, coef: Floats) -> float:
    """The step of the proximal gradient move by which a fit is tested."""
    largest, steepest = np.abs(coef).max(initial=0), np.abs(score).max(initial=0)
    return float(TEST_MOVE * largest / steepest) if largest and steepest else 1.0


def ordered_table(separable: Separable, blocks: Blocks) -> Floats:
    """The separable atom's table in the blocks' order, with their L1 weights added."""
    table = separable.table.take(blocks.columns, axis=1)
    if blocks.l1 is not None:
        table[L1] += blocks.l1
    return table


def in_column_order(out: Floats, columns: Ints, multipliers: Callable[[], Floats]) -> ProxResult:
    """A proximal kernel's output, whose entries are in the order `columns`, as a `ProxResult`."""
    rows = np.empty((RATE + 1, len(columns)))
    for row in (POINT, SLOPE, RATE):  # one at a time, which is several times as quick
        rows[row][columns] = out[row]

    def jacobian() -> Jacobian:
        members = out[BEND].nonzero()[0]
        members = members[out[AXIS][members].argsort(kind="stable")]
        labels = np.concatenate(([-1.0], out[AXIS][members], [-1.0]))
        starts = (labels[1:] != labels[:-1]).nonzero()[0]
        return Jacobian.of_blocks(rows[RATE], out[BEND][members], columns[members], starts)

    return ProxResult(rows[POINT], rows[SLOPE], jacobian, multipliers)
