"""The derivative of a proximal map: a symmetric matrix whose eigenvalues lie from 0 to 1."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from survopt.base.arrays import Floats, Ints
from survopt.forms.atoms.sparse_rows import SparseRows


class Jacobian(NamedTuple):
    """`diag(diagonal) + sign x axes.T @ axes`.

    Attributes:
        axes: A row for each term of rank one, or None.
        disjoint: Whether no two of those rows share a column.
    """

    diagonal: Floats
    axes: SparseRows | None = None
    sign: float = 1.0
    disjoint: bool = True

    @classmethod
    def of_blocks(
        cls, diagonal: Floats, values: Floats, members: Ints, starts: Ints, sign: float = 1.0
    ) -> "Jacobian":
        """One axis for each run of `members` that `starts` marks, which holds those `values`."""
        if not len(members):
            return cls(diagonal)
        return cls(diagonal, SparseRows(values, members, starts, len(diagonal)), sign)

    @classmethod
    def of_means(
        cls, members: Ints, starts: Ints, size: int, signs: Floats | None = None
    ) -> "Jacobian":
        """That of taking the signed mean of each run of `members`, and zeroing the rest."""
        sizes, diagonal = starts[1:] - starts[:-1], np.zeros(size)
        lengths = np.repeat(sizes, sizes)
        shared = lengths > 1
        diagonal[members[~shared]] = 1
        values = (1.0 if signs is None else signs[shared]) / np.sqrt(lengths[shared])
        starts = np.concatenate([[0], sizes[sizes > 1].cumsum()])
        return cls.of_blocks(diagonal, values, members[shared], starts)

    def embedded(self, columns: Ints, size: int) -> "Jacobian":
        """That of the map which acts so on `columns`, and leaves the other entries alone."""
        if len(columns) == size and (columns[1:] > columns[:-1]).all():
            return self
        diagonal, axes = np.ones(size), self.axes
        diagonal[columns] = self.diagonal
        if axes is not None:
            axes = axes._replace(columns=columns[axes.columns], width=size)
        return self._replace(diagonal=diagonal, axes=axes)

    def damped(self, rates: Floats) -> "Jacobian":
        """The product with a diagonal matrix that is constant along each axis."""
        diagonal, axes = self.diagonal * rates, self.axes
        if axes is None:
            return Jacobian(diagonal)
        if not (live := rates[axes.columns[axes.starts[:-1]]] > 0).all():
            axes = axes.chosen(live)
        axes = axes._replace(values=axes.values * np.sqrt(rates[axes.columns]))
        return self._replace(diagonal=diagonal, axes=axes if axes.height else None)

    def times(self, vector: Floats) -> Floats:
        product = self.diagonal * vector
        if self.axes is not None:
            product += self.sign * self.axes.adjoint(self.axes.dot(vector))
        return product


def by_differences(
    prox: Callable[[Floats, float], Floats], point: Floats, slope: Floats, step: float
) -> Jacobian:
    """The derivative of `prox` where it gives `point` and `slope`, by one call for each non-zero.

    At a short step the kinks lie too close for differences. But `(I + step x C)^-1` has the same
    `C` at every step, so it is measured at one that moves the point by about its own size.
    """
    size, steepest = np.abs(point).max(initial=0), np.abs(slope).max(initial=0)
    if not steepest or not size:
        return Jacobian(np.full(len(point), 0.0 if steepest else 1.0))
    longer, moving = size / steepest, np.flatnonzero(point)
    width = 1e-9 * size
    # The jitter takes the start off any kink, where one-sided differences would not agree.
    start = point + longer * slope + 30 * width * np.cos(np.arange(len(point)) ** 2) * (point != 0)
    there, block = prox(start, longer)[moving], np.empty((len(moving), len(moving)))
    for row, k in enumerate(moving):
        moved = start.copy()
        moved[k] += width
        block[row] = (prox(moved, longer)[moving] - there) / (moved[k] - start[k])
    rates, vectors = np.linalg.eigh((block + block.T) / 2)
    noise = 3e-6 * np.sqrt(len(moving))
    if not (kept := rates > noise).any():
        return Jacobian(np.zeros(len(point)))
    bends = np.where(rates[kept] > 1 - noise, 0, 1 / rates[kept] - 1) / longer
    axes = (vectors[:, kept] / np.sqrt(1 + step * bends)).T
    return Jacobian(np.zeros(len(point)), SparseRows.of_block(axes, moving, len(point)), 1.0, False)
