"""Small smooth problems with faint penalties, nearly equal columns and nearly perfect fits."""

import numpy as np

import survopt as so
from survopt.losses import Cox, KSVLeastSquares, MeanImputedLeastSquares
from survopt.penalties import L1, Bounds, ElasticNet, GroupLasso, L1Ball, Ridge


def _columns(rng, n, p):
    levels = rng.choice([0, 0, 2, 3])
    X = rng.integers(0, levels, (n, p)).astype(float) if levels else rng.normal(size=(n, p))
    if p > 1 and rng.random() < 0.6:
        for _ in range(rng.integers(1, 4)):
            i, j = rng.choice(p, 2, replace=False)
            X[:, i] = X[:, j] + rng.choice([0, 1e-6, 1e-6, 1e-8, 1e-4, 1e-11]) * rng.normal(size=n)
    return X


def _times(rng, X):
    kind, n = rng.random(), len(X)
    if kind < 0.35:
        return np.exp(X[:, :2].sum(1) + rng.choice([0, 1e-8, 1e-4]) * rng.normal(size=n))
    return rng.exponential(size=n) if kind < 0.8 else rng.integers(1, 4, n).astype(float)


def _penalty(rng, p):
    alpha = float(rng.choice([1e-6, 1e-6, 1e-8, 1e-4, 1e-2]))
    weights = np.append(1.0, rng.choice([0, 1, 1, 1, 2], p)[1:])
    return [
        L1(alpha),
        L1(alpha),
        L1(alpha, weights),
        ElasticNet(alpha, 0.5),
        Ridge(alpha),
        L1(alpha) + Bounds(0),
        L1(alpha) + Bounds(-1, 1),
        GroupLasso(alpha, np.arange(p) // 3),
        L1(alpha) + GroupLasso(alpha, np.arange(p) // 2),
        L1Ball(float(rng.choice([1, 30]))),
        None,
    ][rng.integers(11)]


def hostile_problem(seed):
    rng = np.random.default_rng(seed)
    n, p = int(rng.choice([3, 5, 8, 15, 30, 60])), int(rng.choice([1, 2, 3, 6, 12, 40]))
    X = _columns(rng, n, p)
    time, event = _times(rng, X), rng.random(n) < rng.choice([0.2, 0.7, 1])
    event[0] = True
    if rng.random() < 0.2:
        X = X * 10.0 ** rng.integers(-3, 4, p)
    loss = [Cox(), Cox("breslow"), KSVLeastSquares(), MeanImputedLeastSquares()][rng.integers(4)]
    extras = {"weights": rng.uniform(0.1, 3, n)} if rng.random() < 0.3 else {}
    if isinstance(loss, Cox):
        if rng.random() < 0.2:
            extras["strata"] = rng.integers(0, 3, n)
        if rng.random() < 0.2:
            extras["entry"] = time * rng.uniform(0, 0.9, n)
    data = so.SurvivalData(X, time, event, **extras)
    return so.Problem(data, loss, _penalty(rng, p), standardize=rng.random() < 0.8)
