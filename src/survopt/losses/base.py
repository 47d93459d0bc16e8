"""What a loss is, and the base classes of losses that are hinges, squares or fixed points."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import ClassVar, Literal

import numpy as np

from survopt.base.arrays import Floats, floats
from survopt.base.errors import DataError, ParameterError, UnsupportedError
from survopt.data import SurvivalData
from survopt.forms import Hinges, LossForm, Squares

Transform = Literal["log", "identity"]


class Loss(ABC):
    """A function of the linear predictor. Subclass the base for its form, or return any form.

    Attributes:
        models: "time" if a larger predictor means longer survival, "hazard" if shorter.
        takes_strata: Whether the loss uses strata. If not, data with strata are refused.
        takes_entry: The same for delayed entry.
        convex: Declares that the loss is convex in the predictor. If not, it cannot be fitted.
        order_invariant: Declares that the order of the rows does not matter.
        weights_are_repeats: Declares that a weight of 2 equals a repeated row.
    """

    models: ClassVar[Literal["time", "hazard"]] = "time"
    takes_strata: ClassVar[bool] = False
    takes_entry: ClassVar[bool] = False
    convex: bool = True
    order_invariant: bool = True
    weights_are_repeats: bool = True

    @abstractmethod
    def form(self, data: SurvivalData) -> LossForm:
        """The loss on these data, offset included. Every row has a positive weight."""

    def check(self, data: SurvivalData) -> None:
        """Refuse data that the loss would have to ignore or cannot use."""
        name = type(self).__name__
        if not self.convex:
            raise UnsupportedError(
                f"{name} is not convex, so no backend takes it and no fit can be certified. "
                "Write it as a FixedPointLoss, whose frozen losses are convex."
            )
        if data.strata is not None and not self.takes_strata:
            raise DataError(
                f"{name} does not take strata. Use StratifiedGehan (stratified-gehan) or Cox "
                "(cox), or leave the strata out."
            )
        if data.entry is not None and not self.takes_entry:
            raise DataError(
                f"{name} does not take delayed entry. Use Cox (cox), or leave the entry times out."
            )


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

    def check(self, data: SurvivalData) -> None:
        super().check(data)
        self._refuse_zero_times(data)

    def _refuse_zero_times(self, data: SurvivalData) -> None:
        if self.transform == "log" and (zero := (data.time == 0) & (data.weights > 0)).any():
            raise DataError(
                f"time is zero at {data.where(zero)}, and {type(self).__name__} takes its "
                "logarithm. Drop those rows, add a small amount to every time, use "
                'transform="identity", or use Cox.'
            )

    def y(self, data: SurvivalData) -> Floats:
        """The transformed times."""
        if self.transform == "identity":
            return data.time
        self._refuse_zero_times(data)
        return np.log(np.where(data.time > 0, data.time, 1))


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

    def response(self, data: SurvivalData) -> Floats:
        """The response of each row; by default `y`."""
        return self.y(data)

    def weights(self, data: SurvivalData) -> Floats:
        """The weight of each row, case weight included; by default `data.shares`."""
        return data.shares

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

    @abstractmethod
    def frozen(self, data: SurvivalData, residual: Floats) -> LossForm:
        """The convex loss, offset included, that the residuals `y - offset - X b` define."""
