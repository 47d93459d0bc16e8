"""The quadratic model of a smooth loss on a working set, and its penalised minimiser."""

from abc import ABC, abstractmethod

import numpy as np

from survopt.backends.native.linalg.newton_system import newton_step
from survopt.backends.native.smooth.active_set import Factor, Work, solve_separable
from survopt.backends.native.smooth.hessian import BY_BLOCKS, CALL, SCAN, Clock, fill_rows
from survopt.base.arrays import Floats, Ints, floats
from survopt.forms import Expansion
from survopt.forms.atoms.shrink import HOLD, POINT, SLOPE, Terms, imbalance, shrink
from survopt.forms.designs.base import Panel

DAMPING = 1e-12  # of the mean curvature: enough to factor a singular Hessian
AT_ONCE = 100_000_000  # changes of the active set x columns^2 between two looks at the clock


class Quadratic(ABC):
    curvature: float
    """The mean of the Hessian's diagonal."""

    @abstractmethod
    def minimiser(
        self, terms: Terms, coef: Floats, score: Floats, tol: float, clock: Clock
    ) -> Floats:
        """The best point of the penalised model around `coef`, to an imbalance of `tol`."""

    def learn(self, move: Floats, change: Floats) -> None:  # noqa: B027
        """Take note that a move changed the gradient by this much."""

    def refactor(self) -> None:  # noqa: B027
        """Forget any factor, in which rounding may have built up."""

    def carried(
        self, columns: Ints, wanted: Ints, panel: Panel, here: Expansion, clock: Clock
    ) -> "Quadratic | None":
        """This model, which is on `columns`, on those `wanted`; None if a new one is better."""
        return None


def root_of(matrix: Floats) -> Floats:
    """Rows whose Gram matrix is the given one."""
    values, vectors = np.linalg.eigh(matrix)
    return floats((vectors * np.sqrt(np.maximum(values, 0))).T)


class Separable(Quadratic):
    """For a penalty without groups or budget. The factor lasts from one step and fit to the next.

    Args:
        hessian: The Hessian on the working set.
        anchor: The expansion that it came from, or None once it has been updated.
        least_curvature: What is taken for the typical curvature where the loss is flatter.
        damping: The share of that curvature which is added to the diagonal.
    """

    def __init__(
        self, hessian: Floats, anchor: Expansion | None, least_curvature: float,
        damping: float = DAMPING,
    ) -> None:  # fmt: skip
        size = len(hessian)
        self.hessian, self._anchor, self._damping = hessian, anchor, damping
        self.curvature = max(float(hessian.trace()) / size, least_curvature)
        self._factor = Factor(np.empty((size, size)), np.empty(size, np.int64), np.empty(size))
        self._work, self._count = Work(*np.empty((6, size))), 0

    def minimiser(
        self, terms: Terms, coef: Floats, score: Floats, tol: float, clock: Clock
    ) -> Floats:
        model, rounds = (
            (self.hessian, self._damping * self.curvature, terms.table),
            20 * len(coef) + 100,
        )
        batch = max(AT_ONCE // len(coef) ** 2, 50)
        for _ in range(0, rounds, batch):
            best = np.empty(len(coef))
            self._count, solved = solve_separable(
                *model, coef, score, 0.1 * tol, min(batch, rounds),
                self._factor, self._count, self._work, best,
            )  # fmt: skip
            if solved:
                break
            clock()
            coef, score = best, score - self.hessian @ (best - coef)
        return best

    def refactor(self) -> None:
        self._count = 0

    def learn(self, move: Floats, change: Floats) -> None:
        """The BFGS update."""
        expected = self.hessian @ move
        seen, modelled = change @ move, expected @ move
        if 0.1 * modelled < seen < 10 * modelled:
            pair = np.array([change, expected])
            self.hessian += pair.T @ (pair / [[seen], [-modelled]])
            self._count, self._anchor = 0, None

    def carried(
        self, columns: Ints, wanted: Ints, panel: Panel, here: Expansion, clock: Clock
    ) -> Quadratic | None:
        """Only the rows of new columns are computed, at the point where the others were."""
        anchor, (n, size) = self._anchor or here, panel.shape
        if not anchor.times or size > max(2 * n, 1000):
            return None
        places = np.minimum(columns.searchsorted(wanted), len(columns) - 1)
        new = (columns[places] != wanted).nonzero()[0]
        if 3 * len(new) > size or len(new) * (SCAN * n + CALL // 4) > BY_BLOCKS * n * size**2 + (
            SCAN * n * size
        ):
            return None
        hessian = np.empty((size, size))
        for low in range(0, size, 64):  # by bands that stay in the cache
            band = self.hessian.take(places[low : low + 64], axis=0)
            band.take(places, axis=1, out=hessian[low : low + 64], mode="clip")
        fill_rows(hessian, new, panel, anchor, clock)
        model, count = Separable(hessian, self._anchor, 0.0), self._count
        model.curvature, active = self.curvature, columns[self._factor.active[:count]]
        places = np.minimum(wanted.searchsorted(active), size - 1)
        if (wanted[places] == active).all():
            model._factor.lower[:count, :count] = self._factor.lower[:count, :count]
            model._factor.active[:count], model._count = places, count
            model._factor.ridge[places] = self._factor.ridge[self._factor.active[:count]]
        return model


class Rooted(Quadratic):
    """For any penalty and any width: an augmented Lagrangian on the penalty, by Newton steps."""

    def __init__(self, root: Floats, least_curvature: float) -> None:
        self.root = floats(root)
        self.curvature = max(float(np.vdot(root, root)) / root.shape[1], least_curvature)

    def minimiser(
        self, terms: Terms, coef: Floats, score: Floats, tol: float, clock: Clock
    ) -> Floats:
        root, (count, size) = self.root, self.root.shape
        factor, work = np.empty((min(count, size),) * 2), np.empty((5, size))
        shrunk, step = np.empty((4, size)), np.empty(size)
        point, left, slope, smoothing = (
            coef.copy(),
            score.copy(),
            score,
            min(max(1e4 * tol, 1e-2), 10),
        )
        failures = 0
        for _ in range(40):
            nu, damping, start = (
                smoothing / self.curvature,
                1e-5 * smoothing * self.curvature,
                point,
            )
            shrink(point, slope, nu, terms, terms.coupled, shrunk)
            steps = 0
            while steps < 20:
                clock()
                gradient = shrunk[SLOPE] - left + damping * (point - start)
                enough = 0.1 * max(tol, min(smoothing, 1) * imbalance(slope, terms, shrunk))
                if np.abs(gradient / terms.table[HOLD]).max() <= enough:
                    break
                newton_step(
                    root.copy(), count, gradient, shrunk, nu, damping, terms, factor, work, step
                )
                change = (root @ step) @ root
                # Bisection on the derivative along the step, which rises.
                descent, length, low, high = gradient @ step, 1.0, 0.0, 1.0
                for _ in range(40):
                    trial = point + length * step
                    shrink(trial, slope, nu, terms, terms.coupled, shrunk)
                    rise = (
                        shrunk[SLOPE] - left + length * change + damping * (trial - start)
                    ) @ step
                    if 0.3 * descent <= rise <= -1e-9 * descent or (length == 1 and rise <= 0):
                        break
                    low, high = (low, length) if rise > 0 else (length, high)
                    length = (low + high) / 2 if low else high / 8
                point, left, steps = trial, left - length * change, steps + 1
            slope = shrunk[SLOPE].copy()
            if imbalance(score - (root @ (shrunk[POINT] - coef)) @ root, terms, shrunk) <= tol:
                break
            if steps < 6:
                smoothing = max(smoothing / 4, 1e-6)
            elif steps == 20 and (failures := failures + 1) == 3:
                break  # the accuracy that is asked for is below the rounding
        return floats(shrunk[POINT].copy())
