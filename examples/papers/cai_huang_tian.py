"""Cai, Huang and Tian (2009): the seven-row path, tables 2 and 3, and growing dimension."""

from collections import defaultdict
from functools import partial
from itertools import product

import numpy as np
from cai_tables import PUBLISHED
from common import STAR, endings, estimate, main, repeat, table

import survopt as so
from survopt.losses import BuckleyJames, Gehan, SyntheticLeastSquares
from survopt.penalties import L1, AdaptiveL1

LOSSES = {"Gehan": Gehan(), "Buckley-James": BuckleyJames(), "Synthetic": SyntheticLeastSquares()}
METHODS = ("oracle", "plain", "lasso", "adaptive")
MEASURES = {
    "error": "mean squared prediction error",
    "zeros": "share of the zero coefficients set to zero",
    "signals": "share of the non-zero coefficients set to zero",
}
RHOS = (0, 0.5, 0.9)
ROUNDS = 10  # of Buckley-James at each alpha; most of its loops end in a small cycle


def seven_rows(_args):
    # The first seven patients of the Mayo Clinic's primary biliary cirrhosis trial (Fleming and
    # Harrington). The divisors are the deviations over the trial's 276 complete rows.
    age = np.array([21464, 20617, 25594, 19994, 13918, 24201, 20284]) / 365.25
    albumin = [2.6, 4.14, 3.48, 2.54, 3.53, 3.98, 4.09]
    X = np.column_stack([age / 10.52308178, np.log(albumin) / 0.1221494])
    data = so.SurvivalData(X, [400, 4500, 1012, 1925, 1504, 2503, 1832], [1, 0, 1, 1, 0, 1, 0])
    path = so.exact_path(so.Problem(data, Gehan(), L1(1), standardize=False))
    printed = {2: "B: norm 0.21, loss 11.04", 3: "C: 0.39, 8.64, slope 13.73", 4: "D: slope 11.60"}
    slopes = ["", *(f"{49 * alpha:.3f}" for alpha in path.alphas[:-1])]
    figures = np.column_stack([path.coefs, path.budgets, 49 * path.losses])
    rows = [
        [k, *(f"{x:.4f}" for x in row), slopes[k], printed.get(k, "")]
        for k, row in enumerate(figures)
    ]
    header = ["Knot", "Age", "Log albumin", "L1 norm", "Loss", "Slope on arrival", "Published"]
    table("The seven-row path", header, rows)


def tuned(problem, rng):
    """The paper's rules: five-fold cross-validation, GCV and Mallows' Cp."""
    wide = problem.data.n_features > 9
    grid = {"n_alphas": 12, "min_ratio": 0.05 if wide else 0.02}
    if isinstance(problem.loss, Gehan):
        return so.cross_validate(problem, 5, seed=rng, **grid).solution
    if isinstance(problem.loss, BuckleyJames):
        return so.select_alpha(problem, "gcv", max_iter=ROUNDS, **grid).solution
    return so.select_alpha(problem, "cp", **grid).solution


def measured(fit, coef, rho):
    """The expected squared error on new rows is taken exactly, not from a validation sample."""
    found = np.zeros(len(coef))
    found[slice(None) if len(fit.coef) == len(coef) else coef != 0] = fit.coef
    covariance = rho ** np.abs(np.arange(len(coef))[:, None] - np.arange(len(coef)))
    return {
        "error": (found - coef) @ covariance @ (found - coef),
        "zeros": np.mean(found[coef == 0] == 0),
        "signals": np.mean(found[coef != 0] == 0),
        "status": fit.status,
    }


def nine_columns(rng, effect, n, rho):
    data, coef = so.datasets.simulate_cai(n, rho=rho, effect=effect, seed=rng)
    results = {}
    for name, loss in LOSSES.items():
        plain = so.solve(so.Problem(data, loss))
        fits = (
            so.solve(so.Problem(data.select(np.flatnonzero(coef)), loss)),
            plain,
            tuned(plain.problem.with_penalty(L1(1)), rng),
            tuned(plain.problem.with_penalty(AdaptiveL1(1, initial=plain.coef)), rng),
        )
        for method, fit in zip(METHODS, fits, strict=True):
            results[name, method] = measured(fit, coef, rho)
    return results


def simulation_table(title, effect, args):
    sizes, rhos, count = ((50,), RHOS[:1], 3) if args.quick else ((50, 100), RHOS, 100)
    runs = {cell: repeat(args, count, nine_columns, effect, *cell) for cell in product(sizes, rhos)}
    columns, starred = list(product(rhos, LOSSES)), defaultdict(list)
    for measure, meaning in MEASURES.items():
        rows = []
        for n, method in product(sizes, METHODS):
            if printed := PUBLISHED.get((effect, measure, n, method)):
                rows.append([f"{n}, {method}"])
                for (rho, name), figure in zip(columns, printed, strict=False):
                    cell = estimate([run[name, method][measure] for run in runs[n, rho]], figure)
                    rows[-1].append(cell)
                    starred[name, method in METHODS[2:]].append(cell.endswith(STAR))
        header = ["Rows, method", *(f"{name}, rho {rho}" for rho, name in columns)]
        table(f"{title}, effects of {effect}: {meaning}", header, rows)
    shares = {key: f"{sum(stars)} of {len(stars)}" for key, stars in starred.items()}
    rows = [[name, shares[name, False], shares[name, True]] for name in LOSSES]
    table(f"{title}: starred cells", ["Loss", "Unpenalised", "Tuned"], rows)
    endings(fit["status"] for cell in runs.values() for run in cell for fit in run.values())


def two_gcvs(rng, effect, n, rho):
    """The Buckley-James lasso by our GCV, and by one that charges coefficients against events."""
    data, coef = so.datasets.simulate_cai(n, rho=rho, effect=effect, seed=rng)
    problem = so.Problem(data, BuckleyJames(), L1(1))
    ours = so.select_alpha(problem, "gcv", n_alphas=12, min_ratio=0.02, max_iter=ROUNDS)
    squares = ours.values * (1 - ours.df / n) ** 2
    other = np.argmin(squares / (1 - ours.path.n_nonzero / data.event.sum()) ** 2)
    return [measured(ours.path[int(k)], coef, rho) for k in (ours.index, other)]


def form_of_gcv(args):
    """The paper cites its GCV and does not give it. The data sets are those of table 2."""
    runs = repeat(args, 3 if args.quick else 100, two_gcvs, 0.35, 50, 0)
    printed = {measure: PUBLISHED[0.35, measure, 50, "lasso"][1] for measure in MEASURES}
    rows = [
        [name, *(estimate([run[k][measure] for run in runs], x) for measure, x in printed.items())]
        for k, name in enumerate(("Trace against rows", "Coefficients against events"))
    ]
    title = "Two forms of GCV: the Buckley-James lasso at 50 rows, rho 0 and effects of 0.35"
    table(title, ["Charge", *map(str.capitalize, MEASURES.values())], rows)


def many_columns(rng, p, rho):
    """With few events for each column, the adaptive pilot is the library's ridge fit."""
    data, coef = so.datasets.simulate_cai(50, p, rho=rho, seed=rng)
    return [
        measured(tuned(so.Problem(data, loss, penalty), rng), coef, rho)
        for loss in (Gehan(), BuckleyJames())
        for penalty in (L1(1), AdaptiveL1(1))
    ]


def growing_dimension(args):
    cells = [(0.5, 15)] if args.quick else product(RHOS, (15, 25, 35, 50))
    rows, statuses = [], []
    for rho, p in cells:
        runs = repeat(args, 2 if args.quick else 15, many_columns, p, rho)
        rows.append([rho, p, *(estimate([run[k]["error"] for run in runs]) for k in range(4))])
        statuses += [fit["status"] for run in runs for fit in run]
    fits = [f"{name} {method}" for name in list(LOSSES)[:2] for method in METHODS[2:]]
    table("Figure 3: prediction error with 50 rows", ["rho", "Columns", *fits], rows)
    endings(statuses)


if __name__ == "__main__":
    studies = {
        "path": seven_rows,
        "table-2": partial(simulation_table, "Table 2", 0.35),
        "table-3": partial(simulation_table, "Table 3", 0.7),
        "gcv": form_of_gcv,
        "figure-3": growing_dimension,
    }
    main(__doc__, studies)
