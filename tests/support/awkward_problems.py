"""Small random problems that are hard to certify, as plain data that JSON can hold.

They have few rows, tied and nearly separated outcomes, sums of losses and of penalties,
constraints, and columns whose scales differ by up to 1e16. Many have no finite minimiser.

    python tests/support/awkward_problems.py FIRST_SEED COUNT

prints those that end uncertified, and their share.
"""

import sys
import warnings
from collections import Counter
from functools import reduce
from operator import add

import numpy as np

import survopt as so

HAZARDS = ["Cox", "FineGray", "AdditiveHazards"]
ON_INTERVALS = ["Weibull", "LogNormal", "LogLogistic", "Gehan", "StratifiedGehan"]
ON_TIMES = [*ON_INTERVALS, "SmoothedGehan", "KSVLeastSquares", "MeanImputedLeastSquares"]


def problem_of(case):
    """The problem that a case describes. Its notes on the data are not shown."""
    data = dict(case["data"])
    make = so.SurvivalData.from_intervals if "lower" in data else so.SurvivalData
    losses = [getattr(so.losses, name)() * factor for name, factor in case["losses"]]
    if len(losses) == 1:
        losses = [getattr(so.losses, case["losses"][0][0])()]
    penalties = [getattr(so.penalties, name)(**given) for name, given in case["penalties"]]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", so.DataWarning)
        data = make(**{name: np.array(values) for name, values in data.items()})
        penalty = reduce(add, penalties) if penalties else None
        return so.Problem(data, reduce(add, losses), penalty, case["standardize"])


def draw(seed):
    """A problem, or None if the library refuses what was drawn."""
    rng = np.random.default_rng(seed)
    n, p = int(rng.integers(5, 30)), int(rng.integers(2, 12))
    X = rng.standard_normal((n, p))
    kind = rng.integers(4)
    if kind == 0:
        X = (X > 0.3).astype(float)
    elif kind == 1:
        X[:, -1] = X[:, 0] if rng.random() < 0.5 else 1.0
    log_time = X @ (rng.standard_normal(p) * (rng.random(p) < 0.4)) + rng.standard_normal(n)
    scales = 10.0 ** rng.integers(-8, 9, p) if rng.random() < 0.4 else np.ones(p)
    family = [HAZARDS, ON_INTERVALS, ON_TIMES, ON_TIMES][rng.integers(4)]
    names = rng.choice(family, 1 + (rng.random() < 0.25), replace=False).tolist()
    case = {
        "data": {"X": X * scales, **_outcome(rng, log_time, names, family is ON_INTERVALS)},
        "losses": [[name, rng.uniform(0.2, 2)] for name in names],
        "penalties": [
            _penalty(rng, scales) for _ in range(rng.choice(4, p=[0.04, 0.46, 0.35, 0.15]))
        ],
        "standardize": bool(rng.random() < 0.6),
    }
    try:
        return problem_of(case)
    except (so.DataError, so.UnsupportedError):
        return None


def _outcome(rng, log_time, names, intervals):
    n, time = len(log_time), np.exp(log_time)
    if rng.random() < 0.3:
        time = np.ceil(np.minimum(time, 6))
    event = rng.random(n) < rng.uniform(0.3, 1)
    if intervals:
        lower = time * rng.uniform(0.3, 1, n) * (rng.random(n) < 0.8)
        data = {"lower": lower, "upper": np.where(event, time * rng.uniform(1, 3, n), np.inf)}
    else:
        data = {"time": time, "event": event}
    if "FineGray" in names:
        data["competing"] = ~event & (rng.random(n) < 0.5)
    elif names[0] in HAZARDS and rng.random() < 0.3:
        data["entry"] = time * rng.uniform(0, 0.9, n) * (rng.random(n) < 0.5)
    if {*names} <= {*HAZARDS, "StratifiedGehan"} and rng.random() < 0.4:
        data["strata"] = rng.integers(2, size=n)
    if rng.random() < 0.3:
        data["weights"] = rng.uniform(0.2, 3, n)
    if rng.random() < 0.25:
        data["offset"] = 0.3 * rng.standard_normal(n)
    return data


def _penalty(rng, scales):
    p, alpha = len(scales), 10 ** rng.uniform(-3.5, 0)
    weights = rng.choice([0.0, 1.0, 1.0, 3.0], p) if rng.random() < 0.4 else None
    edges = np.unique(np.sort([rng.choice(p, 2, replace=False) for _ in range(p // 2 + 1)]), axis=0)
    groups = [rng.choice(p, rng.integers(1, min(p, 4) + 1), replace=False) for _ in range(4)]
    matrix = rng.integers(-1, 2, (rng.integers(1, 4), p)).astype(float)
    matrix[:, 0] += ~matrix.any(axis=1)
    sides = np.array([[0, 0], [0, np.inf], [-np.inf, 0], [-0.1, 0.1], [-0.3, -0.3]])
    lower, upper = sides[rng.integers(5, size=len(matrix))].T
    box = rng.uniform(0.1, 0.5, (2, p)) / scales
    options = {
        "L1": {"alpha": alpha, "weights": weights},
        "Ridge": {"alpha": alpha, "weights": weights},
        "ElasticNet": {"alpha": alpha},
        "GroupLasso": {"alpha": alpha, "groups": rng.integers(3, size=p)},
        "SLOPE": {"alpha": alpha},
        "Fused": {"alpha": alpha, "edges": edges if rng.random() < 0.5 else None},
        "GraphRidge": {"alpha": alpha, "edges": edges},
        "GeneralizedL1": {"alpha": alpha, "matrix": matrix},
        "OverlappingGroupLasso": {
            "alpha": alpha,
            "groups": [group.tolist() for group in groups],
            "latent": bool(rng.random() < 0.5),
        },
        "L1Ball": {"radius": 10 ** rng.uniform(-1, 1)},
        "Bounds": {
            "lower": -box[0] * (rng.random(p) < 0.6),
            "upper": np.where(rng.random(p) < 0.7, box[1], np.inf),
        },
        "LinearConstraint": {
            "matrix": matrix * (scales if rng.random() < 0.5 else 1),
            "lower": lower,
            "upper": upper,
        },
    }
    name = rng.choice(list(options)).item()
    return name, options[name]


def main(first, count):
    statuses = Counter()
    for seed in range(first, first + count):
        if problem := draw(seed):
            fit = so.solve(problem, time_limit=20, warn=False)
            statuses[fit.status] += 1
            if fit.status not in ("optimal", "diverged"):
                print(seed, fit.status, f"{fit.gap:.1e}", problem.loss.label, problem.penalty)
    certified = statuses["optimal"] + statuses["diverged"]
    print(dict(statuses), f"{1 - certified / statuses.total():.2%} uncertified")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
