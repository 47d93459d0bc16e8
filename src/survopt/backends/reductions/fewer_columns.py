"""Two reductions that spare an outside solver the columns that it does not need.

`working_set` runs the solver as the inner method of `working_set.py`, which has the method and its
source.

`row_space` replaces columns `X` that outnumber the `n` rows, and have no penalty but the ridge
weights `r`. A part of their coefficients that moves no linear predictor can only add to the ridge,
so it is zero. With `S = diag(sqrt(max(r) / r))`, or the identity if there is no ridge, take the
singular value decomposition `X S = U diag(s) V'`. The solver gets the columns `sqrt(n) U` with the
ridge weights `n max(r) / s^2`, and its coefficients `z` are mapped back by

    b = S^2 X' U diag(1 / s^2) sqrt(n) z,

which needs no `V`, and so no dense matrix as wide as `X`.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np
from scipy import linalg

from survopt.backends.reductions.working_set import (
    InnerMethod,
    Progress,
    solve_on_working_sets,
    strongest,
)
from survopt.backends.request import Candidate, Request, Solver
from survopt.base.arrays import Floats, Ints
from survopt.forms import Pairs, Piecewise, Task

REFINEMENTS = 3  # solves with the normal equations, which square the condition number
FLAT = 1e-7  # shorter directions could not be mapped back accurately
FIRST_COLUMNS = 64  # so few cost a solver little, and often hold the whole support
MARGIN = 1e-10  # a score that beats its weight by less than this share is the solver's rounding
FAINT = 1e-3  # a column whose score is under this share of its penalty starts outside


def working_set(solve: Solver, request: Request) -> Iterator[Candidate]:
    """Answers on some of the columns. The others come in as their score beats the penalty."""
    if request.task.penalty.split:  # the solver would give no multipliers outside the set
        return solve(request)
    return solve_on_working_sets(_OutsideMethod(solve, request), goal=request.tol)


class _OutsideMethod(InnerMethod):
    """Any solver as an inner method. It starts afresh on each set, from its last answer."""

    def __init__(self, solve: Solver, request: Request) -> None:
        self.task, self._solve, self._request = request.task, solve, request
        task, form, self._last = request.task, request.task.penalty, request.previous
        coef = form.feasible(self._last.coef) if self._last else form.least
        # The solver is left to find its own zeros, but for those that are beyond doubt.
        score = task.design.score(_slope(task, coef, None)) / FAINT
        violation = form.violations(score, np.zeros(0, np.int64), coef[:0])
        violation[coef != 0] = np.inf
        columns = strongest(task, violation, max(FIRST_COLUMNS, int(np.count_nonzero(coef))))
        self._start(columns[violation[columns] > 0])

    @property
    def columns(self) -> Ints:
        return self._columns

    def _start(self, columns: Ints) -> None:
        task, last, self._columns = self.task, self._last, columns
        if len(columns) < task.size:
            design, penalty = task.design.select(columns), task.penalty.select(columns)
            task = replace(task, design=design, penalty=penalty)
            last = last and replace(last, coef=last.coef[columns], raw=None)
        self._answers = self._solve(self._request.with_task(task, last))

    def advance(self, target: float, goal: float) -> Progress | None:
        if (answer := next(self._answers, None)) is None:
            return None
        self._last = last = answer.with_coef(partial(_padded, self.task.size, self._columns))
        score = (1 - MARGIN) * self.task.design.score(_slope(self.task, last.coef, last.dual))
        return Progress(answer.coef, score, stopped=answer.stopped)

    def widen(self, columns: Ints, progress: Progress) -> None:
        self._start(columns)

    def answer(self, progress: Progress) -> Candidate:
        return cast(Candidate, self._last)

    def entering(self, violated: int) -> int:
        return min(violated, max(FIRST_COLUMNS, len(self._columns)))


def _padded(size: int, columns: Ints, coef: Floats) -> Floats:
    whole = np.zeros(size)
    whole[columns] = coef
    return whole


def _slope(task: Task, coef: Floats, dual: Floats | None) -> Floats:
    loss, eta = task.loss, task.design.dot(coef)
    if dual is None or loss.differentiable:
        return (loss.ranks if isinstance(loss, Pairs) else loss).subgradient(eta)
    return cast(Piecewise, loss).minorant(dual, eta).slope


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
    basis, singular_values = _column_space(task, np.flatnonzero(folded), stretch)
    # The new columns have unit spread, like the old.
    root_n, rank = np.sqrt(len(basis)), len(singular_values)
    penalty = form.select(kept, rank)
    folded_ridge = ridge * (root_n / singular_values) ** 2
    penalty = replace(penalty, ridge=np.append(form.ridge[kept], folded_ridge))
    part = replace(task, design=task.design.select(kept, root_n * basis), penalty=penalty)
    if last:
        folded_coef = task.design.dot(last.coef * folded) @ basis / root_n
        last = replace(last, coef=np.append(last.coef[kept], folded_coef), raw=None)

    def unfolded(inner: Floats) -> Floats:
        coef, wanted = np.zeros(task.size), root_n * inner[len(kept) :]
        for _ in range(REFINEMENTS):
            residual = wanted - task.design.dot(coef) @ basis
            coef -= task.design.score(basis @ (residual / singular_values**2)) * stretch**2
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
    basis, singular_values, _ = linalg.svd(root.T, check_finite=False, lapack_driver="gesvd")
    rank = np.count_nonzero(singular_values > FLAT * singular_values[0])
    return basis[:, :rank], singular_values[:rank]
