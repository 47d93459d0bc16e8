"""Small problems with unlike scales, constraints or no finite minimiser get the right status."""

import json

import numpy as np
import pytest
from scipy import sparse

import survopt as so
from survopt.forms.atoms import row_space
from survopt.losses import Cox, Gehan
from survopt.penalties import L1, SLOPE, Fused, GraphRidge, OverlappingGroupLasso

from support.awkward_problems import draw, problem_of
from support.backends import noisy
from support.shared import shared_file


def assert_decided(problem):
    fit = so.solve(problem, warn=False)
    assert fit.status in ("optimal", "diverged"), fit
    return fit


@pytest.mark.parametrize("line", range(16))
def test_a_recorded_problem(line):
    case = shared_file("awkward/uncertified.jsonl").read_text().splitlines()[line]
    problem = problem_of(json.loads(case))
    fit = assert_decided(problem)
    if fit.status == "optimal":
        nearby = min(problem.objective(factor * fit.coef) for factor in (0.99, 1.01, 2))
        assert nearby >= fit.lower_bound - 1e-12
    else:
        assert fit.divergence.message == fit.message
        assert np.isfinite(fit.objective)


@pytest.mark.parametrize("first", range(0, 60, 10))
def test_drawn_problems(first):
    for problem in filter(None, map(draw, range(first, first + 10))):
        assert_decided(problem)


@pytest.mark.parametrize("seed", [9443, 9500])
def test_a_stalled_fit_is_finished_on_its_face(seed):
    assert assert_decided(draw(seed)).status == "optimal"


@pytest.mark.parametrize("most_dense", [0, 500])
def test_the_row_space_of_a_graph_that_rounding_cuts_in_two(most_dense, monkeypatch):
    monkeypatch.setattr(row_space, "MOST_DENSE", most_dense)
    rows = np.array([[1e-16, -1, 0, 0], [0, -1, 1e-16, 0], [0, 0, 1, -1]])
    space, target = row_space.RowSpace(sparse.csr_array(rows)), rows.T @ [1.0, 2.0, 3.0]
    assert space.null.shape[1] >= 1
    assert np.abs(rows @ space.null.toarray()).max() < 1e-12
    assert rows.T @ space.solve(target) == pytest.approx(target, abs=1e-9)


def test_a_graph_with_very_unlike_weights_is_searched_for_a_ray():
    assert_decided(draw(9297))


PENALTIES = [
    Fused(0.05),
    SLOPE(0.05),
    L1(0.02) + GraphRidge(0.1, [(0, 1), (1, 2)]),
    OverlappingGroupLasso(0.05, [[0, 1], [1, 2]]),
]


@pytest.mark.parametrize("copied", [np.inf, 0], ids=["copied", "wrapped"])
@pytest.mark.parametrize("loss", [Cox(), Gehan()], ids=repr)
@pytest.mark.parametrize("penalty", PENALTIES, ids=repr)
def test_a_path_on_columns_of_very_unlike_scale(penalty, loss, copied, monkeypatch):
    """The huge column is all but unpenalised, so no fit is worse than that on it alone."""
    monkeypatch.setattr("survopt.backends.reductions.equilibration.COPIED", copied)
    data = noisy(30, 3)
    data = data.replace(X=data.X * [1e8, 1, 1e-8])
    alone = so.solve(so.Problem(data.select([0]), loss))
    fits = so.path(so.Problem(data, loss, penalty, standardize=False), [0.1, 0.05, 0.001])
    assert set(fits.statuses) == {"optimal"}
    assert (fits.objectives <= alone.objective + 1e-7).all()
