"""The standardised columns that a solver works on.

A `Design` is all that a backend or the certificate needs. A `Panel` is a design that also has the
products from which Hessians are built. A solver asks a design for a panel of its working set.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from survopt.base.arrays import Floats, Ints, floats, read_only
from survopt.forms.designs.gram import weighted_gram as weighted_gram
from survopt.forms.designs.products import Lines
from survopt.released.members.design import ReleasedDesign

SMALL = 200_000  # entries within which NumPy's products do, and no kernel need be compiled
PIECE = 1 << 20  # entries that are made dense at a time
BY_GRAM = 1e7  # rows x columns^2 from which a span is first sought through the Gram matrix
WELL_CONDITIONED = 1e-4  # with eigenvalues within this ratio, that basis is orthogonal to 1e-12
RANK_TOL = 1e-13  # columns this close to dependent differ only by rounding
SHIFT_ROUNDING = 1e-15  # what centring leaves in a column, for each spread that it lay from zero
COARSEST_RANK_TOL = 1e-7  # the most that is put down to the rounding of columns far from zero
GATHERED_FROM, GATHER_COST = 256, 12  # columns; and the cost of picking one against reading it


def _svd(block: Floats) -> tuple[Floats, Floats, Floats]:
    n, size = block.shape
    if n > size and n * size**2 > BY_GRAM:
        squares, axes = np.linalg.eigh(block.T @ block)
        if squares[0] > WELL_CONDITIONED * squares[-1]:
            lengths, axes = np.sqrt(squares[::-1]), axes[:, ::-1]
            return block @ (axes / lengths), lengths, floats(axes.T)
    try:
        return np.linalg.svd(block, full_matrices=False)
    except np.linalg.LinAlgError:  # divide and conquer fails on some matrices
        from scipy.linalg import svd

        basis, lengths, axes = svd(block, False, check_finite=False, lapack_driver="gesvd")
        return basis, lengths, axes


class Span(NamedTuple):
    """The thin singular value decomposition of some columns: `basis @ diag(lengths) @ axes`."""

    basis: Floats
    lengths: Floats
    axes: Floats


class Design(ReleasedDesign, ABC):
    """A matrix `X` with one row for each row of the data and one column for each coefficient.

    A subclass sets `shape`, and supplies `dot`, `score`, `block` and `_select`. It may also supply
    `panel`, if a dense copy of a working set would be wasteful.

    Attributes:
        shape: The numbers of rows and columns.
        by_row: Whether it is one row-major array, so that `dense` is free and a panel is a copy.
        by_column: Whether it is dense, with each column in one piece.
        shifts: How far from zero each column lay, in spreads. Its rounding is that much larger.
        frugal: Whether the data are held as they came, to save memory, which a solver should
            save too.

    Examples:
        A design that repeats each row of a matrix, without storing it twice:

        >>> import numpy as np
        >>> from survopt.forms import DenseDesign, Design
        >>> class Twice(Design):
        ...     def __init__(self, half):
        ...         self.half, self.shape = half, (2 * len(half), half.shape[1])
        ...     def dot(self, coef):
        ...         return np.tile(self.half @ coef, 2)
        ...     def score(self, slope):
        ...         return -slope.reshape(2, -1).sum(axis=0) @ self.half
        ...     def block(self, columns):
        ...         return np.tile(self.half[:, columns], (2, 1))
        ...     def _select(self, columns, extra):
        ...         return DenseDesign(self.dense()).select(columns, extra)
        >>> Twice(np.eye(2)).score(np.array([1.0, 2.0, 3.0, 4.0])).tolist()
        [-4.0, -6.0]
    """

    shape: tuple[int, int]
    by_row: bool = False
    by_column: bool = False
    shifts: Floats | None = None
    frugal: bool = False
    _last_span: tuple[bytes, Span] | None = None

    @abstractmethod
    def dot(self, coef: Floats) -> Floats:
        """The linear predictor `X @ coef`."""

    @abstractmethod
    def score(self, slope: Floats) -> Floats:
        """`-X' slope`: minus the gradient of a loss with this slope in the predictor."""

    @abstractmethod
    def block(self, columns: Ints) -> Floats:
        """The given columns as a dense row-major array, which must not be written to."""

    @abstractmethod
    def _select(self, columns: Ints, extra: Floats | None) -> "Design":
        """`select`, less the care of `shifts`."""

    def select(self, columns: Ints, extra: Floats | None = None) -> "Design":
        """The given columns, followed by the dense columns `extra`."""
        design = self._select(columns, extra)
        if self.shifts is not None:
            design.shifts = np.append(
                self.shifts[columns], np.zeros(design.shape[1] - len(columns))
            )
        return design

    def panel(self, columns: Ints, last: "Panel | None" = None) -> "Panel":
        """The given columns, for many products. `last` is an earlier panel that is done with."""
        return DenseDesign(self.block(columns))

    def dense(self) -> Floats:
        """All columns as a dense array, which must not be written to."""
        return self.block(np.arange(self.shape[1]))

    def write_rows(self, rows: slice, out: Floats) -> bool:
        """Write some rows, if they are dense and can be had without the others."""
        return False

    def span(self, columns: Ints) -> Span:
        """An orthonormal basis of the columns. The last is kept, as a path asks for it again."""
        last = self._last_span
        if last is None or last[0] != columns.tobytes():
            basis, lengths, axes = _svd(self.block(columns))
            shift = 0.0 if self.shifts is None else self.shifts[columns].max(initial=0)
            noise = max(RANK_TOL, min(SHIFT_ROUNDING * shift, COARSEST_RANK_TOL))
            rank = np.count_nonzero(lengths > noise * lengths.max(initial=0))
            span = Span(floats(basis[:, :rank]), lengths[:rank], axes[:rank])
            self._last_span = last = (columns.tobytes(), span)
        return last[1]


class CopiedColumns(Protocol):
    """Contiguous copies of some columns of a design, which outlast one panel."""

    def of(self, columns: Ints, write: Callable[[Ints, Lines], None]) -> tuple[Lines, Ints]:
        """The copies, and where the columns are among them. `write` copies new ones."""


class Panel(Design):
    """A design with the further products of a Newton method. Supply `lines` in place of `block`.

    Attributes:
        sparse: Whether only stored entries cost anything.
        by_bands: Whether `gram` needs no dense copy of all the columns.
        copies: What the next panel of the same design can use again.
    """

    sparse: bool = False
    by_bands: bool = False
    copies: CopiedColumns | None = None

    @abstractmethod
    def lines(self, columns: Ints) -> Floats:
        """The given columns as a new dense array, one to a row."""

    @property
    def cost(self) -> float:
        """That of one product, in entries of a dense float64 matrix."""
        return self.shape[0] * self.shape[1]

    def block(self, columns: Ints) -> Floats:
        return floats(self.lines(columns).T)

    def _select(self, columns: Ints, extra: Floats | None) -> Design:
        block = self.block(columns)
        return DenseDesign(block if extra is None else np.hstack([block, extra]))

    def cross(self, columns: Ints, vectors: Floats) -> Floats:
        """`vectors @ X[:, columns]`."""
        part = self.panel(columns)
        return -np.array([part.score(vector) for vector in vectors])

    def gram(self, weights: Floats) -> Floats:
        """`X' diag(weights) X`, for weights that are not negative."""
        return weighted_gram(self.dense(), weights)

    def rough(self) -> "Panel":
        """The same columns to about six digits, if that makes products quicker."""
        return self

    def single_lines(self) -> tuple[NDArray[np.float32], Ints] | None:
        """An array in single precision, and which of its rows are the columns.

        None for columns that are not to be copied so, such as sparse ones.
        """
        return None

    @property
    def rough_cost(self) -> float:
        """The `cost` of `rough`."""
        return self.cost


class DenseDesign(Panel):
    """A design held as one array.

    Args:
        matrix: The columns, already standardised. It is not copied if it is contiguous float64.

    Examples:
        >>> import numpy as np
        >>> from survopt.forms import DenseDesign
        >>> design = DenseDesign(np.array([[1.0, 2.0], [3.0, 4.0]]))
        >>> design.dot(np.array([1.0, -1.0])).tolist()
        [-1.0, -1.0]
        >>> design.score(np.array([1.0, 0.0])).tolist()
        [-1.0, -2.0]
    """

    by_bands = True

    def __init__(self, matrix: Floats) -> None:
        self.by_column = not matrix.flags.c_contiguous and matrix.flags.f_contiguous
        self.by_row = not self.by_column
        self.matrix = floats(matrix.T).T if self.by_column else floats(matrix)
        self.shape = (matrix.shape[0], matrix.shape[1])

    def dot(self, coef: Floats) -> Floats:
        if self.shape[1] > GATHERED_FROM:
            support = (coef != 0).nonzero()[0]
            if GATHER_COST * len(support) < self.shape[1]:
                return floats(self.matrix[:, support] @ coef[support])
        return self.matrix.dot(coef)  # type: ignore[no-any-return]

    def score(self, slope: Floats) -> Floats:
        return -slope.dot(self.matrix)  # type: ignore[no-any-return]

    def block(self, columns: Ints) -> Floats:
        if self.by_column:
            return super().block(columns)
        if len(columns) == self.shape[1] and (columns[1:] > columns[:-1]).all():
            return self.matrix
        return self.matrix.take(columns, axis=1)

    def lines(self, columns: Ints) -> Floats:
        return self.matrix.T[columns]

    def cross(self, columns: Ints, vectors: Floats) -> Floats:
        return (vectors @ self.matrix)[:, columns]

    def single_lines(self) -> tuple[NDArray[np.float32], Ints]:
        return read_only(np.ascontiguousarray(self.matrix.T, np.float32)), np.arange(self.shape[1])

    def write_rows(self, rows: slice, out: Floats) -> bool:
        out[:] = self.matrix[rows]
        return True
