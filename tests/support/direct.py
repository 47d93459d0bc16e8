"""Objectives written straight into cvxpy, with none of the library's lowering.

A row of PENALTIES takes a random generator, the number of columns and an alpha. It gives the
penalty, and a function from the standardised and the plain coefficients to its cvxpy expression
and constraints.
"""

import warnings
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from scipy import sparse, stats

from survopt import losses
from survopt import penalties as sp


@dataclass(frozen=True)
class MaxNorm(sp.NormPenalty):
    alpha: float

    def norm(self, b):
        return np.abs(b).max()

    def prox(self, b, step):
        sums = np.sort(np.abs(b))[::-1].cumsum()
        cap = max(((sums - step) / np.arange(1, len(b) + 1)).max(), 0)
        return np.clip(b, -cap, cap)


@dataclass(frozen=True)
class Spread(sp.NormPenalty):
    """A norm that is zero along the constants."""

    alpha: float

    def norm(self, b):
        return np.linalg.norm(b - b.mean())

    def prox(self, b, step):
        return b.mean() + (b - b.mean()) * (1 - step / max(self.norm(b), step))


def _edges(rng, p):
    return [tuple(rng.choice(p, 2, replace=False)) for _ in range(p + 1)]


def _groups(rng, p):
    return [rng.choice(p, rng.integers(1, min(p, 4) + 1), replace=False) for _ in range(p // 2 + 1)]


def lasso(rng, p, a):
    c = rng.choice([0.5, 1, 2], p) if rng.random() < 0.5 else np.ones(p)
    return sp.L1(a, c), lambda b, coef: (a * c @ cp.abs(b), [])


def ridge(rng, p, a):
    return sp.Ridge(a), lambda b, coef: (a * cp.sum_squares(b) / 2, [])


def group(rng, p, a):
    labels = rng.integers(0, 3, p)
    each = [np.flatnonzero(labels == g) for g in np.unique(labels)]
    return sp.GroupLasso(a, labels), lambda b, coef: (a * _norms(b, each), [])


def _norms(b, groups):
    return sum(np.sqrt(len(g)) * cp.norm(b[g]) for g in groups)


def ball(rng, p, a):
    radius = rng.uniform(0.3, 2)
    return sp.L1Ball(radius), lambda b, coef: (0, [cp.norm1(b) <= radius])


def bounds(rng, p, a):
    low, high = -rng.choice([0, 0.2, 5], p), rng.choice([0.1, 0.5, 5], p)
    return sp.Bounds(low, high), lambda b, coef: (0, [low <= coef, coef <= high])


def fused(rng, p, a):
    return sp.Fused(a), lambda b, coef: (a * cp.norm1(cp.diff(b)), [])


def graph_fused(rng, p, a):
    edges, c = _edges(rng, p), rng.uniform(0.5, 2, p + 1)
    i, j = np.transpose(edges)
    return sp.Fused(a, edges, c), lambda b, coef: (a * c @ cp.abs(b[i] - b[j]), [])


def generalized(rng, p, a):
    matrix = rng.standard_normal((rng.integers(1, 2 * p), p)) * (rng.random(p) < 0.9)
    matrix *= rng.random(matrix.shape) < 0.7
    matrix[0, 0] = 1
    given = sparse.coo_array(matrix) if rng.random() < 0.5 else matrix
    return sp.GeneralizedL1(a, given), lambda b, coef: (a * cp.norm1(matrix @ b), [])


def graph_ridge(rng, p, a):
    edges, c, scaling = _edges(rng, p), rng.uniform(0.5, 2, p + 1), bool(rng.random() < 0.5)
    roots = [np.sqrt(sum(w for e, w in zip(edges, c, strict=True) if k in e)) for k in range(p)]
    d = roots if scaling else np.ones(p)

    def written(b, coef):
        each = (w * (b[i] / d[i] - b[j] / d[j]) ** 2 for (i, j), w in zip(edges, c, strict=True))
        return a * sum(each) / 2, []

    return sp.GraphRidge(a, edges, c, scaling), written


def slope(rng, p, a):
    given = np.sort(np.append(rng.choice([0, 0.3, 0.7], p - 1), 1))[::-1]
    if rng.random() < 0.5:
        given = None
    w = stats.norm.ppf(1 - 0.1 * np.arange(1, p + 1) / (2 * p)) if given is None else given
    return sp.SLOPE(a, given), lambda b, coef: (a * cp.dotsort(cp.abs(b), w / w[0]), [])


def overlapping(rng, p, a):
    groups = _groups(rng, p)
    return sp.OverlappingGroupLasso(a, groups), lambda b, coef: (a * _norms(b, groups), [])


def latent(rng, p, a):
    groups = _groups(rng, p)

    def written(b, coef):
        parts, covered = [cp.Variable(len(g)) for g in groups], np.unique(np.concatenate(groups))
        whole = sum(np.eye(p)[:, g] @ part for g, part in zip(groups, parts, strict=True))
        cost = sum(np.sqrt(part.size) * cp.norm(part) for part in parts)
        return a * cost, [whole[covered] == b[covered]]

    return sp.OverlappingGroupLasso(a, groups, latent=True), written


def constraint(rng, p, a):
    """Zero meets it, so it adds to any other."""
    matrix = np.vstack([np.ones(p), rng.standard_normal((2, p))])
    low, high = np.array([0, -0.1, -np.inf]), np.array([0, 0.2, 0.05])

    def written(b, coef):
        return 0, [low[:2] <= matrix[:2] @ coef, matrix @ coef <= high]

    return sp.LinearConstraint(matrix, low, high), written


def max_norm(rng, p, a):
    return MaxNorm(a), lambda b, coef: (a * cp.norm_inf(b), [])


def spread(rng, p, a):
    return Spread(a), lambda b, coef: (a * cp.norm(b - cp.sum(b) / p), [])


def centered(row):
    """The row of another penalty around a random point, which is 0 in some columns."""

    def around(rng, p, a):
        (penalty, inner), at = row(rng, p, a), rng.normal(0, 0.3, p) * (rng.random(p) < 0.8)

        def written(b, coef, scale):
            return inner(b - scale * at, coef - at)

        return sp.Centered(penalty, at), written

    around.__name__ = f"centered {row.__name__}"
    return around


PLAIN = (lasso, ridge, group, ball, bounds)
STRUCTURED = (
    fused, graph_fused, generalized, graph_ridge, slope, overlapping, latent, constraint, max_norm,
    spread,
)  # fmt: skip
PENALTIES = PLAIN + STRUCTURED
CENTERED = tuple(map(centered, PENALTIES))
"""Their written forms also take the `s` of `s * coef`."""


def _gehan(data, eta):
    i, j = np.nonzero(data.event[:, None] & np.ones(data.n_rows, bool))
    e = np.log(data.time) - eta
    return (data.shares[i] * data.shares[j]) @ cp.pos(e[j] - e[i])


def _cox(data, eta):
    logs = eta + np.log(data.weights)
    each = (
        data.shares[i] * (cp.log_sum_exp(logs[data.time >= data.time[i]]) - eta[i])
        for i in np.flatnonzero(data.event)
    )
    return sum(each)


def _ksv(data, eta):
    """An event comes before a censoring at the same time."""
    t, d, w = data.time, data.event, data.weights
    times = np.unique(t[~d])
    falls = np.array(
        [1 - w[~d & (t == s)].sum() / w[(t > s) | (~d & (t == s))].sum() for s in times]
    )
    weights = data.shares * d / [falls[times < s].prod() for s in t]
    return weights @ cp.square(np.log(t) - eta - cp.Variable()) / 2


GEHAN, COX, KSV = losses.Gehan(), losses.Cox("breslow"), losses.KSVLeastSquares()
LOSSES = {
    "gehan": (GEHAN, _gehan),
    "cox": (COX, _cox),
    "squares": (KSV, _ksv),
    "gehan + squares": (
        0.7 * GEHAN + 0.3 * KSV,
        lambda data, eta: 0.7 * _gehan(data, eta) + 0.3 * _ksv(data, eta),
    ),
}


def minimum(data, loss, penalties, standardize=True):
    """The least objective and its coefficients, for written forms of a loss and some penalties."""
    mean = data.shares @ data.X
    deviation = np.sqrt(data.shares @ (data.X - mean) ** 2)
    z = cp.Variable(data.n_features)
    coef, eta = cp.multiply(1 / deviation, z), (data.X - mean) / deviation @ z
    objective, constraints = loss(data, eta if data.offset is None else eta + data.offset), []
    for written in penalties:
        term, limits = written(z if standardize else coef, coef)
        objective, constraints = objective + term, constraints + limits
    return solved(cp.Problem(cp.Minimize(objective), constraints)), coef.value


def frailty_minimum(data, variance, penalties=()):
    """The same for Cox's model with a frailty, and the frailties too."""
    frailties, total = cp.Variable(data.n_clusters), data.weights.sum()

    def loss(data, eta):
        ridge = cp.sum_squares(frailties) / (2 * variance * total)
        return _cox(data, eta + frailties[data.cluster_codes]) + ridge

    return *minimum(data, loss, penalties), frailties.value


def solved(problem):
    with warnings.catch_warnings():  # of stopping short of 1e-10, which is more than is asserted
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        return problem.solve("CLARABEL", tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10)
