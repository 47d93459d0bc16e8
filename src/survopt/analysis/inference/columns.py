"""The standardised covariates that inference works on, whatever their storage."""

import numpy as np
from scipy import sparse

from survopt.base.arrays import Floats, Ints, dense, floats
from survopt.losses.influence.timeline import totals
from survopt.problem import Problem

BLOCK = 50  # columns that are made dense, or given to a worker, at once


def blocks(columns: Ints) -> list[Ints]:
    return [columns[start : start + BLOCK] for start in range(0, len(columns), BLOCK)]


class ScaledColumns:
    """Some columns over their deviations, on the rows with positive weight.

    They are centred within each set of rows whose common shift the loss ignores, such as a
    stratum. A leverage is right only on centred columns. Sparse ones stay sparse, and are centred
    when they are read.
    """

    def __init__(self, problem: Problem, columns: Ints) -> None:
        data, deviation = problem.data.weighted_rows(), problem.deviation[columns]
        labels = problem.task().loss.blocks()
        self._labels = None if labels is None else labels[: data.n_rows]
        self._shares, self._is_sparse = data.shares, sparse.issparse(data.X)
        if self._is_sparse:
            self._X = sparse.csc_array(data.X[:, columns] @ sparse.diags_array(1 / deviation))
        else:
            self._X = self._centred(np.array(data.X[:, columns], float, order="F"))
            self._X /= deviation
        self.shape: tuple[int, int] = self._X.shape
        self.size: int = self._X.size

    def _centred(self, X: Floats) -> Floats:
        """`X` itself, changed in place."""
        if self._labels is None:
            return X
        if not self._labels.any():
            X -= self._shares @ X
            return X
        weights = np.bincount(self._labels, self._shares)[self._labels]
        within = (self._shares / weights)[:, None]
        X -= totals(self._labels, within * X, self._labels.max() + 1)[self._labels]
        return X

    def block(self, columns: Ints | slice = slice(None)) -> Floats:
        """The columns at these positions, as a dense matrix."""
        block = dense(self._X[:, columns])
        return self._centred(block) if self._is_sparse else block

    def times(self, coefs: Floats) -> Floats:
        """`X @ coefs`, for a matrix of coefficients."""
        product = floats(self._X @ coefs)
        return self._centred(product) if self._is_sparse else product

    def transposed_times(self, gradients: Floats) -> Floats:
        """`X' @ gradients`, for changes of the loss's gradient. Centring does not affect it."""
        return floats(self._X.T @ gradients)


def standardized(problem: Problem, columns: Ints) -> Floats:
    """`ScaledColumns` as one dense matrix."""
    return ScaledColumns(problem, columns).block()
