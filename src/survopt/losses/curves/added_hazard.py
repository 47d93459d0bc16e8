"""The curves of additive hazards."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from survopt.base.arrays import Floats, floats
from survopt.losses.curves.base import Curve


@dataclass(frozen=True, eq=False)
class AddedHazard(Curve):
    """`S(t) = exp(-H(t))`, where `H` is the running maximum of `counted(t) - drift(t) + eta t`.

    The estimate itself can fall, and Lin and Ying's running maximum mends that.

    Attributes:
        steps: Times from 0 up.
        counted: The Nelson-Aalen estimate from each step on.
        drift: The integral of the mean predictor at risk. It is linear between steps.
        exposed: The time with some row at risk, which stands for `t`. It is linear between steps.
    """

    steps: Floats
    counted: Floats
    drift: Floats
    exposed: Floats

    def _hazards(self, eta: Floats) -> Iterator[tuple[slice, Floats, Floats]]:
        """For a few rows at a time, the estimate at each step and its running maximum."""
        size = max(2**20 // len(self.steps), 1)
        for rows in (slice(start, start + size) for start in range(0, len(eta), size)):
            raw = self.counted - self.drift + eta[rows, None] * self.exposed
            yield rows, raw, np.maximum.accumulate(raw.clip(0), axis=1)

    def _rates(self, eta: Floats) -> Floats:
        """The estimate's slope after each step; 0 after the last."""
        rises = eta[:, None] * np.diff(self.exposed) - np.diff(self.drift)
        return np.pad(rises / np.diff(self.steps), ((0, 0), (0, 1)))

    def survival(self, eta: Floats, times: Floats) -> Floats:
        last = np.searchsorted(self.steps, times, "right") - 1
        since, found = times - self.steps[last], np.empty((len(eta), len(times)))
        for rows, raw, highest in self._hazards(eta):
            now = raw[:, last] + self._rates(eta[rows])[:, last] * since
            found[rows] = np.exp(-np.maximum(now, highest[:, last]))
        return found

    def quantile(self, eta: Floats, share: float) -> Floats:
        needed, found = -np.log1p(-share), np.empty(len(eta))
        following = np.append(self.steps[1:], np.inf)
        for rows, raw, _ in self._hazards(eta):
            rates = self._rates(eta[rows])
            wait = np.divide(needed - raw, rates, out=np.full(raw.shape, np.inf), where=rates > 0)
            met = self.steps + np.where(raw >= needed, 0, wait)
            found[rows] = np.where(met <= following, met, np.inf).min(axis=1)
        return found

    def restricted_mean(self, eta: Floats, horizon: float) -> Floats:
        widths, found = np.diff(self.steps.clip(max=horizon), append=horizon), np.empty(len(eta))
        for rows, raw, highest in self._hazards(eta):
            # After each step the curve is level until the estimate regains its maximum.
            rates = self._rates(eta[rows]).clip(1e-100)
            falling = (widths - (highest - raw) / rates).clip(0)
            areas = widths - falling - np.expm1(-rates * falling) / rates
            found[rows] = (np.exp(-highest) * areas).sum(axis=1)
        return found

    def accrued(self, eta: Floats, start: Floats, stop: Floats) -> Floats:
        def until(times: Floats) -> Floats:
            drift, exposed = (np.interp(times, self.steps, x) for x in (self.drift, self.exposed))
            counted = self.counted[np.searchsorted(self.steps, times, "right") - 1]
            return floats(counted - drift + eta * exposed)

        return until(stop) - until(start)

    def peaks(self) -> Floats:
        return self.steps

    def saved(self) -> dict[str, Any]:
        return {"kind": "added-hazard"} | {name: x.tolist() for name, x in vars(self).items()}
