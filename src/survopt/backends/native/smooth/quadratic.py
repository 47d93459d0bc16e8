"""The quadratic model of a smooth loss on a working set, and its penalised minimiser."""

from abc import ABC, abstractmethod

import numpy as np

from survopt.backends.native.linalg.newton_system import newton_step
from survopt.backends.native.smooth.active_set import factor_support, solve_separable
from survopt.backends.native.working_set import WorkingSet
from survopt.base.arrays import Floats, floats
from survopt.forms import Expansion
from survopt.forms.atoms.shrink import HOLD, L1, POINT, SLOPE, Terms, imbalance, shrink

DAMPING = 1e-12  # of the mean curvature: enough to factor a singular Hessian


class Quadratic(ABC):
    curvature: float
    """The mean of the Hessian's diagonal."""

    @abstractmethod
    def minimiser(self, terms: Terms, coef: Floats, score: Floats, tol: float) -> Floats:
        """The best point of the penalised model around `coef`, to an imbalance of `tol`."""

    def learn(self, move: Floats, change: Floats) -> None:  # noqa: B027
        """Take note that a move changed the gradient by this much."""

    @staticmethod
    def of(
        chosen: WorkingSet, here: Expansion, support: int, least_curvature: float
    ) -> "Quadratic":
        (n, size), terms = chosen.block.shape, chosen.terms
        # The active-set method is by far the quicker while its factor stays small.
        separable, firm = len(terms.starts) == 1, int(np.count_nonzero(terms.table[L1] == 0))
        if size > 2 * n and (not separable or size > 3000 or max(support, firm) > 1000):
            root = _root(here.gram(np.eye(n))) @ chosen.block
            return Rooted(root, least_curvature)
        hessian = here.gram(chosen.block)
        if separable:
            return Separable(hessian, least_curvature)
        return Rooted(_root(hessian), least_curvature)


def _root(matrix: Floats) -> Floats:
    """Rows whose Gram matrix is the given one."""
    values, vectors = np.linalg.eigh(matrix)
    return floats((vectors * np.sqrt(np.maximum(values, 0))).T)


class Separable(Quadratic):
    """For a penalty without groups or budget. The factor lasts from one step to the next."""

    def __init__(self, hessian: Floats, least_curvature: float) -> None:
        size = len(hessian)
        self.hessian = floats(hessian)
        self.curvature = max(float(hessian.trace()) / size, least_curvature)
        self._factor, self._active = np.empty((size, size)), np.empty(size, np.int64)
        self._work, self._count = np.empty((6, size)), 0
        self._factored: tuple[Terms, Floats] | None = None

    def minimiser(self, terms: Terms, coef: Floats, score: Floats, tol: float) -> Floats:
        model, space = (
            (self.hessian, DAMPING * self.curvature, terms.table),
            (self._factor, self._active),
        )
        if (
            self._factored is None
            or self._factored[0] is not terms
            or self._factored[1] is not coef
        ):
            self._count = factor_support(*model, coef, *space)
        best, slack = np.empty(len(coef)), 0.1 * tol
        self._count = solve_separable(
            *model, coef, score, slack, *space, self._count, self._work, best
        )
        self._factored = (terms, best)
        return best

    def learn(self, move: Floats, change: Floats) -> None:
        """The BFGS update."""
        expected = self.hessian @ move
        seen, modelled = change @ move, expected @ move
        if 0.1 * modelled < seen < 10 * modelled:
            pair = np.stack([change, expected])
            self.hessian += pair.T @ (pair / [[seen], [-modelled]])
            self._factored = None


class Rooted(Quadratic):
    """For any penalty and any width: an augmented Lagrangian on the penalty, by Newton steps."""

    def __init__(self, root: Floats, least_curvature: float) -> None:
        self.root = floats(root)
        self.curvature = max(float(np.vdot(root, root)) / root.shape[1], least_curvature)

    def minimiser(self, terms: Terms, coef: Floats, score: Floats, tol: float) -> Floats:
        root, (count, size) = self.root, self.root.shape
        factor, work = np.empty((min(count, size),) * 2), np.empty((5, size))
        shrunk, step = np.empty((4, size)), np.empty(size)
        point, left, slope, smoothing = (
            coef.copy(),
            score.copy(),
            score,
            min(max(1e4 * tol, 1e-2), 10),
        )
        for _ in range(40):
            nu, damping, start = (
                smoothing / self.curvature,
                1e-5 * smoothing * self.curvature,
                point,
            )
            shrink(point, slope, nu, terms, terms.coupled, shrunk)
            steps = 0
            while steps < 20:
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
        return floats(shrunk[POINT].copy())
