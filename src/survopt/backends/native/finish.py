"""The last resort of a native method that has stalled just short of the tolerance.

An augmented Lagrangian method meets its constraints only in the limit. Where the scales of the
columns are far apart, what is left of a tie can cost more than the tolerance allows, although the
answer already shows which ties hold. One linear system then gives the optimum on that face.

The face is the set of points with the same zeros, signs and ties as the answer. The objective has
no kink within it, so its minimiser there solves the stationarity equations under those equalities.
backends/reductions/rounding.py finds the face and solves them. This module decides when to try.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from survopt.backends.request import Candidate, Request, Solver
from survopt.certificate.raw_gap import RAW_TOL
from survopt.forms import Hinges

WIDEST = 300  # the columns up to which the dense decompositions of a face take no noticeable time


def then_rounded(solve: Solver, request: Request) -> Iterator[Candidate]:
    """The solver's answers, and if still more is asked for, the last one rounded to its face."""
    last, task = None, request.task
    for last in solve(request):
        yield last
    has_faces = task.loss.differentiable or isinstance(task.loss, Hinges)
    if last is None or last.stopped or not (has_faces and task.penalty.split):
        return
    if task.size > WIDEST:
        return
    from survopt.backends.reductions.rounding import best_rounding  # it imports scipy.linalg

    # Rounding in a tie can throw its multiplier to a limit, so the face is also read without them.
    for start in (last, replace(last, multipliers=None)):
        if request.seconds_left():
            with np.errstate(all="ignore"):
                answer = best_rounding(task, start, request.tol).answer
            # As for the outside backends, rounding may finish a fit but must not be what finds it.
            before, after = task.objective(last.coef), task.objective(answer.coef)
            if not RAW_TOL * task.gap_unit(after) < before - after < np.inf:
                yield replace(answer, state=last.state, method=last.method)
