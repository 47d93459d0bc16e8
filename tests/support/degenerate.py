"""Small problems full of ties, and the Gehan lasso as a plain LP on their raw arrays."""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

import survopt as so
from survopt.penalties import L1


def degenerate_problem(seed, loss, most_rows=16):
    """Tied times, discrete and copied columns, repeated rows, weights, offsets; often p > n."""
    rng = np.random.default_rng(seed)
    n, p = rng.integers(3, most_rows), rng.integers(1, 6 if seed % 3 else most_rows + 4)

    def sometimes(value, otherwise=None):
        return value if rng.random() < 0.4 else otherwise

    levels = rng.choice([2, 3, 0])
    X = rng.integers(0, levels, (n, p)).astype(float) if levels else rng.normal(size=(n, p))
    X[:, -1] = sometimes(1 - 3 * X[:, 0], X[:, -1])
    X[:, p // 2] = sometimes(X[:, 0] + X[:, min(1, p - 1)], X[:, p // 2])
    time = sometimes(rng.exponential(size=n), 2.0 ** rng.integers(0, rng.integers(1, 6), n))
    rows = sometimes(rng.integers(0, n, n), np.arange(n))
    event = rng.random(n) < rng.choice([0.2, 0.6, 1])
    weights = sometimes(rng.integers(0, 4, n), sometimes(rng.uniform(0.1, 3, n), np.ones(n)))
    event[0], weights[0] = True, 1
    data = so.SurvivalData(
        X[rows],
        time[rows],
        event,
        strata=sometimes(rng.integers(0, 3, n)) if loss.takes_strata else None,
        weights=weights,
        offset=sometimes(np.log(2) * rng.integers(0, 3, n)),
    )
    factors = sometimes(rng.choice([0, 0.5, 1, 1, 2, np.inf], p), np.ones(p))
    factors[rng.integers(p)] = 1
    return so.Problem(data, loss, L1(1.0, factors), standardize=rng.random() < 0.5)


def gehan_minimum(problem, alpha, budget=None):
    """The least objective, by an LP with one variable for each pair."""
    data, factors = problem.data, problem.penalty.weights
    w, strata = data.shares, data.stratum_codes
    y = np.log(data.time) - (0 if data.offset is None else data.offset)
    i, j = np.nonzero(data.event[:, None] & (strata[:, None] == strata))
    scale = np.sqrt(w @ (data.X - w @ data.X) ** 2) if problem.standardize else np.ones(1)
    live = np.isfinite(factors)
    prices = np.tile((np.where(live, factors, 0) * scale)[live], 2)
    differences = (data.X[j] - data.X[i])[:, live]
    A, b = sparse.hstack([-differences, differences, -sparse.eye(len(i))]), y[i] - y[j]
    if budget is not None:
        A, b = sparse.vstack([A, np.append(prices, np.zeros(len(i)))[None]]), np.append(b, budget)
    size = data.n_rows**2  # keeps the costs well above the solver's tolerances
    tight = {"dual_feasibility_tolerance": 1e-10, "primal_feasibility_tolerance": 1e-10}
    result = linprog(size * np.append(alpha * prices, w[i] * w[j]), A, b, options=tight)
    assert result.status == 0
    return result.fun / size
