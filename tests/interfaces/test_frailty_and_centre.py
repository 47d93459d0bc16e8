import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

import survopt as so
from survopt.interfaces.presentation.frailties import frailty_columns
from survopt.losses import Cox
from survopt.penalties import L1, Centered, ElasticNet, Frailty

from support.clustered import clustered

FIT = "fit centres.csv --loss cox --cluster centre"


@pytest.fixture
def data(tmp_path):
    made = clustered(25, 5, 1)
    frame = pd.DataFrame(made.X, columns=list("abc"))
    frame = frame.assign(time=made.time, status=made.event.astype(int), centre=made.cluster)
    frame.to_csv(tmp_path / "centres.csv", index=False)
    return so.read_table(tmp_path / "centres.csv", cluster="centre")


@pytest.mark.parametrize(
    ("flags", "penalty"),
    [
        ("--penalty frailty", Frailty()),
        ("--penalty frailty(0.5)", Frailty(0.5)),
        ("--penalty frailty+lasso --alpha 0.05 --unpenalized b", L1(0.05, {"b": 0}) + Frailty()),
    ],
)
def test_the_command_fits_and_predicts_with_a_frailty(cli, data, flags, penalty):
    expected = so.solve(so.Problem(data, Cox(), penalty))
    fit = cli(FIT, flags, "--json --save model.json").json
    assert fit["frailty_variance"] == pytest.approx(expected.frailty_variance, 1e-3)
    assert list(fit["frailties"]) == list(map(str, range(25)))
    assert list(fit["frailties"].values()) == pytest.approx(expected.frailties, abs=1e-3)
    ran = cli("predict model.json centres.csv --json")
    eta = data.X @ expected.coef + expected.frailties[data.cluster_codes]
    assert ran.json["risk"] == pytest.approx(eta, abs=3e-3)
    assert "125 of 125 rows are in clusters of the fit" in ran.err


def test_the_frailties_are_printed_and_reported(cli, data, tmp_path):
    ran = cli(FIT, "--penalty lasso+frailty(0.5) --alpha 0.02 --seed 0 --report page.html")
    assert ran.code == 0, ran.err
    page = (tmp_path / "page.html").read_text()
    for text in (ran.out, page):
        assert "median hazard ratio is 1.96" in text  # exp(sqrt(2 x 0.5) x 0.6745)
    assert "the 10 highest and the 10 lowest" in ran.out
    assert "plus the frailty of" in page


def test_a_frailty_without_its_needs_is_refused(cli, data):
    assert "--cluster" in cli("fit centres.csv --loss cox --penalty frailty").error
    assert "Use Cox" in cli("fit centres.csv --cluster centre --penalty frailty").error
    assert "--alpha does not apply" in cli(FIT, "--penalty frailty --alpha 1").error


def test_the_command_centres_on_a_saved_model(cli, data, tmp_path):
    known = so.Model(so.Problem(data, Cox()), [0.1, 0.2, 0.0])
    known.save(tmp_path / "old.json")
    expected = so.solve(so.Problem(data, Cox(), Centered(L1(0.1), known))).coef
    for flags in ("--center-at old.json", "--penalty centered(lasso,old.json)"):
        fit = cli(FIT, flags, "--alpha 0.1 --json").json
        assert list(fit["coef"].values()) == pytest.approx(expected, abs=1e-4)
        assert "old.json" in cli(FIT, flags, "--alpha 0.1 --save old.json").error
    tuned = cli(FIT, "--center-at old.json --penalty lasso+frailty(1) --n-alphas 4")
    assert "around old.json" in tuned.out, tuned.err
    assert "needs a penalty with an alpha" in cli(FIT, "--center-at old.json --penalty none").error


def test_the_estimators_take_both(data, tmp_path):
    X, y = data.X, np.column_stack([data.time, data.event])
    model = so.SurvivalRegressor("cox", "lasso + frailty").set_params(penalty__variance=0.5)
    model.fit(X, y, cluster=data.cluster)
    fit = so.solve(so.Problem(data, Cox(), L1(0.01) + Frailty(0.5)))
    gained = model.predict(X, cluster=data.cluster) - model.predict(X)
    assert gained == pytest.approx(fit.frailties[data.cluster_codes], abs=1e-4)
    curve = model.predict_survival_function(X[:1], cluster=3)[0]
    assert curve(0.5) == pytest.approx(model.model_.survival(X[:1], 0.5, cluster=3)[0, 0])

    model.model_.save(tmp_path / "old.json")
    for penalty in (
        Centered(ElasticNet(0), model.model_),
        f"centered(enet, '{tmp_path}/old.json')",
    ):
        update = clone(so.SurvivalRegressor("cox", penalty))
        update.set_params(penalty__alpha=10, penalty__l1_ratio=1).fit(X, y)
        assert update.coef_.tolist() == model.coef_.tolist()


def test_the_table_of_frailties_counts_rows_and_not_their_periods(data):
    periods = so.by_period(data, [np.median(data.time[data.event])])
    fit = so.solve(so.Problem(periods, Cox(), Frailty(0.5)))
    assert frailty_columns(fit)["rows"] == [5] * 25
