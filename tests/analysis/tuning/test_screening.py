import numpy as np
import pytest

import survopt as so
from survopt.losses import Cox, Gehan, MeanImputedLeastSquares
from survopt.penalties import L1, AdaptiveL1

from support import awkward as a

WIDE = so.datasets.simulate(80, 200, seed=0).data


def test_scores_equal_their_formulas():
    data = a.data()
    Z, y = (data.X - data.X.mean(axis=0)) / data.X.std(axis=0), np.log(a.time)
    events = np.flatnonzero(a.event)
    expected = {
        Cox("breslow"): sum(Z[i] - Z[y >= y[i]].mean(axis=0) for i in events) / 40,
        Gehan(): sum((Z[i] - Z[y > y[i]]).sum(axis=0) for i in events) / 40**2,
        MeanImputedLeastSquares(): MeanImputedLeastSquares().response(data) @ Z / 40,
    }
    for loss, score in expected.items():
        assert so.marginal_scores(so.Problem(data, loss, L1(1))) == pytest.approx(np.abs(score))


def test_a_screened_fit_is_the_fit_to_the_kept_columns_pilot_included():
    problem = so.Problem(WIDE, Cox(), AdaptiveL1(0.002))
    kept = np.argsort(-so.marginal_scores(problem))[:8]
    fit, narrow = (
        so.solve(p, tol=1e-12)
        for p in (so.screen(problem, 8), problem.replace(data=WIDE.select(kept)))
    )
    assert fit.coef[kept] == pytest.approx(narrow.coef, abs=1e-4)
    assert np.count_nonzero(fit.coef) == np.count_nonzero(narrow.coef) > 0


def test_unpenalised_columns_are_always_kept():
    problem = so.Problem(WIDE, Cox(), L1(1e-4, {"x199": 0}))
    assert set(np.flatnonzero(so.solve(so.screen(problem, 3)).coef)) - set(range(10)) == {199}
    assert np.count_nonzero(so.solve(so.screen(problem.with_penalty(None), 3)).coef) == 3


def test_pure_noise_predicts_nothing_unless_screening_sees_the_test_rows():
    honest, nested, leaky = [], [], []
    for seed in range(6):
        rng = np.random.default_rng(seed)
        data = so.SurvivalData(rng.normal(size=(100, 2000)), rng.random(100), rng.random(100) < 0.7)
        problem = so.Problem(data, Cox(), AdaptiveL1(1))
        options = {"seed": seed, "score": "concordance", "alphas": [0.02, 0.005]}
        honest.append(so.cross_validate(problem, screen=15, **options).scores.mean())
        leaky.append(so.cross_validate(so.screen(problem, 15), **options).scores.mean())
        nested.append(so.out_of_fold(problem, 3, seed, screen=15, tune=options).concordance)
    # One data set scatters by about 0.05, so the mean of six by 0.02.
    assert np.mean(honest) == pytest.approx(0.5, abs=0.05)
    assert np.mean(nested) == pytest.approx(0.5, abs=0.05)
    assert np.mean(leaky) > 0.7
