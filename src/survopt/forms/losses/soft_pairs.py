"""A softened hinge summed over pairs of rows, without forming the pairs."""

from collections.abc import Iterator
from functools import cache

import numpy as np
from scipy import sparse

from survopt.base.arrays import Floats, Ints, Matrix, floats
from survopt.forms.losses.base import Expansion, Smooth

NODES = 18  # on a stretch of two bandwidths, these interpolate log(1 + exp(z)) to rounding
BLOCK, KEPT = 1 << 17, 1 << 22  # the most entries of the kernel to compute at once, and to store
LARGEST_EXPONENT = 700  # exp of minus more than this would underflow


class SoftPairs(Smooth):
    """`sum_ij first_i second_j width log(1 + exp((e_j - e_i) / width))`, `e = response - eta`.

    The pair term is analytic, so rows that lie close together can hand their weights to a few
    Chebyshev nodes. The cost is then linear in the rows, and quadratic only in the number of nodes.
    """

    kind = "the smoothed Gehan loss"

    def __init__(self, response: Floats, first: Floats, second: Floats, width: float) -> None:
        self.response, self.first, self.second = floats(response), floats(first), floats(second)
        self.n_rows, self.width = len(response), width

    def blocks(self) -> Ints:
        return np.zeros(self.n_rows, np.int64)

    def at(self, eta: Floats) -> Expansion:
        first, second, residual = self.first, self.second, self.response - eta
        points, to_rows = _nodes((residual - residual.mean()) / self.width)
        a, b = first @ to_rows, second @ to_rows
        value, (as_first, as_second) = 0.0, np.zeros((2, len(points)))
        for rows, z, odds in _differences(points, np.flatnonzero(a)):
            value += self.width * float(a[rows] @ (np.log1p(odds) + z.clip(0)) @ b)
            rising = np.where(z > 0, 1, odds) / (1 + odds)
            as_first[rows] = rising @ b
            as_second += a[rows] @ rising
        slope = first * (to_rows @ as_first) - second * (to_rows @ as_second)

        def curvatures() -> Iterator[Floats]:
            for _, _, odds in _differences(points, np.arange(len(points))):
                yield odds / (1 + odds) ** 2 / self.width

        stored = cache(lambda: list(curvatures())) if len(points) ** 2 <= KEPT else curvatures

        def smoothed(values: Floats) -> Floats:
            on_points = to_rows.T @ values
            return floats(to_rows @ np.concatenate([part @ on_points for part in stored()]))

        @cache
        def diagonal() -> Floats:
            return first * smoothed(second) + second * smoothed(first)

        def gram(columns: Floats) -> Floats:
            cross = (columns.T * first) @ smoothed(second[:, None] * columns)
            return floats((columns.T * diagonal()) @ columns - cross - cross.T)

        def times(vector: Floats) -> Floats:
            cross = first * smoothed(second * vector) + second * smoothed(first * vector)
            return diagonal() * vector - cross

        return Expansion(value, slope, value - float(slope @ eta), gram, times)


def _nodes(z: Floats) -> tuple[Floats, Matrix]:
    """Points, and the matrix that interpolates from them to `z`; `z` itself if that is fewer."""
    stretches, place = np.unique(np.floor(z / 2), return_inverse=True)
    if len(stretches) * NODES >= len(z):
        return z, sparse.eye_array(len(z), format="csr")
    chebyshev, nodes = np.polynomial.chebyshev, np.polynomial.chebyshev.chebpts1(NODES)
    to_series = np.linalg.inv(chebyshev.chebvander(nodes, NODES - 1))
    entries = chebyshev.chebvander(z - 2 * stretches[place] - 1, NODES - 1) @ to_series
    columns = (NODES * place[:, None] + np.arange(NODES)).ravel()
    matrix = sparse.csr_array((entries.ravel(), columns, NODES * np.arange(len(z) + 1)))
    return (2 * stretches[:, None] + 1 + nodes).ravel(), matrix


def _differences(points: Floats, chosen: Ints) -> Iterator[tuple[Ints, Floats, Floats]]:
    """For a few chosen points at a time, how far all lie above each, and `exp(-abs())` of that."""
    for rows in np.array_split(chosen, len(chosen) * len(points) // BLOCK + 1):
        z = points - points[rows, None]
        yield rows, z, np.exp(-np.abs(z).clip(max=LARGEST_EXPONENT))
