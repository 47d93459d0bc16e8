"""Tests what a loss claims of itself: quickly before a fit, and thoroughly for `check_loss`."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

from survopt.base.arrays import Floats, Ints
from survopt.base.calculus import Fault, check_convex, check_derivative, chords, differ
from survopt.base.errors import ParameterError, SurvoptWarning, warn
from survopt.data import SurvivalData
from survopt.forms import LossForm
from survopt.losses.base import (
    Loss,
    TimeLoss,
    built_in,
)
from survopt.losses.components import Description, DirectFormula, ExtraParameters, Fitting
from survopt.losses.loss import summands
from survopt.losses.smooth import SuppliedSmooth

ROUNDING = 1e-9  # the relative disagreement allowed between a value and its tangent
MANY_CHORDS = 30  # along which a thorough check tests convexity and the floor
FEW_STEPS, MANY_STEPS = 12, 50  # of descent towards the floor, before a fit and in a thorough check
MOST_GROWTH = 10  # of the length of such a step, from one to the next
MOST_REPEATED = 100  # the rows that are repeated to test the weights, so that the data stay small
REACHES = (1.0, 1e-2, 1e-5)  # a loss that overflows at one scatter is tried at the next


class _NotFinite(Fault):
    """The loss cannot be tested so far out."""


class Claims:
    """A loss on one data set, at a predictor that is near the response but fits it nowhere.

    Each test raises a `Fault`.

    Args:
        thorough: Whether to spend some hundreds of evaluations, or some tens.
        reach: How far that predictor is scattered, in spreads of the response.
    """

    def __init__(
        self, loss: Loss, data: SurvivalData, thorough: bool = True, reach: float = 1.0
    ) -> None:
        self.loss, self.data, self.thorough = loss, data, thorough
        parameters = ExtraParameters.of(loss)
        self.rng, self.coordinates = np.random.default_rng(1), parameters.coordinates(data)
        y, n = np.zeros(1), data.n_rows
        if isinstance(loss, TimeLoss) and not parameters.has_scale:
            y = loss.y(data)
        self.unit = reach * (float(y.std()) or 1.0)
        draws = self.unit * self.rng.standard_normal((5, n + self.coordinates.n_extra))
        draws[:, n:] *= self.coordinates.entry / (10 * max(self.unit, 1))
        draws[:2, :n] += y.mean() * (reach == 1)
        self.eta, self.directions = draws[0], draws[2 : 4 + thorough]
        self.whole, self.frozen_at = self.coordinates.eta(self.eta), draws[1, :n]
        self.form = self._form(data, self.frozen_at)
        self.value = self.form.value(self.eta)
        if not np.isfinite(self.value):
            raise _NotFinite(f"The loss is {self.value} at a finite predictor.")

    def _form(self, data: SurvivalData, frozen_at: Floats) -> LossForm:
        form = Fitting.of(self.loss).form_at(data, frozen_at)
        size = data.n_rows + self.coordinates.n_extra
        if not isinstance(form, LossForm) or form.n_rows != size:
            raise Fault(f"form must give a LossForm on all the rows, not {form!r:.60}.")
        return form

    def _on(self, data: SurvivalData, rows: slice | Ints = slice(None)) -> float:
        """The loss at the same `eta` on other data, which hold these of the rows."""
        n = self.data.n_rows
        whole = np.append(self.whole[:n][rows], self.whole[n:])
        form = self._form(data, self.frozen_at[rows])
        return form.value(ExtraParameters.of(self.loss).coordinates(data).predictor(whole))

    def gradient(self) -> None:
        claimed = self.directions @ self.form.at(self.eta).slope
        check_derivative(self.form.value, self.eta, self.directions, claimed, "gradient")

    def tangent(self) -> None:
        here = self.form.at(self.eta)
        touching = here.constant + float(here.slope @ self.eta)
        if differ(here.value, self.value):
            raise Fault(f"It gives the value {here.value:.9g}, but value gives {self.value:.9g}.")
        if abs(touching - here.value) > ROUNDING * (abs(here.value) + abs(here.constant)):
            raise Fault("The constant of its Expansion must be value - slope @ eta.")

    def hessian(self) -> None:
        def slopes(eta: Floats) -> Floats:
            return self.directions @ self.form.at(eta).slope

        here, columns = self.form.at(self.eta), self.directions.T.copy()
        check_derivative(
            slopes, self.eta, self.directions, here.gram(columns), "Hessian (or the gradient)"
        )
        if here.times is not None:
            claimed = np.array([here.times(move) for move in self.directions]) @ columns
            check_derivative(slopes, self.eta, self.directions, claimed, "product with the Hessian")

    def convexity(self) -> None:
        pairs = chords(self.eta, self.unit, MANY_CHORDS if self.thorough else 2)
        if self.form.differentiable:
            # A move may curve upwards in total though some rows curve down, so try those alone.
            for centre, move in zip(pairs[-1], self.directions / 4, strict=False):
                for middle in (self.eta, (self.eta + centre) / 2)[: 1 + self.thorough]:
                    rise = self.form.at(middle + move).slope - self.form.at(middle - move).slope
                    if (falling := move * (rise * move < 0)).any():
                        pairs.append((middle - falling, middle + falling))
        check_convex(self.form.value, pairs, "No fit can be certified.")

    def floor(self) -> None:
        points = chords(self.eta, self.unit, MANY_CHORDS if self.thorough else 1)
        least = min(self.value, *(self.form.value(point) for point, _ in points))
        if self.form.differentiable:
            least = min(least, self._descended(MANY_STEPS if self.thorough else FEW_STEPS))
        if least < self.form.floor and differ(least, self.form.floor):
            raise Fault(
                f"The loss falls to {least:.6g}, below its declared lower bound (floor) of "
                f"{self.form.floor:.6g}."
            )

    def _descended(self, evaluations: int) -> float:
        """The least value that gradient steps of Barzilai and Borwein's lengths reach."""
        eta, here = self.eta, self.form.at(self.eta)
        length = self.unit / (float(np.abs(here.slope).max()) or 1.0)
        for _ in range(evaluations):
            move = -length * here.slope
            there = self.form.at(eta + move)
            if not there.value < here.value:
                length /= 4
                continue
            curvature = float(move @ (there.slope - here.slope))
            eta, here = eta + move, there
            length = (
                min(float(move @ move) / curvature, MOST_GROWTH * length)
                if curvature > 0
                else MOST_GROWTH * length
            )
        return here.value

    def shift(self) -> None:
        rows = np.arange(len(self.eta)) < self.data.n_rows

        def profiled(eta: Floats) -> float:
            return self.form.value(eta + self.form.best_shift(eta) * rows)

        moved = self.eta.copy()
        moved[rows] += self.unit * np.cos(np.asarray(self.form.blocks())[: self.data.n_rows])
        if differ(before := profiled(self.eta), after := profiled(moved)):
            raise Fault(
                f"A shift of the predictor changes the loss from {before:.6g} to {after:.6g}. "
                "Declare shift_invariant = False."
            )

    def formula(self) -> None:
        stated = DirectFormula.of(self.loss).value_at(self.data, self.frozen_at, self.whole)
        if stated is not None and differ(stated, self.value):
            raise Fault(f"value gives {stated:.9g}, but the form gives {self.value:.9g}.")

    def offset(self) -> None:
        more = self.directions[0, : self.data.n_rows] + self.coordinates.offset
        value = self._on(self.data.replace(offset=more))
        self._same(value, "Moving a part of the predictor to the offset", "Use data.offset once.")

    def row_order(self) -> None:
        order = self.rng.permutation(self.data.n_rows)
        value = self._on(self.data.take(order), order)
        self._same(value, "Reordering the rows", "Check ties, or declare order_invariant = False.")

    def repeats(self) -> None:
        n = self.data.n_rows
        counts = 1 + self.rng.integers(0, 3, n) * (np.arange(n) % (n // MOST_REPEATED + 1) == 0)
        rows = np.repeat(np.arange(n), counts)
        first = self._on(self.data.reweighted(self.data.weights * counts))
        if differ(first, second := self._on(self.data.take(rows), rows)):
            raise Fault(
                f"Case weights give {first:.9g}, but repeated rows give {second:.9g}. Weight each "
                "row by data.shares, or declare weights_are_repeats = False."
            )

    def uses(self, part: str) -> None:
        if not differ(self._on(self.data.replace(**{part: None})), self.value):
            raise Fault(f"The loss ignores data.{part}. Use it, or declare takes_{part} = False.")

    def _same(self, value: float, change: str, advice: str) -> None:
        if differ(value, self.value):
            raise Fault(f"{change} changes the loss from {self.value:.9g} to {value:.9g}. {advice}")


def probe(loss: Loss, data: SurvivalData) -> None:
    """Test what a certificate takes on trust from a user's loss.

    Raises:
        ParameterError: It names the method at fault. A fault that leaves the certificate sound,
            such as a wrong Hessian, is a warning.
    """
    for _, part in summands(loss):
        if built_in(type(part)):
            continue
        for reach in REACHES:
            with suppress(_NotFinite), np.errstate(all="ignore"):
                _probe(Claims(part, data, False, reach))
                break


def _probe(claims: Claims) -> None:
    loss, form = claims.loss, claims.form
    label = Description.of(loss).label

    def run(test: Callable[[], None], method: str, of_form: str = "", fatal: bool = True) -> None:
        place = f"{label}.{method}"
        if of_form and not isinstance(form, SuppliedSmooth):
            place = f"{type(form).__name__}.{of_form}, in the form of {label},"
        try:
            test()
        except Fault as fault:
            message = f"{place} fails a check. {fault} survopt.testing.check_loss tests more."
            if fatal:
                raise ParameterError(message) from None
            warn(message, SurvoptWarning)

    if smooth := form.differentiable:
        run(claims.gradient, "gradient", "at")
        run(claims.tangent, "value", "at")
    run(claims.convexity, "value", "value")
    run(claims.floor, "floor", "floor")
    if form.blocks() is not None:
        run(claims.shift, "shift_invariant", "blocks")
    if smooth:  # a rough Hessian only slows the solver
        run(claims.hessian, "hessian", "at", fatal=False)
    if _overrides_value_alone(type(loss)) and not isinstance(form, SuppliedSmooth):
        run(claims.formula, "value, which no solver sees,", fatal=False)
    weighted = bool(np.ptp(claims.data.weights))
    for test, name, matters in (
        (claims.row_order, "order_invariant", True),
        (claims.repeats, "weights_are_repeats", weighted),
    ):
        declared = any(name in vars(kind) for kind in type(loss).__mro__ if not built_in(kind))
        if getattr(loss, name) and (declared or matters):
            run(partial(_on_other_rows, test), name, fatal=declared)


def _overrides_value_alone(kind: type) -> bool:
    """Whether a class has a `value` of the user's over a `form` that is built in."""
    value, form = (next(k for k in kind.__mro__ if name in vars(k)) for name in ("value", "form"))
    return built_in(form) and not built_in(value)


def _on_other_rows(test: Callable[[], None]) -> None:
    with suppress(IndexError, ValueError):  # a loss that holds arrays for its rows takes no others
        test()
