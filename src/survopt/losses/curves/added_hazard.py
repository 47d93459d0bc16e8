"""The curves of additive hazards."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from survopt.base.arrays import Floats, Ints, floats
from survopt.losses.curves.base import TABLE, Curve, in_chunks
from survopt.losses.curves.envelope import highest_line
from survopt.losses.curves.interpolation import interpolated

# The running maximum puts small kinks into the restricted mean as a function of eta, so it cannot
# be interpolated to rounding. This is the error allowed, as a share of the horizon.
MEAN_TOL = 1e-7
LEAST_RATE = 1e-100  # stands in for a slope of zero or less, so that a division gives its limit


@dataclass(frozen=True, eq=False)
class AddedHazard(Curve):
    """`S(t) = exp(-H(t))`, where `H` is the running maximum of `counted(t) - drift(t) + eta t`.

    The estimate itself can fall, and Lin and Ying's running maximum mends that. At each step the
    estimate is a line in `eta`, so that maximum is the upper envelope of the lines so far.

    Attributes:
        steps: Times from 0 up.
        counted: The Nelson-Aalen estimate from each step on.
        drift: The integral of the mean predictor at risk. It is linear between steps.
        exposed: The time with some row at risk, which stands for `t`. It is linear between steps.

    References:
        Lin and Ying (1994), Semiparametric analysis of the additive risk model, Biometrika 81,
        61-71.

    Examples:
        >>> import numpy as np
        >>> from survopt.losses.curves import AddedHazard
        >>> steps = np.array([0.0, 1.0, 2.0])
        >>> curve = AddedHazard(steps, np.array([0, 0.5, 1.0]), np.zeros(3), steps)
        >>> curve.survival(np.array([0.0, 0.1]), np.array([1.5])).round(3).tolist()
        [[0.607], [0.522]]
    """

    steps: Floats
    counted: Floats
    drift: Floats
    exposed: Floats

    def _estimate(self, eta: Floats, times: Floats) -> Floats:
        """`counted - drift + eta exposed` at the times, before its running maximum is taken."""
        drift, exposed = (np.interp(times, self.steps, x) for x in (self.drift, self.exposed))
        return floats(self.counted[self._steps_until(times) - 1] - drift + eta * exposed)

    def _steps_until(self, times: Floats) -> Ints:
        return np.asarray(np.searchsorted(self.steps, times, "right"), np.int64)

    def _highest(self, eta: Floats, first: Ints, stop: Ints) -> Floats:
        """The highest estimate at the steps `first:stop`. Its jumps are up, so it peaks there."""
        return highest_line(self.counted - self.drift, self.exposed, first, stop, eta)

    def _rates(self, eta: Floats, step: Ints) -> Floats:
        """The estimate's slope after a step; 0 after the last."""
        widths = np.diff(self.steps, append=np.inf)
        drift, exposed = (np.diff(x, append=x[-1]) / widths for x in (self.drift, self.exposed))
        return floats(eta * exposed[step] - drift[step])

    def survival(self, eta: Floats, times: Floats) -> Floats:
        stops, places = np.unique(self._steps_until(times), return_inverse=True)
        since_last_time = self._highest(eta[:, None], np.append(0, stops)[:-1], stops)
        so_far = np.maximum.accumulate(since_last_time, axis=1)[:, places]
        return floats(np.exp(-np.maximum(so_far, self._estimate(eta[:, None], times)).clip(0)))

    def quantile(self, eta: Floats, share: float) -> Floats:
        needed = -np.log1p(-share)
        # The least predictor whose estimate is high enough at each step, and so by each step.
        short = needed - (self.counted - self.drift)
        unexposed = np.where(short > 0, np.inf, -np.inf)
        least = np.divide(short, self.exposed, out=unexposed, where=self.exposed > 0)
        reached = np.searchsorted(-np.minimum.accumulate(least), -eta)
        # It may get there on the slope before that step.
        before = np.maximum(reached - 1, 0)
        rates, missing = self._rates(eta, before), short[before] - eta * self.exposed[before]
        wait = np.divide(missing, rates, out=np.full(len(eta), np.inf), where=rates > 0)
        on_slope = self.steps[before] + wait.clip(0)
        return floats(np.minimum(on_slope, np.append(self.steps, np.inf)[reached]))

    def restricted_mean(self, eta: Floats, horizon: float) -> Floats:
        count = int(np.searchsorted(self.steps, horizon, "right"))
        exact = partial(in_chunks, partial(self._area, count, horizon), width=count)
        if len(eta) * count <= TABLE:
            return exact(eta)
        # Over this range of predictors the cumulative hazard at the horizon changes by at most 4.
        return interpolated(exact, eta, MEAN_TOL * horizon, 4 / horizon if horizon else np.inf)

    def _area(self, count: int, horizon: float, eta: Floats) -> Floats:
        """The restricted means, as sums over the `count` steps up to the horizon."""
        step, eta = np.arange(count), eta[:, None]
        estimate = self._estimate(eta, self.steps[step])
        highest = np.maximum.accumulate(estimate.clip(0), axis=1)
        # After each step the curve is level until the estimate regains its maximum.
        widths = np.diff(self.steps[step], append=horizon)
        rates = self._rates(eta, step).clip(LEAST_RATE)
        falling = (widths - (highest - estimate) / rates).clip(0)
        areas = widths - falling - np.expm1(-rates * falling) / rates
        return floats((np.exp(-highest) * areas).sum(axis=1))

    def accrued(self, eta: Floats, start: Floats, stop: Floats) -> Floats:
        return self._estimate(eta, stop) - self._estimate(eta, start)

    def most_accrued(self, eta: Floats, start: Floats, stop: Floats) -> Floats:
        at_steps = self._highest(eta, self._steps_until(start), self._steps_until(stop))
        return np.maximum(at_steps, self._estimate(eta, stop)) - self._estimate(eta, start)

    def peaks(self) -> Floats:
        return self.steps

    def saved(self) -> dict[str, object]:
        return {"kind": "added-hazard", **{name: x.tolist() for name, x in vars(self).items()}}
