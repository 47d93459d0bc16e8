"""The terms of the examples, written with public names only, reach the rest of the library."""

import runpy
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import GridSearchCV

import survopt as so
from survopt.losses import Cox, Gehan, SquaresLoss
from survopt.penalties import L1, GroupLasso

from support.shared import ROOT


def example(file, name):
    return runpy.run_path(str(ROOT / "examples" / file))[name]


Quantile = example("quantile_loss.py", "Quantile")
SmoothedGehan = example("smoothed_gehan.py", "SmoothedGehan")
KeepClinical = example("new_penalty.py", "KeepClinical")
DATA = so.datasets.simulate(45, 4, seed=0).data
X, Y = pd.DataFrame(DATA.X, columns=DATA.feature_names), np.column_stack([DATA.time, DATA.event])


@pytest.mark.parametrize(
    ("loss", "penalty", "backend"),
    [
        (Quantile(0.3), L1(1), "native"),
        (Quantile(0.3), GroupLasso(1, [0, 0, 1, 1]), "native"),
        (SmoothedGehan(), L1(1), "native"),
        (Cox(), KeepClinical(1, ("x0",)), "native"),
    ],
    ids=repr,
)
def test_paths_cross_validation_and_estimators(loss, penalty, backend):
    problem, grid = so.Problem(DATA, loss, penalty), {"n_alphas": 4, "min_ratio": 0.1}
    path = so.path(problem, **grid)
    assert (path.backend, set(path.statuses)) == (backend, {"optimal"})
    assert path.n_nonzero[0] == isinstance(penalty, KeepClinical) < path.n_nonzero[1]
    tuned = so.cross_validate(problem, 3, seed=0, **grid)
    assert np.isfinite(tuned.scores).all()
    model = so.SurvivalRegressor(loss, penalty.with_alpha(tuned.alpha)).fit(X, Y)
    assert so.certify(tuned.solution.problem, model.coef_).gap < 1e-6


def test_a_grid_search_reaches_the_fields_of_a_loss():
    model = so.SurvivalRegressor(SmoothedGehan(), L1(0.01))
    search = GridSearchCV(model, {"loss__width": [0.2, 0.5]}, cv=2, error_score="raise").fit(X, Y)
    assert search.best_estimator_.loss == SmoothedGehan(search.best_params_["loss__width"])


def test_smoothing_adds_at_most_its_width_times_log_two_to_each_pair():
    exact, smooth = (
        so.solve(so.Problem(DATA, loss, L1(0.01))).objective
        for loss in (Gehan(), SmoothedGehan(0.01))
    )
    assert exact < smooth < exact + 0.01 * np.log(2) * DATA.event.mean()


def test_without_covariates_the_quantile_loss_gives_the_quantile():
    # The Kaplan-Meier jumps are 1/4, 0, 3/8 and 3/8, so the median is the third time.
    data = so.SurvivalData(np.zeros((4, 1)), [1, 2, 3, 4], [1, 0, 1, 1])
    for tau, time in ((0.2, 1), (0.5, 3), (0.7, 4)):
        fit = so.solve(so.Problem(data, Quantile(tau, transform="identity")))
        assert fit.intercept == pytest.approx(time)


def test_a_default_transform_is_honoured_or_refused():
    @dataclass(frozen=True)
    class AsField(SquaresLoss):
        transform: str = "identity"

    class AsAttribute(SquaresLoss):
        transform = "identity"

    np.testing.assert_array_equal(AsField().y(DATA), DATA.time)
    with pytest.raises(so.ParameterError, match="would be ignored"):
        AsAttribute()
