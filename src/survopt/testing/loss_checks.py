"""The checks of a loss."""

import numpy as np
from scipy.optimize import minimize

from survopt.base.arrays import Floats
from survopt.data import SurvivalData
from survopt.forms import LossForm, Smooth
from survopt.losses import FixedPointLoss, Loss, TimeLoss
from survopt.losses.base import without_offset
from survopt.penalties import L1, ElasticNet
from survopt.testing.calculus import check_convex, check_derivative, chords, differ
from survopt.testing.checklist import Checklist, Checks, Fault
from survopt.testing.fits import Backends, check_agreement, chosen_backends, require_instance
from survopt.testing.samples import awkward_sample, sample


def check_loss(
    loss: Loss, data: SurvivalData | None = None, *, backends: Backends = None
) -> Checks:
    """Test a loss's derivatives, floor, offset and declared properties, and then fit it.

    The fits are tried once the rest is sound.

    Args:
        loss: The loss.
        data: A small data set to test on. By default two are used: a plain one, and one with ties,
            weights, an offset, and any strata or delayed entry that the loss takes.
        backends: The backends that must agree. By default all that take the loss.

    Raises:
        CheckError: With every fault found.
    """
    require_instance(loss, Loss)
    solvers, checklist = chosen_backends(backends), Checklist(loss)
    cases = {"plain data": sample(), "data with ties, weights and an offset": awkward_sample(loss)}
    if data is not None:
        require_instance(data, SurvivalData)
        if loss.convex:
            loss.check(data)
        cases = {"your data": data.weighted_rows()}
    for name, rows in cases.items():
        case = None
        with checklist.check("form", name):
            case = _Case(loss, rows)
        if case:
            _check_case(checklist, case, name)
    if not loss.convex:
        checklist.skipped["fit"] = "declared not convex"
    elif not checklist.faults:
        for (name, rows), penalty in zip(cases.items(), (L1(0.02), ElasticNet(0.02)), strict=False):
            check_agreement(checklist, (rows, loss, penalty), solvers, name)
    return checklist.finish()


def _check_case(checklist: Checklist, case: "_Case", label: str) -> None:
    loss, data, form = case.loss, case.data, case.form
    rough = None if isinstance(form, Smooth) else "piecewise linear"
    for name, test, reason in (
        ("gradient", case.gradient, rough),
        ("hessian", case.hessian, rough),
        ("convexity", case.convexity, _undeclared(loss, "convex")),
        ("floor", case.floor, None),
        ("shift invariance", case.shift, form.blocks() is None and "not declared"),
        ("offset", case.offset, None),
        ("row order", case.row_order, _undeclared(loss, "order_invariant")),
        ("weights as repeated rows", case.repeats, _undeclared(loss, "weights_are_repeats")),
        ("strata", lambda: case.uses("strata"), data.strata is None and "no strata"),
        ("delayed entry", lambda: case.uses("entry"), data.entry is None and "no entry times"),
    ):
        if reason:
            checklist.skipped[name] = reason
        else:
            with checklist.check(name, label):
                test()


def _undeclared(loss: Loss, attribute: str) -> str | None:
    return None if getattr(loss, attribute) else f"{attribute} is False"


class _Case:
    """A loss on one data set, at a predictor that is near the response but fits it nowhere."""

    def __init__(self, loss: Loss, data: SurvivalData) -> None:
        self.loss, self.data, self.rng = loss, data, np.random.default_rng(1)
        y = loss.y(data) if isinstance(loss, TimeLoss) else np.zeros(data.n_rows)
        self.unit = float(y.std()) or 1.0
        self.eta, self.frozen_at = y.mean() + self.unit * self.rng.standard_normal((2, data.n_rows))
        self.directions = self.unit * self.rng.standard_normal((3, data.n_rows))
        self.form = self._form(data, self.frozen_at)
        self.value = self.form.value(self.eta)
        if not np.isfinite(self.value):
            raise Fault(f"The loss is {self.value} at a finite predictor.")

    def _form(self, data: SurvivalData, frozen_at: Floats) -> LossForm:
        if isinstance(self.loss, FixedPointLoss):
            return self.loss.frozen(data, without_offset(self.loss.y(data), data) - frozen_at)
        form = self.loss.form(data)
        if not isinstance(form, LossForm) or form.n_rows != data.n_rows:
            raise Fault(f"form must give a LossForm on all the rows, not {form!r:.60}.")
        return form

    @property
    def smooth(self) -> Smooth:
        assert isinstance(self.form, Smooth)
        return self.form

    def gradient(self) -> None:
        claimed = self.directions @ self.smooth.at(self.eta).slope
        check_derivative(self.form.value, self.eta, self.directions, claimed, "gradient")

    def hessian(self) -> None:
        def slopes(eta: Floats) -> Floats:
            return self.directions @ self.smooth.at(eta).slope

        claimed = self.smooth.at(self.eta).gram(self.directions.T.copy())
        check_derivative(slopes, self.eta, self.directions, claimed, "Hessian (or the gradient)")

    def convexity(self) -> None:
        check_convex(self.form.value, chords(self.eta, self.unit), "No fit can be certified.")

    def floor(self) -> None:
        least = min(self.form.value(point) for point, _ in chords(self.eta, self.unit))
        if isinstance(self.form, Smooth):
            box = np.add.outer(self.eta, [-10 * self.unit, 10 * self.unit])
            lowest = minimize(
                lambda eta: self.smooth.at(eta)[:2],
                self.eta,
                jac=True,
                bounds=box,
                options={"maxfun": 50},
            )
            least = min(least, self.form.value(lowest.x))
        if least < self.form.floor and differ(least, self.form.floor):
            raise Fault(f"The loss falls to {least:.6g}, below its floor of {self.form.floor:.6g}.")

    def shift(self) -> None:
        def profiled(eta: Floats) -> float:
            return self.form.value(eta + self.form.best_shift(eta))

        moved = self.eta + self.unit * (1 + np.asarray(self.form.blocks()))
        if differ(before := profiled(self.eta), after := profiled(moved)):
            raise Fault(
                f"A shift of the predictor changes the loss from {before:.6g} to {after:.6g}. "
                "Declare shift_invariant = False."
            )

    def offset(self) -> None:
        more = self.directions[0]
        data = self.data.replace(offset=more - without_offset(np.zeros(len(more)), self.data))
        value = self._form(data, self.frozen_at - more).value(self.eta - more)
        self._same(value, "Moving a part of the predictor to the offset", "Use data.offset once.")

    def row_order(self) -> None:
        order = self.rng.permutation(self.data.n_rows)
        value = self._form(self.data.take(order), self.frozen_at[order]).value(self.eta[order])
        self._same(value, "Reordering the rows", "Check ties, or declare order_invariant = False.")

    def repeats(self) -> None:
        counts = self.rng.integers(1, 4, self.data.n_rows)
        rows = np.repeat(np.arange(len(counts)), counts)
        weighted = self._form(self.data.replace(weights=self.data.weights * counts), self.frozen_at)
        repeated = self._form(self.data.take(rows), self.frozen_at[rows])
        if differ(first := weighted.value(self.eta), second := repeated.value(self.eta[rows])):
            raise Fault(
                f"Case weights give {first:.9g}, but repeated rows give {second:.9g}. Weight each "
                "row by data.shares, or declare weights_are_repeats = False."
            )

    def uses(self, part: str) -> None:
        without = self._form(self.data.replace(**{part: None}), self.frozen_at)
        if not differ(without.value(self.eta), self.value):
            raise Fault(f"The loss ignores data.{part}. Use it, or declare takes_{part} = False.")

    def _same(self, value: float, change: str, advice: str) -> None:
        if differ(value, self.value):
            raise Fault(f"{change} changes the loss from {self.value:.9g} to {value:.9g}. {advice}")
