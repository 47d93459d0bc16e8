"""A semismooth Newton step for a penalised quadratic, on the face where a point lies.

The minimiser is a fixed point of `T(b) = prox(b + t s(b))`. With the Jacobian `J` of the proximal
operator, Newton's method on `T(b) - b = 0` solves

    (I - J + t J H) d = T(b) - b.

`J` is zero on coefficients that the penalty holds, and averages those that it ties. So for a
polyhedral penalty `b + d` is the exact minimiser on that face, however ill-conditioned `H` is.

References:
    Stella, Themelis and Patrinos (2017), Forward-backward quasi-Newton methods for nonsmooth
    optimization problems, Computational Optimization and Applications 67, 443-487.
"""

import numpy as np

from survopt.base.arrays import Floats
from survopt.forms.atoms.kernels import prox_table
from survopt.forms.atoms.table import AXIS, BEND, POINT, PROX_ROWS, RATE, PenaltyTable

DAMPING = 1e-13  # of the largest curvature: it keeps a face wider than the rows solvable


def face_step(hessian: Floats, terms: PenaltyTable, coef: Floats, score: Floats) -> Floats:
    """The step `d` from `coef`, where the quadratic has this score."""
    # The trace is above the largest eigenvalue, and so short a step keeps to the face.
    step, out = 1 / float(hessian.trace()), np.zeros((PROX_ROWS, len(coef)))
    prox_table(coef, score, step, terms, terms.coupled, out)
    move = out[POINT] - coef
    free = np.logical_or(out[RATE], out[BEND]).nonzero()[0]
    rate, bend, axis = out[RATE, free], out[BEND, free], out[AXIS, free]
    jacobian = np.outer(bend, -bend if terms.radius < np.inf else bend) * (axis[:, None] == axis)
    jacobian.flat[:: len(free) + 1] += rate
    wanted, move[free], rows = move[free], 0.0, step * hessian[free]
    matrix = jacobian @ rows[:, free] - jacobian
    matrix.flat[:: len(free) + 1] += 1 + DAMPING
    move[free] = np.linalg.solve(matrix, wanted - jacobian @ (rows @ move))
    return move
