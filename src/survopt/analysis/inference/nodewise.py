"""A sparse approximate inverse of the loss's slope `A`, one column at a time.

A lasso of column `j` on the others, in the metric of `A`, finds the columns that could confound it.
Column `j` of the inverse minimises `m'Am / 2 - m_j` on those and on the fit's own, so `A m` is
exactly zero on them: an error in their coefficients leaves no bias.

The nodewise regression is that of van de Geer, Buhlmann, Ritov and Dezeure (2014). The lasso is the
square-root one of Belloni, Chernozhukov and Wang (2011), whose level needs no tuning.
"""

from typing import NamedTuple

import numpy as np

from survopt.analysis.inference.columns import ScaledColumns, blocks
from survopt.analysis.inference.sandwich import pseudo_inverse
from survopt.base.arrays import Floats, Ints, floats
from survopt.base.compiled import lean_kernel
from survopt.losses.influence import Influence

DEPENDENT = 1e-9  # a column with this share of its curvature left lies in the span of the others
LEAST_RESIDUAL = 0.03  # of its first size: a lasso that interpolates must keep some penalty
TOL = 1e-3  # of the penalty. Only the support is used, so a rough solution will do
MOST_SWEEPS, MOST_ROUNDS = 1000, 50  # far beyond need: they only end a loop that stalls
VIOLATION = 1.02  # of the penalty. A smaller violation could be the rough solution's error
FIRST_WORKING_SET = 60  # columns; each later round may double the support
FLAT_COLUMN = 1e-3  # of the largest curvature: less is measured against that, not against itself
RIDGE = 1e-12  # lets the refit solve a system whose unit columns are exactly dependent


@lean_kernel
def _descend(gram: Floats, score: Floats, coef: Floats, squared: float, level: float) -> float:
    """Coordinate descent on the square-root lasso of a unit column on unit columns.

    `score` and `squared`, the residual's products with the columns and itself, follow `coef`.
    """
    for _ in range(MOST_SWEEPS):
        penalty, largest = level * np.sqrt(max(squared, LEAST_RESIDUAL**2)), 0.0
        for k in range(len(coef)):
            target = score[k] + coef[k]
            move = target - min(max(target, -penalty), penalty) - coef[k]
            if move != 0:
                coef[k] += move
                squared += move * (move - 2 * score[k])
                largest = max(largest, abs(move))
                for i in range(len(coef)):
                    score[i] -= move * gram[k, i]
        if largest <= TOL * penalty:
            break
    return squared


class _Factored(NamedTuple):
    """The symmetric matrix `left @ right.T`, or without `left` the matrix `right` itself."""

    left: Floats | None
    right: Floats

    def block(self, rows: Ints) -> Floats:
        if self.left is None:
            return self.right[rows].take(rows, axis=1)
        return self.left[rows] @ self.right[rows].T

    def times(self, rows: Ints, values: Floats) -> Floats:
        """The product with a vector, or vectors, that are zero outside `rows`."""
        combined = self.right[rows].T @ values
        return combined if self.left is None else self.left @ combined

    def diagonal(self) -> Floats:
        if self.left is None:
            return self.right.diagonal().copy()
        return floats(np.einsum("ij,ij->i", self.left, self.right))

    def minus(self, left: Floats, right: Floats) -> "_Factored":
        if self.left is None:
            return _Factored(None, self.right - left @ right.T)
        return _Factored(np.hstack([self.left, -left]), np.hstack([self.right, right]))


class Nodewise:
    """The lassos of one fit. `A` is formed only if it is no larger than `X`.

    Args:
        X: The standardised columns.
        selected: The columns that are not penalised.
        level: The largest partial correlation, in `A`, that a residual may keep with a column.
    """

    def __init__(
        self, X: ScaledColumns, influence: Influence, selected: Ints, level: float
    ) -> None:
        self.selected, self.level, (n, p) = selected, level, X.shape
        products = (influence.curvature(X.block(part)) for part in blocks(np.arange(p)))
        if p <= n:
            slope = _Factored(
                None, np.vstack([X.transposed_times(product).T for product in products])
            )
        else:
            slope = _Factored(floats(X.block().T), np.vstack([product.T for product in products]))
        whole, cross = slope.diagonal(), slope.times(selected, np.eye(len(selected)))
        self.inverse, self.loose = pseudo_inverse(cross[selected], whole.max())
        self.regression = cross @ self.inverse
        self.reduced = slope.minus(cross, self.regression)
        self.least = DEPENDENT * np.maximum(whole, FLAT_COLUMN * whole.max())
        self.left = self.reduced.diagonal()
        self.left[selected] = 0

    def column(self, j: int) -> Floats:
        """Column `j` of the inverse; NaN if a few other columns leave nothing of column `j`."""
        size, (place,) = len(self.left), np.nonzero(self.selected == j)
        shared = np.zeros(size)  # the other columns' parts along column j's residual, if selected
        if len(place):
            if self.loose[place[0]] or not self.inverse[place[0], place[0]] > 0:
                return np.full(size, np.nan)
            length = self.inverse[place[0], place[0]] ** -0.5
            score = shared = self.regression[:, place[0]] * length
        else:
            if self.left[j] <= self.least[j]:
                return np.full(size, np.nan)
            length = np.sqrt(self.left[j])
            score = self.reduced.times(np.array([j]), np.array([1 / length]))
        norms = self.left + shared**2
        usable = norms > self.least
        usable[self.selected] = usable[j] = False
        scale = np.where(usable, np.where(usable, norms, 1) ** -0.5, 0)
        used, coef = self._lasso(score * scale, shared * scale, scale)
        own = length * (length - length * (score[used] * scale[used]) @ coef)
        if own <= self.least[j]:
            return np.full(size, np.nan)
        m = np.zeros(size)
        m[used] = -length * coef * scale[used]
        if len(place):
            along = length**2 + length * shared[used] @ m[used]
            m[self.selected] = along * self.inverse[place[0]] - m[used] @ self.regression[used]
        else:
            m[j], used = 1, np.append(used, j)
            m[self.selected] = -m[used] @ self.regression[used]
        return floats(m / own)

    def _lasso(self, first: Floats, shared: Floats, scale: Floats) -> tuple[Ints, Floats]:
        """The lasso's columns and their unshrunken coefficients. Its working set grows by the
        columns that most violate their condition."""

        def gram(used: Ints) -> Floats:
            block = self.reduced.block(used) * np.outer(scale[used], scale[used])
            return block + np.outer(shared[used], shared[used])

        used, coef, score, squared = np.zeros(0, np.int64), np.zeros(0), first.copy(), 1.0
        for _ in range(MOST_ROUNDS):
            penalty = self.level * np.sqrt(max(squared, LEAST_RESIDUAL**2))
            excess = np.abs(score) - VIOLATION * penalty
            excess[used] = 0
            new = np.flatnonzero(excess > 0)
            if not len(new):
                break
            new = new[np.argsort(-excess[new])[: FIRST_WORKING_SET + len(used)]]
            used, coef = np.append(used, new), np.append(coef, np.zeros(len(new)))
            squared = _descend(gram(used), score[used], coef, squared, self.level)
            used, coef = used[coef != 0], coef[coef != 0]
            score = first - scale * self.reduced.times(used, coef * scale[used])
            score -= shared * (shared[used] @ coef)
        return used, floats(np.linalg.solve(gram(used) + RIDGE * np.eye(len(used)), first[used]))
