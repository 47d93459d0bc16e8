"""Runs a first-order solver in rounds, each conditioned on the answer of the last."""

from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np

from survopt.backends.external.adapter import answer_of
from survopt.backends.request import Candidate, Request
from survopt.base.arrays import Floats
from survopt.programs.conditioning import Conditioned
from survopt.programs.primal import Primal
from survopt.programs.program import Program

Run: TypeAlias = Callable[[Program, Floats, int, float], tuple[Floats, Floats]]
"""Takes a program, starting multipliers, iterations and seconds. Its variables start at 0."""

# Runs are short at first, when rescaling the program about a better answer gains most.
FIRST_RUN, GROWTH, MOST_ITERATIONS = 200, 1.2, 300_000
# Added to slacks and multipliers before their ratio weights a row. It falls as answers improve.
FIRST_BLUR, SHARPENING, LEAST_BLUR = 0.1, 0.4, 1e-4


def in_rounds(run: Run, request: Request, *, whiten: bool) -> Iterator[Candidate]:
    """The answer after each run. `whiten` suits a solver that factorises nothing itself."""
    task, previous = request.task, request.previous
    primal = Primal(task, lift=False if whiten else None)
    program = primal.program.with_bounds_as_rows()
    start = previous or Candidate(task.penalty.least)
    x, multipliers = primal.point(start.coef, start.dual, start.multipliers)
    multipliers = primal.program.with_reduced_costs(x, multipliers)
    left, length, blur = request.max_iter or MOST_ITERATIONS, FIRST_RUN, FIRST_BLUR
    while left:
        near = Conditioned(program, x, multipliers, blur, whiten=whiten)
        length = min(length, left)
        after = near.original(*run(near.program, near.multipliers, length, request.seconds_left()))
        if not np.isfinite(np.concatenate(after)).all():
            after = x, multipliers
        x, multipliers = after
        left, length = left - length, int(length * GROWTH)
        blur = max(blur * SHARPENING, LEAST_BLUR)
        yield answer_of(primal, x, multipliers, request.stopped(left))
