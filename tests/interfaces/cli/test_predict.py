import io

import numpy as np
import pandas as pd
import pytest
from sksurv.linear_model import CoxPHSurvivalAnalysis
from sksurv.util import Surv

from support.shared import WPBC


def test_a_saved_model_predicts_as_scikit_survival_does(cli, trial):
    cli("fit trial.csv --loss cox --ties breslow --penalty none --save model.json")
    new = trial.iloc[:6, ::-1].drop(columns=["time", "status"]).assign(id=list("uvwxyz"))
    new.to_csv("new.csv", index=False)
    ran = cli("predict model.json new.csv --keep id --times 10,30 --csv")
    found = pd.read_csv(io.StringIO(ran.out))
    assert list(found) == ["id", "risk", "median_time", "survival_10", "survival_30"]
    assert list(found.id) == list("uvwxyz")
    X = pd.get_dummies(trial[[*"abcd", "site"]], drop_first=True).astype(float)
    cox = CoxPHSurvivalAnalysis(tol=1e-13).fit(X, Surv.from_arrays(trial.status == 1, trial.time))
    assert found.risk.to_numpy() == pytest.approx(cox.predict(X[:6]), abs=1e-3)
    expected = np.array([curve([10, 30]) for curve in cox.predict_survival_function(X[:6])])
    assert found.iloc[:, 3:].to_numpy() == pytest.approx(expected, abs=1e-3)


def test_an_incomplete_row_keeps_its_place(cli, trial):
    cli("fit trial.csv --strata site --alpha 0.01 --save model.json")
    whole = cli("predict model.json trial.csv --json").json["risk"]
    trial.assign(a=trial.a.mask(trial.index == 1)).to_csv("new.csv", index=False)
    ran = cli("predict model.json new.csv --json")
    assert ran.json["risk"] == pytest.approx([whole[0], None, *whole[2:]])
    assert "line 3" in ran.err
    assert "line 3" in cli("predict model.json new.csv --missing error").error


def test_infinite_medians_are_null_with_a_note(cli):
    cli("fit", WPBC, "--event-value R --exclude tsize,pnodes --alpha 0.025 --save model.json")
    ran = cli("predict model.json", WPBC, "--quantiles 0.1 --restricted-mean 60 --json")
    assert set(ran.json["median_time"]) == {None}
    assert "infinite for 198 of 198" in ran.err
    assert min(ran.json["quantile_0.1"]) > 0
    assert 30 < min(ran.json["restricted_mean"]) < max(ran.json["restricted_mean"]) <= 60


def test_kept_text_is_no_formula(cli, trial):
    cli("fit trial.csv --alpha 0.01 --save model.json")
    trial.assign(who="=1+1").to_csv("new.csv", index=False)
    assert "\n'=1+1," in cli("predict model.json new.csv --keep who --csv").out


def test_refusals(cli, trial):
    cli("fit trial.csv --alpha 0.01 --save model.json")
    trial.assign(site="w").to_csv("unseen.csv", index=False)
    trial.drop(columns="b").to_csv("short.csv", index=False)
    trial.assign(risk=1).to_csv("clash.csv", index=False)
    assert "did not see" in cli("predict model.json unseen.csv").error
    assert "no column 'b'" in cli("predict model.json short.csv").error
    assert "clashes" in cli("predict model.json clash.csv --keep risk").error
    assert "trial.csv" in cli("predict trial.csv model.json").error
    assert "needs a number" in cli("predict model.json trial.csv --times soon").error
    assert "--times must" in cli("predict model.json trial.csv --times -1").error
    assert "--quantiles must" in cli("predict model.json trial.csv --quantiles 50").error
    assert "input file" in cli("predict model.json trial.csv -o model.json").error
