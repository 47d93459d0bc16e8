"""From a table to the data of a fit."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from survopt.base.errors import ParameterError
from survopt.data.imputation import learn_fills
from survopt.data.schema import Roles, Schema
from survopt.data.survival_data import SurvivalData
from survopt.data.tables.assembly import assemble, observations, usable_rows, with_found_subject
from survopt.data.tables.design import (
    cells_for,
    feature_cells,
    needed_columns,
    schema_gaps,
    text_columns,
)
from survopt.data.tables.roles.features import CovariateColumns, excluded
from survopt.data.tables.roles.outcome import (
    find_roles,
    given_roles,
    header_names,
    read_outcome,
    without_empty_periods,
)
from survopt.data.tables.roles.strata_specs import parse_strata
from survopt.data.tables.roles.surv import with_surv
from survopt.data.tables.rows.join import open_joined
from survopt.data.tables.rows.missing import (
    missing_cells,
    refuse_gaps_of_one_outcome,
)
from survopt.data.tables.table import (
    DateOrder,
    DecimalMark,
    Format,
    Table,
    TableSource,
    possible_names,
)
from survopt.data.tables.values.cells import Cells

KEEP = "a further column to keep, such as one that gives the folds or the groups"


def read_table(
    path_or_frame: TableSource,
    time: str | Sequence[str] = "time",
    event: str = "status",
    event_value: object = None,
    features: str | Sequence[str] | None = None,
    exclude: str | Sequence[str] = (),
    strata: str | Sequence[str] | Mapping[str, str | Sequence[float] | None] | None = None,
    missing: Literal["drop", "error", "impute"] = "drop",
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
    join: TableSource | None = None,
    on: str | None = None,
    formula: str | None = None,
    timefix: bool = True,
    categorical: str | Sequence[str] = (),
    na_values: object = (),
    decimal: DecimalMark | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    date_order: DateOrder | None = None,
) -> SurvivalData:
    """Read survival data from a text table, a workbook, Parquet, a file of SPSS, Stata, SAS or
    R, or a data frame.

    Whatever is assumed or left out is given as a `DataWarning`, and kept in the result's `notes`.
    Column names match in any letter case. A list of columns may be one text, as in `"age,sex"`.

    Args:
        path_or_frame: A path, an open file, or a pandas or polars frame. Files may be compressed.
        time: The column of times to the event or to censoring: numbers, durations, or dates with
            `since`. Of several columns, each row's first filled cell counts. It may also name a
            `Surv` column in a file of R's, which then gives the whole outcome.
        event: The column that tells events from censorings: 0/1, R's 1/2, yes/no, true/false,
            dead/alive or event/censored; or any codes, with `event_value`.
        event_value: The code or codes that mark an event. All others are censored. With `"*"`,
            every code is an event but 0, an empty cell, and words such as censored or alive.
        features: The covariates. By default they are all the columns that have no other role,
            except identifiers, dates, empty columns and other endpoints. Text becomes a factor.
        exclude: Columns to leave out of the covariates.
        strata: One or more columns: `"celltype"` by level, `"tsize:q2"` in two quantile groups,
            `"pnodes:0,1,4"` at cut points. Or a mapping, as in `{"pnodes": [0, 1, 4]}`.
        missing: `"drop"` drops the rows with a missing cell in a used column; `"error"` refuses;
            `"impute"` gives a covariate the median or commonest level of the training rows.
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

    Returns:
        The data. Their `schema` reads new tables in the same way.

    Raises:
        DataError: The table cannot be read without a guess. The message names the cell or column.

    Examples:
        >>> import io
        >>> import survopt as so
        >>> file = io.StringIO("months;status;age;arm\\n5,5;dead;61;b\\n8;alive;55;a\\n")
        >>> data = so.read_table(file, time="months")
        >>> data.time.tolist(), data.event.tolist(), data.feature_names
        ([5.5, 8.0], [True, False], ('age', 'arm=b'))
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
    cells, of_forms = observations(Cells(table, form), roles)
    table, taken = cells.table, find_roles(cells.table, roles)
    if offset is not None:
        k = _offset_column(table, offset, taken)
        taken[k], offset = "offset", table.names[k]
    recorded = read_outcome(cells, roles)

    # The covariates are chosen first, since only their missing cells should cost a row.
    specs = parse_strata(table, strata)
    covariates = CovariateColumns(
        cells, taken, recorded, left_out, table.find_all(categorical, "categorical")
    )
    covariates.refuse_outcome([spec.column for spec in specs], "strata")
    unused = {*of_forms, *(spec.column for spec in specs), *table.find_all(on, "on")}
    kept = table.find_all(keep, KEEP)
    covariates.choose(features, formula, unused.union(kept))

    needs = [(k, True) for k, role in taken.items() if role == "offset"]
    gaps = recorded.gaps | missing_cells(cells, needs + [(s.column, s.numeric) for s in specs])
    own = missing_cells(cells, [(k, k not in covariates.text) for k in covariates.columns])
    table.notes += cells.remarks([*taken, *covariates.columns, *(spec.column for spec in specs)])
    gaps, imputed = (gaps, own) if missing == "impute" else (own | gaps, {})
    rows = usable_rows(cells, recorded, gaps, imputed, covariates.columns, missing)
    rows = without_empty_periods(table, recorded, rows, timefix)
    refuse_gaps_of_one_outcome(table, imputed, np.where(rows, recorded.events, np.nan))

    # Levels, cut points, imputed values and knots are learned from the rows that are kept.
    schema = Schema(
        covariates.features(rows), tuple(spec.fix(cells, rows) for spec in specs), offset
    )
    values = feature_cells(cells, schema, rows)
    if missing == "impute":
        counts = np.ones(len(values)) if recorded.weights is None else recorded.weights[rows]
        schema = learn_fills(schema, values, counts)
    schema = covariates.with_formula(schema, values, rows)
    if subject is None:
        recorded = with_found_subject(cells, recorded, {*taken, *covariates.columns}, rows, on)
    return assemble(cells, schema, recorded, values, rows, kept, timefix)


def _offset_column(table: Table, name: object, taken: Mapping[int, str]) -> int:
    if not isinstance(name, str | int):
        raise ParameterError("offset must be the name of a column of the table.")
    if (k := table.find(name, "offset")) in taken:
        raise ParameterError(f"Column {name!r} is given as both {taken[k]} and offset.")
    return k


def read_cohort(
    path_or_frame: TableSource,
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
    missing: Literal["drop", "error"] = "drop",
    join: TableSource | None = None,
    on: str | None = None,
    timefix: bool = True,
    na_values: object = (),
    decimal: DecimalMark | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    date_order: DateOrder | None = None,
) -> SurvivalData:
    """Read another cohort, with its outcome, to validate a model on it.

    The levels, cut points, knots and imputed values are those of the fit, so the result has the
    model's covariates in the model's order. The outcome's columns and codes default to those that
    the fit had. So do the entry, weights, subject and cluster, if the table has those columns.

    Args:
        path_or_frame: A path, an open file, or a pandas or polars frame.
        schema: The `schema` of the training data, or of a model.
        time: The column or columns of times to the event or to censoring.
        event: The column that tells events from censorings.
        event_value: The code or codes that mark an event.
        competing_value: The code or codes that mark an end by another cause.
        time_upper: The column of upper ends, for interval censoring.
        since: The column of dates on which follow-up began.
        entry: The column of times at which rows come under observation.
        weights: The column of case weights.
        subject: The column that names the individual; `""` makes every row its own subject.
        cluster: The column that names the independent unit; `""` makes it the subject.
        keep: Further columns to return as text in the result's `kept`.
        missing: `"drop"` drops the rows with a missing cell in a used column; `"error"` refuses
            them. If the fit imputed its covariates, they are imputed here too.
        join: A second table, whose columns are added to the rows with the same identifier.
        on: The column of identifiers by which `join` is matched.
        timefix: Tie the times that differ only by rounding.
        na_values: More cells that mean missing, such as `-999`.
        decimal: The decimal mark, `"."` or `","`, where the file leaves it in doubt.
        delimiter: The character between cells, if it is not found.
        encoding: The encoding of a text file, such as `"cp1250"`.
        sheet: A workbook's sheet, or an RData file's data frame, by name or by number from 1.
        date_order: `"dmy"`, `"mdy"` or `"ymd"`, where the dates leave it in doubt.

    Returns:
        The cohort, ready for `evaluate`.

    Raises:
        DataError: A column of the model is absent, or has a level that the fit did not see.

    Examples:
        >>> import survopt as so
        >>> train = so.read_table({"time": [4, 2, 7], "status": [1, 1, 0], "arm": list("abc")})
        >>> cohort = so.read_cohort({"time": [3], "status": [1], "arm": ["c"]}, train.schema)
        >>> cohort.feature_names, cohort.X.tolist()
        (('arm=b', 'arm=c'), [[0.0, 1.0]])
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
    cells, _ = observations(cells_for(table, schema, form), roles)
    table, taken = cells.table, find_roles(cells.table, roles)
    recorded = read_outcome(cells, roles, lenient=lenient)
    gaps, imputed = schema_gaps(cells, schema)
    used = list(map(table.find, needed_columns(schema)))
    table.notes += cells.remarks([*taken, *used])
    rows = usable_rows(cells, recorded, recorded.gaps | gaps, imputed, (), missing)
    rows = without_empty_periods(table, recorded, rows, timefix)
    if subject is None:
        recorded = with_found_subject(cells, recorded, {*taken, *used}, rows, on)
    values = feature_cells(cells, schema, rows)
    return assemble(cells, schema, recorded, values, rows, table.find_all(keep, KEEP), timefix)
