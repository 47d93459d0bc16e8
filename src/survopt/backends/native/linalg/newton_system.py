"""The linear system of a semismooth Newton step, solved by rows or by columns.

Its matrix is `A'A + M`. `M` is the Hessian of the penalty's envelope plus some damping: a diagonal,
with a term of rank one in each block. In variables that turn `M` into the identity the system is
`I + B'B`, which can be solved through `I + BB'` when there are fewer rows than columns.
"""

import numpy as np

from survopt.backends.native.linalg.blas import combine, divide, factor_gram, times
from survopt.base.arrays import Floats, Ints
from survopt.base.compiled import lean_kernel, vector_kernel
from survopt.forms.atoms.shrink import BEND, RATE, Terms


@vector_kernel
def _stretch(vector: Floats, starts: Ints, axis: Floats, gains: Floats) -> None:
    """Multiply by `I + gain x axis axis'` within each block."""
    for block in range(len(starts) - 1):
        if gains[block]:
            along = 0.0
            for k in range(starts[block], starts[block + 1]):
                along += axis[k] * vector[k]
            for k in range(starts[block], starts[block + 1]):
                vector[k] += gains[block] * along * axis[k]


@lean_kernel
def newton_step(
    rows: Floats, count: int, gradient: Floats, shrunk: Floats, nu: float, damping: float,
    terms: Terms, factor: Floats, work: Floats, step: Floats,
) -> None:  # fmt: skip
    """Write the step for `A = rows[:count]`, which is overwritten.

    `shrunk` is the output of `shrink` at step `nu`, and `work` has five rows as long as the step.
    """
    size, starts = len(step), terms.starts
    scale, axis, gains, spare = work[0], work[1], work[2], work[3]
    for k in range(size):
        scale[k] = 1 / np.sqrt((1 - shrunk[RATE, k]) / nu + damping)
        axis[k] = shrunk[BEND, k] * scale[k] / np.sqrt(nu)
        step[k] = -gradient[k] * scale[k]
    sign = 1.0 if terms.radius < np.inf else -1.0
    for block in range(len(starts) - 1):
        square = 0.0
        for k in range(starts[block], starts[block + 1]):
            square += axis[k] ** 2
        gains[block] = (1 / np.sqrt(max(1 + sign * square, 1e-15)) - 1) / square if square else 0.0
    _stretch(step, starts, axis, gains)
    for row in range(count):
        for k in range(size):
            rows[row, k] *= scale[k]
        if len(starts) > 1:
            _stretch(rows[row], starts, axis, gains)
    if count:
        by_row = count < size
        factor_gram(rows, count, by_row, 1.0, factor)
        if by_row:
            through = work[4]
            times(rows, count, step, through)
            divide(factor, count, through)
            combine(rows, count, through, spare)
            for k in range(size):
                step[k] -= spare[k]
        else:
            divide(factor, size, step)
    _stretch(step, starts, axis, gains)
    for k in range(size):
        step[k] *= scale[k]
