"""The partial likelihood of very many rows, in bands of time that threads can take apart.

A band is a Cox problem of its own, with one more row first. That row stands for those of the
earlier bands who are still at risk: it has their total risk, and they share its expected deaths.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple, cast

import numpy as np

from survopt.base.arrays import Floats, Ints
from survopt.base.compiled import vector_kernel
from survopt.base.parallel import in_parts
from survopt.forms.losses.base import Expansion
from survopt.forms.losses.risk_sweep import FARTHEST, Places, Sweep, exp, swept_expansion

WORK = 16  # entries of a dense product that a row's part costs
SAMPLE_ROWS = 16  # their median centres the predictor, which need only keep `exp` in its range


class _Band(NamedTuple):
    sweep: Sweep
    rows: Places
    start: int
    """The place of its first row in the whole order."""
    staying: int
    """The place in its own sweep from which the rows stay at risk in the next band."""


@vector_kernel
def _enter(eta: Floats, band: _Band, centre: float, local: Floats, risk: Floats) -> float:
    """Fill the band's predictor, and the risks of those who stay. Returns their sum, or NaN."""
    for k in range(len(band.rows)):
        local[k + 1] = eta[band.rows[k]]
    weights, offset = band.sweep.weights, band.sweep.offset
    total, unsafe = 0.0, 0
    for k in range(np.uint64(max(band.staying, 1)), np.uint64(len(local))):
        x = local[k] + offset[k] - centre
        unsafe += not abs(x) < FARTHEST
        risk[k] = weights[k] * exp(x)
        total += risk[k]
    return np.nan if unsafe else total


@vector_kernel
def _leave(
    by_place: Floats, places: Places, observed: Floats, eta: Floats, expected: Floats, slope: Floats
) -> float:
    """Put some rows' expected deaths in the order of the data. Returns `slope @ eta` on them."""
    along = 0.0
    for row in range(len(places)):
        expected[row] = by_place[places[row]]
        slope[row] = expected[row] - observed[row]
        along += slope[row] * eta[row]
    return along


class Bands:
    """A sweep without late entrants, cut between event times.

    Args:
        sweep: The sweep.
        places: The first place of each band, which follows a death, and then the last's end.
        terms: Likewise for the denominators.
    """

    def __init__(self, sweep: Sweep, places: Ints, terms: Ints) -> None:
        self._sweep, self._n, self._count = sweep, len(sweep.order), len(places) - 1
        self._places = np.empty(self._n, np.uint32)
        # Efron's reading from just before a band's first death is of the row that stands in.
        low, high = (sweep.places.searchsorted(places[1:].astype(np.uint32) - k) for k in (1, 0))
        ends = zip(low, high, terms[1:], strict=True)
        cuts = [0, *(a + np.count_nonzero(sweep.terms[a:b] < term) for a, b, term in ends)]
        found: dict[int, _Band] = {}

        def cut(k: int) -> None:
            spans = (slice(*map(int, edges[k : k + 2])) for edges in (places, cuts, terms))
            found[k] = self._band(*spans)

        self._each(cut)
        self._bands = [found[k] for k in range(self._count)]

    def _band(self, places: slice, readings: slice, terms: slice) -> _Band:
        sweep, start, rows = self._sweep, places.start, self._sweep.order[places]
        self._places[rows] = np.arange(start, places.stop)
        inside = sweep.restarts[(start <= sweep.restarts) & (sweep.restarts < places.stop)]
        restarts = np.concatenate([[0], inside + 1 - start, [len(rows) + 1]]).astype(np.uint32)
        own = Sweep(
            np.arange(len(rows) + 1, dtype=np.uint32),
            restarts,
            sweep.places[readings] + 1 - start,
            sweep.terms[readings] - terms.start,
            sweep.factors[readings],
            sweep.costs[terms],
            np.append(1.0, sweep.weights.take(rows)),
            np.append(0.0, sweep.offset.take(rows)),
            np.append(0.0, sweep.observed.take(rows)),
        )
        return _Band(own, rows, start, int(restarts[-2]))

    def _each(self, work: Callable[[int], None]) -> None:
        def some(start: int, stop: int) -> None:
            for k in range(start, stop):
                work(k)

        in_parts(some, self._count, WORK * self._n)

    def at(self, eta: Floats, whole: Callable[[Floats], Expansion]) -> Expansion:
        """`whole` is the loss in one piece: for the Hessian, and where sums could overflow."""
        bands, n, count = self._bands, self._n, self._count
        sample = self._sweep.order[:: n // SAMPLE_ROWS + 1]
        centre = float(np.median(eta[sample] + self._sweep.offset[sample]))
        locals_, risks = ([np.empty(len(band.rows) + 1) for band in bands] for _ in range(2))
        carried, values, by_place = np.ones(count + 1), np.full((2, count), np.nan), np.empty(n)
        standing = np.zeros(count + 1)  # the expected deaths of each band's first row

        def enter(k: int) -> None:
            carried[k + 1] = _enter(eta, bands[k], centre, locals_[k], risks[k])

        def evaluate(k: int) -> None:
            band, locals_[k][0] = bands[k], centre + math.log(carried[k])
            if (own := swept_expansion(band.sweep, locals_[k])) and own.diagonal is not None:
                values[0, k], standing[k] = own.value, own.diagonal[0]
                by_place[band.start : band.start + len(band.rows)] = own.diagonal[1:]

        def share(k: int) -> None:
            band, first = bands[k], max(bands[k].staying, 1)
            risk = risks[k][first:]
            risk *= standing[k + 1] / carried[k + 1]
            by_place[band.start + first - 1 : band.start + len(band.rows)] += risk

        def leave(k: int) -> None:
            rows, observed = slice(n * k // count, n * (k + 1) // count), self._sweep.observed
            given = (each[rows] for each in (observed, eta, expected, slope))
            values[1, k] = _leave(by_place, self._places[rows], *given)

        self._each(enter)
        for k, band in enumerate(bands):
            carried[k + 1] += 0 if band.staying else carried[k]
        if not (carried > 0).all():
            return whole(eta)
        self._each(evaluate)
        if np.isnan(values[0]).any():
            return whole(eta)
        for k in reversed(range(count)):
            standing[k] += 0 if bands[k].staying else standing[k + 1] * carried[k] / carried[k + 1]
        self._each(share)
        expected, slope = np.empty(n), np.empty(n)
        self._each(leave)
        value, along = values.sum(axis=1).tolist()

        @cache
        def exact() -> Expansion:  # not from `eta`, which the caller may have written to since
            return whole(np.concatenate([local[1:] for local in locals_]).take(self._places))

        def times(vector: Floats) -> Floats:
            return cast(Callable[[Floats], Floats], exact().times)(vector)

        return Expansion(value, slope, value - along, lambda X: exact().gram(X), times, expected)
