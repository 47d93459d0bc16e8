"""The data frames in R's files. Each column is read by its class; an unknown class is never guessed
at, since its numbers may mean anything."""

from collections.abc import Iterator, Sequence
from datetime import UTC, tzinfo
from zoneinfo import ZoneInfo

import numpy as np

from survopt.base.arrays import Floats
from survopt.base.errors import DataError
from survopt.data import limits
from survopt.data.tables.formats.frames import cell_text, choose_table
from survopt.data.tables.formats.r_objects import RObject, read_objects
from survopt.data.tables.formats.time_formats import (
    DAY,
    as_dates,
    as_durations,
    by_display_format,
    month_starts,
)
from survopt.data.tables.formats.value_labels import label_column
from survopt.data.tables.table import BREAK, SurvColumns, Table, fold, tidy

_SECONDS_IN = {"secs": 1, "mins": 60, "hours": 3600, "days": DAY, "weeks": 7 * DAY}
# The lengths that lubridate gives to the parts of a period.
_PERIOD = {"year": 365.25 * DAY, "month": 365.25 * DAY / 12, "day": DAY, "hour": 3600, "minute": 60}
# Classes that change how a vector prints or is indexed, and not what its values mean.
_PLAIN_CLASSES = {
    *("numeric", "double", "integer", "logical", "character", "matrix", "array", "table"),
    *("AsIs", "noquote", "ts", "units", "glue", "impute", "avector", "basis", "ns", "bs", "poly"),
    *("labelled", "labelled_spss", "haven_labelled", "haven_labelled_spss"),
    *("vctrs_vctr", "pillar_num", "pillar_char", "pillar_vctr"),
}
_NA_LEVEL = "NA level"  # a bare NA would be read as missing


def read_r(
    content: bytes,
    wanted: Sequence[str],
    sheet: str | int | None,
    encoding: str | None,
    index: bool,
) -> Table:
    """The data frame of an rds file, or that of a workspace which is chosen or has the wanted
    columns. With `index`, row names become the first column."""
    try:
        top = read_objects(content, encoding)
        is_workspace = top.kind == "list" and not _is_table(top)
        named = _members(top) if is_workspace else [("", top)]
        tables = {name: value for name, value in named if _is_table(value)}
        if not tables:
            raise DataError("The R file holds no data frame. Save one, with saveRDS or save.")
        keys = set(map(fold, wanted))
        title = choose_table(list(tables), lambda name: _n_wanted(tables[name], keys), sheet)
        return _table(tables[title], index)
    except DataError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        raise DataError(f"Cannot read the R file: {error}. Save it again, or as CSV.") from None


def _is_table(found: RObject) -> bool:
    is_named_matrix = len(found.attribute("dim")) == len(found.attribute("dimnames")) == 2
    return is_named_matrix or "data.frame" in found.attribute("class")


def _members(found: RObject) -> Iterator[tuple[str, RObject]]:
    """The items of a list or the columns of a matrix, each with its name or else its number."""
    if len(found.attribute("dim")) == 2:
        n_rows, n_columns = map(int, found.attribute("dim"))
        limits.check_shape(n_rows, n_columns)
        names = found.attribute("dimnames")[1].values if "dimnames" in found.attributes else ()
        kept = {k: v for k, v in found.attributes.items() if k not in ("dim", "dimnames")}
        parts = (found.values[k * n_rows : (k + 1) * n_rows] for k in range(n_columns))
        items = [RObject(found.kind, part, kept) for part in parts]
    else:
        names, items = found.attribute("names"), found.values
    for k, item in enumerate(items):
        yield tidy(str(names[k] or "")) if len(names) else str(k + 1), item


def _n_wanted(frame: RObject, keys: set[str]) -> int:
    members = list(_members(frame))
    has_outcome = any("Surv" in column.attribute("class") for _, column in members)
    return len(keys.intersection(fold(name) for name, _ in members)) or int(has_outcome)


def _table(frame: RObject, index: bool) -> Table:
    if "dim" in frame.attributes:
        n_rows, row_names = int(frame.attribute("dim")[0]), frame.attribute("dimnames")[0]
    else:
        row_names = frame.attributes["row.names"]
        n_rows = len(row_names.values)
        if row_names.kind == "integer" and n_rows == 2 and np.isnan(row_names.numbers()[0]):
            n_rows, row_names = abs(int(row_names.values[1])), RObject("other")  # they are 1:n
    if not n_rows:
        raise DataError("There are no rows.")
    members = list(_members(frame))
    limits.check_shape(n_rows, len(members))
    table = Table([], [], np.arange(n_rows), "row")
    if index and row_names.kind != "other":
        _add(table, "", row_names)
    for name, column in members:
        _add(table, name, column)
    return table


def _add(table: Table, name: str, column: RObject) -> None:
    """Add a column. A matrix or an inner data frame gives several, named as R prints them."""
    classes = list(column.attribute("class"))
    if "Surv" in classes:
        _add_surv(table, name, column)
    elif "data.frame" in classes or (len(column.attribute("dim")) == 2 and column.kind != "other"):
        parts = list(_members(column))
        for part_name, part in parts:
            _add(table, name if len(parts) == 1 else f"{name}.{part_name}", part)
    elif "POSIXlt" in classes:
        table.add(name, as_dates(table, _clock_seconds(column)))
    elif column.kind in ("list", "other") or len(column.values) != table.n_rows:
        table.unreadable[name] = "is a list" if column.kind == "list" else "holds no plain values"
    elif (cells := _cells(table, name, column)) is None:
        unknown = next(kind for kind in classes if kind not in _PLAIN_CLASSES)
        table.unreadable[name] = f"has the unknown R class {unknown!r}"
    else:
        table.add(name, cells)
        if labels := column.attributes.get("labels"):
            codes = labels.values if labels.kind == "strings" else labels.numbers().tolist()
            label_column(table, -1, dict(zip(codes, labels.attribute("names"), strict=False)))


def _cells(table: Table, name: str, column: RObject) -> Floats | str | None:
    """The cells of the table's next column, or None if its class is unknown."""
    classes = set(column.attribute("class"))
    if column.kind == "strings":  # text means what it says, whatever its class
        gaps = set(column.attribute("na_values"))
        return BREAK.join("" if cell in gaps else cell_text(cell) for cell in column.values)
    if "integer64" in classes:
        return _long_integers(column)
    values = _without_declared_gaps(column)
    if "factor" in classes:
        return _factor(table, name, values, column.attribute("levels"))
    if "Date" in classes:
        return as_dates(table, values * DAY)
    if "POSIXct" in classes:
        return as_dates(table, values, _zone(column))
    if classes & {"yearmon", "yearqtr"}:
        return as_dates(table, month_starts(np.rint((values - 1970) * 12)))
    if "difftime" in classes:
        return as_durations(table, values * _SECONDS_IN[column.attribute("units")[0]])
    if "Period" in classes:
        parts = (column.attributes[part].numbers() * size for part, size in _PERIOD.items())
        return as_durations(table, values + sum(parts))
    if classes & {"Duration", "Interval", "ITime"}:
        return as_durations(table, values)
    if classes - _PLAIN_CLASSES:
        return None
    for program in ("stata", "sas", "spss"):  # haven keeps the formats that it did not convert
        for display in column.attribute(f"format.{program}"):
            return by_display_format(table, values, program, display)
    return values


def _without_declared_gaps(column: RObject) -> Floats:
    """haven keeps the codes that SPSS declares as missing among the values."""
    values = column.numbers()
    gaps = np.isin(values, column.attribute("na_values"))
    if len(ends := column.attribute("na_range")):
        gaps |= (ends[0] <= values) & (values <= ends[1])
    return np.where(gaps, np.nan, values)


def _long_integers(column: RObject) -> Floats | str:
    """bit64 keeps each integer in the bits of a double. Long identifiers become text."""
    integers = np.asarray(column.values).view(np.int64)
    gaps = integers == np.iinfo(np.int64).min
    values = np.where(gaps, np.nan, integers)
    if not (np.abs(values) >= 2**53).any():
        return values
    return BREAK.join(np.where(gaps, "", integers.astype(str)))


def _factor(table: Table, name: str, codes: Floats, levels: Sequence[str | None]) -> str:
    words = [_NA_LEVEL if level is None else tidy(cell_text(level)) for level in levels]
    if None in levels and (codes == levels.index(None) + 1).any():
        table.notes.append(
            f"The factor {name!r} has NA as a level, which is kept, as in R, under the name "
            f"{_NA_LEVEL!r}. To read it as missing, list that name in na_values."
        )
    table.categories[len(table.columns)] = words
    return BREAK.join(np.array(["", *words], object)[np.nan_to_num(codes).astype(np.int64)])


def _zone(column: RObject) -> tzinfo:
    """R leaves the zone empty for that of the computer which wrote the file, which is not known."""
    try:
        return ZoneInfo(next(iter(column.attribute("tzone")), None) or "UTC")
    except (LookupError, ValueError, OSError):
        return UTC


def _clock_seconds(column: RObject) -> Floats:
    """The seconds since 1970 by the local clock, from the fields of a POSIXlt."""
    part = {name: field.numbers() for name, field in _members(column) if field.kind != "strings"}
    month = month_starts(12 * (part["year"] - 70) + part["mon"])
    return month + DAY * (part["mday"] - 1) + 3600 * part["hour"] + 60 * part["min"] + part["sec"]


def _add_surv(table: Table, name: str, column: RObject) -> None:
    """The columns of a `Surv` object under R's names, and the roles that its type gives them."""
    kind = column.attribute("type")[0]
    parts = {part: values.numbers() for part, values in _members(column)}
    status = parts["status"]
    if kind == "left":  # a status of 0 is left censoring
        time = np.where(np.isnan(status), np.nan, parts["time"])
        parts |= {"lower": np.where(status == 0, 0 * time, time), "upper": time}
    elif kind == "interval":  # 0 is right-censored, 1 exact, 2 left-censored, 3 an interval
        time = np.where(np.isnan(status), np.nan, parts["time1"])
        upper = np.select([status == 0, status == 3], [np.inf, parts["time2"]], time)
        parts |= {"lower": np.where(status == 2, 0 * time, time), "upper": upper}
    for part, values in parts.items():
        table.add(f"{name}.{part}", values)
        if part == "status" and (states := column.attribute("states")):
            label_column(table, -1, dict(enumerate(["censored", *states])))
    table.survs.append(SurvColumns(name, kind, tuple(parts)))
