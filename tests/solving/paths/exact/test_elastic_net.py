"""The exact Gehan path with a fixed ridge, by hand and against another solver."""

import numpy as np
import pytest

import survopt as so
from survopt.losses import Gehan, StratifiedGehan
from survopt.penalties import L1, Fixed, Ridge

pytestmark = pytest.mark.filterwarnings("ignore::survopt.DataWarning")


def test_three_rows_by_hand():
    # 9 x objective = |1 - b| + |3 - 2b| + |2 - b| + a |b| + b^2 / 2, where a = 9 alpha. So b is
    # 4 - a up to 1, rests there until 2 - a reaches it, and follows that to the kink at 1.5.
    data = so.SurvivalData([[0], [1], [2]], np.exp([0, 1, 3]), [True] * 3)
    path = so.exact_path(so.Problem(data, Gehan(), L1(1) + Fixed(Ridge(1 / 9)), standardize=False))
    assert not path.stepwise
    np.testing.assert_allclose(9 * path.alphas, [4, 3, 1, 0.5, 0], atol=1e-8)
    np.testing.assert_allclose(path.coefs[:, 0], [0, 1, 1, 1.5, 1.5], atol=1e-8)
    assert path.at(3.25 / 9).coef[0] == pytest.approx(0.75)
    assert path.at_budget(1.25).coef[0] == pytest.approx(1.25)


def awkward_problem(seed):
    rng = np.random.default_rng(seed)
    n, p = [(25, 4), (15, 25)][seed % 3 == 0]
    X = rng.normal(size=(n, p)) if seed % 2 else 1.0 * (rng.random((n, p)) < 0.4)
    X[:, 3] = X[:, 2]
    time = np.exp(X[:, 0] + rng.normal(size=n))
    time = np.ceil(time) if seed % 4 < 2 else time
    weights, strata = rng.choice([1, 2.5], n), rng.integers(1 + seed % 2, size=n)
    data = so.SurvivalData(X, time, rng.random(n) < 0.7, weights=weights, strata=strata)
    l1, ridge = np.ones(p), rng.choice([1, 2], p)
    l1[0] = seed % 5 > 1  # one covariate is free of the lasso, and sometimes of the ridge too
    ridge[0] = seed % 5 > 0
    strength = rng.choice([1e-3, 0.1, 3])
    return so.Problem(data, StratifiedGehan(), L1(1, l1) + Fixed(Ridge(strength, ridge)))


@pytest.mark.parametrize("seed", range(20))
def test_every_knot_and_midpoint_is_optimal(seed):
    problem = awkward_problem(seed)
    path = so.exact_path(problem)
    assert (np.diff(path.alphas) < 0).all()
    assert path.alphas[-1] == 0
    assert not path.coefs[0, 1:].any()
    midpoints = (path.alphas[1:] + path.alphas[:-1]) / 2
    assert max(path.at(alpha).gap for alpha in midpoints) <= 1e-8  # so no knot was missed
    for alpha in path.alphas[0] * np.array([1.1, 0.6, 0.05]):
        other = so.solve(problem.with_alpha(alpha), "native")
        assert path.at(alpha).objective == pytest.approx(other.objective, rel=2e-8)


def test_a_path_is_cut_at_min_ratio():
    problem = awkward_problem(7)
    whole, part = so.exact_path(problem), so.exact_path(problem, min_ratio=0.37)
    assert part.alphas[-1] == 0.37 * whole.alphas[0]
    np.testing.assert_allclose(part.coefs[-1], whole.at(part.alphas[-1]).coef, atol=1e-12)
