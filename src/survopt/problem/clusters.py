"""The clusters of a frailty: their columns, their best intercepts, and their information.

Write `Z` for the indicators of the clusters, `H` for the Hessian of minus the log likelihood in the
linear predictor, and `theta` for the variance. Everything here comes from products with

    K = Z' H Z + I / theta,

which is formed only for few clusters. `K` is close to diagonal, so conjugate gradients and the
Lanczos process need only a few products.

References:
    Ubaru, Chen and Saad (2017), Fast estimation of tr(f(A)) via stochastic Lanczos quadrature, SIAM
    Journal on Matrix Analysis and Applications 38(4).
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from survopt.base.arrays import Floats, floats
from survopt.base.errors import SolverError, UnsupportedError
from survopt.data import SurvivalData
from survopt.forms import Expansion, LossForm, SparseDesign
from survopt.numerics.conjugate_gradients import conjugate_gradients
from survopt.numerics.line_search import backtrack

MOST_NEWTON_STEPS, MOST_PRODUCTS = 200, 1000  # far above the ten or so of each that are needed
SETTLED = 1e-10  # a Newton step on the frailties this short ends the search
STEP_TOL, EXACT = 1e-4, 1e-12  # the residual left in a Newton step, and in a solve that is final
LONGEST_STEP = 2.0  # in log hazard: a quadratic model of an exponential holds no farther
VALUE_NOISE = 1e-13  # a relative rise of the objective that is put down to rounding
FORMED = 200  # clusters up to which a determinant is computed from the whole matrix
PROBES, LANCZOS_STEPS = 16, 6  # beyond them, the vectors that estimate it, and products for each


class FrailtyColumns:
    """The clusters of some rows, all of which have a positive weight.

    Attributes:
        codes: Each row's cluster, numbered in the order of the sorted labels.
        total: The total weight, by which the log likelihood was divided to give the loss.
        unit: What a cluster's coefficient in the task is multiplied by to give its frailty. It
            gives each column a mean square of 1, as the covariates have.
        design: The indicators times `unit`.
    """

    def __init__(self, data: SurvivalData) -> None:
        self.codes, self.total = data.cluster_codes, data.total_weight
        self.count = data.n_clusters
        self.unit: Floats = self.summed(data.shares) ** -0.5
        entries = self.unit[self.codes], (np.arange(data.n_rows), self.codes)
        self.design = SparseDesign(sparse.csc_array(entries), np.zeros(self.count))

    def summed(self, rows: Floats) -> Floats:
        """`Z' rows`."""
        return floats(np.bincount(self.codes, rows, self.count))

    def best(self, loss: LossForm, linear: Floats, variance: float) -> Floats:
        """The frailties that minimise the objective when the covariates give `linear`."""
        frailties = np.zeros(self.count)
        if variance == 0:
            return frailties

        def objective(u: Floats) -> tuple[float, Expansion]:
            here = loss.at(linear + u[self.codes])
            return self.total * here.value + float(u @ u) / (2 * variance), here

        def along(length: float) -> tuple[float, tuple[float, Expansion]]:
            trial = objective(frailties + length * step)
            return trial[0] - value, trial

        value, here = objective(frailties)
        for _ in range(MOST_NEWTON_STEPS):
            gradient = self.total * self.summed(here.slope) + frailties / variance
            step = -self.solve(here, variance, gradient, STEP_TOL)
            if (longest := float(np.abs(step).max())) <= SETTLED:
                return frailties + step
            step *= min(1.0, LONGEST_STEP / longest)
            noise = VALUE_NOISE * (abs(value) + self.total)
            if (found := backtrack(along, float(gradient @ step), noise=noise)) is None:
                break
            length, (value, here) = found
            frailties = frailties + length * step
        raise SolverError("The frailties did not converge at these coefficients.")

    def solve(self, here: Expansion, variance: float, target: Floats, tol: float = EXACT) -> Floats:
        """`K^-1 target`."""
        times, diagonal = self._information(here, variance)
        return conjugate_gradients(
            times, target, lambda residual: residual / diagonal, tol=tol, max_iter=MOST_PRODUCTS
        ).x

    def log_determinant(self, here: Expansion, variance: float) -> float:
        """`log det(I + theta Z' H Z)`.

        Beyond `FORMED` clusters, the diagonal's part is exact and the small remainder is estimated
        from fixed random vectors, so the result is repeatable and smooth in `theta`.
        """
        if variance == 0:
            return 0.0
        times, diagonal = self._information(here, variance)
        if self.count <= FORMED:
            whole = np.array([times(axis) for axis in np.eye(self.count)])
            return float(np.linalg.slogdet(variance * whole)[1])
        root = np.sqrt(diagonal)
        probes = np.random.default_rng(0).choice([-1.0, 1.0], (PROBES, self.count))
        # Moving all the frailties alike changes nothing in the loss. That direction stands far from
        # the others, and would give most of the noise, so its part is computed and not sampled.
        common = root / np.linalg.norm(root)
        probes -= np.outer(probes @ common, common)
        along, *across = (_log_form(lambda v: times(v / root) / root, v) for v in (common, *probes))
        return float(np.log(variance * diagonal).sum() + along + np.mean(across))

    def _information(
        self, here: Expansion, variance: float
    ) -> tuple[Callable[[Floats], Floats], Floats]:
        """The product with `K`, and roughly its diagonal."""
        if (hessian := here.times) is None:
            raise UnsupportedError("A frailty needs a loss whose form gives Hessian products.")

        def times(u: Floats) -> Floats:
            return self.total * self.summed(hessian(u[self.codes])) + u / variance

        own = 0.0 if here.diagonal is None else self.total * self.summed(here.diagonal)
        return times, own + np.full(self.count, 1 / variance)


def _log_form(times: Callable[[Floats], Floats], probe: Floats) -> float:
    """`probe' log(A) probe`, by Gauss's quadrature on a Krylov space of `A`."""
    length = float(np.linalg.norm(probe))
    basis, images = [probe / length], []
    for _ in range(LANCZOS_STEPS):
        images.append(image := times(basis[-1]))
        known = np.array(basis)
        beyond = image - (known @ image) @ known
        beyond -= (known @ beyond) @ known
        if (size := np.linalg.norm(beyond)) <= SETTLED * np.linalg.norm(image):
            break
        basis.append(beyond / size)
    values, vectors = np.linalg.eigh(np.array(basis[: len(images)]) @ np.array(images).T)
    return length**2 * float(vectors[0] ** 2 @ np.log(values))
