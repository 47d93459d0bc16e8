"""OSQP: the alternating direction method of multipliers.

It gets the primal program in the rounds of `first_order.py`. Each round weights the rows afresh
(`programs/conditioning.py`), which takes the place of OSQP's own scaling and choice of `rho`.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from survopt.backends.external import interrupts
from survopt.backends.external.adapter import Adapter
from survopt.backends.external.dialects import osqp_took_signal
from survopt.backends.external.first_order import in_rounds
from survopt.backends.request import Candidate, Request
from survopt.base.arrays import Floats
from survopt.programs.program import Program

LEAST_SECONDS, MOST_SECONDS = 1e-9, 1e10  # OSQP wants a time limit that is positive and finite


@dataclass(frozen=True, kw_only=True)
class OSQP(Adapter):
    """OSQP, on the primal program. Along a path, each fit starts from the last.

    Args:
        sieve: Whether to generate the pairs of a rank loss as they are needed; True by default.
        max_pairs: The most pairs that a loss may have. By default 20 million, or 5 million where
            all of them are formed.

    References:
        Stellato, Banjac, Goulart, Bemporad and Boyd (2020), OSQP: an operator splitting solver for
        quadratic programs, Mathematical Programming Computation 12.

    Examples:
        >>> import survopt as so
        >>> data = so.datasets.simulate(30, 8, seed=0).data
        >>> problem = so.Problem(data, so.losses.Gehan(), so.penalties.L1(0.05))
        >>> so.solve(problem, so.backends.OSQP()).status
        'optimal'
    """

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
        sigma=1e-9,  # a proximal term, which would slow the moves along weak directions if larger
        adaptive_rho=False,
        eps_abs=1e-14,  # all but out of reach: `max_iter` ends a run, and the certificate judges it
        eps_rel=0,
        eps_prim_inf=1e-30,  # these two tests of infeasibility could only give false alarms
        eps_dual_inf=1e-30,
        max_iter=iterations,
        time_limit=float(np.clip(seconds, LEAST_SECONDS, MOST_SECONDS)),
    )
    # OSQP's multipliers have the opposite sign to the other solvers'.
    solver.warm_start(np.zeros(len(program.cost)), -multipliers)
    result = interrupts.interruptible(lambda: solver.solve(raise_error=False), osqp_took_signal)
    return np.array(result.x), -result.y
