"""The influences of least squares after a Kaplan-Meier step, each row's effect on that included.

See Stute (1996) for the weighted case.
"""

import numpy as np

from survopt.base.arrays import Bools, Floats, floats
from survopt.data import SurvivalData, kaplan_meier
from survopt.data.kaplan_meier import censoring_weights, impute_means
from survopt.losses.influence.base import STEP, Influence, bandwidth, central_differences
from survopt.losses.influence.timeline import totals

_TAIL = (
    "Weighting by the censoring curve is biased when follow-up ends before the longest survival "
    "times, or censoring depends on the covariates, so these intervals can miss too often. Gehan "
    "and BuckleyJames have neither bias."
)


def _later(values: Floats) -> Floats:
    return floats(values[::-1].cumsum(axis=0)[::-1] - values)


def _earlier(values: Floats) -> Floats:
    return floats(values.cumsum(axis=0) - values)


def _through_censoring(time: Floats, event: Bools, shares: Floats, terms: Floats) -> Floats:
    """The derivative in each row's weight of a sum of `terms`, each a multiple of `1 / G(t-)`."""
    curve = kaplan_meier(time, event, shares)
    beyond = np.append(curve.at_risk[1:], np.inf)
    after = _later(totals(curve.position, terms, len(beyond))) / (beyond + curve.censored)[:, None]
    survived = _earlier(after * (curve.censored / beyond)[:, None])
    return floats(~event[:, None] * after[curve.position] - survived[curve.position])


class _LeastSquares(Influence):
    """`sum_i w_i factor_i (response_i - offset_i - eta_i - b0)^2 / 2`, with both held fixed."""

    def __init__(
        self, data: SurvivalData, response: Floats, eta: Floats, factor: Floats | float = 1.0
    ) -> None:
        self.data, self.weights = data, data.shares * factor
        residual = self._centred(response - eta - (0 if data.offset is None else data.offset))
        self.gradient = -self.weights * residual

    def _centred(self, X: Floats) -> Floats:
        return floats(X - self.weights @ X / self.weights.sum())

    def curvature(self, X: Floats) -> Floats:
        return self.weights[:, None] * self._centred(X)

    def rows(self, X: Floats) -> Floats:
        return (self.gradient / self.data.shares)[:, None] * self._centred(X)

    def leverage(self, X: Floats, inverse: Floats) -> Floats:
        X = self._centred(X)
        return floats(self.weights * ((X @ inverse) * X).sum(axis=1))


class CensoringWeighted(_LeastSquares):
    """Each event weighted by `1 / G(t-)`."""

    def __init__(self, data: SurvivalData, y: Floats, eta: Floats) -> None:
        super().__init__(data, y, eta, censoring_weights(data.time, data.event, data.weights))
        if not data.event.all():
            self.bias, self.heavy_tailed = _TAIL, True

    def rows(self, X: Floats) -> Floats:
        data, rows = self.data, super().rows(X)
        terms = data.shares[:, None] * rows
        return rows + _through_censoring(data.time, data.event, data.shares, terms)


class Synthetic(_LeastSquares):
    """The response `d y / G(t-)`."""

    def __init__(self, data: SurvivalData, y: Floats, eta: Floats) -> None:
        self.response = y * censoring_weights(data.time, data.event, data.weights)
        super().__init__(data, self.response, eta)
        if not data.event.all():
            self.bias, self.heavy_tailed = _TAIL, True

    def rows(self, X: Floats) -> Floats:
        data = self.data
        terms = -(data.shares * self.response)[:, None] * self._centred(X)
        return super().rows(X) + _through_censoring(data.time, data.event, data.shares, terms)


class _Imputed(_LeastSquares):
    """Each censored one of `values` replaced by the Kaplan-Meier mean of those beyond it."""

    def __init__(self, data: SurvivalData, y: Floats, eta: Floats, values: Floats) -> None:
        self.values, self.imputed = values, impute_means(values, data.event, data.weights)
        super().__init__(data, y + self.imputed - values, eta)

    def rows(self, X: Floats) -> Floats:
        values, shares = self.values, self.data.shares
        event = self.data.event | (values == values.max())
        factor = censoring_weights(values, event, shares)
        place = np.unique(values, return_inverse=True)[1]
        mass = np.where(event, np.inf, _later(floats(np.bincount(place, shares * factor)))[place])
        # An event draws every mean that holds it towards itself, by its share of that mean's mass.
        drawn = (shares / mass)[:, None] * self._centred(X)
        count, origin = place.max() + 1, np.median(values)
        plain = _earlier(totals(place, drawn, count))[place]
        moment = _earlier(totals(place, drawn * (self.imputed - origin)[:, None], count))[place]
        direct = factor[:, None] * (moment - (values - origin)[:, None] * plain)
        indirect = _through_censoring(values, event, shares, shares[:, None] * direct)
        return super().rows(X) + direct + indirect


class MeanImputed(_Imputed):
    """The censored `y` imputed from their own curve."""

    def __init__(self, data: SurvivalData, y: Floats, eta: Floats) -> None:
        super().__init__(data, y, eta, y)
        if not data.event.all():
            self.bias = (
                "Mean imputation ignores the covariates, which pulls every effect towards zero "
                "however many rows there are, so these intervals miss too often. Gehan and "
                "BuckleyJames have no such bias."
            )


class Reimputed(_Imputed):
    """Buckley and James's: the censored residuals imputed from theirs, which moves with the fit."""

    symmetric = False

    def __init__(self, data: SurvivalData, y: Floats, eta: Floats) -> None:
        super().__init__(data, y, eta, y - eta - (0 if data.offset is None else data.offset))

    def curvature(self, X: Floats) -> Floats:
        data = self.data

        def gradient(move: Floats) -> Floats:
            imputed = impute_means(self.values - move, data.event, data.weights)
            return -data.shares * self._centred(imputed)

        step = STEP * bandwidth(data, self.values)
        return central_differences(gradient, self._centred(X), data.shares, step)
