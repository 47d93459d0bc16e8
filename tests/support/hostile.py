"""Small problems on which a solver's rounding shows: faint penalties, near copies, perfect fits."""

import numpy as np

import survopt as so
from survopt.penalties import L1, Bounds, ElasticNet, GroupLasso, L1Ball, Ridge


def hostile_problem(seed, loss):
    rng = np.random.default_rng(seed)
    n, p = rng.integers(2, 40), rng.integers(1, rng.choice([6, 50]))
    X = rng.normal(size=(n, p)) if rng.random() < 0.6 else rng.integers(0, 3, (n, p)) * 1.0
    for _ in range(rng.integers(0, 3)):
        copy, source = rng.integers(0, p, 2)
        X[:, copy] = X[:, source] + rng.choice([0, 1e-6, 1e-6, 1e-3]) * rng.normal(size=n)
    y = X[:, : rng.integers(0, 3)].sum(axis=1) + rng.choice([1, 1, 1e-3, 1e-8]) * rng.normal(size=n)
    event = rng.random(n) < rng.choice([0.1, 0.6, 1])
    event[0] = True
    weights = rng.choice([0.01, 1, 1, 30], n) if rng.random() < 0.3 else None
    data = so.SurvivalData(
        X, np.exp(y.round() if rng.random() < 0.3 else y), event, weights=weights
    )
    alpha = rng.choice([1e-6, 1e-6, 1e-3, 0.1])
    penalties = [
        None,
        L1(alpha),
        L1(alpha, rng.choice([0, 1, 1, 5], p)),
        ElasticNet(alpha),
        Ridge(alpha),
        L1(alpha) + Bounds(0),
        GroupLasso(alpha, np.arange(p) // 3),
        L1Ball(rng.choice([0.1, 100])),
    ]
    return so.Problem(data, loss, penalties[rng.integers(len(penalties))])
