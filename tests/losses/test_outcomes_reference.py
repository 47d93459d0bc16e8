"""Coefficients, likelihoods and curves against R's survival and cmprsk."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import survopt as so
from survopt import losses

from support.shared import data_file, shared_file

PARAMETRIC = {
    "weibull": losses.Weibull,
    "lognormal": losses.LogNormal,
    "loglogistic": losses.LogLogistic,
}


def cases(*models):
    for case in json.loads(shared_file("reference/outcomes.json").read_text()):
        if case["model"] in models:
            frame = pd.read_csv(data_file(case["file"])).dropna(subset=case["features"])
            X, more = frame[case["features"]], {}
            for key in case.keys() & {"entry", "subject", "weights"}:
                more[key] = frame[case[key]]
            if "lower" in case:
                data = so.SurvivalData.from_intervals(X, frame[case["lower"]], frame[case["upper"]])
            else:
                status = frame[case["status"]]
                more["competing"] = status == 2
                data = so.SurvivalData(X, frame[case["time"]], status == 1, **more)
            yield case, data, case["expected"]


def fitted(data, loss):
    fit = so.solve(so.Problem(data, loss), tol=1e-13)
    assert fit.status == "optimal"
    return fit, so.Model(fit.problem, fit)


def test_cox_and_its_bands(tmp_path):
    for case, data, expected in cases("cox"):
        fit, model = fitted(data, losses.Cox(case["ties"]))
        assert_allclose(fit.coef, expected["coef"], atol=1e-5)
        assert_allclose(
            np.sqrt(np.diag(model.covariance)),
            expected["model_se" if "times" in case else "robust_se"],
            rtol=1e-5,
        )
        if "times" in case:
            model.save(tmp_path / "model.json")
            model = so.Model.load(tmp_path / "model.json")
            found = (
                model.survival(data.X[:1], case["times"]),
                *model.survival_interval(data.X[:1], case["times"]),
            )
            wanted = [expected[f"first_row_{name}"] for name in ("survival", "lower", "upper")]
            assert_allclose(np.vstack(found), wanted, atol=1e-6)


def test_fine_gray():
    ((case, data, expected),) = cases("fine_gray")
    fit, model = fitted(data, losses.FineGray())
    assert_allclose(fit.coef, expected["coef"], atol=1e-5)
    assert_allclose(-fit.objective * data.n_rows, expected["loglik"], rtol=1e-10)
    found = model.incidence(data.X[:1], case["times"])[0]
    assert_allclose(found, expected["first_row_incidence"], atol=1e-6)


@pytest.mark.parametrize("name", PARAMETRIC)
def test_parametric(name):
    for _, data, expected in cases(name):
        fit, model = fitted(data, PARAMETRIC[name]())
        assert_allclose(fit.coef, expected["coef"], atol=1e-5)
        assert_allclose(
            [fit.intercept, model.scale], [expected["intercept"], expected["scale"]], atol=1e-5
        )
        assert_allclose(-fit.objective * data.n_rows, expected["loglik"], rtol=1e-10)
        assert_allclose(model.median_time(data.X[:1]), expected["first_row_median"], rtol=1e-5)
        assert_allclose(np.sqrt(np.diag(model.covariance))[:3], expected["model_se"], rtol=1e-5)
