"""The loss."""

from dataclasses import asdict, dataclass, fields
from functools import partial
from typing import TYPE_CHECKING, Annotated

import survopt
from survopt.base.errors import ParameterError
from survopt.interfaces.cli.options.parsing import flag, option
from survopt.interfaces.names import LOSSES, loss_name

if TYPE_CHECKING:
    from survopt.data import SurvivalData
    from survopt.losses import Loss

_loss = partial(option, "Loss")


@dataclass(frozen=True)
class LossOptions:
    loss: Annotated[
        str | None,
        _loss("NAME", f"{', '.join(LOSSES)}. By default gehan, or with strata stratified-gehan."),
    ] = None
    ties: Annotated[str | None, _loss("RULE", "For cox: efron (default) or breslow.")] = None
    transform: Annotated[
        str | None, _loss("NAME", "Of time, for all but cox: log (default) or identity.")
    ] = None
    weighting: Annotated[
        str | None, _loss("NAME", "For log-rank: log-rank (default) or prentice-wilcoxon.")
    ] = None

    def name(self, data: "SurvivalData") -> str:
        return loss_name(self.loss or ("gehan" if data.strata is None else "stratified-gehan"))

    def build(self, data: "SurvivalData") -> "Loss":
        name = self.name(data)
        kind = getattr(survopt.losses, LOSSES[name])
        given = {k: v.lower() for k, v in asdict(self).items() if k != "loss" and v is not None}
        for stray in given.keys() - {field.name for field in fields(kind)}:
            raise ParameterError(
                f"{flag(stray)} does not apply to the loss {name}. Leave it out, or change --loss."
            )
        loss: Loss = kind(**given)
        return loss
