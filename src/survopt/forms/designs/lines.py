"""Dense columns that each lie in one piece, in any precision."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from survopt.base.arrays import Floats, Ints, floats, read_only
from survopt.base.parallel import in_parts
from survopt.forms.designs.base import CopiedColumns, Design, Panel
from survopt.forms.designs.bordered import BorderedDesign
from survopt.forms.designs.gram import BAND, gram_by_bands
from survopt.forms.designs.products import (
    Lines,
    add_gram,
    combine,
    correlate,
    weigh,
)

CACHED = 1 << 16  # entries that fit in the cache
FEW_VECTORS = 4  # fewer than these gain nothing from a product of matrices
NEAR = 4  # spreads from zero within which a column can be centred in single precision
ALONE = 10_000  # entries of a vector from which BLAS would wake threads that then spin
NARROW = 32  # columns within which a kernel forms a Gram matrix sooner than BLAS
BANDS = 8  # the sums that the pieces of a narrow Gram matrix go to
DOUBLE_BYTES = 8  # lines with smaller entries are called short
LEAST_SCALE, LARGEST_SCALE = 1e-10, 1e10  # beyond these, products could leave a float32's range
SPARE_COPIES = 32  # room beyond a multiple of the set, so that a small set is not moved at each fit
NEARLY_ALL = 1.5  # reading this many lines for each that is wanted is cheaper than gathering them
FEWEST_ROWS = 512  # in a gathered piece; with fewer, the calls cost more than the cache saves

# The cost of an entry in a product, against a double's. Products wait on memory, so short entries
# are cheaper, though by less than their size. `rough` products are in single precision.
SHORT_COST, ROUGH_COST, ROUGH_BYTE_COST = 0.6, 0.4, 0.25


class Copies:
    """The columns that a fit has met, each copied into one piece when it is first asked for.

    Once `most` are held, asking for others overwrites some, and earlier answers no longer hold.

    Args:
        shape: That of the design.
        dtype: That of the copies.
        most: The most that are held, and so the most that may be asked for at once.
    """

    def __init__(self, shape: tuple[int, int], dtype: Any, most: int) -> None:
        self._lines, self._count, self._most = np.empty((0, shape[0]), dtype), 0, most
        self._slots = np.full(shape[1], -1)

    def of(self, columns: Ints, write: Callable[[Ints, Lines], None]) -> tuple[Lines, Ints]:
        """The copies, and where the columns are among them. `write` copies new ones."""
        new = columns[self._slots[columns] < 0]
        if self._count + len(new) > len(self._lines):
            self._make_room(columns)
        if len(new):
            write(new, self._lines[self._count : self._count + len(new)])
            self._slots[new] = self._count + np.arange(len(new))
            self._count += len(new)
        return read_only(self._lines), self._slots[columns]

    def _make_room(self, columns: Ints) -> None:
        """Keep only these. Room takes no memory until it is written to, so it grows in leaps."""
        old, room = self._lines, 3 * len(columns) + SPARE_COPIES
        if len(old) < self._most:
            room = self._most if 3 * room > self._most else room
            self._lines = np.empty((room, old.shape[1]), old.dtype)
        kept = columns[self._slots[columns] >= 0]
        kept = kept[np.argsort(self._slots[kept])]
        for place, slot in enumerate(self._slots[kept].tolist()):
            self._lines[place] = old[slot]
        self._slots[:] = -1
        self._slots[kept], self._count = np.arange(len(kept)), len(kept)


class LineDesign(Panel):
    """Columns that each lie in one piece: `(lines[slots].T - centre) x scale`.

    Args:
        lines: A read-only, row-major array of any precision.
        slots: The lines in use.
        standard: `centre` and `scale`, unless the lines are standardised already.
        copies: Where `lines` came from, or else where rough copies of them are to go.
        single: Whether products are taken in single precision.
    """

    by_bands = by_column = True

    def __init__(
        self,
        lines: Lines,
        slots: Ints,
        standard: tuple[Floats, Floats] | None = None,
        copies: CopiedColumns | None = None,
        single: bool = False,
    ) -> None:
        self._lines, self._slots, self._standard, self.copies = lines, slots, standard, copies
        self.shape, self._dtype = (lines.shape[1], len(slots)), np.float32 if single else np.float64
        self._entries = self.shape[0] * self.shape[1]
        self.frugal = standard is not None

    @property
    def cost(self) -> float:
        return self._entries * (1.0 if self._lines.itemsize == DOUBLE_BYTES else SHORT_COST)

    def _standard_of(self, columns: Ints) -> tuple[Floats, Floats] | None:
        return self._standard and (self._standard[0][columns], self._standard[1][columns])

    def panel(self, columns: Ints, last: Panel | None = None) -> Panel:
        copies = None
        if self._standard is None and self._dtype is np.float64:
            shape = self._lines.shape[1], len(self._lines)
            copies = (last and last.copies) or Copies(shape, np.float32, shape[1])
        return LineDesign(self._lines, self._slots[columns], self._standard_of(columns), copies)

    def _select(self, columns: Ints, extra: Floats | None) -> Design:
        if not self.frugal:
            return super()._select(columns, extra)
        return self.panel(columns) if extra is None else BorderedDesign(self.panel(columns), extra)

    def write_rows(self, rows: slice, out: Floats) -> bool:
        whole = np.array_equal(self._slots, np.arange(len(self._lines)))
        part = (self._lines[:, rows] if whole else self._lines[self._slots, rows]).T
        if self._standard is None:
            out[:] = part
        else:
            np.subtract(part, self._standard[0], out=out)
            out *= self._standard[1]
        return True

    def _operand(self, values: Floats) -> tuple[Lines, float]:
        """Values in the precision of the products, and the unit that keeps them in its range."""
        if self._dtype is np.float64:
            return floats(values), 1.0
        if values.ndim == 1 and len(values) < ALONE:
            unit = math.sqrt(values @ values) or 1.0
        else:
            unit = float(max(values.max(initial=0), -values.min(initial=0))) or 1.0
        return np.multiply(values, 1 / unit, np.empty(values.shape, np.float32)), unit

    def dot(self, coef: Floats) -> Floats:
        if self._standard is not None:
            coef = coef * self._standard[1]
        n, moving = self.shape[0], (coef != 0).nonzero()[0]
        lines, slots, (values, unit) = self._lines, self._slots[moving], self._operand(coef[moving])
        out: Lines = np.zeros(n, self._dtype)
        in_parts(lambda a, b: combine(lines, slots, values, a, b, out), n, n * len(slots))
        eta: Floats = out if self._dtype is np.float64 else np.multiply(out, unit, dtype=float)
        if self._standard is not None:
            eta -= self._standard[0] @ coef
        return eta

    def score(self, slope: Floats) -> Floats:
        lines, slots, (vector, unit) = self._lines, self._slots, self._operand(slope)
        out: Lines = np.empty(self.shape[1], self._dtype)
        in_parts(lambda a, b: correlate(lines, slots, vector, a, b, out), len(out), self._entries)
        score: Floats = np.multiply(out, -unit, dtype=float)
        if self._standard is None:
            return score
        return floats((score + self._standard[0] * slope.sum()) * self._standard[1])

    def lines(self, columns: Ints) -> Floats:
        lines = floats(self._lines[self._slots[columns]])
        if self._standard is not None:
            lines -= self._standard[0][columns, None]
            lines *= self._standard[1][columns, None]
        return lines

    def cross(self, columns: Ints, vectors: Floats) -> Floats:
        slots, n = self._slots[columns], self.shape[0]
        standard = self._standard_of(columns)
        if len(vectors) < FEW_VECTORS:
            part = LineDesign(self._lines, slots, standard)
            return -np.array([part.score(vector) for vector in vectors])
        if not standard and (stop := int(slots.max(initial=0)) + 1) < NEARLY_ALL * len(slots):
            these, unit = self._operand(vectors)
            return floats(np.multiply((self._lines[:stop] @ these.T)[slots].T, unit, dtype=float))
        # Scattered lines need a copy for BLAS, which is made in pieces that stay in the cache.
        out = np.zeros((len(columns), len(vectors)))
        step = max(CACHED // (len(slots) + 1), FEWEST_ROWS)
        for low in range(0, n, step):
            band = self._lines[slots, low : low + step]
            if standard:
                band = ((band - standard[0][:, None]) * standard[1][:, None]).astype(self._dtype)
            these, unit = self._operand(vectors[:, low : low + step])
            out += np.multiply(band @ these.T, unit, dtype=float)
        return out.T

    def gram(self, weights: Floats) -> Floats:
        root = np.sqrt(weights)

        def rooted(rows: slice) -> Floats:
            part = np.empty((self.shape[1], rows.stop - rows.start))
            weigh(self._lines, self._slots, root, rows.start, part)
            if self._standard:
                part -= self._standard[0][:, None] * root[rows]
                part *= self._standard[1][:, None]
            return part.T

        return (_narrow_gram if self.shape[1] <= NARROW else gram_by_bands)(rooted, *self.shape)

    def single_lines(self) -> tuple[Lines, Ints] | None:
        copies = None if self._standard else self.copies
        return copies.of(self._slots, partial(_round, self._lines)) if copies else None

    def rough(self) -> Panel:
        if self._standard is None:
            found = self.single_lines()
            return LineDesign(*found, single=True) if found else self
        # Single precision has no digits to spare for a centre that is far out, or for odd units.
        centre, scale = self._standard
        tame = (np.abs(centre) * scale < NEAR) & (scale > LEAST_SCALE) & (scale < LARGEST_SCALE)
        single = self._lines.itemsize < DOUBLE_BYTES and bool(tame.all())
        return LineDesign(self._lines, self._slots, self._standard, None, single)

    @property
    def rough_cost(self) -> float:
        return self._entries * (ROUGH_BYTE_COST if self._lines.itemsize == 1 else ROUGH_COST)


def _round(lines: Lines, slots: Ints, out: Lines) -> None:
    def work(start: int, stop: int) -> None:
        for k in range(start, stop):
            out[k] = lines[slots[k]]

    in_parts(work, len(slots), out.size)


def _narrow_gram(piece: Callable[[slice], Floats], n: int, size: int) -> Floats:
    """Without BLAS, which neither splits so small a product nor takes two at once."""
    # Each band has its own sum, so that the threads do not change the result.
    sums = np.zeros((BANDS, size + 1, size + 3))

    def work(start: int, stop: int) -> None:
        for band in range(start, stop):
            for low in range(band * BAND, n, BANDS * BAND):
                add_gram(piece(slice(low, min(low + BAND, n))).T, sums[band])

    in_parts(work, BANDS, n * size)
    lower = np.tril(sums.sum(axis=0)[:size, :size])
    return floats(lower + np.tril(lower, -1).T)
