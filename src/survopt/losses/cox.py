"""The Cox partial likelihood."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from survopt.base.arrays import Floats
from survopt.base.errors import ParameterError
from survopt.data import SurvivalData
from survopt.forms import RiskSets
from survopt.losses.base import (
    Loss,
    without_offset,
)
from survopt.losses.components import (
    DirectFormula,
    FoldScores,
    InfluenceFunction,
    ModelResiduals,
    ProportionalHazards,
    component_of,
)
from survopt.losses.covariance import covariance
from survopt.losses.curves import Breslow, BreslowWithErrors, Curve
from survopt.losses.direct import by_stratum, log_sum_at_risk
from survopt.losses.influence import HAZARD_RESIDUALS, PartialLikelihood
from survopt.losses.influence.timeline import Timeline
from survopt.metrics.outcome import Outcome


@dataclass(frozen=True)
class Cox(Loss):
    """Cox's proportional hazards model.

    The hazard of a row is `h0(t) exp(eta)`, with `eta = offset + X b` and a baseline `h0` of any
    shape. So `exp(coef)` is a hazard ratio, and a positive coefficient means an earlier event. The
    loss is the negative log partial likelihood, divided by the total weight. Without ties it is

        sum_i w_i d_i (log(sum_{j at risk at t_i} weight_j exp(eta_j)) - eta_i)

    where `w` are the case weights scaled to sum to 1 and `d` is the event indicator. The loss takes
    strata, each with its own baseline, and offsets, delayed entry and covariates that change over
    time. It has no intercept. Survival curves use Breslow's estimate of the baseline.

    Args:
        ties: How events at the same time are handled: "efron" (the default, as in R's `coxph`) or
            "breslow". Efron's rule is the more accurate. With case weights it follows R, under
            which a weight of 2 is not quite a repeated row.

    References:
        Cox (1972), Regression models and life-tables, Journal of the Royal Statistical Society B
        34.

        Efron (1977), The efficiency of Cox's likelihood function for censored data, Journal of the
        American Statistical Association 72.

    Examples:
        The hazard ratios of recurrence for the size of the tumour and the number of lymph nodes:

        >>> import numpy as np
        >>> import survopt as so
        >>> data = so.datasets.load_wpbc(clinical=True).select([30, 31])  # tumour size, nodes
        >>> fit = so.solve(so.Problem(data, so.losses.Cox()))
        >>> np.exp(fit.coef).round(2).tolist()
        [1.12, 1.04]
    """

    ties: Literal["efron", "breslow"] = "efron"

    models = "hazard"
    takes_strata = True
    takes_entry = True

    def __post_init__(self) -> None:
        if self.ties not in ("efron", "breslow"):
            raise ParameterError(f'ties must be "efron" or "breslow", not {self.ties!r}.')
        object.__setattr__(self, "weights_are_repeats", self.ties == "breslow")

    def form(self, data: SurvivalData) -> RiskSets:
        return RiskSets(
            data.time,
            data.event,
            data.weights,
            data.stratum_codes,
            efron=self.ties == "efron",
            offset=data.offset,
            entry=data.entry,
            total=data.total_weight,
        )


@component_of(Cox)
class CoxFormula(DirectFormula):
    loss: Cox

    def value(self, data: SurvivalData, eta: Floats) -> float:
        logs, total = np.log(data.weights) + eta, 0.0
        entry = np.full(data.n_rows, -np.inf) if data.entry is None else data.entry
        for rows in by_stratum(data.stratum_codes):
            dead = rows[data.event[rows]][np.argsort(data.time[rows][data.event[rows]])]
            times = data.time[dead]
            at_risk = log_sum_at_risk(logs[rows], entry[rows], data.time[rows], times)
            first = np.searchsorted(times, times)
            ties, weight, dying = (
                np.bincount(first, each)[first]
                for each in (None, data.shares[dead], np.exp(logs[dead] - at_risk))
            )
            gone = (np.arange(len(dead)) - first) / ties * (self.loss.ties == "efron")
            total += weight / ties @ (at_risk + np.log1p(-gone * dying))
            total -= data.shares[dead] @ eta[dead]
        return float(total)


@component_of(Cox)
class CoxInfluenceFunction(InfluenceFunction):
    loss: Cox

    def at(self, data: SurvivalData, linear: Floats) -> PartialLikelihood:
        return PartialLikelihood(data, linear, efron=self.loss.ties == "efron")


@component_of(Cox)
class CoxResiduals(ModelResiduals):
    loss: Cox

    kinds = HAZARD_RESIDUALS

    def compute(self, data: SurvivalData, linear: Floats, kind: str) -> Floats:
        return PartialLikelihood(data, linear, efron=self.loss.ties == "efron").residuals(kind)


@component_of(Cox)
class CoxScores(FoldScores):
    criterion_scale = "likelihood"
    degree = 1


@component_of(Cox)
class CoxCurves(ProportionalHazards):
    derived_from = ("form",)

    def with_errors(
        self, data: SurvivalData, eta: Floats, X: Floats
    ) -> tuple[tuple[Curve, ...], Floats] | None:
        influence = InfluenceFunction.of(self.loss).at(data, without_offset(eta, data))
        centred, outcome = X - np.average(X, 0, data.weights), Outcome.of(data)
        found = covariance(data, influence.slope(centred), influence.rows(centred))
        if found is None:
            return None
        # A sampling weight is not a count: it enters the variance squared.
        noise = data.weights ** (1 + data.has_sampling_weights) * data.event
        curves = tuple(
            _with_errors(outcome.take(rows), eta[rows], X[rows], noise[rows])
            for rows in outcome.stratum_rows()
        )
        return curves, found


def _with_errors(outcome: Outcome, eta: Floats, X: Floats, noise: Floats) -> BreslowWithErrors:
    curve = Breslow.of(outcome, eta)
    line = Timeline(outcome.time, np.zeros(len(eta), np.int64), outcome.entry)
    risk, deaths = outcome.weights * np.exp(eta - eta.max()), outcome.deaths()[1]
    steps = np.searchsorted(line.times, curve.steps)
    at_risk = line.at_risk(risk)[steps]
    hazard, centre = np.cumsum(deaths / at_risk), X.mean(axis=0)
    variance = np.cumsum(line.leaving(noise)[steps] / at_risk**2) / hazard**2
    sums = line.at_risk(risk[:, None] * (X - centre))[steps]
    means = np.cumsum(sums * (deaths / at_risk**2)[:, None], axis=0) / hazard[:, None]
    return BreslowWithErrors(curve.steps, curve.values, variance, centre + means)
