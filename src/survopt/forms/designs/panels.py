"""Some columns of a design, laid out for many products. Sparse and compact columns stay so."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from survopt.base.arrays import Floats, Ints, floats
from survopt.base.caching import cached
from survopt.base.parallel import in_parts
from survopt.forms.designs.products import (
    Compressed,
    sparse_dot,
    sparse_score,
    sparse_squares,
)

PIECE = 1 << 20  # entries that are made dense at a time
ROWS = 2048  # in a piece of a Gram matrix
SPARSE_COST = 3  # a stored entry of a sparse column costs as much as this many dense ones


def weighted_gram(columns: Floats, weights: Floats) -> Floats:
    """`X' diag(weights) X` for weights that are not negative, without a copy of a tall X."""
    root = np.sqrt(weights)[:, None]
    return gram_by_pieces(lambda rows: columns[rows] * root[rows], *columns.shape)


def gram_by_pieces(piece: Callable[[slice], Floats], n: int, size: int) -> Floats:
    """`R'R`, from pieces of its rows."""
    gram = np.zeros((size, size))
    for low in range(0, n, ROWS):
        part = piece(slice(low, min(low + ROWS, n)))
        gram += part.T @ part
    return gram


class Panel(ABC):
    """Products with some standardised columns `X`."""

    shape: tuple[int, int]
    cost: float
    """That of one product, in entries of a dense float64 matrix."""
    sparse = False
    has_block = False
    """Whether `block` costs nothing."""
    by_bands = False
    """Whether `gram` needs no dense copy of all the columns."""
    copies: Any = None
    """What the next panel on the same design can use again."""

    @abstractmethod
    def dot(self, coef: Floats) -> Floats:
        """`X @ coef`."""

    @abstractmethod
    def score(self, slope: Floats) -> Floats:
        """`-X' slope`."""

    @abstractmethod
    def squares(self, weights: Floats) -> Floats:
        """`weights @ X**2`."""

    @abstractmethod
    def lines(self, places: Ints) -> Floats:
        """The columns at some places, dense, one to a row."""

    @cached
    def block(self) -> Floats:
        """All the columns as a dense row-major array, which must not be written to."""
        return floats(self.lines(np.arange(self.shape[1])).T)

    def cross(self, places: Ints, vectors: Floats) -> Floats:
        """`vectors @ X[:, places]`."""
        out, step = np.empty((len(vectors), len(places))), max(PIECE // self.shape[0], 1)
        for start in range(0, len(places), step):
            out[:, start : start + step] = vectors @ self.lines(places[start : start + step]).T
        return out

    def gram(self, weights: Floats) -> Floats:
        """`X' diag(weights) X`, for weights that are not negative."""
        return weighted_gram(self.block, weights)

    def rough(self) -> "Panel":
        """The same columns to about six digits, if that makes products quicker."""
        return self

    @property
    def rough_cost(self) -> float:
        return self.cost


class BlockPanel(Panel):
    """Columns in a row-major array of their own."""

    has_block = by_bands = True

    def __init__(self, block: Floats) -> None:
        self.block, self.shape, self.cost = block, (block.shape[0], block.shape[1]), block.size

    def dot(self, coef: Floats) -> Floats:
        return self.block @ coef

    def score(self, slope: Floats) -> Floats:
        return -(slope @ self.block)

    def squares(self, weights: Floats) -> Floats:
        return floats(np.einsum("i,ik,ik->k", weights, self.block, self.block))

    def lines(self, places: Ints) -> Floats:
        return self.block.T[places]

    def cross(self, places: Ints, vectors: Floats) -> Floats:
        return (vectors @ self.block)[:, places]


def cross_by_scores(panel: Panel, vectors: Floats) -> Floats:
    """`vectors @ X`, one vector at a time."""
    return -np.array([panel.score(vector) for vector in vectors])


class SparsePanel(Panel):
    """Columns of a compressed matrix, read where they lie and centred implicitly."""

    sparse = True

    def __init__(self, matrix: Compressed, n_rows: int, columns: Ints) -> None:
        self.matrix, self.columns, self.shape = matrix, columns, (n_rows, len(columns))
        self._stored = int((matrix.starts[columns + 1] - matrix.starts[columns]).sum())
        self.cost = SPARSE_COST * self._stored + n_rows

    def dot(self, coef: Floats) -> Floats:
        out = np.empty(self.shape[0])
        sparse_dot(self.matrix, self.columns, floats(coef), out)
        return out

    def score(self, slope: Floats) -> Floats:
        given, out = (self.matrix, self.columns, floats(slope)), np.empty(self.shape[1])
        in_parts(lambda a, b: sparse_score(*given, a, b, out), len(out), self._stored)
        return out

    def squares(self, weights: Floats) -> Floats:
        out = np.empty(self.shape[1])
        sparse_squares(self.matrix, self.columns, floats(weights), out)
        return out

    def lines(self, places: Ints) -> Floats:
        lines, one = np.empty((len(places), self.shape[0])), np.ones(1)
        for line, column in zip(lines, self.columns[places, None], strict=True):
            sparse_dot(self.matrix, column, one, line)
        return lines

    def cross(self, places: Ints, vectors: Floats) -> Floats:
        return cross_by_scores(
            SparsePanel(self.matrix, self.shape[0], self.columns[places]), vectors
        )
