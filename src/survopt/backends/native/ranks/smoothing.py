"""Ranks on many rows: proximal Newton on the loss with its kinks rounded off.

With `n` rows each kink has a weight of about `1 / n^2`, so the loss is nearly smooth. Rounding off
the kinks within a width `w` (forms/losses/rank_smoothing.py) costs the certificate about `w^2`, so
at a tolerance of 1e-8 the band can be some 1e-4 of the residuals' spread. On 30,000 rows it then
holds tens of thousands of pairs, and the fit converges like that of any smooth loss.

The smoothed gradient is a dual point of the loss itself. A pair in the band costs its bound at most
`w / 8`, and those pairs weigh about `w trace(H)` for the Hessian `H` in the linear predictor. So
the widest band that spends no more than an `allowed` part of the duality gap has

    w = sqrt(8 allowed / trace(H)).

The method gives no answer where the band would hold too few pairs for the coefficients: under a
fine tolerance, with a large support, or where many residuals are tied.

References:
    Nesterov (2005), Smooth minimization of non-smooth functions, Mathematical Programming 103,
    127-152.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from survopt.backends.native.smooth.solver import solve_smooth
from survopt.backends.request import Candidate, Request
from survopt.base.arrays import Floats
from survopt.base.status import Status
from survopt.forms import Ranks
from survopt.forms.atoms.restriction import Restriction
from survopt.forms.losses.rank_smoothing import SmoothedRanks

FIRST_WIDTH = 1.5  # times the response's spread and the root of the tolerance
SLACK_SHARE = 0.5  # of the tolerance, for the smoothing; Newton's method aims at the other half
PAIRS_A_COLUMN = 20  # in the band; with fewer, the Hessian changes too much from step to step
MAX_STEPS = 40  # of Newton's method, which takes about ten where it suits the problem
SUDDEN = 5  # a factor by which the width should not have to fall
ATTEMPTS = 2  # the second has a width that is chosen at the first one's answer
WIDTH_OVER_SLACK = 8  # a pair's minorant falls short of its hinge by at most the width over this


class _Smoothed(NamedTuple):
    """What one fit leaves for the next: the smooth loss, and the answer on that."""

    loss: SmoothedRanks
    answer: Candidate | None


def solve_by_smoothing(request: Request) -> Iterator[Candidate]:
    """Answers to a task with ranks, whose penalty `has_table`; none if the method does not suit."""
    task, previous, ranks = request.task, request.previous, request.task.loss
    assert isinstance(ranks, Ranks)
    last = previous and previous.state
    if not isinstance(last, _Smoothed) or last.loss.ranks is not ranks:
        width = FIRST_WIDTH * ranks.spread * math.sqrt(request.tol)
        last = _Smoothed(SmoothedRanks(ranks, width), None)
    (loss, answer), known = last, previous.coef if previous else None
    if known is None and not _suits_cold_start(loss, request):
        return
    for _ in range(ATTEMPTS):
        if known is not None and not _try_widest(loss, request, known):
            return
        smoothed = replace(task, loss=loss)
        inner = replace(request, task=smoothed, max_iter=MAX_STEPS, previous=answer)
        answer = next(solve_smooth(inner))
        if answer.stopped == Status.MAX_ITER:
            return
        known, (eta, here, _) = answer.coef, smoothed.tangent(answer.coef)
        # On so many rows the certificate works hard on an answer that falls short, so none is sent.
        value = ranks.value(eta)
        slack = value + float(here.slope @ (ranks.response - eta))
        allowed = SLACK_SHARE * request.tol * task.gap_unit(value + task.penalty.value(known))
        if answer.stopped or slack <= allowed:
            yield replace(answer, dual=here.slope, state=_Smoothed(loss, answer))


def _try_widest(loss: SmoothedRanks, request: Request, coef: Floats) -> bool:
    """Set the widest band that the tolerance allows near a fit. False if it has too few pairs."""
    task, before = request.task, loss.width
    here = loss.at(task.design.dot(coef))
    assert here.diagonal is not None
    allowed = SLACK_SHARE * request.tol * task.gap_unit(here.value)
    trace = float(here.diagonal.sum()) or math.inf  # an empty band gives a width of zero
    loss.width = math.sqrt(WIDTH_OVER_SLACK * allowed / trace)
    # Ties stay in the band however narrow it is, and so show as a sudden fall of the width.
    if loss.width <= before / SUDDEN:
        return False
    return loss.pairs * loss.width / before >= PAIRS_A_COLUMN * int(np.count_nonzero(coef))


def _suits_cold_start(loss: SmoothedRanks, request: Request) -> bool:
    """Whether the first band has pairs enough for the columns that want to leave zero."""
    task, start = request.task, request.task.penalty.least
    score = task.design.score(loss.at(task.design.dot(start)).slope)
    support = np.flatnonzero(start)
    violation = Restriction(task.penalty, support).screen(score, start[support]).violation
    return loss.pairs >= PAIRS_A_COLUMN * int(np.count_nonzero(violation > 0))
