import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import survopt as so
from survopt.backends.native import Native
from survopt.losses import Cox, Gehan, MeanImputedLeastSquares, StratifiedGehan
from survopt.penalties import (
    L1,
    AdaptiveL1,
    Bounds,
    ElasticNet,
    Fixed,
    Fused,
    GroupLasso,
    L1Ball,
    Ridge,
)

from support.backends import noisy
from support.definitions import CONVEX
from support.degenerate import degenerate_problem, gehan_minimum

DATA = noisy(50, 6).replace(time=np.ceil(noisy(50, 6).time))
THREE = pytest.mark.parametrize("loss", [Gehan(), MeanImputedLeastSquares(), Cox()], ids=repr)
FREE = {"x0": 0}


@pytest.mark.filterwarnings("ignore::survopt.DataWarning")
@settings(max_examples=120)
@given(st.integers(0, 10**6))
def test_alpha_max_is_exact_under_ties(seed):
    """The least objective stops rising at the largest alpha, and not before."""
    problem = degenerate_problem(seed, StratifiedGehan())
    largest, null = so.alpha_max(problem), gehan_minimum(problem, 1e4)
    assert gehan_minimum(problem, largest * (1 + 1e-9)) == pytest.approx(null, abs=1e-10)
    if largest:
        assert gehan_minimum(problem, 0.999 * largest) < null - 1e-11
    start = so.path(problem, n_alphas=1)
    assert not start.coefs[0, problem.penalty.weights > 0].any()


@pytest.mark.parametrize("loss", CONVEX, ids=repr)
@pytest.mark.parametrize(
    "penalty",
    [
        L1(1, FREE),
        ElasticNet(3, 0.3),
        AdaptiveL1(1) + Ridge(2),
        L1(1, FREE) + Fixed(Ridge(0.1)),
        L1(1) + Fixed(L1(0.01)) + Bounds(upper={"x0": 0, "x1": 0}),
        GroupLasso(1, [0, 0, 1, 1, 2, 2]) + L1(0.5),
    ],
    ids=repr,
)
def test_columns_enter_just_below_alpha_max(loss, penalty):
    problem = so.Problem(DATA, loss, penalty)
    largest, penalised = (
        so.alpha_max(problem),
        slice(1 if "'x0': 0.0})" in repr(penalty) else 0, None),
    )
    assert not so.solve(problem.with_alpha(1.001 * largest)).coef[penalised].any()
    assert so.solve(problem.with_alpha(0.999 * largest)).coef[penalised].any()


@THREE
@pytest.mark.parametrize("shape", [(50, 6), (25, 150)])
@pytest.mark.parametrize("penalty", [L1(1, FREE), ElasticNet(1, 0.2), Ridge(1)], ids=repr)
def test_each_fit_of_a_path_is_the_cold_fit(loss, shape, penalty):
    problem = so.Problem(noisy(*shape), loss, penalty)
    path = so.path(problem, n_alphas=12)
    assert (set(path.statuses), path.coefs.shape) == ({"optimal"}, (12, shape[1]))
    for k in (0, 5, 11):
        cold = so.solve(problem.with_alpha(path.alphas[k]), "cvxpy")
        assert path.objectives[k] == pytest.approx(cold.objective, rel=1e-6)
        assert path[k].problem.objective(path.coefs[k]) == pytest.approx(
            path.objectives[k], rel=1e-10
        )


class FlooredL1(L1):
    """Not proportional to alpha, though its base class is declared so."""

    def form(self, columns):
        return L1(self.alpha + 0.02).form(columns)


@pytest.mark.parametrize(
    "penalty",
    [L1(1), AdaptiveL1(1), ElasticNet(1, 0.4), Ridge(1), Fused(1), FlooredL1(1)],
    ids=lambda penalty: type(penalty).__name__,
)
def test_a_path_that_scales_one_form_solves_the_problem_of_each_alpha(penalty):
    path = so.path(so.Problem(DATA, Cox(), penalty), [0.08, 0.02, 0.003])
    for fit in path:
        assert fit.objective == pytest.approx(so.solve(fit.problem, "cvxpy").objective, rel=1e-6)


@THREE
def test_a_ridge_path_starts_nearly_at_zero(loss):
    problem = so.Problem(DATA, loss, Ridge(1))
    sizes = np.abs(so.path(problem, n_alphas=5).standardized_coefs).sum(axis=1)
    assert so.alpha_max(problem) == np.inf
    assert sizes[0] < 0.02 * sizes[-1]


def test_alphas_are_absolute_and_keep_their_order():
    problem, alphas = so.Problem(DATA, Cox(), L1(7) + Ridge(14)), [0.01, 0.3, 0.0, 0.01]
    singles = [so.Problem(DATA, Cox(), L1(a) + Ridge(2 * a)) for a in alphas]
    expected = [so.solve(single, tol=1e-13).coef for single in singles]
    path = so.path(problem, alphas, tol=1e-13)
    assert path.alphas.tolist() == alphas
    np.testing.assert_allclose(path.coefs, expected, atol=1e-5)


@pytest.mark.parametrize("penalty", [None, Bounds(0), L1Ball(1), L1(1, np.zeros(6))], ids=repr)
def test_nothing_to_scale_is_an_error(penalty):
    for function in (so.path, so.alpha_max):
        with pytest.raises(so.DataError, match="no path"):
            function(so.Problem(DATA, Gehan(), penalty))


@pytest.mark.parametrize(
    "arguments",
    [
        {"alphas": []},
        {"alphas": [-1]},
        {"n_alphas": 0},
        {"min_ratio": 2},
        {"tol": -1},
        {"max_iter": 0.5},
    ],
)
def test_bad_arguments_are_named(arguments):
    with pytest.raises(so.DataError, match=next(iter(arguments))):
        so.path(so.Problem(DATA, Gehan(), L1(1)), **arguments)


def test_a_failed_fit_has_its_status_and_the_path_goes_on():
    class Fussy(Native):
        def solve(self, request):
            if request.task.penalty.l1[0] == 0.02:
                raise so.SolverError("Not this one.")
            return super().solve(request)

    with pytest.warns(so.ConvergenceWarning, match="1 of the 3 fits.*0.02.*Not this one"):
        path = so.path(so.Problem(DATA, Gehan(), L1(1)), [0.03, 0.02, 0.01], backend=Fussy())
    assert path.statuses == ("optimal", "failed", "optimal")
    assert np.isnan(path.coefs[1]).all()


def test_a_cap_on_the_columns_ends_the_path():
    problem = so.Problem(noisy(30, 40), Cox(), L1(1))
    whole, capped = so.path(problem, n_alphas=20), so.path(problem, n_alphas=20, max_nonzero=5)
    assert len(capped) == np.argmax(whole.n_nonzero > 5)


def test_results_are_immutable_and_can_be_pickled():
    path = pickle.loads(pickle.dumps(so.path(so.Problem(DATA, Gehan(), L1(1)), n_alphas=3)))
    fit = pickle.loads(pickle.dumps(path[-1]))
    assert fit.problem.objective(fit.coef) == pytest.approx(fit.objective)
    for array in (fit.coef, path.coefs):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 1
    with pytest.raises(AttributeError):
        fit.gap = 0


def test_a_score_that_is_only_rounding_gives_no_alpha():
    """When all die at once, zero coefficients are already the best."""
    tied = DATA.replace(time=np.ones(50), event=np.ones(50, bool))
    for loss in CONVEX:
        assert so.alpha_max(so.Problem(tied, loss, L1(1))) == 0


def test_a_path_keeps_each_fits_scale():
    problem = so.Problem(so.datasets.load_wpbc(), so.losses.Weibull(), so.penalties.L1(1))
    fits = so.path(problem, n_alphas=3, min_ratio=0.3, tol=1e-12)
    for k, alpha in enumerate(fits.alphas):
        alone = so.solve(problem.with_alpha(alpha), tol=1e-12)
        assert fits[k].scale == pytest.approx(alone.scale, rel=1e-4)
        np.testing.assert_allclose(fits.standardized_coefs[k], alone.standardized_coef, atol=1e-4)


@pytest.mark.parametrize(
    "penalty",
    [
        so.penalties.L1(1, [0, np.inf, 2, 1, 1, 1]),
        so.penalties.L1(1) + so.penalties.Fixed(so.penalties.L1(0.02)),
    ],
    ids=["in proportion to alpha", "not in proportion"],
)
def test_a_gehan_lasso_path_is_its_single_fits(penalty):
    data = so.datasets.simulate(40, 6, seed=1).data
    problem, calls = so.Problem(data, so.losses.Gehan(), penalty), []
    alphas = [0.01, 0.3, 0.1, 0.0, 0.03, 5.0]
    fits = so.path(problem, alphas, progress=lambda: calls.append(None))
    assert len(calls) == len(alphas)
    for k, alpha in enumerate(alphas):
        alone = so.solve(problem.with_alpha(alpha), "highs", 1e-9)
        assert fits.objectives[k] == pytest.approx(alone.objective, rel=2e-8)
        assert fits[k].problem.objective(fits.coefs[k]) == pytest.approx(alone.objective, rel=2e-8)
    late = so.path(problem, alphas, time_limit=1e-9, warn=False)
    assert late.statuses[0] == "time_limit"
