import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse
from sksurv.linear_model import CoxPHSurvivalAnalysis
from sksurv.nonparametric import kaplan_meier_estimator
from sksurv.util import Surv

import survopt as so
from survopt.losses import Cox, Gehan, MeanImputedLeastSquares, SquaresLoss, StratifiedGehan

from support import awkward as a

COEF = np.array([0.3, -0.4])
X = np.column_stack([a.x, a.z])


def test_cox_curves_equal_r():
    # R: survfit(coxph(ties = "breslow"), ctype = 1) with weights, strata, offset and entry
    problem = so.Problem(a.data("weights", "strata", "offset", "entry"), Cox("breslow"))
    model = so.Model(problem, [0.03947034360082, 0.07359159295250])
    found = model.survival([[1, 0], [0.5, -1]], [3, 6.5, 10], strata=[0, 1], offset=[0.2, -0.1])
    expected = [0.8319570933092, 0.637732238621, 0.3049837990033]
    expected += [0.7663688711891, 0.6042354298563, 0.2319320230235]
    assert found.ravel() == pytest.approx(expected, abs=1e-11)


def test_cox_curves_equal_scikit_survival():
    peer = CoxPHSurvivalAnalysis(ties="efron").fit(X, Surv.from_arrays(a.event, a.time))
    model = so.Model(so.Problem(a.data(), Cox()), peer.coef_)
    assert model.risk(X) == pytest.approx(peer.predict(X))
    expected = peer.predict_survival_function(X, return_array=True)
    assert model.survival(X, peer.unique_times_) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("transform", ["log", "identity"])
def test_time_curves_are_the_kaplan_meier_curve_of_each_stratums_residuals(transform):
    y = np.log if transform == "log" else np.asarray
    problem = so.Problem(a.data("weights", "strata", "offset"), StratifiedGehan(transform))
    model, times = so.Model(problem, COEF), np.array([0.5, 3.3, 7.1, 40])
    residual = y(a.time) - X @ COEF - a.offset
    for stratum in (0, 1):
        rows = a.repeated[a.strata[a.repeated] == stratum]
        steps, curve = kaplan_meier_estimator(a.event[rows], residual[rows] + 9)
        places = np.searchsorted(steps, y(times) + 9 - (X @ COEF)[:, None] - 0.1)
        found = model.survival(X, times, strata=stratum, offset=0.1, warn=False)
        assert found == pytest.approx(np.append(1, curve)[places])
    assert model.risk(X, offset=a.offset) == pytest.approx(-X @ COEF - a.offset)


def test_an_event_comes_before_a_censoring_that_it_ties_to_rounding():
    data = so.SurvivalData([[0], [1], [0]], [2, 4, 9], [1, 0, 1])
    for error in (-1e-13, 1e-13):
        model = so.Model(so.Problem(data, Gehan()), [np.log(2) + error])
        assert model.survival([[0]], 3)[0] == pytest.approx([2 / 3])


@pytest.mark.parametrize("loss", [Cox(), Gehan(), MeanImputedLeastSquares("identity")], ids=repr)
def test_quantiles_and_the_restricted_mean_follow_from_the_curve(loss):
    model = so.Model(so.Problem(a.data(), loss), COEF)
    for q, times in ((0.5, model.median_time(X)), (0.2, model.quantile_time(X, 0.2))):
        rows = np.isfinite(times)
        assert rows.sum() > 30
        assert (np.diag(model.survival(X[rows], times[rows], warn=False)) <= 1 - q + 1e-12).all()
        assert (np.diag(model.survival(X[rows], times[rows] - 1e-7, warn=False)) > 1 - q).all()
    area = 9 * model.survival(X, (np.arange(9000) + 0.5) / 1000).mean(axis=1)
    assert model.restricted_mean(X, 9) == pytest.approx(area, abs=1e-3)


@pytest.mark.parametrize("loss", [Cox(), Gehan()], ids=repr)
def test_a_curve_that_never_reaches_one_half(loss):
    data = so.datasets.load_wpbc()
    model = so.Model(so.Problem(data, loss), np.zeros(30))
    assert np.isinf(model.median_time(data)).all()
    assert np.isfinite(model.quantile_time(data, 0.2)).all()


@pytest.mark.parametrize("loss", [Cox(), Gehan(), MeanImputedLeastSquares()], ids=repr)
def test_shifted_columns_give_the_same_curves(loss):
    near, far = (
        so.Model(so.Problem(so.SurvivalData(X + c, a.time, a.event), loss), COEF) for c in (0, 1e6)
    )
    assert far.survival(X + 1e6, [3.3, 8.1]) == pytest.approx(near.survival(X, [3.3, 8.1]))


def test_a_users_loss():
    class Plain(SquaresLoss):
        pass

    class Rooted(SquaresLoss):
        def y(self, data):
            return np.sqrt(data.time)

    model = so.Model(so.Problem(a.data(), Plain()), COEF)
    assert model.intercept == pytest.approx((np.log(a.time) - X @ COEF).mean())
    assert model.median_time(X) == pytest.approx(
        so.Model(so.Problem(a.data(), Gehan()), COEF).median_time(X)
    )
    other = so.Model(so.Problem(a.data(), Rooted()), COEF)
    assert other.risk(X).mean() == pytest.approx(-np.sqrt(a.time).mean())
    with pytest.raises(so.UnsupportedError, match="no curves"):
        other.median_time(X)


def test_every_kind_of_input_gives_the_same_risk():
    model = so.Model(so.Problem(a.data(), Cox()), COEF)
    columns = {"id": [f"p{k}" for k in range(40)], "z": a.z, "x": a.x}
    swapped = so.SurvivalData(X[:, ::-1], a.time, a.event, feature_names=["z", "x"])
    for given in (pd.DataFrame(columns), pl.DataFrame(columns), sparse.csr_matrix(X), swapped):
        assert model.risk(given) == pytest.approx(X @ COEF)
    assert pickle.loads(pickle.dumps(model)).risk(X.tolist()) == pytest.approx(X @ COEF)
    assert model.survival(X[:0], [1, 2]).shape == (0, 2)


def test_a_frame_is_read_through_the_schema():
    arm = np.array(["a", "b", "c"])[a.groups]
    frame = pd.DataFrame({"time": a.time, "status": a.event, "arm": arm, "z": a.z, "x": a.x})
    frame["o"] = a.offset
    data = so.read_table(frame, strata="x:q2", offset="o")
    model = so.Model(so.Problem(data, Cox()), [0.2, -0.1, 0.5])
    expected = model.survival(data.X, [4, 8], data.strata, data.offset)[arm == "c"]
    new = frame.loc[arm == "c", ["o", "x", "z", "arm"]]
    assert model.survival(new, [4, 8]) == pytest.approx(expected)
    assert model.survival(so.read_features(new, model.schema), [4, 8]) == pytest.approx(expected)
    with pytest.raises(so.DataError, match="did not see"):
        model.risk(new.assign(arm="d"))
    with pytest.raises(so.DataError, match="stratum of 'x'"):
        model.median_time(new.drop(columns="x"))
    with pytest.raises(so.DataError, match="cut points"):
        model.median_time(so.read_table(frame[a.x > 0.6], strata="x:q2", offset="o"))


@pytest.mark.parametrize(
    ("extras", "call", "message"),
    [
        ((), lambda m: m.risk(X[:, :1]), "1 columns, but the model has 2"),
        ((), lambda m: m.risk(X[0]), "For one row"),
        ((), lambda m: m.risk([0.5, 1]), "For one row"),
        ((), lambda m: m.risk(X * np.nan), "NaN"),
        ((), lambda m: m.risk(pd.DataFrame({"x": a.x, "y": a.z})), "no column 'z'"),
        ((), lambda m: m.risk(X, strata=a.strata), "without strata"),
        ((), lambda m: m.survival(X, [-1]), "negative"),
        ((), lambda m: m.quantile_time(X, 1), "between 0 and 1"),
        (("offset",), lambda m: m.risk(X), "offset"),
        (("strata",), lambda m: m.median_time(X), "Pass strata"),
        (("strata",), lambda m: m.median_time(X, strata=a.groups), "did not see stratum 2"),
    ],
)
def test_bad_input(extras, call, message):
    with pytest.raises(so.DataError, match=message):
        call(so.Model(so.Problem(a.data(*extras), Cox()), COEF))


@pytest.mark.parametrize("entry", [None, [0, 0, 0, 2.5]])
def test_predictors_thousands_apart(entry):
    # Each of the first three rows outweighs all others at risk, so its own hazard rises by 1.
    last = -9 if entry is None else 0.04
    data = so.SurvivalData([[2], [1], [0], [last]], [1, 2, 2.2, 4], [1, 1, 1, 0], entry=entry)
    model = so.Model(so.Problem(data, Cox()), [1000])
    assert np.diag(model.survival(data.X[:3], data.time[:3])) == pytest.approx([np.exp(-1)] * 3)


@pytest.mark.parametrize("loss", [Cox(), StratifiedGehan()], ids=repr)
def test_a_stratum_without_events_has_a_level_curve(loss, tmp_path):
    data = a.data().replace(strata=a.event | (a.groups > 0))
    so.Model(so.Problem(data, loss), COEF).save(tmp_path / "model.json")
    model = so.Model.load(tmp_path / "model.json")
    assert (model.survival(X, [0, 50], strata=False, warn=False) == 1).all()
    assert np.isinf(model.median_time(X, strata=False)).all()
    assert (model.restricted_mean(X, 7, strata=False) == 7).all()
