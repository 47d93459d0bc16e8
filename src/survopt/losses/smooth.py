"""The base class of a smooth loss, and the form that calls its methods."""

from abc import abstractmethod
from typing import ClassVar

from survopt.base.arrays import Floats, Ints, floats
from survopt.base.errors import ParameterError
from survopt.data import SurvivalData
from survopt.forms import Expansion, Smooth
from survopt.losses.base import OwnFieldsFirst


class SmoothLoss(OwnFieldsFirst):
    """The base of a twice-differentiable loss. `eta` always includes the offset and intercept.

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

    def form(self, data: SurvivalData) -> Smooth:
        return SuppliedSmooth(self, data)


class SuppliedSmooth(Smooth):
    """The form of a `SmoothLoss`."""

    def __init__(self, loss: SmoothLoss, data: SurvivalData) -> None:
        self.loss, self.data, self.n_rows = loss, data, data.n_rows
        self.floor, self.intercept = loss.floor(data), loss.intercept

    def blocks(self) -> Ints | None:
        return self.data.stratum_codes if self.loss.shift_invariant else super().blocks()

    def at(self, eta: Floats) -> Expansion:
        loss, data = self.loss, self.data
        whole = eta if data.offset is None else eta + data.offset
        value, slope = float(loss.value(data, whole)), floats(loss.gradient(data, whole))
        if slope.shape != eta.shape:
            raise ParameterError(f"{type(loss).__name__}.gradient must give one number a row.")

        def gram(X: Floats) -> Floats:
            hessian = floats(loss.hessian(data, whole, X))
            if hessian.shape != (X.shape[1], X.shape[1]):
                raise ParameterError(
                    f"{type(loss).__name__}.hessian must give X' H X, with a row and a column for "
                    f"each of the {X.shape[1]} columns of X, but its shape is {hessian.shape}."
                )
            return hessian

        return Expansion(value, slope, value - float(slope @ eta), gram)
