"""The base classes of losses of time: hinges, squares and fixed points."""

from abc import abstractmethod
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from survopt.base.arrays import Floats, floats
from survopt.base.errors import DataError, ParameterError, warn
from survopt.data import SurvivalData
from survopt.forms import Hinges, LossForm, Squares
from survopt.losses.curves import Curve, Residuals
from survopt.losses.curves.base import transformed
from survopt.losses.influence import Influence, Numerical
from survopt.losses.loss import Loss as Loss
from survopt.losses.loss import built_in as built_in
from survopt.losses.loss import derived
from survopt.metrics.outcome import Outcome

Transform = Literal["log", "identity"]


@dataclass(frozen=True)
class TimeLoss(Loss):
    """A loss that regresses on `y`: the logarithm of time, or with "identity" time itself."""

    transform: Transform = field(default="log")

    def __post_init__(self) -> None:
        if self.transform not in ("log", "identity"):
            raise ParameterError(f'transform must be "log" or "identity", not {self.transform!r}.')
        if type(self).transform != self.__dataclass_fields__["transform"].default:
            raise ParameterError(
                f"{type(self).__name__} sets transform as a class attribute, which would be "
                "ignored. Pass it as an argument, or declare it as a field of a dataclass."
            )

    @derived
    def residual_kinds(self) -> tuple[str, ...]:
        return ("censored",) if self.models == "time" else ()

    @derived
    def ratio(self) -> str | None:
        if self.models == "hazard":
            return super().ratio
        return "time ratio" if self.transform == "log" and type(self).y is TimeLoss.y else None

    def check(self, data: SurvivalData) -> None:
        super().check(data)
        self._refuse_zero_times(data)

    def informative(self, data: SurvivalData) -> SurvivalData:
        silent = (data.time == 0) & ~data.event & (data.weights > 0)
        if self.transform != "log" or not silent.any():
            return data
        warn(
            f"{self.label} leaves out {data.where(silent)}: a row censored at time zero tells "
            "nothing about the logarithm of its time."
        )
        return data.reweighted(data.weights * ~silent)

    def _refuse_zero_times(self, data: SurvivalData) -> None:
        if self.transform != "log" or data.time.all():
            return
        if (zero := (data.upper == 0) & (data.weights > 0)).any():
            raise DataError(
                f"time is zero at {data.where(zero)}, with an event, and {self.label} takes its "
                "logarithm. Drop those rows, add a small amount to every time, use "
                'transform="identity", or use Cox.'
            )

    def y(self, data: SurvivalData) -> Floats:
        """The transformed times."""
        if self.transform == "identity":
            return data.time
        self._refuse_zero_times(data)
        if data.time_upper is None and (silent := (data.time == 0) & (data.weights > 0)).any():
            raise DataError(
                f"time is zero at {data.where(silent)}, and {self.label} takes its logarithm. "
                "Use loss.informative(data), which leaves such rows out, as Problem does."
            )
        return np.log(np.where(data.time > 0, data.time, 1))

    def y_interval(self, data: SurvivalData) -> tuple[Floats, Floats]:
        """The ends between which each row's `y` is known to lie. An open end is infinite."""
        lower, upper = self.y(data), data.time_upper
        if upper is None:
            return lower, np.where(data.event, lower, np.inf)
        upper = transformed(upper, self.transform == "log")
        left = (data.time == 0) & (data.upper > 0) & (data.event | (self.transform == "log"))
        return np.where(left, -np.inf, lower), upper

    def _differenced(self, data: SurvivalData, linear: Floats) -> Influence:
        return Numerical(self, data, linear, without_offset(self.y(data), data) - linear)

    def residuals(self, data: SurvivalData, linear: Floats, kind: str) -> Floats:
        """`y` less its fitted value. Interval-censored data get a column for each end."""
        from survopt.losses.profiled import best_parameters

        fitted = linear + best_parameters(self, data, linear)[0]
        if data.time_upper is None:
            return without_offset(self.y(data), data) - fitted
        return np.column_stack([without_offset(y, data) - fitted for y in self.y_interval(data)])

    def survival_curves(self, data: SurvivalData, eta: Floats) -> tuple[Curve, ...]:
        """The Kaplan-Meier curve of the residuals in each stratum; for intervals, Turnbull's."""
        if self.models == "hazard":
            return super().survival_curves(data, eta)
        if not np.array_equal(self.y(data), TimeLoss.y(self, data)):
            return ()
        outcome, log = Outcome.of(data), self.transform == "log"
        linear = eta[: data.n_rows] / (eta[data.n_rows] if self.has_scale else 1)
        if data.time_upper is None:
            parts = outcome.stratum_rows()
            return tuple(Residuals.of(outcome.take(rows), linear[rows], log) for rows in parts)
        lower, upper = (end - linear for end in self.y_interval(data))
        return tuple(
            Residuals.of_intervals(lower[rows], upper[rows], data.weights[rows], log)
            for rows in outcome.stratum_rows()
        )


def without_offset(values: Floats, data: SurvivalData) -> Floats:
    return values if data.offset is None else values - data.offset


@dataclass(frozen=True, init=False)
class OwnFieldsFirst(TimeLoss):
    """In a subclass that is a dataclass, its own fields come first and need no default."""

    transform: Transform = field(default="log", kw_only=True)


class HingeLoss(OwnFieldsFirst):
    """The base of a piecewise-linear loss. Supply `hinges`; the offset is added for you."""

    @abstractmethod
    def hinges(self, data: SurvivalData) -> Hinges:
        """The loss as a function of the whole linear predictor."""

    def value(self, data: SurvivalData, eta: Floats) -> float:
        hinges = self.hinges(data)
        return float(hinges.costs @ np.maximum(hinges.matrix @ eta + hinges.constants, 0))

    def form(self, data: SurvivalData) -> Hinges:
        hinges = self.hinges(data)
        if not isinstance(hinges, Hinges) or hinges.n_rows != data.n_rows:
            raise ParameterError(
                f"{type(self).__name__}.hinges must give Hinges whose matrix has a column for "
                "each row of the data."
            )
        if data.offset is None:
            return hinges
        constants = hinges.arguments(data.offset)
        return Hinges(hinges.matrix, constants, hinges.costs, intercept=hinges.intercept)


class SquaresLoss(OwnFieldsFirst):
    """The base of `sum_i weights_i (response_i - eta_i - b0)^2 / 2`. Override either part."""

    criterion_scale = "squares"

    def response(self, data: SurvivalData) -> Floats:
        """The response of each row; by default `y`."""
        return self.y(data)

    def weights(self, data: SurvivalData) -> Floats:
        """The weight of each row, case weight included; by default `data.shares`."""
        return data.shares

    def value(self, data: SurvivalData, eta: Floats) -> float:
        return float(np.sum(self.weights(data) * (self.response(data) - eta) ** 2) / 2)

    def form(self, data: SurvivalData) -> Squares:
        response, weights = floats(self.response(data)), floats(self.weights(data))
        name = type(self).__name__
        if not response.shape == weights.shape == (data.n_rows,):
            raise ParameterError(f"{name} must give one response and one weight for each row.")
        if not (np.isfinite(response + weights).all() and (weights >= 0).all()):
            raise ParameterError(f"{name} gives a negative weight, NaN or infinity.")
        return Squares(without_offset(response, data), weights)


class FixedPointLoss(TimeLoss):
    """The base of an estimate that refits a convex loss, frozen at the last fit, until it settles.

    `form` gives the loss whose fit starts the loop.
    """

    iterated = True

    @abstractmethod
    def frozen(self, data: SurvivalData, residual: Floats) -> LossForm:
        """The convex loss, offset included, that the residuals `y - offset - X b` define."""

    def frozen_value(self, data: SurvivalData, residual: Floats, eta: Floats) -> float | None:
        """`value` of the frozen loss, or None if there is no formula for it."""
        return None

    def form_at(self, data: SurvivalData, at: Floats) -> LossForm:
        return self.frozen(data, self.y(data) - at)

    def value_at(self, data: SurvivalData, at: Floats, eta: Floats) -> float | None:
        return self.frozen_value(data, self.y(data) - at, eta)

    def _differenced(self, data: SurvivalData, linear: Floats) -> Influence:
        residual = without_offset(self.y(data), data) - linear
        return Numerical(self, data, linear, residual, self.frozen)
