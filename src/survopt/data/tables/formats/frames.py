"""Sources whose cells have types: data frames and Parquet files."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from survopt.base.arrays import Floats
from survopt.base.counts import is_whole
from survopt.base.errors import DataError, listing, unknown_name
from survopt.base.extras import require
from survopt.data import limits
from survopt.data.strata import level_name
from survopt.data.tables.formats.time_formats import as_durations
from survopt.data.tables.table import BREAK, Table, fold, tidy
from survopt.released.paths import keep_old_names

_LIKE_THOUSANDS = re.compile(r"-?[1-9]\d{0,2}\.\d{3}")
_DAY = timedelta(days=1)

keep_old_names(__name__)


def cell_text(value: object) -> str:
    if isinstance(value, float | Decimal):
        # The extra zero keeps a true 1.234 from being taken for 1234.
        text = level_name(value)
        return f"{text}0" if _LIKE_THOUSANDS.fullmatch(text) else text
    if isinstance(value, timedelta):
        return f"{value / _DAY} days"
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    text = "" if value is None else str(value).replace(BREAK, "")
    if len(text) > limits.CELL_LENGTH:
        limits.within(limits.CELL_LENGTH, len(text), "A cell", "characters", "Shorten it.")
    return text


def from_frame(frame: Any, wanted: Sequence[str] = (), *, index: bool = False) -> Table:
    """A pandas or polars frame, or a mapping from names to columns.

    A pandas index becomes the first column if its name is wanted, or with `index` if it does more
    than count the rows.
    """
    if isinstance(frame, Mapping):
        import pandas as pd

        try:
            frame = pd.DataFrame(dict(frame))
        except (TypeError, ValueError) as error:
            raise DataError(f"The columns do not make a table: {error}.") from None
    if hasattr(frame, "collect_schema"):
        frame = frame.lazy().collect()
    if not len(frame):
        raise DataError("There are no rows.")
    limits.check_shape(*frame.shape)
    names = [tidy(str(name)) for name in frame.columns]
    table = Table([], [], np.arange(len(frame)), "row")
    if hasattr(frame, "collect_schema"):
        for name, series in zip(names, frame.get_columns(), strict=True):
            _add(table, name, _from_polars(series, table))
        return table
    index_name = "" if frame.index.name is None else tidy(str(frame.index.name))
    asked = fold(index_name) in set(map(fold, wanted)) - set(map(fold, names))
    if asked or (index and type(frame.index).__name__ != "RangeIndex"):
        _add(table, index_name, _from_pandas(frame.index.to_series(), table))
    if all(isinstance(kind, np.dtype) and kind.kind in "biuf" for kind in set(frame.dtypes)):
        values = np.asfortranarray(_quiet(frame.to_numpy(np.float64)))
        if not _too_long_for_floats(values):
            table.names += names
            table.columns.extend(values.T)
            return table
    for name, (_, series) in zip(names, frame.items(), strict=True):
        _add(table, name, _from_pandas(series, table))
    return table


def _add(table: Table, name: str, cells: Floats | str | None) -> None:
    if cells is None:
        table.unreadable[name] = "holds a list or a record in each cell"
    else:
        table.add(name, cells)


def _too_long_for_floats(values: Floats) -> bool:
    """Whether whole numbers of this size lose digits as floats, as an identifier must not."""
    largest = max(np.fmax.reduce(values, None, initial=0), -np.fmin.reduce(values, None, initial=0))
    return bool(largest >= 2**53)


def _quiet(values: Floats) -> Floats:
    """R writes NA as a signalling NaN, of which numpy warns in every calculation."""
    return np.where(gaps, np.nan, values) if (gaps := np.isnan(values)).any() else values


def _from_pandas(series: Any, table: Table) -> Floats | str | None:
    """The table's next column. What its type says of it is noted in the table."""
    k = len(table.columns)
    if series.dtype.name == "category":
        levels = table.categories[k] = [tidy(cell_text(level)) for level in series.cat.categories]
        return BREAK.join(np.array([*levels, ""], object)[series.cat.codes])
    if series.dtype.kind == "m":
        return as_durations(table, series.dt.total_seconds().to_numpy(np.float64, na_value=np.nan))
    if series.dtype.kind in "biuf":
        values = _quiet(series.to_numpy(np.float64, na_value=np.nan))
        if series.dtype.kind in "bf" or not _too_long_for_floats(values):
            return values
    cells = zip(series.tolist(), series.isna().tolist(), strict=True)
    return _from_objects([None if missing else value for value, missing in cells], table)


def _from_polars(series: Any, table: Table) -> Floats | str | None:
    k, kind = len(table.columns), series.dtype.base_type().__name__
    if kind == "Duration":
        return as_durations(table, series.to_numpy() / np.timedelta64(1, "s"))
    if series.dtype.is_numeric():
        values: Floats = series.cast(float).to_numpy()
        if series.dtype.is_float() or not _too_long_for_floats(values):
            return values
    if kind in ("Enum", "Categorical"):
        table.categories[k] = list(map(tidy, series.dtype.categories)) if kind == "Enum" else []
    return _from_objects(series.to_list(), table)


def _from_objects(cells: list[Any], table: Table) -> Floats | str | None:
    """Python's values, with None for a missing one. Numbers never pass through text, where the
    decimal mark or a value label could be lost. Lists and records give None."""
    kinds = set(map(type, cells)) - {type(None)}
    if any(issubclass(kind, list | set | dict | np.ndarray) for kind in kinds):
        return None
    if kinds == {time}:
        spans = (cell and datetime.combine(date.min, cell, None) - datetime.min for cell in cells)
        seconds = [np.nan if span is None else span.total_seconds() for span in spans]
        return as_durations(table, np.array(seconds))
    if kinds and all(issubclass(kind, Real | Decimal) for kind in kinds):
        with suppress(OverflowError):
            values = np.array([np.nan if cell is None else float(cell) for cell in cells])
            if kinds == {float} or not _too_long_for_floats(values):
                return values
    return BREAK.join(map(cell_text, cells))


def read_parquet(content: bytes, *, index: bool = False) -> Table:
    arrow = require("pyarrow", "parquet")
    parquet = require("pyarrow.parquet", "parquet")
    import pandas as pd

    # By default one missing cell would turn a column of long identifiers into floats.
    long_integers = {arrow.int64(): pd.Int64Dtype(), arrow.uint64(): pd.UInt64Dtype()}
    try:
        file = parquet.ParquetFile(arrow.BufferReader(content))
        meta = file.metadata
        limits.check_shape(meta.num_rows, meta.num_columns)
        size = sum(meta.row_group(k).total_byte_size for k in range(meta.num_row_groups))
        limits.check_unpacked(size, len(content))
        frame = file.read().to_pandas(types_mapper=long_integers.get)
    except limits.LimitError:
        raise
    except (arrow.ArrowException, OSError, ValueError) as error:
        raise DataError(f"The Parquet file is damaged ({error}). Save it again.") from None
    named = [name for name in frame.index.names if name is not None and name not in frame]
    return from_frame(frame.reset_index(named)) if named else from_frame(frame, index=index)


def choose_table(
    titles: Sequence[str],
    n_wanted: Callable[[str], int],
    asked: str | int | None,
    hidden: Collection[str] = (),
) -> str:
    """Of a file's sheets or data frames, the one asked for, or the one with most wanted columns."""
    if asked is not None:
        asked = int(asked) if is_whole(asked) else asked
        known = {str(k): title for k, title in enumerate(titles, 1)} | {fold(t): t for t in titles}
        if fold(str(asked)) not in known:
            raise DataError(unknown_name("sheet", asked, titles))
        return known[fold(str(asked))]
    if len(titles) == 1:
        return titles[0]
    counts = list(map(n_wanted, titles))
    best = [title for title, count in zip(titles, counts, strict=True) if count == max(counts)]
    best = [title for title in best if title not in hidden] or best
    if len(best) > 1 and max(counts):
        raise DataError(
            f"The tables {listing(map(repr, best))} all have the columns. Choose one with sheet."
        )
    return best[0]
