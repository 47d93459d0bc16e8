"""Sources whose cells have types: data frames, Parquet files and workbooks."""

import io
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from itertools import islice
from typing import Any

import numpy as np

from survopt.base.arrays import Floats
from survopt.base.errors import DataError, listing, unknown_name
from survopt.base.extras import require
from survopt.data.strata import level_name
from survopt.data.tables.grid import HEADER_ROWS, Row, fill_table, find_header, named_header
from survopt.data.tables.table import BREAK, Table, fold, tidy

_LIKE_THOUSANDS = re.compile(r"-?[1-9]\d{0,2}\.\d{3}")


def _text(value: object) -> str:
    if isinstance(value, float):
        # The extra zero keeps a true 1.234 from being taken for 1234.
        text = level_name(value)
        return f"{text}0" if _LIKE_THOUSANDS.fullmatch(text) else text
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    return "" if value is None else str(value).replace(BREAK, "")


def from_frame(frame: Any) -> Table:
    """A pandas or polars frame, or a mapping from names to columns."""
    if isinstance(frame, Mapping):
        import pandas as pd

        try:
            frame = pd.DataFrame(dict(frame))
        except (TypeError, ValueError) as error:
            raise DataError(f"The columns do not make a table: {error}.") from None
    if hasattr(frame, "collect_schema"):
        frame = frame.lazy().collect()
        read = [_from_polars(series) for series in frame.get_columns()]
    else:
        read = [_from_pandas(series) for _, series in frame.items()]
    if not len(frame):
        raise DataError("There are no rows.")
    return Table(
        [tidy(str(name)) for name in frame.columns],
        [column for column, _ in read],
        np.arange(len(frame)),
        "row",
        categories={k: levels for k, (_, levels) in enumerate(read) if levels is not None},
    )


def _from_pandas(series: Any) -> tuple[Floats | str, list[str] | None]:
    if series.dtype.name == "category":
        levels = [tidy(_text(level)) for level in series.cat.categories]
        return BREAK.join(np.array([*levels, ""], object)[series.cat.codes]), levels
    if series.dtype.kind in "biuf":
        return series.to_numpy(np.float64, na_value=np.nan), None
    cells = zip(series.tolist(), series.isna().tolist(), strict=True)
    return BREAK.join("" if missing else _text(value) for value, missing in cells), None


def _from_polars(series: Any) -> tuple[Floats | str, list[str] | None]:
    if series.dtype.is_numeric():
        return series.cast(float).to_numpy(), None
    text = BREAK.join(map(_text, series.to_list()))
    kind = series.dtype.base_type().__name__
    if kind == "Enum":
        return text, [tidy(level) for level in series.dtype.categories]
    return text, [] if kind == "Categorical" else None


def read_parquet(content: bytes) -> Table:
    arrow = require("pyarrow", "parquet")
    parquet = require("pyarrow.parquet", "parquet")
    try:
        frame = parquet.ParquetFile(arrow.BufferReader(content)).read().to_pandas()
    except (arrow.ArrowException, OSError, ValueError) as error:
        raise DataError(f"The Parquet file is damaged ({error}). Save it again.") from None
    named = [name for name in frame.index.names if name is not None and name not in frame]
    return from_frame(frame.reset_index(named) if named else frame)


def read_workbook(content: bytes, wanted: Sequence[str], sheet: str | int | None) -> Table:
    """The chosen sheet, or the only one that has the wanted columns."""
    openpyxl = require("openpyxl", "excel")
    try:
        with warnings.catch_warnings():
            # openpyxl warns of styles and extensions that it would lose on saving.
            warnings.filterwarnings("ignore", module="openpyxl")
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            with closing(book):
                chosen = _choose_sheet(book.worksheets, wanted, sheet)
                table, _, rows = find_header(_sheet_rows(chosen), wanted, "sheet row")
                return fill_table(table, rows)
    except DataError:
        raise
    except Exception as error:  # zip, XML and openpyxl errors share no base class
        raise DataError(
            f"The file is a zip archive, but not a readable xlsx workbook ({error}). "
            "Unpack it, or save it again as xlsx or CSV."
        ) from None


def _sheet_rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # some programs store a wrong size, which would cut the table short
    for line, cells in enumerate(sheet.iter_rows(values_only=True), 1):
        yield line, [_text(value) for value in cells]


def _choose_sheet(sheets: list[Any], wanted: Sequence[str], name: str | int | None) -> Any:
    if name is not None:
        by_number = {str(k): sheet for k, sheet in enumerate(sheets, 1)}
        known = by_number | {fold(sheet.title): sheet for sheet in sheets}
        if fold(str(name)) not in known:
            raise DataError(unknown_name("sheet", name, [sheet.title for sheet in sheets]))
        return known[fold(str(name))]
    counts = [named_header(islice(_sheet_rows(s), HEADER_ROWS), wanted)[0] for s in sheets]
    best = [sheet for sheet, count in zip(sheets, counts, strict=True) if count == max(counts)]
    best = [sheet for sheet in best if sheet.sheet_state == "visible"] or best
    if len(best) > 1 and max(counts):
        titles = listing(repr(sheet.title) for sheet in best)
        raise DataError(f"The sheets {titles} all have the columns. Choose one with sheet.")
    return best[0]
