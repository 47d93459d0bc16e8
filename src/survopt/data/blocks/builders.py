"""Effects by group, by period and by cause."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from survopt.base.arrays import Bools, Floats, Ints
from survopt.base.errors import DataError, ParameterError, listing, unknown_name
from survopt.data.blocks.layout import BlockLayout
from survopt.data.blocks.stacked import (
    BlockData,
    Varying,
    check_plain,
    events_by_block,
    layout_of,
    note_few_events,
    stack,
)
from survopt.data.checks import Labels, as_labels, in_days
from survopt.data.strata import level_name
from survopt.data.survival_data import SurvivalData
from survopt.data.ties import TOLERANCE

# A piece is at risk on (entry, time], which is empty for a time of 0. That time is raised to this.
INSTANT = float(np.finfo(float).tiny)


def by_group(
    data: SurvivalData, labels: ArrayLike, columns: Varying = None, strata: bool = True
) -> BlockData:
    """Give each study or subgroup its own coefficients.

    The rows stay as they are, in their order. Without a penalty and with `strata`, the fit is that
    of each group alone. A penalty such as `Fused(edges="across")` ties the groups together.

    Args:
        data: The rows of all the groups.
        labels: The group of each row, or the name of a column that `read_table` kept.
        columns: The covariates or formula terms whose effects vary; by default all. Each of the
            others has one shared coefficient.
        strata: Whether each group has its own baseline, which needs a loss that takes strata; by
            default True. With False the groups share the baseline or intercept, which any loss
            can do. The groups then have equal hazards where the varying covariates are 0, so
            centre those.

    Returns:
        Data whose `blocks` are the sorted labels.

    References:
        Ollier and Viallon (2017), Regression modelling on stratified data with the lasso,
        Biometrika 104(1).

    Examples:
        >>> import survopt as so
        >>> data = so.datasets.simulate(200, 2, seed=0).data
        >>> studies = so.by_group(data, ["north", "south"] * 100, columns=["x0"])
        >>> studies.feature_names
        ('x0 @ north', 'x0 @ south', 'x1')
        >>> so.solve(so.Problem(studies, so.losses.Cox())).coef_matrix.shape
        (2, 2)
    """
    check_plain(data, "by_group")
    if not isinstance(strata, bool | np.bool_):
        raise ParameterError(
            f"strata must be True or False, not {strata!r:.60}. It says whether each group has its "
            "own baseline."
        )
    every = np.ones(data.n_rows, bool)
    groups, blocks = np.unique(labels_at(data, labels, "labels", every), return_inverse=True)
    layout = layout_of(data, "group", groups.tolist(), columns)
    layout = replace(layout, column=labels if isinstance(labels, str) else None)
    stacked = stack(data, layout, np.arange(data.n_rows), blocks, {}, own_baselines=bool(strata))
    note_few_events(stacked)
    return stacked


def by_period(data: SurvivalData, cuts: ArrayLike, columns: Varying = None) -> BlockData:
    """Let the effects change with time, as steps. It is for Cox and additive hazards.

    Each row is cut into a piece for each of the periods `(0, c1], (c1, c2], ...` in which it is at
    risk, as by R's `survSplit`. The pieces of a row remain one subject.

    Args:
        data: The rows. They may have delayed entry, strata, or covariates that change over time.
        cuts: The times between the periods, rising. Every period needs an event.
        columns: The covariates or formula terms whose effects vary; by default all. Each of the
            others has one shared coefficient.

    Returns:
        Data whose `blocks` are the periods in order, such as `"(0, 90]"` and `"(90, inf)"`.

    References:
        Therneau and Grambsch (2000), Modeling Survival Data: Extending the Cox Model, chapter 6.

    Examples:
        >>> import survopt as so
        >>> data = so.datasets.load_wpbc(clinical=True).select([30, 31])  # tumour size, nodes
        >>> periods = so.by_period(data, [12, 36])
        >>> periods.blocks
        ('(0, 12]', '(12, 36]', '(36, inf)')
        >>> so.solve(so.Problem(periods, so.losses.Cox())).coef_matrix.shape
        (3, 2)
    """
    check_plain(data, "by_period")
    refuse_intervals(data, "by_period")
    given = _checked_cuts(cuts)
    layout = layout_of(data, "period", _period_labels(given), columns)
    stacked = split_by_period(data, replace(layout, cuts=_tied_to_times(given, data)))
    if len(empty := np.flatnonzero(events_by_block(stacked) == 0)):
        ended = data.time[data.event & (data.weights > 0)]
        raise DataError(
            f"There is no event in the period {listing(layout.titles[k] for k in empty)}, so no "
            f"effect can be estimated there. The events run from time {ended.min():g} to "
            f"{ended.max():g}: move or drop a cut."
        )
    note_few_events(stacked)
    return stacked


def split_by_period(data: SurvivalData, layout: BlockLayout) -> BlockData:
    """The pieces of the rows in each period of a layout, whether or not it has events."""
    entry = np.zeros(data.n_rows) if data.entry is None else data.entry
    rows, blocks, entry, time, is_last = pieces_between(layout.cuts, entry, data.time)
    event = data.event[rows] & is_last
    competing = None if data.competing is None else data.competing[rows] & is_last
    outcome = {"entry": entry, "time": time, "event": event, "competing": competing}
    return stack(data, layout, rows, blocks, outcome)


def pieces_between(
    cuts: tuple[float, ...], entry: Floats, time: Floats
) -> tuple[Ints, Ints, Floats, Floats, Bools]:
    """The row, period, entry and time of each piece, and whether it is the last of its row."""
    ends, time = np.array([0, *cuts, np.inf]), np.maximum(time, INSTANT)
    rows, periods = np.nonzero((entry[:, None] < ends[1:]) & (ends[:-1] < time[:, None]))
    low, high = ends[periods], ends[periods + 1]
    return rows, periods, entry[rows].clip(low), time[rows].clip(max=high), time[rows] <= high


def by_cause(data: SurvivalData, causes: ArrayLike, columns: Varying = None) -> BlockData:
    """Model the hazard of each competing cause. It is for Cox and additive hazards.

    Each row has a piece for each cause, in which the other causes count as censoring. Each cause
    has its own baseline. `Model.incidence` combines them into risks.

    Args:
        data: The rows. One has ended, by some cause, if `event` or `competing` is true.
        causes: The cause of each row's event, or the name of a column that `read_table` kept. It
            is ignored, and may be missing, where the row is censored.
        columns: The covariates or formula terms whose effects vary; by default all. Each of the
            others has one shared coefficient.

    Returns:
        Data whose `blocks` are the sorted causes.

    References:
        Lunn and McNeil (1995), Applying Cox regression to competing risks, Biometrics 51(2).

    Examples:
        >>> import survopt as so
        >>> data = so.datasets.simulate(200, 2, seed=0).data
        >>> causes = so.by_cause(data, ["relapse", "death"] * 100)
        >>> causes.feature_names
        ('x0 @ death', 'x0 @ relapse', 'x1 @ death', 'x1 @ relapse')
    """
    check_plain(data, "by_cause")
    refuse_intervals(data, "by_cause")
    ended = ended_rows(data)
    labels, codes = np.unique(labels_at(data, causes, "causes", ended), return_inverse=True)
    cause = np.full(data.n_rows, -1)
    cause[ended] = codes
    blocks, rows = np.divmod(np.arange(len(labels) * data.n_rows), data.n_rows)
    layout = layout_of(data, "cause", labels.tolist(), columns)
    stacked = stack(data, layout, rows, blocks, {"event": cause[rows] == blocks, "competing": None})
    note_few_events(stacked)
    return stacked


def ended_rows(data: SurvivalData) -> Bools:
    """The rows that are not censored."""
    return data.event if data.competing is None else data.event | data.competing


def refuse_intervals(data: SurvivalData, builder: str) -> None:
    """Refuse interval censoring, which no model of risk sets takes."""
    if data.time_upper is not None:
        inexact = data.event & (data.time < data.time_upper)
        raise DataError(
            f"{builder} needs the time of each event, but it is known only within an interval at "
            f"{data.where(inexact)}."
        )


def labels_at(data: SurvivalData, given: ArrayLike, what: str, needed: Bools) -> Labels:
    """The labels of the `needed` rows, from one for each row or the name of a kept column."""
    if isinstance(given, str):
        if given not in data.kept:
            known = unknown_name("kept column", given, list(data.kept)) + " " if data.kept else ""
            raise ParameterError(
                f"{what} must hold a label for each row. {known}To name a column, keep it with "
                f"read_table(keep=[{given!r}])."
            )
        given = _numbered(data.kept[given], needed)
    cells = np.asarray(given, object if isinstance(given, list | tuple) else None)
    cells = cells[:, 0] if cells.shape[1:] == (1,) else cells
    if cells.shape != (data.n_rows,):
        raise DataError(
            f"{what} must hold one label for each of the {data.n_rows} rows, but its shape is "
            f"{cells.shape}."
        )
    missing = needed & (_blank(cells) | np.ravel(np.ma.getmask(given)))
    if missing.any():
        raise DataError(f"{what} is missing at {data.where(missing)}. Fill in or drop those rows.")
    return as_labels(cells[needed], what)


def _numbered(texts: Labels, needed: Bools) -> Labels:
    """A kept column as whole numbers, if its needed cells are those, so that 9 sorts before 10."""
    words = set(map(str, texts[needed].tolist()))
    if all(w.isascii() and w.isdecimal() and len(w) < 19 and str(int(w)) == w for w in words):
        return np.where(needed, texts.astype(str), "0").astype(np.int64)
    return texts


def _blank(cells: Labels) -> Bools:
    if cells.dtype.kind in "biuf":
        return ~np.isfinite(cells)
    blank = ("", "nan", "<NA>", "NaT")
    return np.array([cell is None or str(cell).strip() in blank for cell in cells.tolist()], bool)


def _checked_cuts(cuts: ArrayLike) -> Floats:
    try:
        points = np.atleast_1d(np.array(in_days(cuts, "cuts"), float))
    except (TypeError, ValueError):
        points = np.zeros(0)
    if points.ndim != 1 or not len(points) or not np.isfinite(points).all():
        raise ParameterError(f"cuts must be one or more finite times, not {cuts!r:.60}.")
    if points[0] <= 0:
        raise ParameterError(
            f"cuts must be positive, but the first is {points[0]:g}. The first period starts at 0."
        )
    if len(fallen := np.flatnonzero(np.diff(points) <= 0)):
        before, after = points[fallen[0] : fallen[0] + 2]
        raise ParameterError(f"cuts must rise, but {after:g} follows {before:g}.")
    return points


def _tied_to_times(cuts: Floats, data: SurvivalData) -> tuple[float, ...]:
    """The cuts, with each moved onto any time from which it differs only by rounding."""
    if not data.timefix:
        return tuple(cuts.tolist())
    times = np.unique(data.time if data.entry is None else np.append(data.time, data.entry))
    nearest: Ints = np.searchsorted(times, cuts * (1 + TOLERANCE), "right").clip(1) - 1
    tied = np.abs(times[nearest] - cuts) <= TOLERANCE * cuts
    return tuple(np.where(tied, times[nearest], cuts).tolist())


def _period_labels(cuts: Floats) -> list[str]:
    words = [f"{cut:g}" for cut in cuts]
    if len(set(words)) < len(words):
        words = [level_name(cut) for cut in cuts.tolist()]
    return [*(f"({low}, {high}]" for low, high in pairwise(["0", *words])), f"({words[-1]}, inf)"]
