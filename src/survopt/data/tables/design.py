"""From cells to X, strata and offset by a schema: the same steps for a fit and for a prediction."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from survopt.base.arrays import Bools, Floats, Ints
from survopt.base.errors import DataError, ParameterError, listing, warn
from survopt.data import limits
from survopt.data.checks import Labels
from survopt.data.schema import Schema, Stratifier
from survopt.data.strata import combine, interval_numbers, level_name
from survopt.data.tables.roles.outcome import TimeReader
from survopt.data.tables.roles.subjects import subject_labels
from survopt.data.tables.rows.join import open_joined
from survopt.data.tables.rows.missing import (
    count_by_column,
    missing_cells,
    note_imputed,
    refuse_missing,
)
from survopt.data.tables.rows.stray_rows import without_units
from survopt.data.tables.table import (
    DateOrder,
    DecimalMark,
    Format,
    Table,
    TableSource,
    possible_names,
)
from survopt.data.tables.values.cells import Cells
from survopt.data.tables.values.numerals import read_number


@dataclass(frozen=True, eq=False)
class NewRows:
    """Rows to predict for.

    Attributes:
        X: The covariates of the complete rows, in the order of the fit.
        strata: Their stratum labels, if the fit had strata.
        offset: Their offsets, if the fit had one.
        complete: For each row of the table, whether it is in `X`.
        kept: The text of the columns named in `keep`, for every row of the table.
        notes: What reading the table assumed or left out.
        subject: With `periods`, the subject of each row of `X`, if the table has that column.
        entry: With `periods`, the time at which each row begins, if the table has that column.
        time: And the time at which it ends.
        cluster: The cluster of each row of `X` as text, if the table has the fit's column for it.
    """

    X: Floats
    strata: Labels | None
    offset: Floats | None
    complete: Bools
    kept: Mapping[str, list[str]]
    notes: tuple[str, ...]
    subject: Labels | None = None
    entry: Floats | None = None
    time: Floats | None = None
    cluster: Labels | None = None

    def align(self, values: ArrayLike) -> Floats:
        """Results for the rows of `X`, spread over the rows of the table with NaN in the gaps."""
        given = np.asarray(values, float)
        aligned = np.full((len(self.complete), *given.shape[1:]), np.nan)
        aligned[self.complete] = given
        return aligned


def read_features(
    path_or_frame: TableSource,
    schema: Schema,
    missing: Literal["error", "report"] = "error",
    keep: str | Sequence[str] = (),
    *,
    join: TableSource | None = None,
    on: str | None = None,
    periods: bool = False,
    na_values: object = (),
    decimal: DecimalMark | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    date_order: DateOrder | None = None,
) -> NewRows:
    """Read the covariates of new rows, to predict for them. They need no outcome.

    Columns are matched by name, and others are ignored. The levels, cut points, knots and imputed
    values are those of the fit.

    Args:
        path_or_frame: A path, an open file, or a pandas or polars frame.
        schema: The `schema` of the training data, or of a model.
        missing: `"error"` refuses rows with missing cells. `"report"` leaves them out of `X`,
            marks them in `complete`, and warns.
        keep: Columns to return as text in `kept`, such as a patient's identifier.
        join: A second table, whose columns are added to the rows with the same identifier.
        on: The column of identifiers by which `join` is matched.
        periods: Also read the subject, entry and time, from the columns that the fit had them in.
        na_values: More cells that mean missing, such as `-999`.
        decimal: The decimal mark, `"."` or `","`, where the file leaves it in doubt.
        delimiter: The character between cells, if it is not found.
        encoding: The encoding of a text file, such as `"cp1250"`.
        sheet: A workbook's sheet, or an RData file's data frame, by name or by number from 1.
        date_order: `"dmy"`, `"mdy"` or `"ymd"`, where the dates leave it in doubt.

    Returns:
        The rows, with the covariates of the fit in `X`.

    Raises:
        DataError: A column of the model is absent, or has a level that the fit did not see.

    Examples:
        >>> import survopt as so
        >>> train = so.read_table({"time": [4, 2, 7], "status": [1, 1, 0], "arm": list("abc")})
        >>> so.read_features({"arm": ["c", "a"]}, train.schema).X.tolist()
        [[0.0, 1.0], [0.0, 0.0]]
    """
    if missing not in ("error", "report"):
        raise ParameterError(f"missing must be 'error' or 'report', not {missing!r}.")
    form = Format(na_values, decimal, delimiter, encoding, sheet, date_order)
    names = needed_columns(schema)
    spelt = possible_names(keep)
    spelt += filter(None, [roles.subject, roles.cluster] if (roles := schema.outcome) else [])
    table = open_joined(path_or_frame, names, form, [*spelt, *text_columns(schema)], join, on)
    cells = without_units(cells_for(table, schema, form), least=2)
    table = cells.table
    gaps, imputed = schema_gaps(cells, schema)
    subject, entry, time = _periods(cells, schema, gaps) if periods else (None, None, None)
    if gaps and missing == "error":
        refuse_missing(table, gaps, "Fill them in, or set missing to 'report'.")
    complete = ~np.any([np.zeros(table.n_rows, bool), *gaps.values()], axis=0)
    table.notes += cells.remarks(map(table.find, names))
    note_imputed(table, imputed)
    if gaps:
        table.notes.append(
            f"No prediction for {table.where(~complete)}, for missing cells in "
            f"{count_by_column(table, gaps)}."
        )
    X, strata, offset = encode(cells, schema, complete)
    kept = {table.names[k]: cells.spelt(k) for k in table.find_all(keep, "keep")}
    notes = tuple(dict.fromkeys(table.notes))
    for note in notes:
        warn(note)
    labels = None if subject is None else subject_labels(cells, subject, complete)
    entry, time = (None if values is None else values[complete] for values in (entry, time))
    cluster = _clusters(cells, schema, complete)
    return NewRows(X, strata, offset, complete, kept, notes, labels, entry, time, cluster)


def _clusters(cells: Cells, schema: Schema, rows: Bools) -> Labels | None:
    """The labels in the fit's column of clusters, or failing that of subjects, if it is here."""
    name = schema.outcome and (schema.outcome.cluster or schema.outcome.subject)
    if not (name and cells.table.named(name)):
        return None
    return np.array(cells.spelt(cells.table.find(name)), str)[rows]


def _periods(
    cells: Cells, schema: Schema, gaps: dict[int, Bools]
) -> tuple[int | None, Floats | None, Floats | None]:
    """The subject's column, and the two ends of each row. Their missing cells join the gaps."""
    table, roles = cells.table, schema.outcome
    if roles is None:
        return None, None, None
    subject = table.find(roles.subject) if roles.subject and table.named(roles.subject) else None
    if not (roles.entry and table.named(roles.entry) and table.named(roles.time)):
        return subject, None, None
    reader = TimeReader(cells, table.find(roles.since, "since") if roles.since else None)
    entry = reader.read(table.find(roles.entry), "entry")
    time = reader.first_filled(table.find_all([roles.time, *roles.other_times], "time"))
    for name, values in ((roles.entry, entry), (roles.time, time)):
        if np.isnan(values).any():
            gaps[table.find(name)] = np.isnan(values)
    return subject, entry, time


def needed_columns(schema: Schema) -> list[str]:
    if not isinstance(schema, Schema):
        raise ParameterError("schema must be the schema of data that read_table gave.")
    names = [feature.name for feature in schema.features] + [part.name for part in schema.strata]
    return names if schema.offset is None else [*names, schema.offset]


def text_columns(schema: Schema) -> dict[str, tuple[str, ...]]:
    """The levels of each feature and stratifier that has them."""
    levels = {part.name: part.levels for part in schema.strata if part.levels}
    return levels | {part.name: part.levels for part in schema.features if part.levels}


def cells_for(table: Table, schema: Schema, form: Format) -> Cells:
    """The table's cells, of which those that spell a level of the fit are taken as they are."""
    found = {name: table.find(name, "a column of the model") for name in needed_columns(schema)}
    return Cells(table, form, {found[n]: levels for n, levels in text_columns(schema).items()})


def schema_gaps(cells: Cells, schema: Schema) -> tuple[dict[int, Bools], dict[int, Bools]]:
    """The missing cells that cost a row, and those that are imputed."""
    find = cells.table.find
    needs = [(find(part.name), part.cuts is not None) for part in schema.strata]
    needs += [] if schema.offset is None else [(find(schema.offset), True)]
    gaps = missing_cells(cells, needs)
    own = missing_cells(cells, [(find(part.name), part.levels is None) for part in schema.features])
    return (gaps, own) if schema.imputes else (own | gaps, {})


def encode(
    cells: Cells, schema: Schema, rows: Bools
) -> tuple[Floats, NDArray[Any] | None, Floats | None]:
    """X, the stratum labels and the offset of the given rows."""
    table = cells.table
    X = schema.expand(feature_cells(cells, schema, rows), table.origin[rows], table.notes)
    return X, *strata_and_offset(cells, schema, rows)


def feature_cells(cells: Cells, schema: Schema, rows: Bools) -> Floats:
    """The features of the given rows, as `Schema.expand` takes them."""
    n_rows = int(np.count_nonzero(rows))
    if schema.formula is None:
        limits.check_shape(n_rows, len(schema.columns), "With its indicator columns, X")
    values = np.empty((n_rows, len(schema.features)), order="F")
    chosen = slice(None) if n_rows == len(rows) else rows
    for column, feature in zip(values.T, schema.features, strict=True):
        k = cells.table.find(feature.name)
        if feature.levels is None:
            column[:] = cells.numbers(k)[chosen]
        else:
            codes = _level_codes(cells, k, feature.levels, rows)
            column[:] = np.where(codes < 0, np.nan, codes)
    return values


def strata_and_offset(
    cells: Cells, schema: Schema, rows: Bools
) -> tuple[NDArray[Any] | None, Floats | None]:
    groups = [_groups(cells, stratifier, rows) for stratifier in schema.strata]
    offset = None if schema.offset is None else cells.numbers(cells.table.find(schema.offset))
    return combine(groups) if groups else None, None if offset is None else offset[rows]


def _level_codes(cells: Cells, k: int, levels: Sequence[str], rows: Bools) -> Ints:
    """The position of each cell's level, or -1 for a missing cell."""
    # A cell matches as it is spelt, or else as a number: "2.0" is the level "2".
    position = {level: code for code, level in enumerate(levels)}
    words, values = cells.words(k), cells.numbers_or_none(k)
    if values is None:
        values = cells.table.codes.get(k)
    numbers = [None] * len(words) if values is None else values.tolist()
    code_of = dict(zip(words, numbers, strict=True))
    for word, number in code_of.items():
        number = read_number(word, ".") if number is None else number
        exact = number is not None and abs(number) < 2**53
        code_of[word] = position.get(word, position.get(level_name(number), -1) if exact else -1)
    codes = np.array([code_of[word] for word in words])
    filled = cells.filled(k)
    if (unseen := rows & (codes < 0) & filled).any():
        raise DataError(
            f"Column {cells.table.names[k]!r} has a level that the fit did not see: "
            f"{cells.table.where(unseen, words)}. Its levels are {listing(map(repr, levels), 12)}. "
            "Correct or remove those rows."
        )
    return np.asarray(np.where(filled, codes, -1)[rows], np.int64)


def _groups(cells: Cells, stratifier: Stratifier, rows: Bools) -> NDArray[Any]:
    k = cells.table.find(stratifier.name)
    if stratifier.cuts is not None:
        return interval_numbers(cells.numbers(k)[rows], stratifier.cuts)
    levels = stratifier.levels or ()
    labels = np.array(levels)
    if all(level_name(read_number(level, ".")) == level != "None" for level in levels):
        whole = all(level.lstrip("-").isdecimal() for level in levels)
        labels = labels.astype(np.int64 if whole else np.float64)
    return labels[_level_codes(cells, k, levels, rows)]
