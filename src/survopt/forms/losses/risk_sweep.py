"""The partial likelihood and its derivatives by running sums over the rows. See `RiskSets`.

The denominators are a linear map `A` of the rows' risks `r`. With `R = diag(r)`, the expected
deaths are `R A' (costs / Ar)`, and the Hessian is their diagonal matrix less
`R A' diag(costs / (Ar)^2) A R`. No loop branches on the data, and indices are unsigned, which
spares the test for negative ones.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from survopt.base.arrays import Floats, floats
from survopt.base.compiled import inlined, inner, vector_kernel
from survopt.forms.designs.base import weighted_gram
from survopt.forms.losses.base import Expansion

Places = NDArray[np.uint32]

FARTHEST = 200.0  # a predictor further than this from the deaths' mean could overflow a sum
CANCELLED = 200.0  # how many times over the denominators may be cancelled by late entrants
LEAST_SUM, LARGEST_SUM = 1e-200, 1e200  # a denominator beyond these is too near under- or overflow
SUM_BLOCK = 1024  # terms that are summed apart, so that rounding grows with the number of blocks

# `exp` and `log` split a double into a power of two and a factor near 1, by its IEEE 754 bits.
_LN_2, _LOG2_E = 0.6931471805599453, 1.4426950408889634
_MANTISSA_BITS, _EXPONENT_BIAS = 52, 1023
# Beside 2^52 a whole number lies in the lowest bits, from where a shift takes it to the exponent.
_TO_EXPONENT = float(2**_MANTISSA_BITS + _EXPONENT_BIAS)
# Taking these bits from a double's leaves the power that puts its factor from 1/sqrt(2) to sqrt(2).
_ROOT_HALF = int(np.sqrt(0.5).view(np.int64))


class Sweep(NamedTuple):
    """`A`, as weighted readings of running sums, and the other constants of the loss."""

    order: Places
    """The rows by falling time, then the late entrants by falling entry."""
    restarts: Places
    """Where in that order each sum starts from zero, and where the last ends."""
    places: Places
    """For each reading, the last place that it includes. They do not fall."""
    terms: Places
    """The denominator that it is added to."""
    factors: Floats
    """What it is multiplied by: negative for rows that have yet to enter."""
    costs: Floats
    """For each denominator, the weight of its logarithm."""
    weights: Floats
    offset: Floats
    observed: Floats
    scales: Floats | None = None
    """For each place, what its row is multiplied by as it is added, if not by 1."""


class Sums(NamedTuple):
    """What the value leaves for the Hessian."""

    risk: Floats
    expected: Floats
    inverse: Floats
    """One over each denominator."""


@inlined
def exp(x: float) -> float:
    """For `abs(x) < 700`. Unlike the C library's, it runs on vector instructions."""
    # exp(x) = 2^power exp(r) with abs(r) <= ln(2) / 2, where Taylor's series to r^13 is enough.
    power = np.rint(x * _LOG2_E)
    r = x - power * _LN_2
    s = r * r
    even = 1 / 720 + s * (1 / 40320 + s * (1 / 3628800 + s * (1 / 479001600)))
    odd = 1 / 5040 + s * (1 / 362880 + s * (1 / 39916800 + s * (1 / 6227020800)))
    rest = r * (1 + s * (1 / 6 + s * (1 / 120 + s * odd))) + s * (1 / 2 + s * (1 / 24 + s * even))
    exponent = np.float64(power + _TO_EXPONENT).view(np.int64)
    two_to_power = np.int64(exponent << _MANTISSA_BITS).view(np.float64)
    return (1 + rest) * two_to_power  # type: ignore[no-any-return]


@inlined
def log(x: float) -> float:
    """For a positive, normal `x`, by the series of artanh. It runs on vector instructions."""
    # x = 2^power near_one, and log(near_one) = 2 artanh(r) with abs(r) < 0.18.
    bits = np.float64(x).view(np.int64)
    power = (bits - _ROOT_HALF) >> _MANTISSA_BITS
    near_one = np.int64(bits - (power << _MANTISSA_BITS)).view(np.float64)
    r = (near_one - 1) / (near_one + 1)
    s = r * r
    tail = 1 / 11 + s * (1 / 13 + s * (1 / 15 + s * (1 / 17 + s * (1 / 19))))
    series = 1 + s * (1 / 3 + s * (1 / 5 + s * (1 / 7 + s * (1 / 9 + s * tail))))
    return np.int32(power) * _LN_2 + 2 * r * series


@inner
def _scaled(value: float, scales: Floats | None, place: int | np.int64) -> float:
    """As an argument, None lets numba leave the product out."""
    if scales is None:
        return value
    return value * scales[np.uint64(place)]  # type: ignore[no-any-return]


@inner
def _gather(sweep: Sweep, by_row: Floats, running: Floats, by_term: Floats) -> None:
    """`by_term = A by_row`."""
    order, restarts = sweep.order, sweep.restarts
    places, terms, factors = sweep.places, sweep.terms, sweep.factors
    for run in range(len(restarts) - 1):
        total = 0.0
        for place in range(restarts[run], restarts[run + 1]):
            total += _scaled(by_row[order[np.uint64(place)]], sweep.scales, place)
            running[np.uint64(place)] = total
    for term in range(len(by_term)):
        by_term[term] = 0.0
    for k in range(len(places)):
        by_term[terms[k]] += factors[k] * running[places[k]]


@inner
def _scatter(sweep: Sweep, by_term: Floats, running: Floats, by_row: Floats) -> None:
    """`by_row = A' by_term`."""
    order, restarts = sweep.order, sweep.restarts
    places, terms, factors = sweep.places, sweep.terms, sweep.factors
    for place in range(len(running)):
        running[place] = 0.0
    for row in range(len(by_row)):
        by_row[row] = 0.0
    for k in range(len(places)):
        running[places[k]] += factors[k] * by_term[terms[k]]
    for run in range(len(restarts) - 1):
        total, last = 0.0, np.int64(restarts[run + 1]) - 1
        for back in range(last + 1 - np.int64(restarts[run])):
            total += running[np.uint64(last - back)]
            by_row[order[np.uint64(last - back)]] += _scaled(total, sweep.scales, last - back)


@vector_kernel
def likelihood(
    eta: Floats, sweep: Sweep, sums: Sums, running: Floats, rates: Floats, slope: Floats
) -> tuple[float, float]:
    """Fill `sums` and `slope`. Returns the loss, NaN if it is inaccurate, and `slope @ eta`."""
    risk, expected, inverse = sums
    costs, weights, offset, observed = sweep.costs, sweep.weights, sweep.offset, sweep.observed
    mean, share, unsafe = 0.0, 0.0, 0
    for row in range(len(eta)):
        mean += observed[row] * (eta[row] + offset[row])
        share += observed[row]
    mean = mean / share if share else 0.0
    value = 0.0
    for row in range(len(eta)):
        x = eta[row] + offset[row] - mean
        unsafe += not abs(x) < FARTHEST
        value -= observed[row] * x
        risk[row] = weights[row] * exp(x)
    _gather(sweep, risk, running, inverse)
    # Summed by blocks, since a line search compares values that differ in the last digits.
    for start in range(0, len(costs), SUM_BLOCK):
        block = 0.0
        for term in range(np.uint64(start), np.uint64(min(start + SUM_BLOCK, len(costs)))):
            unsafe += (not inverse[term] > LEAST_SUM) + (not inverse[term] < LARGEST_SUM)
            block += costs[term] * log(inverse[term])
            inverse[term] = 1 / inverse[term]
            rates[term] = costs[term] * inverse[term]
        value += block
    cancelled = 0.0
    if len(running) > len(eta):
        for k in range(len(sweep.places)):
            cancelled -= min(sweep.factors[k], 0) * running[sweep.places[k]] * rates[sweep.terms[k]]
    _scatter(sweep, rates, running, expected)
    along = 0.0
    for row in range(len(eta)):
        expected[row] = max(expected[row], 0.0) * risk[row]
        slope[row] = expected[row] - observed[row]
        along += slope[row] * eta[row]
    return np.nan if unsafe or cancelled > CANCELLED * share else value, along


@vector_kernel
def _hessian_times(
    vector: Floats, sweep: Sweep, sums: Sums, running: Floats, rates: Floats, out: Floats
) -> None:
    risk, expected, inverse = sums
    for row in range(len(out)):
        out[row] = risk[row] * vector[row]
    _gather(sweep, out, running, rates)
    for term in range(len(rates)):
        rates[term] *= sweep.costs[term] * inverse[term] * inverse[term]
    _scatter(sweep, rates, running, out)
    for row in range(len(out)):
        out[row] = expected[row] * vector[row] - risk[row] * out[row]


@vector_kernel
def _means(columns: Floats, sweep: Sweep, sums: Sums, running: Floats, means: Floats) -> None:
    """Add to `means` each denominator's mean of the columns, times the root of its cost."""
    order, restarts = sweep.order, sweep.restarts
    places, terms, factors = sweep.places, sweep.terms, sweep.factors
    reading = 0
    for run in range(len(restarts) - 1):
        for k in range(len(running)):
            running[k] = 0.0
        for place in range(restarts[run], restarts[run + 1]):
            row = order[place]
            risk = _scaled(sums.risk[row], sweep.scales, place)
            for k in range(len(running)):
                running[k] += risk * columns[row, k]
            while reading < len(places) and places[reading] == place:
                term = terms[reading]
                factor = factors[reading] * np.sqrt(sweep.costs[term]) * sums.inverse[term]
                for k in range(len(running)):
                    means[term, k] += factor * running[k]
                reading += 1


def swept_expansion(sweep: Sweep, eta: Floats) -> Expansion | None:
    """The loss at `eta`, or None where running sums would overflow or cancel."""
    n, places, terms = len(eta), len(sweep.order), len(sweep.costs)
    sums, slope = Sums(np.empty(n), np.empty(n), np.empty(terms)), np.empty(n)
    value, along = likelihood(floats(eta), sweep, sums, np.empty(places), np.empty(terms), slope)
    if math.isnan(value):
        return None

    def times(vector: Floats) -> Floats:
        out = np.empty(n)
        _hessian_times(floats(vector), sweep, sums, np.empty(places), np.empty(terms), out)
        return out

    def gram(columns: Floats) -> Floats:
        means = np.zeros((terms, columns.shape[1]))
        _means(floats(columns), sweep, sums, np.empty(columns.shape[1]), means)
        return floats(weighted_gram(columns, sums.expected) - means.T @ means)

    return Expansion(value, slope, value - along, gram, times, sums.expected)
