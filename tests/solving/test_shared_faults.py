"""Break the native solver, or what all backends share, and the cross-check must not agree."""

from dataclasses import replace

import numpy as np
import pytest

import survopt as so
from survopt.backends.native import Native
from survopt.backends.native.working_set import WorkingSet
from survopt.forms import Smooth
from survopt.forms.losses import ranks

from support.backends import LOSSES, lasso
from support.faults import noise

NATIVE = [kind for kind in LOSSES if kind != "hinges"]


def checked(problem):
    return so.cross_check(problem, ["native", "highs"], max_iter=200)


@pytest.mark.parametrize("kind", LOSSES)
def test_every_loss_agrees_on_every_backend_and_with_its_formula(kind):
    check = so.cross_check(lasso(kind))
    assert check.agree, check
    assert len(check.solutions) >= 6
    assert check.mismatch < 1e-11


@pytest.mark.parametrize("kind", NATIVE)
@pytest.mark.parametrize("fault", [np.zeros_like, noise(0.1), np.negative])
def test_a_wrong_native_answer(fault, kind, monkeypatch):
    real = Native.solve

    def solve(backend, request):
        answer = next(real(backend, request))
        coef = answer.coef.copy()
        coef[:3] = fault(coef[:3])
        yield replace(answer, coef=coef)

    monkeypatch.setattr(Native, "solve", solve)
    check = checked(lasso(kind))
    assert (check.verdict, check.outliers) == ("disagree", ["native"])


@pytest.mark.parametrize("kind", ["Gehan", "interval Gehan", "Gehan + squares"])
def test_stale_native_duals(kind, monkeypatch):
    real, stale = Native.solve, []

    def solve(backend, request):
        for answer in real(backend, request):
            stale.append(answer.dual.copy())
            yield replace(answer, dual=stale[0])

    monkeypatch.setattr(Native, "solve", solve)
    so.solve(lasso(kind, 0.2))
    assert checked(lasso(kind)).uncertified == ["native"]


@pytest.mark.parametrize("kind", ["Gehan", "KSV", "Cox", "Weibull"])
def test_native_kernels_that_are_given_no_penalty(kind, monkeypatch):
    real = WorkingSet.__init__

    def without(chosen, task, *arguments, **options):
        real(chosen, replace(task, penalty=task.penalty.scaled(1e-3)), *arguments, **options)

    monkeypatch.setattr(WorkingSet, "__init__", without)
    check = checked(lasso(kind))
    assert (check.agree, check.outliers) == (False, ["native"])


@pytest.mark.parametrize("kernel", ["rank_value", "proximal_map"])
def test_a_wrong_rank_kernel(kernel, monkeypatch):
    """The certificate runs on these two, whichever backend it judges."""
    real = getattr(ranks, kernel)
    monkeypatch.setattr(ranks, kernel, lambda values, *rest: real(0.9 * values, *rest))
    assert not checked(lasso("Gehan")).agree


@pytest.mark.parametrize(
    "kind", ["KSV", "Cox", "Fine-Gray", "Weibull", "additive", "smoothed Gehan"]
)
def test_a_wrong_gradient_that_all_backends_share(kind, monkeypatch):
    problem = lasso(kind, 0.1)
    form = problem.task().loss
    assert isinstance(form, Smooth)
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
    for name in {"form", "form_at"} & set(dir(problem.loss)):
        real = getattr(type(problem.loss), name)

        def wrong(loss, data, *rest, real=real):
            return real(loss, data.replace(offset=shifted), *rest)

        monkeypatch.setattr(type(problem.loss), name, wrong)
    check = checked(problem.replace())
    assert not check.uncertified
    assert not check.outliers
    assert (check.agree, check.verdict) == (False, "disagree")
    assert f"{problem.loss.label}.value" in str(check)
