"""Lin and Ying's additive hazards model."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from survopt.base.arrays import Floats, Ints, floats
from survopt.base.errors import DataError
from survopt.data import SurvivalData
from survopt.forms import LossForm, Smooth
from survopt.forms.losses.risk_squares import RiskSquares
from survopt.losses.base import Loss
from survopt.losses.curves import AddedHazard, Curve
from survopt.losses.direct import by_stratum
from survopt.losses.influence import Additive, Influence
from survopt.metrics.outcome import Outcome


@dataclass(frozen=True)
class AdditiveHazards(Loss):
    """`sum_i w_i (integral Y_i(t) (eta_i - m(t))^2 dt / 2 - d_i (eta_i - m(t_i)))`.

    `Y_i(t)` is 1 while row `i` is at risk, and `m(t)` is the weighted mean of `eta` over the rows
    at risk in its stratum. Lin and Ying (1994). A coefficient is a difference of hazards: events
    per unit of time. Takes strata, offsets and delayed entry.
    """

    models = "hazard"
    takes_strata = True
    takes_entry = True

    @property
    def ratio(self) -> None:
        return None

    @property
    def meaning(self) -> str:
        return "a higher hazard, by that many events per unit of time"

    def check(self, data: SurvivalData) -> None:
        super().check(data)
        if (instant := data.event & (data.time == 0) & (data.weights > 0)).any():
            raise DataError(
                f"time is zero at {data.where(instant)}, with an event. {self.label} fits events "
                "per unit of time, and such a row has no time at risk. Drop those rows, add a "
                "small amount to every time, or use Cox."
            )

    def value(self, data: SurvivalData, eta: Floats) -> float:
        total = 0.0
        for rows in by_stratum(data.stratum_codes):
            outcome, centred = Outcome.of(data).take(rows), eta[rows] - eta[rows].mean()
            times, weight, mean = _at_risk(outcome, centred)
            scatter = outcome.at_risk(times, outcome.weights * centred**2) - weight * mean**2
            excess = centred - mean[np.searchsorted(times, outcome.time)]
            total += np.diff(times) @ scatter[1:] / 2 - (outcome.weights * outcome.event) @ excess
        return float(total / data.weights.sum())

    def form(self, data: SurvivalData) -> RiskSquares:
        outcome = (data.time, data.event, data.shares, data.stratum_codes)
        return RiskSquares(*outcome, offset=data.offset, entry=data.entry)

    def floor_on_columns(self, data: SurvivalData, form: LossForm) -> float | None:
        """A little below the unpenalised fit, where that is well determined and quickly found."""
        n, p = data.X.shape
        if not isinstance(form, Smooth) or p > min(n / 2, 500, 6e7 / n) or sparse.issparse(data.X):
            return None
        X, here = floats(data.X - data.X[0]), form.at(np.zeros(n))
        with np.errstate(over="ignore", invalid="ignore"):
            hessian = here.gram(X)
        if not (np.isfinite(hessian).all() and (squares := np.diag(hessian)).min() > 0):
            return None
        values, axes = np.linalg.eigh(hessian / np.sqrt(squares) / np.sqrt(squares)[:, None])
        steps = here.slope @ X / np.sqrt(squares) @ axes
        return here.value - 0.51 * float(steps**2 @ (1 / values)) if values[0] > 1e-9 else None

    def survival_curves(self, data: SurvivalData, eta: Floats) -> tuple[Curve, ...]:
        def curve(rows: Ints) -> AddedHazard:
            outcome = Outcome.of(data).take(rows)
            times, weight, mean = _at_risk(outcome, eta[rows])
            widths, places = (
                np.diff(times, prepend=0) * (weight > 0),
                times.searchsorted(outcome.time),
            )
            deaths = np.bincount(places, outcome.weights * outcome.event, len(times))
            counted = np.cumsum(deaths / np.where(weight > 0, weight, 1))
            return AddedHazard(times, counted, np.cumsum(widths * mean), np.cumsum(widths))

        return tuple(map(curve, by_stratum(data.stratum_codes)))

    def influence(self, data: SurvivalData, linear: Floats) -> Influence:
        return Additive(data, linear)

    def weight_degree(self, data: SurvivalData) -> int:
        return 1


def _at_risk(outcome: Outcome, eta: Floats) -> tuple[Floats, Floats, Floats]:
    """The times from 0 at which the risk set changes; its weight up to each, and its mean `eta`."""
    times = np.union1d(np.append(outcome.time, 0), [] if outcome.entry is None else outcome.entry)
    held = outcome.at_risk(times, np.ones(len(eta))) > 0
    weight, moment = (held * outcome.at_risk(times, outcome.weights * x) for x in (1.0, eta))
    return times, weight, moment / np.where(held, weight, 1)
