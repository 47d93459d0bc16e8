"""The native solver: sorting for ranks, proximal Newton for smooth losses."""

from collections.abc import Iterator
from dataclasses import dataclass

from survopt.backends.base import Backend, Candidate, Request
from survopt.backends.native.ranks.solver import solve_ranks
from survopt.backends.native.reduction import solve_reduced
from survopt.backends.native.smooth.solver import solve_smooth
from survopt.forms import Ranks, Smooth


@dataclass(frozen=True)
class Native(Backend):
    """survopt's own solver, compiled with numba. It never forms a pair of rows."""

    name = "native"
    losses = (Ranks, Smooth)
    penalties = frozenset({"l1", "ridge", "bounds", "groups", "budget"})
    tol = 1e-8

    def solve(self, request: Request) -> Iterator[Candidate]:
        solver = solve_ranks if isinstance(request.task.loss, Ranks) else solve_smooth
        return solve_reduced(solver, request)
