"""Dense columns, and rows for them alone, beside a design that is not to be copied."""

import numpy as np

from survopt.base.arrays import Bools, Floats, Ints, floats
from survopt.forms.designs.base import Design
from survopt.forms.designs.panels import Panel


class BorderedDesign(Design):
    """`inner`, followed by the columns `border`. It is zero on any rows that only they have."""

    def __init__(self, inner: Design, border: Floats) -> None:
        self.inner, self.border, self.frugal = inner, border, inner.frugal
        self.by_column = inner.by_column
        self.shape = (len(border), inner.shape[1] + border.shape[1])

    def dot(self, coef: Floats) -> Floats:
        n, size = self.inner.shape
        eta = self.border @ coef[size:]
        eta[:n] += self.inner.dot(coef[:size])
        return eta

    def score(self, slope: Floats) -> Floats:
        return np.append(self.inner.score(slope[: self.inner.shape[0]]), -(slope @ self.border))

    def block(self, columns: Ints) -> Floats:
        n, size = self.inner.shape
        block, own = np.zeros((self.shape[0], len(columns))), columns < size
        block[:n, own] = self.inner.block(columns[own])
        block[:, ~own] = self.border[:, columns[~own] - size]
        return block

    def panel(self, columns: Ints, last: Panel | None = None) -> Panel:
        own = columns < (size := self.inner.shape[1])
        others = floats(self.border[:, columns[~own] - size].T)
        return _BorderedPanel(self.inner.panel(columns[own], last), own, others)

    def write_rows(self, rows: slice, out: Floats) -> bool:
        width = self.inner.shape[1]
        out[:, width:] = self.border[rows]
        return self.inner.shape[0] == self.shape[0] and self.inner.write_rows(rows, out[:, :width])

    def _select(self, columns: Ints, extra: Floats | None) -> Design:
        leading = int(np.append(columns < self.inner.shape[1], False).argmin())
        border = self.block(columns[leading:])
        border = border if extra is None else np.hstack([border, extra])
        return BorderedDesign(self.inner.select(columns[:leading]), border)


class _BorderedPanel(Panel):
    """A panel at the places `own`, and dense columns, one to a row of `others`, at the rest."""

    def __init__(self, inner: Panel, own: Bools, others: Floats) -> None:
        self._inner, self._own, self._others, self._n = inner, own, others, inner.shape[0]
        self.shape, self.cost = (others.shape[1], len(own)), inner.cost + others.size
        self.copies, self.sparse = inner.copies, inner.sparse
        self._places = np.where(own, own.cumsum(), (~own).cumsum()) - 1

    def _join(self, own: Floats, others: Floats) -> Floats:
        out = np.empty(self.shape[1])
        out[self._own], out[~self._own] = own, others
        return out

    def dot(self, coef: Floats) -> Floats:
        eta = coef[~self._own] @ self._others
        eta[: self._n] += self._inner.dot(coef[self._own])
        return eta

    def score(self, slope: Floats) -> Floats:
        return self._join(self._inner.score(slope[: self._n]), -(self._others @ slope))

    def squares(self, weights: Floats) -> Floats:
        return self._join(self._inner.squares(weights[: self._n]), self._others**2 @ weights)

    def lines(self, places: Ints) -> Floats:
        lines, own = np.zeros((len(places), self.shape[0])), self._own[places]
        lines[own, : self._n] = self._inner.lines(self._places[places[own]])
        lines[~own] = self._others[self._places[places[~own]]]
        return lines

    def cross(self, places: Ints, vectors: Floats) -> Floats:
        out, own = np.empty((len(vectors), len(places))), self._own[places]
        out[:, own] = self._inner.cross(self._places[places[own]], vectors[:, : self._n])
        out[:, ~own] = vectors @ self._others[self._places[places[~own]]].T
        return out
