"""Survival curves that combine the hazards of several periods, causes or transitions.

Their `eta` has a row for each subject and a column for each block.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from survopt.analysis.prediction.along import survival_along
from survopt.analysis.prediction.states import Moves, occupancy
from survopt.base.arrays import Floats, Ints, floats
from survopt.data.blocks.builders import INSTANT
from survopt.losses.curves import Breslow, Curve
from survopt.losses.curves.base import in_chunks
from survopt.losses.curves.steps import ROUNDING

GAUSS_NODES = 3  # between two steps a curve is level, or the exponential of a short line


@dataclass(frozen=True, eq=False)
class Combined(Curve):
    """The base of these curves. `curves` holds the baseline of each block."""

    curves: tuple[Curve, ...]

    @cached_property
    def steps(self) -> Floats:
        """The times at which some hazard jumps or bends."""
        each = [c.steps if isinstance(c, Breslow) else c.peaks() for c in self.curves]
        return np.unique(np.concatenate(each))

    @property
    def level_between_steps(self) -> bool:
        return True

    def quantile(self, eta: Floats, share: float) -> Floats:
        if not self.level_between_steps:
            return super().quantile(eta, share)

        def first_reached(some: Floats) -> Floats:
            above = self.survival(some, self.steps) > (1 - share) * (1 + ROUNDING)
            return floats(np.append(self.steps, np.inf)[above.sum(axis=1)])

        return in_chunks(first_reached, eta, len(self.steps))

    def restricted_mean(self, eta: Floats, horizon: float) -> Floats:
        ends = np.concatenate([[0], self.steps[self.steps < horizon], [horizon]])
        count = 1 if self.level_between_steps else GAUSS_NODES
        nodes, weights = np.polynomial.legendre.leggauss(count)
        half = np.diff(ends)[:, None] / 2
        times, widths = (ends[:-1, None] + half * (1 + nodes)).ravel(), (half * weights).ravel()
        return in_chunks(lambda some: self.survival(some, times) @ widths, eta, len(times))


@dataclass(frozen=True, eq=False)
class AcrossPeriods(Combined):
    """`exp(-H)`, where `H` adds up the hazard that a subject meets in each period."""

    cuts: tuple[float, ...]

    @property
    def level_between_steps(self) -> bool:
        return all(isinstance(curve, Breslow) for curve in self.curves)

    def survival(self, eta: Floats, times: Floats) -> Floats:
        if not len(eta):
            return np.empty((0, len(times)))
        subject, period = np.divmod(np.arange(eta.size), len(self.curves))
        parts = [(curve, np.flatnonzero(period == k)) for k, curve in enumerate(self.curves)]
        ends = np.array([0, *self.cuts, np.inf])
        spans = ends[period], ends[period + 1], np.maximum(times, INSTANT)
        return survival_along(parts, eta.ravel(), subject, *spans, warn=False)


def by_piece(
    parts: list[tuple[Curve, Ints]], rows: Ints, periods: Ints
) -> list[tuple[Curve, Ints]]:
    """From curves across periods with their rows, each period's own curve with its pieces."""
    return [
        (curve, np.flatnonzero(np.isin(rows, part) & (periods == k)))
        for across, part in parts
        if isinstance(across, AcrossPeriods)
        for k, curve in enumerate(across.curves)
    ]


@dataclass(frozen=True, eq=False)
class AcrossStates(Combined):
    """The chance that a subject who starts in the state `start` is in no absorbing state."""

    moves: Moves
    start: int

    def probabilities(self, eta: Floats, times: Floats, start: Ints | None = None) -> Floats:
        """The chance of each state, as rows by times by states."""

        def hazards(rows: slice, steps: Floats) -> Floats:
            each = zip(self.curves, eta[rows].T, strict=True)
            return np.array([_cumulative(curve, own[:, None], steps) for curve, own in each])

        start = np.full(len(eta), self.start) if start is None else start
        return occupancy(hazards, self.moves, start, self.steps, times)

    def survival(self, eta: Floats, times: Floats) -> Floats:
        return floats(self.probabilities(eta, times)[..., ~self.moves.absorbing].sum(axis=2))


def _cumulative(curve: Curve, eta: Floats, steps: Floats) -> Floats:
    """The cumulative hazard; under additive hazards, where it can fall, its running maximum."""
    if isinstance(curve, Breslow):
        return curve.cumulative(eta, steps)
    accrued = curve.accrued(eta, np.zeros(len(steps)), steps)
    return floats(np.maximum.accumulate(accrued.clip(0), axis=1))
