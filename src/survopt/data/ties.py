"""Times that differ only by rounding."""

import numpy as np

from survopt.base.arrays import Floats, read_only

TOLERANCE = 1.5e-8
_MOST_SHIFT = 1e-6  # of a log time; R has no such bound, and merges the small end of a long tail
_NEAR_ZERO = 1e-11  # of the median time


def tie_times(
    time: Floats, entry: Floats | None = None, upper: Floats | None = None
) -> tuple[Floats, Floats | None, Floats | None]:
    """Times, entries and upper ends, with each run of near ties set to its least value.

    Neighbours are tied within a relative 1.5e-8, of their own size or of the mean time, as by
    R's `timefix`. Whole numbers are exact, and infinite ends pass through.

    Examples:
        >>> tie_times(np.array([0.1 + 0.2, 0.3, 1.0]))[0].tolist()
        [0.3, 0.3, 1.0]
    """
    every = np.concatenate([values for values in (time, entry, upper) if values is not None])
    starts = _run_starts(every[np.isfinite(every)], has_zero=bool((time == 0).any()))
    if starts is None:
        return time, entry, upper

    def snapped(values: Floats) -> Floats:
        least = starts[np.searchsorted(starts, values, side="right") - 1]
        return read_only(np.where(np.isfinite(values), least, values))

    tied = snapped(time)
    if entry is not None:
        # A row that was at risk for an instant stays so.
        latest = np.where(entry < time, np.nextafter(tied, 0), np.inf)
        entry = read_only(np.minimum(snapped(entry), latest))
    return tied, entry, None if upper is None else snapped(upper)


def _run_starts(values: Floats, *, has_zero: bool) -> Floats | None:
    """The least value of each run of near ties; None if there are no near ties."""
    if (values == np.rint(values)).all():
        return None
    distinct = np.unique(values)
    size = np.abs(distinct)
    reach = np.minimum(TOLERANCE * np.maximum(size, (size / len(size)).sum()), _MOST_SHIFT * size)
    tied = np.diff(distinct) <= reach[1:]
    if has_zero:
        tied |= np.maximum(size[:-1], size[1:]) <= _NEAR_ZERO * np.median(size)
    return distinct[np.append(True, ~tied)] if tied.any() else None
