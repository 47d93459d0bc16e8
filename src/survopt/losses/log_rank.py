"""The log-rank and Prentice-Wilcoxon estimates."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from survopt.base.arrays import Floats, floats
from survopt.base.errors import ParameterError
from survopt.data import SurvivalData, kaplan_meier
from survopt.forms.losses.two_sided import TwoSidedRanks
from survopt.losses.base import (
    FixedPointFormula,
    FixedPointLoss,
    without_offset,
)
from survopt.losses.components import DirectFormula, FoldScores, component_of
from survopt.losses.direct import pair_sum
from survopt.losses.gehan import Gehan

TIES = 1e-7  # a fit leaves residuals tied, but only to the accuracy of its solver


@dataclass(frozen=True)
class LogRank(FixedPointLoss):
    """The log-rank estimate of the accelerated failure time model, by reweighted Gehan fits.

    It gives late events more weight than `Gehan` does. Each round minimises

        sum_ij w_i w_j d_i r_i max(e_j - e_i, 0)

    Here `w` are the case weights scaled to sum to 1, `d` is the event indicator, and
    `e = y - offset - X b` is the residual of the transformed time `y`. `r_i` is one over the share
    of `w` at or above `e_i` in the last round. The loop starts from the Gehan fit, and its status
    says whether it reached a fixed point or a cycle.

    Args:
        transform: "log" (the default) to model log time, or "identity" to model time itself.
        weighting: "log-rank" (the default), or "prentice-wilcoxon", which multiplies `r_i` by the
            Kaplan-Meier curve of the residuals just before the event.

    References:
        Jin, Lin, Wei and Ying (2003), Rank-based inference for the accelerated failure time model,
        Biometrika 90.

    Examples:
        >>> import survopt as so
        >>> data = so.datasets.load_wpbc(clinical=True).select([30, 31])  # tumour size, nodes
        >>> fit = so.solve(so.Problem(data, so.losses.LogRank()), warn=False)
        >>> fit.coef.round(2).tolist()
        [-0.16, -0.07]
    """

    weighting: Literal["log-rank", "prentice-wilcoxon"] = "log-rank"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.weighting not in ("log-rank", "prentice-wilcoxon"):
            raise ParameterError(
                f'weighting must be "log-rank" or "prentice-wilcoxon", not {self.weighting!r}.'
            )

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

    def _weighted(self, data: SurvivalData, factors: Floats) -> TwoSidedRanks:
        y = without_offset(self.y(data), data)
        return TwoSidedRanks(y, data.shares, y, data.shares * factors, data.stratum_codes)


@component_of(LogRank)
class LogRankFormula(FixedPointFormula):
    loss: LogRank

    derived_from = ("form", "frozen")

    def value(self, data: SurvivalData, eta: Floats) -> float | None:
        return DirectFormula.of(Gehan(self.loss.transform)).value(data, eta)

    def frozen_value(self, data: SurvivalData, residual: Floats, eta: Floats) -> float:
        own, events = self.loss.y(data) - eta, data.shares * self.loss.event_weights(data, residual)
        return pair_sum(own, data.shares, own, events, data.stratum_codes)


@component_of(LogRank)
class LogRankScores(FoldScores):
    degree = 2
