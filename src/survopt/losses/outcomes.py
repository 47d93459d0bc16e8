"""Which loss takes which outcome, and what to say when one does not."""

from typing import Protocol

from survopt.base.errors import DataError, warn
from survopt.data import SurvivalData
from survopt.data.blocks import BlockData
from survopt.losses.components import Description, takes
from survopt.losses.components.base import LossLike


class Declaring(LossLike, Protocol):
    """A loss, with what it declares of strata and delayed entry."""

    takes_strata: bool
    takes_entry: bool


def check_outcome(loss: Declaring, data: SurvivalData) -> None:
    """Refuse data that the loss would have to ignore, and name the losses that take them."""
    label = Description.of(loss).label
    if isinstance(data, BlockData):
        _check_blocks(loss, data)
    if data.strata is not None and not loss.takes_strata:
        raise DataError(
            f"{label} does not take strata. Use StratifiedGehan (stratified-gehan), Cox (cox) "
            "or AdditiveHazards (additive-hazards), or leave the strata out."
        )
    if data.entry is not None and not loss.takes_entry:
        raise DataError(
            f"{label} does not take delayed entry. Use Cox (cox) or AdditiveHazards "
            "(additive-hazards), or leave the entry times out."
        )
    if data.time_upper is not None and not takes(loss, "intervals"):
        inexact = data.event & (data.time < data.time_upper)
        raise DataError(
            f"{label} does not take interval-censored times, as at {data.where(inexact)}. "
            "Use Weibull (weibull), LogNormal (log-normal), LogLogistic (log-logistic) or Gehan "
            "(gehan)."
        )


def _check_blocks(loss: Declaring, data: BlockData) -> None:
    label, kind = Description.of(loss).label, data.layout.kind
    if kind == "group":
        if data.strata is not None and data.original.strata is None and not loss.takes_strata:
            raise DataError(
                f"{label} does not take strata, and by_group gives each group its own baseline. "
                "Pass strata=False to share the baseline, or use StratifiedGehan "
                "(stratified-gehan), Cox (cox) or AdditiveHazards (additive-hazards)."
            )
        return
    if loss.models != "hazard":
        reason = "it models the time of one event"
    elif takes(loss, "competing"):
        reason = "it models the cumulative incidence of one cause"
    elif not loss.takes_strata:
        reason = "it does not take strata"
    elif data.entry is not None and not loss.takes_entry:
        reason = "it does not take delayed entry"
    else:
        return
    raise DataError(
        f"{label} cannot fit effects by {kind}: {reason}, and each {kind} needs a hazard among its "
        "own rows at risk. Use Cox (cox) or AdditiveHazards (additive-hazards)."
    )


def note_other_causes(loss: LossLike, data: SurvivalData) -> None:
    """Say so if the loss counts competing events as censored."""
    if data.competing is not None and data.competing.any() and not takes(loss, "competing"):
        label = Description.of(loss).label
        warn(
            f"{label} counts the {data.competing.sum():,} rows that ended by a competing "
            "cause as censored, so its effects and curves are cause-specific, and one minus a "
            "curve is not a risk. For risks use FineGray (fine-gray), or CauseSpecific with a Cox "
            "model of each cause."
        )
