"""The loss."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

from survopt.base.errors import ParameterError, warn
from survopt.interfaces.cli.options.parsing import flag, option
from survopt.interfaces.presentation.wording import has_competing
from survopt.interfaces.terms.names import NamedTerm, add_up, read_terms

if TYPE_CHECKING:
    from survopt.data import SurvivalData
    from survopt.losses import Loss

_loss = partial(option, "Loss")


@dataclass(frozen=True)
class LossOptions:
    loss: Annotated[
        str | None,
        _loss(
            "NAME",
            "Such as gehan, stratified-gehan, cox, fine-gray, weibull, log-normal, log-logistic, "
            "additive-hazards, smoothed-gehan, buckley-james, ksv, quantile or huber; your own as "
            "module:Class; or a sum, as in 0.7*gehan+0.3*ksv. Arguments go in brackets. `survopt "
            "terms` lists them all. The default is gehan (stratified-gehan with strata); "
            "weibull for interval censoring; fine-gray for competing events; and cox for entry "
            "times and for effects by period, cause or transition.",
        ),
    ] = None
    ties: Annotated[str | None, _loss("RULE", "For cox: efron (default) or breslow.")] = None
    transform: Annotated[
        str | None,
        _loss(
            "NAME", "The transform of time for the rank and least-squares losses: log or identity."
        ),
    ] = None
    weighting: Annotated[
        str | None, _loss("NAME", "For log-rank: log-rank (default) or prentice-wilcoxon.")
    ] = None
    bandwidth: Annotated[
        float | None, _loss("X", "For smoothed-gehan: the bandwidth; by default 0.1.")
    ] = None
    tau: Annotated[
        float | None,
        _loss("X", "For quantile: which quantile of time; by default the median, 0.5."),
    ] = None
    delta: Annotated[
        float | None, _loss("X", "For huber: the residual at which the loss turns linear.")
    ] = None

    @property
    def files(self) -> list[str]:
        """The files of the plug-ins."""
        return [file for part in read_terms("loss", self.loss or "gehan") for file in part.files]

    def parts(self, data: "SurvivalData") -> list[NamedTerm]:
        return read_terms("loss", self.loss or default_loss(data)[0])

    def name(self, data: "SurvivalData") -> str:
        return "+".join(map(str, self.parts(data)))

    def flags(self) -> dict[str, Any]:
        """Those that were given."""
        given = {k: v for k, v in asdict(self).items() if k != "loss" and v is not None}
        return {k: v.lower() if isinstance(v, str) else v for k, v in given.items()}

    def build(self, data: "SurvivalData") -> "Loss":
        refuse_strays([self], data)
        return self.build_from_own_flags(data)

    def build_from_own_flags(self, data: "SurvivalData") -> "Loss":
        """The same, passing over the flags that this loss does not take."""
        if self.loss is None and (default := default_loss(data))[1]:
            warn(f"There is no --loss, so it is {default[0]}: {default[1]}.")
        parts, flags = self.parts(data), self.flags().items()
        terms = [p.make({k: v for k, v in flags if p.awaits(k)} | {**p.given}) for p in parts]
        loss: Loss = add_up(parts, terms)
        return loss


def refuse_strays(losses: Sequence[LossOptions], data: "SurvivalData") -> None:
    """Refuse a flag that has no effect on any of the losses, which share their flags."""
    for name in losses[0].flags():
        if not any(part.awaits(name) for loss in losses for part in loss.parts(data)):
            names = " or ".join(loss.name(data) for loss in losses)
            raise ParameterError(
                f"{flag(name)} does not apply to the loss {names}. Leave it out, or change --loss."
            )


def default_loss(data: "SurvivalData") -> tuple[str, str]:
    """The loss for the shape of the data, and why; no reason where it is a Gehan loss."""
    from survopt.data.blocks import BlockData

    if isinstance(data, BlockData) and data.layout.kind != "group":
        return "cox", f"each {data.layout.kind} needs a model of its hazard"
    if data.time_upper is not None:
        return "weibull", "the times are censored in intervals"
    if data.entry is not None:
        return "cox", "the rows have entry times"
    if has_competing(data):
        if data.strata is not None:
            return "cox", "there are competing events, and fine-gray takes no strata"
        return "fine-gray", "there are competing events"
    return ("gehan" if data.strata is None else "stratified-gehan"), ""
