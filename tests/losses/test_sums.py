"""Sums and multiples of losses."""

import pickle

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import survopt as so
from survopt.losses import (
    AdditiveHazards,
    BuckleyJames,
    Cox,
    Gehan,
    KSVLeastSquares,
    MeanImputedLeastSquares,
    SmoothedGehan,
    SyntheticLeastSquares,
    Weibull,
)
from survopt.losses.components import Description, FoldScores
from survopt.penalties import L1, ElasticNet
from survopt.testing.samples import sample

DATA = sample("weights", "offset", n_rows=30)


def test_each_part_keeps_its_own_intercept():
    ksv, synthetic = KSVLeastSquares(), SyntheticLeastSquares()
    problem = so.Problem(DATA, 0.7 * Gehan() + 0.3 * ksv + synthetic / 10, L1(0.02))
    coef, first, second, y = cp.Variable(4), cp.Variable(), cp.Variable(), np.log(DATA.time)
    fitted, (i, j) = DATA.X @ coef + DATA.offset, np.nonzero(np.outer(DATA.event, np.ones(30)))
    objective = (
        0.7 * (DATA.shares[i] * DATA.shares[j]) @ cp.pos((y - fitted)[j] - (y - fitted)[i])
        + 0.15 * ksv.weights(DATA) @ (y - fitted - first) ** 2
        + 0.05 * DATA.shares @ (synthetic.response(DATA) - fitted - second) ** 2
        + 0.02 * problem.deviation @ cp.abs(coef)
    )
    best, fit = cp.Problem(cp.Minimize(objective)).solve(cp.CLARABEL), so.solve(problem)
    assert fit.status == "optimal"
    assert_allclose([fit.objective, problem.objective(fit.coef)], best, rtol=1e-6)
    found = [*fit.coef, fit.intercept, fit.intercept + fit.extra[0]]
    assert_allclose(found, [*coef.value, first.value, second.value], atol=2e-3)


@pytest.mark.parametrize(
    "loss", [Gehan(), Cox(), KSVLeastSquares(), Weibull(), BuckleyJames()], ids=repr
)
def test_a_multiple_is_a_smaller_penalty(loss):
    tol = 1e-9 if loss == Gehan() else 1e-12
    one, more = (
        so.solve(so.Problem(DATA, c * loss, ElasticNet(0.02 * c)), tol=tol, warn=False)
        for c in (1, np.float64(30))
    )
    assert one.status == more.status != "inaccurate"
    assert_allclose(more.objective, 30 * one.objective, rtol=1e-6)
    assert_allclose(*(so.Model(x.problem, x).risk(DATA) for x in (one, more)), atol=1e-3)


@pytest.mark.parametrize(
    "loss",
    [
        Gehan() + KSVLeastSquares() + MeanImputedLeastSquares(),
        Cox() + AdditiveHazards(),
        SmoothedGehan() + BuckleyJames(),
    ],
    ids=lambda loss: Description.of(loss).label,
)
def test_a_sum_passes_the_checker(loss):
    assert "value" in so.testing.check_loss(loss, backends="native").passed


@pytest.mark.parametrize("difference", [False, True])
def test_a_sum_scores_a_fold_as_its_parts_do(difference):
    parts, split = (
        (Gehan(), KSVLeastSquares(), MeanImputedLeastSquares()),
        np.split(np.arange(30)[::-1], [20]),
    )
    linear = DATA.X @ [0.5, -0.2, 0, 0]

    def score(loss, shift, extra=()):
        rows, scorer = FoldScores.of(loss).scorer(DATA, *split, difference)
        return scorer(linear[rows] + shift, np.array(extra))

    expected = 2 * score(parts[0], 0) + score(parts[1], 1) + score(parts[2], 1.5)
    assert score(2 * parts[0] + parts[1] + parts[2], 1, [0.5]) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Gehan() + Cox(), "Gehan models time and Cox models hazard"),
        (lambda: Gehan() + Gehan("identity"), "time and of its logarithm"),
        (lambda: Gehan() + Weibull(), "Weibull.*its own scale"),
        (lambda: -1 * Gehan(), "positive number"),
        (lambda: Gehan() * np.nan, "positive number"),
        (lambda: Gehan() / 0, "positive number"),
    ],
)
def test_what_cannot_be_added(make, message):
    with pytest.raises(so.ParameterError, match=message):
        make()


def test_a_sum_is_a_value():
    loss = sum([0.5 * Gehan(), KSVLeastSquares()])
    assert pickle.loads(pickle.dumps(loss)) == loss != Gehan() + KSVLeastSquares()
    assert (Description.of(loss).label, Description.of(loss).ratio) == (
        "0.5 * Gehan + KSVLeastSquares",
        "time ratio",
    )
    fit = so.solve(so.Problem(DATA, loss))
    with pytest.raises(so.ParameterError, match="The fit is of"):
        so.Model(so.Problem(DATA, Gehan() + KSVLeastSquares()), fit)
