"""The weighted Kaplan-Meier estimate, and the weights and imputations that come from it.

Where an event and a censoring share a time, the event comes first.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from survopt.base.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class KaplanMeier:
    """The Kaplan-Meier estimates of survival and of censoring, as `kaplan_meier` gives them.

    Attributes:
        times: The distinct times, in rising order.
        events: The weight of the events at each of those.
        censored: The weight of the censored rows at each.
        position: For each row, the index of its time in `times`.
    """

    times: Floats
    events: Floats
    censored: Floats
    position: Ints

    @property
    def at_risk(self) -> Floats:
        """The weight of the rows at risk just before each of `times`."""
        return np.cumsum((self.events + self.censored)[::-1])[::-1]

    @property
    def _beyond(self) -> Floats:
        return np.append(self.at_risk[1:], 0.0)

    @property
    def survival(self) -> Floats:
        """S(t) at each of `times`."""
        return np.cumprod(_ratio(self._beyond + self.censored, self.at_risk), dtype=np.float64)

    @property
    def censoring_survival(self) -> Floats:
        """G(t) at each of `times`. A row with an event at t is not at risk of censoring at t."""
        return np.cumprod(_ratio(self._beyond, self._beyond + self.censored), dtype=np.float64)

    def survival_at(self, times: ArrayLike, *, before: bool = False) -> Floats:
        """S(t), or its limit from the left."""
        return self._step(self.survival, times, before)

    def censoring_at(self, times: ArrayLike, *, before: bool = False) -> Floats:
        """G(t), or its limit from the left."""
        return self._step(self.censoring_survival, times, before)

    def _step(self, curve: Floats, times: ArrayLike, before: bool) -> Floats:
        steps = np.searchsorted(self.times, np.asarray(times), side="left" if before else "right")
        return np.append(1.0, curve)[steps]


def _ratio(top: Floats, bottom: Floats) -> Floats:
    ratio: Floats = np.divide(top, bottom, out=np.ones(len(top)), where=bottom > 0)
    return ratio


def kaplan_meier(
    time: ArrayLike, event: ArrayLike, weights: ArrayLike | None = None
) -> KaplanMeier:
    """The weighted Kaplan-Meier estimate of the survival function.

    It is `S(t) = prod(1 - d_j / n_j)` over the times `t_j <= t`, where `d_j` is the weight of the
    events at `t_j` and `n_j` that of the rows at risk (Kaplan and Meier 1958). Where an event and a
    censoring share a time, the event comes first.

    Args:
        time: The time of each row. Any real numbers will do, such as residuals.
        event: Whether each row ended in an event, as booleans or 0/1.
        weights: Case weights. By default each is 1.

    Returns:
        The estimate, whose `survival_at` evaluates the curve.

    Examples:
        >>> from survopt.data import kaplan_meier
        >>> curve = kaplan_meier([1, 2, 3, 4], [1, 0, 1, 1])
        >>> curve.survival_at([0.5, 1, 3]).round(3).tolist()
        [1.0, 0.75, 0.375]
    """
    times, position = np.unique(np.asarray(time, float), return_inverse=True)
    weight = np.ones(len(position)) if weights is None else np.asarray(weights, float)
    of_events = weight * np.asarray(event, bool)
    events = np.bincount(position, of_events, len(times)).astype(float, copy=False)
    censored = np.bincount(position, weight - of_events, len(times)).astype(float, copy=False)
    return KaplanMeier(times, events, censored, position)


def censoring_weights(time: Floats, event: Bools, weights: Floats) -> Floats:
    """`d / G(t-)`: each row's share of the Kaplan-Meier jump, per unit of its case weight."""
    curve = kaplan_meier(time, event, weights)
    before = np.append(1.0, curve.censoring_survival)[curve.position]
    return np.where(event & (before > 0), _ratio(np.ones(len(time)), before), 0.0)


def impute_means(values: Floats, event: Bools, weights: Floats) -> Floats:
    """Replace each censored value by the Kaplan-Meier mean of the values beyond it.

    Rows at the largest value count as events, so that the estimate has total mass 1.
    """
    event = event | (values >= values[weights > 0].max())
    curve = kaplan_meier(values, event, weights)
    jump = curve.events * _ratio(
        np.ones(len(curve.times)), np.append(1.0, curve.censoring_survival[:-1])
    )
    mass, moment = (np.append(np.cumsum(x[::-1])[-2::-1], 0.0) for x in (jump, jump * curve.times))
    return np.where(event, values, _ratio(moment, mass)[curve.position])
