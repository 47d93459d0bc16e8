"""Effects by transition, for multi-state models."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from survopt.base.arrays import Bools, Ints
from survopt.base.errors import DataError, listing, warn
from survopt.data.blocks.builders import ended_rows, labels_at, refuse_intervals
from survopt.data.blocks.layout import block_title
from survopt.data.blocks.stacked import (
    BlockData,
    Varying,
    check_plain,
    layout_of,
    note_few_events,
    stack,
)
from survopt.data.checks import Labels
from survopt.data.survival_data import SurvivalData


def by_transition(
    data: SurvivalData, source: ArrayLike, target: ArrayLike, columns: Varying = None
) -> BlockData:
    """Model the hazard of each transition between states. It is for Cox and additive hazards.

    Each row is a stay `(entry, time]` in one state, with time measured since the origin. It has a
    piece for each transition that leaves its state, and each transition has its own baseline.
    `Model.state_probabilities` combines them.

    Args:
        data: The stays. One ends in a transition if `event` or `competing` is true. If the
            data have a `subject`, each stay must begin when and where the last one ended.
        source: The state of each row, or the name of a column that `read_table` kept.
        target: Likewise the state that each row moves to. It is ignored, and may be missing, where
            the row is censored.
        columns: The covariates or formula terms whose effects vary; by default all. Each of the
            others has one shared coefficient.

    Returns:
        Data whose `blocks` are the `(source, target)` pairs that occur, sorted.

    References:
        Putter, Fiocco and Geskus (2007), Tutorial in biostatistics: competing risks and
        multi-state models, Statistics in Medicine 26(11).

    Examples:
        Ten subjects fall ill at times 1 to 10, and each dies 5 later:

        >>> import numpy as np
        >>> import survopt as so
        >>> ill, subject = np.arange(1, 11), np.tile(np.arange(10), 2)
        >>> entry, time = np.append(0 * ill, ill), np.append(ill, ill + 5)
        >>> X, event = subject[:, None] % 2, [True] * 20
        >>> stays = so.SurvivalData(X, time, event, entry=entry, subject=subject)
        >>> source, target = np.repeat(["well", "ill"], 10), np.repeat(["ill", "dead"], 10)
        >>> so.by_transition(stays, source, target).feature_names
        ('x0 @ ill -> dead', 'x0 @ well -> ill')
    """
    check_plain(data, "by_transition")
    refuse_intervals(data, "by_transition")
    moved = ended_rows(data)
    states, before, after = _states(
        labels_at(data, source, "source", np.ones(data.n_rows, bool)),
        labels_at(data, target, "target", moved),
        moved,
    )
    if (loops := moved & (before == after)).any():
        raise DataError(
            f"target is the same state as source at {data.where(loops)}, which ends in an event. "
            "Mark a row that stays in its state as censored."
        )
    first_stays = _checked_histories(data, states, before, after)
    pairs = np.unique(np.column_stack([before, after])[moved], axis=0)
    at_risk = before == pairs[:, :1]
    # A stay that no transition leaves still counts towards the total weight and the scale.
    stuck = ~at_risk.any(axis=0)
    blocks, rows = np.nonzero(np.vstack([at_risk, stuck]))
    event = moved[rows] & (after[rows] == np.append(pairs[:, 1], -1)[blocks])
    labels = [(states[i].item(), states[j].item()) for i, j in pairs]
    start = states[np.bincount(before[first_stays], data.weights[first_stays]).argmax()].item()
    layout = replace(layout_of(data, "transition", labels, columns), start=start)
    stacked = stack(data, layout, rows, blocks, {"event": event, "competing": None})
    if stuck.any():
        warn(
            f"No row is seen to leave the state {_named(states[np.unique(before[stuck])])}, so the "
            "model takes it to be absorbing."
        )
    note_few_events(stacked)
    return stacked


def _states(source: Labels, target: Labels, moved: Bools) -> tuple[Labels, Ints, Ints]:
    """The sorted states, and the position of the one in which each row begins and ends."""
    kinds = {labels.dtype.kind for labels in (source, target)}
    if not kinds <= set("biuf"):
        source, target = (np.array([*map(block_title, x.tolist())]) for x in (source, target))
    elif source.dtype.kind in "iu" and (target == target.astype(np.int64)).all():
        target = target.astype(np.int64)  # a missing target makes pandas hold the rest as floats
    states, codes = np.unique(np.concatenate([source, target]), return_inverse=True)
    before = codes[: len(source)]
    after = before.copy()
    after[moved] = codes[len(source) :]
    return states, before, after


def _checked_histories(data: SurvivalData, states: Labels, before: Ints, after: Ints) -> Ints:
    """The first stay of each subject, after a check that each other follows on from the last."""
    entry = np.zeros(data.n_rows) if data.entry is None else data.entry
    if data.subject is None:
        return np.flatnonzero(entry == entry.min())
    order = np.lexsort((data.time, entry, data.subject_codes))
    continues = np.diff(data.subject_codes[order]) == 0
    last, following = order[:-1][continues], order[1:][continues]
    # Tying the times can leave an entry one step of rounding short of the time before it.
    abuts = np.abs(entry[following] - data.time[last]) <= np.spacing(data.time[last])
    if (broken := ~abuts | (before[following] != after[last])).any():
        one, other = last[broken][0], following[broken][0]
        subjects = np.unique(data.subject[last[broken]]).tolist()
        advice = "Correct the rows." if data.entry is not None else "Give each stay its entry."
        raise DataError(
            f"The transitions of subject {listing(map(repr, subjects))} do not join up. At "
            f"{data.where(np.isin(np.arange(data.n_rows), [one, other]))}, a stay ends at time "
            f"{data.time[one]:g} in state {_named(states[[after[one]]])}, but the next begins at "
            f"time {entry[other]:g} in state {_named(states[[before[other]]])}. {advice}"
        )
    return np.append(order[0], order[1:][~continues])


def _named(states: Labels) -> str:
    return listing(map(repr, states.tolist()))
