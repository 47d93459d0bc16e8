"""A stage restates a request, passes it on, and maps the answers back. These two cut columns."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import linalg

from survopt.backends.reductions.working_set import strongest
from survopt.backends.request import Candidate, Request, Solver
from survopt.base.arrays import Bools, Floats, Ints
from survopt.forms import Pairs, Piecewise, Smooth, Task

FLAT = 1e-7  # shorter directions could not be mapped back accurately
FIRST_COLUMNS = 64
FAINT = 1e-3  # a column whose score is under this share of its penalty starts outside


def working_set(solve: Solver, request: Request) -> Iterator[Candidate]:
    """Answers on some of the columns. The others come in as their score beats the penalty."""
    task, form, last = request.task, request.task.penalty, request.previous
    if form.split:  # their multipliers outside the set would be unknown
        yield from solve(request)
        return
    coef = form.feasible(last.coef) if last else form.least
    # The solver is left to find its own zeros, but for those that are beyond doubt.
    score = task.design.score(_slope(task, coef, None)) / FAINT
    inside = _grown(task, form.violations(score, np.zeros(0, np.int64), coef[:0]), coef != 0, coef)
    while not inside.all():
        columns = np.flatnonzero(inside)
        part = replace(task, design=task.design.select(columns), penalty=form.select(columns))
        previous = last and replace(last, coef=last.coef[columns], raw=None)
        for answer in solve(replace(request, task=part, previous=previous)):
            last = answer.with_coef(partial(_padded, task.size, columns))
            score = (1 - 1e-10) * task.design.score(_slope(task, last.coef, last.dual))
            violation = form.violations(score, columns, answer.coef)
            entering = _grown(task, violation, inside, last.coef) & ~inside
            if answer.stopped or not entering.any():
                yield last
            if answer.stopped:
                return
            if entering.any():
                inside |= entering
                break
        else:
            return
    yield from solve(replace(request, previous=last))


def _padded(size: int, columns: Ints, coef: Floats) -> Floats:
    whole = np.zeros(size)
    whole[columns] = coef
    return whole


def _slope(task: Task, coef: Floats, dual: Floats | None) -> Floats:
    loss, eta = task.loss, task.design.dot(coef)
    if isinstance(loss, Smooth):
        return loss.at(eta).slope
    assert isinstance(loss, Piecewise)
    if dual is None:
        return (loss.ranks if isinstance(loss, Pairs) else loss).subgradient(eta)
    return loss.minorant(dual, eta).slope


def _grown(task: Task, violation: Floats, inside: Bools, coef: Floats) -> Bools:
    """The set, with the columns that nothing holds at zero and the worst of those that violate."""
    violation[inside] = np.inf
    chosen = np.zeros(task.size, bool)
    chosen[strongest(task, violation, max(FIRST_COLUMNS, int(np.count_nonzero(coef))))] = True
    return chosen & (violation > 0)


def row_space(solve: Solver, request: Request) -> Iterator[Candidate]:
    """Answers with columns that outnumber the rows, and are free or only ridged, folded into fewer.

    The shortest coefficients that give a linear predictor lie in the row space of their columns.
    """
    task, form, last = request.task, request.task.penalty, request.previous
    plain = (form.l1 + form.coupling == 0) & np.isinf(form.lower) & np.isinf(form.upper)
    folded = max(plain & (form.ridge > 0), plain & (form.ridge == 0), key=np.count_nonzero)
    if form.split or np.count_nonzero(folded) <= task.design.shape[0]:
        yield from solve(request)
        return
    ridge, kept = float(form.ridge[folded].max()), np.flatnonzero(~folded)
    stretch = np.zeros(task.size)
    stretch[folded] = np.sqrt(ridge / form.ridge[folded]) if ridge else 1.0
    basis, lengths = _column_space(task, np.flatnonzero(folded), stretch)
    # The new columns have unit spread, like the old.
    size, rank = np.sqrt(len(basis)), len(lengths)
    penalty = form.select(kept, rank)
    penalty = replace(penalty, ridge=np.append(form.ridge[kept], ridge * (size / lengths) ** 2))
    part = replace(task, design=task.design.select(kept, size * basis), penalty=penalty)
    if last:
        along = task.design.dot(last.coef * folded) @ basis / size
        last = replace(last, coef=np.append(last.coef[kept], along), raw=None)

    def unfolded(inner: Floats) -> Floats:
        coef, wanted = np.zeros(task.size), size * inner[len(kept) :]
        for _ in range(3):  # these normal equations square the condition number, so refine
            missed = wanted - task.design.dot(coef) @ basis
            coef -= task.design.score(basis @ (missed / lengths**2)) * stretch**2
        coef[kept] = inner[: len(kept)]
        return coef

    for answer in row_space(solve, replace(request, task=part, previous=last)):
        yield answer.with_coef(unfolded)


def _column_space(task: Task, columns: Ints, stretch: Floats) -> tuple[Floats, Floats]:
    """Left singular vectors and values of the stretched columns, a few columns at a time."""
    n = task.design.shape[0]
    root = np.empty((0, n))
    for start in range(0, len(columns), 2 * n):
        some = columns[start : start + 2 * n]
        stack = np.vstack([root, (task.design.block(some) * stretch[some]).T])
        root = linalg.qr(stack, mode="raw", check_finite=False)[1]
    basis, lengths, _ = linalg.svd(root.T, check_finite=False, lapack_driver="gesvd")
    rank = np.count_nonzero(lengths > FLAT * lengths[0])
    return basis[:, :rank], lengths[:rank]
