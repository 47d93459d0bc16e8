"""A piecewise-linear loss: quantile regression, each event weighted by its Kaplan-Meier jump.

It is the built-in `survopt.losses.Quantile`, written as a user would write it.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

import survopt as so
from survopt.data import kaplan_meier
from survopt.forms import Hinges
from survopt.losses import HingeLoss
from survopt.penalties import L1


@dataclass(frozen=True)
class Quantile(HingeLoss):
    """`sum_i jump_i (tau max(e_i, 0) + (1 - tau) max(-e_i, 0))`, with `e = y - eta`."""

    tau: float = 0.5

    def hinges(self, data):
        curve = kaplan_meier(data.time, data.event, data.weights)
        jump = data.shares[data.event] / curve.censoring_at(data.time[data.event], before=True)
        rows, y = sparse.eye_array(data.n_rows, format="csr")[data.event], self.y(data)[data.event]
        costs = np.append(self.tau * jump, (1 - self.tau) * jump)
        return Hinges(sparse.vstack([-rows, rows]), np.append(y, -y), costs, intercept=True)


if __name__ == "__main__":
    print(so.testing.check_loss(Quantile(0.25)))
    problem = so.Problem(so.datasets.load_wpbc(), Quantile(0.25), L1(0.01))
    print(so.solve(problem))
    print(so.path(problem, n_alphas=5, min_ratio=0.1))

    check = so.cross_check(problem)
    print(check)
    assert check.agree
