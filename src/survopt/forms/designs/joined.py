"""Two designs side by side, each of which keeps its own storage."""

import numpy as np

from survopt.base.arrays import Bools, Floats, Ints, floats
from survopt.base.caching import cached
from survopt.forms.designs.base import Design, Panel


class JoinedDesign(Panel):
    """The columns of two designs on the same rows, such as covariates and sparse indicators.

    Args:
        first: Any design.
        second: Another, with as many rows.
        in_first: Which of all the columns are those of `first`; by default the leading ones.
    """

    def __init__(self, first: Design, second: Design, in_first: Bools | None = None) -> None:
        self.parts = first, second
        self.shape = first.shape[0], first.shape[1] + second.shape[1]
        self.frugal = first.frugal
        self.sparse = all(isinstance(part, Panel) and part.sparse for part in self.parts)
        own = np.arange(self.shape[1]) < first.shape[1] if in_first is None else in_first
        self._masks = own, ~own
        # Where each column is, within its own part.
        self._places = np.where(own, own.cumsum(), (~own).cumsum()) - 1
        if first.shifts is not None:
            self.shifts = np.zeros(self.shape[1])
            self.shifts[own] = first.shifts

    @cached
    def _panels(self) -> tuple[Panel, ...]:
        return tuple(
            part if isinstance(part, Panel) else part.panel(np.arange(part.shape[1]))
            for part in self.parts
        )

    @property
    def cost(self) -> float:
        return sum(panel.cost for panel in self._panels)

    def _parted(self, columns: Ints) -> list[tuple[Bools, Ints]]:
        """For each part, which of some columns are its own, and where they are in it."""
        return [(mask[columns], self._places[columns[mask[columns]]]) for mask in self._masks]

    def dot(self, coef: Floats) -> Floats:
        eta = np.zeros(self.shape[0])
        for part, mask in zip(self.parts, self._masks, strict=True):
            if part.shape[1]:
                eta += part.dot(coef[mask])
        return eta

    def score(self, slope: Floats) -> Floats:
        out = np.empty(self.shape[1])
        for part, mask in zip(self.parts, self._masks, strict=True):
            if part.shape[1]:
                out[mask] = part.score(slope)
        return out

    def block(self, columns: Ints) -> Floats:
        block = np.empty((self.shape[0], len(columns)))
        for part, (own, places) in zip(self.parts, self._parted(columns), strict=True):
            if len(places):
                block[:, own] = part.block(places)
        return block

    def lines(self, columns: Ints) -> Floats:
        lines = np.empty((len(columns), self.shape[0]))
        for panel, (own, places) in zip(self._panels, self._parted(columns), strict=True):
            if len(places):
                lines[own] = panel.lines(places)
        return lines

    def panel(self, columns: Ints, last: Panel | None = None) -> Panel:
        (own, first), (_, second) = self._parted(columns)
        earlier = last._panels[0] if isinstance(last, JoinedDesign) else None
        return JoinedDesign(self.parts[0].panel(first, earlier), self.parts[1].panel(second), own)

    def _select(self, columns: Ints, extra: Floats | None) -> Design:
        (own, first), (_, second) = self._parted(columns)
        if extra is not None:
            own, extra = np.append(own, np.ones(extra.shape[1], bool)), floats(extra)
        return JoinedDesign(self.parts[0].select(first, extra), self.parts[1].select(second), own)
