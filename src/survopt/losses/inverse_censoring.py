"""What the two losses that weight by the inverse of the censoring curve share."""

import numpy as np

from survopt.base.arrays import Floats
from survopt.base.errors import warn
from survopt.data import SurvivalData
from survopt.data.kaplan_meier import censoring_weights
from survopt.losses.base import SquaresLoss

LEAST_EFFICIENCY = 1 / 3


class InverseCensoringLoss(SquaresLoss):
    """A least-squares loss built on `v_i = d_i / G(t_i-)`."""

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
