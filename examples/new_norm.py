"""A norm of your own: a lasso that also charges for the largest size, so strong effects tie."""

from dataclasses import dataclass

import numpy as np

import survopt as so
from survopt.losses import Cox, Gehan, KSVLeastSquares
from survopt.penalties import NormPenalty


@dataclass(frozen=True)
class LassoMax(NormPenalty):
    alpha: float
    top: float = 2.0

    def norm(self, b):
        return np.abs(b).sum() + self.top * np.abs(b).max()

    def prox(self, b, step):
        size = np.maximum(np.abs(b) - step, 0)
        sums = np.sort(size)[::-1].cumsum()
        cap = ((sums - step * self.top) / np.arange(1, len(b) + 1)).max()
        return np.sign(b) * np.minimum(size, max(cap, 0))


if __name__ == "__main__":
    data = so.datasets.load_wpbc(clinical=True)
    print(so.testing.check_penalty(LassoMax(0.02), backends="highs"))
    for loss in (Gehan(), Cox(), KSVLeastSquares()):
        problem = so.Problem(data, loss, LassoMax(1))
        tuned = so.cross_validate(problem, n_alphas=8, min_ratio=0.2, folds=3, seed=0).solution
        print(tuned)

    check = so.cross_check(tuned.problem)
    print(check)
    assert check.agree
