"""A model with blocks in words and as a record."""

from typing import Any

from survopt.base.arrays import Floats
from survopt.data import SurvivalData
from survopt.data.blocks import BlockData
from survopt.data.blocks.layout import SHARED
from survopt.data.model_terms import ModelTerm, level_label
from survopt.interfaces.presentation.wording import counted


def as_given(data: SurvivalData) -> SurvivalData:
    """The rows and columns of the table, before any were split or copied for blocks."""
    return data.unstacked() if isinstance(data, BlockData) else data


def by_blocks(data: SurvivalData) -> str:
    """Such as "effects in each of 3 periods"; "" for data without blocks."""
    if not isinstance(data, BlockData):
        return ""
    return f"effects in each of {counted(len(data.blocks), data.layout.kind)}"


def reference_label(data: SurvivalData, term: ModelTerm) -> str:
    """That of a factor's reference level, such as `stage=I`, or `stage=I @ relapse`."""
    assert term.levels
    block = int(data.layout.blocks[term.positions[0]]) if isinstance(data, BlockData) else SHARED
    suffix = data.layout.name_in("", block) if isinstance(data, BlockData) else ""
    return level_label(term.name.removesuffix(suffix), term.levels[0]) + suffix


def blocks_record(data: SurvivalData, coef: Floats | None = None) -> dict[str, Any]:
    """For JSON: the blocks, the original columns, and the coefficients as blocks by those."""
    if not isinstance(data, BlockData):
        return {}
    layout = data.layout
    record = {"block_kind": layout.kind, "blocks": layout.titles, "covariates": layout.covariates}
    return record if coef is None else record | {"coef_matrix": data.as_matrix(coef)}
