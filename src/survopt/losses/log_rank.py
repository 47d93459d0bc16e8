"""The log-rank and Prentice-Wilcoxon estimates."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from survopt.base.arrays import Floats, floats
from survopt.base.errors import ParameterError
from survopt.data import SurvivalData, kaplan_meier
from survopt.forms.losses.two_sided import TwoSidedRanks
from survopt.losses.base import FixedPointLoss, without_offset
from survopt.losses.direct import pair_sum
from survopt.losses.gehan import Gehan

TIES = 1e-7  # a fit leaves residuals tied, but only to the accuracy of its solver


@dataclass(frozen=True)
class LogRank(FixedPointLoss):
    """Refits the Gehan loss, each event weighted by one over the share at or above its residual.

    With "prentice-wilcoxon" that weight is multiplied by the residuals' Kaplan-Meier curve just
    before the event. The loop starts from the Gehan fit.
    """

    weighting: Literal["log-rank", "prentice-wilcoxon"] = "log-rank"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.weighting not in ("log-rank", "prentice-wilcoxon"):
            raise ParameterError(
                f'weighting must be "log-rank" or "prentice-wilcoxon", not {self.weighting!r}.'
            )

    def value(self, data: SurvivalData, eta: Floats) -> float:
        return Gehan(self.transform).value(data, eta)

    def form(self, data: SurvivalData) -> TwoSidedRanks:
        # On the same rows as the later rounds, so that each starts from the one before.
        return self._weighted(data, floats(data.event))

    def event_weights(self, data: SurvivalData, residual: Floats) -> Floats:
        """The factor on each event's pairs, given the residuals of a fit."""
        unit = 1.0 if self.transform == "log" else max(1.0, float(data.time.std()))
        order = np.argsort(residual)
        levels = np.zeros(data.n_rows)
        levels[order[1:]] = np.cumsum(np.diff(residual[order]) > TIES * unit)
        curve = kaplan_meier(levels, data.event, data.shares)
        weights: Floats = data.event / curve.at_risk[curve.position]
        if self.weighting == "prentice-wilcoxon":
            weights *= curve.survival_at(levels, before=True)
        return weights

    def frozen(self, data: SurvivalData, residual: Floats) -> TwoSidedRanks:
        return self._weighted(data, self.event_weights(data, residual))

    def frozen_value(self, data: SurvivalData, residual: Floats, eta: Floats) -> float:
        own, events = self.y(data) - eta, data.shares * self.event_weights(data, residual)
        return pair_sum(own, data.shares, own, events, data.stratum_codes)

    def weight_degree(self, data: SurvivalData) -> int:
        return 2

    def _weighted(self, data: SurvivalData, factors: Floats) -> TwoSidedRanks:
        y = without_offset(self.y(data), data)
        return TwoSidedRanks(y, data.shares, y, data.shares * factors, data.stratum_codes)
