"""A user's loss: what is probed before it is trusted, and what it can own."""

import runpy
from dataclasses import dataclass

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import gamma

import survopt as so
from survopt.forms import Smooth
from survopt.losses import Cox, Gehan, SmoothedGehan, SmoothLoss, Weibull
from survopt.losses.curves import Curve
from survopt.penalties import L1
from survopt.testing.samples import sample

from support.shared import ROOT

DATA = sample("weights", "offset", n_rows=60)
OwnWeibull = runpy.run_path(ROOT / "examples/own_weibull.py")["OwnWeibull"]
OwnPairs = runpy.run_path(ROOT / "examples/smoothed_gehan.py")["SmoothedGehan"]


class Squared(SmoothLoss):
    def value(self, data, eta):
        return data.shares @ (eta - self.y(data)) ** 2 / 2

    def gradient(self, data, eta):
        return data.shares * (eta - self.y(data))

    def hessian(self, data, eta, X):
        return X.T * data.shares @ X


class Cauchy(SmoothLoss):
    """Convex near zero, and so on average along most directions."""

    def value(self, data, eta):
        return data.shares @ np.log1p((eta - self.y(data)) ** 2)

    def gradient(self, data, eta):
        return 2 * data.shares * (eta - self.y(data)) / (1 + (eta - self.y(data)) ** 2)

    hessian = Squared.hessian


def changed(base, **members):
    return type("Faulty", (base,), members)()


def altered_cox(change):
    class Altered(Smooth):
        def __init__(self, form):
            self.form, self.n_rows = form, form.n_rows

        def at(self, eta):
            return change(self.form.at(eta))

    return changed(Cox, form=lambda self, data: Altered(Cox().form(data)))


def unweighted(self, data):
    return Squared().form(data.reweighted(np.ones(data.n_rows)))


def by_position(self, data):
    return Squared().form(data.reweighted(data.weights * np.arange(1, data.n_rows + 1)))


@pytest.mark.parametrize(
    ("loss", "named"),
    [
        (changed(Squared, gradient=lambda *given: Squared.gradient(*given) / 2), "Faulty.gradient"),
        (Gehan() + changed(Squared, shift_invariant=True), "Faulty.shift_invariant"),
        (changed(Squared, floor=lambda self, data: 0.01), "Faulty.floor"),
        (Cauchy(), "Cauchy.value.*not convex"),
        (changed(Squared, form=unweighted, weights_are_repeats=True), "Faulty.weights_are_repeats"),
        (changed(Squared, form=by_position, order_invariant=True), "Faulty.order_invariant"),
        (altered_cox(lambda here: here._replace(slope=here.slope / 2)), "Altered.at.*gradient"),
        (
            altered_cox(lambda here: here._replace(constant=here.constant + 1)),
            "Altered.at.*constant",
        ),
        (
            changed(
                OwnWeibull,
                gradient=lambda *x: OwnWeibull.gradient(*x) * (1 + (np.arange(61) == 60)),
            ),
            "Faulty.gradient",
        ),
    ],
)
def test_a_false_claim_is_refused_by_name(loss, named):
    problem = so.Problem(DATA, loss, L1(0.01))
    for fit in (so.solve, so.path, lambda problem: so.certify(problem, np.zeros(4))):
        with pytest.raises(so.ParameterError, match=named):
            fit(problem)


@pytest.mark.parametrize(
    ("loss", "named"),
    [
        (changed(Squared, hessian=lambda *given: 1.2 * Squared.hessian(*given)), "Faulty.hessian"),
        (changed(Squared, form=unweighted), "Faulty.weights_are_repeats"),
    ],
)
def test_a_fault_that_leaves_the_bound_sound_is_a_warning(loss, named):
    with pytest.warns(so.SurvoptWarning, match=named):
        assert so.solve(so.Problem(DATA, loss, L1(0.01))).status == "optimal"


def test_a_path_is_probed_once_and_a_built_in_loss_never(monkeypatch):
    seen, start = [], so.losses.claims.Claims.__init__
    monkeypatch.setattr(
        so.losses.claims.Claims, "__init__", lambda self, *x: seen.append(x[0]) or start(self, *x)
    )
    for loss in (Squared(), Cox(), Gehan() + so.losses.KSVLeastSquares()):
        so.path(so.Problem(DATA, loss, L1(1)), n_alphas=3, min_ratio=0.5)
    assert seen == [Squared()]


def test_a_subclass_with_another_form_does_not_inherit_the_formula():
    loss = changed(Gehan, form=lambda self, data: (2 * Gehan()).form(data))
    assert loss.value(DATA, np.zeros(60)) is None
    assert changed(Gehan).value(DATA, np.zeros(60)) > 0


def test_a_field_may_have_the_name_of_something_that_a_loss_is_asked(tmp_path):
    @dataclass(frozen=True)
    class Mixed(Squared):
        ratio: float
        label: str

    fit = so.solve(so.Problem(DATA, Mixed(0.5, "mine")))
    so.Model(fit.problem, fit).save(tmp_path / "model.json")
    assert fit.problem.loss.ratio == 0.5
    assert so.Model.load(tmp_path / "model.json").ratio == "time ratio"


class OwnCurve(Curve):
    def __init__(self, shape):
        self.shape = shape

    def survival(self, eta, times):
        return np.exp(-((times / np.exp(eta)[:, None]) ** self.shape))


def test_a_weibull_loss_with_its_own_scale_and_curve(tmp_path):
    loss = changed(OwnWeibull, survival_curves=lambda self, data, eta: [OwnCurve(eta[-1])])
    own, ours = (so.solve(so.Problem(DATA, x), tol=1e-12) for x in (loss, Weibull()))
    assert_allclose(
        [*own.coef, own.intercept, own.scale], [*ours.coef, ours.intercept, ours.scale], atol=1e-5
    )
    model, linear = so.Model(own.problem, own), DATA.X @ own.coef + own.intercept + DATA.offset
    assert_allclose(model.median_time(DATA, warn=False), np.exp(linear) * np.log(2) ** own.scale)
    means = np.exp(linear) * gamma(1 + own.scale)
    assert_allclose(model.restricted_mean(DATA, 1e6, warn=False), means, rtol=1e-8)
    errors = [x.problem.loss.influence(DATA, DATA.X @ x.coef) for x in (own, ours)]
    assert_allclose(*(x.slope(DATA.X) for x in errors), atol=1e-4)
    assert_allclose(*(x.changes(DATA.X, np.eye(60)[:3]) for x in errors), atol=1e-4)
    with pytest.raises(so.UnsupportedError, match="cannot hold a OwnCurve"):
        model.save(tmp_path / "model.json")


@pytest.mark.parametrize("loss", [OwnPairs(), changed(OwnPairs, models="hazard"), SmoothedGehan()])
def test_the_difference_score_of_a_smooth_loss_over_pairs(loss):
    train, test, linear = np.arange(45), np.arange(45, 60), DATA.X[:, 0]
    rows, score = loss.fold_scorer(DATA, train, test, True)
    e, held = np.log(DATA.time) - DATA.offset - linear, np.arange(60) >= 45
    weights = np.outer(DATA.shares, DATA.shares) * (held | held[:, None])
    terms = 0.1 * DATA.event[:, None] * np.logaddexp(0, (e - e[:, None]) / 0.1)
    assert score(linear[rows], np.zeros(0)) == pytest.approx(np.average(terms, weights=weights))
