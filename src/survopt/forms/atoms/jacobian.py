"""What a proximal operator gives a Newton method: its output, a subgradient and its Jacobian.

The Jacobian is symmetric, with eigenvalues from 0 to 1. At a kink it is any one-sided limit.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from survopt.base.arrays import Floats, Ints
from survopt.forms.atoms.sparse_rows import SparseRows

WIDTH = 1e-9  # of a finite difference, against the point: the map is often piecewise linear
JITTER = 30  # widths by which differences start away from the point, to be clear of its kinks
DIFFERENCE_NOISE = 3e-6  # the error of one entry of a differenced Jacobian, with room to spare


class Jacobian(NamedTuple):
    """`diag(diagonal) + sign x axes.T @ axes`.

    Attributes:
        axes: A row for each term of rank one, or None.
        disjoint: Whether no two of those rows share a column.

    Examples:
        >>> import numpy as np
        >>> from survopt.forms import Jacobian
        >>> Jacobian(np.array([1.0, 0.0])).times(np.array([3.0, 4.0])).tolist()
        [3.0, 0.0]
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


class ProxResult(NamedTuple):
    """The output of a proximal operator, a subgradient there, and the Jacobian on demand.

    Examples:
        Soft-thresholding 3 by 1:

        >>> import numpy as np
        >>> from survopt.forms import Jacobian, ProxResult
        >>> result = ProxResult(np.array([2.0]), np.array([1.0]), lambda: Jacobian(np.ones(1)))
        >>> result.jacobian().diagonal.tolist()
        [1.0]
    """

    point: Floats
    slope: Floats
    jacobian: Callable[[], Jacobian]
    multipliers: Callable[[], Floats] | None = None
    """From the operator of an atom plus a separable one, the first atom's own subgradient."""


ProxMap: TypeAlias = Callable[[Floats, Floats, float], ProxResult]
"""A proximal operator at `centre + step * slope`. It takes all three, which avoids cancellation."""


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
    width = WIDTH * size
    jitter = JITTER * width * np.cos(np.arange(len(point)) ** 2) * (point != 0)
    start = point + longer * slope + jitter
    there, block = prox(start, longer)[moving], np.empty((len(moving), len(moving)))
    for row, k in enumerate(moving):
        moved = start.copy()
        moved[k] += width
        block[row] = (prox(moved, longer)[moving] - there) / (moved[k] - start[k])
    rates, vectors = np.linalg.eigh((block + block.T) / 2)
    noise = DIFFERENCE_NOISE * np.sqrt(len(moving))
    if not (kept := rates > noise).any():
        return Jacobian(np.zeros(len(point)))
    bends = np.where(rates[kept] > 1 - noise, 0, 1 / rates[kept] - 1) / longer
    axes = (vectors[:, kept] / np.sqrt(1 + step * bends)).T
    return Jacobian(np.zeros(len(point)), SparseRows.of_block(axes, moving, len(point)), 1.0, False)
