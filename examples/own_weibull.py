"""A loss with a parameter and a curve of its own: Weibull regression, written from its formula."""

import numpy as np

import survopt as so
from survopt.losses import SmoothLoss, SmoothParameters
from survopt.losses.components import SurvivalCurves, component_of


class OwnWeibull(SmoothLoss):
    """`sum_i w_i (exp(z_i) - d_i (z_i + log(tau)))`; `z = tau y - eta`, `tau = 1 / scale`."""

    intercept = True

    def z(self, data, eta):
        """`eta` holds each row's predictor over the scale, and then `tau`. So may its columns."""
        return np.multiply.outer(self.y(data), eta[-1]) - eta[:-1]

    def value(self, data, eta):
        z = self.z(data, eta)
        return data.shares @ (np.exp(z) - data.event * (z + np.log(eta[-1])))

    def gradient(self, data, eta):
        slope = data.shares * (np.exp(self.z(data, eta)) - data.event)
        return np.append(-slope, slope @ self.y(data) - data.shares @ data.event / eta[-1])

    def hessian(self, data, eta, X):
        moves, bend = self.z(data, X), data.shares * np.exp(self.z(data, eta))
        of_tau = data.shares @ data.event / eta[-1] ** 2
        return moves.T * bend @ moves + of_tau * np.outer(X[-1], X[-1])

    def floor(self, data):
        largest_tau = 1e8 * ScaleAndCurve(self).start(data)[0]
        return -max(np.log(largest_tau), 0)


@component_of(OwnWeibull)
class ScaleAndCurve(SmoothParameters, SurvivalCurves):
    names, has_scale = ("tau",), True

    def estimate(self, data, eta):
        return (so.losses.curves.Parametric("extreme-value", scale=1 / eta[-1]),)


if __name__ == "__main__":
    print(so.testing.check_loss(OwnWeibull()))
    problem = so.Problem(so.datasets.load_wpbc(clinical=True), OwnWeibull(), so.penalties.L1(0.02))
    print(check := so.cross_check(problem))
    assert check.agree
