"""The search for a step length along a direction of descent of a convex function.

Write `f(t)` for the function at length `t`, so that `f'(0) < 0`. The full step, `t = 1`, is always
tried first, and no longer one is tried. There are two rules, for what the caller can measure:

- `backtrack` reads values, and so suits a function with kinks. It wants Armijo's condition,
  `f(t) - f(0) <= c t f'(0)`.
- `wolfe_search` reads slopes, which keep their digits near a minimum where values lose theirs.
  It wants Wolfe's curvature condition, `c f'(0) <= f'(t)`, with `f'(t)` not far above zero.

References:
    Nocedal and Wright (2006), Numerical Optimization, 2nd edition, chapter 3.
    Dowell and Jarratt (1971), A modified regula falsi method for computing the root of an
    equation, BIT 11, 168-174.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeVar

Trial = TypeVar("Trial")

MAX_TRIALS = 40  # enough to shorten a step by twelve digits at the least
SUFFICIENT_DECREASE = 1e-4  # Armijo's constant: nearly any real decrease will do
SHORTEST_CUT, LONGEST_CUT = 0.1, 0.5  # the range of the factor by which one trial shortens a step
CURVATURE = 0.4  # Wolfe's constant: a shortened step must flatten the slope to this share
NO_OVERSHOOT = 1e-9  # a slope above zero by this share of the first is only rounding
# Where the slope nearly jumps, the secant method converges slowly. So after this many trials the
# search bisects the bracket at its geometric mean.
SECANT_TRIALS = 8
WIDEST_BRACKET = 1e-4  # that mean takes the lower end, which may be 0, as at least this x the upper


def backtrack(
    evaluate: Callable[[float], tuple[float, Trial]],
    slope: float,
    *,
    noise: float = 0.0,
    max_trials: int = MAX_TRIALS,
) -> tuple[float, Trial] | None:
    """Shorten a step, by quadratic interpolation, until it meets Armijo's condition.

    Args:
        evaluate: Maps a length to `f(length) - f(0)` and to whatever the caller wants back about
            that point. The change may be infinite or NaN outside the function's domain.
        slope: `f'(0)`, or the change that a model predicts for the full step.
        noise: The rounding error of a change, by which the condition may be missed.
        max_trials: The most lengths to try.

    Returns:
        The length and its trial, or None if no length was accepted.
    """
    length = 1.0
    for _ in range(max_trials):
        change, trial = evaluate(length)
        predicted = length * slope
        if change <= SUFFICIENT_DECREASE * predicted + noise:
            return length, trial
        excess = change - predicted
        # The minimum of the parabola through the two values and the first slope.
        cut = -predicted / (2 * excess) if 0 < excess < math.inf else LONGEST_CUT
        length *= min(max(cut, SHORTEST_CUT), LONGEST_CUT)
    return None


class Bracket(NamedTuple):
    """Two lengths between which the slope changes sign, and the next length to try."""

    low: float
    high: float
    low_slope: float
    high_slope: float
    side: int
    """The end that moved last: -1 for `low`, 1 for `high`, 0 at the start."""
    trials: int
    length: float


def first_bracket(slope: float) -> Bracket:
    """The start of a search whose slope at zero is given."""
    return Bracket(0.0, 1.0, slope, 0.0, 0, 0, 1.0)


def narrowed(bracket: Bracket, slope: float) -> Bracket:
    """The bracket after `slope` was found at its `length`, by the Illinois method.

    A slope that is not finite marks a point outside the domain. This is plain scalar arithmetic,
    so that a compiled search can compile it too.
    """
    low, high, low_slope, high_slope, side, trials, length = bracket
    if not math.isfinite(slope):
        return Bracket(low, length, low_slope, -low_slope, 0, trials, (low + length) / 2)
    # An end that stays twice running has its slope halved, which draws the secant towards it.
    if slope > 0:
        high, high_slope, low_slope, side = length, slope, low_slope / (2 if side > 0 else 1), 1
    else:
        low, low_slope, high_slope, side = length, slope, high_slope / (2 if side < 0 else 1), -1
    if trials < SECANT_TRIALS:
        length = (low * high_slope - high * low_slope) / (high_slope - low_slope)
    else:
        length = math.sqrt(max(low, WIDEST_BRACKET * high) * high)
    return Bracket(low, high, low_slope, high_slope, side, trials + 1, length)


def wolfe_search(
    evaluate: Callable[[float], tuple[float, Trial]],
    slope: float,
    *,
    overshoot: Callable[[float, Trial], float] | None = None,
    resolution: float = 0.0,
    max_trials: int = MAX_TRIALS,
) -> tuple[float, Trial] | None:
    """Find a length at which the slope has flattened, or take the full step if it still falls.

    Args:
        evaluate: Maps a length to `f'(length)` and to whatever the caller wants back about that
            point. The slope may be infinite or NaN outside the function's domain.
        slope: `f'(0)`, which is negative.
        overshoot: Maps a length and its trial to the share of `-f'(0)` by which the slope may be
            positive there. By default that is 0, since past the minimum even a small slope does
            not show that the value has fallen.
        resolution: A difference in length that rounding hides.
        max_trials: The most lengths to try.

    Returns:
        The length and its trial. If none met the condition, the longest at which the function
        still fell, or None if there was none.
    """
    bracket, falling = first_bracket(slope), None
    for _ in range(max_trials):
        length = bracket.length
        found, trial = evaluate(length)
        if math.isfinite(found):
            allowed = max(overshoot(length, trial) if overshoot else 0.0, NO_OVERSHOOT)
            flattened = found >= CURVATURE * slope or length == 1
            if flattened and found <= -allowed * slope:
                return length, trial
            if bracket.high - bracket.low < resolution:
                return length, trial
            if found <= 0:
                falling = length, trial
        bracket = narrowed(bracket, found)
    return falling
