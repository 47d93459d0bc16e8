"""The Hessian of a smooth loss on a working set: its products, and its rows when it is formed.

With the Hessian `W` in the linear predictor, it is `X' W X`. A form that gives no product with `W`
gets one from a forward difference of its slopes, `W v = (slope(eta + h v) - slope(eta)) / h`.
descent.py has the method that uses it, and its source.
"""

from collections.abc import Callable

import numpy as np

from survopt.base.arrays import Floats, Ints, floats
from survopt.base.parallel import in_parts
from survopt.forms import Expansion, Smooth
from survopt.forms.designs.base import PIECE, Panel

# Costs are in entries of a dense product with a vector.
CALL = 60_000  # the interpreter's part of a step
SCAN = 16  # a row's part of a product with the Hessian in the predictor
SHARED_SCAN = 8  # what that part counts as, in deciding whether threads repay their start
BY_BLOCKS = 0.12  # a multiplication in a product of matrices

AT_ONCE = 2e9  # rows x columns^2 of a Hessian that is formed between two looks at the clock
LONG = 2000  # rows from which a product for each column costs less than a dense copy of them all
FORMABLE = 1000  # columns within which a Hessian is affordable, however few the rows
NUDGE = 1e-7  # the step of a finite difference: about the square root of the machine's epsilon
MOST_ROWS, FEWEST_ROWS = 128, 8  # of a Hessian that are filled at a time, memory permitting


class OutOfTimeError(Exception):
    """The deadline passed in the middle of a step."""


Clock = Callable[[], None]
"""Raises `OutOfTimeError` once the deadline has passed."""


def product(loss: Smooth, here: Expansion, eta: Floats) -> Callable[[Floats], Floats]:
    """The product with the Hessian in the predictor, or else the difference of two slopes."""
    if here.times:
        return here.times
    nudge = NUDGE * max(float(np.abs(eta).max()), 1.0)

    def differenced(vector: Floats) -> Floats:
        step = nudge / (float(np.abs(vector).max()) or 1.0)
        return (loss.at(eta + step * vector).slope - here.slope) / step

    return differenced


def formable(panel: Panel) -> bool:
    """Whether a Hessian is small, or no larger than twice the columns themselves."""
    return panel.shape[1] <= max(2 * panel.shape[0], FORMABLE)


def whole_hessian(panel: Panel, here: Expansion, clock: Clock) -> Floats:
    """`X' W X`, for the Hessian `W` in the predictor."""
    n, size = panel.shape
    if not here.times or (n * size**2 < AT_ONCE and (n < LONG or panel.by_row)):
        return floats(here.gram(panel.dense()))
    hessian = np.empty((size, size))
    fill_rows(hessian, np.arange(size), panel, here, clock)
    return hessian


def fill_rows(hessian: Floats, places: Ints, panel: Panel, here: Expansion, clock: Clock) -> None:
    """Fill the rows and columns at some places, in pieces of bounded work and memory."""
    (n, size), times = panel.shape, here.times
    assert times is not None
    step = max(min(PIECE // n, MOST_ROWS), FEWEST_ROWS if n < 4 * PIECE else 2)
    known = np.ones(size, bool)
    known[places] = False
    for start in range(0, len(places), step):
        clock()
        these = places[start : start + step]
        lines = panel.lines(these)

        def work(first: int, stop: int, lines: Floats = lines) -> None:
            for line in lines[first:stop]:
                line[:] = times(line)

        in_parts(work, len(lines), SHARED_SCAN * lines.size)
        known[these] = True
        others = known.nonzero()[0]
        rows = panel.cross(others, lines)
        hessian[these[:, None], others], hessian[others, these[:, None]] = rows, rows
