"""The atom of the fused lasso, whose proximal map is exact along a chain of columns."""

from dataclasses import dataclass

import numpy as np

from survopt.base.arrays import Floats, floats
from survopt.base.compiled import kernel
from survopt.forms.atoms.jacobian import Jacobian, ProxMap, ProxResult
from survopt.forms.atoms.separable import Joinable, Separable


@kernel
def _denoise(y: Floats, links: Floats) -> Floats:
    """Minimise `sum (x - y)^2 / 2 + sum links_k abs(x_k - x_(k+1))`; the last link is 0.

    Johnson's (2013) dynamic program. The derivative of the least cost up to an entry is piecewise
    linear in that entry. Its knots lie in a double-ended queue, each with its change of the line.
    """
    n = len(y)
    place, slope, level = np.empty(2 * n), np.empty(2 * n), np.empty(2 * n)
    low, x = np.empty(n), np.empty(n)
    left, right, before = n, n - 1, 0.0
    for k in range(n):
        link = links[k]
        a, b = 1.0, -before - y[k]
        while left <= right and a * place[left] + b < -link:
            a, b, left = a + slope[left], b + level[left], left + 1
        c, d = 1.0, before - y[k]
        while left <= right and c * place[right] + d > link:
            c, d, right = c - slope[right], d - level[right], right - 1
        low[k], before = (-link - b) / a, link
        if link == 0:
            x[k], left, right = low[k], n, n - 1
            continue
        x[k], left, right = (link - d) / c, left - 1, right + 1
        place[left], slope[left], level[left] = low[k], a, b + link
        place[right], slope[right], level[right] = x[k], -c, link - d
    for k in range(n - 2, -1, -1):
        x[k] = min(max(x[k + 1], low[k]), x[k])
    return x


@dataclass(frozen=True, eq=False)
class TotalVariation(Separable, Joinable):
    """`l1 @ abs(z)`, where the rows of the matrix may be differences of neighbouring columns."""

    def prox_with(self, separable: Separable) -> ProxMap | None:
        # Shrinking linked entries alike keeps their order, and so the subgradient (Yu 2013).
        first = self.map.neighbours
        if first is None or not separable.alike(first, first + 1):
            return None
        links = np.zeros(separable.size)
        links[first] = self.l1

        def prox(centre: Floats, slope: Floats, step: float) -> ProxResult:
            point = _denoise(floats(centre + step * slope), step * links)
            own = slope + (centre - point) / step

            def jacobian() -> Jacobian:
                breaks = ((point[1:] != point[:-1]) | (links[:-1] == 0)).nonzero()[0] + 1
                starts = np.concatenate([[0], breaks, [len(point)]])
                return Jacobian.of_means(np.arange(len(point)), starts, len(point))

            return separable.after(
                ProxResult(point, own, jacobian, lambda: own.cumsum()[first]), step
            )

        return prox
