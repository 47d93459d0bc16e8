"""What the two homotopies share: a knot, and the search for the next column to enter."""

from typing import NamedTuple

import numpy as np

from survopt.base.arrays import Floats
from survopt.base.compiled import kernel

SAME_ALPHA = 1e-11  # events this close, relative to alpha, are one knot


class Knot(NamedTuple):
    """A task's coefficients, optimal at `alpha`, with a dual point if the loss has kinks."""

    alpha: float
    coef: Floats
    dual: Floats | None = None


@kernel
def crossing(at_zero: float, rate: float, ceiling: float) -> float:
    """The alpha, at most `ceiling`, below which `at_zero + alpha x rate` is positive."""
    alpha = at_zero / -rate if rate < 0 else np.inf
    return alpha if alpha < ceiling * (1 - SAME_ALPHA) else ceiling


@kernel
def first_entry(
    score: Floats, rate: Floats, l1: Floats, ceiling: float, noise: float
) -> tuple[float, int]:
    """Where `abs(score + alpha x rate)` first passes `alpha x l1` as alpha falls, and the column.

    A column that is still held at alpha 0 is held all the way there. So one in the span of the
    active columns, whose score at 0 is rounding, never enters. With none, the result is (0, -1).
    """
    alpha, found = 0.0, -1
    for column in range(len(score)):
        if abs(score[column]) > noise:
            toward = rate[column] if score[column] > 0 else -rate[column]
            at = crossing(abs(score[column]), toward - l1[column], ceiling)
            if at > alpha:
                alpha, found = at, column
    return alpha, found
