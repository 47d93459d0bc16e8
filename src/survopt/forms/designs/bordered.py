"""Dense columns, and rows for them alone, beside a design that is not to be copied."""

import numpy as np

from survopt.base.arrays import Bools, Floats, Ints, floats
from survopt.forms.designs.base import Design, Panel


class BorderedDesign(Panel):
    """The columns of `inner` and of `border`. `inner` is zero on any rows that it lacks.

    Args:
        inner: Any design. The further products of a panel need it to be one too.
        border: Dense columns, such as the intercept's.
        own: Which of all the columns are those of `inner`; by default the first.
    """

    def __init__(self, inner: Design, border: Floats, own: Bools | None = None) -> None:
        self.inner, self.border, (self._n, size) = inner, border, inner.shape
        self.shape = (len(border), size + border.shape[1])
        self.frugal, self.by_column = inner.frugal, inner.by_column
        self._own = np.arange(self.shape[1]) < size if own is None else own
        # Where each column is, within its own part.
        self._places = np.where(self._own, self._own.cumsum(), (~self._own).cumsum()) - 1
        if isinstance(inner, Panel):
            self.copies, self.sparse = inner.copies, inner.sparse

    @property
    def _panel(self) -> Panel:
        inner = self.inner
        return inner if isinstance(inner, Panel) else inner.panel(np.arange(inner.shape[1]))

    @property
    def cost(self) -> float:
        return self._panel.cost + self.border.size

    def _parted(self, columns: Ints) -> tuple[Bools, Ints, Floats]:
        """Which of some columns are the inner design's, where they are in it, and the others."""
        own, places = self._own[columns], self._places[columns]
        return own, places[own], self.border[:, places[~own]]

    def _joined(self, inner: Floats, border: Floats) -> Floats:
        out = np.empty(self.shape[1])
        out[self._own], out[~self._own] = inner, border
        return out

    def dot(self, coef: Floats) -> Floats:
        eta = self.border @ coef[~self._own]
        eta[: self._n] += self.inner.dot(coef[self._own])
        return eta

    def score(self, slope: Floats) -> Floats:
        return self._joined(self.inner.score(slope[: self._n]), -(slope @ self.border))

    def block(self, columns: Ints) -> Floats:
        own, places, border = self._parted(columns)
        block = np.zeros((self.shape[0], len(columns)))
        block[: self._n, own], block[:, ~own] = self.inner.block(places), border
        return block

    def lines(self, columns: Ints) -> Floats:
        own, places, border = self._parted(columns)
        lines = np.zeros((len(columns), self.shape[0]))
        lines[own, : self._n], lines[~own] = self._panel.lines(places), border.T
        return lines

    def cross(self, columns: Ints, vectors: Floats) -> Floats:
        own, places, border = self._parted(columns)
        out = np.empty((len(vectors), len(columns)))
        out[:, own] = self._panel.cross(places, vectors[:, : self._n])
        out[:, ~own] = vectors @ border
        return out

    def panel(self, columns: Ints, last: Panel | None = None) -> Panel:
        own, places, border = self._parted(columns)
        return BorderedDesign(self.inner.panel(places, last), floats(border), own)

    def write_rows(self, rows: slice, out: Floats) -> bool:
        width = self.inner.shape[1]
        if self._n < self.shape[0] or not self._own[:width].all():
            return False
        out[:, width:] = self.border[rows]
        return self.inner.write_rows(rows, out[:, :width])

    def _select(self, columns: Ints, extra: Floats | None) -> Design:
        own, places, border = self._parted(columns)
        if extra is not None:
            border, own = np.hstack([border, extra]), np.pad(own, (0, extra.shape[1]))
        return BorderedDesign(self.inner.select(places), border, own)
