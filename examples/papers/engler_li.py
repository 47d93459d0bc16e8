"""Engler and Li (2009): gene selection in three scenarios, grouping, run times and lymphoma."""

import time
from functools import partial

import numpy as np
from common import endings, estimate, main, repeat, table

import survopt as so
from survopt.losses import BuckleyJames, Cox, MeanImputedLeastSquares
from survopt.penalties import L1, Fixed, Ridge

RIDGES = (0.01, 1, 100)  # every other one of the paper's
METHODS = {
    "Cox lasso": (Cox(), (0,)),
    "Cox net": (Cox(), RIDGES),
    "Buckley-James net": (BuckleyJames(), RIDGES),
    "Mean-imputed net": (MeanImputedLeastSquares(), RIDGES),
}
MOST_GENES = 25
ROUNDS = 10  # of Buckley-James at each alpha; most of its loops end in a small cycle
# By scenario and method: how often genes 1 to 6 and the others are selected, then the median AUC.
PUBLISHED = {
    1: [
        [0.82, 0.79, 0.78, 0.80, 0.82, 0.32, 0.025, 0.80],
        [0.84, 0.73, 0.70, 0.68, 0.84, 0.10, 0.170, 0.80],
        [1.00, 0.81, 0.73, 0.77, 0.99, 0.17, 0.024, None],
        [1.00, 0.98, 0.98, 0.97, 1.00, 0.49, 0.025, None],
    ],
    2: [
        [0.45, 0.58, 0.01, 0.53, 0.55, 0.01, 0.002, 0.82],
        [0.62, 0.81, 0.71, 0.70, 0.76, 0.69, 0.002, 0.92],
        [0.93, 0.91, 0.85, 0.93, 0.89, 0.86, 0.016, 0.92],
        [0.95, 0.98, 0.93, 0.96, 0.90, 0.87, 0.017, 0.92],
    ],
    3: [
        [0.41, 0.30, 0.23, 0.27, 0.45, 0.09, 0.022, None],
        [0.71, 0.41, 0.29, 0.38, 0.74, 0.14, 0.035, 0.76],
        [0.83, 0.42, 0.22, 0.28, 0.77, 0.09, 0.028, 0.66],
        [0.83, 0.39, 0.34, 0.39, 0.90, 0.13, 0.030, 0.68],
    ],
}
SECONDS = {
    (200, 50): [164.57, 62.65, 0.98, 0.05],
    (200, 100): [200.04, 110.41, 1.39, 0.06],
    (200, 150): [648.53, 133.61, 5.63, 0.08],
    (500, 150): [1107.85, 217.95, 6.33, 0.10],
    (1000, 150): [1134.76, 508.79, 11.02, 0.29],
}


def by_size(problem, ridge):
    """The path, and its last fit before it first holds more than 0, 1, ... genes."""
    problem = problem.with_penalty(L1(1) + Fixed(Ridge(ridge)))
    if isinstance(problem.loss, MeanImputedLeastSquares):
        path = so.exact_path(problem, max_iter=MOST_GENES + 1)
    else:
        rounds = ROUNDS if isinstance(problem.loss, BuckleyJames) else None
        path = so.path(problem, None, 25, 0.15, max_nonzero=MOST_GENES, max_iter=rounds)
    sizes = np.maximum.accumulate(path.n_nonzero)
    return path, np.maximum(np.searchsorted(sizes, np.arange(MOST_GENES + 1), "right") - 1, 0)


def tuned_fit(tuning, fitting, loss, ridges):
    """Choose the ridge and the size on one set of rows, and fit with them on another.

    The score is the paper's equation 8, on five folds. `so.cross_validate(ridges=..., by="step",
    rescale=True)` does much the same; this stops each fold's path at `MOST_GENES`, to save time.
    """
    whole, scores = so.Problem(tuning, loss), np.zeros((len(ridges), MOST_GENES + 1))
    folds = np.argsort(np.argsort(tuning.event, kind="stable")) % 5
    for fold in range(5):
        part = so.Problem(tuning.take(folds != fold), loss)
        for score, ridge in zip(scores, ridges, strict=True):
            path, fits = by_size(part, ridge)
            for k in np.unique(fits):
                coef = path.coefs[k] * (1 + ridge)
                score[fits == k] += tuning.n_rows * whole.objective(coef)
                score[fits == k] -= part.data.n_rows * part.objective(coef)
    best, size = np.unravel_index(scores.argmin(), scores.shape)
    path, fits = by_size(so.Problem(fitting, loss), ridges[best])
    return path[fits[size]]


def thirds(data, rng, method, times=None):
    """Tune, fit and test on random thirds: the genes selected, the median AUC and the status."""
    tuning, fitting, test = map(data.take, np.split(rng.permutation(data.n_rows), 3))
    fit = tuned_fit(tuning, fitting, *METHODS[method])
    if times is None:
        times = np.quantile(test.time[test.event], np.arange(1, 10) / 10)
    risk = so.Model(fit.problem, fit, rescale=True).risk(test.X)
    auc = so.metrics.auc(test.time, test.event, risk, times, method="heagerty")
    return fit.coef != 0, np.nanmedian(auc), fit.status


def simulated(method, rng, scenario, effects):
    data, _ = so.datasets.simulate_engler_li(scenario=scenario, effects=effects, seed=rng)
    return thirds(data, rng, method)


def scenario_table(scenario, effects, args):
    rows, statuses = [], []
    for method, printed in zip(METHODS, PUBLISHED[scenario], strict=True):
        count = 20 if method.startswith("Buckley") or effects == "time" else 50
        count = 2 if args.quick else count
        runs = repeat(args, count, partial(simulated, method), scenario, effects)
        selected, aucs, ended = map(np.array, zip(*runs, strict=True))
        genes = [estimate(selected[:, k], printed[k]) for k in range(6)]
        others = estimate(selected[:, 6:].mean(axis=1), printed[6], 3)
        rows.append([method, count, *genes, others, estimate(aucs, printed[7])])
        if scenario == 2:
            groups = selected[:, :6].reshape(-1, 2, 3).all(axis=2)
            rows[-1].append(estimate(groups.mean(axis=1)))
        statuses += list(ended)
    header = ["Method", "Runs", *(f"Gene {k}" for k in range(1, 7)), "Others", "Median AUC"]
    header += ["Whole group"] * (scenario == 2)
    table(f"Table {scenario}, effects on the log {effects}: share selected", header, rows)
    endings(statuses)


def fit_seconds(rng, p, n):
    """The CPU time of each method at fixed penalties, the least of three."""
    data, _ = so.datasets.simulate_engler_li(n, p, seed=rng)
    seconds = np.full(len(METHODS), np.inf)
    for k, (loss, ridges) in 3 * list(enumerate(METHODS.values())):
        alpha = so.alpha_max(so.Problem(data, loss, L1(1))) / 3
        started = time.process_time()
        so.solve(so.Problem(data, loss, L1(alpha) + Ridge(min(ridges[-1], 1))))
        seconds[k] = min(seconds[k], time.process_time() - started)
    return seconds


def timing_table(args):
    rows = []
    for size, printed in list(SECONDS.items())[: 1 if args.quick else None]:
        ours = np.median(repeat(args, 1 if args.quick else 5, fit_seconds, *size), axis=0)
        ratios = zip(ours / ours[-1], np.array(printed) / printed[-1], strict=True)
        rows.append([*size, *(f"{our:.1f} ({their:,.0f})" for our, their in ratios)])
    table("Table 4: time over that of the mean-imputed fit", ["Genes", "Rows", *METHODS], rows)


def lymphoma(args):
    count, rows, statuses = 2 if args.quick else 15, [], []
    published = zip(METHODS, (7, 16, 18, 13), (0.58, 0.58, 0.56, 0.61), strict=True)
    for method, genes, auc in list(published)[-1 if args.quick else 0 :]:
        study = partial(thirds, args.dlbcl, method=method, times=np.arange(1, 21) / 2)
        selected, aucs, ended = map(np.array, zip(*repeat(args, count, study), strict=True))
        sizes, extremes = estimate(selected.sum(axis=1), digits=0), (aucs.min(), aucs.max())
        rows.append(
            [method, sizes, genes, estimate(aucs), "{:.2f} to {:.2f}".format(*extremes), auc]
        )
        statuses += list(ended)
    header = ["Method", "Genes", "Published", "Median AUC", "Range", "Published, one split"]
    table(f"Lymphoma: {count} splits into three sets of 80 patients", header, rows)
    endings(statuses)


if __name__ == "__main__":
    studies = {f"table-{k}": partial(scenario_table, k, "hazard") for k in PUBLISHED}
    studies["table-1-log-time"] = partial(scenario_table, 1, "time")
    main(__doc__, studies | {"table-4": timing_table, "lymphoma": lymphoma})
