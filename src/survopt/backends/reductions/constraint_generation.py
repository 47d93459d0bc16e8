"""Constraint generation: gives a backend for hinges only the pairs of a rank loss that matter.

Each round sorts the residuals at the best coefficients so far. The solver gets a `Band`: the pairs
that are close in that order, and one linear term for all the others. An answer at which no other
pair has changed side solves the whole problem. Otherwise the band moves there, and may widen.

References:
    Portnoy and Koenker (1997), The Gaussian hare and the Laplacian tortoise, Statistical Science
    12(4), which sums up the distant rows of a median regression in the same way.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import count
from typing import NamedTuple

import numpy as np

from survopt.backends.reductions.band import Band
from survopt.backends.request import Candidate, Request, Solver
from survopt.base.arrays import Floats, Ints, floats
from survopt.base.errors import SolverError
from survopt.forms import Hinges, Pairs, Ranks, Task

MOST_FORMED = 5_000_000  # pairs held at once, beyond which a solver needs gigabytes
FEWEST = 200  # pairs on each side of the events
PER_COLUMN = 8  # more of them for each column, as a vertex has one tied pair for each
CLOSING = 0.4  # a move this share of the last shows that the band is wide enough
GROWTH = 1.5  # otherwise it widens by this factor
SETTLED = 1.1  # an answer that gains less than this multiple of the last is the solver's best
TIE = 1e-7  # residuals this close, in spreads, are tied to within a solver's accuracy
WORTH_A_BAND = 3  # with fewer pairs than this many bands hold, all are formed at once
MISSED = 1e-3  # the share of the tolerance that pairs outside the band may add to the loss
ROUNDING = 1e-13  # the least relative error of a sum of many hinges
SHORTER, TRIALS = 0.7, 16  # the grid of steps on which the next centre is sought, down to 0.005


class _Round(NamedTuple):
    """What the next round, or the next fit of a path, starts from."""

    keys: Ints
    """Identifies the leading hinges of `answer`, which are pairs."""
    answer: Candidate


def all_pairs(solve: Solver, request: Request) -> Iterator[Candidate]:
    """Answers with one hinge for every pair."""
    task, pairs = request.task, _pairs(request.task)
    keys = _keys(*pairs.rows(), pairs.n_rows)
    previous = _carried(request.previous, keys, task, pairs)
    for answer in solve(replace(request, task=replace(task, loss=pairs), previous=previous)):
        whole = answer.with_dual(pairs.slope) if isinstance(task.loss, Ranks) else answer
        yield replace(whole, state=_Round(keys, answer))


def generated_pairs(solve: Solver, request: Request) -> Iterator[Candidate]:
    """Answers on bands of pairs. Each band is centred on the best coefficients yet."""
    task, pairs, last = request.task, _pairs(request.task), request.previous
    centre = task.penalty.feasible(last.coef if last else task.penalty.least)
    wanted = max(FEWEST, PER_COLUMN * min(task.size, pairs.n_rows))
    reach = max(wanted / np.count_nonzero(pairs.ranks.event), 1)
    stride = np.inf
    for number in count():
        # At zero every tied time is a tie, and nearly all of them are about to be broken.
        tie = TIE * pairs.spread if number or centre.any() else None
        band = Band(pairs, task.design.dot(centre), round(reach), tie)
        if min(band.size, pairs.size) > MOST_FORMED:
            raise SolverError(
                f"Constraint generation needs {band.size:,} pairs at once, since so many residuals "
                "are tied. Use the backend native, which forms no pairs."
            )
        if pairs.size <= min(WORTH_A_BAND * band.size, MOST_FORMED):
            yield from all_pairs(solve, replace(request, previous=last))
            return
        hinges, keys = band.hinges(number), _keys(*band.rows(), pairs.n_rows)
        stand_in, exact, gain = replace(task, loss=hinges), False, 0.0
        previous, start = _carried(last, keys, task, hinges), stand_in.objective(centre)
        for answer in solve(replace(request, task=stand_in, previous=previous)):
            last = replace(answer, state=_Round(keys, answer))
            exact = _is_exact(request, band, hinges, answer)
            stopped = answer.stopped or request.stopped(1)
            if exact or stopped:
                coef = answer.coef if exact else _best_between(task, centre, answer.coef)
                whole = last.with_dual(partial(_dual, task, band, hinges))
                yield replace(whole, coef=coef, stopped=stopped, raw=whole.own)
            if stopped:
                return
            # A rough answer leaves any band. Blame the band only once the solver has settled.
            before, gain = gain, start - stand_in.objective(answer.coef)
            if not exact and 0 < gain < SETTLED * before:
                break
        if exact:
            return
        assert last
        # While the answers close in fast, the band is wide enough.
        stride, last_stride = float(np.abs(task.design.dot(last.coef - centre)).mean()), stride
        reach *= 1 if stride < CLOSING * last_stride else GROWTH
        centre = _best_between(task, centre, last.coef)


def _pairs(task: Task) -> Pairs:
    pairs = task.loss.hinges if isinstance(task.loss, Ranks) else task.loss
    assert isinstance(pairs, Pairs)
    return pairs


def _keys(event: Ints, other: Ints, n_rows: int) -> Ints:
    return event * n_rows + other


def _carried(last: Candidate | None, keys: Ints, task: Task, hinges: Hinges) -> Candidate | None:
    """The last answer, with its shares moved to where the same pairs now lie."""
    if last is None:
        return None
    shares = floats(hinges.arguments(task.design.dot(last.coef)) > 0)
    if not isinstance(last.state, _Round):
        return Candidate(last.coef, shares, multipliers=last.multipliers)
    if last.state.answer.dual is not None:
        _, now, then = np.intersect1d(keys, last.state.keys, True, return_indices=True)
        shares[now] = last.state.answer.dual[then]
    return Candidate(last.coef, shares, last.state.answer.state, multipliers=last.multipliers)


def _is_exact(request: Request, band: Band, hinges: Hinges, answer: Candidate) -> bool:
    """Whether the band alone explains an answer: no guard acts, and no other pair changed side."""
    task, guards = request.task, slice(band.size + 1, None)
    eta = task.design.dot(answer.coef)
    arguments = hinges.arguments(eta)
    acting = arguments[guards] > -TIE * hinges.spread
    if answer.dual is not None:
        acting &= answer.dual[guards] > 0
    value = task.loss.value(eta)
    missed = value - hinges.costs[: guards.start] @ np.maximum(arguments[: guards.start], 0)
    unit = task.gap_unit(value + task.penalty.value(answer.coef))
    return not acting.any() and bool(missed <= max(MISSED * request.tol, ROUNDING) * unit)


def _best_between(task: Task, centre: Floats, answer: Floats) -> Floats:
    trials = [answer, *(centre + SHORTER**k * (answer - centre) for k in range(1, TRIALS)), centre]
    return min(trials, key=task.objective)


def _dual(task: Task, band: Band, hinges: Hinges, shares: Floats) -> Floats:
    """The dual point of the whole loss. Guards are no part of it."""
    if isinstance(task.loss, Ranks):
        return hinges.slope(shares * (np.arange(hinges.size) <= band.size))
    return band.all_shares(shares)
