"""Restates a wide task on fewer columns, or a latent norm on copies of them."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from survopt.backends.base import Candidate, Request, Solver
from survopt.backends.native.splitting.dual_newton import suits
from survopt.backends.native.splitting.solver import State, solve_split
from survopt.backends.native.splitting.system import System
from survopt.backends.native.splitting.terms import Splitting
from survopt.backends.reductions.working_set import strongest
from survopt.base.arrays import Floats, Ints, floats
from survopt.forms import Design, PenaltyForm, Piecewise, Ranks, Smooth, Task

WIDE = 300  # columns, and three for each row, from which a working set pays for itself


class _Restated(NamedTuple):
    """What one fit leaves for the next: its design, and its answer on that."""

    source: Design
    columns: Ints
    design: Design
    answer: Candidate | None = None
    score: Floats | None = None


def solve_restated(compiled: Solver, request: Request) -> Iterator[Candidate]:
    """Any task. `compiled` solves one with no split atom."""
    task, form = request.task, request.task.penalty
    last = request.previous and request.previous.state
    last = last if isinstance(last, _Restated) and last.source is task.design else None
    alone = len(form.split) == 1 and not form.coupled and form.separable.vanishes
    if alone and (lifted := form.split[0].lifted()):
        copies = PenaltyForm.of(len(lifted[0]), atoms=[lifted[1]], constant=form.constant)
        solver = compiled if isinstance(task.loss, Ranks) else solve_split
        return _on_copies(solver, request, lifted[0], copies, last)
    return _on_working_set(request, last) if _has_zeros(task) else solve_split(request)


def _on_copies(
    solver: Solver, request: Request, columns: Ints, form: PenaltyForm, last: _Restated | None
) -> Iterator[Candidate]:
    """Solve on a design in which some columns are repeated, and add their coefficients up."""
    task = request.task
    if last is None or last.score is not None or not np.array_equal(last.columns, columns):
        last = _Restated(task.design, columns, task.design.select(columns))
    inner = request.with_task(replace(task, design=last.design, penalty=form), last.answer)
    for answer in solver(inner):
        coef = floats(np.bincount(columns, answer.coef, task.size))
        multipliers = (_score(task, coef, answer.dual),)
        yield replace(
            answer, coef=coef, multipliers=multipliers, state=last._replace(answer=answer)
        )


def _has_zeros(task: Task) -> bool:
    """Whether L1 weights hold most of many columns at zero, and no quicker method applies."""
    form = task.penalty
    if task.size < max(WIDE, 3 * task.design.shape[0]) or 2 * np.count_nonzero(form.l1) < task.size:
        return False
    terms = Splitting.of(form)
    # An atom that sees the columns through a matrix keeps its rows, and so its multipliers.
    keep_rows = all(a.matrix is not None and a.map.picked is None for a in form.split)
    return keep_rows and not terms.joined and not suits(task, terms)


def _on_working_set(request: Request, last: _Restated | None) -> Iterator[Candidate]:
    """The others come in when their L1 weights cannot hold what the atoms leave of their score."""
    task, form = request.task, request.task.penalty
    if last is None or last.score is None:
        columns, score = np.flatnonzero(form.least), _score(task, form.least, None)
        last = _Restated(task.design, columns, task.design, None, score)
    last = _grown(task, last) or last
    while True:
        part = replace(task, design=last.design, penalty=form.select(last.columns))
        seen = [atom for atom in form.split if not atom.select(last.columns).vanishes]
        for answer in solve_split(request.with_task(part, last.answer), level=form.level):
            coef, own = np.zeros(task.size), dict(zip(seen, answer.multipliers or (), strict=True))
            coef[last.columns] = answer.coef
            multipliers = tuple(own.get(atom, np.zeros(atom.size)) for atom in form.split)
            score = _score(task, coef, answer.dual)
            score -= sum(atom.adjoint(v) for atom, v in zip(form.split, multipliers, strict=True))
            last = last._replace(answer=answer, score=score)
            if not answer.stopped and (larger := _grown(task, last)):
                last = larger
                break
            yield replace(answer, coef=coef, multipliers=multipliers, state=last)
        else:
            return


def _grown(task: Task, last: _Restated) -> _Restated | None:
    """A larger set, with the last answer on it; or None if no column outside wants to move."""
    assert last.score is not None
    coef = task.penalty.least[last.columns] if last.answer is None else last.answer.coef
    core = task.penalty.core
    violation = core.violations(last.score, last.columns, coef)
    violation[last.columns] = -np.inf
    if not (violated := int(np.count_nonzero(violation > 0))) and last.answer:
        return None
    violation[last.columns] = np.inf
    spare = 20 + len(last.columns) // 8 + min(violated, 30 + len(last.columns) // 2)
    columns = strongest(replace(task, penalty=core), violation, spare)
    design, answer = task.design.select(columns), last.answer
    if answer:
        state: State = answer.state
        places = np.searchsorted(columns, last.columns)

        def padded(values: Floats, others: Floats) -> Floats:
            others[places] = values
            return others

        iterates = tuple(
            old._replace(
                coef=padded(old.coef, np.zeros(len(columns))),
                slope=padded(old.slope, last.score[columns]),
            )
            for old in state.iterates
        )
        system = System.of(replace(task, design=design, penalty=task.penalty.select(columns)))
        state = state._replace(system=system, iterates=iterates)
        answer = replace(answer, coef=padded(coef, np.zeros(len(columns))), state=state)
    return last._replace(columns=columns, design=design, answer=answer)


def _score(task: Task, coef: Floats, dual: Floats | None) -> Floats:
    loss = task.loss
    if isinstance(loss, Smooth):
        return task.tangent(coef).score.copy()
    assert isinstance(loss, Piecewise)
    eta = task.design.dot(coef)
    return task.design.score(
        loss.subgradient(eta) if dual is None else loss.minorant(dual, eta).slope
    )
