"""Johnson (2009): the stratified Gehan lasso on WPBC, and what stratifying gains.

He chose alpha by cross-validation and does not print it. So alpha is matched here: each column
shows the point of our exact path that is nearest to his.
"""

from functools import partial

import numpy as np
from common import endings, estimate, main, repeat, table

import survopt as so
from survopt.losses import Gehan, StratifiedGehan
from survopt.penalties import L1

NODE_CUTS = {1: None, 2: [0], 3: [0, 1], 4: [0, 1, 4]}
# Standardised coefficients times 1000. A column is (tumour size strata, lymph node strata).
TABLE_1 = (
    [(2, 1), (3, 1), (4, 1), (5, 1), (9, 1), (1, 2), (1, 3), (1, 4)],
    {
        "mean_symmetry": [129, 164, 311, 237, 283, 168, 208, 224],
        "mean_fractaldim": [14, 0, 198, 0, 0, 73, 0, 0],
        "SE_perimeter": [0, 0, -27, 0, 0, 0, 0, 45],
        "SE_compactness": [0, 0, -76, 0, 0, 0, 0, 0],
        "worst_perimeter": [-469, -521, -494, -476, -426, -470, -440, -594],
        "worst_smoothness": [0, 0, -223, 0, 0, 0, 0, -25],
        "worst_concavity": [0, 0, -18, 0, 0, 0, 0, -50],
    },
)
TABLE_2 = (
    [(1, 1), "clinical", (2, 2), (2, 3), (2, 4), (3, 2), (3, 3), (3, 4), (4, 2), (4, 3)],
    {
        "tsize": [0, -69, 0, 0, 0, 0, 0, 0, 0, 0],
        "pnodes": [0, -240, 0, 0, 0, 0, 0, 0, 0, 0],
        "mean_symmetry": [180, 172, 6, 341, 175, 31, 300, 466, 31, 345],
        "mean_fractaldim": [8, 30, 86, 50, 0, 27, 213, 182, 81, 16],
        "SE_texture": [0, 0, 0, 0, 0, 0, 0, 58, 0, 0],
        "SE_perimeter": [0, 0, 0, 0, 0, 0, 0, -114, 0, 0],
        "SE_compactness": [0, 0, 0, 0, 0, 0, 0, -29, 0, 0],
        "SE_symmetry": [0, 0, 0, 0, 0, 0, -61, -96, 0, 0],
        "worst_radius": [0, -72, 0, 0, 0, 0, 0, 0, 0, 0],
        "worst_texture": [0, 0, 0, 0, 0, 0, 0, 34, 0, 0],
        "worst_perimeter": [-603, -426, -291, -390, -433, -296, -393, -449, -272, -373],
        "worst_smoothness": [0, 0, 0, -84, -72, 0, -327, -489, 0, -80],
        "worst_concavity": [0, 0, 0, 0, -8, 0, 0, -42, 0, 0],
    },
)


def wpbc_problem(column):
    """Four rows lack `pnodes`; they are left out wherever it is used."""
    if column == "clinical":
        return so.Problem(so.datasets.load_wpbc(clinical=True), Gehan(), L1(1))
    sizes, nodes = column
    frame = so.datasets.load_wpbc(as_frame=True)
    frame = frame.dropna() if nodes > 1 else frame
    size_group = so.make_strata(frame.tsize, quantiles=sizes) if sizes > 1 else 0 * frame.tsize
    node_group = so.make_strata(frame.pnodes, cuts=NODE_CUTS[nodes]) if nodes > 1 else size_group
    data = so.read_table(frame, event_value="R", exclude=["tsize", "pnodes"])
    data = data.replace(strata=so.make_strata(size_group, node_group))
    return so.Problem(data, StratifiedGehan(), L1(1))


def matched_column(column, printed, args):
    """Our coefficients nearest to the printed ones, by name, and the figures under them."""
    problem = wpbc_problem(column)
    names = problem.data.feature_names
    path = so.exact_path(problem, min_ratio=0.2 if args.quick else 0.08)
    ours = 1000 * path.standardized_coefs
    differences = ours - [printed.get(name, 0) for name in names]
    k = np.abs(differences).sum(axis=1).argmin()
    tuned = so.cross_validate(problem, 5, seed=args.seed, n_alphas=20, min_ratio=0.02).alpha
    return dict(zip(names, ours[k], strict=True)) | {
        "largest difference": f"{np.abs(differences[k]).max():.1f}",
        "matched alpha": f"{path.alphas[k]:.4f}",
        "our cross-validated alpha": f"{tuned:.4f}",
    }


def wpbc_table(title, columns, published, args):
    columns = columns[: 1 if args.quick else None]
    found = [
        matched_column(column, {name: row[k] for name, row in published.items()}, args)
        for k, column in enumerate(columns)
    ]
    unlisted = {name: [0] * len(found) for fit in found for name in list(fit)[:-3] if fit[name]}
    rows = [
        [name, *(f"{round(fit.get(name, 0))} ({row[k]})" for k, fit in enumerate(found))]
        for name, row in (published | unlisted | published).items()
    ]
    rows += [[name, *(fit[name] for fit in found)] for name in list(found[0])[-3:]]
    table(f"{title}: ours at a matched alpha (published), times 1000", ["Strata", *columns], rows)


def model_errors(rng, curvature):
    """The error in the linear part, for Gehan with `z` as a column and for five strata of `z`."""
    data, coef = so.datasets.simulate_johnson(curvature=curvature, seed=rng)
    strata = so.make_strata(data.X[:, 0], quantiles=5)
    stratified = so.SurvivalData(data.X[:, 1:], data.time, data.event, strata=strata)
    fits = []
    for problem in (
        so.Problem(data, Gehan(), L1(1, {"z": 0})),
        so.Problem(stratified, StratifiedGehan(), L1(1)),
    ):
        fits.append(so.solve(problem.with_penalty(None)))
        fits.append(so.cross_validate(problem, 5, seed=rng, n_alphas=12, min_ratio=0.01).solution)
    covariance = 0.5 ** np.abs(np.arange(8)[:, None] - np.arange(8))
    misses = [fit.coef[-8:] - coef[1:] for fit in fits]
    return [miss @ covariance @ miss for miss in misses], [fit.status for fit in fits]


def stratifying(args):
    rows, statuses = [], []
    for curvature in (2,) if args.quick else (0, 1, 2):
        errors, ended = zip(
            *repeat(args, 4 if args.quick else 50, model_errors, curvature), strict=True
        )
        errors = np.array(errors).T
        gain = errors[1].mean() / errors[3].mean()
        spread = np.std(errors[1] - gain * errors[3], ddof=1) / errors[3].mean()
        ratio = f"{gain:.1f} ± {spread / np.sqrt(errors.shape[1]):.1f}"
        rows.append([f"z + {curvature} z²", *map(estimate, errors), ratio])
        statuses += [status for each in ended for status in each]
    rows.append(["Published, on his design", 7.49, 4.73, 1.03, "0.70", 6.8])
    header = ["Clinical effect", "Gehan", "Gehan lasso", "Stratified", "Stratified lasso"]
    table("Model error with 75 rows, on our design", [*header, "Gain of the lasso"], rows)
    endings(statuses)


if __name__ == "__main__":
    studies = {
        "table-1": partial(wpbc_table, "Table 1", *TABLE_1),
        "table-2": partial(wpbc_table, "Table 2", *TABLE_2),
        "simulation": stratifying,
    }
    main(__doc__, studies)
