"""The influence of a row on a parametric likelihood, in the coefficients of `survreg`."""

import numpy as np

from survopt.base.arrays import Floats, floats
from survopt.data import SurvivalData
from survopt.forms.losses.location_scale import LocationScale
from survopt.losses.coordinates import Coordinates
from survopt.losses.influence.base import Influence
from survopt.losses.profiled import best_free


class Likelihood(Influence):
    """The intercept and the scale are profiled out.

    The Hessian is that of the convex coordinates, carried over to the coefficients. It differs from
    theirs by a multiple of the gradient, so it is `survreg`'s at the maximum, and never indefinite.
    """

    debiasable = True

    def __init__(
        self, data: SurvivalData, form: LocationScale, coordinates: Coordinates, linear: Floats
    ) -> None:
        free, shares = best_free(form, coordinates, linear), data.shares[:, None]
        tau, rate = 1 + free[0], (1 + free[0]) * coordinates.start[0]
        eta = rate * linear + free[1]
        terms, fitted = form.row_terms(eta, tau), eta / tau
        cross = terms.by_eta_tau + fitted * terms.by_eta_eta
        corner = data.shares @ (terms.by_tau_tau + fitted * (terms.by_eta_tau + cross))
        # The two columns are for the intercept and for the scale.
        self._scores = np.column_stack([rate * terms.by_eta, terms.by_tau + fitted * terms.by_eta])
        self._mixed = shares * np.column_stack([rate**2 * terms.by_eta_eta, rate * cross])
        first, second = self._mixed.sum(axis=0)
        self._own = np.array([[first, second], [second, corner]])
        self.data, self.gradient = data, data.shares * self._scores[:, 0]

    def _following(self, X: Floats) -> Floats:
        """How far the intercept and the scale move back as each coefficient moves."""
        return floats(np.linalg.solve(self._own, self._mixed.T @ X))

    def curvature(self, X: Floats) -> Floats:
        return floats(self._mixed[:, :1] * X - self._mixed @ self._following(X))

    def rows(self, X: Floats) -> Floats:
        return floats(self._scores[:, :1] * X - self._scores @ self._following(X))

    def model_variance(self, X: Floats) -> Floats:
        return self.slope(X)
