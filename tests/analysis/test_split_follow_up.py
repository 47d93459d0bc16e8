"""Cutting follow-up into periods changes no standard error and no metric."""

import numpy as np
import pytest

import survopt as so
from survopt import losses
from survopt.penalties import L1

from support.periods import split_follow_up

RNG = np.random.default_rng(0)
X = RNG.normal(size=(120, 6)) * [10, 1, 1, 1, 1, 1] + [60, 0, 0, 0, 5, 0]
DEATH = RNG.exponential(size=120) / np.exp((X[:, 0] - 60) / 20 - X[:, 1] / 2)
TIME = np.minimum(DEATH, RNG.exponential(3, 120))
PLAIN = so.SurvivalData(X, TIME, DEATH == TIME)
COHORTS = {
    "plain": PLAIN,
    "delayed, in strata and clusters": PLAIN.replace(
        entry=TIME * RNG.uniform(0, 0.5, 120),
        strata=np.arange(120) % 2,
        cluster=np.arange(120) // 3,
        weights=RNG.uniform(0.5, 2, 120),
    ),
}
CUTS = [0.1, *np.sort(TIME[PLAIN.event])[[30, 60]], 2.0]  # two of them at events
KINDS = [kind for kind in vars(losses).values() if getattr(kind, "takes_entry", False) is True]
LOSSES = [*(kind() for kind in KINDS), losses.Cox("breslow"), losses.Cox() + losses.Cox("breslow")]


def unpenalised(data, loss):
    problem = so.Problem(data, loss)
    return problem, so.solve(problem, tol=1e-13)


def inferred(method):
    def numbers(data, loss):
        found = so.infer(so.Problem(data, loss, L1(1)), method, seed=0)
        return found.estimate, found.se, found.p_adjusted

    return numbers


def evaluated(data, loss):
    model = so.Model(
        *unpenalised(
            PLAIN.replace(strata=None if data.strata is None else np.arange(120) % 2), loss
        )
    )
    found = so.evaluate(model, data, [0.3, 1.0])
    return np.hstack([np.ravel(interval) for interval in found.intervals.values()])


def anova(data, loss):
    found = so.anova(*unpenalised(data, loss), robust=True)
    return np.append(found.wald, np.nan_to_num(found.likelihood_ratio))


ANALYSES = {
    "model-based": lambda *given: so.standard_errors(*unpenalised(*given), robust=False),
    "robust": lambda *given: so.standard_errors(*unpenalised(*given), robust=True),
    "anova": anova,
    "effect": lambda *given: so.effect(*unpenalised(*given), "x0", 70, 50, robust=True).se,
    "debiased": inferred("debiased"),
    "stability": lambda data, loss: (
        so.stability_selection(so.Problem(data, loss, L1(1)), pairs=5, seed=0).frequencies
    ),
    "evaluate": evaluated,
}


@pytest.mark.parametrize("cohort", COHORTS)
@pytest.mark.parametrize("loss", LOSSES, ids=repr)
@pytest.mark.parametrize("name", ANALYSES)
def test_nothing_changes(name, loss, cohort):
    data = COHORTS[cohort]
    whole, cut = (np.array(ANALYSES[name](d, loss)) for d in (data, split_follow_up(data, CUTS)))
    assert np.isfinite(whole).all()
    assert cut == pytest.approx(whole, rel=1e-4, abs=1e-7)


def test_nor_does_sample_splitting():
    whole, cut = (
        inferred("split")(data, losses.AdditiveHazards())
        for data in (PLAIN, split_follow_up(PLAIN, CUTS))
    )
    assert np.array(cut) == pytest.approx(np.array(whole), rel=1e-4)


class Exponential(losses.SmoothLoss):
    """A user's loss with entry times, whose influences come from finite differences."""

    models, intercept, takes_entry = "hazard", True, True

    def expected(self, data, eta):
        return np.exp(eta) * (data.time - (0 if data.entry is None else data.entry))

    def value(self, data, eta):
        return data.shares @ (self.expected(data, eta) - data.event * eta)

    def gradient(self, data, eta):
        return data.shares * (self.expected(data, eta) - data.event)

    def hessian(self, data, eta, X):
        return X.T * (data.shares * self.expected(data, eta)) @ X


@pytest.mark.parametrize("robust", [False, True])
def test_nor_do_the_errors_of_a_users_loss(robust):
    whole, cut = (
        so.standard_errors(
            so.Problem(data, Exponential()), [0.05, -0.5, 0, 0, 0, 0], robust=robust
        )[:2]
        for data in (PLAIN, split_follow_up(PLAIN, CUTS))
    )
    assert cut == pytest.approx(whole, rel=1e-4)


@pytest.mark.parametrize("cohort", COHORTS)
@pytest.mark.parametrize("robust", [False, True])
def test_nor_does_the_hazards_test(cohort, robust):
    whole, cut = (
        so.check_hazards(so.Problem(data, losses.Cox()), np.full(6, 0.05), robust=robust).chisq
        for data in (COHORTS[cohort], split_follow_up(COHORTS[cohort], CUTS))
    )
    assert cut == pytest.approx(whole)
