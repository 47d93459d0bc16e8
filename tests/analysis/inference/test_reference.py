"""Every error, residual and test in the outside file of R's results on real outcomes."""

import json

import numpy as np
import pandas as pd
import pytest

import survopt as so
from survopt import losses

from support.shared import data_file, shared_file

MODELS = {
    "fine_gray": losses.FineGray,
    "weibull": losses.Weibull,
    "lognormal": losses.LogNormal,
    "loglogistic": losses.LogLogistic,
}


def problem_of(case):
    table = pd.read_csv(data_file(case["file"])).dropna(subset=case["features"])
    X = table[case["features"]]
    roles = {role: table[case[role]] for role in ("subject", "weights", "entry") if role in case}
    if "lower" in case:
        data = so.SurvivalData.from_intervals(X, table[case["lower"]], table[case["upper"]])
    else:
        status = table[case["status"]]
        if case["model"] == "fine_gray":
            roles["competing"] = status == 2
        data = so.SurvivalData(X, table[case["time"]], status == 1, **roles)
    loss = losses.Cox(case["ties"]) if case["model"] == "cox" else MODELS[case["model"]]()
    return so.Problem(data, loss)


@pytest.mark.parametrize("model", ["cox", *MODELS])
def test_equals_r(model):
    cases = json.loads(shared_file("reference/outcomes.json").read_text())
    cases = [case for case in cases if case["model"] == model]
    assert cases
    for case in cases:
        problem, expected = problem_of(case), case["expected"]
        coef = np.array(expected["coef"])
        found = {
            "robust_se": lambda p, b: so.standard_errors(p, b, robust=True),
            "model_se": lambda p, b: so.standard_errors(p, b, robust=False),
            "martingale": lambda p, b: so.residuals(p, b, "martingale")[:5],
            "deviance": lambda p, b: so.residuals(p, b, "deviance")[:5],
            "zph_chisq": lambda p, b: so.check_hazards(p, b).chisq,
        }
        for name in found.keys() & expected.keys():
            assert found[name](problem, coef) == pytest.approx(expected[name], rel=1e-7), name
        robust = model == "fine_gray" or "subject" in case or "weights" in case
        default = so.standard_errors(problem, so.solve(problem, tol=1e-13))
        assert default == pytest.approx(expected["robust_se" if robust else "model_se"], rel=1e-5)
