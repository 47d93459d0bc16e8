"""The problem that a user states, and its translation to and from a task."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from survopt.base.arrays import Floats, Ints, floats, read_only
from survopt.base.caching import cached
from survopt.base.errors import ParameterError
from survopt.data import SurvivalData
from survopt.forms import LossForm, PenaltyForm, Smooth, Task
from survopt.losses import Loss
from survopt.losses.base import without_offset
from survopt.losses.coordinates import Coordinates
from survopt.losses.outcomes import note_other_causes
from survopt.losses.profiled import best_free
from survopt.penalties import Columns, Penalty
from survopt.problem.best_scale import penalised_free
from survopt.problem.lowering import Lowering
from survopt.problem.prepared import Prepared, named, product, profiled


class Estimate(NamedTuple):
    """A fit in the units of X, with the extra parameters of its loss."""

    coef: Floats
    intercept: float
    extra: Floats


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise `loss(offset + X b) + penalty(s x b)`.

    Args:
        data: The rows. Any that tell the loss nothing get a weight of 0, with a note.
        loss: One of `survopt.losses`.
        penalty: One of `survopt.penalties`, a sum of them, or None for no penalty.
        standardize: Whether `s` is each column's weighted standard deviation, or 1. Coefficients
            are in the units of X either way.
    """

    data: SurvivalData
    loss: Loss
    penalty: Penalty | None = None
    standardize: bool = field(default=True)

    def __post_init__(self) -> None:
        for name, kind, example in (
            ("data", SurvivalData, "SurvivalData(X, time, event)"),
            ("loss", Loss, "Gehan()"),
            ("penalty", Penalty | None, "L1(0.1) or None"),
        ):
            if not isinstance(given := getattr(self, name), kind):
                raise ParameterError(f"{name} must be like {example}, not {given!r:.60}.")
        self.data.require_events()
        self.loss.check(self.data)
        object.__setattr__(self, "data", self.loss.informative(self.data))
        note_other_causes(self.loss, self.data)
        self.check_penalty()

    def check_penalty(self) -> None:
        """Refuse a penalty that does not match the columns, or that no coefficients satisfy."""
        # A stand-in pilot lets the rest of the penalty be checked before anything is solved.
        penalty = self.penalty and self.penalty.with_pilot(np.ones(self.data.n_features))
        Lowering(self._prepared, penalty, self.standardize).check()

    def with_penalty(self, penalty: Penalty | None, *, check: bool = True) -> Self:
        """The same problem with another penalty. The two share their standardised columns.

        `check=False` skips `check_penalty`, for a penalty made from one that has passed it.
        """
        if not isinstance(penalty, Penalty | None):
            raise ParameterError(f"penalty must be like L1(0.1) or None, not {penalty!r:.60}.")
        other = object.__new__(type(self))
        vars(other).update(data=self.data, loss=self.loss, standardize=self.standardize)
        vars(other).update(penalty=penalty, _prepared=self._prepared)
        if check and penalty is not None:
            other.check_penalty()
        return other

    def with_data(self, data: SurvivalData) -> Self:
        """The same problem on some of its rows or columns. They are not checked a second time."""
        other = object.__new__(type(self))
        vars(other).update(self.__getstate__(), data=data)
        return other

    def with_alpha(self, alpha: float) -> Self:
        """The same problem at another alpha."""
        if self.penalty is None:
            raise ParameterError("The problem has no penalty, so it has no alpha to change.")
        return self.with_penalty(self.penalty.with_alpha(alpha), check=False)

    def replace(self, **changes: Any) -> Self:
        """A checked copy with some arguments changed."""
        return replace(self, **changes)

    @property
    def columns(self) -> Columns:
        """The names of the columns, and the `s` of each."""
        return self._prepared.columns

    @property
    def deviation(self) -> Floats:
        """Each column's weighted standard deviation, or 1 if it is constant."""
        return read_only(self._prepared.deviation)

    @property
    def iterated(self) -> bool:
        """Whether the fit is a loop over convex problems, each frozen at the last coefficients."""
        return self.loss.iterated or not (self.penalty is None or self.penalty.convex)

    @property
    def coordinates(self) -> Coordinates:
        """How the task's predictor gives the `eta` of the loss."""
        return self._prepared.coordinates

    def objective(self, coef: ArrayLike) -> float:
        """The objective at coefficients in the units of X, with the best intercept and scale.

        It is infinite where a constraint is broken.
        """
        coef = self.checked(coef)
        extra = self._extra(coef, None)
        task, inner = self.task(coef, extra), self.complete(coef, extra)
        dropped = coef != 0
        dropped[self.kept] = False
        penalty = self._penalty(coef, extra) if dropped.any() else task.penalty.value(inner)
        return task.loss.value(task.design.dot(inner)) + penalty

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

    def penalty_at_scale(self, coef: Floats, extra: Floats | None = None) -> PenaltyForm:
        """The penalty of `task(coef, extra)`, with any scale of the loss held fixed."""
        extra = self._extra(coef, extra)
        inverse_scale = self.coordinates.inverse_scale(extra)
        return self._lowering.lower(self._form_at(coef, extra), inverse_scale)

    def defined_loss(self, inner: Floats, at: Floats | None = None) -> float | None:
        """The loss's own `value` at the task's coefficients, by way of neither its form nor the
        design; None if it has no formula. `at` is as in `task`."""
        data, (coef, intercept, extra) = self._prepared.data, self.estimate(inner)
        eta = self.coordinates.joined(product(data.X, coef) + intercept, extra)
        if at is None:
            return self.loss.value(data, eta)
        return self.loss.value_at(data, self._frozen_at(at), eta)

    def standardized(self, coef: Floats, extra: Floats | None = None) -> Floats:
        """`s x coef`, over the scale of a loss that has one: what the penalty sees.

        Takes one fit or a row for each. Without the fit's `extra`, the best scale is taken.
        """
        seen = coef * self.columns.scale * ~(self._prepared.constant & self.standardize)
        if not self.coordinates.scaled:
            return seen
        if extra is None or not np.size(extra):
            extra = np.apply_along_axis(self._extra, -1, coef, None)
        return floats(seen * extra[..., :1])

    def scale(self, extra: Floats) -> float | None:
        """The scale of a fit with these extra parameters, or None if the loss has none."""
        return float(1 / extra[0]) if self.loss.has_scale else None

    def residuals(self, coef: ArrayLike) -> Floats:
        """`y - offset - X coef` for each row, without the intercept."""
        y = without_offset(self.loss.y(self.data), self.data)
        return y - product(self.data.X, self.checked(coef))

    def checked(self, coef: ArrayLike) -> Floats:
        """`coef` as an array of one finite number for each column."""
        try:
            array = np.array(coef, float)
        except (TypeError, ValueError):
            raise ParameterError("coef must be numbers, one for each column.") from None
        if array.shape != (self.data.n_features,):
            raise ParameterError(
                f"coef has shape {array.shape}, but there are {self.data.n_features} columns."
            )
        if not np.isfinite(array).all():
            raise ParameterError(
                f"coef is NaN or infinite at {named(self.data, ~np.isfinite(array))}."
            )
        return array

    def task(self, at: Floats | None = None, extra: Floats | None = None) -> Task:
        """The forms that a backend solves, on the rows with positive weight.

        Its columns are those `kept`, then one for each extra parameter, then any intercept.

        Args:
            at: Coefficients, in the units of X, at which to freeze a fixed-point loss or a
                non-convex penalty. Without them the task is the one that starts the loop.
            extra: The extra parameters that go with them; by default the best.
        """
        prepared = self._prepared
        design = prepared.design(self.kept, self.unit)
        loss, null_loss, penalty = prepared.loss, prepared.null_loss, self._lowering.lowered
        if at is not None and self.loss.iterated:
            loss = self._loss_at(at)
            null_loss = profiled(loss, np.zeros(loss.n_rows))
        if at is not None and self.penalty and not self.penalty.convex:
            penalty = self._lowering.lower(self._form_at(at, extra))
        return Task(design, loss, penalty, null_loss)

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
        return np.append(inner, 0.0) if self._prepared.loss.intercept else inner

    def complete(self, coef: Floats, extra: Floats | None = None) -> Floats:
        """`to_task`, with the best intercept."""
        inner = self.to_task(coef, extra)
        if self._prepared.loss.intercept:
            design = self._prepared.design(self.kept, self.unit)
            inner[-1] = self._loss_at(coef).best_shift(design.dot(inner))
        return inner

    def estimate(self, inner: Floats) -> Estimate:
        """The task's coefficients in the units of X."""
        prepared, size = self._prepared, len(self.kept)
        coef = kept = inner[:size] / self.unit + 0.0  # which turns -0.0 into 0.0
        if size < len(prepared.constant):
            coef = np.zeros(self.data.n_features)
            coef[self.kept] = kept
        intercept, extra, form = 0.0, prepared.coordinates.start, self._lowering.form
        if size < len(inner):
            intercept, extra = prepared.coordinates.parameters(inner[size:])
            coef = coef / prepared.coordinates.inverse_scale(extra)
        if self.penalty and form.separable.constrains:
            if prepared.coordinates.scaled:  # the task meets such bounds only to rounding
                within = form.clip(coef * self.columns.scale) / self.columns.scale
                coef = np.where(np.isclose(coef, within, 1e-9, 0), within, coef)
            coef = self.penalty.clip(self.columns, coef)
        centring = float(prepared.centre @ coef) if prepared.loss.intercept else 0.0
        return Estimate(coef, intercept - centring, extra)

    def from_task(self, inner: Floats) -> tuple[Floats, float]:
        """The task's coefficients as coefficients and an intercept in the units of X."""
        return self.estimate(inner)[:2]

    def _linear(self, coef: Floats) -> Floats:
        """`X @ coef` on the task's centred columns."""
        design, size = self._prepared.design(self.kept, self.unit), len(self.kept)
        inner = np.append(coef[self.kept] * self.unit, np.zeros(design.shape[1] - size))
        return design.dot(inner)[: self.coordinates.n_rows]

    def _frozen_at(self, coef: Floats) -> Floats:
        return self._linear(coef) + self.coordinates.offset

    def _loss_at(self, coef: Floats) -> LossForm:
        if not self.loss.iterated:
            return self._prepared.loss
        return self.loss.form_at(self._prepared.data, self._frozen_at(coef))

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
            assert isinstance(form, Smooth)
            start = coordinates.start
            eta = np.append(linear * start[0], np.zeros(len(start)))
            free = penalised_free(form, eta, free, lambda tau: self._penalty(coef, tau * start))
        return coordinates.parameters(free)[1]

    @property
    def kept(self) -> Ints:
        """The columns of the task: those that are neither constant nor removed."""
        return self._lowering.kept

    @property
    def unit(self) -> Floats:
        """What each kept column is divided by in the task."""
        return self._lowering.unit

    @cached
    def _prepared(self) -> Prepared:
        return Prepared(self.data, self.loss, self.standardize)

    @cached
    def _lowering(self) -> Lowering:
        return Lowering(self._prepared, self.penalty, self.standardize)

    def _form_at(self, coef: Floats, extra: Floats | None) -> PenaltyForm:
        if self.penalty is None or self.penalty.convex:
            return self._lowering.form
        return self.penalty.majorant(self.columns, self.standardized(coef, extra))

    def __getstate__(self) -> dict[str, object]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}
