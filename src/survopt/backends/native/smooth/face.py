"""A semismooth Newton step for a penalised quadratic, on the face where a point lies.

The minimiser is a fixed point of `T(b) = prox(b + t s(b))`. With the Jacobian `J` of the proximal
operator, Newton's method on `T(b) - b = 0` solves

    (I - J + t J H) d = T(b) - b.

`J` is zero on coefficients that the penalty holds, and averages those that it ties. So for a
polyhedral penalty `b + d` is the exact minimiser on that face, however ill-conditioned `H` is.

The system is solved with one variable for each cluster. With an orthonormal basis `B` of the range
of `J`, `K = B' J B` and `r = T(b) - b`, the step is `r + B z`, where

    (I - K + t K B' H B) z = K B' (I - t H) r.

References:
    Stella, Themelis and Patrinos (2017), Forward-backward quasi-Newton methods for nonsmooth
    optimization problems, Computational Optimization and Applications 67, 443-487.
"""

from contextlib import suppress

import numpy as np
from scipy import sparse

from survopt.base.arrays import Floats, Matrix
from survopt.forms.atoms.kernels import prox_table
from survopt.forms.atoms.table import AXIS, BEND, PROX_ROWS, RATE, SLOPE, PenaltyTable

DAMPING = 2e-15  # just above the rounding of the matrix, so that a singular face is solvable


def face_step(hessian: Floats, terms: PenaltyTable, coef: Floats, score: Floats) -> Floats:
    """The step `d` from `coef`, where the quadratic has this score."""
    # The trace is above the largest eigenvalue, and so short a step keeps to the face.
    step, out = 1 / (float(hessian.trace()) or 1.0), np.zeros((PROX_ROWS, len(coef)))
    prox_table(coef, score, step, terms, terms.coupled, out)
    move: Floats = step * (score - out[SLOPE])  # `T(b) - b`, without its cancellation
    basis, jacobian = _face(out, -1.0 if terms.radius < np.inf else 1.0)
    rows = step * (basis @ hessian)
    matrix = jacobian @ (basis @ rows.T) - jacobian
    matrix.flat[:: len(matrix) + 1] += 1 + DAMPING
    with suppress(np.linalg.LinAlgError):  # which leaves the proximal gradient step
        move += basis.T @ np.linalg.solve(matrix, jacobian @ (basis @ move - rows @ move))
    return move


def _face(out: Floats, sign: float) -> tuple[Matrix, Floats]:
    """`B'` and `K`, from what a proximal kernel wrote. `sign` is that of its terms of rank one."""
    free = np.logical_or(out[RATE], out[BEND]).nonzero()[0]
    # The members of a cluster have no rate of their own, and share one variable.
    tied = out[RATE, free] == 0
    labels = np.where(tied, out[AXIS, free], -1 - free)
    _, firsts, variables = np.unique(labels, return_index=True, return_inverse=True)
    bend = out[BEND, free]
    lengths = np.sqrt(np.bincount(variables, bend**2))
    entries = np.divide(bend, lengths[variables], out=np.ones(len(free)), where=tied)
    starts = np.append(0, np.bincount(variables).cumsum())
    order, shape = variables.argsort(), (len(firsts), out.shape[1])
    basis = sparse.csr_array((entries[order], free[order], starts), shape)
    bend, (rate, axis) = basis @ out[BEND], out[[[RATE], [AXIS]], free[firsts]]
    return basis, np.diag(rate) + np.outer(bend, sign * bend) * (axis[:, None] == axis)
