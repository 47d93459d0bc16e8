"""The highest of a range of lines at a point, for many ranges and points at once.

Line `j` is `intercepts[j] + slopes[j] x`, and the slopes do not fall. The upper envelope of such
lines is found in one pass with a stack, as in Andrew's monotone chain, and is searched by
bisection. Any range is a union of aligned blocks of 1, 2, 4, ... lines, at most two of each width.
So `q` queries on `m` lines take `O(m log m + q log^2 m)` time, and no table of `q` by `m`.

References:
    Andrew (1979), Another efficient algorithm for convex hulls in two dimensions, Information
    Processing Letters 9, 216-219.
"""

import numpy as np

from survopt.base.arrays import Floats, Ints, floats
from survopt.base.compiled import inner, kernel


def highest_line(intercepts: Floats, slopes: Floats, first: Ints, stop: Ints, x: Floats) -> Floats:
    """For each query, the highest of the lines `first:stop` at `x`; minus infinity if none.

    `first`, `stop` and `x` are broadcast against each other.
    """
    shape = np.broadcast_shapes(first.shape, stop.shape, x.shape)
    first, stop = (np.array(np.broadcast_to(end, shape), np.int64).ravel() for end in (first, stop))
    points, found = floats(np.broadcast_to(x, shape)).ravel(), np.full(len(first), -np.inf)
    lines = floats(intercepts), floats(slopes)
    envelopes, ends = np.empty((2, len(slopes)), np.int64)
    width = 1
    while (first < stop).any():  # both count blocks of `width` lines
        _find_envelopes(*lines, width, envelopes, ends)
        _search_end_blocks(*lines, width, envelopes, ends, first, stop, points, found)
        width *= 2
    return found.reshape(shape)


@kernel
def _find_envelopes(
    intercepts: Floats, slopes: Floats, width: int, envelopes: Ints, ends: Ints
) -> None:
    """List the lines on each block's envelope in `envelopes[block * width : ends[block]]`."""
    for block in range(len(slopes) // width):
        start = top = block * width
        for line in range(start, start + width):
            if top > start and slopes[line] == slopes[envelopes[top - 1]]:
                if intercepts[line] <= intercepts[envelopes[top - 1]]:
                    continue
                top -= 1
            while top - start >= 2:
                # The middle line is hidden if the new one overtakes the left one before it does.
                left, middle = envelopes[top - 2], envelopes[top - 1]
                of_new = (intercepts[left] - intercepts[line]) * (slopes[middle] - slopes[left])
                of_middle = (intercepts[left] - intercepts[middle]) * (slopes[line] - slopes[left])
                if of_new > of_middle:
                    break
                top -= 1
            envelopes[top] = line
            top += 1
        ends[block] = top


@inner
def _height(
    intercepts: Floats, slopes: Floats, envelopes: Ints, low: int, high: int, x: float
) -> float:
    """That of the envelope `envelopes[low : high + 1]`, whose lines at `x` rise and then fall."""
    while low < high:
        middle = (low + high) // 2
        line, following = envelopes[middle], envelopes[middle + 1]
        if intercepts[following] - intercepts[line] + (slopes[following] - slopes[line]) * x > 0:
            low = middle + 1
        else:
            high = middle
    return intercepts[envelopes[low]] + slopes[envelopes[low]] * x  # type: ignore[no-any-return]


@kernel
def _search_end_blocks(
    intercepts: Floats,
    slopes: Floats,
    width: int,
    envelopes: Ints,
    ends: Ints,
    first: Ints,
    stop: Ints,
    points: Floats,
    found: Floats,
) -> None:
    """Search the block at each end of a range that is no half of a wider one within it.

    The rest of the range is left in `first` and `stop`, counted in blocks of twice the width.
    """
    for query in range(len(points)):
        if first[query] >= stop[query]:
            continue
        for block, unpaired in (
            (first[query], first[query] % 2),
            (stop[query] - 1, stop[query] % 2),
        ):
            if unpaired:
                low, high = block * width, ends[block] - 1
                height = _height(intercepts, slopes, envelopes, low, high, points[query])
                found[query] = max(found[query], height)
        first[query], stop[query] = (first[query] + 1) // 2, stop[query] // 2
