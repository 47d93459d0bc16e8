"""Hands a request to a backend in a form that it takes."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from survopt.backends.base import Backend, Candidate, Request
from survopt.backends.external.adapter import Adapter
from survopt.backends.reductions.newton import cones_then_newton, newton
from survopt.backends.reductions.sieve import all_pairs, sieved
from survopt.backends.reductions.stages import Solver, row_space, working_set
from survopt.base.arrays import floats
from survopt.base.errors import SolverError
from survopt.forms import Hinges, Pairs, Ranks, RiskSets, Squares, Task


def candidates(backend: Backend, request: Request) -> Iterator[Candidate]:
    """The backend's answers to a request that it does not refuse, ever more accurate."""
    loss = request.task.loss
    form, built_in = backend.route(loss), isinstance(backend, Adapter)
    solve: Solver = partial(_answers, backend)
    if form is Hinges and isinstance(loss, Ranks | Pairs):
        unsieved = isinstance(backend, Adapter) and not backend.sieve
        solve = partial(all_pairs if unsieved else sieved, solve)
    modelled = form is Squares and not isinstance(loss, Squares)
    if modelled:
        solve = partial(newton, solve)
    elif built_in and form is RiskSets:
        solve = partial(cones_then_newton, solve)
    if built_in or modelled:
        solve = partial(working_set, partial(row_space, solve))
    return _twice(solve, request) if built_in else solve(request)


def _twice(solve: Solver, request: Request) -> Iterator[Candidate]:
    """The stages stop on their own estimate of the gap. If it was too hopeful, ask for more."""
    last = None
    for last in solve(request):
        yield last
    yield from solve(replace(request, tol=request.tol / 1000, previous=last))


def _answers(backend: Backend, request: Request) -> Iterator[Candidate]:
    """The backend's own answers. The stages rely on there being one, and on its shape."""
    result, answer = backend.solve(request), None
    for answer in result if isinstance(result, Iterator) else [result]:
        if not isinstance(answer, Candidate):
            raise SolverError(f"The backend {backend.name} gave {answer!r:.60}, not a Candidate.")
        yield _checked(backend, request.task, answer)
    if answer is None:
        raise SolverError(f"The backend {backend.name} gave no answer.")


def _checked(backend: Backend, task: Task, answer: Candidate) -> Candidate:
    """The answer as float arrays of the right lengths, just inside the constraints."""
    coef, dual, loss = floats(answer.coef), answer.dual, task.loss
    if coef.shape != (task.size,):
        raise SolverError(f"{backend.name} gave {coef.size} coefficients for {task.size} columns.")
    if not math.isfinite(coef @ coef):
        raise SolverError(f"{backend.name} gave coefficients that are NaN or infinite.")
    if dual is not None and isinstance(loss, Hinges):
        dual = floats(dual)
        if dual.shape != (loss.size,):
            raise SolverError(f"{backend.name} gave {dual.size} shares for {loss.size} hinges.")
    return Candidate(task.penalty.feasible(coef), dual, answer.state, answer.stopped)
