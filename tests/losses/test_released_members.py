"""Subclasses written for either release work, whatever they call their own members."""

import pickle
import runpy
import sys
from dataclasses import dataclass, field, make_dataclass
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose

import survopt as so
from survopt.forms import Squares
from survopt.losses import BuckleyJames, Cox, Gehan, Loss, SmoothLoss, SquaresLoss, Weibull
from survopt.losses import components as parts
from survopt.losses.curves import Parametric
from survopt.losses.loss import summands
from survopt.penalties import L1
from survopt.released.members.loss import ForwardedAttribute, ForwardedMethod, ReleasedLoss
from survopt.testing.samples import sample

from support.shared import ROOT

DATA = sample("weights", n_rows=24)
LINEAR, SPLIT = 0.1 * DATA.X[:, 0], (np.arange(16), np.arange(16, 24))
FIRST_RELEASE = {"models", "takes_strata", "takes_entry", "convex", "order_invariant"}
FIRST_RELEASE |= {"weights_are_repeats", "form", "check", "y"}
GAINED = sorted({name for name in dir(Loss) if not name.startswith("_")} - FIRST_RELEASE)


class Plain(Loss):
    def form(self, data):
        return Squares(np.log(data.time), data.shares)


class Squared(SmoothLoss):
    intercept = True

    def value(self, data, eta):
        return data.shares @ (eta - self.y(data)) ** 2 / 2

    def gradient(self, data, eta):
        return data.shares * (eta - self.y(data))

    def hessian(self, data, eta, X):
        return X.T * data.shares @ X


def refuse(self, *anything):
    raise RuntimeError("This method has another purpose.")


def uses_of(name, base):
    """Losses that use a name for something else, each with the value that it must read back."""

    def subclass(member):
        return type("Own", (base,), {name: member})()

    for member in (0.5, 3, np.ones(3), {"a": 1}, (1, 2)):
        yield subclass(member), member
    for method in (refuse, lambda self: 7.0, lambda self, a: 7.0, lambda self, a, b: 7.0):
        yield subclass(method), None
    yield subclass(lambda self, data, other=None, more=None: "mine"), None
    yield subclass(property(lambda self: 0.5)), 0.5
    yield type("Own", (base, type("Mixin", (), {name: 0.5})), {})(), None
    after_defaults = base in (Cox, Gehan, BuckleyJames)
    fields = [(each, float, field(kw_only=after_defaults)) for each in (name, "last")]
    yield make_dataclass("Own", fields, bases=(base,), frozen=True)(**{name: 0.5}, last=1), 0.5
    on_instance = type("Own", (base,), {})()
    vars(on_instance)[name] = 0.5
    yield on_instance, 0.5


def answers(loss):
    """All that a fit or an analysis asks of a loss."""
    about, extra = parts.Description.of(loss), parts.ExtraParameters.of(loss)
    fitting, scores = parts.Fitting.of(loss), parts.FoldScores.of(loss)
    formula, residuals = parts.DirectFormula.of(loss), parts.ModelResiduals.of(loss)
    curves = parts.SurvivalCurves.of(loss)
    rows, score = scores.scorer(DATA, *SPLIT, True)
    return [
        (about.ratio, about.meaning, about.label == type(loss).__name__, len(summands(2 * loss))),
        (parts.takes(loss, "intervals") and not isinstance(loss, Gehan), extra.names),
        (parts.takes(loss, "competing"), extra.has_scale, extra.coordinates(DATA).n_extra),
        (fitting.iterated, fitting.informative(DATA) is DATA, fitting.recession_loss().models),
        (fitting.form_at(DATA, LINEAR).value(LINEAR), fitting.floor_on_columns(DATA, None)),
        (formula.value(DATA, LINEAR), formula.value_at(DATA, LINEAR, LINEAR)),
        [curve.values.tolist() for curve in curves.estimate(DATA, LINEAR)],
        curves.with_errors(DATA, LINEAR, DATA.X),
        [residuals.compute(DATA, LINEAR, kind).tolist() for kind in residuals.kinds[:1]],
        parts.InfluenceFunction.of(loss).at(DATA, LINEAR).gradient.tolist(),
        (scores.default, scores.criterion_scale, scores.weight_degree(DATA)),
        (scores.compares_rows(DATA), score(LINEAR[rows], np.zeros(0))),
    ]


@cache
def usual_answers(base):
    return answers(type("Own", (base,), {})())


@pytest.mark.parametrize("name", GAINED)
def test_a_name_used_for_something_else_changes_no_answer(name):
    for base in (Plain, SquaresLoss, Squared, Cox, Gehan, BuckleyJames):
        if (base, name) == (Squared, "value"):  # which a SmoothLoss has always had
            continue
        for loss, value in uses_of(name, base):
            assert answers(loss) == usual_answers(base), (base, vars(type(loss)).get(name))
            assert value is None or getattr(loss, name) is value


@pytest.mark.parametrize("member", [0.5, "text", True, refuse], ids=lambda x: type(x).__name__)
def test_a_loss_that_uses_every_name_at_once_goes_through_every_analysis(member):
    def results(loss):
        problem = so.Problem(DATA, loss, L1(0.02))
        fit, tuned = so.solve(problem), so.cross_validate(problem, n_alphas=3, folds=3, seed=0)
        assert fit.status == "optimal"
        curves = so.Model(problem, fit).survival(DATA, [1.0], warn=False)
        return [*fit.coef, tuned.alpha, *curves[:, 0], *so.residuals(problem, fit)]

    own = type("Own", (SquaresLoss,), dict.fromkeys(GAINED, member))()
    assert_allclose(results(own), results(SquaresLoss()))


def test_a_mixin_after_the_loss_keeps_its_own_members():
    mixin = type("Mixin", (), dict.fromkeys(GAINED, 0.5))
    loss = type("Own", (SquaresLoss, mixin), {})()
    assert {getattr(loss, name) for name in GAINED} == {0.5}


OVERRIDES = {
    "label": "mine",
    "ratio": "odds ratio",
    "meaning": "better odds",
    "summands": ((2.0, Gehan()),),
    "extra_names": ("a",),
    "has_scale": True,
    "iterated": True,
    "residual_kinds": ("raw",),
    "criterion_scale": "likelihood",
    "default_score": "concordance",
    "y": LINEAR,
    "y_interval": (LINEAR, LINEAR),
    "extra_start": np.ones(1),
    "coordinates": parts.ExtraParameters.of(Weibull()).coordinates(DATA),
    "form_at": Gehan().form(DATA),
    "informative": DATA.take(SPLIT[0]),
    "flat_like": Gehan(),
    "floor_on_columns": -3.0,
    "value": 7.0,
    "value_at": 8.0,
    "frozen_value": 9.0,
    "survival_curves": [Parametric("normal", 1.0)],
    "curves_with_errors": ((Parametric("normal", 1.0),), np.eye(2)),
    "residuals": LINEAR,
    "influence": parts.InfluenceFunction.of(Cox()).at(DATA, LINEAR),
    "compares_rows": True,
    "weight_degree": 3,
    "fold_scorer": parts.FoldScorer(SPLIT[1], max),
}
FORWARDED = {k: v for k, v in vars(ReleasedLoss).items() if isinstance(v, ForwardedAttribute)}


@pytest.mark.parametrize("name", FORWARDED)
def test_an_override_of_the_documented_member_is_honoured(name):
    def member(each):
        if not isinstance(FORWARDED[each], ForwardedMethod):
            return OVERRIDES[each]
        parameters = ", ".join(["self", *FORWARDED[each].parameters])
        return eval(f"lambda {parameters}: result", {"result": OVERRIDES[each]})

    together = {name, "extra_names", "iterated", "form_at"}
    loss, place = type("Own", (Plain,), {k: member(k) for k in together})(), FORWARDED[name]
    found = getattr(getattr(parts, place.component).of(loss), place.member)
    if isinstance(place, ForwardedMethod):
        found = found(*place.parameters)
    assert found is OVERRIDES[name]


@dataclass(frozen=True)
class Doubled(Gehan):
    def form(self, data):
        return (2 * Gehan()).form(data)

    def value(self, data, eta):
        return 2 * super().value(data, eta)

    def weight_degree(self, data):
        return 5

    @property
    def label(self):
        return f"twice {super().label}"

    @property
    def ratio(self):
        return f"doubled {super().ratio}"


def test_an_override_can_call_super_and_is_seen_by_the_members_around_it():
    loss = pickle.loads(pickle.dumps(Doubled()))
    about = parts.Description.of(loss)
    assert (about.label, about.ratio) == ("twice Doubled", "doubled time ratio")
    value = loss.form(DATA).value(LINEAR)
    assert parts.DirectFormula.of(loss).value_at(DATA, LINEAR, LINEAR) == pytest.approx(value)
    assert Gehan.value(loss, DATA, LINEAR) == pytest.approx(value / 2)
    share = (DATA.weights[:16].sum() / DATA.weights.sum()) ** 5
    seen = loss.form(DATA.take(SPLIT[0])).value(LINEAR[:16])
    score = loss.fold_scorer(DATA, *SPLIT, difference=True).score(LINEAR, np.zeros(0))
    assert score == pytest.approx((value - share * seen) / (1 - share))


def test_a_scale_declared_by_the_released_members():
    example = runpy.run_path(ROOT / "examples/own_weibull.py")["OwnWeibull"]

    class Released(SmoothLoss):
        extra_names = ("tau",)
        has_scale = intercept = True
        z, value, gradient, hessian = example.z, example.value, example.gradient, example.hessian

        def floor(self, data):
            return -max(np.log(1e8 * self.extra_start(data)[0]), 0)

        def survival_curves(self, data, eta):
            return (Parametric("extreme-value", scale=1 / eta[-1]),)

    fits = [so.solve(so.Problem(DATA, loss), tol=1e-12) for loss in (Released(), Weibull())]
    curves = (so.Model(fit.problem, fit).survival(DATA, [1.0], warn=False) for fit in fits)
    assert_allclose(*curves, atol=1e-5)


def test_a_fault_in_an_override_is_not_hidden():
    loss = type("Own", (Gehan,), {"survival_curves": lambda self, data, eta: 1 / 0})()
    with pytest.raises(ZeroDivisionError):
        parts.SurvivalCurves.of(loss).estimate(DATA, LINEAR)


def test_a_component_replaces_what_a_base_class_overrides():
    class Newer(Doubled):
        pass

    @parts.component_of(Newer)
    class NewerDescription(parts.Description):
        label = "newer"

    assert parts.Description.of(Newer()).label == "newer"


def test_loss_gains_no_member_since_a_new_one_belongs_to_a_component():
    own = {name for name in vars(Loss) if not name.startswith("_")}
    assert own == FIRST_RELEASE - {"y"} | {"takes_intervals", "takes_competing"}


def test_the_released_attributes_of_a_class():
    assert (Weibull.has_scale, Cox.criterion_scale, Loss.iterated) == (True, "likelihood", False)
    assert (Cox.takes_intervals, Gehan.takes_intervals) == (False, True)


def test_our_own_code_calls_no_released_member():
    source = so.__file__.removesuffix("__init__.py")
    members, callers = f"{source}released/members/", set()

    def note(frame, event, _):
        if event != "call" or frame.f_back is None:
            return
        code, caller = frame.f_code, frame.f_back.f_code
        forwards = code.co_qualname.startswith("ReleasedProblem.") or (
            code.co_qualname == "Yielding.__get__"
            and isinstance(frame.f_locals["self"], ForwardedAttribute)
        )
        ours = caller.co_filename.startswith(source) and not caller.co_filename.startswith(members)
        if forwards and ours:
            callers.add(f"{caller.co_filename.removeprefix(source)}: {caller.co_name}")

    def analyse(loss):
        problem = so.Problem(DATA, loss, L1(0.02))
        fit = so.solve(problem)
        so.cross_validate(problem, n_alphas=3, min_ratio=0.3, folds=3, seed=0)
        so.residuals(problem, fit)
        str(so.Model(problem, fit))

    for loss in (Cox(), Weibull(), Gehan() + SquaresLoss()):
        analyse(loss)  # so that nothing is imported or compiled under the profiler
        sys.setprofile(note)
        try:
            analyse(loss)
        finally:
            sys.setprofile(None)
    assert not callers
