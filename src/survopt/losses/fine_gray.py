"""Fine and Gray's model of the incidence of one cause among several."""

from dataclasses import dataclass

import numpy as np

from survopt.base.arrays import Floats
from survopt.data import SurvivalData, kaplan_meier
from survopt.forms.losses.lingering import LingeringSets
from survopt.losses.base import Loss
from survopt.losses.components import (
    Description,
    DirectFormula,
    FoldScores,
    InfluenceFunction,
    ModelResiduals,
    SurvivalCurves,
    component_of,
)
from survopt.losses.curves import Breslow, Curve
from survopt.losses.direct import log_sum_from
from survopt.losses.influence import HAZARD_RESIDUALS, Subdistribution
from survopt.metrics.outcome import Outcome


@dataclass(frozen=True)
class FineGray(Loss):
    """Fine and Gray's proportional subdistribution hazards model, for competing risks.

    It models the cumulative incidence of the event when the other causes in `data.competing` can
    come first. `exp(coef)` is a subdistribution hazard ratio, and a positive coefficient means a
    higher incidence. The loss is Cox's with Breslow's ties,

        sum_i w_i d_i (log(sum_j r_j(t_i) weight_j exp(eta_j)) - eta_i)

    where `r_j(t)` is 1 while row `j` is followed. After it ends by another cause at `s`, `r_j(t)`
    is `G(t-) / G(s-)`, with `G` the Kaplan-Meier curve of censoring. This is the negative log
    likelihood of R's `cmprsk::crr`, divided by the total weight. It takes no strata or entry times.

    References:
        Fine and Gray (1999), A proportional hazards model for the subdistribution of a competing
        risk, Journal of the American Statistical Association 94.

    Examples:
        >>> import survopt as so
        >>> X, time = [[1], [0], [1], [0], [1], [0]], [1, 2, 3, 4, 5, 6]
        >>> data = so.SurvivalData(X, time, [1, 1, 0, 1, 1, 0], competing=[0, 0, 1, 0, 0, 0])
        >>> so.solve(so.Problem(data, so.losses.FineGray())).coef.round(2).tolist()
        [-0.07]
    """

    models = "hazard"
    takes_competing = True

    def uncensored(self, data: SurvivalData) -> Floats:
        """`G(t-)` at each row's time. As in `crr`, a row with an event at `t` is at risk of
        censoring at `t`."""
        censored = ~data.event if data.competing is None else ~data.event & ~data.competing
        curve = kaplan_meier(data.time, censored, data.weights)
        return np.append(1.0, curve.survival)[curve.position]

    def log_at_risk(self, data: SurvivalData, eta: Floats) -> Floats:
        """For each event, the logarithm of the sum over its risk set."""
        logs, times = np.log(data.weights) + eta, data.time[data.event]
        present = log_sum_from(logs, data.time, times)
        if (other := data.competing) is None:
            return present
        chance = np.log(self.uncensored(data))
        lingering = log_sum_from((logs - chance)[other], -data.time[other], -times, strict=True)
        return np.logaddexp(present, lingering + chance[data.event])

    def form(self, data: SurvivalData) -> LingeringSets:
        other = np.zeros(data.n_rows, bool) if data.competing is None else data.competing
        chance = self.uncensored(data)
        return LingeringSets(data.time, data.event, data.weights, other, chance, data.offset)


@component_of(FineGray)
class FineGrayDescription(Description):
    ratio = "subdistribution hazard ratio"
    meaning = "a higher incidence"


@component_of(FineGray)
class FineGrayFormula(DirectFormula):
    loss: FineGray

    def value(self, data: SurvivalData, eta: Floats) -> float:
        return float(data.shares[data.event] @ (self.loss.log_at_risk(data, eta) - eta[data.event]))


@component_of(FineGray)
class FineGrayCurves(SurvivalCurves):
    loss: FineGray

    def estimate(self, data: SurvivalData, eta: Floats) -> tuple[Curve, ...]:
        """One minus the incidence."""
        times, deaths = Outcome.of(data).deaths()
        first = np.unique(data.time[data.event], return_index=True)[1]
        jumps = np.log(deaths) - self.loss.log_at_risk(data, eta)[first]
        return (Breslow(times, np.logaddexp.accumulate(jumps)),)


@component_of(FineGray)
class FineGrayInfluenceFunction(InfluenceFunction):
    def at(self, data: SurvivalData, linear: Floats) -> Subdistribution:
        return Subdistribution(data, linear)


@component_of(FineGray)
class FineGrayResiduals(ModelResiduals):
    kinds = HAZARD_RESIDUALS

    def compute(self, data: SurvivalData, linear: Floats, kind: str) -> Floats:
        return Subdistribution(data, linear).residuals(kind)


@component_of(FineGray)
class FineGrayScores(FoldScores):
    criterion_scale = "likelihood"
    degree = 1
