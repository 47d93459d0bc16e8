"""The native backend. `choice.py` says which of its methods solves a task."""

from collections.abc import Iterator
from dataclasses import dataclass

from survopt.backends.base import Backend, Candidate, Request, Solver
from survopt.backends.native.choice import solve_by_choice
from survopt.backends.native.finish import then_rounded
from survopt.forms import Hinges, LossForm, Piecewise, Ranks, Smooth, Task, Total


@dataclass(frozen=True)
class Native(Backend):
    """survopt's own solver, compiled with numba. It never forms a pair of rows.

    It takes every penalty, with a method to suit the loss: proximal Newton for a smooth one, and
    the simplex method or an augmented Lagrangian for one with kinks. A fit's `method` says which.
    It has no options, and is what `backend="auto"` chooses.

    Examples:
        >>> import survopt as so
        >>> from survopt.backends.native import Native
        >>> problem = so.Problem(so.datasets.load_wpbc(), so.losses.Cox(), so.penalties.L1(0.05))
        >>> print(so.solve(problem, backend=Native()).status)
        optimal
    """

    name = "native"
    losses = (Ranks, Hinges, Smooth, Total)
    programs = frozenset({"linear", "quadratic", "conic", "prox"})
    tol = 1e-8

    def refusal(self, task: Task) -> str | None:
        # A user's own piecewise form suits the splitting method if it supplies its envelope.
        form = type(task.loss)
        if issubclass(form, Piecewise) and form.envelope is not Piecewise.envelope:
            return None
        return super().refusal(task)

    def staged(self, solve: Solver, loss: LossForm) -> Solver:
        return solve

    def solve(self, request: Request) -> Iterator[Candidate]:
        return then_rounded(solve_by_choice, request)
