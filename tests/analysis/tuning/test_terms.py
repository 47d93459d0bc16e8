"""Tuning with penalties that tie columns together, and with a user's own terms."""

import numpy as np
import pytest
from scipy.special import expit
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV

import survopt as so
from survopt import penalties
from survopt.losses import Cox, Gehan, MeanImputedLeastSquares, SmoothLoss
from survopt.penalties import L1, SLOPE, Fused, GraphRidge, LinearConstraint

from support.backends import Length

DATA = so.datasets.simulate(60, 12, seed=3).data
FOLDS, EDGES = np.arange(60) % 3, [(k, k + 1) for k in range(11)]
QUICK = {"n_alphas": 4, "min_ratio": 0.05}


PENALTIES = [
    L1(1) + Fused(1),
    Fused(1),
    penalties.GeneralizedL1(1, np.diff(np.eye(12), 2, axis=0)),
    L1(1) + GraphRidge(1, EDGES),
    SLOPE(1),
    penalties.OverlappingGroupLasso(1, [range(6), range(4, 10), range(9, 12)]),
    penalties.OverlappingGroupLasso(1, [range(6), range(4, 10), range(9, 12)], latent=True),
    L1(1) + LinearConstraint(np.ones((1, 12)), 0, 0),
    Length(1),
]


def named(penalty):
    return "+".join(type(term).__name__ for term in getattr(penalty, "terms", [penalty]))


@pytest.mark.parametrize("penalty", PENALTIES, ids=named)
def test_every_analysis_takes_the_penalty(penalty):
    problem = so.Problem(DATA, Cox(), penalty)
    cv = so.cross_validate(problem, FOLDS, **QUICK)
    chosen = problem.with_alpha(cv.alpha)
    train = so.solve(chosen.replace(data=DATA.take(FOLDS != 0)))
    risk = so.out_of_fold(chosen, FOLDS, tune=False).risk[FOLDS == 0]
    assert np.diff(risk) == pytest.approx(np.diff(DATA.X[FOLDS == 0] @ train.coef))
    for options in ({"screen": 5}, {"relax": [0.5]}):
        found = so.cross_validate(problem, FOLDS, n_alphas=2, min_ratio=0.2, **options)
        assert np.isfinite(found.scores).all()
        assert np.count_nonzero(found.solution.coef) <= options.get("screen", 12)
    assert 0 < so.select_alpha(problem, "gcv", **QUICK).df[-1] < 12

    y, grid = np.c_[DATA.time, DATA.event], {"penalty__alpha": [cv.alpha]}
    search = GridSearchCV(so.SurvivalRegressor(Cox(), penalty), grid, cv=2, error_score="raise")
    best = search.fit(DATA.X, y).best_estimator_
    assert clone(best).penalty == chosen.penalty
    assert best.solution_.objective == pytest.approx(cv.solution.objective, rel=1e-7)


def graph_ridge_trace(b):
    Z = ((DATA.X - DATA.X.mean(axis=0)) / DATA.X.std(axis=0))[:, b != 0]
    edges, gram = np.diff(np.eye(12), axis=0)[:, b != 0], Z.T @ Z / 60
    return np.trace(np.linalg.solve(gram + 0.2 * edges.T @ edges, gram))


@pytest.mark.parametrize(
    ("penalty", "count"),
    [
        (L1(1) + Fused(1), lambda b: len(set(b) - {0})),  # the blocks that are not zero
        (Fused(1), lambda b: len(set(b))),
        (PENALTIES[2], lambda b: 2 + np.count_nonzero(np.diff(b, 2).round(3))),  # a line, and knots
        (L1(1) + GraphRidge(1, EDGES), graph_ridge_trace),
        (SLOPE(1), lambda b: len(set(np.abs(b)) - {0})),
        (PENALTIES[7], lambda b: np.count_nonzero(b) - 1),
    ],
    ids=lambda value: "" if callable(value) else named(value),
)
def test_the_degrees_of_freedom_count_the_directions_in_which_a_fit_can_move(penalty, count):
    problem = so.Problem(DATA, MeanImputedLeastSquares(), penalty)
    found = so.select_alpha(problem, "aic", alphas=[0.2], tol=1e-10)
    expected = count(found.solution.standardized_coef.round(4))
    assert 0 < expected < np.count_nonzero(found.solution.coef)
    assert found.df[0] == pytest.approx(1 + expected, abs=1e-4)


class Pairwise(SmoothLoss):
    """A smooth loss over pairs, which does not say that it is one."""

    shift_invariant = True

    def pairs(self, data, eta):
        e = self.y(data) - eta
        return np.outer(data.shares * data.event, data.shares), e - e[:, None]

    def value(self, data, eta):
        weight, z = self.pairs(data, eta)
        return np.sum(weight * np.logaddexp(0, z))

    def gradient(self, data, eta):
        weight, z = self.pairs(data, eta)
        return (weight * expit(z)).sum(axis=1) - (weight * expit(z)).sum(axis=0)

    def hessian(self, data, eta, X):
        weight, z = self.pairs(data, eta)
        bend = (weight + weight.T) * expit(z) * expit(-z)
        return X.T @ (bend.sum(axis=1)[:, None] * X - bend @ X)


def test_the_difference_of_a_smooth_loss_over_pairs_is_the_mean_over_the_unseen_pairs():
    problem, test = so.Problem(DATA, Pairwise(), L1(0.02)), FOLDS == 0
    cv = so.cross_validate(problem, FOLDS, alphas=[0.02], score="difference", tol=1e-12)
    e = (
        np.log(DATA.time)
        - DATA.X @ so.solve(problem.replace(data=DATA.take(~test)), tol=1e-12).coef
    )
    terms = DATA.event[:, None] * np.logaddexp(0, e - e[:, None])
    assert cv.fold_scores[0, 0] == pytest.approx(terms[test | test[:, None]].mean(), rel=1e-5)


def test_a_sum_of_losses_scores_as_its_parts():
    parts = [(0.7, Gehan()), (0.3, MeanImputedLeastSquares())]
    problem, test = so.Problem(DATA, sum(c * loss for c, loss in parts), L1(0.05)), FOLDS == 0
    cv = so.cross_validate(problem, FOLDS, alphas=[0.05], tol=1e-10)
    train = DATA.take(~test)
    coef, e = (
        (fit := so.solve(problem.replace(data=train), tol=1e-10)).coef,
        np.log(DATA.time) - DATA.X @ fit.coef,
    )
    ranks = (DATA.event[test, None] * np.maximum(e[test] - e[test, None], 0)).mean()
    shift = (parts[1][1].response(train) - train.X @ coef).mean()
    squares = ((parts[1][1].response(DATA) - DATA.X @ coef - shift)[test] ** 2).mean() / 2
    assert cv.fold_scores[0, 0] == pytest.approx(0.7 * ranks + 0.3 * squares, rel=1e-4)


def test_the_noise_rule_refuses_a_penalty_that_ties_columns():
    with pytest.raises(so.UnsupportedError, match="cross_validate"):
        so.noise_rule(so.Problem(DATA, Cox(), L1(1) + Fused(1)))
