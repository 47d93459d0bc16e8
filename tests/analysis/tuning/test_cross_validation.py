import pickle

import numpy as np
import pytest
from scipy import sparse
from sksurv.metrics import concordance_index_censored, cumulative_dynamic_auc
from sksurv.nonparametric import ipc_weights
from sksurv.util import Surv

import survopt as so
from survopt import losses
from survopt.losses import Cox, Gehan, KSVLeastSquares, MeanImputedLeastSquares, StratifiedGehan
from survopt.penalties import L1, MCP, AdaptiveL1, ElasticNet, GroupLasso, L1Ball, Ridge

from support import awkward as a

DATA = so.datasets.simulate(60, 12, seed=3).data
FOLDS = np.arange(60) % 4
ALPHAS = [0.2, 0.05, 0.01]


def refits(problem, labels, alphas=ALPHAS):
    """Each fold's held-out mask, and its fits made from scratch."""
    for label in np.unique(labels):
        train = problem.replace(data=problem.data.take(labels != label))
        yield labels == label, [so.solve(train.with_alpha(alpha), tol=1e-12) for alpha in alphas]


def gehan_sum(data, coef, rows):
    e, w = (np.log(data.time) - data.X @ coef - data.offset)[rows], data.weights[rows]
    same = data.strata[rows] == data.strata[rows, None]
    return (np.outer(w * data.event[rows], w) * same * np.maximum(e - e[:, None], 0)).sum()


def breslow_sum(data, coef, rows):
    eta, w = data.X @ coef + data.offset, data.weights * rows
    t = data.time[:, None]
    at_risk = (data.time >= t) & (data.entry < t) & (data.strata == data.strata[:, None])
    events = rows & data.event
    return w[events] @ (np.log((at_risk @ (w * np.exp(eta)))[events]) - eta[events])


@pytest.mark.parametrize("score", [None, "difference"])
def test_gehan_scores_equal_sums_over_pairs(score):
    data = a.data("weights", "strata", "offset")
    problem, labels = so.Problem(data, StratifiedGehan(), ElasticNet(1)), np.arange(40) % 3
    cv = so.cross_validate(problem, labels, alphas=[0.01, 0.001], score=score, tol=1e-12)
    for (test, fits), found in zip(refits(problem, labels, cv.alphas), cv.fold_scores, strict=True):
        total, held = a.weights.sum(), a.weights[test].sum()
        expected = [
            (gehan_sum(data, f.coef, test | ~test) - gehan_sum(data, f.coef, ~test))
            / (total**2 - (total - held) ** 2)
            if score
            else gehan_sum(data, f.coef, test) / held**2
            for f in fits
        ]
        assert found == pytest.approx(expected, rel=1e-4)


def test_the_cox_score_is_verweij_and_van_houwelingens():
    data = a.data("weights", "strata", "offset", "entry")
    problem, labels = so.Problem(data, Cox("breslow"), L1(1)), np.arange(40) % 4
    cv = so.cross_validate(problem, labels, alphas=ALPHAS, tol=1e-12)
    terms = [
        [breslow_sum(data, f.coef, test | ~test) - breslow_sum(data, f.coef, ~test) for f in fits]
        for test, fits in refits(problem, labels)
    ]
    assert cv.score == "difference"
    assert cv.scores == pytest.approx(np.sum(terms, axis=0) / a.weights.sum(), rel=1e-5)


def test_least_squares_folds_learn_alone_and_are_scored_with_the_full_censoring_curve():
    problem = so.Problem(DATA, KSVLeastSquares(), AdaptiveL1(1))
    cv = so.cross_validate(problem, FOLDS, alphas=ALPHAS[::-1], tol=1e-12)
    v, y = ipc_weights(DATA.event, DATA.time), np.log(DATA.time)
    expected = np.array(
        [
            [(v * (y - DATA.X @ f.coef - f.intercept) ** 2)[test].mean() / 2 for f in fits]
            for test, fits in refits(problem, FOLDS)
        ]
    )
    assert cv.fold_scores == pytest.approx(expected, rel=1e-4)
    assert cv.errors == pytest.approx(expected.std(axis=0, ddof=1) / 2, rel=1e-4)


@pytest.mark.parametrize(("loss", "sign"), [(Cox(), 1), (MeanImputedLeastSquares(), -1)])
def test_ranking_scores_equal_scikit_survival(loss, sign):
    problem, horizon = so.Problem(DATA, loss, L1(1)), np.median(DATA.time)
    c = so.cross_validate(problem, FOLDS, alphas=ALPHAS, score="concordance", tol=1e-12)
    auc = so.cross_validate(problem, FOLDS, alphas=ALPHAS, score="auc", horizon=horizon, tol=1e-12)
    uno = so.cross_validate(problem, FOLDS, alphas=ALPHAS, score="uno", horizon=horizon, tol=1e-12)
    y = Surv.from_arrays(DATA.event, DATA.time)
    for k, (test, fits) in enumerate(refits(problem, FOLDS)):
        rows = (DATA.time[test], DATA.event[test], risk := sign * DATA.X[test] @ fits[1].coef)
        assert c.fold_scores[k, 1] == pytest.approx(
            concordance_index_censored(*rows[1::-1], risk)[0]
        )
        expected = cumulative_dynamic_auc(y, y[test], risk, horizon)[1]
        assert auc.fold_scores[k, 1] == pytest.approx(expected)
        expected = so.metrics.concordance(*rows, "uno", tau=horizon, train=DATA)
        assert uno.fold_scores[k, 1] == pytest.approx(expected)
    assert c.scores[c.index] == pytest.approx(c.scores.max())


def test_the_two_choices():
    problem = so.Problem(DATA, Cox(), L1(1))
    cv = pickle.loads(pickle.dumps(so.cross_validate(problem, repeats=2, n_alphas=25, seed=1)))
    best = cv.scores.argmin()
    assert cv.fold_scores.shape == (10, 25)
    assert cv.errors == pytest.approx(cv.fold_scores.std(axis=0) / 2)
    assert cv.alpha == cv.alphas[best] < cv.alpha_1se
    assert cv.alpha_1se == cv.alphas[cv.scores <= cv.scores[best] + cv.errors[best]].max()
    for alpha, fit in ((cv.alpha, cv.solution), (cv.alpha_1se, cv.solution_1se)):
        assert fit.objective == pytest.approx(so.solve(problem.with_alpha(alpha)).objective)
    assert f"{cv.alpha:.6g}" in str(cv)


def test_given_folds_that_repeat_do_not_shrink_the_error():
    problem = so.Problem(DATA, Cox(), L1(1))
    once = so.cross_validate(problem, FOLDS, alphas=ALPHAS)
    assert so.cross_validate(problem, once.splits * 3, alphas=ALPHAS).errors == pytest.approx(
        once.errors
    )


@pytest.mark.parametrize(("penalty", "size"), [(L1(1), 100), (MCP(1), 20)])
def test_the_default_grid_is_shorter_where_each_fit_is_a_loop(penalty, size):
    problem = so.Problem(a.data(), MeanImputedLeastSquares(), penalty)
    assert len(so.cross_validate(problem, 2, seed=0).alphas) == size


def test_the_seed_that_was_drawn_gives_the_result_again():
    problem = so.Problem(DATA, Cox(), L1(1))
    first = so.cross_validate(problem, n_alphas=3)
    assert np.array_equal(
        so.cross_validate(problem, n_alphas=3, seed=first.seed).scores, first.scores
    )


def test_leave_one_out_ridge_equals_the_press_formula():
    data = DATA.replace(event=np.ones(60, bool))
    problem = so.Problem(data, MeanImputedLeastSquares(), Ridge(1), standardize=False)
    cv = so.cross_validate(problem, "loo", alphas=[0.3], tol=1e-14)
    X, y = np.c_[data.X, np.ones(60)], np.log(data.time)
    hat = X @ np.linalg.solve(X.T @ X + np.diag([59 * 0.3] * 12 + [0]), X.T)
    assert cv.scores[0] == pytest.approx((((y - hat @ y) / (1 - np.diag(hat))) ** 2).mean() / 2)


def test_leave_one_out_gehan_uses_the_difference():
    problem = so.Problem(a.data(), Gehan(), L1(1))
    assert so.cross_validate(problem, "loo", n_alphas=2).score == "difference"
    for score in ("loss", "concordance"):
        with pytest.raises(so.DataError, match="no fold has a pair"):
            so.cross_validate(problem, "loo", score=score)


@pytest.mark.parametrize("loss", [Gehan(), Cox("breslow"), KSVLeastSquares()], ids=repr)
def test_weights_are_repeats(loss):
    weights = np.arange(60) % 3
    rows = np.repeat(np.arange(60), weights)
    weighted, repeated = (
        so.cross_validate(so.Problem(data, loss, ElasticNet(1)), labels, alphas=ALPHAS, tol=1e-12)
        for data, labels in ((DATA.replace(weights=weights), FOLDS), (DATA.take(rows), FOLDS[rows]))
    )
    assert weighted.scores == pytest.approx(repeated.scores, rel=1e-4)


def test_l1_ratios_and_ridges():
    problem = so.Problem(DATA, Cox(), ElasticNet(1))
    cv = so.cross_validate(problem, FOLDS, n_alphas=6, l1_ratios=[1, 0.1])
    alone = so.cross_validate(problem.with_penalty(ElasticNet(1, 0.1)), FOLDS, n_alphas=6)
    assert cv.curves[1].scores == pytest.approx(alone.scores)
    assert cv.scores.min() == min(curve.scores.min() for curve in cv.curves)
    assert cv.solution.problem.penalty == ElasticNet(cv.alpha, cv.l1_ratio)
    ridged = so.cross_validate(
        problem.with_penalty(L1(1)), FOLDS, alphas=[0.1], ridges=[0, 0.3], tol=1e-12
    )
    same = so.cross_validate(
        problem.with_penalty(ElasticNet(1, 0.25)), FOLDS, alphas=[0.4], tol=1e-12
    )
    assert ridged.curves[1].scores == pytest.approx(same.scores, rel=1e-5)


def test_by_step_compares_the_folds_after_equally_many_changes():
    problem = so.Problem(DATA, MeanImputedLeastSquares(), L1(1))
    cv = so.cross_validate(problem, FOLDS, n_alphas=40, ridges=[1.0], by="step")
    fits = so.path(cv.path.problem.replace(data=DATA.take(FOLDS != 0)), n_alphas=40)
    assert (np.diff(fits.n_nonzero[:15]) >= 0).all()  # so a step is a column here
    response = MeanImputedLeastSquares().response(DATA)
    for k in range(10):
        fit = fits[np.flatnonzero(fits.n_nonzero <= cv.n_nonzero[k])[-1]]
        error = (response - DATA.X @ fit.coef - fit.intercept)[FOLDS == 0]
        assert cv.fold_scores[0, k] == pytest.approx((error**2).mean() / 2)
    assert cv.steps[cv.index] not in cv.steps[cv.index + 1 :]


def test_the_cap_on_columns():
    problem = so.Problem(DATA, Cox(), L1(1))
    free, capped = (
        so.cross_validate(problem, FOLDS, n_alphas=30, max_nonzero=k) for k in (None, 3)
    )
    assert 0 < np.count_nonzero(capped.solution.coef) <= 3 < np.count_nonzero(free.solution.coef)
    assert capped.scores == pytest.approx(free.scores[: len(capped.scores)])
    with pytest.raises(so.DataError, match="No fit has at most 3 covariates"):
        so.cross_validate(problem.with_penalty(Ridge(1)), FOLDS, max_nonzero=3)


class Absolute(losses.HingeLoss):
    def hinges(self, data):
        both, y = np.vstack([np.eye(data.n_rows), -np.eye(data.n_rows)]), self.y(data)
        return so.forms.Hinges(both, np.r_[-y, y], np.tile(data.shares, 2), intercept=True)


@pytest.mark.parametrize(
    ("loss", "penalty"),
    [
        (losses.BuckleyJames(), L1(1)),
        (losses.LogRank(), L1(1)),
        (losses.SyntheticLeastSquares(), MCP(1)),
        (Cox(), GroupLasso(1, np.arange(12) // 3)),
        (Absolute(), L1(1)),
    ],
    ids=lambda term: type(term).__name__,
)
def test_other_terms_find_the_signal(loss, penalty):
    problem = so.Problem(DATA, loss, penalty)
    cv = so.cross_validate(problem, 3, seed=0, n_alphas=3, min_ratio=0.2, warn=False)
    assert cv.index > 0
    assert (
        so.metrics.concordance(DATA.time, DATA.event, so.Model(problem, cv.solution).risk(DATA))
        > 0.7
    )


def test_sparse_columns_and_one_that_is_constant_in_a_fold():
    X = np.c_[DATA.X * (DATA.X > 0), np.arange(60) == 4]
    dense, packed = (
        so.cross_validate(
            so.Problem(DATA.replace(X=x), Cox(), L1(1)), FOLDS, alphas=ALPHAS, screen=9, tol=1e-12
        )
        for x in (X, sparse.csr_array(X))
    )
    assert packed.scores == pytest.approx(dense.scores, rel=1e-5)


def test_what_falls_short_is_said_once():
    problem = so.Problem(DATA, Gehan(), L1(1))
    with pytest.warns(so.ConvergenceWarning, match="Of 15 fits, some did not converge") as caught:
        so.cross_validate(problem, FOLDS, alphas=ALPHAS, max_iter=1)
    assert len(caught) == 1
    labels = np.where(~DATA.event & (FOLDS == 0), 9, FOLDS)
    with pytest.warns(so.DataWarning, match="1 of 5 folds have no"):
        cv = so.cross_validate(problem, labels, alphas=ALPHAS, score="concordance")
    assert np.isfinite(cv.scores).all()


@pytest.mark.parametrize(
    ("penalty", "options", "message"),
    [
        (None, {}, "no alpha to choose"),
        (L1Ball(1), {}, "no alpha to choose"),
        (L1(1), {"score": "concordence"}, "Did you mean"),
        (L1(1), {"score": "auc"}, "needs horizon"),
        (L1(1), {"score": "auc", "horizon": 1e99, "n_alphas": 2}, "within the follow-up"),
        (L1(1), {"horizon": 3}, "horizon applies"),
        (L1(1), {"l1_ratios": [0.5]}, "has no l1_ratio"),
        (ElasticNet(1), {"l1_ratios": [2]}, "from 0 to 1"),
        (L1(1), {"ridges": []}, "empty"),
        (L1(1), {"alphas": [-1]}, "negative"),
        (L1(1), {"screen": 0}, "screen must"),
        (L1(1), {"seed": "x"}, "seed must"),
        (L1(1), {"n_jobs": 0}, "n_jobs must"),
    ],
)
def test_bad_options(penalty, options, message):
    with pytest.raises(so.DataError, match=message):
        so.cross_validate(so.Problem(DATA, Cox(), penalty), **options)


def test_a_search_ends_where_a_fixed_point_loop_stops_settling(monkeypatch):
    monkeypatch.setattr("survopt.solving.fixed_point.MAX_ROUNDS", 25)
    problem = so.Problem(so.datasets.load_wpbc(), losses.BuckleyJames(), L1(1))
    with pytest.warns(so.ConvergenceWarning, match="max_iter"):
        cv = so.cross_validate(problem, 2, seed=0, n_alphas=12)
    assert cv.path.statuses.index("max_iter") == len(cv.alphas) - 1 < 11
    assert cv.solution.coef == pytest.approx(
        so.solve(cv.solution.problem, warn=False).coef, abs=1e-5
    )
    own = so.cross_validate(problem, 2, seed=0, alphas=[2e-4, 1e-4], warn=False)
    assert np.isfinite(own.scores).tolist() == [True, True]


def test_rescaled_coefficients_are_scored_and_predict():
    loss = MeanImputedLeastSquares()
    problem, test = so.Problem(DATA, loss, ElasticNet(1)), FOLDS == 0
    cv = so.cross_validate(problem, FOLDS, alphas=[0.8], rescale=True, tol=1e-13)
    train = problem.replace(data=DATA.take(~test)).with_alpha(0.8)
    coef = 1.4 * (fit := so.solve(train, tol=1e-13)).coef
    intercept = (loss.response(train.data) - train.data.X @ coef).mean()
    error = (loss.response(DATA) - DATA.X @ coef - intercept)[test]
    assert cv.fold_scores[0, 0] == pytest.approx((error**2).mean() / 2, rel=1e-5)
    assert so.Model(train, fit, rescale=True).risk(DATA) == pytest.approx(
        -DATA.X @ coef - intercept
    )
    risk = so.out_of_fold(
        problem, FOLDS, 0, tune={"alphas": [0.8], "rescale": True}, tol=1e-13
    ).risk
    assert np.diff(risk[test]) == pytest.approx(-np.diff(DATA.X[test] @ coef), abs=1e-5)
