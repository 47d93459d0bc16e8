"""Solves `(X'HX + metric) x = y`: by columns, by rows, or by conjugate gradients."""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from survopt.backends.native.splitting.metric import Divide, Metric, cholesky_solver, lu_solver
from survopt.base.arrays import Floats, Ints, floats
from survopt.base.caching import cached
from survopt.forms import DenseDesign, Design, Expansion, Task

LARGEST_SIDE = 3000  # of a dense system
LARGEST_COPY = 2_000_000  # entries of a design that is not dense already


class Curvature(NamedTuple):
    """`H` on the rows that have any, or None for all; and its diagonal, if it has no more."""

    matrix: Floats
    rows: Ints | None
    weights: Floats | None


class System(ABC):
    """The Newton systems on one design."""

    def __init__(self, design: Design) -> None:
        self.design = design
        self._hessian: tuple[object, Curvature] | None = None

    @abstractmethod
    def solve(self, metric: Metric, here: Expansion, target: Floats) -> Floats:
        """`here` gives `H`."""

    @staticmethod
    def of(task: Task) -> "System":
        design, (n, size) = task.design, task.design.shape
        if not fits_densely(design):
            return Iterative(design)
        entries = sum(float(atom.map.counts @ atom.map.counts) for atom in task.penalty.split)
        filled = entries > 200 * size**2 and size <= LARGEST_SIDE
        return ByColumns(design) if size <= max(1.5 * n, 150) or filled else ByRows(design)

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


def fits_densely(design: Design) -> bool:
    """Whether a dense copy of the design, and a dense system on its shorter side, will do."""
    small = isinstance(design, DenseDesign) or design.shape[0] * design.shape[1] <= LARGEST_COPY
    return small and min(design.shape) <= LARGEST_SIDE


class Identity(System):
    """For a design that is the identity, and a diagonal `H`."""

    def solve(self, metric: Metric, here: Expansion, target: Floats) -> Floats:
        assert here.diagonal is not None
        metric.diagonal = metric.diagonal + here.diagonal
        return metric.inverse(metric.base_solver())(target)


class ByColumns(System):
    _last: tuple[object, Floats] | None = None

    def solve(self, metric: Metric, here: Expansion, target: Floats) -> Floats:
        if self._last is None or self._last[0] != here.gram:  # least squares has only one
            self._last = here.gram, here.gram(self.design.dense())
        return cholesky_solver(self._last[1] + metric.dense())(target)


class _Kernel(NamedTuple):
    """`X M^-1 X'` for a metric without axes, whose entries are kept to recognise its multiples."""

    entries: Floats
    solve: Divide
    matrix: Floats


class ByRows(System):
    """Woodbury's identity leaves a system in `I + H K`, where `K = X metric^-1 X'`.

    Only the rows with curvature take part: for ranks, those whose residuals are tied.
    """

    def __init__(self, design: Design) -> None:
        super().__init__(design)
        self._kernels: list[_Kernel] = []

    @cached
    def _products(self) -> Floats:
        return floats(self.columns.T @ self.columns)

    def _kernel(self, metric: Metric, rows: Ints | None) -> tuple[Divide, Floats]:
        """What divides by the metric without its axes, and `K` for that."""
        if metric.links is None:
            rates = 1 / metric.diagonal
            common = rates.min()  # that of the columns which are held, most of them
            loose = np.flatnonzero(rates > common * (1 + 1e-12))
            rooted = _some(self.columns.take(loose, axis=0), rows)
            rooted *= np.sqrt(rates[loose] - common)[:, None]
            return metric.base_solver(), common * _square(self._products, rows) + rooted.T @ rooted
        entries = np.concatenate([metric.diagonal, metric.links.data])
        for kept in self._kernels:
            factor = kept.entries[0] / entries[0]
            alike = kept.entries.shape == entries.shape and math.isclose(
                kept.entries[-1], factor * entries[-1], rel_tol=1e-13
            )
            if (
                alike
                and (np.abs(kept.entries - factor * entries) <= 1e-13 * np.abs(kept.entries)).all()
            ):
                return lambda x: factor * kept.solve(x), factor * _square(kept.matrix, rows)  # noqa: B023
        solve = metric.base_solver()
        if rows is not None and np.ptp(metric.diagonal):  # a metric with kinks will not recur
            columns = _some(self.columns, rows)
            return solve, columns.T @ solve(columns)
        kept = _Kernel(entries, solve, self.columns.T @ solve(self.columns))
        self._kernels = [kept, *self._kernels[:7]]
        return solve, _square(kept.matrix, rows)

    def solve(self, metric: Metric, here: Expansion, target: Floats) -> Floats:
        hessian, rows, weights = self.hessian(here)
        base, kernel = self._kernel(metric, rows)
        inverse, every = metric.inverse(base), slice(None) if rows is None else rows
        if not len(hessian):
            return inverse(target)
        if inverse.solved is not None:
            along = _some(inverse.solved.dot(self.columns), rows)
            kernel = kernel - along.T @ inverse.capacitance(along)
        matrix = hessian @ kernel if weights is None else weights * kernel
        matrix.ravel()[:: len(matrix) + 1] += 1
        divide, forces = lu_solver(matrix), np.zeros(self.design.shape[0])

        def through(vector: Floats, change: Divide) -> Floats:
            forces[every] = change(hessian @ (vector @ self.columns)[every])
            return floats(self.columns @ forces)

        step = inverse(target - through(inverse(target), divide))
        # The identity cancels digits where the metric is faint, which one refinement restores.
        if hessian.diagonal().max() * len(target) < 1e8 * metric.diagonal.min():
            return step
        missed = target - metric.times(step) - through(step, lambda x: x)
        if missed @ missed > 1e-12 * (target @ target):
            step += inverse(missed - through(inverse(missed), divide))
        return step


def _some(matrix: Floats, columns: Ints | None) -> Floats:
    return matrix if columns is None else matrix.take(columns, axis=1)


def _square(matrix: Floats, rows: Ints | None) -> Floats:
    return matrix if rows is None else matrix.take(rows, axis=0).take(rows, axis=1)


class Iterative(System):
    """Needs only products with X and H. The metric is the preconditioner."""

    def solve(self, metric: Metric, here: Expansion, target: Floats) -> Floats:
        design, times = self.design, here.times
        if times is None:
            hessian = here.gram(np.eye(design.shape[0]))
            times = hessian.dot

        def loss_times(vector: Floats) -> Floats:
            return -design.score(times(design.dot(vector)))

        probe, own = np.cos(np.arange(len(target)) ** 2), metric.diagonal
        typical = probe @ loss_times(probe) / (probe @ probe)
        metric.diagonal = own + typical * min(1.0, design.shape[0] / design.shape[1])
        inverse, metric.diagonal = metric.inverse(metric.base_solver()), own
        step, left = np.zeros(len(target)), target.copy()
        direction = inverse(left)
        size = first = float(left @ direction)
        for _ in range(2 * min(design.shape) + 50):
            product = loss_times(direction) + metric.times(direction)
            if not (size > 1e-10 * first and (bend := float(direction @ product)) > 0):
                break
            step += size / bend * direction
            left -= size / bend * product
            scaled, before = inverse(left), size
            size = float(left @ scaled)
            direction = scaled + size / before * direction
        return step
