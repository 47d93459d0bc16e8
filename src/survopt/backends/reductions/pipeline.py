"""Which reductions stand between a task and a solver, and in what order.

From the task inwards they are: the working set and then the row space (`fewer_columns.py`), the
Newton loop for what is smooth (`newton.py`), the parts of a sum (`sums.py`), and the pairs of a
rank loss (`constraint_generation.py`). Each takes a `Solver` and is one itself.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from survopt.backends.reductions.constraint_generation import all_pairs, generated_pairs
from survopt.backends.reductions.fewer_columns import row_space, working_set
from survopt.backends.reductions.newton import cones_then_newton, newton
from survopt.backends.reductions.sums import kinked_parts
from survopt.backends.request import Candidate, Request, Solver
from survopt.forms import Hinges, LossForm, Pairs, Ranks, RiskSets, Squares, Total

TIGHTER = 1e-3  # the share of the tolerance that a second attempt asks for


def restated(solve: Solver, loss: LossForm, form: type[LossForm] | None) -> Solver:
    """The reductions that any backend needs in order to receive a loss in a form."""
    if form is None or (isinstance(loss, form) and form is not Hinges):
        return solve
    staged = _for_loss(solve, loss, form, sieve=True)
    return _on_few_columns(staged) if form is Squares else staged


def reduced(solve: Solver, loss: LossForm, form: type[LossForm] | None, *, sieve: bool) -> Solver:
    """The reductions of a built-in adapter, which is spared the columns that it does not need."""
    return partial(_twice, _on_few_columns(_for_loss(solve, loss, form, sieve=sieve)))


def _for_loss(solve: Solver, loss: LossForm, form: type[LossForm] | None, *, sieve: bool) -> Solver:
    if isinstance(loss, Total):
        if len(loss.kinked) == 1:
            solve = _for_loss(solve, loss.kinked[0][1].standard, form, sieve=sieve)
        solve = partial(kinked_parts, solve)
        return partial(newton, solve) if loss.smooth else solve
    if form is Hinges and isinstance(loss, Ranks | Pairs):
        return partial(generated_pairs if sieve else all_pairs, solve)
    if form is Squares and not isinstance(loss, Squares):
        return partial(newton, solve)
    return partial(cones_then_newton, solve) if form is RiskSets else solve


def _on_few_columns(solve: Solver) -> Solver:
    return partial(working_set, partial(row_space, solve))


def _twice(solve: Solver, request: Request) -> Iterator[Candidate]:
    """Each reduction stops on the gap of its own task. If that was too hopeful, ask for more."""
    last = None
    for last in solve(request):
        yield last
    yield from solve(replace(request, tol=request.tol * TIGHTER, previous=last))
