"""From a table to the data of a fit."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from survopt.base.arrays import Bools, Floats
from survopt.base.errors import ParameterError, warn
from survopt.data.checks import Unshared
from survopt.data.imputation import Incomplete, learn_fills
from survopt.data.schema import Roles, Schema
from survopt.data.survival_data import SurvivalData
from survopt.data.tables.design import (
    cells_for,
    feature_cells,
    needed_columns,
    schema_gaps,
    strata_and_offset,
    text_columns,
)
from survopt.data.tables.roles.features import CovariateColumns, excluded
from survopt.data.tables.roles.outcome import (
    RecordedOutcome,
    find_roles,
    given_roles,
    header_names,
    read_outcome,
    without_empty_periods,
)
from survopt.data.tables.roles.strata_specs import parse_strata
from survopt.data.tables.roles.subjects import (
    find_subject,
    nested_in,
    repeated_outcomes,
    subject_labels,
)
from survopt.data.tables.roles.surv import with_surv
from survopt.data.tables.rows.join import open_joined
from survopt.data.tables.rows.missing import (
    missing_cells,
    note_imputed,
    refuse_gaps_of_one_outcome,
    refuse_missing,
    rows_to_keep,
)
from survopt.data.tables.rows.stray_rows import without_forms, without_totals, without_units
from survopt.data.tables.table import Format, possible_names
from survopt.data.tables.values.cells import Cells


def read_table(
    path_or_frame: Any,
    time: str | Sequence[str] = "time",
    event: str = "status",
    event_value: object = None,
    features: str | Sequence[str] | None = None,
    exclude: str | Sequence[str] = (),
    strata: str | Sequence[str] | Mapping[str, Any] | None = None,
    missing: str = "drop",
    weights: str | None = None,
    offset: str | None = None,
    entry: str | None = None,
    *,
    subject: str | None = None,
    cluster: str | None = None,
    keep: str | Sequence[str] = (),
    competing_value: object = None,
    time_upper: str | None = None,
    since: str | None = None,
    join: Any = None,
    on: str | None = None,
    formula: str | None = None,
    timefix: bool = True,
    categorical: str | Sequence[str] = (),
    na_values: object = (),
    decimal: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    date_order: str | None = None,
) -> SurvivalData:
    """Read survival data from a text table, a workbook, Parquet, a file of SPSS, Stata, SAS or
    R, or a data frame.

    Whatever is assumed or left out is given as a `DataWarning`, and kept in the result's `notes`.
    Column names match in any letter case. A list of columns may be one text, as in `"age,sex"`.

    Args:
        path_or_frame: A path, an open file, or a pandas or polars frame. Files may be compressed.
        time: The column of times to the event or to censoring: numbers, durations, or dates with
            `since`. Of several columns, each row's first filled cell counts.
        event: The column that tells events from censorings: 0/1, R's 1/2, yes/no, true/false,
            dead/alive or event/censored; or any codes, with `event_value`.
        event_value: The code or codes that mark an event. All others are censored.
        features: The columns of `X`. By default, all that have no other role, except those that
            identify rows, hold dates, are empty or are outcomes too. Text becomes indicators.
        exclude: Columns to leave out of the features.
        strata: One or more columns: `"celltype"` by level, `"tsize:q2"` in two quantile groups,
            `"pnodes:0,1,4"` at cut points. Or a mapping, as in `{"pnodes": [0, 1, 4]}`.
        missing: `"drop"` drops the rows with a missing cell in a used column; `"error"` refuses;
            `"impute"` fills a feature's with the median or commonest level of the training rows.
        weights: The column of case weights.
        offset: The column of offsets.
        entry: The column of times at which rows come under observation.
        subject: The column that names the individual, such as a patient with several rows. By
            default it is an identifier that repeats; `""` makes every row its own subject.
        cluster: The column that names the independent unit, such as a family or a centre, for
            robust standard errors, folds and resampling. It defaults to the subject.
        keep: Further columns to return as text in the result's `kept`, with `""` for a missing
            cell. They are covariates only if `features` or `formula` names them.
        competing_value: The code or codes in `event` that mark an end by another cause.
        time_upper: The column of upper ends, if events are known only to lie in
            `(time, time_upper]`. An empty or infinite one is right censoring.
        since: The column of dates on which follow-up began. The time is then the days between.
        join: A second table, whose columns are added. It is turned if its header holds the
            identifiers.
        on: The column of identifiers by which `join` is matched.
        formula: The right-hand side of a formula, in place of `features`, such as
            `"age + C(stage) + bs(size, df=4)"`.
        timefix: Tie the times that differ only by rounding.
        categorical: Columns whose numbers are codes for categories.
        na_values: More cells that mean missing, such as `-999`.
        decimal: The decimal mark, `"."` or `","`, where the file leaves it in doubt.
        delimiter: The character between cells, if it is not found.
        encoding: The encoding of a text file, such as `"cp1250"`.
        sheet: A workbook's sheet, or an RData file's data frame, by name or by number from 1.
        date_order: `"dmy"`, `"mdy"` or `"ymd"`, where the dates leave it in doubt.

    Raises:
        DataError: The table cannot be read without a guess. The message names the cell or column.
    """
    if missing not in ("drop", "error", "impute"):
        raise ParameterError(f"missing must be 'drop', 'error' or 'impute', not {missing!r}.")
    form = Format(na_values, decimal, delimiter, encoding, sheet, date_order)
    roles = given_roles(
        time,
        event_value,
        competing_value,
        event=event,
        time_upper=time_upper,
        since=since,
        entry=entry,
        weights=weights,
        subject=subject or None,
        cluster=cluster or None,
    )
    spelt = [*filter(None, [roles.subject, roles.cluster]), *possible_names(keep)]
    table = open_joined(path_or_frame, header_names(roles) + spelt, form, spelt, join, on)
    roles, left_out = with_surv(table, roles), excluded(table, exclude)
    if roles.time_upper and roles.event and left_out.intersection(table.named(roles.event)):
        roles = replace(roles, event=None)
    cells, of_forms = _observations(Cells(table, form), roles)
    table, taken = cells.table, find_roles(cells.table, roles)
    if offset is not None:
        if not isinstance(offset, str | int):
            raise ParameterError("offset must be the name of a column of the table.")
        if (k := table.find(offset, "offset")) in taken:
            raise ParameterError(f"Column {offset!r} is given as both {taken[k]} and offset.")
        taken[k], offset = "offset", table.names[k]
    recorded = read_outcome(cells, roles)
    specs = parse_strata(table, strata)
    choice = CovariateColumns(
        cells, taken, recorded, left_out, table.find_all(categorical, "categorical")
    )
    choice.refuse_outcome([spec.column for spec in specs], "strata")
    unused = {*of_forms, *(spec.column for spec in specs), *table.find_all(on, "on")}
    kept = table.find_all(keep, "keep")
    choice.choose(features, formula, unused.union(kept))

    needs = [(k, True) for k, role in taken.items() if role == "offset"]
    gaps = recorded.gaps | missing_cells(cells, needs + [(s.column, s.numeric) for s in specs])
    own = missing_cells(cells, [(k, k not in choice.text) for k in choice.columns])
    table.notes += cells.remarks([*taken, *choice.columns, *(spec.column for spec in specs)])
    gaps, imputed = (gaps, own) if missing == "impute" else (own | gaps, {})
    rows = _rows(cells, recorded, gaps, imputed, choice.columns, missing)
    rows = without_empty_periods(table, recorded, rows, timefix)
    refuse_gaps_of_one_outcome(table, imputed, np.where(rows, recorded.events, np.nan))

    schema = Schema(choice.features(rows), tuple(spec.fix(cells, rows) for spec in specs), offset)
    values = feature_cells(cells, schema, rows)
    if missing == "impute":
        counts = np.ones(len(values)) if recorded.weights is None else recorded.weights[rows]
        schema = learn_fills(schema, values, counts)
    schema = choice.with_formula(schema, values, rows)
    if subject is None:
        recorded = _with_subject(cells, recorded, {*taken, *choice.columns}, rows, on)
    return _data(cells, schema, recorded, values, rows, kept, timefix)


def read_cohort(
    path_or_frame: Any,
    schema: Schema,
    *,
    time: str | Sequence[str] | None = None,
    event: str | None = None,
    event_value: object = None,
    competing_value: object = None,
    time_upper: str | None = None,
    since: str | None = None,
    entry: str | None = None,
    weights: str | None = None,
    subject: str | None = None,
    cluster: str | None = None,
    keep: str | Sequence[str] = (),
    missing: str = "drop",
    join: Any = None,
    on: str | None = None,
    timefix: bool = True,
    na_values: object = (),
    decimal: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    date_order: str | None = None,
) -> SurvivalData:
    """Read another cohort, with its outcome, into the columns of a fit.

    Levels, cut points, knots and imputed values are those of `schema`. The other arguments are
    those of `read_table`. The outcome's columns and codes default to those that the fit had; its
    entry, weights, subject and cluster are used if the table has them.
    """
    if missing not in ("drop", "error"):
        raise ParameterError(
            f"missing must be 'drop' or 'error', not {missing!r}. A model that was fit with "
            "'impute' fills cells by itself."
        )
    form = Format(na_values, decimal, delimiter, encoding, sheet, date_order)
    needed_columns(schema)
    saved = schema.outcome or Roles("time", "status")
    if time is None:
        time = [saved.time, *saved.other_times]
        since, time_upper = since or saved.since, time_upper or saved.time_upper
    lenient = event_value is None and competing_value is None
    if event is None or event.casefold() == (saved.event or "").casefold():
        event_value = saved.event_value or None if event_value is None else event_value
        competing_value = saved.competing_value if competing_value is None else competing_value
    roles = given_roles(
        time,
        event_value,
        competing_value,
        event=event or saved.event or "status",
        time_upper=time_upper,
        since=since,
    )
    spelt = [*text_columns(schema), *filter(None, [subject or saved.subject])]
    spelt += [*filter(None, [cluster or saved.cluster]), *possible_names(keep)]
    table = open_joined(path_or_frame, header_names(roles), form, spelt, join, on)
    optional: dict[str, Any] = {}
    given = {"entry": entry, "weights": weights, "subject": subject, "cluster": cluster}
    for role, name in given.items():
        if name is None and (name := getattr(saved, role)) and not table.named(name):
            table.notes.append(f"The fit had {name!r} as its {role}, but this table has none.")
        elif name:
            optional[role] = name
    roles = with_surv(table, replace(roles, **optional))
    cells, _ = _observations(cells_for(table, schema, form), roles)
    table, taken = cells.table, find_roles(cells.table, roles)
    recorded = read_outcome(cells, roles, lenient=lenient)
    gaps, imputed = schema_gaps(cells, schema)
    used = list(map(table.find, needed_columns(schema)))
    table.notes += cells.remarks([*taken, *used])
    rows = _rows(cells, recorded, recorded.gaps | gaps, imputed, (), missing)
    rows = without_empty_periods(table, recorded, rows, timefix)
    if subject is None:
        recorded = _with_subject(cells, recorded, {*taken, *used}, rows, on)
    values = feature_cells(cells, schema, rows)
    return _data(cells, schema, recorded, values, rows, table.find_all(keep, "keep"), timefix)


def _observations(cells: Cells, roles: Roles) -> tuple[Cells, list[int]]:
    """The table less its rows of units, totals and forms, and the columns of those forms."""
    taken = find_roles(cells.table, roles)
    outcome = [k for k, role in taken.items() if role in ("time", "time_upper", "event")]
    return without_forms(without_totals(without_units(cells), outcome), outcome)


def _rows(
    cells: Cells,
    recorded: RecordedOutcome,
    gaps: dict[int, Bools],
    imputed: dict[int, Bools],
    optional: Sequence[int],
    missing: str,
) -> Bools:
    if gaps and missing == "error":
        way_out = "Fill them in, exclude the columns, or set missing to 'drop'."
        refuse_missing(cells.table, gaps, way_out)
    rows = rows_to_keep(cells.table, gaps, optional, recorded.events)
    imputed = {k: kept for k, empty in imputed.items() if (kept := empty & rows).any()}
    note_imputed(cells.table, imputed, np.where(rows, recorded.events, np.nan))
    return rows


def _with_subject(
    cells: Cells, recorded: RecordedOutcome, used: set[int], rows: Bools, on: str | None
) -> RecordedOutcome:
    """The outcome with a repeating identifier as its subject, if it had none."""
    table = cells.table
    others = (k for k in range(len(table.names)) if k not in used)
    if recorded.roles.subject or (k := find_subject(cells, others, rows, on)) is None:
        return recorded
    if (cluster := recorded.roles.cluster) and not nested_in(cells, k, table.find(cluster), rows):
        table.notes.append(
            f"The identifier {table.names[k]!r} repeats in different clusters, so it is not taken "
            "as the subject."
        )
        return recorded
    table.notes.append(
        f"The identifier {table.names[k]!r} repeats, so it is taken as the subject: "
        f"{len(np.unique(subject_labels(cells, k, rows))):,} subjects in {rows.sum():,} rows. "
        "If the rows are independent, give an empty subject."
    )
    return replace(recorded, roles=replace(recorded.roles, subject=table.names[k]))


def _data(
    cells: Cells,
    schema: Schema,
    recorded: RecordedOutcome,
    values: Floats,
    rows: Bools,
    kept: Sequence[int],
    timefix: bool,
) -> SurvivalData:
    table = cells.table
    schema = replace(schema, outcome=recorded.roles)
    X = schema.expand(values, table.origin[rows], table.notes)
    strata, offset = strata_and_offset(cells, schema, rows)
    parts = {
        "weights": recorded.weights,
        "entry": recorded.entry,
        "competing": recorded.competing,
        "time_upper": recorded.upper,
    }
    vectors: dict[str, Any] = {k: v[rows] for k, v in parts.items() if v is not None}
    for role in ("subject", "cluster"):
        if name := getattr(recorded.roles, role):
            vectors[role] = subject_labels(cells, table.find(name), rows)
    data = SurvivalData(
        X.view(Unshared),
        recorded.time[rows],
        recorded.events[rows] == 1,
        strata,
        offset=offset,
        **vectors,
        kept={table.names[k]: np.array(cells.spelt(k))[rows] for k in kept},
        timefix=timefix,
        feature_names=schema.columns,
        schema=schema,
        notes=list(dict.fromkeys(table.notes)),
        origin=table.origin[rows],
        cells=None if schema.formula is None else values,
        incomplete=Incomplete(values, schema)
        if schema.imputes and np.isnan(values).any()
        else None,
    )
    if repeated := repeated_outcomes(data):
        data = data.replace(notes=[*data.notes, repeated])
    for note in data.notes:
        warn(note)
    return data
