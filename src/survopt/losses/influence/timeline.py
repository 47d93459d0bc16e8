"""Sums over the rows at risk at each time, and over the times at which each row is at risk."""

from itertools import pairwise

import numpy as np
from scipy import sparse

from survopt.base.arrays import Floats, Ints, floats


def keys(blocks: Ints, values: Floats) -> np.ndarray[tuple[int, ...], np.dtype[np.complex128]]:
    """Numbers that sort by block and then by value, as numpy sorts complex ones."""
    pairs = np.empty(len(values), complex)
    pairs.real, pairs.imag = blocks, values
    return pairs


def totals(labels: Ints, values: Floats, count: int) -> Floats:
    """The sum of the rows of `values` that have each label."""
    entries = (np.ones(len(labels)), labels, np.arange(len(labels) + 1))
    return floats(sparse.csc_array(entries, (count, len(labels))) @ values)


class Timeline:
    """The distinct times of each stratum in turn, entries included. A row is at risk on
    `(entry, time]`; without `entry` each stratum starts with a slot that holds no row.

    Attributes:
        times: The time of each slot.
        entered: The slot of each row's entry.
        left: The slot of its time.
    """

    def __init__(self, time: Floats, strata: Ints, entry: Floats | None = None) -> None:
        start = np.full(len(time), -1.0) if entry is None else entry
        slots, places = np.unique(
            keys(np.tile(strata, 2), np.append(start, time)), return_inverse=True
        )
        self.times, (self.entered, self.left) = slots.imag, places.reshape(2, -1)
        self.edges = np.append(np.flatnonzero(np.diff(slots.real, prepend=-1)), len(slots))

    def so_far(self, values: Floats) -> Floats:
        """For each slot, the sum over it and the earlier ones of its stratum."""
        return np.concatenate([values[a:b].cumsum(axis=0) for a, b in pairwise(self.edges)])

    def from_here(self, values: Floats) -> Floats:
        """For each slot, the sum over it and the later ones of its stratum."""
        runs = [values[a:b][::-1].cumsum(axis=0)[::-1] for a, b in pairwise(self.edges)]
        return np.concatenate(runs)

    def leaving(self, values: Floats) -> Floats:
        """For each slot, the sum over the rows whose time it is."""
        return totals(self.left, values, len(self.times))

    def at_risk(self, values: Floats) -> Floats:
        """For each slot, the sum over the rows at risk."""
        return self.from_here(self.leaving(values) - totals(self.entered, values, len(self.times)))

    def exposure(self, values: Floats) -> Floats:
        """For each row, the sum over the slots at which it is at risk."""
        running = self.so_far(values)
        return floats(running[self.left] - running[self.entered])
