"""Competing risks, intervals, parametric and additive models, against their definitions."""

from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, sparse, stats

import survopt as so
from survopt.losses import (
    AdditiveHazards,
    BuckleyJames,
    Cox,
    FineGray,
    Gehan,
    KSVLeastSquares,
    LogLogistic,
    LogNormal,
    SmoothedGehan,
    StratifiedGehan,
    Weibull,
)
from survopt.losses.components import InfluenceFunction
from survopt.penalties import L1, SCAD, Bounds, ElasticNet, L1Ball
from survopt.solving.divergence import warn_if_flat
from survopt.testing.samples import awkward_sample, sample

ERRORS = {Weibull(): stats.gumbel_l, LogNormal(): stats.norm, LogLogistic(): stats.logistic}
NEW = [*ERRORS, FineGray(), AdditiveHazards(), SmoothedGehan()]
INTERVALS = sample("intervals", "weights", "offset", n_rows=40)


def solved(data, loss, penalty=None, tol=1e-12):
    fit = so.solve(so.Problem(data, loss, penalty), tol=tol)
    assert fit.status == "optimal"
    return fit


@pytest.mark.parametrize("loss", [*NEW, Weibull("identity"), Gehan()], ids=repr)
def test_derivatives_claims_and_formula(loss):
    assert "value" in so.testing.check_loss(loss, backends=["native", "highs"]).passed


def minus_log_likelihood(data, error, coef, intercept, scale):
    law = error(data.X @ coef + intercept + data.offset, scale)
    with np.errstate(divide="ignore", invalid="ignore"):
        lower, upper = np.log(data.time), np.log(data.upper)
        chances = law.cdf(upper) - law.cdf(lower)
        return -data.shares @ np.log(np.where(lower == upper, law.pdf(lower) / data.time, chances))


@pytest.mark.parametrize("loss", ERRORS, ids=repr)
def test_a_parametric_ridge_acts_on_the_coefficients_over_the_scale(loss):
    fit = solved(INTERVALS, loss, so.penalties.Ridge(0.3))

    def objective(x):
        penalty = 0.15 * np.sum((x[:4] * fit.problem.deviation / np.exp(x[5])) ** 2)
        return minus_log_likelihood(INTERVALS, ERRORS[loss], x[:4], x[4], np.exp(x[5])) + penalty

    best = optimize.minimize(objective, [0, 0, 0, 0, 1, 0.5], options={"gtol": 1e-7})
    assert_allclose(fit.objective, best.fun, rtol=1e-10)
    assert_allclose([*fit.coef, fit.intercept, np.log(fit.scale)], best.x, atol=2e-5)


@pytest.mark.parametrize("penalty", [None, ElasticNet(0.1), L1Ball(1), Bounds(0.1, 0.3)], ids=str)
def test_coefficients_alone_give_back_their_scale(penalty):
    fit = solved(INTERVALS, Weibull(), penalty)
    assert fit.problem.objective(fit.coef) == pytest.approx(fit.objective, rel=1e-9)
    assert so.Model(fit.problem, fit.coef).scale == pytest.approx(fit.scale, rel=1e-5)
    assert so.certify(fit.problem, fit.coef * [1, 0.9, 1, 1]).gap > 1e-5


def test_a_concave_penalty_leaves_large_parametric_effects_unshrunk():
    data = sample(n_rows=200)
    fit = so.solve(so.Problem(data, LogNormal(), SCAD(0.15)))
    assert fit.status == "local_optimum"
    assert_allclose(fit.coef, [*solved(data.select([0, 1]), LogNormal()).coef, 0, 0], atol=1e-4)


@pytest.mark.parametrize("loss", ERRORS, ids=repr)
def test_a_narrow_interval_is_an_exact_time(loss):
    data = sample()
    exact = solved(data, loss)
    for width in (1e-7, 1e-4, 1e-2):
        narrow = so.SurvivalData.from_intervals(
            data.X, data.time / (1 + width * data.event), data.upper * (1 + width)
        )
        assert_allclose(solved(narrow, loss, tol=1e-10).coef, exact.coef, atol=1e-3)


@pytest.mark.parametrize("loss", NEW, ids=repr)
def test_sparse_columns_shifts_and_the_unit_of_time_change_nothing(loss):
    data = awkward_sample(loss).replace(offset=None)
    X = data.X * (data.X > 1)
    expected = solved(data.replace(X=X), loss, L1(0.02)).coef
    assert_allclose(
        solved(data.replace(X=sparse.csr_array(X)), loss, L1(0.02)).coef, expected, atol=1e-5
    )
    entry = None if data.entry is None else 1e6 * data.entry
    moved = solved(data.replace(X=X + 1e5, time=1e6 * data.time, entry=entry), loss, L1(0.02)).coef
    assert_allclose(moved * (1e6 if loss == AdditiveHazards() else 1), expected, atol=1e-5)


def test_a_scale_that_runs_to_zero_is_said_to():
    X = sample().X
    with pytest.warns(so.ConvergenceWarning, match="scale runs to zero"):
        fit = so.solve(so.Problem(so.SurvivalData(X, np.exp(X[:, 0]), np.ones(24)), Weibull()))
    assert fit.status == "diverged"


@pytest.mark.parametrize("loss", ERRORS, ids=repr)
def test_parametric_influence_is_the_change_in_the_fit(loss):
    fit, X, row = solved(INTERVALS, loss, tol=1e-14), INTERVALS.X, np.arange(40) == 7
    influence = InfluenceFunction.of(loss).at(INTERVALS, X @ fit.coef)
    more, less = (
        solved(INTERVALS.reweighted(INTERVALS.weights + step * row), loss, tol=1e-14).coef
        for step in (0.05, -0.05)
    )
    expected = -np.linalg.solve(influence.slope(X), influence.rows(X)[7]) / INTERVALS.weights.sum()
    assert_allclose((more - less) / 0.1, expected, rtol=2e-3, atol=1e-5)


def fine_gray(data, eta):
    w, censored, total = data.weights, ~data.event & ~data.competing, 0.0

    def before(t):
        earlier = np.unique(data.time[data.time < t])
        return np.prod(
            [1 - w @ (censored & (data.time == s)) / (w @ (data.time >= s)) for s in earlier]
        )

    chance = np.array([before(t) for t in data.time])
    for i in np.flatnonzero(data.event):
        present = np.where(data.time >= data.time[i], 1, data.competing * chance[i] / chance)
        total += w[i] * (
            np.logaddexp.reduce((eta + np.log(w * present + (present == 0)))[present > 0]) - eta[i]
        )
    return total / w.sum()


@pytest.mark.parametrize("spread", [1, 500])
def test_fine_gray_against_expanded_rows_even_where_exponentials_overflow(spread):
    data, rng = sample("ties", "weights", "competing"), np.random.default_rng(0)
    eta = spread * (np.arange(24) % 2) + rng.normal(size=24)
    form, moves = FineGray().form(data), 1e-4 * np.eye(24)
    here = form.at(eta)
    assert_allclose([here.value, FineGray().value(data, eta)], fine_gray(data, eta), rtol=1e-12)
    slopes = [(form.value(eta + m) - form.value(eta - m)) / 2e-4 for m in moves]
    bends = [(form.at(eta + m).slope - form.at(eta - m).slope) / 2e-4 for m in moves]
    assert_allclose(here.slope, slopes, atol=1e-8)
    assert_allclose(here.gram(np.eye(24)), bends, atol=1e-8)


def test_additive_hazards_against_lin_and_yings_closed_form():
    data = sample("ties", "weights", "strata", "entry", n_rows=60)
    D, d = np.zeros((4, 4)), np.zeros(4)
    times = np.union1d(data.time, data.entry)
    for stratum in (0, 1):
        for start, stop in pairwise(times):
            w = data.shares * (data.strata == stratum) * (data.entry < stop) * (data.time >= stop)
            if w.any():
                apart = data.X - w @ data.X / w.sum()
                D += (stop - start) * (apart.T * w) @ apart
                d += (w * data.event * (data.time == stop)) @ apart
    fit, expected = solved(data, AdditiveHazards()), np.linalg.solve(D, d)
    assert_allclose(fit.coef, expected, atol=1e-6)
    assert_allclose(fit.objective, -d @ expected / 2, rtol=1e-10)


@pytest.mark.parametrize("loss", [Gehan(), StratifiedGehan()], ids=repr)
def test_interval_gehan_against_a_linear_program_on_all_pairs(loss):
    data = INTERVALS.replace(strata=np.arange(40) % 2 if loss.takes_strata else None)
    codes, fit = data.stratum_codes, solved(data, loss, L1(0.02), 1e-9)
    i, j = np.nonzero(data.event[:, None] & (data.time > 0) & (codes[:, None] == codes))
    gaps = np.log(data.time[j] / data.upper[i]) - data.offset[j] + data.offset[i]
    apart, held = data.X[i] - data.X[j], 0.02 * fit.problem.deviation
    costs = np.concatenate([held, held, data.shares[i] * data.shares[j]])
    best = optimize.linprog(costs, sparse.hstack([apart, -apart, -sparse.eye_array(len(i))]), -gaps)
    assert_allclose(fit.objective, best.fun, rtol=1e-8)


def test_smoothed_gehan_interpolates_its_pairs_to_rounding():
    data, loss, rng = sample("weights", n_rows=700), SmoothedGehan(0.3), np.random.default_rng(0)
    eta, X = rng.normal(size=700), rng.normal(size=(700, 2))
    e, w = (np.log(data.time) - eta) / 0.3, np.outer(data.shares * data.event, data.shares)
    rising, here = stats.logistic.cdf(e - e[:, None]), loss.form(data).at(eta)
    bend = w * rising * (1 - rising) / 0.3
    hessian = np.diag((bend + bend.T).sum(axis=0)) - bend - bend.T
    assert_allclose(here.value, 0.3 * np.sum(w * np.logaddexp(0, e - e[:, None])), rtol=1e-13)
    assert_allclose(here.slope, (w * rising).sum(axis=1) - (w * rising).sum(axis=0), atol=1e-16)
    assert_allclose(here.gram(X), X.T @ hessian @ X, atol=1e-13)


@pytest.mark.parametrize(
    ("data", "loss", "message"),
    [
        (INTERVALS, Cox(), r"Cox does not take interval.*rows? 1\b.*Weibull.*Gehan"),
        (INTERVALS, Gehan() + KSVLeastSquares(), "KSVLeastSquares does not take interval"),
        (sample("entry"), Weibull(), "delayed entry. Use Cox"),
        (sample("strata"), FineGray(), "strata. Use StratifiedGehan"),
        (sample().replace(time=np.arange(24)), LogNormal(), "zero at row 0.*with an event"),
        (sample().replace(time=np.arange(24)), AdditiveHazards(), "zero at row 0"),
    ],
)
def test_an_outcome_that_a_loss_cannot_take(data, loss, message):
    with pytest.raises(so.DataError, match=message):
        so.Problem(data, loss)


def test_other_causes_count_as_censored_with_a_note():
    data = sample("competing")
    with pytest.warns(so.DataWarning, match="3 rows that ended by a competing cause as censored"):
        fit = solved(data, Cox())
    assert_allclose(fit.coef, solved(data.replace(competing=None), Cox()).coef)


@pytest.mark.parametrize("loss", [Gehan(), Weibull(), KSVLeastSquares(), BuckleyJames()], ids=repr)
def test_rows_censored_at_zero_are_left_out_with_a_note(loss):
    data = sample()
    kept = np.arange(24) != 2
    with pytest.warns(so.DataWarning, match="leaves out row 2"):
        problem = so.Problem(data.replace(time=data.time * kept), loss, ElasticNet(0.02))
    expected = so.solve(problem.replace(data=data.take(kept)), warn=False)
    assert_allclose(so.solve(problem, warn=False).coef, expected.coef, atol=1e-12)


def cured(*names):
    """Some censored rows are marked by a column, or by being in neither of two other groups."""
    data = sample(n_rows=60)
    mark, odd = ~data.event & (np.arange(60) < 30), np.arange(60) % 2
    columns = {"cured": mark, "a": ~mark * odd, "b": ~mark * (1 - odd)}
    X = np.column_stack([data.X[:, :2], *(columns[name] for name in names)])
    return data.replace(X=X, feature_names=["x", "y", *names])


@pytest.mark.parametrize("names", [["cured"], ["a", "b"]], ids=str)
@pytest.mark.parametrize("kind", ["gehan", "intervals", "squares", "sum"])
def test_a_flat_direction_is_named(kind, names):
    data = cured(*names)
    loss = {"squares": KSVLeastSquares(), "sum": Gehan() + KSVLeastSquares()}.get(kind, Gehan())
    if kind == "intervals":
        data = data.replace(time_upper=1.1 * data.upper)
    with pytest.warns(so.DataWarning, match=f"coefficient of {', '.join(map(repr, names))}: "):
        so.solve(so.Problem(data, loss))
    so.solve(so.Problem(data, loss, L1(0.01)))
    so.solve(so.Problem(data.select(np.arange(2)), loss))


def test_buckley_james_does_not_bound_a_group_without_events():
    data = cured("cured")
    with pytest.warns(so.DataWarning, match="coefficient of 'cured': "):
        warn_if_flat(so.Problem(data, BuckleyJames()))
    warn_if_flat(so.Problem(data.select(np.arange(2)), BuckleyJames()))


@pytest.mark.parametrize("loss", [Weibull(), LogNormal(), FineGray(), SmoothedGehan()], ids=repr)
def test_a_group_without_events_diverges(loss):
    with pytest.warns(so.SurvoptWarning, match="'cured'"):
        so.solve(so.Problem(cured("cured"), loss))


def test_one_time_of_inspection_does_not_tell_the_scale():
    data = sample(n_rows=40)

    def seen_at(visit):
        lower, upper = np.where(data.time < visit, [[0], [visit]], [[visit], [np.inf]])
        return so.SurvivalData.from_intervals(data.X, lower, upper)

    once = seen_at(np.median(data.time))
    with pytest.warns(so.DataWarning, match="do not tell the scale"):
        so.Problem(once, Weibull())
    so.Problem(once.replace(time=0.9 * once.time), Weibull())


@pytest.mark.parametrize("kind", ["right-censored", "intervals"])
def test_a_flat_column_is_found_among_many(kind):
    data = so.datasets.simulate(300, 45, seed=0).data
    data = data.replace(X=np.column_stack([data.X, ~data.event & (np.arange(300) < 40)]))
    data = data.replace(time_upper=1.1 * data.upper if kind == "intervals" else None)
    with pytest.warns(so.DataWarning, match="coefficient of 'x45': "):
        warn_if_flat(so.Problem(data, Gehan()))
