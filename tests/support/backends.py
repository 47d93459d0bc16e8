"""The backends that build a matrix, and helpers for looking inside them."""

from dataclasses import dataclass

import numpy as np

import survopt as so
from survopt import losses, penalties
from survopt.backends.reductions.sums import written_out
from survopt.testing.backend_checks import _AbsoluteError

ADAPTERS = ["highs", "cvxpy", "ortools", "lad", "osqp", "irwls"]


LOSSES = {
    "Gehan": losses.Gehan(),
    "stratified Gehan": losses.StratifiedGehan(),
    "interval Gehan": losses.Gehan(),
    "log-rank": losses.LogRank(),
    "hinges": _AbsoluteError(),
    "quantile": losses.Quantile(0.3),
    "Huber": losses.Huber(0.5),
    "KSV": losses.KSVLeastSquares(),
    "synthetic": losses.SyntheticLeastSquares(),
    "mean-imputed": losses.MeanImputedLeastSquares(),
    "Buckley-James": losses.BuckleyJames(),
    "Cox": losses.Cox(),
    "Fine-Gray": losses.FineGray(),
    "Weibull": losses.Weibull(),
    "log-normal": losses.LogNormal(),
    "interval log-logistic": losses.LogLogistic(),
    "additive": losses.AdditiveHazards(),
    "smoothed Gehan": losses.SmoothedGehan(),
    "Gehan + squares": 0.7 * losses.Gehan() + 0.3 * losses.KSVLeastSquares(),
    "two kinked": losses.Gehan() + 0.5 * _AbsoluteError(),
    "two smooth": losses.KSVLeastSquares() + losses.SmoothedGehan(),
}


@dataclass(frozen=True)
class Length(penalties.NormPenalty):
    """The Euclidean norm, with no rows."""

    alpha: float

    def norm(self, b):
        return np.linalg.norm(b)

    def prox(self, b, step):
        return b * (1 - step / max(np.linalg.norm(b), step))


ATOMS = {
    "fused": penalties.Fused(0.02),
    "generalised": penalties.GeneralizedL1(0.02, [[1, -2, 1, 0], [0, 1, -2, 1], [3, 0, 0, 1]]),
    "graph": penalties.GraphRidge(0.2, [(0, 3), (1, 2), (0, 1)]),
    "slope": penalties.SLOPE(0.04),
    "overlapping": penalties.OverlappingGroupLasso(0.02, [[0, 1, 2], [2, 3]]),
    "latent": penalties.OverlappingGroupLasso(0.03, [[0, 1, 2], [2, 3]], latent=True),
    "constraint": penalties.LinearConstraint([[1, 1, 1, 1], [1, -1, 0, 0]], [0, -9], [0, -0.2]),
    "norm": Length(0.05),
}
"""Penalties on four columns, none of which is the lasso's or the group lasso's atom."""


def lasso(kind, alpha=0.03, n_features=3):
    """A small problem with one of `LOSSES`, on the kind of outcome that it is for."""
    data, rows = noisy(20, n_features), np.arange(20)
    if kind.startswith("interval"):
        upper = np.where(data.event, data.time * (1 + rows % 2), np.inf)
        data = so.SurvivalData.from_intervals(data.X, data.time, upper)
    elif kind == "Fine-Gray":
        data = data.replace(competing=~data.event & (rows % 2 == 0))
    elif kind.startswith("stratified"):
        data = data.replace(strata=rows % 2)
    return so.Problem(data, LOSSES[kind], penalties.L1(alpha))


def noisy(n, p, seed=0, **extras):
    """Correlated columns, of which the first three matter, and 30% censoring."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, p)) + rng.standard_normal((n, 1))
    time = np.exp(X[:, :3].sum(axis=1) / 2 + rng.standard_normal(n))
    return so.SurvivalData(X, time, rng.random(n) < 0.7, **extras)


def expanded(problem):
    """The problem's task, with every pair as a hinge."""
    return written_out(problem.task())[0]


def takers(problem, names=ADAPTERS):
    return [name for name in names if so.backends.get(name).refusal(problem.task()) is None]


def assert_solves(problem, backend, reference=None, tol=None):
    """The backend is certified, and reaches the objective of native's sorting or Newton solver."""
    fit = so.solve(problem, backend, tol, warn=False)
    reference = reference or so.solve(problem, "native", warn=False)
    assert (fit.status, reference.status) == ("optimal", "optimal"), (fit, reference)
    unit = problem.task().gap_unit(reference.objective)
    assert (
        abs(fit.objective - reference.objective)
        <= (max(tol or 1e-6, reference.gap) + 1e-12) * unit + 1e-14
    )
    return fit
