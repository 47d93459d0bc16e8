"""Normal equations whose weights span many orders of magnitude."""

from collections.abc import Callable

import numpy as np
from scipy import linalg

from survopt.base.arrays import Floats, floats

# Damping is added to a unit diagonal. It starts at a few rounding errors, and rises until the
# factorisation succeeds, since any more than that would shorten the step along weak directions.
LEAST_DAMPING, DAMPING_GROWTH = 1e-15, 10


def normal_solver(gram: Floats) -> Callable[[Floats], Floats]:
    """Factorise a positive semidefinite matrix, with the least damping that rounding allows."""
    unit = np.sqrt(np.diag(gram))
    unit[unit == 0] = 1
    equilibrated, damping = gram / unit / unit[:, None], LEAST_DAMPING
    while damping < 1:
        try:
            factor = linalg.cho_factor(
                equilibrated + damping * np.eye(len(equilibrated)), check_finite=False
            )
        except linalg.LinAlgError:
            damping *= DAMPING_GROWTH
        else:
            return lambda x: floats(linalg.cho_solve(factor, x / unit, check_finite=False) / unit)
    return lambda x: x / unit**2
