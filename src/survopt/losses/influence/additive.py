"""The influences of Lin and Ying's additive hazards."""

import numpy as np

from survopt.base.arrays import Floats, floats
from survopt.data import SurvivalData
from survopt.losses.influence.base import Influence
from survopt.losses.influence.timeline import Timeline


class Additive(Influence):
    """A row's influence is minus the integral of `x - xbar(t)` against its martingale residual."""

    debiasable = True

    def __init__(self, data: SurvivalData, eta: Floats) -> None:
        self.data, self.shares, self.event = data, data.shares[:, None], data.event[:, None]
        self.line = line = Timeline(data.time, data.stratum_codes, data.entry)
        occupied = line.at_risk(np.ones((data.n_rows, 1))) > 0
        self.sizes = np.where(occupied, line.at_risk(self.shares), np.inf)
        self.lengths = np.where(occupied, np.diff(line.times.clip(0), prepend=0)[:, None], 0.0)
        self.followed = line.exposure(self.lengths)
        self.eta = (eta if data.offset is None else eta + data.offset)[:, None]
        self.baseline = line.leaving(self.shares * self.event) / self.sizes
        self.baseline -= self.lengths * self._means(self.eta)
        self.expected = self.eta * self.followed + line.exposure(self.baseline)
        self.gradient = (self.shares * (self.expected - self.event))[:, 0]

    def _means(self, X: Floats) -> Floats:
        return floats(self.line.at_risk(self.shares * X) / self.sizes)

    def _at_events(self, X: Floats, means: Floats) -> Floats:
        return floats(self.event * (X - means[self.line.left]))

    def curvature(self, X: Floats) -> Floats:
        return self.shares * (self.followed * X - self.line.exposure(self.lengths * self._means(X)))

    def rows(self, X: Floats) -> Floats:
        means, exposure = self._means(X), self.line.exposure
        expected = self.eta * exposure(self.lengths * means) + exposure(self.baseline * means)
        return floats(self.expected * X - expected - self._at_events(X, means))

    def model_variance(self, X: Floats) -> Floats:
        """Lin and Ying's (1994), from the events alone."""
        gaps = self._at_events(X, self._means(X))
        return floats(gaps.T @ (self.shares * gaps))
