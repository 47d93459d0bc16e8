"""The base classes of losses that are hinges, squares or fixed points."""

from abc import abstractmethod
from typing import ClassVar

import numpy as np

from survopt.base.arrays import Floats, floats
from survopt.base.errors import ParameterError
from survopt.data import SurvivalData
from survopt.forms import Hinges, LossForm, Squares
from survopt.losses.components import (
    DirectFormula,
    ExtraParameters,
    FoldScores,
    InfluenceFunction,
    component_of,
)
from survopt.losses.influence import Influence, Numerical
from survopt.losses.loss import Loss as Loss
from survopt.losses.loss import built_in as built_in
from survopt.losses.time_loss import OwnFieldsFirst, TimeFitting
from survopt.losses.time_loss import TimeLoss as TimeLoss
from survopt.losses.time_loss import Transform as Transform
from survopt.losses.time_loss import without_offset as without_offset


class HingeLoss(OwnFieldsFirst):
    """The base of a piecewise-linear loss, `sum_k costs_k max(matrix_k @ eta + constants_k, 0)`.

    Supply `hinges`. The offset is added for you.

    Args:
        transform: "log" (the default) or "identity": what `self.y(data)` does to time.

    Examples:
        The absolute error, in which a censored time may be exceeded at no cost:

        >>> import numpy as np
        >>> import survopt as so
        >>> class AbsoluteError(so.losses.HingeLoss):
        ...     def hinges(self, data):
        ...         rows, y = np.eye(data.n_rows), self.y(data)
        ...         costs = np.append(data.shares, data.shares * data.event)
        ...         matrix, constants = np.vstack([-rows, rows]), np.append(y, -y)
        ...         return so.forms.Hinges(matrix, constants, costs, intercept=True)
        >>> data = so.SurvivalData([[0.0], [1.0]], [1.0, 3.0], [True, False])
        >>> AbsoluteError(transform="identity").form(data).value(np.array([2.0, 9.0]))
        0.5
    """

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


@component_of(HingeLoss)
class HingeFormula(DirectFormula):
    loss: HingeLoss

    def value(self, data: SurvivalData, eta: Floats) -> float:
        hinges = self.loss.hinges(data)
        return float(hinges.costs @ np.maximum(hinges.matrix @ eta + hinges.constants, 0))


class SquaresLoss(OwnFieldsFirst):
    """The base of a least-squares loss, `sum_i weights_i (response_i - eta_i - b0)^2 / 2`.

    Override `response`, `weights` or both. The intercept `b0` is free, and the offset is added for
    you.

    Args:
        transform: "log" (the default) or "identity": what `self.y(data)` does to time.

    Examples:
        >>> import survopt as so
        >>> class EventsOnly(so.losses.SquaresLoss):
        ...     def weights(self, data):
        ...         return data.shares * data.event
        >>> data = so.SurvivalData([[0.0], [1.0], [2.0]], [1.0, 3.0, 4.0], [True, True, False])
        >>> so.solve(so.Problem(data, EventsOnly(transform="identity"))).coef.round(3).tolist()
        [2.0]
    """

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


@component_of(SquaresLoss)
class SquaresFormula(DirectFormula):
    loss: SquaresLoss

    def value(self, data: SurvivalData, eta: Floats) -> float:
        return float(np.sum(self.loss.weights(data) * (self.loss.response(data) - eta) ** 2) / 2)


@component_of(SquaresLoss)
class SquaresScores(FoldScores):
    criterion_scale = "squares"


class ClosedFormInfluence(InfluenceFunction):
    """The base of an influence function that is derived for one response and one set of weights."""

    loss: TimeLoss
    derived_from = ("form", "frozen", "hinges", "response", "weights", "censoring_weights")


class FixedPointLoss(TimeLoss):
    """The base of an estimate that refits a convex loss, frozen at the last fit, until it settles.

    Supply `form`, the loss whose fit starts the loop, and `frozen`.

    Args:
        transform: "log" (the default) or "identity": what `self.y(data)` does to time.

    Examples:
        Iteratively reweighted least squares for the Cauchy loss, which is not convex:

        >>> import survopt as so
        >>> class Cauchy(so.losses.FixedPointLoss):
        ...     def form(self, data):
        ...         return so.forms.Squares(self.y(data), data.shares)
        ...
        ...     def frozen(self, data, residual):
        ...         centred = residual - data.shares @ residual
        ...         return so.forms.Squares(self.y(data), data.shares / (1 + centred**2))
        >>> data = so.datasets.load_wpbc(clinical=True)
        >>> print(so.solve(so.Problem(data, Cauchy(), so.penalties.L1(0.05))).status)
        fixed_point
    """

    @abstractmethod
    def frozen(self, data: SurvivalData, residual: Floats) -> LossForm:
        """The convex loss, offset included, that the residuals `y - offset - X b` define."""


@component_of(FixedPointLoss)
class FixedPointFitting(TimeFitting):
    loss: FixedPointLoss
    iterated = True

    def form_at(self, data: SurvivalData, at: Floats) -> LossForm:
        return self.loss.frozen(data, self.loss.y(data) - at)


@component_of(FixedPointLoss)
class FixedPointFormula(DirectFormula):
    loss: FixedPointLoss
    derived_from: ClassVar[tuple[str, ...]] = ()

    def value_at(self, data: SurvivalData, at: Floats, eta: Floats) -> float | None:
        return self.frozen_value(data, self.loss.y(data) - at, eta)


@component_of(FixedPointLoss)
class FixedPointInfluenceFunction(InfluenceFunction):
    """Finite differences in which the frozen loss moves with the fit."""

    loss: FixedPointLoss
    derived_from = ()

    def at(self, data: SurvivalData, linear: Floats) -> Influence:
        if ExtraParameters.of(self.loss).names:
            return super().at(data, linear)
        residual = without_offset(self.loss.y(data), data) - linear
        return Numerical(self.loss, data, linear, residual, self.loss.frozen)
