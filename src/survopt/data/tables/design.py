"""From cells to X, strata and offset by a schema: the same steps for a fit and for a prediction."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from survopt.base.arrays import Bools, Floats, Ints
from survopt.base.errors import DataError, ParameterError, listing, warn
from survopt.data.schema import Schema, Stratifier
from survopt.data.strata import combine, interval_numbers, level_name
from survopt.data.tables.cells import Cells
from survopt.data.tables.columns import level_words
from survopt.data.tables.missing import count_by_column, missing_cells, refuse_missing
from survopt.data.tables.numerals import read_number
from survopt.data.tables.source import open_table
from survopt.data.tables.table import Format


@dataclass(frozen=True, eq=False)
class NewRows:
    """Rows to predict for.

    Attributes:
        X: The features of the complete rows, in the columns of the fit.
        strata: Their stratum labels, if the fit had strata.
        offset: Their offsets, if the fit had one.
        complete: For each row of the table, whether it is in `X`.
        kept: The text of the columns named in `keep`, for every row of the table.
        notes: What reading the table assumed or left out.
    """

    X: Floats
    strata: NDArray[Any] | None
    offset: Floats | None
    complete: Bools
    kept: Mapping[str, list[str]]
    notes: tuple[str, ...]

    def align(self, values: ArrayLike) -> Floats:
        """Results for the rows of `X`, spread over the rows of the table with NaN in the gaps."""
        given = np.asarray(values, float)
        aligned = np.full((len(self.complete), *given.shape[1:]), np.nan)
        aligned[self.complete] = given
        return aligned


def read_features(
    path_or_frame: Any,
    schema: Schema,
    missing: str = "error",
    keep: str | Sequence[str] = (),
    *,
    na_values: object = (),
    decimal: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> NewRows:
    """Read new rows as `read_table` read those of a fit.

    Columns are matched by name and others are ignored. Levels and cut points are those of the
    fit; an unseen level is an error. The keyword-only arguments are those of `read_table`.

    Args:
        path_or_frame: A path, an open file, or a pandas or polars frame.
        schema: The `schema` of the data that `read_table` gave.
        missing: `"error"` refuses rows with missing cells. `"report"` leaves them out of `X`,
            marks them in `complete`, and warns.
        keep: Columns to return as text in `kept`, such as a patient's identifier.
    """
    if missing not in ("error", "report"):
        raise ParameterError(f"missing must be 'error' or 'report', not {missing!r}.")
    if not isinstance(schema, Schema):
        raise ParameterError("schema must be the schema of data that read_table gave.")
    needs = [(feature.name, feature.levels is None) for feature in schema.features]
    needs += [(stratifier.name, stratifier.cuts is not None) for stratifier in schema.strata]
    needs += [] if schema.offset is None else [(schema.offset, True)]
    form = Format(na_values, decimal, delimiter, encoding, sheet)
    table = open_table(path_or_frame, [name for name, _ in needs], form, verbatim=True)
    cells = Cells(table, form)
    gaps = missing_cells(cells, [(table.find(n, "a column of the model"), x) for n, x in needs])
    if gaps and missing == "error":
        refuse_missing(table, gaps, "Fill them in, or set missing to 'report'.")
    complete = ~np.any([np.zeros(table.n_rows, bool), *gaps.values()], axis=0)
    if gaps:
        table.notes.append(
            f"No prediction for {table.where(~complete)}, for missing cells in "
            f"{count_by_column(table, gaps)}."
        )
    X, strata, offset = encode(cells, schema, complete)
    kept = {table.names[k]: cells.words(k) for k in table.find_all(keep, "keep")}
    for note in table.notes:
        warn(note)
    return NewRows(X, strata, offset, complete, kept, tuple(table.notes))


def encode(
    cells: Cells, schema: Schema, rows: Bools
) -> tuple[Floats, NDArray[Any] | None, Floats | None]:
    """X, the stratum labels and the offset of the given rows."""
    find = cells.table.find
    X = np.empty((np.count_nonzero(rows), len(schema.columns)), order="F")
    start = 0
    for feature in schema.features:
        k, width = find(feature.name), len(feature.columns)
        if feature.levels is None:
            X[:, start] = cells.numbers(k)[rows]
        else:
            codes = _level_codes(cells, k, feature.levels, rows)
            X[:, start : start + width] = codes[:, None] == np.arange(1, width + 1)
        start += width
    groups = [_groups(cells, stratifier, rows) for stratifier in schema.strata]
    offset = None if schema.offset is None else cells.numbers(find(schema.offset))[rows]
    return X, combine(groups) if groups else None, offset


def _level_codes(cells: Cells, k: int, levels: Sequence[str], rows: Bools) -> Ints:
    # A cell matches as it is spelt, or else as a number: "2.0" is the level "2".
    position = {level: code for code, level in enumerate(levels)}
    words = cells.words(k)
    spellings = zip(words, level_words(cells, k), strict=True)
    codes = np.array([position.get(word, position.get(level, -1)) for word, level in spellings])
    if (unseen := rows & (codes < 0)).any():
        raise DataError(
            f"Column {cells.table.names[k]!r} has a level that the fit did not see: "
            f"{cells.table.where(unseen, words)}. Its levels are {listing(map(repr, levels), 12)}. "
            "Correct or remove those rows."
        )
    return np.asarray(codes[rows], np.int64)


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
