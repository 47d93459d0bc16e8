"""How a model with blocks arranges its baselines, and finds the block of a new row.

With groups, each of the model's strata is a group, crossed with any strata of the original data,
and has one baseline. With the other kinds, the strata are those of the original data, and each has
a run of baselines, one for each block.
"""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from survopt.analysis.prediction.combined import AcrossPeriods, AcrossStates, Combined
from survopt.analysis.prediction.new_rows import (
    Covariates,
    Predictors,
    read_rows,
    stratum_numbers,
)
from survopt.analysis.prediction.states import Moves
from survopt.base.arrays import Ints
from survopt.base.errors import DataError, ParameterError, listing, unknown_name
from survopt.data import Schema, SurvivalData
from survopt.data.blocks import BlockData, BlockLayout
from survopt.data.blocks.layout import block_title
from survopt.data.checks import Labels, as_labels, column_names
from survopt.data.strata import combine, level_name
from survopt.losses.curves import Breslow, Curve

EVENT_FREE = "event-free"  # the state that competing causes end
NO_HAZARD = Breslow(np.zeros(0), np.zeros(0))


def block_attributes(data: BlockData, curves: tuple[Curve, ...]) -> dict[str, Any]:
    """The attributes of `Model` that blocks change, from a curve for each stratum of `data`."""
    original, layout = data.original, data.layout
    common = {
        "layout": layout,
        "has_periods": original.entry is not None
        and original.subject is not None
        and layout.kind in ("group", "period"),
    }
    if layout.kind == "group":
        return common | _by_group(data, curves)
    own = None if original.strata is None else original.strata[data.X.rows]
    strata, codes = np.unique(np.zeros(data.n_rows) if own is None else own, return_inverse=True)
    table = np.full((len(strata), len(data.blocks) + 1), NO_HAZARD)  # the last is for no block
    firsts = np.unique(data.stratum_codes, return_index=True)[1]
    for curve, row in zip(curves, firsts, strict=False):
        table[codes[row], data.X.row_blocks[row]] = curve
    return common | {
        "strata": None if own is None else tuple(strata.tolist()),
        "baselines": tuple(table[:, :-1].flat) if curves else (),
    }


def group_strata(data: BlockData) -> Labels:
    """Each row's stratum in a model by group, whether or not the groups share their baseline."""
    labels, own = np.array(data.blocks)[data.X.row_blocks], data.original.strata
    return combine([labels, own[data.X.rows]]) if own is not None and data.is_crossed else labels


def _by_group(data: BlockData, curves: tuple[Curve, ...]) -> dict[str, Any]:
    strata, firsts = np.unique(group_strata(data), return_index=True)
    return {
        "strata": tuple(strata.tolist()),
        "baselines": tuple(curves[k] for k in data.stratum_codes[firsts]) if curves else (),
        "stratum_groups": tuple(data.X.row_blocks[firsts].tolist()),
    }


def without_blocks(X: Predictors) -> Predictors:
    """Data with blocks as their original rows; anything else as it is."""
    if not isinstance(X, BlockData):
        return X
    return X.original.take(X.X.rows) if X.layout.kind == "group" else X.unstacked()


def read_grouped(
    X: Predictors,
    strata: ArrayLike | None,
    offset: ArrayLike | None,
    schema: Schema,
    named: bool,
    layout: BlockLayout,
    known: Sequence[object],
) -> Covariates:
    """The rows of a model by group, with the labels of its `known` strata."""
    groups = _groups_in(X, layout) if strata is None else strata
    rows = read_rows(without_blocks(X), groups, offset, schema, named)
    if rows.strata is None:
        raise DataError(
            "The model has coefficients for each group. Pass each row's group as strata=. The "
            f"groups are {listing(map(repr, layout.labels), 12)}."
        )
    names = {level_name(label) for label in known}
    is_crossed = not names <= {level_name(label) for label in layout.labels}
    if not is_crossed:
        stratum_numbers(rows.strata, tuple(known), "group", "groups")
    elif groups is not None and not names & set(map(level_name, np.unique(rows.strata).tolist())):
        stratum_numbers(rows.strata, layout.labels, "group", "groups")
        if (own := read_rows(without_blocks(X), None, offset, schema, named).strata) is None:
            raise DataError(
                "The model has strata within its groups. Give rows that hold their strata, or pass "
                f"both in one label, such as strata={known[0]!r}."
            )
        return rows._replace(strata=combine([rows.strata, own]))
    return rows


def _groups_in(X: Any, layout: BlockLayout) -> Labels | None:
    """The groups that the rows carry: as their blocks, or in the column that the fit had."""
    if isinstance(X, BlockData) and X.layout.kind == "group":
        return np.asarray(np.array(X.blocks)[X.X.row_blocks])
    if layout.column is None:
        return None
    if isinstance(X, SurvivalData):
        return X.kept.get(layout.column)
    if layout.column in (column_names(X) or ()):
        return as_labels(X[layout.column], repr(layout.column))
    return None


def states_of(layout: BlockLayout | None) -> tuple[Hashable, ...] | None:
    if layout is None or layout.kind in ("group", "period"):
        return None
    return (EVENT_FREE, *layout.labels) if layout.kind == "cause" else layout.states


def moves_of(layout: BlockLayout) -> Moves:
    if layout.kind == "cause":
        return Moves.of_causes(len(layout.labels))
    pairs: Any = layout.labels
    return Moves(*np.array([[layout.states.index(state) for state in pair] for pair in pairs]).T)


def combined(layout: BlockLayout, curves: tuple[Curve, ...]) -> Combined:
    """The survival curve of one stratum, from its baseline in each block."""
    if layout.kind == "period":
        return AcrossPeriods(curves, layout.cuts)
    start = 0 if layout.kind == "cause" else layout.states.index(layout.start)
    return AcrossStates(curves, moves_of(layout), start)


def positions(given: object, known: Sequence[Hashable], noun: str) -> Ints:
    """Where each of some causes or states is among the `known`, in which 1 and "1" are the same."""
    titles = [block_title(label) for label in known]
    words = [block_title(label) for label in np.ravel(np.asarray(given, object)).tolist()]
    for word in dict.fromkeys(words):
        if word not in titles:
            raise ParameterError(unknown_name(noun, word, titles))
    return np.array([titles.index(word) for word in words], np.int64)
