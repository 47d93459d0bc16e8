"""The native solver for ranks: the simplex method where it is the quicker, or else Newton's."""

from collections.abc import Iterator
from dataclasses import replace

from survopt.backends.base import Candidate, Request
from survopt.backends.native.ranks.simplex.solver import Vertex
from survopt.forms import Ranks

MOST_ROWS = 300  # beyond these the loss is so nearly smooth that pivots lose to Newton steps


def solve_ranks(request: Request) -> Iterator[Candidate]:
    task, loss = request.task, request.task.loss
    assert isinstance(loss, Ranks)
    state = request.previous.state if request.previous else None
    # `max_iter` counts the rounds of the Lagrangian method, which also keeps a path that it has had
    # to take over.
    linear = task.penalty.parts <= {"l1"} and request.max_iter is None
    if linear and loss.n_rows <= MOST_ROWS and (state is None or isinstance(state, Vertex)):
        usable = state is not None and not state.stuck and state.takes(task.design, loss)
        for answer in (state if usable else Vertex(task.design, loss)).solve(request):
            yield answer
            request = replace(request, previous=answer)
    from survopt.backends.native.ranks.rounds import solve_by_rounds

    yield from solve_by_rounds(request)
