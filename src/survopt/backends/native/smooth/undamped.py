"""A nearly undamped Newton step, for a narrow valley along which damped steps only creep.

Two columns within 1e-6 of each other leave a curvature below that damping. Here each column is
scaled to unit curvature, `D^-1 H D^-1` with `D^2` the diagonal of `H` plus the ridge, so that the
damping can fall to the rounding of the Hessian.
"""

import numpy as np

from survopt.backends.native.smooth.factored import FactoredModel
from survopt.backends.native.smooth.hessian import Clock
from survopt.base.arrays import Floats
from survopt.forms.atoms.table import HOLD, L1, LOWER, RIDGE, UPPER, PenaltyTable

ROUNDING = 2e-15  # of a unit diagonal: the least damping that outweighs the Hessian's rounding
FLATTEST, LEAST = 1e-30, 1e-200  # a share of the largest curvature, and a floor: so none is zero


def undamped_minimiser(
    hessian: Floats, terms: PenaltyTable, coef: Floats, score: Floats, tol: float, clock: Clock
) -> Floats:
    """As `QuadraticModel.minimiser`, for a separable penalty."""
    table = terms.table.copy()
    diagonal = hessian.diagonal() + table[RIDGE]
    diagonal = np.maximum(diagonal, FLATTEST * diagonal.max(initial=LEAST))
    scale: Floats = np.exp2(np.rint(np.log2(diagonal) / 2))  # powers of two keep the bounds exact
    table[[L1, HOLD]] /= scale
    table[RIDGE] /= scale**2
    table[[LOWER, UPPER]] *= scale
    model = FactoredModel(hessian / np.outer(scale, scale), None, 1.0, ROUNDING)
    scaled = terms._replace(table=table)
    return model.minimiser(scaled, coef * scale, score / scale, tol, clock) / scale
