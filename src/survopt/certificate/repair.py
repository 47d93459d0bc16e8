"""Moves a minorant of the loss until its score on chosen columns is exactly a given amount."""

from collections.abc import Callable

import numpy as np

from survopt.base.arrays import Floats
from survopt.forms import Expansion

ROUNDING = 1e-13  # a residual this small, against the whole slope, is what summing it leaves


def repair(
    at: Callable[[Floats], Expansion],
    eta: Floats,
    here: Expansion,
    basis: Floats,
    target: Floats | float = 0.0,
    max_iter: int = 60,
    rounding: float = ROUNDING,
    noise: float = 0.0,
) -> tuple[Floats, Expansion, bool]:
    """Newton's method for `basis' slope = target`, moving `eta` within the orthonormal basis.

    `at` is a smooth loss or the envelope of a piecewise-linear one, and `here` is `at(eta)`. Every
    point visited gives a valid minorant. Returns the last, and whether it meets the target:
    to `rounding` of the slope, or so nearly that the rest is within the `noise` of the value.
    """
    settled = None  # the first point whose residual is too small to show in the value
    for _ in range(max_iter):
        residual = here.slope @ basis - target
        size, whole = np.linalg.norm(residual), np.linalg.norm(here.slope)
        if size <= rounding * whole:
            return eta, here, True
        hessian = here.gram(basis)
        if not np.isfinite(hessian.sum() + size):
            break
        curvatures, axes = np.linalg.eigh(hessian)
        reach = float(np.linalg.norm(eta)) or float(np.sqrt(len(eta)))
        if settled is None and size * reach <= 10 * noise:
            settled = eta, here, True
        flat = max(1e-14 * curvatures[-1], size / reach)  # so that no step is longer than eta
        step = -axes @ (residual @ axes / np.maximum(curvatures, flat))
        finest = 1e-9 if size * reach <= noise else 1e-15  # eta cannot be held more finely
        if np.linalg.norm(step) <= finest * reach:
            return eta, here, True
        eta, here = _search(at, eta, basis @ step, residual @ step, float(np.sum(target * step)))
    return settled or (eta, here, False)


def _search(
    at: Callable[[Floats], Expansion], eta: Floats, move: Floats, start: float, tilt: float
) -> tuple[Floats, Expansion]:
    """Halve the step until the slope along it has not risen far past zero. Values would round."""
    low, high, length = 0.0, 1.0, 1.0
    for _ in range(50):
        moved = eta + length * move
        there = at(moved)
        slope = there.slope @ move - tilt
        if abs(slope) <= -0.5 * start or (length == 1 and slope < 0):
            break
        low, high = (length, high) if slope < 0 else (low, length)
        length = (low + high) / 2 if low else high / 8
    return moved, there
