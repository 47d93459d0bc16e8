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
from survopt.losses.components import Description, DirectFormula, ExtraParameters, component_of
from survopt.losses.coordinates import Coordinates
from survopt.losses.time_loss import (
    OwnFieldsFirst,
    TimeLoss,
    residual_ends,
)

FURTHEST = 20  # standardised residuals up to this keep exp(z) and exp(-z^2 / 2) in range
LEAST_SPREAD = 1e-7  # relative to the centre: a smaller spread is the rounding of equal times
HUGE = 1e200  # a larger loss counts as infinite, since its derivatives could overflow


class SmoothLoss(OwnFieldsFirst):
    """The base of a twice-differentiable loss. Supply `value`, `gradient` and `hessian`.

    `eta` always includes the offset and the intercept. If the loss has `SmoothParameters`, `eta`
    ends with them, and the loss must be convex in the whole of it.

    Args:
        transform: "log" (the default) or "identity": what `self.y(data)` does to time.

    Attributes:
        intercept: Whether the loss has a free intercept.
        shift_invariant: Whether adding one number to every `eta` of a stratum changes nothing.

    Examples:
        Exponential times with the mean `exp(eta)`:

        >>> import numpy as np
        >>> import survopt as so
        >>> class Exponential(so.losses.SmoothLoss):
        ...     intercept = True
        ...
        ...     def value(self, data, eta):
        ...         z = self.y(data) - eta
        ...         return data.shares @ (np.exp(z) - data.event * z)
        ...
        ...     def gradient(self, data, eta):
        ...         return data.shares * (data.event - np.exp(self.y(data) - eta))
        ...
        ...     def hessian(self, data, eta, X):
        ...         return X.T * (data.shares * np.exp(self.y(data) - eta)) @ X
        >>> data = so.SurvivalData([[0], [0], [1], [1]], [1, 3, 2, 10], [1, 1, 1, 0])
        >>> np.exp(so.solve(so.Problem(data, Exponential())).coef).round(2).tolist()
        [6.0]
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

    def form(self, data: SurvivalData) -> Smooth:
        return SuppliedSmooth(self, data)


@component_of(SmoothLoss)
class SmoothFormula(DirectFormula):
    loss: SmoothLoss

    derived_from = ()

    def value(self, data: SurvivalData, eta: Floats) -> float:
        return self.loss.value(data, eta)


@component_of(SmoothLoss)
class SmoothParameters(ExtraParameters):
    """The extra parameters of a `SmoothLoss`. Subclass it, and set `names` and `has_scale`.

    A scale starts from the spread of `y`, and an intercept beside it from the mean of `y`.

    Examples:
        >>> from survopt.losses import SmoothLoss, SmoothParameters
        >>> from survopt.losses.components import component_of
        >>> class Gamma(SmoothLoss):
        ...     intercept = True
        >>> @component_of(Gamma)
        ... class Shape(SmoothParameters):
        ...     names = ("shape",)
    """

    loss: SmoothLoss

    def start(self, data: SurvivalData) -> Floats:
        start = super().start(data)
        if self.has_scale:
            start[:1] = 1 / location_and_scale(self.loss, data)[1]
        return start

    def coordinates(self, data: SurvivalData) -> Coordinates:
        coordinates = super().coordinates(data)
        if not (self.has_scale and self.loss.intercept):
            return coordinates
        return replace(coordinates, origin=location_and_scale(self.loss, data)[0])


def location_and_scale(loss: TimeLoss, data: SurvivalData) -> tuple[float, float]:
    """A rough centre and spread of `y`, with no value more than `FURTHEST` spreads away."""
    lower, upper = residual_ends(loss, data, 0.0)
    known = np.isfinite(lower) | np.isfinite(upper)
    if not known.any():
        return 0.0, 1.0
    y, weights = np.where(np.isfinite(upper), upper, lower)[known], data.weights[known]
    centre = float(np.average(y, weights=weights))
    spread = max(np.sqrt(np.average((y - centre) ** 2, weights=weights)), np.ptp(y) / FURTHEST)
    return centre, float(spread) if spread > LEAST_SPREAD * abs(centre) else abs(centre) or 1.0


class SuppliedSmooth(Extended):
    """The form of a `SmoothLoss`."""

    def __init__(self, loss: SmoothLoss, data: SurvivalData) -> None:
        self.loss, self.data, self.label = loss, data, Description.of(loss).label
        self.coordinates = ExtraParameters.of(loss).coordinates(data)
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
            if (value := float(loss.value(data, whole))) > HUGE:
                return outside(self.n_rows)
        gradient = floats(loss.gradient(data, whole))
        if gradient.shape != eta.shape:
            also = ", and then one for each extra parameter" * bool(self.n_extra)
            raise ParameterError(f"{self.label}.gradient must give one number a row{also}.")

        def gram(X: Floats) -> Floats:
            hessian = floats(loss.hessian(data, whole, coordinates.columns(X)))
            if hessian.shape != (X.shape[1], X.shape[1]):
                raise ParameterError(
                    f"{self.label}.hessian must give X' H X, with a row and a column for "
                    f"each of the {X.shape[1]} columns of X, but its shape is {hessian.shape}."
                )
            return hessian

        slope = coordinates.slope(gradient)
        return Expansion(value, slope, value - float(slope @ eta), gram)
