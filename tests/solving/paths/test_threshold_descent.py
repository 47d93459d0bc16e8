import numpy as np
import pytest

import survopt as so
from survopt.losses import BuckleyJames, Cox, Gehan, KSVLeastSquares
from survopt.penalties import L1, ElasticNet

DATA = so.datasets.simulate_cai(80, rho=0.3, seed=0).data


def test_steps_by_hand():
    # y = 3 x1 + 4 x2 on orthonormal columns, so the gradient is (3, 4) - b and y has deviation 5.
    X = np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])
    problem = so.Problem(so.SurvivalData(X, np.exp(X @ [3, 4]), [1] * 4), KSVLeastSquares(), L1(1))
    path = so.threshold_descent(problem, step=0.12, max_iter=3)
    np.testing.assert_allclose(path.coefs, [[0, 0], [0, 0.6], [0, 1.2], [0.6, 1.2]])
    np.testing.assert_allclose(path.alphas, [4, 3.4, 3, 2.8])
    both = so.threshold_descent(problem, threshold=0.7, step=0.12, max_iter=1)
    np.testing.assert_allclose(both.coefs[1], [0.45, 0.6])
    assert "Approximate" in str(path)


@pytest.mark.parametrize("loss", [Gehan(), KSVLeastSquares(), Cox()])
@pytest.mark.parametrize("weights", [None, [0, 2, 1, 1, 1, 0.5, 1, np.inf, 1]])
def test_it_stays_near_the_lasso(loss, weights):
    problem = so.Problem(DATA, loss, L1(1, weights))
    path = so.threshold_descent(problem)
    assert (np.diff(path.alphas) <= 0).all()
    assert path.budgets[0] == 0
    for k in np.linspace(0, len(path) - 1, 5).astype(int):
        fit = so.solve(problem.with_alpha(path.alphas[k]))
        found = fit.problem.objective(path.coefs[k])
        assert found == pytest.approx(path.losses[k] + path.alphas[k] * path.budgets[k])
        assert fit.lower_bound - 1e-12 <= found <= 1.005 * fit.objective
    assert path.alphas[-1] < 0.05 * path.alphas[0]


@pytest.mark.parametrize(("loss", "penalty"), [(BuckleyJames(), L1(1)), (Cox(), ElasticNet(1))])
def test_other_problems_are_refused(loss, penalty):
    with pytest.raises(so.UnsupportedError, match="path"):
        so.threshold_descent(so.Problem(DATA, loss, penalty))


@pytest.mark.parametrize("bad", [{"threshold": 2}, {"step": 0}, {"max_iter": 0.5}])
def test_bad_arguments_are_named(bad):
    with pytest.raises(so.ParameterError, match=next(iter(bad))):
        so.threshold_descent(so.Problem(DATA, Gehan(), L1(1)), **bad)


def test_steps_follow_the_unit_of_an_additive_hazard():
    wpbc = so.datasets.load_wpbc()
    in_days, in_hours = (
        so.threshold_descent(
            so.Problem(wpbc.replace(time=wpbc.time * unit), so.losses.AdditiveHazards(), L1(1)),
            max_iter=5,
        )
        for unit in (30, 720)
    )
    assert len(in_days) == 6
    np.testing.assert_allclose(in_days.coefs, 24 * in_hours.coefs)
