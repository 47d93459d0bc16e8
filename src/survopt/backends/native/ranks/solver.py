"""The native solver for ranks: the simplex method where it is the quicker, or else Newton's."""

from collections.abc import Iterator

from survopt.backends.base import Candidate, Request
from survopt.backends.native.ranks.simplex.solver import Vertex
from survopt.base.arrays import floats
from survopt.forms import Ranks, Task

MOST_ROWS = 300  # beyond these the loss is so nearly smooth that pivots lose to Newton steps


def suits_simplex(task: Task, max_iter: int | None) -> bool:
    """Whether a task is a small linear program. `max_iter` counts rounds of the other method."""
    small = isinstance(task.loss, Ranks) and task.loss.n_rows <= MOST_ROWS and task.size > 0
    return small and max_iter is None and task.penalty.parts <= {"l1"}


def solve_ranks(request: Request) -> Iterator[Candidate]:
    task, loss = request.task, request.task.loss
    assert isinstance(loss, Ranks)
    state = request.previous.state if request.previous else None
    # Once the Lagrangian method has had to take over a path, it keeps it.
    if suits_simplex(task, request.max_iter) and (state is None or isinstance(state, Vertex)):
        if state is None or state.stuck or not state.takes(task.design, loss):
            state = Vertex(task.design, loss)
        if answer := state.solve(floats(task.penalty.l1), request):
            yield answer
            request = request.with_task(task, answer)
    from survopt.backends.native.ranks.rounds import solve_by_rounds

    yield from solve_by_rounds(request)
