"""The translation between a problem, in the units of X, and the task that a backend solves."""

from typing import NamedTuple

import numpy as np

from survopt.base.arrays import Floats, Ints, floats
from survopt.base.caching import cached
from survopt.forms import LossForm, PenaltyForm, Task
from survopt.losses.components import DirectFormula
from survopt.losses.coordinates import Coordinates
from survopt.losses.profiled import best_free
from survopt.penalties import Penalty
from survopt.problem.best_scale import penalised_free
from survopt.problem.penalty import LoweredPenalty
from survopt.problem.prepared import Prepared, product, profiled

BOUND_ROUNDING = 1e-9  # a coefficient this near a bound, relatively, lies on it


class Estimate(NamedTuple):
    """A fit in the units of X, with the extra parameters of its loss."""

    coef: Floats
    intercept: float
    extra: Floats


class Lowering:
    """The change of variables between a problem and its task, as `problem.lowering`.

    `coef` are coefficients in the units of X. `inner` are those of the task: one for each column
    that is `kept`, times its `unit`, then one for each extra parameter, then any intercept.
    """

    def __init__(self, prepared: Prepared, penalty: Penalty | None, standardize: bool) -> None:
        self.prepared, self.penalty, self.standardize = prepared, penalty, standardize

    @cached
    def _penalty_form(self) -> LoweredPenalty:
        return LoweredPenalty(self.prepared, self.penalty, self.standardize)

    def check(self) -> None:
        """Refuse a penalty that does not match the columns, or that no coefficients satisfy."""
        # A stand-in pilot lets the rest of the penalty be checked before anything is solved.
        penalty = self.penalty and self.penalty.with_pilot(np.ones(len(self.prepared.columns)))
        LoweredPenalty(self.prepared, penalty, self.standardize).check()

    @property
    def kept(self) -> Ints:
        """The columns of the task: those that are neither constant nor removed."""
        return self._penalty_form.kept

    @property
    def unit(self) -> Floats:
        """What each kept column is divided by in the task."""
        return self._penalty_form.unit

    @property
    def coordinates(self) -> Coordinates:
        """How the task's predictor gives the `eta` of the loss."""
        return self.prepared.coordinates

    def task(self, at: Floats | None = None, extra: Floats | None = None) -> Task:
        """See `Problem.task`."""
        prepared, own = self.prepared, self._penalty_form
        design = prepared.design(own.kept, own.unit)
        loss, null_loss, penalty = prepared.loss, prepared.null_loss, own.lowered
        if at is not None and prepared.fitting.iterated:
            loss = self._loss_at(at)
            null_loss = profiled(loss, np.zeros(loss.n_rows))
        if at is not None and self.penalty and not self.penalty.convex:
            penalty = own.lower(self._form_at(at, extra))
        return Task(design, loss, penalty, null_loss)

    def objective(self, coef: Floats) -> float:
        """See `Problem.objective`."""
        extra = self._extra(coef, None)
        task, inner = self.task(coef, extra), self.complete(coef, extra)
        dropped = coef != 0
        dropped[self.kept] = False
        penalty = self._penalty(coef, extra) if dropped.any() else task.penalty.value(inner)
        return task.loss.value(task.design.dot(inner)) + penalty

    def to_task(self, coef: Floats, extra: Floats | None = None) -> Floats:
        """Coefficients in the units of X as those of the task, with an intercept of 0.

        Args:
            extra: The extra parameters; by default the best.
        """
        inner, coordinates = coef[self.kept] * self.unit, self.coordinates
        if coordinates.n_extra:
            extra = self._extra(coef, extra)
            entries = (extra - coordinates.start) / coordinates.unit
            inner = np.append(inner * coordinates.inverse_scale(extra), entries)
        return np.append(inner, 0.0) if self.prepared.loss.intercept else inner

    def complete(self, coef: Floats, extra: Floats | None = None) -> Floats:
        """`to_task`, with the best intercept."""
        inner = self.to_task(coef, extra)
        if self.prepared.loss.intercept:
            design = self.prepared.design(self.kept, self.unit)
            inner[-1] = self._loss_at(coef).best_shift(design.dot(inner))
        return inner

    def estimate(self, inner: Floats) -> Estimate:
        """The task's coefficients in the units of X."""
        prepared, own = self.prepared, self._penalty_form
        size = len(own.kept)
        coef = kept = inner[:size] / own.unit + 0.0  # which turns -0.0 into 0.0
        if size < len(prepared.constant):
            coef = np.zeros(len(prepared.constant))
            coef[own.kept] = kept
        intercept, extra, form = 0.0, prepared.coordinates.start, own.form
        if size < len(inner):
            intercept, extra = prepared.coordinates.parameters(inner[size:])
            coef = coef / prepared.coordinates.inverse_scale(extra)
        if self.penalty and form.separable.constrains:
            if prepared.coordinates.scaled:  # the task meets such bounds only to rounding
                within = form.clip(coef * prepared.columns.scale) / prepared.columns.scale
                coef = np.where(np.isclose(coef, within, BOUND_ROUNDING, 0), within, coef)
            coef = self.penalty.clip(self.prepared.columns, coef)
        centring = float(prepared.centre @ coef) if prepared.loss.intercept else 0.0
        return Estimate(coef, intercept - centring, extra)

    def standardized(self, coef: Floats, extra: Floats | None = None) -> Floats:
        """`s x coef`, over the scale of a loss that has one: what the penalty sees.

        Takes one fit or a row for each. Without the fit's `extra`, the best scale is taken.
        """
        seen = coef * self.prepared.columns.scale * ~(self.prepared.constant & self.standardize)
        if not self.coordinates.scaled:
            return seen
        if extra is None or not np.size(extra):
            extra = np.apply_along_axis(self._extra, -1, coef, None)
        return floats(seen * extra[..., :1])

    def scale(self, extra: Floats) -> float | None:
        """The scale of a fit with these extra parameters, or None if the loss has none."""
        return float(1 / extra[0]) if self.coordinates.scaled else None

    def penalty_at_scale(self, coef: Floats, extra: Floats | None = None) -> PenaltyForm:
        """The penalty of `task(coef, extra)`, with any scale of the loss held fixed."""
        extra = self._extra(coef, extra)
        inverse_scale = self.coordinates.inverse_scale(extra)
        return self._penalty_form.lower(self._form_at(coef, extra), inverse_scale)

    def defined_loss(self, inner: Floats, at: Floats | None = None) -> float | None:
        """The loss's own `value` at the task's coefficients, by way of neither its form nor the
        design; None if it has no formula. `at` is as in `task`."""
        data, (coef, intercept, extra) = self.prepared.data, self.estimate(inner)
        eta = self.coordinates.joined(product(data.X, coef) + intercept, extra)
        if at is None:
            return DirectFormula.of(self.prepared.source).value(data, eta)
        return DirectFormula.of(self.prepared.source).value_at(data, self._frozen_at(at), eta)

    def _penalty(self, coef: Floats, extra: Floats) -> float:
        """The penalty itself, on all the columns."""
        form = self._form_at(coef, extra)
        if (removed := np.isinf(form.strength)).any():
            if coef[removed].any():
                return np.inf
            form = form.select(np.flatnonzero(~removed))
        if self.coordinates.scaled:
            form = form.with_limits_times(extra[0])
        return form.value(self.standardized(coef, extra)[~removed])

    def _linear(self, coef: Floats) -> Floats:
        """`X @ coef` on the task's centred columns."""
        design, size = self.prepared.design(self.kept, self.unit), len(self.kept)
        inner = np.append(coef[self.kept] * self.unit, np.zeros(design.shape[1] - size))
        return design.dot(inner)[: self.coordinates.n_rows]

    def _frozen_at(self, coef: Floats) -> Floats:
        return self._linear(coef) + self.coordinates.offset

    def _loss_at(self, coef: Floats) -> LossForm:
        if not self.prepared.fitting.iterated:
            return self.prepared.loss
        return self.prepared.fitting.form_at(self.prepared.data, self._frozen_at(coef))

    def _extra(self, coef: Floats, given: Floats | None) -> Floats:
        """The given extra parameters, or those that minimise the objective at `coef`."""
        coordinates = self.coordinates
        if given is not None and len(given) == coordinates.n_extra:
            return given
        if not coordinates.n_extra or not np.isfinite(coef).all():
            return coordinates.start * np.nan
        form, linear = self._loss_at(coef), self._linear(coef)
        free = best_free(form, coordinates, linear)
        if coordinates.scaled and self.penalty and coef.any():
            start = coordinates.start
            eta = np.append(linear * start[0], np.zeros(len(start)))
            free = penalised_free(form, eta, free, lambda tau: self._penalty(coef, tau * start))
        return coordinates.parameters(free)[1]

    def _form_at(self, coef: Floats, extra: Floats | None) -> PenaltyForm:
        if self.penalty is None or self.penalty.convex:
            return self._penalty_form.form
        return self.penalty.majorant(self.prepared.columns, self.standardized(coef, extra))
