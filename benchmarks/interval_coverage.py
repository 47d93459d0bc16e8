"""How often 95% intervals from `standard_errors` hold the true coefficient, without a penalty.

    python benchmarks/interval_coverage.py [MOST_DATA_SETS]

Log time is linear in three correlated normal columns, with extreme-value errors, so that the rank,
least-squares and Cox models all hold. About 30% of the rows are censored, independently. The exit
status is 1 if Gehan's coverage of any coefficient is outside 92% to 98%.
"""

import sys
import warnings

import numpy as np

import survopt as so
from survopt.losses import BuckleyJames, Cox, Gehan, KSVLeastSquares, MeanImputedLeastSquares

COEF = np.array([0.7, 0.0, -0.35])
ROOT = np.linalg.cholesky(0.5 ** np.abs(np.subtract.outer(range(3), range(3))))
CASES = [  # the loss, the rows, and the number of data sets
    (Gehan(), 100, 1000),
    (Gehan(), 400, 500),
    (Cox(), 100, 1000),
    (BuckleyJames(), 100, 300),
    (KSVLeastSquares(), 100, 300),
    (MeanImputedLeastSquares(), 100, 300),
]


def draw(n, rng):
    X = rng.standard_normal((n, 3)) @ ROOT.T
    time, censoring = np.exp(X @ COEF) * rng.exponential(size=n), rng.exponential(2.5, n)
    return so.SurvivalData(X, np.minimum(time, censoring), time <= censoring)


def main(most):
    print("| Loss | Rows | Data sets | Coverage of each coefficient | Mean error / true scatter |")
    print("|---|---|---|---|---|")
    holds = True
    for loss, n, count in CASES:
        rng, coefs, errors = np.random.default_rng(n), [], []
        for k in range(min(count, most)):
            with warnings.catch_warnings(action="ignore", category=so.DataWarning):
                problem = so.Problem(draw(n, rng), loss)  # large censoring weights stay in
            coefs.append(so.solve(problem, warn=False).coef)
            errors.append(so.standard_errors(problem, coefs[-1], seed=k, draws=200))
        truth = -COEF if loss.models == "hazard" else COEF
        coverage = (np.abs(coefs - truth) <= 1.959964 * np.array(errors)).mean(axis=0)
        ratios = np.mean(errors, axis=0) / np.std(coefs, axis=0, ddof=1)
        cells = ", ".join(f"{c:.1%}" for c in coverage), ", ".join(f"{r:.2f}" for r in ratios)
        print(f"| {type(loss).__name__} | {n} | {len(coefs)} | {' | '.join(cells)} |", flush=True)
        if isinstance(loss, Gehan):
            holds &= bool(((coverage >= 0.92) & (coverage <= 0.98)).all())
    return 0 if holds else 1


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if len(sys.argv) > 1 else 1000))
