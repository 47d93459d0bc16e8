import numpy as np
import pytest

import survopt as so
from survopt import losses
from survopt.penalties import L1, Bounds, Ridge

from support.backends import noisy
from support.definitions import CONVEX

DATA = noisy(30, 4)
OF_TIME = [x for x in CONVEX if x.models == "time"] + [losses.BuckleyJames(), losses.LogRank()]
last = DATA.time >= np.sort(DATA.time)[-2]
AWKWARD = {
    "all times tied": DATA.replace(time=np.full(30, 5.0)),
    "one event": DATA.replace(event=np.arange(30) == 4),
    "tie at the last time": DATA.replace(
        time=np.where(last, 99, DATA.time), event=np.where(last, last.cumsum() == 1, DATA.event)
    ),
    "duplicated columns": DATA.replace(X=DATA.X[:, [0, 0, 1, 1]]),
    "more columns than rows": noisy(10, 80),
    "one row": DATA.take(np.flatnonzero(DATA.event)[:1]),
    "all columns constant": DATA.replace(X=np.full((30, 2), 0.1)),
}


@pytest.mark.filterwarnings("ignore:A few censoring weights")
@pytest.mark.parametrize("name", AWKWARD)
@pytest.mark.parametrize("loss", CONVEX, ids=repr)
def test_a_certified_fit_and_path(loss, name):
    problem = so.Problem(AWKWARD[name], loss, L1(0.02))
    fit = so.solve(problem)
    assert (fit.status, fit.gap <= 1e-8) == ("optimal", True)
    other = so.solve(problem, "highs", 5e-7)
    assert fit.objective == pytest.approx(other.objective, rel=1e-6, abs=1e-12)
    assert set(so.path(problem, n_alphas=4, min_ratio=0.1).statuses) == {"optimal"}


@pytest.mark.parametrize("loss", [losses.StratifiedGehan(), losses.Cox()], ids=repr)
def test_strata_of_one_row_and_columns_constant_within_strata(loss):
    alone = so.solve(so.Problem(DATA.replace(strata=np.arange(30)), loss))
    assert alone.status == "optimal"
    assert not alone.coef.any()
    strata = np.arange(30) % 3
    data = DATA.replace(
        X=np.column_stack([DATA.X, 0.1 * strata, np.full(30, 1e6 / 3)]), strata=strata
    )
    fit = so.solve(so.Problem(data, loss))
    assert fit.coef[4:].tolist() == [0, 0]
    without = so.solve(so.Problem(DATA.replace(strata=strata), loss))
    assert fit.objective == pytest.approx(without.objective, rel=2e-8)


@pytest.mark.parametrize("loss", CONVEX, ids=repr)
def test_dependent_unpenalised_columns_warn(loss):
    X = np.column_stack([DATA.X, DATA.X[:, 0] - 3 * DATA.X[:, 1]]) + 1e6
    with pytest.warns(so.DataWarning, match="not unique.*'x0', 'x1', 'x4'"):
        fit = so.solve(so.Problem(DATA.replace(X=X), loss))
    assert fit.status == "optimal"
    assert fit.objective == pytest.approx(so.solve(so.Problem(DATA, loss)).objective, rel=2e-8)


@pytest.mark.parametrize("loss", OF_TIME, ids=repr)
def test_what_a_loss_cannot_take_is_refused(loss):
    with pytest.raises(so.DataError, match=r"delayed entry.*Cox"):
        so.Problem(DATA.replace(entry=DATA.time / 2), loss)
    with pytest.raises(so.DataError, match=r"time is zero at row.* 3.*identity"):
        so.Problem(DATA.replace(time=DATA.time * (np.arange(30) != 3)), loss)
    if not loss.takes_strata:
        with pytest.raises(so.DataError, match=r"strata.*StratifiedGehan"):
            so.Problem(DATA.replace(strata=np.arange(30) % 2), loss)


def test_time_zero_is_fine_without_a_logarithm():
    data = DATA.replace(time=DATA.time - DATA.time.min())
    for loss in (losses.Cox(), losses.Gehan("identity")):
        expected = so.solve(so.Problem(DATA, loss, L1(0.01))).objective
        assert so.solve(so.Problem(data, loss, L1(0.01))).objective == pytest.approx(expected)


def test_dominant_censoring_weights_warn():
    """Ten early events, 89 censorings, then one event that inherits all their weight."""
    data = so.SurvivalData(noisy(100, 1).X, np.arange(1, 101), [1] * 10 + [0] * 89 + [1])
    with pytest.warns(so.DataWarning, match="row 99 .* 90% of the weight"):
        so.Problem(data, losses.KSVLeastSquares())


@pytest.mark.parametrize("backend", ["native", "highs"])
@pytest.mark.parametrize("penalty", [None, L1(0.01, {"x3": 0}), Bounds(lower={"x3": -1})], ids=repr)
def test_a_diverging_cox_coefficient_is_named(penalty, backend):
    """Only the five earliest events have the marker, so more risk for it is always better."""
    marker = DATA.time <= np.sort(DATA.time)[4]
    data = DATA.replace(X=np.column_stack([DATA.X[:, :3], marker]), event=DATA.event | marker)
    with pytest.warns(so.ConvergenceWarning, match="coefficient of 'x3' runs to infinity"):
        assert so.solve(so.Problem(data, losses.Cox(), penalty), backend).status == "diverged"
    for held in (Ridge(1e-4), Bounds(upper={"x3": 5})):
        assert so.solve(so.Problem(data, losses.Cox(), held), backend).status == "optimal"
