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

# A test moves no coefficient by more than this share of the largest. That keeps to the fit's own
# face, and still leaves thirteen digits in the subgradient.
TEST_MOVE = 1e-3


AtomTest: TypeAlias = tuple[Floats, Callable[[], Floats]]
"""For each column, how far its score is past what can be held at zero; and, on demand, the atom's
own subgradient, which the certificate takes as its multipliers."""


class Restricted(NamedTuple):
    """An atom on a working set, with the other coefficients held at zero."""

    atom: Atom
    rows: Ints
    """The entries of the whole atom's argument that are left."""
    l1: Floats | None = None
    """What the others have become: L1 weights on the set."""


class Screenable(Atom):
    """An atom that can say, with a separable one, which columns a score leaves at zero.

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
    """What a kernel wrote for all the columns, which it took in this order."""
    rows = np.empty((RATE + 1, len(columns)))
    rows[:, columns] = out[: RATE + 1]

    def jacobian() -> Jacobian:
        members = out[BEND].nonzero()[0]
        members = members[np.argsort(out[AXIS, members], kind="stable")]
        starts = np.flatnonzero(np.diff(out[AXIS, members], prepend=-1, append=-1))
        return Jacobian.of_blocks(rows[RATE], out[BEND, members], columns[members], starts)

    return ProxResult(rows[POINT], rows[SLOPE], jacobian, multipliers)
