"""Restates a latent norm as a plain one, on copies of the columns.

Give each group its own copy of its columns. The latent norm of `b` is then the least plain group
norm of the copies' coefficients, among those that add up to `b`.

References:
    Jacob, Obozinski and Vert (2009), Group lasso with overlap and graph lasso, International
    Conference on Machine Learning.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from survopt.backends.request import Candidate, Request, Solver
from survopt.base.arrays import Floats, Ints, floats
from survopt.forms import Design, PenaltyForm, Piecewise, Task
from survopt.forms.atoms.proximal import on_copies
from survopt.forms.designs.base import SMALL, Panel


class _RepeatedColumns(Design):
    """A design whose columns are those of another. Only a working set of them is ever stored."""

    def __init__(self, source: Design, columns: Ints) -> None:
        self._source, self._columns = source, columns
        self.shape, self.frugal = (source.shape[0], len(columns)), source.frugal
        self.shifts = None if source.shifts is None else source.shifts[columns]

    def dot(self, coef: Floats) -> Floats:
        return self._source.dot(floats(np.bincount(self._columns, coef, self._source.shape[1])))

    def score(self, slope: Floats) -> Floats:
        return self._source.score(slope)[self._columns]

    def block(self, columns: Ints) -> Floats:
        return self._source.block(self._columns[columns])

    def _select(self, columns: Ints, extra: Floats | None) -> Design:
        return self._source.select(self._columns[columns], extra)

    def panel(self, columns: Ints, last: Panel | None = None) -> Panel:
        return self.select(columns).panel(np.arange(len(columns)))


def _repeated(design: Design, columns: Ints) -> Design:
    large = (design.by_row or design.by_column) and design.shape[0] * len(columns) > SMALL
    return _RepeatedColumns(design, columns) if large else design.select(columns)


class _Restated(NamedTuple):
    """What one fit leaves for the next: its design, and its answer on that."""

    source: Design
    columns: Ints
    design: Design
    answer: Candidate | None = None

    def serves(self, source: Design, columns: Ints) -> bool:
        return self.source is source and np.array_equal(self.columns, columns)


def form_on_copies(form: PenaltyForm) -> tuple[Ints, PenaltyForm] | None:
    """For a latent norm alone, the column that each copy is of, and the penalty on the copies."""
    alone = len(form.split) == 1 and not form.coupled and form.separable.vanishes
    if not (alone and (lifted := on_copies(form.split[0]))):
        return None
    columns, atom = lifted
    return columns, PenaltyForm.of(len(columns), atoms=[atom], constant=form.constant)


def solve_on_copies(
    solver: Solver, request: Request, columns: Ints, form: PenaltyForm
) -> Iterator[Candidate]:
    """Solve with the task's `form_on_copies`, and add up each column's copies."""
    task = request.task
    last = request.previous and request.previous.state
    if not (isinstance(last, _Restated) and last.serves(task.design, columns)):
        last = _Restated(task.design, columns, _repeated(task.design, columns))
    inner = request.with_task(replace(task, design=last.design, penalty=form), last.answer)
    for answer in solver(inner):
        coef = floats(np.bincount(columns, answer.coef, task.size))
        multipliers = (_score(task, coef, answer.dual),)
        yield replace(
            answer, coef=coef, multipliers=multipliers, state=last._replace(answer=answer)
        )


def _score(task: Task, coef: Floats, dual: Floats | None) -> Floats:
    loss = task.loss
    if loss.differentiable:
        return task.tangent(coef).score  # which the certificate then need not compute
    if dual is None or not isinstance(loss, Piecewise):
        return task.design.score(loss.subgradient(task.design.dot(coef)))
    return task.design.score(loss.minorant(dual, task.design.dot(coef)).slope)
