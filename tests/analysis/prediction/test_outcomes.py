"""Incidences, intervals, curves along periods, and the curves of the newer losses."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import survopt as so
from survopt.losses import AdditiveHazards, Cox, FineGray, Gehan, LogLogistic, LogNormal, Weibull
from survopt.losses.curves.turnbull import turnbull
from survopt.penalties import L1
from survopt.testing.samples import awkward_sample, sample

SAVED = Path(__file__).parent / "saved"


def model_of(data, loss, penalty=None):
    fit = so.solve(so.Problem(data, loss, penalty), tol=1e-12 if loss != Gehan() else None)
    return so.Model(fit.problem, fit)


def causes(data):
    """Each cause against the rest, with no note."""
    return [data.replace(event=mask, competing=None) for mask in (data.event, data.competing)]


def test_without_covariates_the_product_gives_the_observed_shares():
    time, cause = np.arange(1, 9), np.array([1, 2, 2, 1, 2, 1, 1, 2])
    data = so.SurvivalData(sample().X[:8], time, cause == 1, competing=cause == 2)
    both = so.CauseSpecific(
        {k: model_of(x, Cox(), L1(9)) for k, x in zip("ab", causes(data), strict=True)}
    )
    assert_allclose(both.incidence(data.X[:1], [0, 1, 3.5, 8]), [[0, 1 / 8, 1 / 8, 4 / 8]])
    assert_allclose(both.incidence(data.X[:1], [3.5], cause="b"), 2 / 8)
    assert_allclose(both.survival(data.X[:1], [3.5, 8]), [[5 / 8, 0]], atol=1e-15)


def test_the_product_by_hand_within_strata():
    data = sample("competing", "strata", "ties", n_rows=80)
    data = data.replace(strata=np.arange(80) // 40)
    models, times = [model_of(x, Cox(), L1(0.05)) for x in causes(data)], np.arange(7.0)
    jumps = np.diff([-np.log(model.survival(data, times)) for model in models], prepend=0)
    jumps /= np.maximum(jumps.sum(axis=0), 1)
    free, expected = np.ones(80), np.zeros(80)
    for step in range(7):
        expected, free = (
            expected + free * jumps[0, :, step],
            free * (1 - jumps[:, :, step].sum(axis=0)),
        )
    assert_allclose(so.CauseSpecific(models).incidence(data, 6)[:, 0], expected, atol=1e-12)


@pytest.mark.filterwarnings("ignore:Cox counts")
def test_the_fits_must_cover_each_cause_once():
    data = sample("competing", n_rows=80)
    first, other = (so.solve(so.Problem(x, Cox(), L1(0.1))) for x in (data, causes(data)[1]))
    so.CauseSpecific([first, other])
    with pytest.raises(so.ParameterError, match="More than one of the models has an event at"):
        so.CauseSpecific([first, first])
    some = data.replace(event=data.competing & (np.arange(80) < 40), competing=None)
    with pytest.warns(so.DataWarning, match="No model has the cause that ended row"):
        so.CauseSpecific([first, so.solve(so.Problem(some, Cox(), L1(0.1)))])


def test_a_cause_specific_curve_is_never_a_risk(tmp_path):
    data = sample("competing")
    with pytest.warns(so.DataWarning, match="competing"):
        model_of(data, Cox()).save(tmp_path / "model.json")
    model = so.Model.load(tmp_path / "model.json")
    assert "not a risk" in str(model)
    with pytest.warns(so.DataWarning, match="not a risk"):
        model.survival(data.X, 2)
    with pytest.raises(so.UnsupportedError, match=r"FineGray.*CauseSpecific"):
        model.incidence(data.X, 2)
    for models in ([model], [model, model_of(data, FineGray())], [model, 3]):
        with pytest.raises(so.ParameterError, match="needs a"):
            so.CauseSpecific(models)


def periods():
    """Each subject's follow-up in two periods, with the first column changed in the second."""
    data = sample(n_rows=40)
    X, half = np.vstack([data.X, data.X + np.array([0.5, 0, 0, 0])]), data.time / 2
    frame = pd.DataFrame(X, columns=list("abcd")).assign(start=np.append(0 * half, half))
    frame = frame.assign(stop=np.append(half, data.time), dead=np.append([False] * 40, data.event))
    return frame.assign(id=np.tile(99 - np.arange(40), 2))


def test_a_curve_along_periods_multiplies_their_conditional_curves():
    frame = periods()
    model = model_of(
        so.read_table(frame, time="stop", event="dead", entry="start", subject="id"), Cox()
    )
    rows = frame.iloc[[0, 1, 40, 41]].assign(start=[0, 0, 2, 1], stop=[2, 1, 5, 5])
    s = model.survival(rows, [1, 2, 5])
    expected = [
        [s[0, 0], s[0, 1], s[0, 1] * s[2, 2] / s[2, 1]],
        [s[1, 0], s[1, 0] * s[3, 1] / s[3, 0], s[1, 0] * s[3, 2] / s[3, 0]],
    ]
    assert_allclose(model.survival_along(rows, [1, 2, 5]), expected)
    assert model.has_periods
    assert list(map(int, model.subjects(rows))) == [99, 98]
    with pytest.warns(so.DataWarning, match="2 of the 2 subjects end before time 6"):
        assert_allclose(model.survival_along(rows, 6), np.array(expected)[:, 2:])
    with pytest.raises(so.DataError, match="overlap"):
        model.survival_along(rows.assign(start=0), 1)
    with pytest.raises(so.DataError, match="needs its subject"):
        model.survival_along(np.ones((2, 4)), 1)


def test_an_additive_curve_by_hand():
    # Nelson-Aalen jumps by 1/2 at 1 and by 1 at 3. The mean predictor is 0.1 up to 1, then 0.2.
    data = so.SurvivalData([[0.0], [1.0]], [1, 3], [1, 1])
    model = so.Model(so.Problem(data, AdditiveHazards()), [0.2])
    hazards = -np.log(model.survival([[0], [2]], [0.5, 1, 2, 3]))
    assert_allclose(hazards, [[0, 0.4, 0.4, 1], [0.15, 0.8, 1, 2.2]], atol=1e-15)
    assert_allclose(model.quantile_time([[0], [2]], -np.expm1(-0.9)), [3, 1.5])
    split = so.SurvivalData([[0], [0]], [2, 3], [0, 1], entry=[0, 2], subject=[1, 1])
    assert_allclose(model.survival_along(split, [0.5, 2, 3]), model.survival([[0]], [0.5, 2, 3]))


@pytest.mark.parametrize(
    ("loss", "law"),
    [(Weibull(), stats.weibull_min), (LogLogistic(), stats.fisk), (LogNormal(), stats.lognorm)],
)
def test_parametric_curves_are_the_distributions_own(loss, law):
    data = sample()
    model = model_of(data, loss)
    shape = model.scale if loss == LogNormal() else 1 / model.scale
    law = law(shape, scale=np.exp(data.X @ model.coef + model.intercept)[:, None])
    with pytest.warns(so.DataWarning, match="Time 500 is past the end of the training follow-up"):
        assert_allclose(model.survival(data, [0, 2, 500]), law.sf([0, 2, 500]), atol=1e-14)
    assert_allclose(model.quantile_time(data, 0.01), law.ppf(0.01)[:, 0])


@pytest.mark.parametrize("loss", [Weibull(), LogNormal(), LogLogistic()], ids=repr)
def test_parametric_intervals_by_the_delta_method(loss):
    data = sample("intervals", "weights", n_rows=60)
    model, times = model_of(data, loss), np.array([1.0, 4.0])
    best, steps = np.array([*model.coef, model.intercept, model.scale]), 1e-4 * np.eye(6)

    def total(x):
        return data.weights.sum() * loss.value(data, np.append(data.X @ x[:4] + x[4], 1) / x[5])

    def log_log(x):
        return np.log(-loss.logs((np.log(times) - data.X[0] @ x[:4] - x[4]) / x[5])[2])

    def slope(function, x):
        return np.array([function(x + step) - function(x - step) for step in steps]) / 2e-4

    moves, information = slope(log_log, best), slope(lambda x: slope(total, x), best)
    error = np.sqrt(np.diag(moves.T @ np.linalg.solve(information, moves)))
    expected = np.exp(-np.exp(log_log(best) + np.outer([1, -1], error) * stats.norm.ppf(0.95)))
    assert_allclose(
        np.vstack(model.survival_interval(data.X[:1], times, level=0.9)), expected, atol=1e-5
    )
    assert (np.array(model.survival_interval(data.X[:1], 0)) == 1).all()


def test_intervals_need_an_unpenalised_optimum(tmp_path):
    data = sample()
    model_of(data, Cox()).save(path := tmp_path / "model.json", intervals=False)
    assert "means" not in path.read_text()
    others = model_of(data, Cox(), L1(1e-4)), model_of(data, Gehan()), so.Model.load(path)
    for model in (*others, so.Model(so.Problem(data, Cox()), np.ones(4))):
        with pytest.raises(so.UnsupportedError, match="has no intervals"):
            model.survival_interval(data, 2)


def test_turnbulls_curve_is_the_likeliest():
    lower = np.array([-np.inf, 0, 1, 1, 2, 3, 3, 2.5, 5])
    upper = np.array([1, 2, 3, 1, 4, np.inf, 5, 6, 5])
    steps, heights = turnbull(lower, upper, weights := np.arange(1.0, 10))

    def likelihood(points, masses):
        inside = ((lower[:, None] < points) | (upper[:, None] == points)) & (
            points <= upper[:, None]
        )
        return weights @ np.log(inside @ masses)

    grid = np.arange(-1, 7, 0.25)
    best = optimize.minimize(lambda x: -likelihood(grid, np.exp(x) / np.exp(x).sum()), 0 * grid)
    assert likelihood(steps, -np.diff(heights, prepend=1)) == pytest.approx(-best.fun, abs=1e-3)


def test_turnbulls_curve_of_right_censored_values_is_kaplan_and_meiers():
    data = sample("ties", "weights", n_rows=80)
    steps, heights = turnbull(data.time, data.upper, data.weights)
    curve = so.data.kaplan_meier(data.time, data.event, data.weights)
    assert_allclose(heights, curve.survival_at(steps), atol=1e-6)


@pytest.mark.parametrize(
    "loss", [Cox(), FineGray(), AdditiveHazards(), LogNormal(), Gehan()], ids=repr
)
def test_the_newer_models_survive_a_round_trip(loss, tmp_path):
    data = sample("intervals") if loss.takes_intervals else awkward_sample(loss)
    model = model_of(data, loss)
    model.save(path := tmp_path / "model.json")
    again = so.Model.load(path)
    assert np.array_equal(again.survival(data, [1, 3]), model.survival(data, [1, 3]))
    assert (str(again), again.ratio, again.rebuilt_loss()) == (str(model), loss.ratio, loss)
    area = 4 * again.survival(data, (np.arange(4000) + 0.5) / 1000).mean(axis=1)
    assert_allclose(again.restricted_mean(data, 4), area, atol=1e-3)
    entries = json.loads(path.read_text())
    for key in entries:
        path.write_text(json.dumps(entries | {key: [{"kind": []}]}))
        with pytest.raises(so.DataError, match=r"damaged|not a survopt model"):
            so.Model.load(path)


def test_files_of_version_2_open():
    """The expected values are from R, on the data that the files were fitted to:

    t <- 1:10; s <- c(1, 2, 1, 0, 1, 1, 2, 1, 0, 1)
    x <- c(3, 1, 4, 1, 5, 9, 2, 6, 3, 3); g <- rep(c("a", "b"), 5)
    new <- data.frame(x = c(2, 3), g = c("b", "a"))
    predict(survreg(Surv(t, s == 1) ~ log(x) + g), new, type = "quantile", p = 0.1)
    summary(survfit(coxph(Surv(t, s == 1) ~ x), new[1, ], conf.type = "log-log"), times = 5)
    predict(cmprsk::crr(t, s, x, gtol = 1e-12), 2)

    The Weibull model was fitted with the last x missing, and imputes 3. The additive one is that
    of `test_an_additive_curve_by_hand`.
    """
    weibull, cox, fine_gray, additive = (
        so.Model.load(SAVED / f"{name}-v2.json")
        for name in ("weibull-formula", "cox", "fine-gray", "additive")
    )
    with pytest.warns(so.DataWarning, match=r"(?i)imput|fill"):
        found = weibull.quantile_time(pd.DataFrame({"x": [2, np.nan], "g": ["b", "a"]}), 0.1)
    assert_allclose(found, [6.515313292, 2.732907080], rtol=1e-6)
    assert_allclose(np.ravel(cox.survival_interval([[2]], 5)), [0.3083044879, 0.9603958984], 1e-6)
    assert_allclose(fine_gray.incidence([[2]], [5, 10]), [[0.15447316872, 0.57217910557]], 1e-6)
    assert_allclose(additive.survival([[2]], 2), np.exp(-1))
