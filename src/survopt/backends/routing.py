"""Hands a request to a backend in a form that it takes."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from survopt.backends.base import Backend
from survopt.backends.request import Candidate, Request
from survopt.base.arrays import floats
from survopt.base.errors import SolverError
from survopt.base.records import altered
from survopt.forms import Hinges, Task


def candidates(backend: Backend, request: Request) -> Iterator[Candidate]:
    """The backend's answers to a request that it does not refuse, ever more accurate."""
    if (standard := request.task.standard()) is not request.task:
        request = request.with_task(standard, request.previous)
    return backend.staged(partial(_answers, backend), request.task.loss)(request)


def _answers(backend: Backend, request: Request) -> Iterator[Candidate]:
    """The backend's own answers. The reductions rely on there being one, and on its shape."""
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
    if not math.isfinite(coef.dot(coef)):
        raise SolverError(f"{backend.name} gave coefficients that are NaN or infinite.")
    if dual is not None and isinstance(loss, Hinges):
        dual = floats(dual)
        if dual.shape != (loss.size,):
            raise SolverError(
                f"{backend.name} gave {dual.size} multipliers for {loss.size} hinges."
            )
    raw = answer.raw if backend.rounds else None
    if (multipliers := answer.multipliers) is not None:
        multipliers = tuple(map(floats, multipliers))
        if [v.shape for v in multipliers] != [(atom.size,) for atom in task.penalty.split]:
            raise SolverError(f"{backend.name} must give a multiplier for each entry of each atom.")
    inside = task.penalty.feasible(coef)
    if raw is None and inside is not coef and not np.array_equal(inside, coef):
        raw = Candidate(coef, dual, multipliers=multipliers)
    return altered(answer, coef=inside, dual=dual, raw=raw, multipliers=multipliers)
