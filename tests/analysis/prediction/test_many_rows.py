"""The methods that spare a table of rows by steps, against that table."""

import numpy as np
import pytest

import survopt as so
from survopt.losses import AdditiveHazards, Cox, Gehan
from survopt.losses.curves import Baseline, Breslow
from survopt.losses.curves.envelope import highest_line

DATA = so.datasets.simulate(1500, 3, seed=0).data
HORIZON = float(np.quantile(DATA.time, 0.8))


def fitted(loss, data=DATA):
    problem = so.Problem(data, loss)
    model = so.Model(problem, so.solve(problem))
    eta, ((curve, _),) = model.curves_for(data)
    return model, curve, eta


@pytest.mark.parametrize("size", [1, 2, 7, 64, 101])
@pytest.mark.parametrize("tied", [False, True])
def test_the_highest_line(size, tied):
    rng = np.random.default_rng(size)
    intercepts, slopes = rng.normal(size=(2, size)).round(0 if tied else 15)
    slopes.sort()
    first, stop = np.sort(rng.integers(size + 1, size=(2, 300)), axis=0)
    x = rng.normal(size=300)
    expected = [
        (intercepts + slopes * at)[a:b].max(initial=-np.inf)
        for a, b, at in zip(first, stop, x, strict=True)
    ]
    assert highest_line(intercepts, slopes, first, stop, x) == pytest.approx(expected, abs=1e-13)


def test_additive_curves_and_quantiles():
    _, curve, eta = fitted(AdditiveHazards())
    estimate = curve.counted - curve.drift + eta[:, None] * curve.exposed
    assert (np.diff(estimate) < 0).any()
    expected = np.exp(-np.maximum.accumulate(estimate.clip(0), axis=1))
    steps = [900, 3, 0, 1499, 900, 401]
    assert curve.survival(eta, curve.steps[steps]) == pytest.approx(expected[:, steps], abs=1e-13)
    medians, reached = curve.quantile(eta, 0.5), expected[:, -1] <= 0.5
    assert np.array_equal(np.isfinite(medians), reached)
    for row in np.flatnonzero(reached)[::40]:
        before, after = curve.survival(eta[[row]], medians[row] * np.array([1 - 1e-9, 1 + 1e-9]))[0]
        assert before > 0.5 >= after


def test_the_additive_restricted_mean_does_not_depend_on_the_other_rows():
    _, curve, eta = fitted(AdditiveHazards())
    few = curve.restricted_mean(eta[::10], HORIZON)  # few enough to be summed step by step
    assert curve.restricted_mean(eta, HORIZON)[::10] == pytest.approx(few, abs=1e-6 * HORIZON)


@pytest.mark.parametrize("loss", [Cox(), Gehan(), Gehan("identity")], ids=repr)
@pytest.mark.parametrize("horizon", [0.0, HORIZON, 1e6])
def test_restricted_means_are_sums_over_the_steps(loss, horizon):
    (curve,) = so.Model(so.Problem(DATA, loss), [0.5, -0.3, 0.2]).baselines
    eta = np.append(np.random.default_rng(0).normal(0, 2, 1500), [-900, 900])
    expected = Baseline.restricted_mean(curve, eta, horizon)
    assert curve.restricted_mean(eta, horizon) == pytest.approx(expected, abs=1e-12 * horizon)


def test_cox_sums_over_the_steps_for_few_of_many_rows(monkeypatch):
    (_, curve, _), summed, jumps = fitted(Cox()), [], Breslow.jumps
    monkeypatch.setattr(Breslow, "jumps", lambda *given: summed.extend(given[1]) or jumps(*given))
    curve.restricted_mean(np.linspace(-4, 4, 50_000), HORIZON)
    assert 0 < len(summed) < 1000


def test_an_additive_curve_along_periods_is_a_running_maximum():
    model, curve, eta = fitted(AdditiveHazards(), DATA.take(np.arange(200)))
    rows, cuts = [eta.argmax(), eta.argmin(), 0], np.array([0, 0.31, 0.72, 1]) * HORIZON
    periods = so.SurvivalData(
        DATA.X[rows], cuts[1:], [0, 0, 1], entry=cuts[:-1], subject=[7, 7, 7]
    ).take(np.array([2, 0, 1]))
    grid = np.union1d(cuts, curve.steps[curve.steps < HORIZON])
    hazard = [
        curve.accrued(eta[rows], cuts[:-1], np.clip(t, cuts[:-1], cuts[1:])).sum() for t in grid
    ]
    assert (np.diff(hazard) < 0).any()
    expected = np.exp(-np.maximum.accumulate(hazard))[::-9]
    assert model.survival_along(periods, grid[::-9])[0] == pytest.approx(expected, abs=1e-13)
