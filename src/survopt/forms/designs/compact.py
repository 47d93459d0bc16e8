"""A design that reads a row-major array where it lies: a memory map, float32 or small integers."""

from functools import partial

import numpy as np

from survopt.base.arrays import Floats, Ints, floats, read_only
from survopt.base.parallel import in_parts
from survopt.forms.designs.base import PIECE, Design, Panel
from survopt.forms.designs.bordered import BorderedDesign
from survopt.forms.designs.lines import CACHED, Copies, LineDesign
from survopt.forms.designs.products import Lines, combine, correlate

COPIED = 5  # at most one column in this many is copied
GATHER_COST = 16  # picking an entry from a row costs as much as reading this many in order
SHARED_GATHER = 8  # what a picked entry counts as, in deciding whether threads repay their start
TURNED = 512  # rows that are turned into columns at a time
BANDS = 16  # the most threads that share a score


class CompactDesign(Panel):
    """`(source[:, kept] - centre) x scale`.

    Args:
        source: A row-major array of any precision. It is never written to or copied whole.
        kept: The columns of it that are used.
        centre: What is taken from each.
        scale: What each is then multiplied by.
    """

    frugal = True

    def __init__(self, source: Lines, kept: Ints, centre: Floats, scale: Floats) -> None:
        self.source, self.kept, self.centre, self.scale = read_only(source), kept, centre, scale
        self.shape = (len(source), len(kept))

    @property
    def cost(self) -> float:
        return 0.5 * self.source.size  # every product reads whole rows, of short numbers

    def dot(self, coef: Floats) -> Floats:
        (n, width), source, moving = self.source.shape, self.source, coef.nonzero()[0]
        slots, coef = self.kept[moving], coef[moving] * self.scale[moving]
        out, step = np.empty(n), max(CACHED // (len(slots) + 1), 1)

        def gathered(start: int, stop: int) -> None:
            for low in range(start * step, stop * step, step):
                out[low : low + step] = floats(source[low : low + step].take(slots, axis=1)) @ coef

        if GATHER_COST * len(slots) < width:
            in_parts(gathered, -(-n // step), SHARED_GATHER * n * len(slots))
        else:
            whole, rows = floats(np.bincount(slots, coef, width)), np.arange(n)
            in_parts(lambda a, b: correlate(source, rows, whole, a, b, out), n, source.size)
        return floats(out - self.centre[moving] @ coef)

    def score(self, slope: Floats) -> Floats:
        (n, width), source, slope = self.source.shape, self.source, floats(slope)
        # Each band of rows has a sum of its own, so that the threads do not change the result.
        bands = min(BANDS, 1 + source.size // PIECE)
        sums, rows = np.zeros((bands, width)), np.arange(n)

        def work(start: int, stop: int) -> None:
            for band in range(start, stop):
                these = slice(n * band // bands, n * (band + 1) // bands)
                combine(source, rows[these], slope[these], 0, width, sums[band])

        in_parts(work, bands, source.size)
        return floats((self.centre * slope.sum() - sums.sum(axis=0)[self.kept]) * self.scale)

    def lines(self, columns: Ints) -> Floats:
        lines = np.empty((len(columns), self.shape[0]))
        _turn(self.source, self.kept[columns], lines)
        lines -= self.centre[columns, None]
        lines *= self.scale[columns, None]
        return lines

    def cross(self, columns: Ints, vectors: Floats) -> Floats:
        out, step = np.empty((len(vectors), len(columns))), max(PIECE // self.shape[0], 1)
        for start in range(0, len(columns), step):
            out[:, start : start + step] = vectors @ self.lines(columns[start : start + step]).T
        return out

    def write_rows(self, rows: slice, out: Floats) -> bool:
        part = self.source[rows]
        whole = np.array_equal(self.kept, np.arange(part.shape[1]))
        np.subtract(part if whole else part[:, self.kept], self.centre, out=out)
        out *= self.scale
        return True

    def panel(self, columns: Ints, last: Panel | None = None) -> Panel:
        most, standard = self.source.shape[1] // COPIED, (self.centre[columns], self.scale[columns])
        if len(columns) > most:
            return CompactDesign(self.source, self.kept[columns], *standard)
        # A small share of the columns is worth a copy in their own precision.
        copies = (last and last.copies) or Copies(self.source.shape, self.source.dtype, most)
        lines, slots = copies.of(self.kept[columns], partial(_turn, self.source))
        return LineDesign(lines, slots, standard, copies)

    def _select(self, columns: Ints, extra: Floats | None) -> Design:
        standard = self.centre[columns], self.scale[columns]
        design = CompactDesign(self.source, self.kept[columns], *standard)
        return design if extra is None else BorderedDesign(design, extra)


def _turn(source: Lines, columns: Ints, out: Lines) -> None:
    """`out = source[:, columns].T`, a few rows at a time."""

    def work(start: int, stop: int) -> None:
        for low in range(start, stop, TURNED):
            rows = slice(low, min(low + TURNED, stop))
            out[:, rows] = source[rows].take(columns, axis=1).T

    in_parts(work, len(source), SHARED_GATHER * out.size)
