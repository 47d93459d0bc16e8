"""Turnbull's estimate of a distribution from values known to lie in intervals.

The estimate maximises `sum_i w_i log(F(upper_i) - F(lower_i))` over distribution functions `F`. All
its mass lies in the innermost intervals, which begin at a lower end and stop at the next upper end.

References:
    Turnbull (1976), The empirical distribution function with arbitrarily grouped, censored and
    truncated data, Journal of the Royal Statistical Society B 38, 290-295.
    Wellner and Zhan (1997), A hybrid algorithm for computation of the nonparametric maximum
    likelihood estimator from censored data, Journal of the American Statistical Association 92,
    945-959.
"""

from functools import partial

import numpy as np

from survopt.base.arrays import Floats, Ints
from survopt.base.errors import ConvergenceWarning, warn
from survopt.forms.losses.base import TIE_TOL
from survopt.numerics.line_search import backtrack

SETTLED = 1e-9  # the mean log likelihood is within this of its maximum
MOST_ROUNDS = 5000  # far above the tens that are usual
NOISE = 1e-14  # the rounding error of the mean log likelihood
MOST_TRIALS = 8  # of a step's length. If none gains, the step of EM still does


def turnbull(lower: Floats, upper: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The steps and heights of the likeliest survival curve, for values in `(lower, upper]`.

    Equal ends are an exact value. The data do not say where within an innermost interval its mass
    lies, so it is put in the middle, or at the upper end if there is no lower.
    """
    ends, n = np.append(lower, upper), len(lower)
    order = np.argsort(ends)
    with np.errstate(invalid="ignore"):  # a rank fit ties residuals, but only to rounding
        fresh = np.diff(ends[order]) > TIE_TOL * ends[np.isfinite(ends)].std()
    levels = np.zeros(2 * n, np.int64)
    levels[order[1:]] = np.cumsum(fresh)
    # At one level an exact value opens first, then upper ends close, then other lower ends open.
    side = np.append(np.where(levels[:n] == levels[n:], 0, 2), np.ones(n, np.int64))
    order = np.argsort(3 * levels + side)
    closes = np.append(False, (order[:-1] < n) & (order[1:] >= n))
    passed = np.empty(2 * n, np.int64)
    passed[order] = np.cumsum(closes)
    left, right = ends[order[np.flatnonzero(closes) - 1]], ends[order[closes]]
    below = _likeliest(passed[:n], passed[n:], weights / weights.sum(), len(right))
    seen = np.isfinite(right) & (np.diff(below) > 0)
    steps = (np.where(np.isfinite(left), left, right) + right) / 2
    return steps[seen], (1 - below[1:][seen]).clip(0)


def _likeliest(first: Ints, stop: Ints, shares: Floats, count: int) -> Floats:
    """The mass below each of `count` cells and in all, where a row lies in cells `first:stop`.

    Steps of EM alternate with those of the iterative convex minorant (Wellner and Zhan 1997).
    """
    from scipy.optimize import isotonic_regression

    def totals(values: Floats) -> tuple[Floats, Floats]:
        opening, closing = (np.bincount(end, values, count + 1) for end in (first, stop))
        return opening.astype(float), closing.astype(float)

    def likelihood(below: Floats) -> float:
        chances = below[stop] - below[first]
        return float(shares @ np.log(chances)) if chances.min() > 0 else -np.inf

    def along(below: Floats, move: Floats, reached: float, length: float) -> tuple[float, Floats]:
        trial = np.maximum.accumulate(below + length * move)
        return reached - likelihood(trial), trial

    below = np.linspace(0, 1, count + 1)
    for _ in range(MOST_ROUNDS):
        gains = np.cumsum(np.subtract(*totals(shares / (below[stop] - below[first]))))[:-1]
        if gains.max() <= 1 + SETTLED:
            return below
        below = np.append(0, np.cumsum(np.diff(below) * gains))
        below /= below[-1]
        chances = below[stop] - below[first]
        slope = -np.subtract(*totals(shares / chances))[1:-1]
        bend = np.add(*totals(shares / chances**2))[1:-1]
        target = isotonic_regression(below[1:-1] + slope / bend, weights=bend).x.clip(0, 1)
        step = partial(along, below, np.pad(target - below[1:-1], 1), likelihood(below))
        if found := backtrack(step, 0.0, noise=NOISE, max_trials=MOST_TRIALS):
            below = found[1]
    warn(
        "Turnbull's estimate of the distribution of the residuals has not quite converged.",
        ConvergenceWarning,
    )
    return below
