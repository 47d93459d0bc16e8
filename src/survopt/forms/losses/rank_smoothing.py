"""A rank loss with each kink rounded off, evaluated by a sort and without forming a pair.

Within `width` of its kink, a pair's hinge `max(d, 0)` gives way to Huber's parabola. Its slope is

    share(d) = clip(1/2 + d / (2 width), 0, 1),        d = e_j - e_i,

which lies from 0 to 1. So the gradient is a dual point of the loss itself, whose minorant falls
short by at most `width / 8` on each pair within the band, and by nothing on the others. The rows
within the band of a row are a window of the sorted residuals, so running sums give every total.

References:
    Nesterov (2005), Smooth minimization of non-smooth functions, Mathematical Programming 103,
    127-152.
"""

from typing import NamedTuple

import numpy as np

from survopt.base.arrays import Floats, Ints, floats
from survopt.base.compiled import kernel, lean_kernel
from survopt.forms.losses.base import Expansion, Smooth
from survopt.forms.losses.ranks import Ranks
from survopt.forms.losses.sorting import resort

BAND = 4096  # rows of a Gram matrix that are gathered at a time, which bounds its memory


class Windows(NamedTuple):
    """The rows by stratum and falling residual. Place `k` has `first[k]:after[k]` in its band.

    Attributes:
        event: By place, the row's weight as the event of a pair.
        other: Its weight as the other row.
        diagonal: Its curvature, counting the pair that it makes with itself.
    """

    order: Ints
    first: Ints
    after: Ints
    event: Floats
    other: Floats
    diagonal: Floats
    width: float


@lean_kernel
def _sweep(
    values: Floats, edges: Ints, windows: Windows, slope: Floats, diagonal: Floats
) -> tuple[float, int]:
    """Write the windows, and by row the slope and the curvature.

    Returns the value and the number of ordered pairs of different rows within the band.
    """
    order, first, after, event, other, own, width = windows
    value, pairs = 0.0, 0
    for stratum in range(len(edges) - 1):
        start, stop = edges[stratum], edges[stratum + 1]
        low, high, last = start, start, 0.0
        # Within the window, the weights and their moments about the present residual.
        others, other_moment, other_square, events, event_moment = 0.0, 0.0, 0.0, 0.0, 0.0
        above, above_moment, below = 0.0, 0.0, 0.0  # the others before it, and the events after it
        for k in range(start, stop):
            below += event[k]
        for k in range(start, stop):
            fall, last = last - values[k], values[k]
            other_square += fall * (2 * other_moment + fall * others)
            other_moment, event_moment = other_moment + fall * others, event_moment + fall * events
            above_moment += fall * above
            while values[low] - last >= width:
                gap, weight = values[low] - last, other[low]
                others, other_moment = others - weight, other_moment - weight * gap
                events, event_moment = events - event[low], event_moment - event[low] * gap
                other_square -= weight * gap * gap
                above, above_moment, low = above + weight, above_moment + weight * gap, low + 1
            if low == high:  # a fresh window starts free of the rounding of the last
                others, other_moment, other_square, events, event_moment = 0.0, 0.0, 0.0, 0.0, 0.0
            while high < stop and last - values[high] < width:
                gap, weight = values[high] - last, other[high]
                others, other_moment = others + weight, other_moment + weight * gap
                events, event_moment = events + event[high], event_moment + event[high] * gap
                other_square += weight * gap * gap
                below, high = below - event[high], high + 1
            as_event = above + (others + other_moment / width) / 2
            as_other = below + (events - event_moment / width) / 2
            slope[order[k]] = event[k] * as_event - other[k] * as_other
            parabolas = (other_square / width + 2 * other_moment + others * width) / 4
            value += event[k] * (above_moment + parabolas)
            own[k] = (event[k] * others + other[k] * events) / (2 * width)
            diagonal[order[k]] = max(own[k] - event[k] * other[k] / width, 0.0)
            first[k], after[k], pairs = low, high, pairs + high - low - 1
    return value, pairs


@kernel
def _times(windows: Windows, vector: Floats) -> Floats:
    """The product with the Hessian, which is the Laplacian of the pairs within the band."""
    order, first, after, event, other, own, width = windows
    n = len(order)
    moved, product = np.empty(n), np.empty(n)
    others, events = np.empty(n + 1), np.empty(n + 1)  # running sums of weight times vector
    others[0], events[0] = 0.0, 0.0
    for k in range(n):
        moved[k] = vector[order[k]]
        others[k + 1] = others[k] + other[k] * moved[k]
        events[k + 1] = events[k] + event[k] * moved[k]
    for k in range(n):
        low, high = first[k], after[k]
        pull = event[k] * (others[high] - others[low]) + other[k] * (events[high] - events[low])
        product[order[k]] = own[k] * moved[k] - pull / (2 * width)
    return product


@kernel
def _times_rows(windows: Windows, rows: Floats, start: int, stop: int) -> Floats:
    """The places `start:stop` of that product with a matrix, given its `rows` in their windows."""
    _, first, after, event, other, own, width = windows
    size, offset = rows.shape[1], first[start]
    product, low, high = np.empty((stop - start, size)), offset, offset
    others, events = np.zeros(size), np.zeros(size)  # the sums within the window
    for k in range(start, stop):
        while low < first[k] or high < after[k]:
            leaves = high == after[k]
            place, sign = (low, -1.0) if leaves else (high, 1.0)
            for j in range(size):
                others[j] += sign * other[place] * rows[place - offset, j]
                events[j] += sign * event[place] * rows[place - offset, j]
            low, high = low + leaves, high + (not leaves)
        for j in range(size):
            pull = (event[k] * others[j] + other[k] * events[j]) / (2 * width)
            product[k - start, j] = own[k] * rows[k - offset, j] - pull
    return product


class SmoothedRanks(Smooth):
    """A `Ranks` form with Huber's parabola at each kink. One solver owns it, and sets its `width`.

    Attributes:
        pairs: How many pairs of rows lay within the band at the last evaluation.
    """

    kind = "a smoothed rank loss"

    def __init__(self, ranks: Ranks, width: float) -> None:
        self.ranks, self.width, self.pairs = ranks, width, 0
        self.n_rows, self.rounding = ranks.n_rows, ranks.rounding
        self._order, self._edges = ranks.order.copy(), ranks.edges[::2].copy()

    def blocks(self) -> Ints:
        return self.ranks.strata

    def at(self, eta: Floats) -> Expansion:
        ranks, n, order = self.ranks, self.n_rows, self._order.copy()
        values, own, slope, diagonal = (np.empty(n) for _ in range(4))
        resort(ranks.response - eta, order, self._edges, values)
        self._order = order  # from which the next sort has little to do
        event, other = ranks.event_weights[order], ranks.other_weights[order]
        first, after = np.empty((2, n), np.int64)
        windows = Windows(order, first, after, event, other, own, self.width)
        value, ordered_pairs = _sweep(values, self._edges, windows, slope, diagonal)
        self.pairs = ordered_pairs // 2

        def times(vector: Floats) -> Floats:
            return _times(windows, floats(vector))

        def gram(columns: Floats) -> Floats:
            total = np.zeros((columns.shape[1], columns.shape[1]))
            for start in range(0, n, BAND):
                stop = min(start + BAND, n)
                low, high = first[start], after[stop - 1]
                rows = floats(columns[order[low:high]])
                product = _times_rows(windows, rows, start, stop)
                total += product.T @ rows[start - low : stop - low]
            return total

        return Expansion(value, slope, value - float(slope @ eta), gram, times, diagonal)
