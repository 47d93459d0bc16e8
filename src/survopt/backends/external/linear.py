"""Normal equations whose weights span many orders of magnitude."""

from collections.abc import Callable

import numpy as np
from scipy import linalg

from survopt.base.arrays import Floats, floats


def normal_solver(gram: Floats) -> Callable[[Floats], Floats]:
    """Factorise a positive semidefinite matrix, with the least damping that rounding allows."""
    unit = np.sqrt(np.diag(gram))
    unit[unit == 0] = 1
    even, damping = gram / unit / unit[:, None], 1e-15
    while damping < 1:
        try:
            factor = linalg.cho_factor(even + damping * np.eye(len(even)), check_finite=False)
        except linalg.LinAlgError:
            damping *= 10
        else:
            return lambda x: floats(linalg.cho_solve(factor, x / unit, check_finite=False) / unit)
    return lambda x: x / unit**2
