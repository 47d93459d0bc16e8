"""Changes of variables that leave the objective alone and make it easier to minimise.

Nearly collinear unpenalised columns give way to an orthogonal basis. With their singular value
decomposition `X_F = U diag(s) V'`, the new columns are `sqrt(n) U`. Coefficients `c` on those give
the same predictor as

    b_F = sqrt(n) V diag(1 / s) c.

Columns under a ridge alone, if there are over twice as many as rows, give way to as many columns as
rows, since the fit lies in their span. Let the ridge be `r b' P b / 2` for a diagonal `P`, and
decompose `X_R P^-1 X_R' = Q diag(h) Q'`. The new columns are `Q diag(sqrt(h))`, under the ridge
`r c'c / 2`, and

    b_R = P^-1 X_R' Q diag(1 / sqrt(h)) c

has the least ridge of all coefficients with that predictor. This is the kernel form of ridge
regression. Neither decomposition depends on `r`, so one serves a whole path.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from survopt.backends.request import PACE, Candidate, Request
from survopt.base.arrays import Floats, Ints, floats
from survopt.base.records import altered
from survopt.forms import Design, Task
from survopt.forms.atoms.table import NO_INTS

COLLINEAR = 1e-2  # the ratio of singular values below which unpenalised columns are replaced
RIDGED_PER_ROW = 2  # columns under a ridge alone, for each row, from which they are replaced
RANK_TOL = 1e-14  # an eigenvalue of a Gram matrix this small, against the largest, is rounding
SAME_PROFILE = 1e-13  # along a path, the ratios of the ridge weights change only by rounding
PRODUCT_SPEEDUP = 10  # a unit of work in a matrix product is so much quicker than in `eigh`


@dataclass(frozen=True, eq=False)
class _Reduction:
    """The new design has the `kept` columns, then those that stand for `free` and for `ridged`."""

    source: Design
    free: Ints
    ridged: Ints
    profile: Floats
    """The ridge weights of `ridged`, over the first."""
    kept: Ints
    design: Design
    to_free: Floats
    to_rows: Floats

    def task(self, task: Task) -> Task:
        added = self.design.shape[1] - len(self.kept)
        form = task.penalty.select(self.kept, added)
        if len(self.ridged):
            form.ridge[len(self.kept) + self.to_free.shape[1] :] = task.penalty.ridge[
                self.ridged[0]
            ]
        return replace(task, design=self.design, penalty=form)

    def restore(self, inner: Floats) -> Floats:
        kept, free, ridged = np.split(inner, np.cumsum([len(self.kept), self.to_free.shape[1]]))
        coef = np.zeros(self.source.shape[1])
        coef[self.kept], coef[self.free] = kept, self.to_free @ free
        if len(self.ridged):
            coef[self.ridged] = (
                -self.source.score(self.to_rows @ ridged)[self.ridged] / self.profile
            )
        return coef


class _WarmStart(NamedTuple):
    """The solver's last answer, in the variables of `reduction` if there was one."""

    design: Design
    reduction: _Reduction | None
    answer: Candidate


def _replaced(task: Task, seconds: float) -> tuple[Ints, Ints]:
    """The unpenalised columns, and those under a ridge alone, that are worth replacing.

    A decomposition cannot be stopped, so none is begun that may outlast the seconds left.
    """
    form, design = task.penalty, task.design
    free = ridged = NO_INTS
    if np.count_nonzero(form.l1) >= task.size - 1:
        return free, ridged
    n, count = design.shape[0], int(np.count_nonzero(form.free))
    if count > 1 and task.span_cost(count) < seconds * PACE:
        columns = np.flatnonzero(form.free)
        lengths = design.span(columns).lengths
        if len(lengths) < len(columns) or lengths[-1] < COLLINEAR * lengths[0]:
            free = columns
    smooth = (form.ridge == form.strength) & np.isinf(form.lower) & np.isinf(form.upper)
    columns = np.flatnonzero(smooth & (form.ridge > 0) & (form.l1 == 0) & (form.coupling == 0))
    cost = n**2 * (n + len(columns) / PRODUCT_SPEEDUP)
    in_time = cost < seconds * PACE
    return free, columns if len(columns) > RIDGED_PER_ROW * n and in_time else ridged


def _reduce(design: Design, free: Ints, ridged: Ints, profile: Floats) -> _Reduction:
    n, size = design.shape
    extra, to_free, to_rows = [], np.zeros((0, 0)), np.zeros((n, 0))
    if len(free):
        span = design.span(free)
        extra.append(span.basis * np.sqrt(n))
        to_free = span.axes.T * (np.sqrt(n) / span.lengths)
    if len(ridged):
        inner = np.zeros((n, n))
        for part in np.array_split(np.arange(len(ridged)), len(ridged) // n):
            block = design.block(ridged[part]) / np.sqrt(profile[part])
            inner += block @ block.T
        values, vectors = np.linalg.eigh(inner)
        seen = values > RANK_TOL * values[-1]
        extra.append(vectors[:, seen] * np.sqrt(values[seen]))
        to_rows = vectors[:, seen] / np.sqrt(values[seen])
    kept = np.setdiff1d(np.arange(size), np.append(free, ridged))
    reduced = design.select(kept, floats(np.hstack(extra)))
    return _Reduction(design, free, ridged, profile, kept, reduced, to_free, to_rows)


def solve_reduced(
    solver: Callable[[Request], Iterator[Candidate]], request: Request
) -> Iterator[Candidate]:
    """Run a solver in the better variables, starting from its last answer if that used the same."""
    task = request.task
    free, ridged = _replaced(task, request.seconds_left())
    last = previous = None
    state = request.previous and request.previous.state
    if isinstance(state, _WarmStart) and state.design is task.design:
        _, last, previous = state
    if not len(free) + len(ridged):
        for answer in solver(request.with_task(task, None if last else previous)):
            yield altered(answer, state=_WarmStart(task.design, None, answer))
        return
    profile = task.penalty.ridge[ridged] / task.penalty.ridge[ridged[:1]]
    same = last and np.array_equal(last.free, free) and np.array_equal(last.ridged, ridged)
    if last is None or not (same and np.allclose(last.profile, profile, rtol=SAME_PROFILE, atol=0)):
        last, previous = _reduce(task.design, free, ridged, profile), None
    for answer in solver(request.with_task(last.task(task), previous)):
        state = _WarmStart(task.design, last, answer)
        yield replace(answer, coef=last.restore(answer.coef), state=state)
