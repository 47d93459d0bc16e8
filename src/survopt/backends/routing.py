"""Hands a request to a backend in a form that it takes."""

from collections.abc import Iterator
from functools import partial

from survopt.backends.adapter import Adapter
from survopt.backends.base import Backend, Candidate, Request
from survopt.backends.newton import cones_then_newton, newton
from survopt.backends.sieve import all_pairs, sieved
from survopt.backends.stages import Solver, row_space, working_set
from survopt.base.errors import SolverError
from survopt.forms import Hinges, Pairs, Ranks, RiskSets, Squares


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
    return solve(request)


def _answers(backend: Backend, request: Request) -> Iterator[Candidate]:
    """The backend's own answers. The stages rely on there being one, and on its shape."""
    result, answer = backend.solve(request), None
    for answer in result if isinstance(result, Iterator) else [result]:
        if not isinstance(answer, Candidate):
            raise SolverError(f"The backend {backend.name} gave {answer!r:.60}, not a Candidate.")
        yield answer
    if answer is None:
        raise SolverError(f"The backend {backend.name} gave no answer.")
