"""Hwang, Kim and Shim (2011): example 4.1, and risk groups on the lymphoma data."""

from itertools import combinations

import numpy as np
from common import endings, estimate, main, repeat, table

import survopt as so
from survopt.losses import KSVLeastSquares
from survopt.penalties import L1

ERRORS = {"Lasso": 0.0066, "Lasso, the empty model barred": 0.0066, "Unpenalised": 0.0106}
# Table 4.1: the weighted half sum of squares of each pair of columns, in order.
PAIR_LOSSES = [20.82, 4.03, 20.73, 20.82, 20.80, 20.48, 38.98, 39.14]
PAIR_LOSSES += [39.12, 20.46, 20.44, 20.46, 38.84, 38.86, 38.98]
PAIRS = list(combinations(range(6), 2))


def example(rng):
    data, coef = so.datasets.simulate_hwang(seed=rng)
    problem = so.Problem(data, KSVLeastSquares(), L1(1), standardize=False)
    knots = so.exact_path(problem).alphas  # each is the closest fit with its set of columns
    fits = [so.select_alpha(problem, "gcv-aic", alphas=knots[k:]).solution for k in (0, 1)]
    fits.append(so.solve(problem.with_penalty(None)))
    misses = [data.X @ (fit.coef - coef) + fit.intercept - 1 for fit in fits]
    pairs = [so.solve(so.Problem(data.select(np.array(pair)), problem.loss)) for pair in PAIRS]
    return {
        "errors": [np.mean(miss**2) for miss in misses],
        "centred errors": [np.var(miss) for miss in misses],
        "true columns": [np.array_equal(fit.coef != 0, coef != 0) for fit in fits],
        "no columns": [not fit.coef.any() for fit in fits],
        "losses": [data.n_rows * fit.objective for fit in pairs],
        "coef": pairs[1].coef,
        "statuses": [fit.status for fit in fits + pairs],
    }


def simulation(args):
    runs = repeat(args, 5 if args.quick else 200, example)
    found = {name: np.array([run[name] for run in runs]).T for name in runs[0]}
    rows = [
        [
            name,
            estimate(found["errors"][k], printed, 4),
            estimate(found["centred errors"][k], digits=4),
            *(f"{found[key][k].mean():.0%}" for key in ("true columns", "no columns")),
        ]
        for k, (name, printed) in enumerate(ERRORS.items())
    ]
    header = ["Fit", "Mean squared error", "Without its mean", "Just x1 and x3", "No column"]
    table("Example 4.1", header, rows)
    rows = [
        [f"Loss of x{i + 1}, x{j + 1}", estimate(losses, printed)]
        for (i, j), losses, printed in zip(PAIRS, found["losses"], PAIR_LOSSES, strict=True)
    ]
    rows.append(["Coefficient of x1 beside x3", estimate(found["coef"][0], 2.0203, 3)])
    rows.append(["Coefficient of x3 beside x1", estimate(found["coef"][1], 2.0311, 3)])
    table("Table 4.1: unpenalised fits to two columns", ["Figure", "Ours (published)"], rows)
    endings(found["statuses"].ravel())


def at_their_penalty(problem):
    """Their objective is not divided by the number of rows."""
    return so.exact_path(problem).at(0.5 / problem.data.n_rows)


def by_gcv_aic(problem):
    return so.select_alpha(problem, "gcv-aic", n_alphas=10, min_ratio=0.5).solution


def lymphoma(args):
    # They only centre.
    problem = so.Problem(args.dlbcl, KSVLeastSquares(), L1(1), standardize=False)
    count, rows = 2 if args.quick else 50, []
    for name, tune in (
        ("Their penalty, 0.5", at_their_penalty),
        ("Their criterion", by_gcv_aic),
        ("Five-fold cross-validation", {"n_alphas": 10, "min_ratio": 0.2}),
    ):
        result = so.validate(problem, count, 1 / 3, args.seed, args.jobs, tune=tune)
        figures = estimate(result.n_nonzero, digits=0), estimate(result.statistics)
        shares = result.share_significant(), np.mean(result.statistics >= 12.96)
        largest = f"{result.statistics.max():.2f}"
        rows.append([name, *figures, largest, *(f"{share:.0%}" for share in shares)])
    rows.append(["Published, one split", 99, 12.96, "", "", ""])
    header = ["Alpha", "Genes", "Test log-rank", "Largest", "p < 0.05", "12.96 or more"]
    table(f"Example 4.2: {count} splits into 160 and 80 patients", header, rows)


if __name__ == "__main__":
    main(__doc__, {"simulation": simulation, "lymphoma": lymphoma})
