"""OSQP: the alternating direction method of multipliers."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from survopt.backends.adapter import Adapter, rations
from survopt.backends.base import Candidate, Request
from survopt.base.status import Status
from survopt.programs.primal import Primal


@dataclass(frozen=True, kw_only=True)
class OSQP(Adapter):
    """OSQP, on the primal program. Along a path, each fit starts from the last."""

    name = "osqp"

    def attempts(self, request: Request) -> Iterator[Candidate]:
        import osqp

        primal, previous = Primal(request.task), request.previous
        program = primal.program.with_bounds_as_rows()
        solver = osqp.OSQP()
        solver.setup(
            sparse.csc_matrix(sparse.diags_array(program.curvature)),
            program.cost,
            sparse.csc_matrix(program.matrix),
            program.row_lower,
            program.row_upper,
            verbose=False,
            polishing=False,  # it prints, and fails on degenerate programs
            eps_abs=1e-13,
            eps_rel=1e-13,
            eps_prim_inf=1e-30,
            eps_dual_inf=1e-30,
        )
        if previous:
            x, multipliers = primal.point(previous.coef, previous.dual)
            # OSQP's multipliers have the opposite sign to the other solvers'.
            solver.warm_start(x, -primal.program.with_reduced_costs(x, multipliers))
        for iterations, stopped in rations(request):
            solver.update_settings(
                max_iter=iterations, time_limit=float(np.clip(request.seconds_left(), 1e-9, 1e10))
            )
            result = solver.solve(raise_error=False)
            status = osqp.SolverStatus(result.info.status_val).name
            if status == "OSQP_SIGINT":
                raise KeyboardInterrupt
            late = status == "OSQP_TIME_LIMIT_REACHED"
            answer = primal.answer(np.array(result.x), -result.y)
            yield Candidate(*answer, stopped=Status.TIME_LIMIT if late else stopped)
            if status == "OSQP_SOLVED":
                return
