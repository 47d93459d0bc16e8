import json

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import survopt as so
from survopt import losses
from survopt.losses import Cox, Gehan
from survopt.penalties import L1, Bounds, ElasticNet, Fused, GroupLasso, L1Ball, Ridge

from support import awkward as a
from support.shared import data_file, shared_file

DATA = so.datasets.simulate(120, 13, seed=0).data


def errors(data, loss, penalty=None, **options):
    problem = so.Problem(data, loss, penalty)
    return so.standard_errors(problem, so.solve(problem, tol=1e-12), **{"seed": 0} | options)


@pytest.mark.parametrize(
    ("ties", "expected"),  # R: coxph(robust = FALSE)
    [
        ("breslow", [0.2848329987071, 0.1930483083868]),
        ("efron", [0.2893791175439, 0.1931242497537]),
    ],
)
def test_cox_equals_r(ties, expected):
    data = a.data("weights", "strata", "offset", "entry")
    assert errors(data, Cox(ties)) == pytest.approx(expected, rel=1e-5)


def test_cox_of_the_reference_cases():
    cases = json.loads(shared_file("reference/reference.json").read_text())
    pairs = [(case, fit) for case in cases for fit in case["fits"] if "se" in fit]
    assert pairs
    for case, fit in pairs:
        roles = {role: case[role] for role in ("strata", "weights", "entry") if role in case}
        names = {case["time"], case["event"], *case["features"], *roles.values()}
        table = pd.read_csv(data_file(case["data"]))[list(names)].dropna()
        event = table[case["event"]] == case["event_value"]
        extras = {role: table[name] for role, name in roles.items()}
        data = so.SurvivalData(table[case["features"]], table[case["time"]], event, **extras)
        assert errors(data, Cox(fit["ties"])) == pytest.approx(fit["se"], rel=1e-5)


def test_penalised_least_squares_equals_the_formula():
    loss = losses.SquaresLoss()
    problem = so.Problem(DATA, loss, ElasticNet(0.6, 0.75))
    fit = so.solve(problem)
    used = fit.coef != 0
    X, s = np.c_[DATA.X[:, used], np.ones(120)], DATA.X.std(axis=0)[used]
    residual = loss.response(DATA) - DATA.X @ fit.coef - fit.intercept
    curvature = np.diag([*0.45 * s / np.abs(fit.coef[used]) + 0.15 * s**2, 0])
    bread = np.linalg.inv(X.T @ X / 120 + curvature)
    covariance = bread @ np.cov(X.T * residual, ddof=0) @ bread / 120
    found = so.standard_errors(problem, fit)
    assert found[used] == pytest.approx(np.sqrt(np.diag(covariance))[:-1], rel=1e-5)
    assert np.isnan(found[~used]).all() and not used.all()  # noqa: PT018


@pytest.mark.parametrize(
    ("loss", "variance"),
    [  # Without censoring, and with standard normal columns and errors, n Var(b) is known.
        (Gehan(), np.pi / 3),
        (losses.BuckleyJames(), 1),
        (
            losses.LogRank(),
            1 / 0.9032**2,
        ),  # 0.9032 is the normal hazard's covariance with the error
    ],
    ids=["gehan", "buckley-james", "log-rank"],
)
def test_resampled_errors_approach_the_theory(loss, variance):
    rng = np.random.default_rng(0)
    X, units = rng.normal(size=(1500, 2)), np.array([1e-4, 1e3])
    data = so.SurvivalData(X * units, np.exp(X @ [3, 1] + rng.normal(size=1500)), [1] * 1500)
    found = so.standard_errors(so.Problem(data, loss), [3, 1] / units, seed=1, draws=400)
    assert found * units == pytest.approx([np.sqrt(variance / 1500)] * 2, rel=0.12)


@pytest.mark.parametrize("loss", [Cox("breslow"), losses.KSVLeastSquares(), Gehan()], ids=repr)
def test_weights_count_as_frequencies(loss):
    data, weights = DATA.select(np.arange(3)), np.arange(120) % 3 * 2
    repeated = errors(data.take(np.repeat(np.arange(120), weights)), loss)
    noise = 0.1 if isinstance(loss, Gehan) else 1e-6
    assert errors(data.replace(weights=weights), loss) == pytest.approx(repeated, rel=noise)


def test_penalties_with_the_same_fit_have_the_same_errors():
    problem = so.Problem(DATA, Cox(), L1(0.1))
    fit = so.solve(problem, tol=1e-13)
    expected = so.standard_errors(problem, fit)
    for penalty in (L1Ball(np.abs(fit.standardized_coef).sum()), GroupLasso(0.1, range(13))):
        found = so.standard_errors(problem.with_penalty(penalty), fit.coef)
        assert found == pytest.approx(expected, rel=1e-4, nan_ok=True)


def test_a_users_smooth_loss_gets_the_sandwich():
    class Quadratic(losses.SmoothLoss):
        intercept = True

        def value(self, data, eta):
            return data.shares @ (eta - self.y(data)) ** 2 / 2

        def gradient(self, data, eta):
            return data.shares * (eta - self.y(data))

        def hessian(self, data, eta, X):
            return X.T * data.shares @ X

    assert errors(DATA, Quadratic()) == pytest.approx(errors(DATA, losses.SquaresLoss()), rel=0.1)


def test_the_seed_decides_the_pooling():
    first, again, other = (errors(DATA, losses.SquaresLoss(), seed=k, draws=40) for k in (0, 0, 1))
    assert np.array_equal(first, again, equal_nan=True)
    assert not np.array_equal(first, other, equal_nan=True)


def test_coefficients_without_an_error():
    assert np.isnan(errors(DATA, Gehan(), L1(99))).all()
    assert np.isnan(errors(a.data(), Cox(), Bounds(lower={"x": 2}))).tolist() == [True, False]
    twins = so.Problem(a.data().replace(X=np.c_[a.x, a.x, a.z]), Cox())
    with pytest.warns(so.DataWarning, match="NaN for 'x0', 'x1'"):
        found = so.standard_errors(twins, [0.1, 0.1, 0.3])
    assert found[2] == pytest.approx(so.standard_errors(so.Problem(a.data(), Cox()), [0.2, 0.3])[1])
    with pytest.warns(so.DataWarning, match="too many"):
        assert np.isnan(errors(so.datasets.simulate(20, 30, seed=0).data, Cox(), Ridge(1))).all()


def test_the_summary_says_what_selection_costs():
    problem = so.Problem(DATA, Cox(), L1(0.1))
    summary = so.summarize(problem, fit := so.solve(problem), level=0.9)
    half = 1.6448536 * so.standard_errors(problem, fit)
    assert summary.upper == pytest.approx(fit.coef + half, nan_ok=True)
    assert "After selection" in str(summary)
    with pytest.raises(so.DataError, match=r"Pass fit\.problem"):
        so.summarize(so.Problem(DATA, Gehan()), fit)


@pytest.mark.parametrize(
    ("ties", "by_row", "by_subject"),  # R: coxph with cluster = i, and with cluster = i %% 9
    [
        ("breslow", [0.389143395812, 0.260266583228], [0.205559863963, 0.331028296061]),
        ("efron", [0.436359949328, 0.277286451727], [0.228171514041, 0.352270095185]),
    ],
)
def test_robust_cox_equals_r(ties, by_row, by_subject):
    data = a.data("weights", "strata", "offset", "entry")
    assert errors(data, Cox(ties), robust=True) == pytest.approx(by_row, rel=1e-5)
    data = a.data("strata").replace(weights=a.weights / 7, subject=np.arange(1, 41) % 9)
    assert errors(data, Cox(ties)) == pytest.approx(by_subject, rel=1e-5)


def test_fine_gray_and_robust_weibull_equal_r():
    data = a.data().replace(event=a.event & (a.groups > 0), competing=a.event & (a.groups == 0))
    expected = [0.460940485963, 0.373248562096]  # cmprsk::crr
    assert errors(data, losses.FineGray()) == pytest.approx(expected, rel=1e-5)
    data = a.data("weights").replace(subject=np.arange(1, 41) % 9)
    # survreg with cluster = i %% 9, on repeated rows: its robust errors leave weights out.
    expected = [0.1234063467589, 0.1782041910102]
    assert errors(data, losses.Weibull()) == pytest.approx(expected, rel=1e-5)


LOSSES = [
    *(Cox(), Gehan(), losses.Weibull(), losses.AdditiveHazards(), losses.BuckleyJames()),
    *(losses.KSVLeastSquares(), losses.SquaresLoss(), Gehan() + losses.KSVLeastSquares()),
]


@pytest.mark.parametrize("loss", LOSSES, ids=lambda loss: loss.label)
def test_the_scale_of_sampling_weights_does_not_matter(loss):
    def at(weights, **options):
        problem = so.Problem(a.data().replace(weights=weights), loss)
        return so.standard_errors(problem, [0.1, -0.05], **options)

    expected = at(a.weights / 7)
    assert at(a.weights * 1234.5) == pytest.approx(expected, rel=1e-5)
    assert at(a.weights * 100, robust=True) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("loss", [Cox("breslow"), losses.SquaresLoss()], ids=["cox", "squares"])
def test_copies_of_a_subject_add_nothing(loss):
    copies = np.tile(np.arange(40), 3)
    expected = errors(a.data(), loss, robust=True)
    found = errors(a.data().take(copies).replace(subject=copies), loss)
    assert found == pytest.approx(expected, rel=1e-4)


def test_a_multiple_of_a_loss_has_its_errors():
    assert errors(a.data(), 3 * Cox()) == pytest.approx(errors(a.data(), Cox()), rel=1e-4)


def test_fused_coefficients_share_the_error_of_their_sum():
    problem = so.Problem(a.data(), Cox(), Fused(10), standardize=False)
    merged = so.Problem(a.data().replace(X=(a.x + a.z)[:, None]), Cox())
    expected = so.standard_errors(merged, [0.2])[0]
    assert so.standard_errors(problem, [0.2, 0.2]) == pytest.approx([expected] * 2)


def test_the_penalty_of_a_parametric_fit_acts_on_coefficients_over_the_scale():
    """Errors then follow a power of the times, as the coefficients do."""
    found = [
        errors(a.data().replace(time=a.time**power), losses.LogNormal(), Ridge(0.5))
        for power in (1, 3)
    ]
    assert found[1] == pytest.approx(3 * found[0], rel=1e-3)


def test_the_summary_reads_as_a_clinical_table():
    frame = pd.DataFrame({"time": a.time, "event": a.event, "z": a.z, "day": 1000 * a.x})
    data = so.read_table(frame.assign(arm=np.array(["a", "b", "c"])[a.groups]), "time", "event")
    problem = so.Problem(data, Cox())
    summary = so.summarize(problem, fit := so.solve(problem))
    header, z, day, arm, *_ = (line.split() for line in str(summary).splitlines())
    assert " ".join(header).startswith("covariate reference hazard ratio 95% interval p")
    limits = np.exp(fit.coef[0] + np.array([0, -1.959964, 1.959964]) * summary.se[0])
    assert [float(z[k]) for k in (1, 2, 4)] == pytest.approx(limits, rel=5e-3)
    assert float(z[5]) == pytest.approx(2 * norm.sf(abs(fit.coef[0]) / summary.se[0]), abs=6e-4)
    assert float(day[2]) < float(day[1]) < float(day[4])  # which three digits would not show
    assert arm[:2] == ["arm=b", "a"]
    assert "Model-based" in summary.caption()
    assert {"coef", "standard error", "lower 95%", "hazard ratio"} < set(summary.to_frame())


def test_the_summary_has_a_p_value_only_where_it_is_valid():
    def summary(loss, penalty=None, data=None):
        problem = so.Problem(data or a.data(), loss, penalty)
        return so.summarize(problem, so.solve(problem, warn=False))

    assert np.isfinite(summary(Gehan()).p_value).all()
    assert summary(Gehan()).ratio == "time ratio"
    assert np.isnan(summary(Cox(), Ridge(1)).p_value).all()
    separated = summary(Cox(), data=a.data().replace(X=np.c_[a.x, ~a.event]))
    assert np.isnan(separated.p_value).all()
    assert "runs to infinity" in separated.caption()
    for loss in (losses.KSVLeastSquares(), losses.MeanImputedLeastSquares()):
        with pytest.warns(so.DataWarning, match="miss too often"):
            assert np.isnan(summary(loss).p_value).all()


def test_the_note_says_which_errors_were_used():
    problem = so.Problem(a.data().replace(subject=np.arange(40) // 2), Cox())
    assert "Robust standard errors, from 20" in so.summarize(problem, [0.1, 0.1]).caption()
    assert "as independent" in so.summarize(problem, [0.1, 0.1], robust=False).caption()
    with pytest.raises(so.ParameterError, match="robust must be"):
        so.standard_errors(problem, [0.1, 0.1], robust="yes")
    with pytest.raises(so.DataError, match="two subjects"):
        errors(a.data().replace(subject=np.zeros(40)), Cox())


def test_the_bootstrap_keeps_a_subject_whole():
    copies = np.tile(np.arange(40), 4)
    data = a.data().take(copies).replace(subject=copies)
    found, expected = (
        so.bootstrap_selection(so.Problem(each, Cox("breslow")), 5, seed=0).coefs
        for each in (data, a.data())
    )
    assert found == pytest.approx(expected, abs=1e-3)
