"""Lin and Ying's additive hazards model."""

from dataclasses import dataclass

import numpy as np

from survopt.base.arrays import Floats, Ints, floats
from survopt.base.errors import DataError
from survopt.data import SurvivalData
from survopt.data.blocks.builders import INSTANT
from survopt.forms import LossForm
from survopt.forms.losses.risk_squares import RiskSquares
from survopt.losses.base import Loss
from survopt.losses.components import (
    Description,
    DirectFormula,
    Fitting,
    FoldScores,
    InfluenceFunction,
    SurvivalCurves,
    component_of,
)
from survopt.losses.curves import AddedHazard, Curve
from survopt.losses.direct import by_stratum
from survopt.losses.influence import Additive, Influence
from survopt.metrics.outcome import Outcome

# The unpenalised fit gives a lower bound only where it is cheap: for this many columns and entries.
MOST_COLUMNS, MOST_ENTRIES = 500, 6e7
LEAST_EIGENVALUE = 1e-9  # of the scaled Hessian: below it, rounding could exceed the margin
MARGIN = 1.02  # the bound allows the loss to fall this many times as far as it does


@dataclass(frozen=True)
class AdditiveHazards(Loss):
    """Lin and Ying's additive hazards model.

    The hazard of a row is `h0(t) + eta`, with `eta = offset + X b` and a baseline `h0` of any
    shape. So a coefficient is a difference of hazards, in events per unit of time. The loss is
    quadratic:

        sum_i w_i (integral Y_i(t) (eta_i - m(t))^2 dt / 2 - d_i (eta_i - m(t_i)))

    Here `w` are the case weights scaled to sum to 1 and `d` is the event indicator. `Y_i(t)` is 1
    while row `i` is at risk, and `m(t)` is the weighted mean of `eta` over the rows at risk in its
    stratum. The loss takes strata, offsets and delayed entry.

    References:
        Lin and Ying (1994), Semiparametric analysis of the additive risk model, Biometrika 81.

    Examples:
        Extra recurrences in 1,000 months, for each centimetre of tumour and each lymph node:

        >>> import survopt as so
        >>> data = so.datasets.load_wpbc(clinical=True).select([30, 31])  # tumour size, nodes
        >>> fit = so.solve(so.Problem(data, so.losses.AdditiveHazards()))
        >>> (1000 * fit.coef).round(2).tolist()
        [0.75, 0.26]
    """

    models = "hazard"
    takes_strata = True
    takes_entry = True

    def check(self, data: SurvivalData) -> None:
        super().check(data)
        if (instant := data.event & (data.time <= INSTANT) & (data.weights > 0)).any():
            raise DataError(
                f"time is zero at {data.where(instant)}, with an event. "
                f"{Description.of(self).label} fits events per unit of time, and such a row has no "
                "time at risk. Drop those rows, add a small amount to every time, or use Cox."
            )

    def form(self, data: SurvivalData) -> RiskSquares:
        outcome = (data.time, data.event, data.shares, data.stratum_codes)
        return RiskSquares(*outcome, offset=data.offset, entry=data.entry)


@component_of(AdditiveHazards)
class AdditiveDescription(Description):
    ratio = None
    meaning = "a higher hazard, by that many events per unit of time"


@component_of(AdditiveHazards)
class AdditiveFormula(DirectFormula):
    def value(self, data: SurvivalData, eta: Floats) -> float:
        total = 0.0
        for rows in by_stratum(data.stratum_codes):
            outcome, centred = Outcome.of(data).take(rows), eta[rows] - eta[rows].mean()
            times, weight, mean = _at_risk(outcome, centred)
            scatter = outcome.at_risk(times, outcome.weights * centred**2) - weight * mean**2
            excess = centred - mean[np.searchsorted(times, outcome.time)]
            total += np.diff(times) @ scatter[1:] / 2 - (outcome.weights * outcome.event) @ excess
        return float(total / data.total_weight)


@component_of(AdditiveHazards)
class AdditiveFitting(Fitting):
    derived_from = ("form",)

    def floor_on_columns(self, data: SurvivalData, form: LossForm) -> float | None:
        """A little below the unpenalised fit, where that is well determined and quickly found."""
        n, p = data.X.shape
        if p > min(n / 2, MOST_COLUMNS, MOST_ENTRIES / n) or not isinstance(data.X, np.ndarray):
            return None
        X, here = floats(data.X - data.X[0]), form.at(np.zeros(n))
        with np.errstate(over="ignore", invalid="ignore"):
            hessian = here.gram(X)
        if not (np.isfinite(hessian).all() and (squares := np.diag(hessian)).min() > 0):
            return None
        values, axes = np.linalg.eigh(hessian / np.sqrt(squares) / np.sqrt(squares)[:, None])
        if values[0] <= LEAST_EIGENVALUE:
            return None
        gradient = here.slope @ X / np.sqrt(squares) @ axes
        return here.value - MARGIN * float(gradient**2 @ (1 / values)) / 2


@component_of(AdditiveHazards)
class AdditiveCurves(SurvivalCurves):
    def estimate(self, data: SurvivalData, eta: Floats) -> tuple[Curve, ...]:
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


@component_of(AdditiveHazards)
class AdditiveInfluenceFunction(InfluenceFunction):
    def at(self, data: SurvivalData, linear: Floats) -> Influence:
        return Additive(data, linear)


@component_of(AdditiveHazards)
class AdditiveScores(FoldScores):
    degree = 1


def _at_risk(outcome: Outcome, eta: Floats) -> tuple[Floats, Floats, Floats]:
    """The times from 0 at which the risk set changes; its weight up to each, and its mean `eta`."""
    times = np.union1d(np.append(outcome.time, 0), [] if outcome.entry is None else outcome.entry)
    held = outcome.at_risk(times, np.ones(len(eta))) > 0
    weight, moment = (held * outcome.at_risk(times, outcome.weights * x) for x in (1.0, eta))
    return times, weight, moment / np.where(held, weight, 1)
