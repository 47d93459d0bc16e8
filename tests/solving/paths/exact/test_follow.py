"""Limits, refusals and the result."""

import pickle

import numpy as np
import pytest

import survopt as so
from survopt.losses import BuckleyJames, Cox, Gehan, KSVLeastSquares, LogRank
from survopt.penalties import L1, SCAD, Bounds, ElasticNet, Fixed, L1Ball, Ridge
from survopt.solving.paths.exact import follow

DATA = so.datasets.simulate(30, 4, seed=0).data
BOTH = pytest.mark.parametrize("loss", [Gehan(), KSVLeastSquares()])


@BOTH
@pytest.mark.parametrize("ratio", [0.3, 1])
def test_min_ratio_cuts_the_same_path_short(loss, ratio):
    problem = so.Problem(DATA, loss, L1(1))
    whole, part = so.exact_path(problem), so.exact_path(problem, ratio)
    assert part.alphas[-1] == ratio * whole.alphas[0]
    np.testing.assert_array_equal(part.alphas[:-1], whole.alphas[: len(part) - 1])
    np.testing.assert_allclose(part.coefs[-1], whole.at(part.alphas[-1]).coef)
    with pytest.raises(so.ParameterError, match="lower min_ratio"):
        part.at(0.99 * part.alphas[-1])
    with pytest.raises(so.ParameterError, match="lower min_ratio"):
        part.at_budget(whole.budgets[-1])


@BOTH
def test_fits_between_knots_are_certified_solutions(loss):
    path = so.exact_path(so.Problem(DATA, loss, L1(1)))
    for share in (2, 0.7, 0.05, 0):
        fit = path.at(share * path.alphas[0])
        best = so.solve(fit.problem, tol=1e-10)
        assert fit.problem.penalty.alpha == share * path.alphas[0]
        assert fit.status == "optimal"
        assert fit.objective == pytest.approx(best.objective, rel=1e-8)
        assert fit.lower_bound <= best.objective * (1 + 1e-12)
    np.testing.assert_array_equal(path[-2].coef, path.coefs[-2])


@BOTH
def test_a_missed_knot_or_a_wrong_row_is_not_certified(loss, monkeypatch):
    pivots = follow._pivots

    def spoilt(problem, task):
        knots = [knot for knot in pivots(problem, task) if knot]
        if isinstance(loss, Gehan):
            return iter(knots[:2] + knots[3:])
        return iter([*knots[:2], knots[2]._replace(coef=1.01 * knots[2].coef), *knots[3:]])

    monkeypatch.setattr(follow, "_pivots", spoilt)
    with pytest.warns(so.ConvergenceWarning, match="1 of .* knots are not certified"):
        path = so.exact_path(so.Problem(DATA, loss, L1(1)))
    assert path.statuses[2] == "inaccurate"


def test_max_iter_keeps_the_knots_found():
    problem = so.Problem(DATA, Gehan(), L1(1))
    with pytest.warns(so.ConvergenceWarning, match="after 20 pivots"):
        part = so.exact_path(problem, max_iter=20)
    np.testing.assert_array_equal(part.coefs, so.exact_path(problem).coefs[: len(part)])
    with pytest.raises(so.SolverError, match="no knot"):
        so.exact_path(problem, max_iter=1)


@BOTH
def test_constant_columns_alone_give_one_knot(loss):
    data = so.SurvivalData(np.ones((30, 2)), DATA.time, DATA.event)
    path = so.exact_path(so.Problem(data, loss, L1(1)))
    assert path.alphas.tolist() == [0]
    assert not path.at(1).coef.any()
    assert not path.at_budget(1).coef.any()


@pytest.mark.parametrize(
    ("loss", "penalty"),
    [
        *((loss, L1(1)) for loss in (Cox(), BuckleyJames(), LogRank())),
        *((Gehan(), other) for other in (None, L1Ball(1), SCAD(1))),
        (Gehan(), L1(1) + Fixed(Ridge(1, weights=[0, 1, 1, 1]))),
        *((KSVLeastSquares(), other) for other in (ElasticNet(1), L1(1) + Bounds(0, 1))),
        (Gehan(), L1(1) + Fixed(L1(1))),
    ],
)
def test_other_problems_are_refused(loss, penalty):
    with pytest.raises(so.UnsupportedError, match=r"path\(\)|L1 or AdaptiveL1"):
        so.exact_path(so.Problem(DATA, loss, penalty))


@pytest.mark.parametrize("bad", [-1, np.nan, "1", None])
def test_bad_arguments_are_named(bad):
    problem = so.Problem(DATA, KSVLeastSquares(), L1(1))
    for name in ("min_ratio", "tol", "max_iter"):
        with pytest.raises(so.ParameterError, match=name):
            so.exact_path(problem, **{name: bad})
    path = so.exact_path(problem)
    for name, method in (("alpha", path.at), ("budget", path.at_budget)):
        with pytest.raises(so.ParameterError, match=name):
            method(bad)


def test_the_result_is_read_only_pickles_and_prints_briefly():
    path = so.exact_path(so.Problem(DATA, Gehan(), L1(1)))
    copy = pickle.loads(pickle.dumps(path))
    np.testing.assert_array_equal(copy.coefs, path.coefs)
    with pytest.raises(ValueError, match="read-only"):
        copy.coefs[0, 0] = 1
    assert len(path.to_frame()) == len(list(path)) == len(path) > 50
    assert len(str(path).splitlines()) < 30
