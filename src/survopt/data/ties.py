"""Times that differ only by rounding."""

import numpy as np

from survopt.base.arrays import Floats, read_only

TOLERANCE = 1.5e-8
_MOST_SHIFT = 1e-6  # of a log time; R has no such bound, and merges the small end of a long tail
_NEAR_ZERO = 1e-11  # of the median time
_MARKS = 2**20  # slots in the table that rules out the times which do not move


def tie_times(
    time: Floats, entry: Floats | None = None, upper: Floats | None = None
) -> tuple[Floats, Floats | None, Floats | None]:
    """Times, entries and upper ends, with each run of near ties set to its least value.

    Neighbours are tied within a relative 1.5e-8, of their own size or of the mean time, as by
    R's `timefix`. Whole numbers are exact, and infinite ends pass through.

    Examples:
        >>> import numpy as np
        >>> from survopt.data.ties import tie_times
        >>> tie_times(np.array([0.1 + 0.2, 0.3, 1.0]))[0].tolist()
        [0.3, 0.3, 1.0]
    """
    every = np.concatenate([values for values in (time, entry, upper) if values is not None])
    moving, least = _moves(every[np.isfinite(every)], has_zero=bool((time == 0).any()))
    if not len(moving):
        return time, entry, upper

    # Few values move, and their last bits rule out most others without a search.
    marked = np.zeros(_MARKS, bool)
    marked[moving.view(np.int64) & (_MARKS - 1)] = True

    def snapped(values: Floats) -> Floats:
        values = np.array(values, np.float64)
        rows = np.flatnonzero(marked[values.view(np.int64) & (_MARKS - 1)])
        places = np.searchsorted(moving, values[rows]).clip(max=len(moving) - 1)
        found = moving[places] == values[rows]
        values[rows[found]] = least[places[found]]
        return read_only(values)

    tied = snapped(time)
    if entry is not None:
        # A row that was at risk for an instant stays so.
        latest = np.where(entry < time, np.nextafter(tied, 0), np.inf)
        entry = read_only(np.minimum(snapped(entry), latest))
    return tied, entry, None if upper is None else snapped(upper)


def _moves(values: Floats, *, has_zero: bool) -> tuple[Floats, Floats]:
    """The values that are nearly tied to a smaller one, in order, and the least of each's run."""
    if (values == np.rint(values)).all():
        return values[:0], values[:0]
    distinct = np.unique(values).astype(np.float64, copy=False)
    size = np.abs(distinct)
    reach = np.minimum(TOLERANCE * np.maximum(size, (size / len(size)).sum()), _MOST_SHIFT * size)
    tied = np.diff(distinct) <= reach[1:]
    if has_zero:
        tied |= np.maximum(size[:-1], size[1:]) <= _NEAR_ZERO * np.median(size)
    moving = np.flatnonzero(tied) + 1
    starts = np.where(np.diff(moving, prepend=-1) > 1, moving - 1, 0)
    return distinct[moving], distinct[np.maximum.accumulate(starts)]
