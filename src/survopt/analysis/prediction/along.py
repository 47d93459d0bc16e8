"""The curves of subjects whose covariates change over time."""

import numpy as np
from numpy.typing import NDArray

from survopt.base import errors
from survopt.base.arrays import Floats, Ints
from survopt.losses.curves import Curve
from survopt.losses.curves.base import TABLE


def survival_along(
    parts: list[tuple[Curve, Ints]],
    eta: Floats,
    subject: NDArray[np.generic],
    entry: Floats,
    time: Floats,
    times: Floats,
    warn: bool,
) -> Floats:
    """A row for each subject, as they first appear. `parts` pairs each curve with its periods."""
    _, first, codes = np.unique(subject, return_index=True, return_inverse=True)
    codes, count = np.argsort(np.argsort(first))[codes], len(first)
    # The subjects' first periods, then their second ones, and so on.
    order = np.lexsort((entry, codes))
    place = np.arange(len(order)) - np.searchsorted(codes[order], codes[order])
    in_turn = np.split(order[np.argsort(place, kind="stable")], np.cumsum(np.bincount(place))[:-1])

    def cumulative_hazard(moments: Floats) -> Floats:
        """Its running maximum, since that of the additive model can fall."""
        accrued, most = _within_periods(parts, eta, entry, time, moments)
        total, highest = np.zeros((2, count, len(moments)))
        for rows in in_turn:
            who = codes[rows]
            highest[who] = np.maximum(highest[who], total[who] + most[rows])
            total[who] += accrued[rows]
        return np.asarray(highest, float)

    chunks = np.array_split(times, min(len(eta) * len(times) // TABLE, len(times)) + 1)
    curves = np.exp(-np.hstack([cumulative_hazard(chunk) for chunk in chunks]))
    ends = np.zeros(count)
    np.maximum.at(ends, codes, time)
    if warn and (ended := np.count_nonzero(ends < times.max(initial=0))):
        errors.warn(
            f"The periods of {ended:,} of the {count:,} subjects end before time {times.max():g}, "
            "and their curves stay level from there. To predict further, lengthen the last period."
        )
    return curves


def _within_periods(
    parts: list[tuple[Curve, Ints]], eta: Floats, entry: Floats, time: Floats, moments: Floats
) -> tuple[Floats, Floats]:
    """The hazard that each period has met by each moment, and the most that this has been."""
    accrued, most = np.empty((2, len(eta), len(moments)))
    for curve, rows in parts:
        until = np.clip(moments, entry[rows, None], time[rows, None])
        spans = (*(np.repeat(x[rows], len(moments)) for x in (eta, entry)), until.ravel())
        accrued[rows] = curve.accrued(*spans).reshape(until.shape)
        most[rows] = curve.most_accrued(*spans).reshape(until.shape)
    return accrued, most
