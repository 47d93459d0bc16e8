"""The influence function of a loss, on which its standard errors rest."""

from typing import ClassVar

from survopt.base.arrays import Floats
from survopt.data import SurvivalData
from survopt.forms import LossForm
from survopt.losses.components.base import Component, LossLike
from survopt.losses.components.fitting import ExtraParameters
from survopt.losses.influence import Influence, Numerical
from survopt.losses.profiled import ProfiledForm


class InfluenceFunction(Component):
    """How the gradient of a loss responds to the coefficients and to the weight of each row.

    The default takes finite differences, at the cost of one evaluation of the loss for each row.

    Examples:
        >>> import numpy as np
        >>> import survopt as so
        >>> from survopt.losses.components import InfluenceFunction
        >>> data = so.SurvivalData([[0.0], [1.0]], [1.0, 3.0], [True, True])
        >>> influence = InfluenceFunction.of(so.losses.Cox()).at(data, np.zeros(2))
        >>> influence.gradient.round(2).tolist()
        [-0.25, 0.25]
    """

    derived_from: ClassVar[tuple[str, ...]] = ("form",)

    def at(self, data: SurvivalData, linear: Floats) -> Influence:
        """The estimating function near the fit whose `X @ coef` is `linear`."""
        if ExtraParameters.of(self.loss).names:
            return Numerical(ProfiledLoss(self.loss), data, linear)
        return Numerical(self.loss, data, linear)


class ProfiledLoss:
    """A loss as a function of `X @ coef` alone, with its extra parameters profiled out.

    It need not be convex, and is used only for finite differences.
    """

    def __init__(self, loss: LossLike) -> None:
        self.loss, self.weights_are_repeats = loss, loss.weights_are_repeats

    def form(self, data: SurvivalData) -> LossForm:
        return ProfiledForm(self.loss.form(data), ExtraParameters.of(self.loss).coordinates(data))
