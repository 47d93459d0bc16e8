"""A costly function of the linear predictor at many points, from its values at few.

A restricted mean sums over all the steps of a curve for each row, so its cost is the product of
the two. But it depends on the row through one number only, and smoothly. So it is interpolated at
Chebyshev points, on pieces that are halved until the last coefficients of the series are small.

References:
    Trefethen (2013), Approximation Theory and Approximation Practice, SIAM, chapters 3 and 8.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial.chebyshev import chebfit, chebpts1, chebval

from survopt.base.arrays import Floats

DEGREE = 24  # resolves a Cox model's restricted mean to rounding over about two units of eta
TAIL = 8  # the last coefficients, whose sum stands for the error
FEW_POINTS = 4 * DEGREE  # as few as these are computed directly, as an attempt might fail


def interpolated(
    function: Callable[[Floats], Floats], x: Floats, tol: float, widest: float
) -> Floats:
    """`function(x)`, with an estimated error of at most `tol`.

    Args:
        function: Maps an array of points to its values there.
        x: The points.
        tol: The absolute error to allow.
        widest: The widest piece on which the function cannot change unseen between the nodes.
    """
    points, places = np.unique(x, return_inverse=True)
    values, pieces = np.empty(len(points)), [slice(0, len(points))]
    while pieces:
        inside = points[piece := pieces.pop()]
        if len(inside) <= FEW_POINTS:
            values[piece] = function(inside)
        elif (
            inside[-1] - inside[0] <= widest
            and (found := _series(function, inside, tol)) is not None
        ):
            values[piece] = found
        else:
            middle = np.searchsorted(inside, inside[0] / 2 + inside[-1] / 2)
            cut = piece.start + int(np.clip(middle, 1, len(inside) - 1))
            pieces += [slice(piece.start, cut), slice(cut, piece.stop)]
    return values[places]


def _series(function: Callable[[Floats], Floats], points: Floats, tol: float) -> Floats | None:
    """The interpolant at the rising `points`, or None if it has not converged."""
    centre, radius = (points[-1] + points[0]) / 2, (points[-1] - points[0]) / 2
    nodes = chebpts1(DEGREE + 1)
    coefficients = chebfit(nodes, function(centre + radius * nodes), DEGREE)
    if not np.abs(coefficients[-TAIL:]).sum() <= tol:
        return None
    return np.asarray(chebval((points - centre) / radius, coefficients), float)
