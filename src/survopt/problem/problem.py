"""The problem that a user states, and its translation to and from a task."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from survopt.base.arrays import Floats, Ints, floats, read_only
from survopt.base.caching import cached
from survopt.base.errors import ParameterError
from survopt.data import SurvivalData
from survopt.forms import PenaltyForm, Task
from survopt.losses import FixedPointLoss, Loss, TimeLoss
from survopt.losses.base import without_offset
from survopt.penalties import Columns, Penalty
from survopt.problem.lowering import Lowering
from survopt.problem.prepared import Prepared, named, profiled


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise `loss(offset + X b) + penalty(s x b)`.

    Args:
        data: The rows.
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
        # A stand-in pilot lets the rest of the penalty be checked before anything is solved.
        pilot = np.ones(self.data.n_features)
        self.with_penalty(self.penalty and self.penalty.with_pilot(pilot)).check_penalty()

    def check_penalty(self) -> None:
        """Refuse a penalty that does not match the columns, or that no coefficients satisfy."""
        self._lowering.check()

    def with_penalty(self, penalty: Penalty | None) -> Self:
        """The same problem with another penalty. The two share their standardised columns."""
        other = object.__new__(type(self))
        vars(other).update(data=self.data, loss=self.loss, standardize=self.standardize)
        vars(other).update(penalty=penalty, _prepared=self._prepared)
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
        return self.with_penalty(self.penalty.with_alpha(alpha))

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
        return isinstance(self.loss, FixedPointLoss) or not (
            self.penalty is None or self.penalty.convex
        )

    def objective(self, coef: ArrayLike) -> float:
        """The objective at coefficients in the units of X, with the best intercept.

        It is infinite where a constraint is broken.
        """
        coef = self.checked(coef)
        task, inner = self.task(at=coef), self.to_task(coef)
        dropped = coef != 0
        dropped[self.kept] = False
        if dropped.any():
            form = self._form_at(coef)
            if np.isinf(form.strength[dropped]).any():
                return np.inf
            live = np.flatnonzero(np.isfinite(form.strength))
            penalty = form.select(live).value(self.standardized(coef)[live])
        else:
            penalty = task.penalty.value(inner)
        return profiled(task.loss, task.design.dot(inner)) + penalty

    def standardized(self, coef: Floats) -> Floats:
        """`s x coef`: the coefficients that the penalty sees. Takes one fit or a row for each."""
        return coef * self.columns.scale * ~(self._prepared.constant & self.standardize)

    def residuals(self, coef: ArrayLike) -> Floats:
        """`y - offset - X coef` for each row, without the intercept."""
        if not isinstance(self.loss, TimeLoss):
            raise ParameterError(f"{type(self.loss).__name__} has no residuals of time.")
        y = without_offset(self.loss.y(self.data), self.data)
        return floats(y - self.data.X @ self.checked(coef))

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

    def task(self, at: Floats | None = None) -> Task:
        """The forms that a backend solves, on the rows with positive weight.

        Args:
            at: Coefficients, in the units of X, at which to freeze a fixed-point loss or a
                non-convex penalty. Without them the task is the one that starts the loop.
        """
        prepared = self._prepared
        design = prepared.design(self.kept, self.unit)
        loss, null_loss, penalty = prepared.loss, prepared.null_loss, self._lowering.lowered
        if at is not None and isinstance(self.loss, FixedPointLoss):
            y = without_offset(self.loss.y(prepared.data), prepared.data)
            loss = self.loss.frozen(prepared.data, y - design.dot(self.to_task(at)))
            null_loss = profiled(loss, np.zeros(loss.n_rows))
        if at is not None and self.penalty and not self.penalty.convex:
            penalty = self._lowering.lower(self._form_at(at))
        return Task(design, loss, penalty, null_loss)

    def to_task(self, coef: Floats) -> Floats:
        """Coefficients in the units of X as those of the task, with an intercept of 0."""
        inner = coef[self.kept] * self.unit
        return np.append(inner, 0.0) if self._prepared.loss.intercept else inner

    def from_task(self, inner: Floats) -> tuple[Floats, float]:
        """The task's coefficients as coefficients and an intercept in the units of X."""
        coef = kept = inner[: len(self.kept)] / self.unit + 0.0  # which turns -0.0 into 0.0
        if len(kept) < len(self._prepared.constant):
            coef = np.zeros(self.data.n_features)
            coef[self.kept] = kept
        if self.penalty and self._lowering.form.separable.constrains:
            coef = self.penalty.clip(self.columns, coef)
        if not self._prepared.loss.intercept:
            return coef, 0.0
        return coef, float(inner[-1] - self._prepared.centre @ coef)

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

    def _form_at(self, coef: Floats) -> PenaltyForm:
        if self.penalty is None:
            return self._lowering.form
        return self.penalty.majorant(self.columns, self.standardized(coef))

    def __getstate__(self) -> dict[str, object]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}
