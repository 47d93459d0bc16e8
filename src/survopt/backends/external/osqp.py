"""OSQP: the alternating direction method of multipliers."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from survopt.backends.external import interrupts
from survopt.backends.external.adapter import Adapter
from survopt.backends.external.first_order import in_rounds
from survopt.backends.request import Candidate, Request
from survopt.base.arrays import Floats
from survopt.programs.program import Program


@dataclass(frozen=True, kw_only=True)
class OSQP(Adapter):
    """OSQP, on the primal program. Along a path, each fit starts from the last."""

    name = "osqp"

    def attempts(self, request: Request) -> Iterator[Candidate]:
        return in_rounds(_run, request, whiten=False)


def _run(
    program: Program, multipliers: Floats, iterations: int, seconds: float
) -> tuple[Floats, Floats]:
    import osqp

    solver = osqp.OSQP()
    solver.setup(
        sparse.csc_matrix(sparse.diags_array(program.curvature)),
        program.cost,
        sparse.csc_matrix(program.matrix),
        program.row_lower,
        program.row_upper,
        verbose=False,
        polishing=False,  # it prints, and fails on degenerate programs
        scaling=0,
        rho=1.0,
        sigma=1e-9,
        adaptive_rho=False,
        eps_abs=1e-14,
        eps_rel=0,
        eps_prim_inf=1e-30,
        eps_dual_inf=1e-30,
        max_iter=iterations,
        time_limit=float(np.clip(seconds, 1e-9, 1e10)),
    )
    # OSQP's multipliers have the opposite sign to the other solvers'.
    solver.warm_start(np.zeros(len(program.cost)), -multipliers)
    with interrupts.ONE_AT_A_TIME:
        result = solver.solve(raise_error=False)
    if result.info.status_val == osqp.SolverStatus.OSQP_SIGINT:
        interrupts.pass_on()
    return np.array(result.x), -result.y
