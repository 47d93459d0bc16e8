"""The curves of subjects whose covariates change over time."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from survopt.base import errors
from survopt.base.arrays import Floats, Ints
from survopt.losses.curves import Curve


def survival_along(
    parts: list[tuple[Curve, Ints]],
    eta: Floats,
    subject: NDArray[Any],
    entry: Floats,
    time: Floats,
    times: Floats,
    warn: bool,
) -> Floats:
    """A row for each subject, as they first appear. `parts` pairs each curve with its periods."""
    _, first, codes = np.unique(subject, return_index=True, return_inverse=True)
    codes, count = np.argsort(np.argsort(first))[codes], len(first)
    peaks = np.concatenate([curve.peaks() for curve, _ in parts])
    highest, curves = np.zeros(count), np.empty((count, len(times)))
    for moment in np.union1d(times, peaks[peaks < times.max(initial=0)]):
        hazard, until = np.empty(len(eta)), np.clip(moment, entry, time)
        for curve, rows in parts:
            hazard[rows] = curve.accrued(eta[rows], entry[rows], until[rows])
        highest = np.maximum(highest, np.bincount(codes, hazard, count))
        curves[:, times == moment] = np.exp(-highest)[:, None]
    ends = np.zeros(count)
    np.maximum.at(ends, codes, time)
    if warn and (ended := np.count_nonzero(ends < times.max(initial=0))):
        errors.warn(
            f"The periods of {ended:,} of the {count:,} subjects end before time {times.max():g}, "
            "and their curves stay level from there. To predict further, lengthen the last period."
        )
    return curves
