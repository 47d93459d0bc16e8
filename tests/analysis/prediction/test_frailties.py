import json

import numpy as np
import pandas as pd
import pytest

import survopt as so
from survopt.losses import Cox
from survopt.penalties import L1, Frailty

from support.clustered import clustered


@pytest.fixture(scope="module")
def table():
    data = clustered(6, 10, 1)
    frame = pd.DataFrame(data.X, columns=list("abc"))
    return frame.assign(time=data.time, status=data.event, centre=data.cluster + 1)


@pytest.fixture(scope="module")
def fit(table):
    data = so.read_table(table, cluster="centre")
    return so.solve(so.Problem(data, Cox("breslow"), L1(0.01) + Frailty()))


def test_a_known_cluster_has_its_frailty_and_a_new_one_has_none(fit, table, tmp_path):
    data, made = fit.problem.data, so.Model(fit.problem, fit)
    made.save(tmp_path / "model.json")
    linear = data.X @ fit.coef
    eta = linear + fit.frailties[data.cluster_codes]
    deaths = data.time[data.event & (data.time <= 0.5)]
    hazard = sum(1 / np.exp(eta[data.time >= time]).sum() for time in deaths)
    for model in (made, so.Model.load(tmp_path / "model.json")):
        assert model.frailty_variance == fit.frailty_variance > 0
        for rows in (data, table, so.read_features(table, model.schema)):
            assert model.survival(rows, 0.5)[:, 0] == pytest.approx(np.exp(-hazard * np.exp(eta)))
        for rows in (data.X, table.drop(columns="centre"), table.assign(centre=99)):
            assert model.risk(rows) == pytest.approx(linear)
        given = model.risk(data.X[:3], cluster=["2", "new", "6"]) - linear[:3]
        assert given == pytest.approx([fit.frailties[1], 0, fit.frailties[5]])
        at_two = np.exp(-hazard * np.exp(linear + fit.frailties[1]))
        assert model.incidence(data, 0.5, cluster=2.0)[:, 0] == pytest.approx(1 - at_two)


def test_a_model_of_plain_coefficients_estimates_the_variance(fit):
    model = so.Model(fit.problem.with_penalty(L1(0.01) + Frailty()), fit.coef)
    assert model.frailties == pytest.approx(fit.frailties)


def test_what_does_not_apply_is_refused(fit, tmp_path):
    problem = fit.problem.with_penalty(Frailty(1))
    model = so.Model(problem, so.solve(problem))
    with pytest.raises(so.UnsupportedError, match="no intervals"):
        model.survival_interval(problem.data, 0.5)
    with pytest.raises(so.DataError, match="without a frailty"):
        so.Model(problem.with_penalty(None), fit.coef).risk(problem.data, cluster=1)
    model.save(path := tmp_path / "model.json")
    saved = json.loads(path.read_text())
    saved["frailty"]["clusters"].pop()
    path.write_text(json.dumps(saved))
    with pytest.raises(so.DataError, match=r"frailty\.clusters"):
        so.Model.load(path)


@pytest.mark.parametrize("builder", [so.by_group, so.by_cause])
def test_a_frailty_multiplies_the_hazard_of_every_block(builder):
    data = clustered(6, 20, 1)
    blocked = builder(data, ["a", "b"] * 60)
    problem = so.Problem(blocked, Cox("breslow"), Frailty(1))
    fit = so.solve(problem)
    model, frailties = so.Model(problem, fit), fit.frailties[data.cluster_codes]
    more = {"strata": "a"} if builder is so.by_group else {"cause": "a"}
    expected = model.incidence(data.X, 0.3, offset=frailties, **more)
    assert model.incidence(blocked, 0.3, **more) == pytest.approx(expected)
    assert model.incidence(data.X, 0.3, cluster=data.cluster, **more) == pytest.approx(expected)
    assert model.incidence(data.X, 0.3, **more) != pytest.approx(expected)
