"""Damped Newton's method for a smooth convex function of a few variables.

With the gradient `g` and the Hessian `H = V diag(h) V'`, the step is

    d = -V diag(1 / max(h, norm(g) / radius)) V' g.

Raising the small eigenvalues keeps the step within `radius` where the function is nearly linear,
and leaves it Newton's own near a minimum. A search on the slope then sets its length.

References:
    Nocedal and Wright (2006), Numerical Optimization, 2nd edition, section 3.4.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from survopt.base.arrays import Floats
from survopt.base.caching import cached
from survopt.numerics.line_search import wolfe_search

Extra = TypeVar("Extra")

FLAT = 1e-14  # eigenvalues below this share of the largest are rounding
# A step that has not raised the value may end on an upward slope of this share of the first slope.
OVERSHOOT = 0.5
VALUE_NOISE = 1e-12  # a relative rise of the value that is put down to rounding


@dataclass(frozen=True)
class NewtonPoint(Generic[Extra]):
    """A function at one point.

    Attributes:
        value: Infinite or NaN outside the function's domain.
        gradient: The gradient.
        hessian: Computes the Hessian, which is needed only where a step starts.
        radius: The longest step to take from here.
        extra: Whatever the caller wants back about the point.
    """

    value: float
    gradient: Floats
    hessian: Callable[[], Floats]
    radius: float
    extra: Extra

    @cached
    def step(self) -> Floats:
        """The full step from here. It is NaN if a derivative is not finite."""
        size, hessian = float(np.linalg.norm(self.gradient)), self.hessian()
        if not np.isfinite(hessian.sum() + size):
            return np.full(len(self.gradient), np.nan)
        if size == 0:
            return np.zeros(len(self.gradient))
        curvatures, axes = np.linalg.eigh(hessian)
        least = max(FLAT * curvatures[-1], size / self.radius)
        step: Floats = -axes @ (self.gradient @ axes / np.maximum(curvatures, least))
        return step

    @property
    def decrement(self) -> float:
        """The squared Newton decrement `-g'd`: about twice the value's height above the minimum."""
        return -float(self.gradient @ self.step)


def damped_newton(
    evaluate: Callable[[Floats], NewtonPoint[Extra]],
    start: Floats,
    *,
    max_iter: int,
    first: NewtonPoint[Extra] | None = None,
) -> Iterator[tuple[Floats, NewtonPoint[Extra]]]:
    """Yield the start and then each iterate, for the caller to stop at by its own test.

    It ends by itself after `max_iter` steps, or when no step goes downhill.

    Args:
        evaluate: Gives the function at a point.
        start: The first point.
        max_iter: The most steps to take.
        first: `evaluate(start)`, if the caller has it.
    """
    x, point = start, first or evaluate(start)
    yield x, point
    for _ in range(max_iter):
        found = _line_step(evaluate, x, point) if point.decrement > 0 else None
        if found is None:
            return
        x, point = x + found[0] * point.step, found[1]
        yield x, point


def _line_step(
    evaluate: Callable[[Floats], NewtonPoint[Extra]], x: Floats, point: NewtonPoint[Extra]
) -> tuple[float, NewtonPoint[Extra]] | None:
    def along(length: float) -> tuple[float, NewtonPoint[Extra]]:
        trial = evaluate(x + length * point.step)
        return float(trial.gradient @ point.step) if np.isfinite(trial.value) else np.nan, trial

    def overshoot(_length: float, trial: NewtonPoint[Extra]) -> float:
        return OVERSHOOT if trial.value <= point.value + VALUE_NOISE * abs(point.value) else 0.0

    return wolfe_search(along, -point.decrement, overshoot=overshoot)
