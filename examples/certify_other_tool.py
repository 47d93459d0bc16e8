"""How close does another tool come to the optimum? Here, scikit-learn's weighted lasso."""

import numpy as np
from sklearn.linear_model import Lasso

import survopt as so
from survopt.losses import KSVLeastSquares
from survopt.penalties import L1

if __name__ == "__main__":
    data, loss, alpha = so.datasets.load_wpbc(), KSVLeastSquares(), 0.002
    problem = so.Problem(data, loss, L1(alpha))

    # The objectives must be the same. scikit-learn does not standardise the columns, and it
    # divides the loss by the sum of the weights.
    scale, weights = problem.columns.scale, loss.weights(data)
    for tol in (1e-1, 1e-3, 1e-10):
        lasso = Lasso(alpha / weights.sum(), tol=tol, max_iter=100_000)
        lasso.fit(data.X / scale, np.log(data.time), sample_weight=weights)
        gap = so.certify(problem, lasso.coef_ / scale).gap
        print(f"Lasso(tol={tol:.0e}) is within {gap:.1e} of the optimum")
    assert gap < 1e-8

    check = so.cross_check(problem)
    print(check)
    assert check.agree
