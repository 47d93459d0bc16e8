"""The exact Gehan path, against a published example and against an LP."""

import csv

import numpy as np
import pytest
from scipy import sparse

import survopt as so
from survopt.losses import Gehan, StratifiedGehan
from survopt.penalties import L1, AdaptiveL1

from support.degenerate import degenerate_problem, gehan_minimum
from support.shared import data_file

pytestmark = pytest.mark.filterwarnings("ignore::survopt.DataWarning")


def test_cais_seven_rows_knot_for_knot():
    with data_file("pbc.csv").open() as file:
        rows = list(csv.DictReader(file))[:7]
    age, albumin, time, status = (
        np.array([row[name] for row in rows], float)
        for name in ("age", "albumin", "time", "status")
    )
    X = np.column_stack([age / 10.52308178, np.log(albumin) / 0.1221494])
    data = so.SurvivalData(X, time, status == 2)
    path = so.exact_path(so.Problem(data, Gehan(), L1(1), standardize=False))
    # Vertices of a plain LP. The paper's points B, C and D are knots 2, 3 and 4.
    knots = [0, 1, 2, 3, 4, 10]
    coefs = [[0, 0], [0, 0.0714], [0, 0.2123], [0, 0.3889], [-0.0401, 0.407], [-1.4203, 0.5534]]
    losses, slopes = [13.5372, 11.0391, 8.6142, 7.9399, 3.6187], [25.083, 17.729, 13.73, 11.604]
    assert len(path) == 11
    np.testing.assert_allclose(path.coefs[knots], coefs, atol=5e-5)
    np.testing.assert_allclose(49 * path.losses[knots[1:]], losses, atol=5e-5)
    np.testing.assert_allclose(
        49 * path.alphas[[0, 1, 2, 3, 9, 10]], [*slopes, 0.936, 0], atol=5e-4
    )


def test_three_rows_by_hand():
    # Residuals 0, 1 - b and 3 - 2b, all events: 9 x loss = |1 - b| + |3 - 2b| + |2 - b|. Its slope
    # is -4 up to b = 1, -2 up to 1.5, and then 2.
    data = so.SurvivalData([[0], [1], [2]], np.exp([0, 1, 3]), [True] * 3)
    path = so.exact_path(so.Problem(data, Gehan(), L1(1), standardize=False))
    np.testing.assert_allclose(9 * path.alphas, [4, 2, 0])
    np.testing.assert_allclose(path.coefs[:, 0], [0, 1, 1.5])
    np.testing.assert_allclose(9 * path.losses, [6, 2, 1])
    found = [path.at(alpha / 9).coef[0] for alpha in (9, 3.9, 2.1, 1.9, 0)]
    np.testing.assert_allclose(found, [0, 1, 1, 1.5, 1.5])
    np.testing.assert_allclose([path.at_budget(s).coef[0] for s in (0, 1.2, 7)], [0, 1.2, 1.5])


@pytest.mark.parametrize("seed", range(120))
def test_degenerate_paths_match_an_lp(seed):
    problem = degenerate_problem(seed, StratifiedGehan())
    path = so.exact_path(problem)
    assert path.alphas[-1] == 0
    assert path.budgets[0] == 0
    assert (np.diff(path.alphas) < 0).all()
    assert (np.diff(path.budgets) > 1e-9).all()
    assert set(path.statuses) == {"optimal"}
    # Two neighbouring rows that are both optimal at their knot leave no room for a missed vertex.
    for k in np.random.default_rng(seed).permutation(len(path))[:5]:
        at_knot = problem.with_alpha(path.alphas[k])
        found = [at_knot.objective(coef) for coef in path.coefs[k : k + 2]]
        np.testing.assert_allclose(found, gehan_minimum(problem, path.alphas[k]), atol=1e-11)
    budget = 0.37 * path.budgets[-1]
    fit = path.at_budget(budget)
    loss = problem.with_penalty(None).objective(fit.coef)
    assert loss == pytest.approx(gehan_minimum(problem, 0, budget), abs=1e-11)
    assert fit.status == "optimal"


@pytest.mark.parametrize("penalty", [L1(1), AdaptiveL1(1, gamma=2), L1(1, [0, 1, 2, 0])])
def test_solve_agrees_between_all_neighbouring_knots(penalty):
    rng = np.random.default_rng(1)
    X = rng.integers(0, 4, (30, 4))
    data = so.SurvivalData(X, rng.integers(1, 7, 30) + X[:, 1], rng.random(30) < 0.7)
    problem = so.Problem(data, Gehan(), penalty)
    path = so.exact_path(problem)
    assert len(path) > 10
    assert path.alphas[0] == pytest.approx(so.alpha_max(problem), rel=1e-7)
    for k in range(1, len(path)):
        fit = so.solve(problem.with_alpha(path.alphas[k - 1 : k + 1].mean()))
        assert fit.problem.objective(path.coefs[k]) == pytest.approx(fit.objective, rel=1e-8)


@pytest.mark.compiled
def test_wpbc_holds_johnsons_fit():
    path = so.exact_path(so.Problem(so.datasets.load_wpbc(), Gehan(), L1(1)), 0.2)
    coef = path.at(0.025).standardized_coef
    np.testing.assert_allclose(coef[coef != 0], [0.180, 0.008, -0.603], atol=0.002)
    assert path.gaps.max() < 1e-10


def test_units_row_order_and_sparse_columns_change_nothing():
    data, _ = so.datasets.simulate(25, 4, seed=0)
    X, rows = data.X * (data.X > 0), np.arange(25)[::-1]
    paths = [
        so.exact_path(so.Problem(so.SurvivalData(*arrays), Gehan(), L1(1)))
        for arrays in (
            (X, data.time, data.event),
            (sparse.csr_array(X), data.time, data.event),
            ((X * [1e-8, 1e8, 1, 1] + [0, 0, 1e6, 0])[rows], data.time[rows] * 7, data.event[rows]),
        )
    ]
    for other in paths[1:]:
        np.testing.assert_allclose(other.alphas, paths[0].alphas, atol=1e-8)
        np.testing.assert_allclose(other.standardized_coefs, paths[0].standardized_coefs, atol=1e-6)
