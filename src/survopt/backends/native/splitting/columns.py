"""Restates a latent norm as a plain one, on copies of the columns."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from survopt.backends.native.splitting.solver import solve_split
from survopt.backends.request import Candidate, Request, Solver
from survopt.base.arrays import Floats, Ints, floats
from survopt.forms import Design, PenaltyForm, Piecewise, Task
from survopt.forms.atoms.proximal import on_copies


class _Restated(NamedTuple):
    """What one fit leaves for the next: its design, and its answer on that."""

    source: Design
    columns: Ints
    design: Design
    answer: Candidate | None = None


def solve_restated(compiled: Solver, request: Request) -> Iterator[Candidate]:
    """Any task. `compiled` solves one with no split atom."""
    task, form = request.task, request.task.penalty
    last = request.previous and request.previous.state
    last = last if isinstance(last, _Restated) and last.source is task.design else None
    alone = len(form.split) == 1 and not form.coupled and form.separable.vanishes
    if alone and (lifted := on_copies(form.split[0])):
        copies = PenaltyForm.of(len(lifted[0]), atoms=[lifted[1]], constant=form.constant)
        return _on_copies(compiled, request, lifted[0], copies, last)
    return solve_split(request)


def _on_copies(
    solver: Solver, request: Request, columns: Ints, form: PenaltyForm, last: _Restated | None
) -> Iterator[Candidate]:
    """Solve on a design in which some columns are repeated, and add their coefficients up."""
    task = request.task
    if last is None or not np.array_equal(last.columns, columns):
        last = _Restated(task.design, columns, task.design.select(columns))
    inner = request.with_task(replace(task, design=last.design, penalty=form), last.answer)
    for answer in solver(inner):
        coef = floats(np.bincount(columns, answer.coef, task.size))
        multipliers = (_score(task, coef, answer.dual),)
        yield replace(
            answer, coef=coef, multipliers=multipliers, state=last._replace(answer=answer)
        )


def _score(task: Task, coef: Floats, dual: Floats | None) -> Floats:
    loss = task.loss
    if dual is None or not isinstance(loss, Piecewise):
        return task.design.score(loss.subgradient(task.design.dot(coef)))
    return task.design.score(loss.minorant(dual, task.design.dot(coef)).slope)
