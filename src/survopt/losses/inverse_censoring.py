"""What the losses that weight by the inverse of the censoring curve share."""

from abc import abstractmethod

import numpy as np

from survopt.base.arrays import Floats, Ints
from survopt.base.errors import warn
from survopt.data import SurvivalData
from survopt.data.kaplan_meier import censoring_weights
from survopt.forms import LossForm
from survopt.losses.base import (
    SquaresLoss,
)
from survopt.losses.components import DirectFormula, FoldScorer, FoldScores, component_of
from survopt.losses.time_loss import (
    OwnFieldsFirst,
    without_offset,
)

LEAST_EFFICIENCY = 1 / 3  # weighted events that count for less of their number get a warning


class InverseCensoringWeights(OwnFieldsFirst):
    """A loss built on the inverse probability of censoring weights, `v_i = d_i / G(t_i-)`."""

    def censoring_weights(self, data: SurvivalData) -> Floats:
        """`v` for each row. `data.shares * v` is the row's share of the Kaplan-Meier jump."""
        return censoring_weights(data.time, data.event, data.weights)

    def check(self, data: SurvivalData) -> None:
        super().check(data)
        v, w = self.censoring_weights(data), data.shares
        # Kish's effective sample size of the events, as a share of their number.
        efficiency = (w @ v) ** 2 / (w @ v**2) / (w @ data.event)
        if efficiency < LEAST_EFFICIENCY:
            heaviest = np.arange(data.n_rows) == (w * v).argmax()
            warn(
                f"A few censoring weights dominate the {type(self).__name__} fit: "
                f"{data.where(heaviest)} alone has {(w * v).max() / (w @ v):.0%} of the "
                f"weight, and the events count for {efficiency:.0%} of their number. Gehan and "
                "MeanImputedLeastSquares do not weight by censoring."
            )


class InverseCensoringLoss(InverseCensoringWeights, SquaresLoss):
    """A least-squares loss built on those weights."""


class WeightedEventsLoss(InverseCensoringWeights):
    """`sum_i w_i v_i rho(e_i - b0)`, for a convex function `rho` of one residual."""

    def response(self, data: SurvivalData) -> Floats:
        """The response of each row, which is `y`."""
        return self.y(data)

    def weights(self, data: SurvivalData) -> Floats:
        """The weight `w_i v_i` of each row, which is its share of the Kaplan-Meier jump."""
        return data.shares * self.censoring_weights(data)

    @abstractmethod
    def rho(self, residual: Floats) -> Floats:
        """The loss of each residual."""

    @abstractmethod
    def weighted_form(self, response: Floats, weights: Floats) -> LossForm:
        """`sum_i weights_i rho(response_i - eta_i)`, with a free intercept."""

    def form(self, data: SurvivalData) -> LossForm:
        return self.weighted_form(without_offset(self.response(data), data), self.weights(data))


@component_of(WeightedEventsLoss)
class WeightedEventsFormula(DirectFormula):
    loss: WeightedEventsLoss

    def value(self, data: SurvivalData, eta: Floats) -> float:
        return float(self.loss.weights(data) @ self.loss.rho(self.loss.response(data) - eta))


@component_of(WeightedEventsLoss)
class WeightedEventsScores(FoldScores):
    """As for least squares, the censoring curve comes from all rows: a fold's would be noisy."""

    loss: WeightedEventsLoss
    derived_from = ("form",)
    degree = 1

    def scorer(self, data: SurvivalData, train: Ints, test: Ints, difference: bool) -> FoldScorer:
        response = without_offset(self.loss.response(data), data)[test]
        weights = self.loss.weights(data)[test] / data.shares[test].sum()
        rho = self.loss.rho
        return FoldScorer(test, lambda linear, extra: float(weights @ rho(response - linear)))
