"""The slope and the variance of an estimating function, where no formula gives them."""

from dataclasses import dataclass

import numpy as np

from survopt.analysis.inference.local import Local
from survopt.base.arrays import Floats, floats
from survopt.data import SurvivalData
from survopt.forms import Piecewise
from survopt.losses import FixedPointLoss, Loss, TimeLoss
from survopt.losses.base import without_offset


@dataclass(frozen=True, eq=False)
class Resampler:
    """Draws of `U(step) = basis' slope(eta + basis step)`. Each costs one gradient of the loss.

    Attributes:
        basis: Orthogonal columns of mean square 1 that span the active ones.
    """

    loss: Loss
    data: SurvivalData
    local: Local
    basis: Floats
    draws: int
    rng: np.random.Generator

    def _score(self, data: SurvivalData, eta: Floats) -> Floats:
        form = self.local.task.loss
        if isinstance(self.loss, FixedPointLoss):
            intercept = self.local.coef[-1] if form.intercept else 0.0
            form = self.loss.frozen(data, without_offset(self.loss.y(data), data) - eta + intercept)
        elif data is not self.data:
            form = self.loss.form(data)
        return floats(form.subgradient(eta) @ self.basis)

    def variance(self) -> Floats:
        """The variance of `U(0)` for one unit of weight, from random multipliers of the rows."""
        shape = self.data.shares * self.data.n_rows
        scores = np.array(
            [
                self._score(self.data.reweighted(self.rng.gamma(shape) + 1e-12), self.local.eta)
                for _ in range(self.draws)
            ]
        )
        return floats(self.data.n_rows * np.atleast_2d(np.cov(scores.T)))

    def slope(self, variance: Floats) -> Floats:
        """The matrix of the regression of `U` on steps as large as the estimate's own errors.

        Cai, Huang and Tian take those steps from bootstrap refits. Normal steps need no refit: a
        short first round finds their covariance.
        """
        size, total, spread = self.basis.shape[1], self.data.weights.sum(), self._spread()
        first = self._regress(np.eye(size) * spread / np.sqrt(max(total, size)), self.draws // 4)
        inverse = np.linalg.pinv(first, rtol=1e-6)
        values, axes = np.linalg.eigh(inverse @ variance @ inverse.T / total)
        if not values.max() > 0:
            return first
        # Steps that outgrew the residuals would leave the range in which U is nearly linear.
        values = np.clip(values, 1e-4 * values.max(), None) * min(spread**2 / values.sum(), 1)
        return self._regress(axes * np.sqrt(values), self.draws // 2)

    def _regress(self, root: Floats, pairs: int) -> Floats:
        eta, size = self.local.eta, len(root)
        steps = self.rng.standard_normal((max(pairs, 2 * size), size)) @ root.T
        moves = (self.basis @ step for step in steps)
        rises = [self._score(self.data, eta + m) - self._score(self.data, eta - m) for m in moves]
        matrix = np.linalg.lstsq(steps, np.array(rises) / 2)[0].T
        return floats(matrix if isinstance(self.loss, FixedPointLoss) else (matrix + matrix.T) / 2)

    def _spread(self) -> float:
        form, data = self.local.task.loss, self.data
        fallback = form.spread if isinstance(form, Piecewise) else 1.0
        if not isinstance(self.loss, TimeLoss):
            return fallback
        residual, codes = (
            without_offset(self.loss.y(data), data) - self.local.eta,
            data.stratum_codes,
        )
        means = np.bincount(codes, data.shares * residual) / np.bincount(codes, data.shares)
        return float(np.sqrt(data.shares @ (residual - means[codes]) ** 2)) or fallback
