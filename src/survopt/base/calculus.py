"""Numerical tests of a function of a vector."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from survopt.base.arrays import Floats

ROUNDING = 1e-9


class Fault(Exception):
    """Ends one check with a description of what is wrong."""


def differ(first: float, second: float) -> bool:
    """Whether two values differ by more than rounding. NaN differs from everything."""
    return not np.isclose(first, second, rtol=ROUNDING, atol=1e-14)


def check_derivative(
    function: Callable[[Floats], Any], at: Floats, directions: Floats, claimed: Floats, what: str
) -> None:
    """Compare `claimed` with central differences along each direction.

    Any one of several steps may agree: a long one can cross a kink, and a short one is noisy.
    """
    closest, least = claimed * np.nan, np.inf
    for step in (1e-5, 1e-7, 1e-3):
        ahead, behind = (
            np.array([function(at + move * direction) for direction in directions])
            for move in (step, -step)
        )
        measured = (ahead - behind) / (2 * step)
        error = np.abs(measured - claimed).max()
        if error <= 1e-5 * np.abs(measured).max() + 1e-15 * np.abs(ahead).max() / step:
            return
        if error < least:
            closest, least = measured, error
    worst = np.abs(closest - claimed).argmax()
    raise Fault(
        f"The {what} is wrong: along one direction it gives {claimed.flat[worst]:.6g}, where "
        f"finite differences give {closest.flat[worst]:.6g}."
    )


def check_convex(
    function: Callable[[Floats], float], chords: Iterable[tuple[Floats, Floats]], advice: str
) -> None:
    for start, end in chords:
        ends, middle = (function(start) + function(end)) / 2, function((start + end) / 2)
        if middle > ends and differ(middle, ends):
            raise Fault(
                f"It is not convex: midway between two points it is {middle:.9g}, above their "
                f"mean of {ends:.9g}. {advice}"
            )


def chords(centre: Floats, unit: float, count: int = 30) -> list[tuple[Floats, Floats]]:
    """Pairs of points, near and far, that differ in every entry or in one."""
    rng, size = np.random.default_rng(0), len(centre)
    pairs = []
    for reach in unit * np.geomspace(0.01, 10, count):
        middle, move = reach * rng.standard_normal((2, size))
        single = reach / 3 * (np.arange(size) == rng.integers(size))
        pairs += [(centre + middle - step, centre + middle + step) for step in (move, single)]
    return pairs
