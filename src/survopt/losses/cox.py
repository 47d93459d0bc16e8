"""The Cox partial likelihood."""

from dataclasses import dataclass
from typing import Literal

from survopt.base.errors import ParameterError
from survopt.data import SurvivalData
from survopt.forms import RiskSets
from survopt.losses.base import Loss


@dataclass(frozen=True)
class Cox(Loss):
    """Minus R's log partial likelihood, divided by the total weight.

    Takes strata, offsets and delayed entry. A positive coefficient means a higher hazard.

    Args:
        ties: "efron" or "breslow". Weighted Efron follows R's survival, under which a weight of 2
            is not a repeated row.
    """

    ties: Literal["efron", "breslow"] = "efron"

    models = "hazard"
    takes_strata = True
    takes_entry = True

    def __post_init__(self) -> None:
        if self.ties not in ("efron", "breslow"):
            raise ParameterError(f'ties must be "efron" or "breslow", not {self.ties!r}.')
        vars(self)["weights_are_repeats"] = self.ties == "breslow"

    def form(self, data: SurvivalData) -> RiskSets:
        return RiskSets(
            data.time,
            data.event,
            data.weights,
            data.stratum_codes,
            efron=self.ties == "efron",
            offset=data.offset,
            entry=data.entry,
        )
