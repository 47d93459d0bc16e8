"""The likelihood of a location and a scale, from exact and censored values."""

from typing import NamedTuple

import numpy as np

from survopt.base.arrays import Floats, floats
from survopt.forms.design import weighted_gram
from survopt.forms.losses.base import Expansion
from survopt.forms.losses.distributions import Distribution, Term
from survopt.forms.losses.extended import SHARPEST, Extended, outside

NARROW = 1e-5  # the chance of an interval this narrow is its width times the density, to 1e-11


class RowTerms(NamedTuple):
    """Each row's loss, and its derivatives in its `eta` and in `tau`."""

    loss: Floats
    by_eta: Floats
    by_tau: Floats
    by_eta_eta: Floats
    by_eta_tau: Floats
    by_tau_tau: Floats


class LocationScale(Extended):
    """`constant - sum_i weights_i log P(tau lower_i - eta_i < error <= tau upper_i - eta_i)`.

    Where the ends are equal, `tau` times the density stands for the chance. The loss is convex in
    `eta` and `tau` together (Burridge 1981; Pratt 1981). `tau` is 1 plus the extra parameter.
    """

    kind = "a parametric likelihood"
    intercept, n_extra = True, 1

    def __init__(
        self, error: Distribution, lower: Floats, upper: Floats, weights: Floats, constant: float
    ) -> None:
        self.error, self.weights, self.constant = error, floats(weights), constant
        self.n_rows, self._root = len(lower) + 1, float(np.sqrt(len(lower)))
        width, has_lower, has_upper = upper - lower, np.isfinite(lower), np.isfinite(upper)
        exact = width <= NARROW
        self._exact, self._end = floats(exact), np.where(has_lower, lower, 0.0)
        self._end[exact] += width[exact] / 2
        self._left = np.flatnonzero(~has_lower & has_upper)
        self._end[self._left] = upper[self._left]
        self._unknown = np.flatnonzero(~has_lower & ~has_upper)
        self._between = np.flatnonzero(has_lower & has_upper & ~exact)
        self._upper = upper[self._between]
        narrow = exact & (width > 0)
        self.constant -= float(weights[narrow] @ np.log(width[narrow]))
        self._exact_share = float(weights @ exact)
        self.floor = self.constant + self._exact_share * (error.least - np.log(SHARPEST))
        self.rounding = 1e-15 * (1 + abs(self.constant))

    def row_terms(self, eta: Floats, tau: float) -> RowTerms:
        """Without the weights and the constant."""
        terms = self._terms(eta, tau)
        return terms._replace(
            loss=terms.loss - self._exact * np.log(tau),
            by_tau=terms.by_tau - self._exact / tau,
            by_tau_tau=terms.by_tau_tau + self._exact / tau**2,
        )

    def _terms(self, eta: Floats, tau: float) -> RowTerms:
        """Also without the densities' factor `tau`."""
        end, left = self._end, self._left
        z = tau * end - eta
        loss, slope, bend = self.error.observed(z, self._exact)
        if len(left):
            loss[left], slope[left], bend[left] = self.error.below(z[left])
        loss[self._unknown] = slope[self._unknown] = bend[self._unknown] = 0.0
        cross = bend * end
        terms = RowTerms(loss, -slope, slope * end, bend, -cross, cross * end)
        if len(rows := self._between):
            inside = _interval_terms(self.error, end[rows], self._upper, eta[rows], tau)
            for whole, part in zip(terms, inside, strict=True):
                whole[rows] = part
        return terms

    def at(self, eta: Floats) -> Expansion:
        weights, root, share = self.weights, self._root, self._exact_share
        tau = 1 + float(eta[-1]) / root
        if not 0 < tau <= SHARPEST:
            return outside(self.n_rows)
        with np.errstate(all="ignore"):
            terms = self._terms(eta[:-1], tau)
            value = float(np.sum(weights * terms.loss)) - share * np.log(tau) + self.constant
        if not value < 1e100:
            return outside(self.n_rows)
        slope, diagonal = np.empty((2, self.n_rows))
        np.multiply(weights, terms.by_eta, out=slope[:-1])
        np.multiply(weights, terms.by_eta_eta, out=diagonal[:-1])
        slope[-1] = (weights @ terms.by_tau - share / tau) / root
        diagonal[-1] = (weights @ terms.by_tau_tau + share / tau**2) / root**2
        by_eta_tau = terms.by_eta_tau

        def gram(columns: Floats) -> Floats:
            cross = np.outer((weights * by_eta_tau) @ columns[:-1] / root, columns[-1])
            return weighted_gram(columns, diagonal) + cross + cross.T

        def times(vector: Floats) -> Floats:
            product, cross = diagonal * vector, weights * by_eta_tau
            product[:-1] += cross * (vector[-1] / root)
            product[-1] += cross @ vector[:-1] / root
            return floats(product)

        return Expansion(value, slope, value - float(slope @ eta), gram, times, diagonal)


def _interval_terms(
    error: Distribution, lower: Floats, upper: Floats, eta: Floats, tau: float
) -> RowTerms:
    low, high = tau * lower - eta, tau * upper - eta
    # The chance is a difference of tails, and the thinner pair loses fewer digits.
    upward = low + high > 0
    larger = np.where(upward, error.above(low).loss, error.below(high).loss)
    smaller = np.where(upward, error.above(high).loss, error.below(low).loss)
    loss = larger - np.log(-np.expm1(larger - smaller))

    def density(at: Term) -> tuple[Floats, Floats]:
        """Over the chance, and minus its derivative."""
        ratio = np.exp(loss - at.loss)
        return ratio, np.where(ratio > 0, ratio * at.slope, 0.0)

    (a, a_falls), (b, b_falls) = density(error.at(low)), density(error.at(high))
    by_eta, by_tau = b - a, a * lower - b * upper
    return RowTerms(
        loss,
        by_eta,
        by_tau,
        (by_eta**2 - a_falls + b_falls).clip(0),
        by_eta * by_tau + a_falls * lower - b_falls * upper,
        (by_tau**2 - a_falls * lower**2 + b_falls * upper**2).clip(0),
    )
