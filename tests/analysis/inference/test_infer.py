from dataclasses import replace

import joblib
import numpy as np
import pytest
from scipy import sparse

import survopt as so
from survopt import losses
from survopt.analysis.inference.columns import ScaledColumns
from survopt.analysis.inference.nodewise import Nodewise
from survopt.analysis.inference.stability import expected_false
from survopt.losses import Cox, Gehan
from survopt.penalties import L1, Ridge


def draw(n, p, seed=0):
    """Weibull times with effects of 1 and -0.7 on log time, from columns 0 and 5."""
    rng = np.random.default_rng(seed)
    X, coef = rng.normal(size=(n, p)), np.zeros(p)
    for k in range(1, p):
        X[:, k] = 0.6 * X[:, k - 1] + 0.8 * X[:, k]
    coef[[0, 5]] = 1, -0.7
    time, end = np.exp(X @ coef) * rng.exponential(size=n), rng.exponential(4, n)
    return so.SurvivalData(X, np.minimum(time, end), time <= end), coef


DATA, COEF = draw(200, 20)
PROBLEM = so.Problem(DATA, Cox(), L1(1))


class Squares(losses.SmoothLoss):
    """A user's loss: least squares on the events alone."""

    intercept = True

    def value(self, data, eta):
        return (data.shares * data.event) @ (eta - self.y(data)) ** 2 / 2

    def gradient(self, data, eta):
        return data.shares * data.event * (eta - self.y(data))

    def hessian(self, data, eta, X):
        return X.T * (data.shares * data.event) @ X


@pytest.mark.parametrize("loss", [Cox(), Gehan(), losses.Weibull()], ids=repr)
def test_wide_data_give_standard_normal_statistics(loss):
    data, coef = draw(200, 400)
    found = so.infer(so.Problem(data, loss, L1(1)), seed=0)
    z = (found.estimate - (-coef if loss.models == "hazard" else coef)) / found.se
    assert 0.87 < z.std() < 1.1
    assert np.abs(z[:7]).max() < 3  # the effects and their neighbours, where bias would show
    assert np.flatnonzero(found.p_adjusted < 0.05).tolist() == [0, 5]


@pytest.mark.parametrize(
    "loss", [Cox(), losses.BuckleyJames(), Squares()], ids=["cox", "bj", "own"]
)
def test_splitting_is_about_as_exact_as_the_true_model(loss):
    data, coef = draw(120, 10)
    data = data if not isinstance(loss, Squares) else data.take(data.event)
    found = so.infer(so.Problem(data, loss, L1(1)), "split", seed=0)
    true = so.Problem(data.select(np.array([0, 5])), loss)
    summary = so.summarize(true, so.solve(true, warn=False))
    assert (np.abs(found.estimate[[0, 5]] - summary.coef) < summary.se).all()
    assert found.se[[0, 5]] == pytest.approx(1.1 * summary.se, rel=0.25)
    assert np.abs(found.estimate / found.se)[coef == 0].max() < 3.5


def test_with_many_events_a_column_it_is_the_unpenalised_fit():
    problem = so.Problem(DATA.select(np.arange(6)), Cox())
    found, fit = so.infer(problem, seed=0), so.solve(problem, tol=1e-12)
    assert found.estimate == pytest.approx(fit.coef, abs=1e-5)
    assert found.se == pytest.approx(1.1 * so.standard_errors(problem, fit), rel=0.15)


@pytest.mark.parametrize("rows", [40, 200], ids=["factored", "formed"])
def test_the_inverse_is_exact_on_its_support_and_on_the_selected(rows):
    data, coef = draw(rows, 60)
    influence, selected = Cox().influence(data, -data.X @ coef), np.array([0, 5])
    columns = ScaledColumns(so.Problem(data, Cox()), np.arange(60))
    slope = influence.slope(data.X / data.X.std(axis=0))
    inverse = Nodewise(columns, influence, selected, 0.3)
    for j in (0, 5, 6, 30):
        m = inverse.column(j)
        support = np.flatnonzero(m)
        assert {0, 5, j} < set(support)
        assert len(support) < 20
        assert (slope @ m)[support] == pytest.approx(1.0 * (support == j), abs=1e-8)


@pytest.mark.parametrize("method", ["debiased", "split"])
def test_units_storage_and_workers_change_nothing(method):
    base, units = so.infer(PROBLEM, method, seed=1), np.geomspace(1e-3, 1e3, 20)
    problem, seen = PROBLEM.replace(data=DATA.replace(X=sparse.csr_array(DATA.X * units))), []
    with joblib.parallel_config(backend="threading"):
        found = so.infer(
            problem, method, 0.95, ["x5", 2], 1, 2, progress=lambda *at: seen.append(at)
        )
    assert (found.estimate * units)[[2, 5]] == pytest.approx(base.estimate[[2, 5]], abs=1e-3)
    assert (found.se * units)[[2, 5]] == pytest.approx(base.se[[2, 5]], rel=1e-3)
    assert np.isnan(np.delete(found.estimate, [2, 5])).all()
    assert found.to_frame()["column"].tolist() == ["x2", "x5"]
    assert seen[-1][0] == seen[-1][1]


@pytest.mark.parametrize("method", ["debiased", "split"])
def test_subjects_and_sampling_weights_are_respected(method):
    def errors(data):
        return so.infer(so.Problem(data, Cox("breslow"), L1(1)), method, seed=0).se

    copies, weights = np.tile(np.arange(200), 3), 1.5 + np.arange(200) % 2
    repeated = errors(DATA.take(copies).replace(subject=copies))
    assert np.median(repeated / errors(DATA)) == pytest.approx(1, abs=0.15)
    assert errors(DATA.replace(weights=weights / 1000)) == pytest.approx(
        errors(DATA.replace(weights=weights)), rel=1e-3
    )


def test_strata_are_respected():
    """A column that only marks strata with other hazards has no effect within them."""
    strata = DATA.X[:, 12] > 0
    data = DATA.replace(time=DATA.time * np.where(strata, 30, 1))
    p = [
        so.infer(so.Problem(each, Cox(), L1(1)), columns=12, seed=0).p_value[12]
        for each in (data, data.replace(strata=strata))
    ]
    assert p[0] < 1e-4
    assert p[1] > 0.01


@pytest.mark.parametrize("method", ["debiased", "split"])
def test_columns_without_an_estimate_are_named(method):
    X = np.c_[DATA.X, np.ones(200), ~DATA.event & (np.arange(200) % 2 == 0)]
    with pytest.warns(so.DataWarning, match="no estimate for 'x20', 'x21'"):
        found = so.infer(so.Problem(DATA.replace(X=X), Cox(), L1(1)), method, seed=0)
    assert np.isnan(found.p_adjusted).tolist() == [False] * 20 + [True] * 2


def test_a_repeated_column_has_no_debiased_estimate():
    data = DATA.replace(X=np.c_[DATA.X, DATA.X[:, [0, 9]]])
    with pytest.warns(so.DataWarning, match="'x0', 'x9', 'x20', 'x21'"):
        found = so.infer(so.Problem(data, Cox(), Ridge(1)), seed=0)
    assert found.p_adjusted[5] < 0.01


def test_holm_and_the_interval():
    found = so.infer(PROBLEM, level=0.9, columns=COEF != 0, seed=0)
    assert found.columns.tolist() == [0, 5]
    z = np.array([2.5758293, 1.959964, np.nan, 2.0537489, 0.0])  # p of 0.01, 0.05, 0.04 and 1
    found = replace(found, estimate=2 * z, se=np.full(5, 2.0), freedom=np.full(5, np.inf))
    assert found.p_adjusted == pytest.approx([0.04, 0.12, np.nan, 0.12, 1], rel=1e-5, nan_ok=True)
    assert (found.lower[4], found.upper[4]) == pytest.approx((-3.2897073, 3.2897073))


def test_adjusted_p_values_have_students_tails():
    """On 1 degree of freedom, half of 2, Student's law is Cauchy's."""
    found = so.infer(PROBLEM, columns=[0, 5], seed=0)
    found = replace(found, estimate=np.array([100.0, -5]), se=np.ones(2), freedom=np.full(2, 2.0))
    assert found.p_adjusted == pytest.approx([2, 1] * (2 / np.pi * np.arctan([1 / 100, 1 / 5])))


@pytest.mark.parametrize("method", ["debiased", "split"])
@pytest.mark.parametrize("unit", ["subject", "cluster"])
def test_adjusted_p_values_are_withheld_for_few_clusters(method, unit):
    data = DATA.select(np.arange(6)).replace(**{unit: np.arange(200) % 15})
    with pytest.warns(so.DataWarning, match=f"With 15 {unit}s"):
        found = so.infer(so.Problem(data, Cox()), method, seed=0)
    assert np.isnan(found.p_adjusted).all()
    assert np.isfinite(found.p_value).all()
    assert f"withheld: 15 {unit}s are too few" in str(found)
    assert "Holm" not in str(found)


def test_adjusted_p_values_are_withheld_for_a_biased_estimate():
    problem = so.Problem(DATA.select(np.arange(3)), losses.MeanImputedLeastSquares())
    with pytest.warns(so.DataWarning, match="Mean imputation"):
        found = so.infer(problem, "split", seed=0)
    assert np.isnan(found.p_adjusted).all()
    assert "biased" in found.withheld


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: so.infer(PROBLEM, "debias"), "Did you mean 'debiased'"),
        (lambda: so.infer(PROBLEM, level=95), "level must"),
        (lambda: so.infer(PROBLEM, columns=["age"]), "columns names 'age'"),
        (lambda: so.infer(PROBLEM, columns=[20]), "position 20, but there are 20"),
        (lambda: so.infer(PROBLEM, columns=np.ones(3, bool)), "an entry for each covariate"),
        (lambda: so.infer(PROBLEM, columns=[]), "columns is empty"),
        (lambda: so.infer(so.Problem(DATA, Squares())), 'method="split"'),
        (lambda: so.stability_selection(PROBLEM, 0), "false_selections must"),
        (lambda: so.stability_selection(PROBLEM, 1e-4), "cannot go below"),
        (lambda: so.stability_selection(PROBLEM.with_penalty(Ridge(1))), "selects none"),
        (lambda: so.stability_selection(PROBLEM.with_penalty(None)), "no alpha"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(so.SurvoptError, match=message):
        call()


def test_stability_selection_finds_the_effects_and_keeps_the_unpenalised():
    penalty = L1(1, {"x15": 0})
    found = so.stability_selection(PROBLEM.with_penalty(penalty), 0.25, seed=0, pairs=20)
    assert np.flatnonzero(found.selected).tolist() == [0, 5, 15]
    assert found.frequencies.sum() <= found.size + 1
    assert found.bound <= 0.25


def test_stability_selection_keeps_a_subject_whole():
    """Were copies of a row split between halves, chance effects would be stable."""
    copies = np.tile(np.arange(60), 8)
    noise = DATA.select(np.arange(10, 20)).take(copies)
    largest = [
        so.stability_selection(so.Problem(data, Cox(), L1(1)), seed=0, pairs=15).frequencies.max()
        for data in (noise, noise.replace(subject=copies))
    ]
    assert largest[0] > 0.9 > largest[1]


def test_the_bound_is_shah_and_samworths():
    thresholds, bounds = expected_false(10, 100, 50)
    at = dict(zip(thresholds.round(2), bounds, strict=True))
    assert at[0.6] == pytest.approx(1 / (2 * (0.2 - 0.01)))
    assert at[0.9] == pytest.approx(4 * 0.11 / 1.02)
