"""From a table to the data of a fit."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from survopt.base.arrays import Bools, Floats
from survopt.base.errors import DataError, ParameterError, listing, warn
from survopt.data.schema import Feature, Schema
from survopt.data.survival_data import SurvivalData
from survopt.data.tables.cells import Cells
from survopt.data.tables.columns import doubt_about, find_levels, is_text, reason_to_leave_out
from survopt.data.tables.design import encode
from survopt.data.tables.events import read_events
from survopt.data.tables.missing import missing_cells, refuse_missing, rows_to_keep
from survopt.data.tables.source import open_table
from survopt.data.tables.strata_specs import parse_strata
from survopt.data.tables.table import Format, Table, as_list


def read_table(
    path_or_frame: Any,
    time: str = "time",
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
    categorical: str | Sequence[str] = (),
    na_values: object = (),
    decimal: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> SurvivalData:
    """Read survival data from a CSV, TSV, xlsx or Parquet file, or from a data frame.

    Whatever is assumed or left out is given as a `DataWarning`, and kept in the result's `notes`.
    Column names match in any letter case. A list of columns may be one text, as in `"age,sex"`.

    Args:
        path_or_frame: A path, an open file, or a pandas or polars frame. Files may be compressed.
        time: The column of times to the event or to censoring.
        event: The column that tells events from censorings: 0/1, R's 1/2, yes/no, true/false,
            dead/alive or event/censored; or any codes, with `event_value`.
        event_value: The code or codes that mark an event. All others are censored.
        features: The columns of `X`. By default, all that have no other role, except those that
            identify rows, hold dates or are empty. Text becomes indicator columns.
        exclude: Columns to leave out of the features.
        strata: One or more columns: `"celltype"` by level, `"tsize:q2"` in two quantile groups,
            `"pnodes:0,1,4"` at cut points. Or a mapping, as in `{"pnodes": [0, 1, 4]}`.
        missing: `"drop"` drops the rows with a missing cell in a used column; `"error"` refuses.
        weights: The column of case weights.
        offset: The column of offsets.
        entry: The column of times at which rows come under observation.
        categorical: Columns whose numbers are codes for categories.
        na_values: More cells that mean missing, such as `-999`.
        decimal: The decimal mark, `"."` or `","`, where the file leaves it in doubt.
        delimiter: The character between cells, if it is not found.
        encoding: The encoding of a text file, such as `"cp1250"`.
        sheet: A workbook's sheet, by name or by number from 1.

    Raises:
        DataError: The table cannot be read without a guess. The message names the cell or column.
    """
    if missing not in ("drop", "error"):
        raise ParameterError(f"missing must be 'drop' or 'error', not {missing!r}.")
    form = Format(na_values, decimal, delimiter, encoding, sheet)
    table = open_table(path_or_frame, [str(time), str(event)], form)
    cells = Cells(table, form)
    roles = _find_roles(table, time=time, event=event, weights=weights, offset=offset, entry=entry)
    specs = parse_strata(table, strata)
    for spec in specs:
        _refuse_outcome(table, roles, spec.column, "strata")
    coded = set(table.find_all(categorical, "categorical"))
    numeric = [(k, True) for role, k in roles.items() if role != "event"]
    gaps = missing_cells(cells, [*numeric, (roles["event"], False)])
    events = read_events(cells, roles["event"], event_value)

    left_out = {k for name in as_list(exclude) for k in _excluded(table, name)}
    if features is None:
        taken = {*roles.values(), *(spec.column for spec in specs), *left_out}
        chosen = _default_features(cells, taken, coded)
    else:
        chosen = [k for k in table.find_all(features, "a feature") if k not in left_out]
        for k in chosen:
            _refuse_outcome(table, roles, k, "features")
    text = {k for k in chosen if k in coded or is_text(cells, k)}

    gaps |= missing_cells(cells, [(k, k not in text) for k in chosen])
    gaps |= missing_cells(cells, [(spec.column, spec.numeric) for spec in specs])
    if gaps and missing == "error":
        refuse_missing(table, gaps, "Fill them in, exclude the columns, or set missing to 'drop'.")
    rows = rows_to_keep(table, gaps, chosen, events)

    schema = Schema(
        _features(cells, chosen, text, rows),
        tuple(spec.fix(cells, rows) for spec in specs),
        table.names[roles["offset"]] if "offset" in roles else None,
    )
    X, labels, offsets = encode(cells, schema, rows)
    vectors = _checked_vectors(cells, roles, rows)
    if features is None:
        table.notes += [
            f"Column {table.names[k]!r} is used as a feature. {doubt}"
            for k in chosen
            if (doubt := doubt_about(cells, k, has_entry=entry is not None))
        ]
    data = SurvivalData(
        X,
        vectors["time"],
        events[rows] == 1,
        labels,
        vectors.get("weights"),
        offsets,
        vectors.get("entry"),
        feature_names=schema.columns,
        schema=schema,
        notes=table.notes,
        origin=table.origin[rows],
    )
    for note in data.notes:
        warn(note)
    return data


def _find_roles(table: Table, **names: str | None) -> dict[str, int]:
    roles: dict[str, int] = {}
    for role, name in names.items():
        if name is None and role not in ("time", "event"):
            continue
        if not isinstance(name, str | int):
            raise ParameterError(f"{role} must be the name of a column of the table.")
        k = table.find(name, role)
        if others := [other for other, taken in roles.items() if taken == k]:
            raise ParameterError(f"Column {name!r} is given as both {others[0]} and {role}.")
        roles[role] = k
    return roles


def _refuse_outcome(table: Table, roles: dict[str, int], k: int, option: str) -> None:
    if k in (roles["time"], roles["event"]):
        raise ParameterError(f"{table.names[k]!r} is the outcome. Take it out of {option}.")


def _excluded(table: Table, name: object) -> list[int]:
    """A repeated name excludes all its columns."""
    same = [k for k in table.named(str(name)) if table.names[k] == name]
    return same or table.find_all(name, "a column to exclude")


def _default_features(cells: Cells, taken: set[int], coded: set[int]) -> list[int]:
    table = cells.table
    chosen = []
    left_out = defaultdict(list)
    for k, name in enumerate(table.names):
        if k in taken:
            continue
        if not name:
            if any(cells.words(k)):
                left_out["has no name, so it may be row names or remarks"].append(f"column {k + 1}")
        elif k not in coded and (reason := reason_to_leave_out(cells, k)):
            left_out[reason].append(repr(name))
        else:
            chosen.append(table.find(name))
    for reason, names in left_out.items():
        advice = " To use it, list it in features." if reason == "identifies rows" else ""
        each = "it" if len(names) == 1 else "each"
        table.notes.append(f"Left out {listing(names, 10)}: {each} {reason}.{advice}")
    return chosen


def _features(cells: Cells, chosen: list[int], text: set[int], rows: Bools) -> tuple[Feature, ...]:
    table = cells.table
    every = [
        Feature(table.names[k], find_levels(cells, k, rows) if k in text else None) for k in chosen
    ]
    if constant := [repr(feature.name) for feature in every if not feature.columns]:
        table.notes.append(f"Left out {listing(constant, 10)}: only one level is present.")
    if len(constant) == len(every):
        raise DataError(" ".join(["No column is left to use as a feature.", *table.notes]))
    return tuple(feature for feature in every if feature.columns)


def _checked_vectors(cells: Cells, roles: dict[str, int], rows: Bools) -> dict[str, Floats]:
    """Time, weights and entry. They are checked here, where rows still have their line numbers."""
    table = cells.table
    vectors = {r: cells.numbers(roles[r]) for r in ("time", "weights", "entry") if r in roles}
    for role, values in vectors.items():
        if (negative := rows & (values < 0)).any():
            raise DataError(
                f"Column {table.names[roles[role]]!r} ({role}) is negative: "
                f"{table.where(negative, cells.words(roles[role]))}. Correct or remove those rows."
            )
    if (late := rows & (vectors.get("entry", -np.inf) >= vectors["time"])).any():
        raise DataError(
            f"Column {table.names[roles['entry']]!r} (entry) is not before time at "
            f"{table.where(late)}. Such a row is never at risk: correct or remove it."
        )
    return {role: values[rows] for role, values in vectors.items()}
