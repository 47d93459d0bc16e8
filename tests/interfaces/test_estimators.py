import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse
from sklearn import config_context
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.feature_selection import SelectFromModel
from sklearn.inspection import partial_dependence
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sksurv import metrics
from sksurv.linear_model import CoxPHSurvivalAnalysis
from sksurv.util import Surv

import survopt as so
from survopt import SurvivalRegressor, SurvivalRegressorCV
from survopt.losses import Cox, FineGray, Gehan, KSVLeastSquares, SmoothedGehan, Weibull
from survopt.penalties import L1, AdaptiveL1, Bounds, ElasticNet, Ridge

SELECTED = ["mean_symmetry", "mean_fractaldim", "worst_perimeter"]


@pytest.fixture(scope="module")
def wpbc():
    data = so.datasets.load_wpbc()
    return pd.DataFrame(data.X, columns=data.feature_names), Surv.from_arrays(data.event, data.time)


@pytest.fixture
def small(trial):
    return trial[list("abcd")], Surv.from_arrays(trial.status == 1, trial.time)


def test_johnsons_model_through_a_pipeline(wpbc):
    pipeline = make_pipeline(StandardScaler(), SurvivalRegressor(Gehan(), L1(0.025))).fit(*wpbc)
    coef = pipeline[-1].coef_
    assert list(wpbc[0].columns[coef != 0]) == SELECTED
    assert coef[coef != 0] == pytest.approx([0.179, 0.009, -0.602], abs=1e-3)
    assert pipeline[-1].solution_.status == "optimal"


def test_select_from_model_keeps_the_names(wpbc):
    selector = SelectFromModel(SurvivalRegressor(penalty=L1(0.025)), threshold=1e-12).fit(*wpbc)
    assert list(selector.get_feature_names_out()) == SELECTED


def test_cox_matches_scikit_survival(small):
    X, y = small
    ours = SurvivalRegressor(Cox("breslow"), None, tol=1e-12).fit(X, y)
    theirs = CoxPHSurvivalAnalysis(tol=1e-13).fit(X, y)
    assert ours.coef_ == pytest.approx(theirs.coef_, abs=1e-4)
    assert ours.score(X, y) == pytest.approx(theirs.score(X, y))
    expected = theirs.predict_survival_function(X, return_array=True)
    assert ours.predict_survival_function(X, return_array=True) == pytest.approx(expected, abs=1e-4)
    assert ours.predict_survival_function(X, True) == pytest.approx(expected, abs=1e-4)
    curve = ours.predict_survival_function(X)[7]
    assert curve.y == pytest.approx(expected[7], abs=1e-4)
    assert curve(curve.x[3]) == pytest.approx(expected[7, 3], abs=1e-4)
    reached = expected[:, -1] <= 0.5
    medians = np.where(reached, theirs.unique_times_[(expected <= 0.5).argmax(axis=1)], np.inf)
    assert ours.predict_time(X) == pytest.approx(medians)


@pytest.mark.parametrize("loss", ["gehan", "cox", "ksv"])
def test_a_higher_prediction_means_an_earlier_event(small, loss):
    X, y = small
    fitted = SurvivalRegressor(loss).fit(X, y)
    expected = metrics.concordance_index_censored(y["event"], y["time"], fitted.predict(X))[0]
    assert fitted.score(X, y) == pytest.approx(expected)
    assert expected > 0.75


def test_scikit_survivals_scorers(small):
    X, y = small
    times, model = np.array([10.0, 20.0, 30.0]), SurvivalRegressor()
    assert metrics.as_concordance_index_ipcw_scorer(model, tau=60).fit(X, y).score(X, y) > 0.75
    assert metrics.as_cumulative_dynamic_auc_scorer(model, times).fit(X, y).score(X, y) > 0.75
    survival = model.fit(X, y).predict_survival_function(X, times)
    brier = metrics.as_integrated_brier_score_scorer(model, times).fit(X, y).score(X, y)
    assert -brier == pytest.approx(metrics.integrated_brier_score(y, y, survival, times))


def test_every_form_of_x_and_y_gives_one_model(small, trial):
    X, y = small
    expected = SurvivalRegressor().fit(X, y).predict(X)
    pair = trial[["time", "status"]]
    flipped = np.array(list(zip(y["time"], y["event"], strict=True)), [("t", float), ("e", bool)])
    typed = pair.astype({"status": bool})
    for target in (pair, pair.to_numpy(), pair.to_numpy().tolist(), flipped, typed.iloc[:, ::-1]):
        assert SurvivalRegressor().fit(X, target).predict(X) == pytest.approx(expected)
    frame = pl.DataFrame(X.to_dict("list"))
    fitted = SurvivalRegressor().fit(frame, pl.DataFrame(typed.to_dict("list")))
    assert list(fitted.feature_names_in_) == list("abcd")
    assert fitted.predict(frame) == pytest.approx(expected)
    matrix = sparse.coo_array(X.to_numpy())
    dense, fitted = (SurvivalRegressor(tol=1e-12).fit(x, y) for x in (X, matrix))
    assert fitted.predict(matrix) == pytest.approx(dense.predict(X), abs=1e-5)
    assert fitted.predict_survival_function(matrix)[0](0.5) == 1


def test_weights_strata_offset_and_entry_reach_the_fit(small, trial):
    X, y = small
    rows = {"strata": trial.site, "offset": trial.c / 3}
    weights, entry = 1 + np.arange(60) % 3, trial.time / 4
    penalty = L1(0.05, {"d": 0})
    fitted = SurvivalRegressor(Cox(), penalty).fit(X, y, weights, entry=entry, **rows)
    data = so.SurvivalData(X, y["time"], y["event"], weights=weights, entry=entry, **rows)
    problem = so.Problem(data, Cox(), penalty)
    expected = so.Model(problem, so.solve(problem))
    assert fitted.coef_ == pytest.approx(expected.coef)
    curves = fitted.predict_survival_function(X, **rows)
    assert np.array([c([9, 30]) for c in curves]) == pytest.approx(expected.survival(data, [9, 30]))
    with pytest.raises(so.DataError, match="strata"):
        fitted.predict_survival_function(X, offset=0)
    assert fitted.predict_survival_function(X, strata="x", offset=0)[5](0) == 1


def test_pickle_and_clone(small):
    X, y = small
    fitted = SurvivalRegressor(KSVLeastSquares(), AdaptiveL1(0.01) + Ridge(0.1)).fit(X, y)
    assert pickle.loads(pickle.dumps(fitted)).predict(X) == pytest.approx(fitted.predict(X))
    assert fitted.penalty.needs_pilot
    assert clone(fitted).get_params() == fitted.get_params()
    with pytest.raises(NotFittedError):
        clone(fitted).predict(X)


def test_nested_parameters_replace_the_terms():
    penalty = ElasticNet(0.1)
    model = SurvivalRegressor(Cox(), penalty)
    assert model.get_params()["penalty__l1_ratio"] == 0.5
    model.set_params(penalty__alpha=0.2, penalty__l1_ratio=0.9, loss__ties="breslow")
    assert (model.loss, model.penalty) == (Cox("breslow"), ElasticNet(0.2, 0.9))
    assert penalty == ElasticNet(0.1)
    assert model.set_params(penalty__alpha=3, penalty=Ridge(1)).penalty == Ridge(3)
    assert SurvivalRegressor().set_params(penalty__alpha=0.5).penalty == L1(0.5)


def test_nested_parameters_of_a_sum():
    model = SurvivalRegressor(penalty=ElasticNet(1) + Ridge(4) + Bounds(0))
    model.set_params(penalty__alpha=0.5, penalty__l1_ratio=0.2, penalty__upper=9)
    assert model.penalty == ElasticNet(0.5, 0.2) + Ridge(2) + Bounds(0, 9)
    model.set_params(penalty__1__alpha=7, penalty__alpha=1)
    assert model.penalty == ElasticNet(1, 0.2) + Ridge(7) + Bounds(0, 9)
    before = model.penalty
    assert model.set_params(**model.get_params()).penalty is before


@pytest.mark.parametrize(
    ("penalty", "name", "message"),
    [(L1(1), "penalty__alhpa", "Did you mean 'penalty__alpha'"), (None, "penalty__alpha", "None")],
)
def test_an_unknown_parameter_is_refused(penalty, name, message):
    with pytest.raises(so.ParameterError, match=message):
        SurvivalRegressor(penalty=penalty).set_params(**{name: 1})


def test_grid_search_with_two_jobs(small):
    X, y = small
    grid = {"penalty__alpha": [100, 0.02], "penalty__l1_ratio": [1], "loss__ties": ["breslow"]}
    model = SurvivalRegressor(Cox(), ElasticNet(1))
    search = GridSearchCV(model, grid, cv=3, n_jobs=2, error_score="raise").fit(X, y)
    assert search.cv_results_["mean_test_score"][0] == 0.5  # nothing is selected
    best = search.best_estimator_
    assert (best.loss, best.penalty) == (Cox("breslow"), ElasticNet(0.02, 1))


@pytest.mark.parametrize("rule", ["min", "1se"])
def test_the_tuned_estimator_is_the_plain_one_at_its_alpha(small, rule):
    X, y = small
    tuned = SurvivalRegressorCV("cox", cv=KFold(3), n_alphas=12, rule=rule, tol=1e-12).fit(X, y)
    assert tuned.cv_.alpha < tuned.cv_.alpha_1se
    assert tuned.alpha_ == (tuned.cv_.alpha if rule == "min" else tuned.cv_.alpha_1se)
    plain = SurvivalRegressor("cox", L1(tuned.alpha_), tol=1e-12).fit(X, y)
    assert tuned.coef_ == pytest.approx(plain.coef_, abs=1e-4)


def test_the_tuned_estimator_scores_the_coefficients_that_it_predicts_with(small):
    tuned = SurvivalRegressorCV("ksv", "elastic-net", cv=None, n_alphas=4, rescale=True).fit(*small)
    expected = so.cross_validate(tuned.solution_.problem, seed=0, n_alphas=4, rescale=True)
    assert tuned.cv_.scores == pytest.approx(expected.scores)


def test_bad_input_is_named(small):
    X, y = small
    with pytest.raises(so.DataError, match="time then event"):
        SurvivalRegressor().fit(X, y["time"])
    with pytest.raises(so.DataError, match="times first"):
        SurvivalRegressor().fit(X, np.c_[y["event"], y["time"]])
    with pytest.raises(so.DataError, match="NaN or infinity in column 'b'"):
        SurvivalRegressor().fit(X.assign(b=np.nan), y)
    with pytest.raises(so.ParameterError, match="Did you mean 'cox'"):
        SurvivalRegressor("coxx").fit(X, y)
    fitted = SurvivalRegressor().fit(X, y)
    with pytest.raises(so.DataError, match="same order"):
        fitted.predict(X[list("dcba")])
    with pytest.raises(so.DataError, match="lengths differ"):
        fitted.fit(X[list("dcba")], y[:5])
    with pytest.raises(NotFittedError):
        fitted.predict(X[list("dcba")])


def test_partial_dependence_is_the_line_of_the_coefficient(small):
    X, y = small
    fitted = SurvivalRegressor("cox").fit(X, y)
    found = partial_dependence(fitted, X, ["a"], grid_resolution=4)
    others = X.to_numpy()[:, 1:].mean(axis=0) @ fitted.coef_[1:]
    assert fitted.coef_[0] != 0
    assert found["average"][0] == pytest.approx(others + fitted.coef_[0] * found["grid_values"][0])


def test_nested_parameters_of_a_sum_of_losses_and_of_named_terms():
    model = SurvivalRegressor(
        0.7 * SmoothedGehan() + 0.3 * KSVLeastSquares(), "adaptive-elastic-net"
    )
    assert model.get_params()["loss__1__factor"] == 0.3
    model.set_params(loss__1__factor=2, loss__bandwidth=0.5)
    assert clone(model).loss == 0.7 * SmoothedGehan(0.5) + 2 * KSVLeastSquares()
    model.set_params(penalty__alpha=2, penalty__l1_ratio=0.25, penalty__gamma=2)
    assert model.penalty.terms == (AdaptiveL1(0.5, 2), Ridge(1.5))
    with pytest.raises(so.ParameterError, match="share one alpha"):
        model.set_params(penalty__1__alpha=3)
    assert SurvivalRegressor("survopt.losses:Cox").get_params()["loss__ties"] == "efron"


@pytest.mark.parametrize("cv", [3, KFold(3), GroupKFold(3)], ids=str)
def test_groups_stay_whole_in_tuning(small, cv):
    groups = np.arange(60) % 20
    tuned = SurvivalRegressorCV("cox", cv=cv, n_alphas=3, relax=True).fit(*small, groups=groups)
    assert sorted(k for _, test in tuned.cv_.splits for k in set(groups[test])) == list(range(20))
    assert tuned.gamma_ == tuned.cv_.gamma


def test_a_search_scores_within_strata_or_refuses(small, trial):
    X, y = small
    strata, grid = trial.site.to_numpy(), {"penalty__alpha": [0.02]}
    train, test = np.arange(30), np.arange(30, 60)
    search = GridSearchCV(SurvivalRegressor("cox"), grid, cv=[(train, test)], error_score="raise")
    with pytest.raises(so.DataError, match="needs strata"):
        search.fit(X, y, strata=strata)
    fitted = SurvivalRegressor("cox", L1(0.02)).fit(X[:30], y[:30], strata=strata[:30])
    rows = (y["time"][30:], y["event"][30:], fitted.predict(X[30:]))
    expected = so.metrics.concordance(*rows, strata=strata[30:])
    assert expected != so.metrics.concordance(*rows)
    assert search.fit(X, pd.DataFrame(y).assign(strata=strata)).best_score_ == expected
    with config_context(enable_metadata_routing=True):
        assert search.fit(X, y, strata=strata).best_score_ == expected


def test_a_pipeline_routes_the_offset_to_predict(small):
    X, y = small
    offset = np.linspace(-1, 1, len(X))
    with config_context(enable_metadata_routing=True):
        pipeline = make_pipeline(SurvivalRegressor("cox")).fit(X, y, offset=offset)
        shift = pipeline.predict(X, offset=offset) - pipeline.predict(X, offset=0 * offset)
    assert shift == pytest.approx(offset)


def test_clusters_stay_whole_in_the_folds(small):
    X, y = small
    family = np.arange(len(X)) // 4
    tuned = SurvivalRegressorCV("cox", n_alphas=3).fit(X, y, entry=y["time"] / 9, cluster=family)
    assert all(not set(family[train]) & set(family[test]) for train, test in tuned.cv_.splits)


def test_competing_causes(small):
    X, y = small
    other = y["event"] & (np.arange(60) % 3 == 0)
    target = pd.DataFrame({"time": y["time"], "event": y["event"] & ~other})
    fitted = SurvivalRegressor("fine-gray", None).fit(X, target, competing=other)
    data = so.SurvivalData(X, target.time, target.event, competing=other)
    problem = so.Problem(data, FineGray())
    expected = so.Model(problem, so.solve(problem)).incidence(data, [20])
    assert fitted.predict_incidence(X, [20]) == pytest.approx(expected)
    share = so.metrics.concordance(data.time, data.event, fitted.predict(X), competing=other)
    assert fitted.score(X, target.assign(competing=other)) == share
    with pytest.warns(so.DataWarning, match="scored without"):
        fitted.score(X, target)
    with pytest.raises(so.DataError, match="Give it once"):
        fitted.fit(X, target.assign(competing=other), competing=other)


def test_intervals(small):
    X, y = small
    ends = pd.DataFrame({"lower": y["time"], "upper": np.where(y["event"], y["time"] + 3, np.nan)})
    fitted = SurvivalRegressor("weibull", None).fit(X, ends)
    data = so.SurvivalData.from_intervals(X, ends.lower, ends.upper)
    assert fitted.coef_ == pytest.approx(so.solve(so.Problem(data, Weibull())).coef)
    risk, first = fitted.predict(X), data.upper[:, None] <= data.time
    assert fitted.score(X, ends) == pytest.approx((risk[:, None] > risk)[first].mean())


def test_scores_and_predictions_warn_of_shuffled_indexes(trial):
    X, y = trial[list("abcd")], trial[["time"]].assign(event=trial.status == 1)
    model = SurvivalRegressor(Cox()).fit(X, y)
    with pytest.warns(so.DataWarning, match="indexes of X and y"):
        model.score(X, y[::-1])
    stratified = SurvivalRegressor(Cox()).fit(X, y, strata=trial.a > 0)
    with pytest.warns(so.DataWarning, match="indexes of X and strata"):
        stratified.predict_time(X, strata=(trial.a > 0)[::-1])
    with pytest.warns(so.DataWarning, match="indexes of X and strata"):
        stratified.model_.risk(X, strata=(trial.a > 0)[::-1])


def test_a_column_of_y_named_for_censoring_gets_a_warning(trial):
    y = trial[["time"]].assign(censored=trial.status != 1)
    for columns in (y, y[["censored", "time"]]):
        with pytest.warns(so.DataWarning, match="'censored' of y is read as marking the events"):
            SurvivalRegressor(Cox()).fit(trial[["a"]], columns)


def test_an_estimator_fitted_to_durations_is_scored_on_them(trial):
    X, y = trial[["a"]], trial[["time"]].assign(event=trial.status == 1)
    model = SurvivalRegressor(Cox(), None).fit(X, y)
    with pytest.warns(so.DataWarning, match="read as days"):
        assert model.score(X, y.assign(time=pd.to_timedelta(y.time, "D"))) == model.score(X, y)
