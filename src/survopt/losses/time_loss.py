"""The base of the losses that regress on time, and the components that they share."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from survopt.base.arrays import Floats
from survopt.base.errors import DataError, ParameterError, warn
from survopt.data import SurvivalData
from survopt.forms import Squares
from survopt.losses.components import (
    Description,
    ExtraParameters,
    Fitting,
    InfluenceFunction,
    ModelResiduals,
    SurvivalCurves,
    TimeResponse,
    component_of,
)
from survopt.losses.components.base import built_in
from survopt.losses.curves import Curve, Residuals
from survopt.losses.curves.base import transformed
from survopt.losses.influence import Influence, Numerical
from survopt.losses.loss import Loss
from survopt.losses.profiled import best_free
from survopt.metrics.outcome import Outcome

Transform = Literal["log", "identity"]

NUDGE = 1e-4  # of the spread of y: a move that the gradient follows linearly, well above rounding
# A loss of residuals may still read y for a bandwidth or a weight. That moves its gradient by far
# less than this share of what the same change in the residuals would.
MOST_DRIFT = 0.2
ROUNDING = 1e-12  # of a gradient, relative to its length


@dataclass(frozen=True)
class TimeLoss(Loss):
    """The base of a loss that regresses on `y`, as an accelerated failure time model does.

    The model is `y = offset + X @ coef + error`, so on log time `exp(coef)` is a time ratio. The
    survival curve is the Kaplan-Meier curve of the residuals.

    Args:
        transform: "log" (the default) if `y` is the logarithm of time, or "identity" if it is time.

    Examples:
        >>> import survopt as so
        >>> data = so.SurvivalData([[0.0], [1.0]], [1.0, 3.0], [True, True])
        >>> so.losses.Gehan().y(data).round(2).tolist()
        [0.0, 1.1]
    """

    transform: Transform = field(default="log")

    def __post_init__(self) -> None:
        if self.transform not in ("log", "identity"):
            raise ParameterError(f'transform must be "log" or "identity", not {self.transform!r}.')
        if type(self).transform != self.__dataclass_fields__["transform"].default:
            raise ParameterError(
                f"{type(self).__name__} sets transform as a class attribute, which would be "
                "ignored. Pass it as an argument, or declare it as a field of a dataclass."
            )

    def check(self, data: SurvivalData) -> None:
        super().check(data)
        self._refuse_zero_times(data)

    def _refuse_zero_times(self, data: SurvivalData) -> None:
        if self.transform != "log" or data.time.all():
            return
        if (zero := (data.upper == 0) & (data.weights > 0)).any():
            raise DataError(
                f"time is zero at {data.where(zero)}, with an event, and "
                f"{Description.of(self).label} takes its logarithm. Drop those rows, add a small "
                'amount to every time, use transform="identity", or use Cox.'
            )

    def y(self, data: SurvivalData) -> Floats:
        """The transformed times."""
        if self.transform == "identity":
            return data.time
        self._refuse_zero_times(data)
        if data.time_upper is None and (silent := (data.time == 0) & (data.weights > 0)).any():
            raise DataError(
                f"time is zero at {data.where(silent)}, and {Description.of(self).label} takes its "
                "logarithm. Use Problem(data, loss).data, in which such rows have no weight."
            )
        return np.log(np.where(data.time > 0, data.time, 1))


@dataclass(frozen=True, init=False)
class OwnFieldsFirst(TimeLoss):
    """In a subclass that is a dataclass, its own fields come first and need no default."""

    transform: Transform = field(default="log", kw_only=True)


def without_offset(values: Floats, data: SurvivalData) -> Floats:
    """Values of each row, less its offset."""
    return values if data.offset is None else values - data.offset


def residual_ends(loss: Loss, data: SurvivalData, linear: Floats | float) -> tuple[Floats, Floats]:
    """The ends between which each `y - offset - linear` lies. An open end is infinite."""
    lower, upper = TimeResponse.of(loss).interval(data)
    return without_offset(lower, data) - linear, without_offset(upper, data) - linear


@component_of(TimeLoss)
class TimeDescription(Description):
    loss: TimeLoss

    @property
    def ratio(self) -> str | None:
        loss = self.loss
        if loss.models == "hazard":
            return super().ratio
        return "time ratio" if loss.transform == "log" and type(loss).y is TimeLoss.y else None


@component_of(TimeLoss)
class TransformedTime(TimeResponse):
    loss: TimeLoss

    def y(self, data: SurvivalData) -> Floats:
        return self.loss.y(data)

    def interval(self, data: SurvivalData) -> tuple[Floats, Floats]:
        if data.time_upper is None:
            return super().interval(data)
        log = self.loss.transform == "log"
        left_censored = (data.time == 0) & (data.upper > 0) & (data.event | log)
        return np.where(left_censored, -np.inf, self.y(data)), transformed(data.time_upper, log)


@component_of(TimeLoss)
class TimeFitting(Fitting):
    loss: TimeLoss

    def informative(self, data: SurvivalData) -> SurvivalData:
        silent = (data.time == 0) & ~data.event & (data.weights > 0)
        if self.loss.transform != "log" or not silent.any():
            return data
        warn(
            f"{Description.of(self.loss).label} leaves out {data.where(silent)}: a row censored at "
            "time zero tells nothing about the logarithm of its time."
        )
        return data.reweighted(data.weights * ~silent)


@component_of(TimeLoss)
class TimeInfluenceFunction(InfluenceFunction):
    """Finite differences, with steps in proportion to the spread of the residuals."""

    loss: TimeLoss
    derived_from = ()

    def at(self, data: SurvivalData, linear: Floats) -> Influence:
        if ExtraParameters.of(self.loss).names:
            return super().at(data, linear)
        return Numerical(self.loss, data, linear, without_offset(self.loss.y(data), data) - linear)


@component_of(TimeLoss)
class CensoredResiduals(ModelResiduals):
    """`y` less its fitted value. Interval-censored data get a column for each end."""

    loss: TimeLoss

    @property
    def kinds(self) -> tuple[str, ...]:
        return ("censored",) if self.loss.models == "time" else ()

    def compute(self, data: SurvivalData, linear: Floats, kind: str) -> Floats:
        loss = self.loss
        coordinates = ExtraParameters.of(loss).coordinates(data)
        form = Fitting.of(loss).form_at(data, linear + coordinates.offset)
        intercept, _ = coordinates.parameters(best_free(form, coordinates, linear))
        if data.time_upper is None:
            return without_offset(loss.y(data), data) - (linear + intercept)
        return np.column_stack(residual_ends(loss, data, linear + intercept))


@component_of(TimeLoss)
class ResidualCurves(SurvivalCurves):
    """The Kaplan-Meier curve of the residuals in each stratum; for intervals, Turnbull's."""

    loss: TimeLoss

    def estimate(self, data: SurvivalData, eta: Floats) -> tuple[Curve, ...]:
        loss = self.loss
        if loss.models == "hazard":
            return super().estimate(data, eta)
        if not (keeps_response(loss, data) and _depends_on_residuals(loss, data, eta)):
            return ()
        outcome, log = Outcome.of(data), loss.transform == "log"
        linear = eta[: data.n_rows] / (
            eta[data.n_rows] if ExtraParameters.of(loss).has_scale else 1
        )
        if data.time_upper is None:
            parts = outcome.stratum_rows()
            return tuple(Residuals.of(outcome.take(rows), linear[rows], log) for rows in parts)
        lower, upper = (end - linear for end in TimeResponse.of(loss).interval(data))
        return tuple(
            Residuals.of_intervals(lower[rows], upper[rows], data.weights[rows], log)
            for rows in outcome.stratum_rows()
        )


def keeps_response(loss: TimeLoss, data: SurvivalData) -> bool:
    """Whether `y` is the transform of time that the loss names, which a curve must invert."""
    return np.array_equal(loss.y(data), TimeLoss.y(loss, data))


def _depends_on_residuals(loss: TimeLoss, data: SurvivalData, eta: Floats) -> bool:
    """Whether a loss is one of `y - eta`, as a curve of residuals assumes.

    Every `SmoothLoss` is a `TimeLoss`, though it may be a model of odds or of ranks. So a user's
    smooth loss is tested: nudging `y` and `eta` together must leave its gradient nearly still.
    """
    plain = data.time_upper is None and data.entry is None and len(eta) == data.n_rows
    if built_in(type(loss)) or not plain:
        return True
    form = loss.form(data)
    if not form.differentiable or isinstance(form, Squares):
        return True
    nudge = _nudge(loss.y(data))
    later = data.time * np.exp(nudge) if loss.transform == "log" else data.time + nudge
    linear = without_offset(eta, data)
    here, moved = form.subgradient(linear), form.subgradient(linear + nudge)
    try:
        together = loss.form(data.replace(time=later, timefix=False)).subgradient(linear + nudge)
    except (IndexError, KeyError, ValueError):  # it takes only its own grid of times
        return False
    allowed = MOST_DRIFT * np.linalg.norm(moved - here) + ROUNDING * np.linalg.norm(here)
    return bool(np.linalg.norm(together - here) <= allowed)


def _nudge(y: Floats) -> Floats:
    """A small change in `y` that keeps its order and ties, and nearly its mean and spread.

    The quarter of the distinct values that lie nearest the mean move up and down in turn.
    """
    levels, level = np.unique(y, return_inverse=True)
    gaps = np.diff(levels, prepend=-np.inf, append=np.inf)
    room = np.minimum(np.minimum(gaps[:-1], gaps[1:]) / 3, NUDGE * (float(y.std()) or 1.0))
    distance = np.abs(levels - y.mean())
    central = (distance <= np.quantile(distance, 0.25)) & (levels != 0)  # a time of 0 cannot fall
    moves: Floats = room * central * (-1.0) ** np.arange(len(levels))
    return moves[level]
