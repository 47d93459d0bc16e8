"""A smooth loss: Gehan's, with each hinge max(z, 0) replaced by h log(1 + exp(z / h))."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

import survopt as so
from survopt.losses import SmoothLoss
from survopt.penalties import ElasticNet


@dataclass(frozen=True)
class SmoothedGehan(SmoothLoss):
    width: float = 0.1
    shift_invariant = True

    def pairs(self, data, eta):
        """The weight of each pair (i, j), and its (e_j - e_i) / h."""
        e = (self.y(data) - eta) / self.width
        return np.outer(data.shares * data.event, data.shares), e - e[:, None]

    def value(self, data, eta):
        weight, z = self.pairs(data, eta)
        return self.width * np.sum(weight * np.logaddexp(0, z))

    def gradient(self, data, eta):
        weight, z = self.pairs(data, eta)
        slope = weight * expit(z)
        return slope.sum(axis=1) - slope.sum(axis=0)

    def hessian(self, data, eta, X):
        weight, z = self.pairs(data, eta)
        bend = weight * expit(z) * expit(-z) / self.width
        bend += bend.T
        return X.T @ (bend.sum(axis=1)[:, None] * X - bend @ X)


if __name__ == "__main__":
    print(so.testing.check_loss(SmoothedGehan()))
    problem = so.Problem(so.datasets.load_wpbc(), SmoothedGehan(), ElasticNet(0.04))
    print(so.solve(problem))

    check = so.cross_check(problem)
    print(check)
    assert check.agree
