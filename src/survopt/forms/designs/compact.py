"""A design that reads the user's array where it lies: a memory map, float32 or small integers."""

from functools import partial

import numpy as np

from survopt.base.arrays import Floats, Ints, floats, read_only
from survopt.base.parallel import in_parts
from survopt.forms.designs.base import Design
from survopt.forms.designs.bordered import BorderedDesign
from survopt.forms.designs.line_panel import Copies, LinePanel
from survopt.forms.designs.panels import PIECE, Panel
from survopt.forms.designs.products import Lines, combine, correlate

COPIED = 5  # at most one column in this many is copied


class CompactDesign(Design):
    """`(source[:, kept] - centre) x scale`.

    Args:
        source: A contiguous array, by rows or by columns. It is never written to or copied whole.
        kept: The columns of it that are used.
        centre: What is taken from each.
        scale: What each is then multiplied by.
    """

    frugal = True

    def __init__(self, source: Lines, kept: Ints, centre: Floats, scale: Floats) -> None:
        self.source, self.kept, self.centre, self.scale = read_only(source), kept, centre, scale
        self.shape = (len(source), len(kept))
        self.by_column = not source.flags.c_contiguous

    def dot(self, coef: Floats) -> Floats:
        moving = coef.nonzero()[0]
        return self._in_place(moving).dot(floats(coef[moving]))

    def score(self, slope: Floats) -> Floats:
        return self._in_place(np.arange(self.shape[1])).score(slope)

    def block(self, columns: Ints) -> Floats:
        return floats(self._in_place(columns).lines(np.arange(len(columns))).T)

    def write_rows(self, rows: slice, out: Floats) -> bool:
        part = self.source[rows]
        whole = np.array_equal(self.kept, np.arange(part.shape[1]))
        np.subtract(part if whole else part[:, self.kept], self.centre, out=out)
        out *= self.scale
        return True

    def panel(self, columns: Ints, last: Panel | None = None) -> Panel:
        most = self.source.shape[1] // COPIED
        if self.by_column or len(columns) > most:
            return self._in_place(columns)
        # A small share of the columns is worth a copy in their own precision.
        copies = (last and last.copies) or Copies(self.source.shape, self.source.dtype, most)
        lines, slots = copies.of(self.kept[columns], partial(_turn, self.source))
        return LinePanel(lines, slots, (self.centre[columns], self.scale[columns]), copies)

    def _in_place(self, columns: Ints) -> Panel:
        slots, standard = self.kept[columns], (self.centre[columns], self.scale[columns])
        if self.by_column:
            return LinePanel(self.source.T, slots, standard)
        return _RowPanel(self.source, slots, *standard)

    def _select(self, columns: Ints, extra: Floats | None) -> Design:
        standard = self.centre[columns], self.scale[columns]
        design = CompactDesign(self.source, self.kept[columns], *standard)
        return design if extra is None else BorderedDesign(design, extra)


def _turn(source: Lines, columns: Ints, out: Lines) -> None:
    """`out = source[:, columns].T`, a few rows at a time."""

    def work(start: int, stop: int) -> None:
        for low in range(start, stop, 512):
            rows = slice(low, min(low + 512, stop))
            out[:, rows] = source[rows].take(columns, axis=1).T

    in_parts(work, len(source), 8 * out.size)


class _RowPanel(Panel):
    """Columns of a row-major array, read where they lie."""

    def __init__(self, source: Lines, slots: Ints, centre: Floats, scale: Floats) -> None:
        self._source, self._slots, self._centre, self._scale = source, slots, centre, scale
        self.shape, self.cost = (len(source), len(slots)), 0.5 * source.size

    def dot(self, coef: Floats) -> Floats:
        (n, width), source, slots = self._source.shape, self._source, self._slots
        coef, out, step = coef * self._scale, np.empty(n), max(PIECE // 16 // (len(slots) + 1), 1)

        def gathered(start: int, stop: int) -> None:
            for low in range(start * step, stop * step, step):
                out[low : low + step] = floats(source[low : low + step].take(slots, axis=1)) @ coef

        if 16 * len(slots) < width:
            in_parts(gathered, -(-n // step), 8 * n * len(slots))
        else:
            whole, rows = floats(np.bincount(slots, coef, width)), np.arange(n)
            in_parts(lambda a, b: correlate(source, rows, whole, a, b, out), n, source.size)
        return floats(out - self._centre @ coef)

    def score(self, slope: Floats) -> Floats:
        (n, width), source, slope = self._source.shape, self._source, floats(slope)
        # Each band of rows has a sum of its own, so that the threads do not change the result.
        bands = min(16, 1 + source.size // PIECE)
        sums, rows = np.zeros((bands, width)), np.arange(n)

        def work(start: int, stop: int) -> None:
            for band in range(start, stop):
                these = slice(n * band // bands, n * (band + 1) // bands)
                combine(source, rows[these], slope[these], 0, width, sums[band])

        in_parts(work, bands, source.size)
        return floats((self._centre * slope.sum() - sums.sum(axis=0)[self._slots]) * self._scale)

    def squares(self, weights: Floats) -> Floats:
        total, step = np.zeros(self.shape[1]), max(PIECE // 16 // max(self.shape[1], 1), 1)
        for low in range(0, self.shape[0], step):
            part = self._source[low : low + step].take(self._slots, axis=1) - self._centre
            total += weights[low : low + step] @ np.square(part, out=part)
        return total * self._scale**2

    def lines(self, places: Ints) -> Floats:
        lines = np.empty((len(places), self.shape[0]))
        _turn(self._source, self._slots[places], lines)
        lines -= self._centre[places, None]
        lines *= self._scale[places, None]
        return lines
