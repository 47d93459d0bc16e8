"""The likelihood of a location and a scale, from exact and censored values."""

from functools import cache
from typing import NamedTuple

import numpy as np

from survopt.base.arrays import Floats, floats
from survopt.forms.designs.base import weighted_gram
from survopt.forms.losses.base import LOG_ROUNDING, Expansion
from survopt.forms.losses.distributions import Distribution, LogTerm, Points
from survopt.forms.losses.extended import SHARPEST, Extended, outside

NARROW = 0.1  # over an interval this narrow, four of Gauss's nodes integrate a density to rounding
HUGE = 1e100  # a larger loss counts as infinite, since its Hessian could overflow


class RowTerms(NamedTuple):
    """Each row's loss, and its derivatives in its `eta` and in `tau`."""

    loss: Floats
    by_eta: Floats
    by_tau: Floats
    by_eta_eta: Floats
    by_eta_tau: Floats
    by_tau_tau: Floats


# The terms that a function of `tau` alone adds to.
IN_TAU_ALONE = [RowTerms._fields.index(name) for name in ("loss", "by_tau", "by_tau_tau")]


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
        exact, has_lower, has_upper = lower == upper, np.isfinite(lower), np.isfinite(upper)
        plain = exact | (has_lower & ~has_upper)
        self._points = Points(np.where(plain, lower, 0.0), floats(exact), floats(weights * plain))
        left, between = np.flatnonzero(~has_lower & has_upper), np.flatnonzero(has_lower & ~plain)
        self._others = np.append(left, between)
        self._left, self._between = upper[left], (lower[between], upper[between])
        self._exact_share = float(weights @ exact)
        self.floor = self.constant + self._exact_share * (error.least - np.log(SHARPEST))
        self.rounding = LOG_ROUNDING * (1 + abs(self.constant))

    def row_terms(self, eta: Floats, tau: float) -> RowTerms:
        """Without the weights and the constant."""
        end, exact, weights = self._points
        with np.errstate(all="ignore"):
            terms = np.array(_on_one_end(self.error.observed(tau * end - eta, exact), end))
            terms[:, weights == 0] = 0.0
            terms[:, self._others] = self._other_terms(eta, tau)
        # An exact value's density has the factor `tau`, which adds `-log(tau)` to its loss.
        terms[IN_TAU_ALONE] += np.outer([-np.log(tau), -1 / tau, 1 / tau**2], exact)
        return RowTerms(*terms)

    def _other_terms(self, eta: Floats, tau: float) -> RowTerms:
        """Those of the rows that are left-censored or lie in an interval."""
        left, between = np.split(eta[self._others], [len(self._left)])
        below = _on_one_end(self.error.below(tau * self._left - left), self._left)
        inside = _interval_terms(self.error, *self._between, between, tau)
        return RowTerms(*map(np.append, below, inside))

    def at(self, eta: Floats) -> Expansion:
        root, share, others = self._root, self._exact_share, self._others
        tau, rows = 1 + float(eta[-1]) / root, floats(eta)[:-1]
        if not 0 < tau <= SHARPEST:
            return outside(self.n_rows)
        slope, diagonal, mixed = np.empty(self.n_rows), np.empty(self.n_rows), np.zeros(0)
        with np.errstate(all="ignore"):
            sums = np.array(self.error.summed(self._points, rows, tau, slope[:-1], diagonal[:-1]))
            if len(others):
                terms = RowTerms(*(self.weights[others] * x for x in self._other_terms(rows, tau)))
                slope[others], diagonal[others] = terms.by_eta, terms.by_eta_eta
                sums += terms.loss.sum(), terms.by_tau.sum(), terms.by_tau_tau.sum()
                mixed = terms.by_eta_tau
        value = float(sums[0] - share * np.log(tau) + self.constant)
        if not value < HUGE:
            return outside(self.n_rows)
        slope[-1] = (sums[1] - share / tau) / root
        diagonal[-1] = (sums[2] + share / tau**2) / root**2

        @cache
        def edge() -> Floats:
            """The last column of the Hessian, above its diagonal."""
            column = diagonal[:-1] * self._points.values
            column[others] = -mixed
            return column / -root

        def gram(columns: Floats) -> Floats:
            cross = np.outer(edge() @ columns[:-1], columns[-1])
            return floats(weighted_gram(columns, diagonal) + cross + cross.T)

        def times(vector: Floats) -> Floats:
            product = diagonal * vector
            product[:-1] += edge() * vector[-1]
            product[-1] += edge() @ vector[:-1]
            return floats(product)

        return Expansion(value, slope, value - float(slope @ eta), gram, times, diagonal)


def _on_one_end(term: LogTerm, end: Floats) -> RowTerms:
    loss, slope, curvature = term
    return RowTerms(loss, -slope, slope * end, curvature, -curvature * end, curvature * end**2)


def _interval_terms(
    error: Distribution, lower: Floats, upper: Floats, eta: Floats, tau: float
) -> RowTerms:
    low, high = tau * lower - eta, tau * upper - eta
    # The chance is a difference of tails, and the thinner pair loses fewer digits.
    upward = low + high > 0
    larger = np.where(upward, error.above(low).loss, error.below(high).loss)
    smaller = np.where(upward, error.above(high).loss, error.below(low).loss)
    loss = larger - np.log(-np.expm1(larger - smaller))

    def density(at: LogTerm) -> tuple[Floats, Floats]:
        """Over the chance, and minus its derivative."""
        ratio = np.exp(loss - at.loss)
        return ratio, np.where(ratio > 0, ratio * at.slope, 0.0)

    at_low, at_high = error.at(low), error.at(high)
    (a, a_falls), (b, b_falls) = density(at_low), density(at_high)
    by_eta, by_tau = b - a, a * lower - b * upper
    terms = RowTerms(
        loss,
        by_eta,
        by_tau,
        (by_eta**2 - a_falls + b_falls).clip(0),
        by_eta * by_tau + a_falls * lower - b_falls * upper,
        (by_tau**2 - a_falls * lower**2 + b_falls * upper**2).clip(0),
    )
    steepness = 1 + np.maximum(np.abs(at_low.slope), np.abs(at_high.slope))
    if len(rows := np.flatnonzero((high - low) * steepness < NARROW)):
        integrated = _narrow_terms(error, lower[rows], upper[rows], eta[rows], tau)
        for whole, part in zip(terms, integrated, strict=True):
            whole[rows] = part
    return terms


def _narrow_terms(
    error: Distribution, lower: Floats, upper: Floats, eta: Floats, tau: float
) -> RowTerms:
    """By quadrature, as a difference of two tails would cancel.

    Derivatives are then means and covariances over the value within its interval.
    """
    nodes, weights = (each[:, None] for each in np.polynomial.legendre.leggauss(4))
    values = lower + (upper - lower) * (1 + nodes) / 2
    at = _on_one_end(error.at(tau * values - eta), values)
    chances = weights / 2 * np.exp(at.loss[0] - at.loss)
    total = chances.sum(axis=0)

    def mean(each: Floats) -> Floats:
        return floats((chances * each).sum(axis=0) / total)

    by_eta, by_tau = mean(at.by_eta), mean(at.by_tau)
    eta_apart, tau_apart = at.by_eta - by_eta, at.by_tau - by_tau
    return RowTerms(
        at.loss[0] - np.log(tau * (upper - lower) * total),
        by_eta,
        by_tau - 1 / tau,
        mean(at.by_eta_eta - eta_apart**2).clip(0),
        mean(at.by_eta_tau - eta_apart * tau_apart),
        mean(at.by_tau_tau - tau_apart**2) + 1 / tau**2,
    )
