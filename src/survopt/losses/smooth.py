"""The base class of a smooth loss, and the form that calls its methods."""

from abc import abstractmethod
from dataclasses import replace
from typing import ClassVar

import numpy as np

from survopt.base.arrays import Floats, Ints, floats
from survopt.base.errors import ParameterError
from survopt.data import SurvivalData
from survopt.forms import Expansion, Smooth
from survopt.forms.losses.extended import Extended, outside
from survopt.losses.base import OwnFieldsFirst, TimeLoss, without_offset
from survopt.losses.coordinates import Coordinates


class SmoothLoss(OwnFieldsFirst):
    """The base of a twice-differentiable loss. `eta` always includes the offset and intercept.

    With `extra_names`, `eta` ends with those parameters, and the loss must be convex in the whole.

    Attributes:
        intercept: Whether the loss wants a free intercept.
        shift_invariant: Whether adding one number to every `eta` of a stratum changes nothing.
    """

    intercept: ClassVar[bool] = False
    shift_invariant: ClassVar[bool] = False

    @abstractmethod
    def value(self, data: SurvivalData, eta: Floats) -> float:
        """The loss."""

    @abstractmethod
    def gradient(self, data: SurvivalData, eta: Floats) -> Floats:
        """Its gradient in `eta`."""

    @abstractmethod
    def hessian(self, data: SurvivalData, eta: Floats, X: Floats) -> Floats:
        """`X' H X` for the dense columns `X`, `H` being the Hessian in `eta`."""

    def floor(self, data: SurvivalData) -> float:
        """A number that the loss never falls below. The certificate relies on it."""
        return 0.0

    def extra_start(self, data: SurvivalData) -> Floats:
        start = super().extra_start(data)
        if self.has_scale:
            start[:1] = 1 / location_and_scale(self, data)[1]
        return start

    def coordinates(self, data: SurvivalData) -> Coordinates:
        coordinates = super().coordinates(data)
        if not (self.has_scale and self.intercept):
            return coordinates
        return replace(coordinates, origin=location_and_scale(self, data)[0])

    def form(self, data: SurvivalData) -> Smooth:
        return SuppliedSmooth(self, data)


def location_and_scale(loss: TimeLoss, data: SurvivalData) -> tuple[float, float]:
    """A rough centre and spread of `y`, from which no value lies more than 20 spreads."""
    lower, upper = (without_offset(end, data) for end in loss.y_interval(data))
    known = np.isfinite(lower) | np.isfinite(upper)
    if not known.any():
        return 0.0, 1.0
    y, weights = np.where(np.isfinite(upper), upper, lower)[known], data.weights[known]
    centre = float(np.average(y, weights=weights))
    spread = max(np.sqrt(np.average((y - centre) ** 2, weights=weights)), np.ptp(y) / 20)
    return centre, float(spread) if spread > 1e-7 * abs(centre) else abs(centre) or 1.0


class SuppliedSmooth(Extended):
    """The form of a `SmoothLoss`."""

    def __init__(self, loss: SmoothLoss, data: SurvivalData) -> None:
        self.loss, self.data, self.coordinates = loss, data, loss.coordinates(data)
        self.n_extra = self.coordinates.n_extra
        self.n_rows = data.n_rows + self.n_extra
        self.floor, self.intercept = loss.floor(data), loss.intercept

    def blocks(self) -> Ints | None:
        return self.data.stratum_codes if self.loss.shift_invariant else super().blocks()

    def at(self, eta: Floats) -> Expansion:
        loss, data, coordinates = self.loss, self.data, self.coordinates
        whole = coordinates.eta(eta)
        if not coordinates.allows(whole[data.n_rows :]):
            return outside(self.n_rows)
        with np.errstate(over="ignore"):  # a line search may try a point far out
            if (value := float(loss.value(data, whole))) > 1e200:
                return outside(self.n_rows)
        gradient = floats(loss.gradient(data, whole))
        if gradient.shape != eta.shape:
            also = ", and then one for each of extra_names" * bool(self.n_extra)
            raise ParameterError(f"{loss.label}.gradient must give one number a row{also}.")

        def gram(X: Floats) -> Floats:
            hessian = floats(loss.hessian(data, whole, coordinates.columns(X)))
            if hessian.shape != (X.shape[1], X.shape[1]):
                raise ParameterError(
                    f"{loss.label}.hessian must give X' H X, with a row and a column for "
                    f"each of the {X.shape[1]} columns of X, but its shape is {hessian.shape}."
                )
            return hessian

        slope = coordinates.slope(gradient)
        return Expansion(value, slope, value - float(slope @ eta), gram)
