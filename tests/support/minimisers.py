"""Data with many minimisers, and their ranges from linear programs that share no code with ours."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

import survopt as so

KINDS = ("tied", "binary", "duplicated", "wide")


def awkward_data(kind, seed, *, intervals=False, **more):
    rng = np.random.default_rng(seed)
    n, p = (12, 20) if kind == "wide" else (20, 8)
    X = 1.0 * (rng.random((n, p)) < 0.2)
    if kind == "tied":
        X = 1.0 * rng.integers(0, 3, (n, p))
    if kind == "duplicated":
        X = rng.normal(size=(n, p))
        X[:, 1], X[:, 5], X[:, 6] = X[:, 0], -X[:, 2], X[:, 2]
    X[rng.integers(0, n, p), np.arange(p)] += (kind != "duplicated") * (np.ptp(X, axis=0) == 0)
    y = X[:, 0] - X[:, 2] + 0.7 * rng.normal(size=n)
    y = np.round(y) if kind == "tied" or intervals else y
    event = rng.random(n) < 0.75
    if intervals:
        more["time_upper"] = np.where(event, np.exp(y + 0.5), np.inf)
    return so.SurvivalData(X, np.exp(y), event, **more)


def gehan_hinges(data):
    """Rows, constants and costs of `cost x max(row @ coef + constant, 0)`, for every pair."""
    X, y, w = np.asarray(data.X), np.log(data.time), data.weights / data.weights.sum()
    upper = y if data.time_upper is None else np.log(data.time_upper)
    strata = np.zeros(len(y)) if data.strata is None else np.asarray(data.strata)
    i, j = np.nonzero(data.event[:, None] & (strata[:, None] == strata))
    return X[i] - X[j], y[j] - upper[i], w[i] * w[j]


def absolute_hinges(matrix, weight):
    rows = np.vstack([matrix, -matrix])
    return rows, np.zeros(len(rows)), np.full(len(rows), weight)


def slope_hinges(weights):
    """A sum of top-k norms, each the least `k t + sum max(abs(b) - t, 0)` over a `t >= 0`.

    The thresholds are further variables, after the coefficients.
    """
    p, drops = len(weights), -np.diff(weights, append=0)
    ranks, rows, costs = np.flatnonzero(drops), [], []
    for place, k in enumerate(ranks):
        t = np.eye(len(ranks))[[place] * p]
        rows += [np.hstack([np.eye(p), -t]), np.hstack([-np.eye(p), -t])]
        rows.append(np.append(np.zeros(p), t[0])[None])
        costs += [np.full(2 * p, drops[k]), [(k + 1) * drops[k]]]
    return np.vstack(rows), np.zeros(sum(map(len, costs))), np.concatenate(costs)


def lp_ranges(hinges, size, *, equations=None, bounds=(None, None)):
    """The range of the first `size` variables over the minimisers of a sum of hinges."""
    width = max(rows.shape[1] for rows in [h[0] for h in hinges] + list(equations or [])[:1])

    def padded(rows, total):
        return np.pad(rows, ((0, 0), (0, total - rows.shape[1])))

    rows = np.vstack([padded(rows, width) for rows, _, _ in hinges])
    constants, costs = (np.concatenate([h[k] for h in hinges]) for k in (1, 2))
    matrix = sparse.hstack([sparse.csr_array(rows), -sparse.eye_array(len(costs))])
    cost = np.append(np.zeros(width), costs / costs.min())
    given = {"bounds": [bounds] * size + [(None, None)] * (width - size) + [(0, None)] * len(costs)}
    if equations:
        given |= {"A_eq": padded(equations[0], len(cost)), "b_eq": equations[1]}
    least = linprog(cost, matrix, -constants, **given).fun
    matrix, limits = sparse.vstack([matrix, cost[None]]), np.append(-constants, least + 1e-9)

    def end(k, sign):
        found = linprog(sign * (np.arange(len(cost)) == k), matrix, limits, **given)
        assert found.status in (0, 3)
        return found.x[k] if found.status == 0 else -sign * np.inf

    return np.array([[end(k, sign) for k in range(size)] for sign in (1.0, -1.0)])


def assert_ranges(found, expected, atol=2e-6):
    assert found.message == ""
    np.testing.assert_allclose([found.lower, found.upper], expected, atol=atol, rtol=0)
    assert found.unique is bool(np.max(expected[1] - expected[0]) < 10 * atol)
    lower, upper = np.where(np.abs(expected) < atol, 0, expected)
    sometimes = np.where((lower == 0) & (upper == 0), "never", "sometimes")
    assert list(found.selected) == list(np.where((lower > 0) | (upper < 0), "always", sometimes))


def with_copies(columns, seed=0):
    """Data on three covariates with effects, with the given columns."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(60, 4))
    time = np.exp(X @ [1, -1, 0.7, 0] + 0.5 * rng.normal(size=60))
    return so.SurvivalData(X[:, columns], time, rng.random(60) < 0.8)


@dataclass(frozen=True)
class OwnLasso(so.penalties.NormPenalty):
    """A penalty that states no faces."""

    alpha: float

    def norm(self, b):
        return np.abs(b).sum()

    def prox(self, b, step):
        return b - b.clip(-step, step)
