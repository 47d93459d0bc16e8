"""Preconditioned conjugate gradients for `A x = b`, with `A` symmetric and positive semidefinite.

From `x = 0`, each iteration minimises `x'Ax / 2 - b'x` along a direction that is conjugate to
those before it. With the residual `r = b - A x` and `z = M^-1 r` for a preconditioner `M`:

    x += (r'z / d'Ad) d,        d = z_new + (r_new'z_new / r'z) d.

References:
    Hestenes and Stiefel (1952), Methods of conjugate gradients for solving linear systems,
    Journal of Research of the National Bureau of Standards 49, 409-436.
    Nocedal and Wright (2006), Numerical Optimization, 2nd edition, algorithm 5.3.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from survopt.base.arrays import Floats


class LinearSolution(NamedTuple):
    """The last iterate, which lowers the quadratic even if it has not converged."""

    x: Floats
    residual: Floats
    """`b - A x`."""
    converged: bool
    iterations: int


def conjugate_gradients(
    times: Callable[[Floats], Floats],
    target: Floats,
    precondition: Callable[[Floats], Floats] | None = None,
    *,
    tol: float,
    max_iter: int,
    stop: Callable[[Floats, Floats], bool] | None = None,
) -> LinearSolution:
    """Solve `A x = target`. A direction without curvature ends the iteration, unconverged.

    Args:
        times: The product with `A`.
        target: The right-hand side.
        precondition: The product with `M^-1`; by default the identity.
        tol: The residual at which to stop, relative to `target`, both in the norm of `M^-1`.
        max_iter: The most products to take.
        stop: Is given `x` and the residual after each iteration, and may end it early.
    """
    x, residual = np.zeros(len(target)), target
    direction = precondition(residual) if precondition else residual
    square = float(residual @ direction)
    enough, done = tol**2 * square, 0
    while square > enough and done < max_iter:
        product = times(direction)
        curvature = float(direction @ product)
        if not curvature > 0:
            break
        length, done = square / curvature, done + 1
        x, residual = x + length * direction, residual - length * product
        scaled = precondition(residual) if precondition else residual
        before, square = square, float(residual @ scaled)
        if stop and stop(x, residual):
            break
        direction = scaled + square / before * direction
    return LinearSolution(x, residual, square <= enough, done)
