"""The rows and risk scores by which `evaluate` judges a model, which may have blocks."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from survopt.analysis.prediction.blocks import positions, without_blocks
from survopt.analysis.prediction.cause_specific import CauseSpecific
from survopt.analysis.prediction.model import Model
from survopt.base.arrays import Floats
from survopt.base.errors import ParameterError, UnsupportedError, listing
from survopt.data import SurvivalData
from survopt.data.blocks import BlockData, BlockLayout
from survopt.data.blocks.builders import ended_rows, refuse_intervals, split_by_period


class Scored(NamedTuple):
    """Rows with one kind of event, and their risk scores.

    Where the scores change with time, `risk` holds those of the first period, and `pieces` the
    follow-up within each period with its score there.
    """

    data: SurvivalData
    risk: Floats
    pieces: tuple[SurvivalData, Floats] | None = None


def in_pieces(data: SurvivalData) -> str:
    """Why these rows have no survival curves of their own, or "" if they have."""
    if not isinstance(data, BlockData) or data.layout.kind == "group":
        return ""
    return (
        f"the rows of data by {data.layout.kind} are pieces of subjects, and no one piece predicts "
        "a subject's risk by a time"
    )


def check_judged(model: Model | CauseSpecific) -> None:
    """Refuse a model that `evaluate` has no measures for."""
    if isinstance(model, Model) and model.layout is not None and model.layout.kind == "transition":
        raise UnsupportedError(
            "evaluate judges the risk of one event, and a model of transitions has several states. "
            "Use out_of_fold or cross_validate for its concordance and likelihood on held-out "
            "subjects, or compare state_probabilities with what was observed."
        )


def scored(model: Model | CauseSpecific, data: SurvivalData, cause: Hashable) -> Scored:
    check_judged(model)
    layout = model.layout if isinstance(model, Model) else None
    kind = layout and layout.kind
    if layout is not None and kind == "cause":
        return _for_cause(model, layout, data, cause)
    if cause is not None:
        raise ParameterError("cause is for a model from by_cause. Omit it.")
    if isinstance(data, BlockData) and data.layout.kind != "group":
        data = data.unstacked()
    risk = model.risk(data)
    if layout is None or kind == "group":
        return Scored(data, risk)
    refuse_intervals(data, "A model by period")
    plain = without_blocks(data)
    assert isinstance(plain, SurvivalData)
    pieces = split_by_period(plain, layout)
    return Scored(plain, risk[:, 0], (pieces, risk[pieces.X.rows, pieces.X.row_blocks]))


def _for_cause(
    model: Model | CauseSpecific, layout: BlockLayout, data: SurvivalData, cause: Hashable
) -> Scored:
    if cause is None and len(layout.labels) > 1:
        raise ParameterError(
            f"Give the cause to judge, as cause=: one of {listing(map(repr, layout.labels), 12)}."
        )
    cause = layout.labels[0] if cause is None else cause
    (block,) = positions([cause], layout.labels, "cause")
    if isinstance(data, BlockData) and data.layout.kind == "cause":
        (own,) = positions([cause], data.blocks, "cause")
        with_event = data.X.rows[data.event & (data.X.row_blocks == own)]
        event, data = np.isin(np.unique(data.X.rows), with_event), data.unstacked()
        data = data.replace(event=event, competing=ended_rows(data) & ~event)
    return Scored(data, model.risk(data)[:, block])
