"""Fine and Gray's model of the incidence of one cause among several."""

from dataclasses import dataclass

import numpy as np

from survopt.base.arrays import Floats
from survopt.data import SurvivalData, kaplan_meier
from survopt.forms.losses.lingering import LingeringSets
from survopt.losses.base import Loss
from survopt.losses.curves import Breslow, Curve
from survopt.losses.direct import log_sum_from
from survopt.losses.influence import HAZARD_RESIDUALS, Subdistribution
from survopt.metrics.outcome import Outcome


@dataclass(frozen=True)
class FineGray(Loss):
    """Minus the log likelihood of `cmprsk::crr`, over the total weight. Fine and Gray (1999).

    It is Cox's with Breslow's ties, but a row that ended by another cause at `s` stays at risk at
    `t` with the weight `G(t-) / G(s-)`. A positive coefficient means a higher incidence.
    """

    models = "hazard"
    takes_competing = True
    criterion_scale = "likelihood"
    residual_kinds = HAZARD_RESIDUALS

    @property
    def ratio(self) -> str:
        return "subdistribution hazard ratio"

    @property
    def meaning(self) -> str:
        return "a higher incidence"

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

    def value(self, data: SurvivalData, eta: Floats) -> float:
        return float(data.shares[data.event] @ (self.log_at_risk(data, eta) - eta[data.event]))

    def form(self, data: SurvivalData) -> LingeringSets:
        other = np.zeros(data.n_rows, bool) if data.competing is None else data.competing
        chance = self.uncensored(data)
        return LingeringSets(data.time, data.event, data.weights, other, chance, data.offset)

    def survival_curves(self, data: SurvivalData, eta: Floats) -> tuple[Curve, ...]:
        """One minus the incidence."""
        times, deaths = Outcome.of(data).deaths()
        first = np.unique(data.time[data.event], return_index=True)[1]
        jumps = np.log(deaths) - self.log_at_risk(data, eta)[first]
        return (Breslow(times, np.logaddexp.accumulate(jumps)),)

    def influence(self, data: SurvivalData, linear: Floats) -> Subdistribution:
        return Subdistribution(data, linear)

    def residuals(self, data: SurvivalData, linear: Floats, kind: str) -> Floats:
        return Subdistribution(data, linear).residuals(kind)

    def weight_degree(self, data: SurvivalData) -> int:
        return 1
