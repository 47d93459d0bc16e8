"""A loss of a user's gets a default survival curve only where that curve is its model's."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import survopt as so
from survopt.losses import Cox, SmoothLoss
from survopt.losses.components import ProportionalHazards, SurvivalCurves, component_of
from survopt.testing.samples import sample

rng = np.random.default_rng(0)
X = rng.standard_normal((120, 2))
PERIOD = rng.geometric(expit(X[:, 0] - 1))
DATA = so.SurvivalData(X, np.minimum(PERIOD, 5), PERIOD <= 5, offset=0.1 * X[:, 1])


class DiscreteHazard(SmoothLoss):
    """The chance of the event in each period is `expit(eta)`."""

    models, intercept = "hazard", True

    def value(self, data, eta):
        return data.shares @ (data.time * np.logaddexp(0, eta) - data.event * eta)

    def gradient(self, data, eta):
        return data.shares * (data.time * expit(eta) - data.event)

    def hessian(self, data, eta, X):
        return X.T * (data.shares * data.time * expit(eta) * expit(-eta)) @ X


class DiscreteSurvival(SmoothLoss):
    """The same model with the sign of a loss of time."""

    intercept = True

    def value(self, data, eta):
        return DiscreteHazard().value(data, -eta)

    def gradient(self, data, eta):
        return -DiscreteHazard().gradient(data, -eta)

    def hessian(self, data, eta, X):
        return DiscreteHazard().hessian(data, -eta, X)


class OwnCox(SmoothLoss):
    """Twice the partial likelihood, with Breslow's ties."""

    models, shift_invariant = "hazard", True

    def risk(self, data, eta):
        return (data.time >= data.time[data.event, None]) * data.shares * np.exp(eta)

    def value(self, data, eta):
        logs = np.log(self.risk(data, eta).sum(axis=1)) - eta[data.event]
        return 2 * data.shares[data.event] @ logs

    def gradient(self, data, eta):
        chances = (risk := self.risk(data, eta)) / risk.sum(axis=1, keepdims=True)
        return 2 * (data.shares[data.event] @ chances - data.shares * data.event)

    def hessian(self, data, eta, X):
        chances = (risk := self.risk(data, eta)) / risk.sum(axis=1, keepdims=True)
        w, means = data.shares[data.event], chances @ X
        return 2 * (X.T * (w @ chances) @ X - means.T * w @ means)

    def floor(self, data):
        return 2 * np.log(data.shares.min())


class Exponential(SmoothLoss):
    intercept = True

    def value(self, data, eta):
        return data.shares @ (np.exp(z := self.y(data) - eta) - data.event * z)

    def gradient(self, data, eta):
        return data.shares * (data.event - np.exp(self.y(data) - eta))

    def hessian(self, data, eta, X):
        return X.T * (data.shares * np.exp(self.y(data) - eta)) @ X


class AdaptiveWidth(SmoothLoss):
    """A smooth absolute error, whose width comes from the data."""

    def value(self, data, eta):
        return data.shares @ np.hypot(self.y(data).std(), eta - self.y(data))

    def gradient(self, data, eta):
        excess = eta - self.y(data)
        return data.shares * excess / np.hypot(self.y(data).std(), excess)

    def hessian(self, data, eta, X):
        width = self.y(data).std()
        return X.T * (data.shares * width**2 / np.hypot(width, eta - self.y(data)) ** 3) @ X


class NoLongerCox(Cox):
    def form(self, data):
        return DiscreteHazard().form(data)


class StillCox(Cox):
    def form(self, data):
        return (2 * Cox()).form(data)


def model_of(loss):
    fit = so.solve(so.Problem(DATA, loss), tol=1e-12)
    return so.Model(fit.problem, fit)


@pytest.mark.parametrize(
    "loss", [DiscreteHazard(), DiscreteSurvival(), NoLongerCox(), Cox("breslow") + DiscreteHazard()]
)
def test_a_discrete_time_hazard_gives_risks_but_no_curve(loss):
    model = model_of(loss)
    assert np.corrcoef(model.risk(DATA), X[:, 0])[0, 1] > 0.9
    with pytest.raises(so.SurvoptError, match="curve"):
        model.survival(DATA, [2])


@pytest.mark.parametrize(
    ("own", "ties"),
    [(OwnCox(), "breslow"), (StillCox(), "efron"), (OwnCox() + OwnCox(), "breslow")],
)
def test_coxs_partial_likelihood_keeps_breslows_curve(own, ties):
    assert_allclose(*(model_of(x).survival(DATA, [1, 3]) for x in (own, Cox(ties))), atol=1e-5)


@pytest.mark.parametrize("kind", [Exponential, AdaptiveWidth])
@pytest.mark.parametrize("data", [DATA, sample(n_rows=15), sample("weights", "offset", n_rows=500)])
def test_a_loss_of_residuals_keeps_their_curve(kind, data):
    assert len(SurvivalCurves.of(kind()).estimate(data, data.X[:, 0])) == 1


def test_a_loss_can_declare_proportional_hazards():
    class Declared(DiscreteHazard):
        pass

    component_of(Declared)(ProportionalHazards)
    curves = (SurvivalCurves.of(loss).estimate(DATA, X[:, 0]) for loss in (Declared(), Cox()))
    assert_allclose(*(curve.values for (curve,) in curves))
