"""Moves an affine minorant of the loss until its score on chosen columns is a given amount.

A lower bound needs a score of zero on the unpenalised columns. With an orthonormal basis `Q` of
those columns, the damped Newton method of `numerics` solves

    Q' slope(eta + Q z) = target

for `z`. The tangent at any point lies under a convex loss, so the minorant stays valid throughout.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from survopt.base.arrays import Floats
from survopt.forms import Expansion
from survopt.numerics.newton import NewtonPoint, damped_newton

ROUNDING = 1e-13  # a residual this small, against the whole slope, is what summing it leaves
FINEST = 1e-15  # a step this short against the linear predictor cannot change it
FINE_ENOUGH = 1e-9  # the same, once the residual is too small to show in the loss's value
NEARLY_HIDDEN = 10  # if the steps never converge, a point within so many times the noise will do


class LowerBound(NamedTuple):
    """A bound on the optimum, and the slope of the minorant of the loss that gave it."""

    value: float
    slope: Floats | None = None

    def or_better(self, other: "LowerBound") -> "LowerBound":
        return other if other.value > self.value else self


NO_BOUND = LowerBound(-np.inf)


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

    `at` is a smooth loss or the envelope of a piecewise-linear one, and `here` is `at(eta)`.

    Returns:
        A predictor, the minorant there, and whether it meets the target. It does if the residual is
        within `rounding` of the slope, or if the next step is too short to matter. Failing that,
        the first point is accepted whose residual could gain little more than the value's `noise`.
    """

    def is_met(residual: Floats, there: Expansion) -> bool:
        return math.sqrt(residual @ residual) <= rounding * math.sqrt(there.slope @ there.slope)

    if is_met(here.slope @ basis - target, here):  # as it is after most fits
        return eta, here, True

    def point_at(moved: Floats, there: Expansion) -> NewtonPoint[tuple[Floats, Expansion]]:
        return NewtonPoint(
            0.0 if there.value < np.inf else np.inf,  # values would round, so slopes decide
            there.slope @ basis - target,
            lambda: there.gram(basis),
            radius=float(np.linalg.norm(moved)) or float(np.sqrt(len(moved))),
            extra=(moved, there),
        )

    def evaluate(steps: Floats) -> NewtonPoint[tuple[Floats, Expansion]]:
        moved = eta + basis @ steps
        return point_at(moved, at(moved))

    point = first = point_at(eta, here)
    settled = None  # the first point whose residual is too small to show in the value
    for _, point in damped_newton(
        evaluate, np.zeros(basis.shape[1]), max_iter=max_iter, first=first
    ):
        if is_met(point.gradient, point.extra[1]):
            return *point.extra, True
        hidden = np.linalg.norm(point.gradient) * point.radius  # the most that a step could gain
        if settled is None and hidden <= NEARLY_HIDDEN * noise and np.isfinite(point.decrement):
            settled = point
        shortest = FINE_ENOUGH if hidden <= noise else FINEST
        if np.linalg.norm(point.step) <= shortest * point.radius:
            return *point.extra, True
    return *(settled or point).extra, settled is not None
