"""A backend on scipy.optimize.linprog, for any piecewise-linear loss with an L1 penalty."""

import numpy as np
from scipy.optimize import linprog

import survopt as so
from survopt.backends import Backend, Candidate
from survopt.forms import Hinges
from survopt.losses import Gehan
from survopt.penalties import L1


class Linprog(Backend):
    """Solves the dual: maximise `(costs u) @ constants` over shares `0 <= u <= 1` of the hinges,
    such that no column's slope exceeds its L1 weight. The coefficients are the multipliers.
    """

    name = "linprog"
    losses = (Hinges,)
    penalties = frozenset({"l1"})

    def solve(self, request):
        task, hinges = request.task, request.task.loss
        unit = hinges.costs.mean()  # tiny costs would sink below the solver's tolerances
        costs, l1 = hinges.costs / unit, task.penalty.l1 / unit
        slopes = (hinges.matrix @ task.design.dense()).T * costs
        result = linprog(
            -costs * hinges.constants,
            A_ub=np.vstack([slopes, -slopes]),
            b_ub=np.append(l1, l1),
            bounds=(0, 1),
            options={"time_limit": request.seconds_left()},
        )
        if not result.success:
            raise so.SolverError(f"linprog failed: {result.message}")
        upper, lower = np.split(result.ineqlin.marginals, 2)
        return Candidate(upper - lower, dual=result.x)


if __name__ == "__main__":
    print(so.testing.check_backend(Linprog()))
    so.backends.register(Linprog())
    problem = so.Problem(so.datasets.load_wpbc(), Gehan(), L1(0.025))
    print(so.solve(problem, backend="linprog"))

    check = so.cross_check(problem, backends=["native", "highs", "linprog"])
    print(check)
    assert check.agree
