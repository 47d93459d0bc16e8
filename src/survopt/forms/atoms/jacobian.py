"""What a proximal operator gives a Newton method: its output, a subgradient and its Jacobian.

The Jacobian is symmetric, with eigenvalues from 0 to 1. At a kink it is any one-sided limit.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from survopt.base.arrays import Floats, Ints, floats
from survopt.forms.atoms.sparse_rows import SparseRows

WIDTH = 1e-9  # the relative step of a finite difference; it is short, so as not to cross a kink
JITTER = 30  # differences start this many steps from the point, which may itself lie on a kink
DIFFERENCE_NOISE = 3e-6  # the error of one entry of a differenced Jacobian, with room to spare
SPARE_TRIALS = 3  # random products beyond the rank, which show that no direction was missed


class Jacobian(NamedTuple):
    """A Jacobian that is diagonal plus low rank: `diag(diagonal) + sign * axes.T @ axes`.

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
        """The Jacobian on `size` entries that is this on `columns`, and the identity elsewhere."""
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
    """If the operator is that of an atom plus a separable one, gives the atom's part of `slope`."""


ProxMap: TypeAlias = Callable[[Floats, Floats, float], ProxResult]
"""Maps `(centre, slope, step)` to the proximal operator with that step at `centre + step * slope`.

The parts are passed separately because at a small step their sum would lose the digits of `slope`,
which are needed for the subgradient in the result.
"""


def by_differences(
    prox: Callable[[Floats, float], Floats], point: Floats, slope: Floats, step: float
) -> Jacobian:
    """The Jacobian of `prox` where it gives `point` and `slope`, on the non-zero entries.

    At a short step the operator's kinks lie too close together for finite differences. But the
    Jacobian is `(I + step * C)^-1`, where the atom's curvature `C` at `point` does not depend on
    the step. So it is measured at a longer step, which moves the point by about its own size, and
    its eigenvalues are converted.
    """
    size, steepest = np.abs(point).max(initial=0), np.abs(slope).max(initial=0)
    if not steepest or not size:
        return Jacobian(np.full(len(point), 0.0 if steepest else 1.0))
    longer, moving, width = size / steepest, np.flatnonzero(point), WIDTH * size
    jitter = JITTER * width * np.cos(np.arange(len(point)) ** 2) * (point != 0)
    start = point + longer * slope + jitter
    there, noise = prox(start, longer)[moving], DIFFERENCE_NOISE * np.sqrt(len(moving))

    def derivative(direction: Floats) -> Floats:
        moved = start.copy()
        moved[moving] += width * direction
        return floats((prox(moved, longer)[moving] - there) / width)

    def at_step(rates: Floats) -> Floats:
        """Eigenvalues at the longer step as those at the real one."""
        rates = np.where(rates > 1 - noise, 1.0, rates * (rates > noise))
        return floats(rates / (rates + (1 - rates) * step / longer))

    if (found := _few_ties(derivative, len(moving), noise)) is not None:
        diagonal, sign = floats(point != 0), -1.0
        axes = found[1] * np.sqrt(1 - at_step(found[0]))
    else:
        block = np.array([derivative(unit) for unit in np.eye(len(moving))])
        rates, vectors = np.linalg.eigh((block + block.T) / 2)
        diagonal, sign, axes = np.zeros(len(point)), 1.0, vectors * np.sqrt(at_step(rates))
    if not (axes := axes[:, axes.any(axis=0)]).size:
        return Jacobian(diagonal)
    return Jacobian(diagonal, SparseRows.of_block(axes.T, moving, len(point)), sign, False)


def _few_ties(
    derivative: Callable[[Floats], Floats], size: int, noise: float
) -> tuple[Floats, Floats] | None:
    """The eigenvalues other than 1 and their vectors, if few, from products with random vectors.

    A polyhedral norm moves most non-zero entries freely, so `I - J` has low rank. See Halko,
    Martinsson and Tropp (2011), Finding structure with randomness, SIAM Review 53(2).
    """
    rng, tried, lost = np.random.default_rng(0), np.zeros((0, size)), np.zeros((0, size))
    while 3 * (len(tried) + (count := max(len(tried) // 2, 2 * SPARE_TRIALS))) <= size:
        more = rng.standard_normal((count, size))
        tried = np.vstack([tried, more])
        lost = np.vstack([lost, [direction - derivative(direction) for direction in more]])
        _, lengths, span = np.linalg.svd(lost, full_matrices=False)
        span = span[lengths > noise * np.sqrt(len(tried))]
        if len(span) + SPARE_TRIALS <= len(tried):
            within = np.linalg.lstsq(tried @ span.T, lost @ span.T, rcond=None)[0]
            losses, vectors = np.linalg.eigh((within + within.T) / 2)
            return 1 - losses, span.T @ vectors
    return None
