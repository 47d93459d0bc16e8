import pickle

import numpy as np
import pytest

import survopt as so
from survopt.interfaces.presentation.tuned import tuning_text
from survopt.losses import Cox, Gehan, MeanImputedLeastSquares, Weibull
from survopt.penalties import L1, Bounds

_rng = np.random.default_rng(0)
X = _rng.normal(size=(80, 30))
Y = X[:, 0] - X[:, 1] + _rng.normal(size=80) / 2
DATA, FOLDS = so.SurvivalData(X, np.exp(Y), [1] * 80), np.arange(80) % 4
SQUARES = so.Problem(DATA, MeanImputedLeastSquares(), L1(1))


def blend(rows, alpha, gamma):
    """Coefficients and then the intercept, with the refit by `lstsq`."""
    fit = so.solve(SQUARES.replace(data=DATA.take(rows)).with_alpha(alpha), tol=1e-13)
    used, refit = np.append(fit.coef != 0, True), np.zeros(31)
    refit[used] = np.linalg.lstsq(np.c_[X, np.ones(80)][rows][:, used], Y[rows])[0]
    return gamma * np.append(fit.coef, fit.intercept) + (1 - gamma) * refit


def test_each_blend_is_scored_and_the_best_is_returned():
    cv = so.cross_validate(SQUARES, FOLDS, alphas=[5, 0.4, 0.05], relax=True, tol=1e-13)
    cv = pickle.loads(pickle.dumps(cv))
    assert [curve.gamma for curve in cv.curves] == [1, 0.75, 0.5, 0.25, 0]
    for curve in cv.curves:
        errors = [
            Y - np.c_[X, np.ones(80)] @ blend(FOLDS != 2, alpha, curve.gamma) for alpha in cv.alphas
        ]
        assert curve.fold_scores[2] == pytest.approx(
            np.square(errors)[:, FOLDS == 2].mean(axis=1) / 2, rel=1e-5
        )
    assert cv.scores.min() == min(curve.scores.min() for curve in cv.curves)
    assert (cv.alpha, cv.alpha_1se) == (0.4, 0.4)
    assert cv.gamma <= cv.gamma_1se < 1
    for fit, gamma in ((cv.solution, cv.gamma), (cv.solution_1se, cv.gamma_1se)):
        assert [*fit.coef, fit.intercept] == pytest.approx(blend(FOLDS >= 0, 0.4, gamma), abs=1e-5)
    assert "gamma" in str(cv)
    assert f"relaxed to {cv.gamma_1se:g} of" in tuning_text(cv, 0.4, cv.solution_1se)
    assert "relaxed" in str(cv.solution)


@pytest.mark.parametrize("loss", [Cox(), Gehan(), Weibull()], ids=repr)
def test_the_refit_alone_is_the_fit_to_the_selected_columns(loss):
    problem = so.Problem(DATA, loss, L1(1) + Bounds(upper={"x0": 0.9}))
    cv = so.cross_validate(problem, FOLDS, n_alphas=2, min_ratio=0.6, relax=[0], tol=1e-12)
    narrow = so.Problem(DATA.select([0, 1]), loss, Bounds(upper={"x0": 0.9}))
    fit = so.solve(narrow, tol=1e-12)
    assert cv.solution.coef == pytest.approx([*fit.coef, *[0] * 28], abs=1e-4)
    if loss != Gehan():  # whose steps move with the last digits of the fit
        found = so.Model(problem, cv.solution).survival(X, [1.0])
        assert found == pytest.approx(so.Model(narrow, fit).survival(X[:, :2], [1.0]), abs=1e-3)


def test_refits_that_interpolate_are_not_scored():
    cv = so.cross_validate(
        SQUARES.replace(data=DATA.take(np.arange(20))), 4, seed=0, alphas=[0.4, 1e-4], relax=True
    )
    assert [np.isnan(curve.scores[1]) for curve in cv.curves] == [False] + [True] * 4


@pytest.mark.parametrize("options", [{"relax": [2]}, {"relax": True, "rescale": True}])
def test_bad_options(options):
    with pytest.raises(so.ParameterError, match="relax"):
        so.cross_validate(SQUARES, **options)
