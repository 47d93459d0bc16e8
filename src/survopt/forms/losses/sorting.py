"""The sort behind the Gehan loss: falling order, and nearly free when little has moved.

Insertion sort is tried first, since between two calls of a solver few rows change places. If it
has too much to do, a bucket sort brings every row near its place, and insertion finishes.
"""

import numpy as np

from survopt.base.arrays import Floats, Ints
from survopt.base.compiled import inner, kernel, lean_kernel

SMALL = 24  # runs this short are left to insertion
MOST_BUCKETS = 4096  # more would scatter outside the cache
FAR = 8  # places that rows may move on average before buckets are the quicker
HEAD_START = 8  # rows' worth of moves that insertion may spend before its average counts


@inner
def _insertion(values: Floats, rows: Ints, budget: int) -> bool:
    """Sort by insertion, giving up once rows have moved `budget` places each on average."""
    spare = HEAD_START * budget
    for k in range(1, len(values)):
        value = values[k]
        spare += budget
        if values[k - 1] < value:
            row, place = rows[k], k
            while place > 0 and values[place - 1] < value:
                values[place], rows[place] = values[place - 1], rows[place - 1]
                place -= 1
            values[place], rows[place] = value, row
            spare -= k - place
            if spare < 0:
                return False
    return True


@kernel
def _distribute(values: Floats, rows: Ints) -> None:
    """Deal into buckets of equal width, and again within each long one."""
    n = len(values)
    old_values, old_rows = np.empty(n), np.empty(n, np.int64)
    ends = np.empty(min(n, MOST_BUCKETS) + 1, np.int64)
    pending = np.empty(2 * (n // SMALL) + 2, np.int64)
    pending[0], pending[1], waiting = 0, n, 2
    while waiting:
        waiting -= 2
        start, stop = pending[waiting], pending[waiting + 1]
        low, high, finite = np.inf, -np.inf, 0.0
        for k in range(start, stop):
            old_values[k], old_rows[k] = values[k], rows[k]
            low, high, finite = min(low, values[k]), max(high, values[k]), finite + 0 * values[k]
        buckets = min(stop - start, MOST_BUCKETS)
        scale = (buckets - 0.5) / (high - low)
        if not 0 < scale + finite < np.inf:
            continue
        for bucket in range(buckets + 1):
            ends[bucket] = 0
        for k in range(start, stop):
            ends[int((high - old_values[k]) * scale) + 1] += 1
        ends[0] = start
        for bucket in range(buckets):
            size = ends[bucket + 1]
            ends[bucket + 1] += ends[bucket]
            if size > SMALL:
                pending[waiting], pending[waiting + 1] = ends[bucket], ends[bucket + 1]
                waiting += 2
        for k in range(start, stop):
            bucket = int((high - old_values[k]) * scale)
            values[ends[bucket]], rows[ends[bucket]] = old_values[k], old_rows[k]
            ends[bucket] += 1


@lean_kernel
def resort(by_row: Floats, order: Ints, edges: Ints, values: Floats) -> None:
    """Sort each run `order[edges[k]:edges[k + 1]]` by falling `by_row`; fill `values` to match."""
    for k in range(len(order)):
        values[k] = by_row[order[k]]
    for run in range(len(edges) - 1):
        part, rows = values[edges[run] : edges[run + 1]], order[edges[run] : edges[run + 1]]
        if not _insertion(part, rows, min(len(part), FAR)):
            _distribute(part, rows)
            _insertion(part, rows, len(part))
