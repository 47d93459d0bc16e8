"""Break the native solver, or what all backends share, and the cross-check must not agree."""

import inspect
from dataclasses import replace
from typing import get_args

import numpy as np
import pytest

import survopt as so
from survopt.backends.native import Native, choice
from survopt.backends.native.ranks import smoothing
from survopt.forms.losses import ranks
from survopt.losses.components import Fitting
from survopt.penalties import L1, SLOPE, ElasticNet, Fused, GeneralizedL1, GraphRidge, GroupLasso

from support.backends import LOSSES, lasso
from support.faults import noise

# A loss and a penalty for each way through the native backend, and the method that it takes. A new
# method, or a new kind of inner step, needs only a row here.
ROUTES = {
    "active set": ("Cox", L1(0.03), "proximal Newton"),
    "sweeps on groups": ("Cox", GroupLasso(0.03, [0, 0, 1]), "proximal Newton"),
    "sweeps on a chain": ("Weibull", L1(0.02) + Fused(0.02), "proximal Newton"),
    "sweeps on a sorted norm": ("KSV", SLOPE(0.02), "proximal Newton"),
    "vertices": ("Gehan", L1(0.03), "simplex"),
    "ranks": ("Gehan", ElasticNet(0.03), "augmented Lagrangian"),
    "ranks on a chain": ("Gehan", L1(0.02) + Fused(0.02), "augmented Lagrangian"),
    "rounded kinks": ("Gehan", ElasticNet(0.03), "smoothing"),
    "single hinges": ("quantile", L1(0.06), "augmented Lagrangian"),
    "split atoms": ("Cox", L1(0.02) + GeneralizedL1(0.02, [[1, 1, -1]]), "splitting"),
    "one operator": ("Cox", L1(0.02) + GraphRidge(0.02), "proximal point"),
    "split losses": ("Gehan + squares", L1(0.03), "splitting"),
}
CASES = [*LOSSES, *ROUTES]
KINKED = [kind for kind in LOSSES if not lasso(kind).task().loss.differentiable]
SMOOTH = [kind for kind in LOSSES if kind not in KINKED]


@pytest.fixture(autouse=True)
def _smoothing_on_few_rows(request, monkeypatch):
    """That method is for thousands of rows. Given more steps, it also solves a small problem."""
    if "rounded kinks" in request.node.name:
        monkeypatch.setattr(choice, "SMOOTHED_PAIRS", 0)
        settings = {"PAIRS_A_COLUMN": 0, "MAX_STEPS": 1000, "ATTEMPTS": 20, "SUDDEN": np.inf}
        for name, value in (settings | {"FIRST_WIDTH": 1000}).items():
            monkeypatch.setattr(smoothing, name, value)


def case(name):
    if name in LOSSES:
        return lasso(name)
    kind, penalty, _ = ROUTES[name]
    return lasso(kind).with_penalty(penalty)


def checked(problem):
    """HiGHS is the quickest of the others, and cvxpy takes the penalties that it does not."""
    other = "cvxpy" if so.backends.Highs().refusal(problem.task()) else "highs"
    return so.cross_check(problem, ["native", other])


def test_the_tables_hold_every_loss_and_every_native_method():
    exported = (getattr(so.losses, name) for name in so.losses.__all__)
    built_in = {
        kind
        for kind in exported
        if issubclass(kind, so.losses.Loss) and not inspect.isabstract(kind)
    }
    assert built_in - {so.losses.SquaresLoss} <= {type(loss) for loss in LOSSES.values()}
    assert {method for _, _, method in ROUTES.values()} == set(get_args(choice.NativeMethod))


@pytest.mark.parametrize("name", ROUTES)
def test_a_route_takes_its_method_and_agrees_without_a_fault(name):
    check = checked(case(name))
    assert check.agree, check
    assert check.solutions["native"].method == ROUTES[name][2]


@pytest.mark.parametrize("kind", LOSSES)
def test_every_loss_agrees_on_every_backend_and_with_its_formula(kind):
    check = so.cross_check(lasso(kind))
    assert check.agree, check
    assert len(check.solutions) >= 6
    assert check.mismatch < 1e-11


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("fault", [np.zeros_like, noise(0.1), np.negative])
def test_a_wrong_native_answer(fault, name, monkeypatch):
    real = Native.solve

    def solve(backend, request):
        answer = next(real(backend, request))
        coef = answer.coef.copy()
        coef[:3] = fault(coef[:3])
        yield replace(answer, coef=coef)

    monkeypatch.setattr(Native, "solve", solve)
    check = checked(case(name))
    assert (check.verdict, check.outliers) == ("disagree", ["native"])


@pytest.mark.parametrize("kind", KINKED)
def test_stale_native_duals(kind, monkeypatch):
    real, stale = Native.solve, []

    def solve(backend, request):
        answer = next(real(backend, request))
        stale.append(answer.dual.copy())
        yield replace(answer, dual=stale[0])

    monkeypatch.setattr(Native, "solve", solve)
    so.solve(lasso(kind, 0.2), max_iter=20, warn=False)
    assert checked(lasso(kind)).uncertified == ["native"]


@pytest.mark.parametrize("name", CASES)
def test_a_native_method_that_is_given_too_little_penalty(name, monkeypatch):
    real = choice._solver

    def misinformed(method):
        def solve(request):
            weak = replace(request.task, penalty=request.task.penalty.scaled(1e-2))
            yield next(real(method)(request.with_task(weak, None)))

        return solve

    monkeypatch.setattr(choice, "_solver", misinformed)
    check = checked(case(name))
    assert (check.agree, check.outliers) == (False, ["native"])


@pytest.mark.parametrize("kernel", ["rank_value", "nearest_slope"])
def test_a_wrong_rank_kernel(kernel, monkeypatch):
    """The certificate runs on these two, whichever backend it judges."""
    real = getattr(ranks, kernel)
    monkeypatch.setattr(ranks, kernel, lambda values, *rest: real(0.9 * values, *rest))
    assert not checked(lasso("Gehan")).agree


@pytest.mark.parametrize("kind", SMOOTH)
def test_a_wrong_gradient_that_all_backends_share(kind, monkeypatch):
    problem = lasso(kind, 0.1)
    form = problem.task().loss
    real = type(form).at

    def at(loss, eta):
        here = real(loss, eta)
        return here._replace(slope=here.slope / 2, constant=here.value - here.slope @ eta / 2)

    monkeypatch.setattr(type(form), "at", at)
    check = checked(problem)
    assert check.verdict == "disagree"
    assert check.mismatch > 1e-6


@pytest.mark.parametrize("kind", LOSSES)
def test_a_wrong_lowering_that_all_backends_share(kind, monkeypatch):
    """Each form is built as if a row with an event were somewhere else on the predictor's scale."""
    problem = lasso(kind)
    shifted = np.where(np.arange(20) == np.argmax(problem.data.event), 0.5, 0)
    for owner, name in ((type(problem.loss), "form"), (type(Fitting.of(problem.loss)), "form_at")):
        real = getattr(owner, name)

        def wrong(loss, data, *rest, real=real):
            return real(loss, data.replace(offset=shifted), *rest)

        monkeypatch.setattr(owner, name, wrong)
    check = checked(problem.replace())
    assert not check.uncertified
    assert not check.outliers
    assert (check.agree, check.verdict) == (False, "disagree")
    assert f"{problem.loss.label}.value" in str(check)
