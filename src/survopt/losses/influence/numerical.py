"""The influence of any loss, from differences of its gradient."""

from collections.abc import Callable
from typing import Protocol

import numpy as np
from scipy import sparse

from survopt.base.arrays import Floats, Matrix, floats
from survopt.base.caching import cached
from survopt.base.errors import UnsupportedError
from survopt.data import SurvivalData
from survopt.forms import LossForm
from survopt.losses.influence.base import STEP, Influence, bandwidth, central_differences
from survopt.released.paths import keep_old_names

keep_old_names(__name__)

# Both steps balance the error of truncation against that of rounding.
SMALL = 1e-6  # a relative change in a weight, for a forward difference
SMOOTH_STEP = 1e-4  # of the bandwidth, for a central difference with no kinks to smooth


class Reweightable(Protocol):
    """What differences need of a loss."""

    @property
    def weights_are_repeats(self) -> bool: ...

    def form(self, data: SurvivalData) -> LossForm: ...


class Numerical(Influence):
    """Rebuilds the loss with changed weights, so it follows any step that the loss takes from the
    data, such as a Kaplan-Meier curve.

    Args:
        residual: For a loss of time, `y - offset - eta`. It sets the size of the steps.
        frozen: For a fixed-point loss, the form that data and residuals define.
    """

    by_differences = True

    def __init__(
        self,
        loss: Reweightable,
        data: SurvivalData,
        eta: Floats,
        residual: Floats | None = None,
        frozen: Callable[[SurvivalData, Floats], LossForm] | None = None,
    ) -> None:
        self.loss, self.data, self.residual, self.frozen = loss, data, residual, frozen
        self.symmetric = frozen is None
        self.form = form = self._form(data, 0.0)
        self.eta = eta + form.best_shift(eta)
        self.gradient = form.subgradient(self.eta)
        if residual is None:
            width = (form.kink_spread() or 1.0) * data.effective_n**-0.25
        else:
            width = bandwidth(data, residual)
        self.step = width * (SMOOTH_STEP if form.differentiable and frozen is None else STEP)

    def _form(self, data: SurvivalData, move: Floats | float) -> LossForm:
        if self.frozen is None or self.residual is None:
            return self.loss.form(data)
        return self.frozen(data, self.residual - move)

    def _differences(self, X: Floats) -> Floats:
        def gradient(move: Floats) -> Floats:
            form = self.form if self.frozen is None else self._form(self.data, move)
            return form.subgradient(self.eta + move)

        return central_differences(gradient, X, self.data.shares, self.step)

    @cached
    def _centring(self) -> Floats:
        """The weights of the mean that the intercept absorbs."""
        if not self.form.intercept:
            return np.zeros(len(self.eta))
        response = self._differences(np.ones((len(self.eta), 1)))[:, 0]
        return response / response.sum() if response.sum() else self.data.shares

    def curvature(self, X: Floats) -> Floats:
        product = self._differences(X - self._centring @ X)
        return floats(product - np.outer(self._centring, product.sum(axis=0)))

    def rows(self, X: Floats) -> Floats:
        shares = self.data.shares
        return floats(self.changes(X, sparse.diags_array(shares)) / shares[:, None])

    def changes(self, X: Floats, shifts: Matrix) -> Floats:
        if not self.loss.weights_are_repeats:
            raise UnsupportedError(
                f"The influence of a row on {type(self.loss).__name__} would come from changing "
                "its weight, which the loss declares not to be a repeated row. Give the loss an "
                "InfluenceFunction, or use bootstrap_selection."
            )
        data, shifts, X = self.data, sparse.csr_array(shifts), X - self._centring @ X
        changes = np.zeros((shifts.shape[0], X.shape[1]))
        for k in np.flatnonzero(np.diff(shifts.indptr)):
            entries = slice(*shifts.indptr[k : k + 2])
            rows, relative = shifts.indices[entries], np.zeros(data.n_rows)
            relative[rows] = shifts.data[entries] / data.shares[rows]
            step = SMALL / np.abs(relative).max()
            form = self._form(data.reweighted(data.weights * (1 + step * relative)), 0.0)
            changes[k] = (form.subgradient(self.eta) - self.gradient) @ X / step
        return changes
