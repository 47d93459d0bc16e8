"""The native solver: sorting for ranks, proximal Newton for smooth losses, or else splitting."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from survopt.backends.base import Backend, Candidate, Request, Solver
from survopt.backends.native.reduction import solve_reduced
from survopt.forms import LossForm, Piecewise, Ranks, Smooth, Task, Total


@dataclass(frozen=True)
class Native(Backend):
    """survopt's own solver, compiled with numba. It never forms a pair of rows."""

    name = "native"
    losses = (Ranks, Smooth, Total)
    penalties = frozenset({"l1", "ridge", "bounds", "groups", "budget"})
    programs = frozenset({"linear", "quadratic", "conic", "prox"})
    tol = 1e-8

    def refusal(self, task: Task) -> str | None:
        # A simplex method suits general hinges better, but takes few of the split atoms.
        if task.penalty.split and isinstance(task.loss, Smooth | Piecewise):
            return None
        return super().refusal(task)

    def staged(self, solve: Solver, loss: LossForm) -> Solver:
        return solve

    def solve(self, request: Request) -> Iterator[Candidate]:
        # Each solver is imported only when it is needed, which keeps start-up short.
        task, previous = request.task, request.previous
        if task.penalty.split or not isinstance(task.loss, Ranks | Smooth):
            from survopt.backends.native.splitting.columns import solve_restated

            return solve_restated(_compiled, request)
        if previous and previous.multipliers is not None:  # which only the splitting solver gives
            request = replace(request, previous=None)
        return _compiled(request)


def _compiled(request: Request) -> Iterator[Candidate]:
    if isinstance(request.task.loss, Ranks):
        from survopt.backends.native.ranks.solver import solve_ranks

        return solve_reduced(solve_ranks, request)
    from survopt.backends.native.smooth.solver import solve_smooth

    return solve_reduced(solve_smooth, request)
