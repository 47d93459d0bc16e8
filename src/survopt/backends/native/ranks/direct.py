"""The Newton step by a fresh Cholesky factor, of the columns or of the rows.

The matrix is `A'A + M`, where `A` holds the contrasts of the tied rows and `M` is the penalty's
part. With a root `R` of `M^-1` (axes.py) and `B = A R`, the step is `-R (I + B'B)^-1 R' g`. With
fewer rows than columns, Woodbury's identity gives that inverse as `I - B' (I + BB')^-1 B`.

newton.py derives the matrix and the gradient `g`, and gives the source of the method.
"""

from survopt.backends.native.linalg.blas import cholesky_solve, combine, factor_gram, times
from survopt.backends.native.ranks.axes import Axes, stretch
from survopt.base.arrays import Floats
from survopt.base.compiled import inner


@inner
def direct_step(
    rows: Floats, count: int, axes: Axes, n_axes: int, factor: Floats, work: Floats,
    gradient: Floats, step: Floats,
) -> None:  # fmt: skip
    """Write the step for `A = rows[:count]`, which is overwritten. `work` has two rows."""
    size, scale = len(step), axes.scale
    for k in range(size):
        step[k] = -gradient[k] * scale[k]
    stretch(step, axes, n_axes)
    for row in range(count):
        for k in range(size):
            rows[row, k] *= scale[k]
        stretch(rows[row], axes, n_axes)
    if count:
        by_row = count < size
        factor_gram(rows, count, by_row, 1.0, factor)
        if by_row:
            through, correction = work[0], work[1]
            times(rows, count, step, through)
            cholesky_solve(factor, count, through)
            combine(rows, count, through, correction)
            for k in range(size):
                step[k] -= correction[k]
        else:
            cholesky_solve(factor, size, step)
    stretch(step, axes, n_axes)
    for k in range(size):
        step[k] *= scale[k]
