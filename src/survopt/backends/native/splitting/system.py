"""Solves the Newton system of newton.py: by columns, by rows, or by conjugate gradients.

With the loss's Hessian `H` in the linear predictor and the penalty's part `M`, which is called the
metric (metric.py), the system is

    (X'HX + M) x = y.

With few columns the matrix is formed, for a Cholesky factor. With more columns than rows,
Woodbury's identity moves the system to the rows. For `K = X M^-1 X'`,

    x = M^-1 (y - X' (I + H K)^-1 H X M^-1 y).

This form needs no inverse of `H`, which is singular for ranks and for Cox's loss. A design too
large for either (limits.py) goes to `numerics.conjugate_gradients`, preconditioned by `M`.

References:
    Nocedal and Wright (2006), Numerical Optimization, 2nd edition, for Woodbury's identity and for
    preconditioned conjugate gradients.
"""

import math
from abc import ABC, abstractmethod
from functools import partial
from typing import NamedTuple

import numpy as np

from survopt.backends.native.splitting.limits import LARGEST_SIDE, fits_densely
from survopt.backends.native.splitting.metric import Metric, Solve, cholesky_solver, lu_solver
from survopt.base.arrays import Floats, Ints, floats
from survopt.base.caching import cached
from survopt.forms import Design, Expansion, Task
from survopt.numerics.conjugate_gradients import conjugate_gradients

BY_ROWS_FROM = 1.5  # columns a row from which Woodbury's identity pays
FEW_COLUMNS = 150  # within which it never does
FILLED = 200  # multiplications an entry in forming the metric, above which it counts as dense
KEPT_GRAMS = 8  # the widths of a path recur, and with them these matrices
ROUNDING = 1e-13  # metrics that differ by this share are the same
ILL_CONDITIONED = 1e8  # the ratio of curvatures from which Woodbury's identity loses digits
REFINE_FROM = 1e-6  # the relative residual that calls for a step of iterative refinement
# The relative residual at which conjugate gradients end. A line search follows, so more digits
# would cost products for little gain; with far fewer, Newton's method would need more steps.
ITERATIVE_TOL = 1e-5
SPARE_ITERATIONS = 50  # beyond twice the design's shorter side, since rounding spoils conjugacy


class Curvature(NamedTuple):
    """The loss's Hessian `H` in the linear predictor.

    Attributes:
        matrix: `H` on the rows with non-zero curvature.
        rows: Those rows, or None if that is all of them.
        weights: The diagonal as a column, if `H` is diagonal.
    """

    matrix: Floats
    rows: Ints | None
    weights: Floats | None


class NewtonSystem(ABC):
    """The Newton systems on one design."""

    def __init__(self, design: Design) -> None:
        self.design = design
        self._hessian: tuple[object, Curvature] | None = None

    @abstractmethod
    def solve(self, metric: Metric, here: Expansion, target: Floats) -> Floats:
        """`here` gives `H`."""

    @staticmethod
    def of(task: Task) -> "NewtonSystem":
        design, (n, size) = task.design, task.design.shape
        if not fits_densely(design):
            return IterativeSystem(design)
        entries = sum(float(atom.map.counts @ atom.map.counts) for atom in task.penalty.split)
        filled = entries > FILLED * size**2 and size <= LARGEST_SIDE
        narrow = size <= max(BY_ROWS_FROM * n, FEW_COLUMNS)
        return ColumnSystem(design) if narrow or filled else RowSystem(design)

    @cached
    def _eye(self) -> Floats:
        return np.eye(self.design.shape[0])

    def hessian(self, here: Expansion) -> Curvature:
        if self._hessian is None or self._hessian[0] != here.gram:  # least squares has only one
            whole = here.gram(self._eye) if here.diagonal is None else None
            curved = np.asarray(here.diagonal if whole is None else whole.diagonal()) != 0
            rows = None if curved.all() else np.flatnonzero(curved)
            matrix = here.gram(_some(self._eye, rows)) if whole is None else _square(whole, rows)
            plain = not matrix[:1, 1:].any() and np.count_nonzero(matrix) == len(matrix)
            weights = matrix.diagonal()[:, None] if plain else None
            self._hessian = here.gram, Curvature(matrix, rows, weights)
        return self._hessian[1]

    @cached
    def columns(self) -> Floats:
        """X with a row for each of its columns."""
        return floats(self.design.dense().T)


class IdentitySystem(NewtonSystem):
    """For a design that is the identity, and a diagonal `H`."""

    def solve(self, metric: Metric, here: Expansion, target: Floats) -> Floats:
        assert here.diagonal is not None
        metric.diagonal = metric.diagonal + here.diagonal
        return metric.inverse(metric.base_solver())(target)


class ColumnSystem(NewtonSystem):
    """Forms the matrix, and takes its Cholesky factor."""

    _last: tuple[object, Floats] | None = None

    def solve(self, metric: Metric, here: Expansion, target: Floats) -> Floats:
        if self._last is None or self._last[0] != here.gram:  # least squares has only one
            self._last = here.gram, here.gram(self.design.dense())
        return cholesky_solver(self._last[1] + metric.dense())(target)


class _RowGram(NamedTuple):
    """`X M^-1 X'` for a metric without axes, whose entries are kept to recognise its multiples."""

    entries: Floats
    solve: Solve
    matrix: Floats

    def ratio_to(self, entries: Floats) -> float | None:
        """This metric over one with those entries, if it is a multiple of that."""
        own, ratio = self.entries, self.entries[0] / entries[0]
        if len(own) != len(entries) or not math.isclose(own[-1], ratio * entries[-1]):
            return None
        return ratio if (np.abs(own - ratio * entries) <= ROUNDING * np.abs(own)).all() else None

    def scaled_solve(self, factor: float, target: Floats) -> Floats:
        return factor * self.solve(target)


class RowSystem(NewtonSystem):
    """Woodbury's identity leaves a system in `I + H K`, where `K = X metric^-1 X'`.

    Only the rows with curvature take part: for ranks, those whose residuals are tied.
    """

    def __init__(self, design: Design) -> None:
        super().__init__(design)
        self._grams: list[_RowGram] = []

    @cached
    def _products(self) -> Floats:
        return floats(self.columns.T @ self.columns)

    def _row_gram(self, metric: Metric, rows: Ints | None) -> tuple[Solve, Floats]:
        """What solves a system in the metric without its axes, and `K` for that."""
        if metric.links is None:
            rates = 1 / metric.diagonal
            common = rates.min()  # that of the columns which are held, most of them
            loose = np.flatnonzero(rates > common * (1 + ROUNDING))
            rooted = _some(self.columns.take(loose, axis=0), rows)
            rooted *= np.sqrt(rates[loose] - common)[:, None]
            return metric.base_solver(), common * _square(self._products, rows) + rooted.T @ rooted
        entries = np.concatenate([metric.diagonal, metric.links.data])
        for kept in self._grams:
            if factor := kept.ratio_to(entries):
                return partial(kept.scaled_solve, factor), factor * _square(kept.matrix, rows)
        solve = metric.base_solver()
        if rows is not None and np.ptp(metric.diagonal):  # a metric with kinks will not recur
            columns = _some(self.columns, rows)
            return solve, columns.T @ solve(columns)
        kept = _RowGram(entries, solve, self.columns.T @ solve(self.columns))
        self._grams = [kept, *self._grams[: KEPT_GRAMS - 1]]
        return solve, _square(kept.matrix, rows)

    def solve(self, metric: Metric, here: Expansion, target: Floats) -> Floats:
        hessian, rows, weights = self.hessian(here)
        base, gram = self._row_gram(metric, rows)
        inverse, every = metric.inverse(base), slice(None) if rows is None else rows
        if not len(hessian):
            return inverse(target)
        if inverse.solved is not None:
            along = _some(inverse.solved.dot(self.columns), rows)
            gram = gram - along.T @ inverse.capacitance(along)
        matrix = hessian @ gram if weights is None else weights * gram
        matrix.ravel()[:: len(matrix) + 1] += 1
        solve, by_row = lu_solver(matrix), np.zeros(self.design.shape[0])

        def through(vector: Floats, change: Solve) -> Floats:
            by_row[every] = change(hessian @ (vector @ self.columns)[every])
            return floats(self.columns @ by_row)

        step = inverse(target - through(inverse(target), solve))
        # The identity cancels digits where the metric is faint, which one refinement restores.
        if hessian.diagonal().max() * len(target) < ILL_CONDITIONED * metric.diagonal.min():
            return step
        missed = target - metric.times(step) - through(step, lambda x: x)
        if missed @ missed > REFINE_FROM**2 * (target @ target):
            step += inverse(missed - through(inverse(missed), solve))
        return step


def _some(matrix: Floats, columns: Ints | None) -> Floats:
    return matrix if columns is None else matrix.take(columns, axis=1)


def _square(matrix: Floats, rows: Ints | None) -> Floats:
    return matrix if rows is None else matrix.take(rows, axis=0).take(rows, axis=1)


class IterativeSystem(NewtonSystem):
    """Needs only products with X and H. The metric is the preconditioner."""

    def solve(self, metric: Metric, here: Expansion, target: Floats) -> Floats:
        design, times = self.design, here.times
        if times is None:
            hessian = here.gram(np.eye(design.shape[0]))
            times = hessian.dot

        def loss_times(vector: Floats) -> Floats:
            return -design.score(times(design.dot(vector)))

        # The loss adds its typical curvature, along a fixed irregular vector, to the diagonal.
        probe, own = np.cos(np.arange(len(target)) ** 2), metric.diagonal
        typical = probe @ loss_times(probe) / (probe @ probe)
        metric.diagonal = own + typical * min(1.0, design.shape[0] / design.shape[1])
        inverse, metric.diagonal = metric.inverse(metric.base_solver()), own
        most = 2 * min(design.shape) + SPARE_ITERATIONS
        return conjugate_gradients(
            lambda vector: loss_times(vector) + metric.times(vector),
            target,
            inverse.__call__,
            tol=ITERATIVE_TOL,
            max_iter=most,
        ).x
