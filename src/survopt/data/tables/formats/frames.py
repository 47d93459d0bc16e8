"""Sources whose cells have types: data frames and Parquet files."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from datetime import timedelta
from typing import Any

import numpy as np

from survopt.base.arrays import Floats
from survopt.base.errors import DataError, listing, unknown_name
from survopt.base.extras import require
from survopt.data import limits
from survopt.data.strata import level_name
from survopt.data.tables.table import BREAK, Table, fold, tidy
from survopt.released.paths import old_names

_LIKE_THOUSANDS = re.compile(r"-?[1-9]\d{0,2}\.\d{3}")
_DAY = timedelta(days=1)

__getattr__ = old_names("data.tables.frames")


def cell_text(value: object) -> str:
    if isinstance(value, float):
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
    table = Table([tidy(str(name)) for name in frame.columns], [], np.arange(len(frame)), "row")
    if hasattr(frame, "collect_schema"):
        for series in frame.get_columns():
            table.columns.append(_from_polars(series, table))
        return table
    name = "" if frame.index.name is None else tidy(str(frame.index.name))
    asked = fold(name) in set(map(fold, wanted)) - set(map(fold, table.names))
    if asked or (index and type(frame.index).__name__ != "RangeIndex"):
        table.names.insert(0, name)
        table.columns.append(_from_pandas(frame.index.to_series(), table))
    if all(isinstance(kind, np.dtype) and kind.kind in "biuf" for kind in set(frame.dtypes)):
        table.columns.extend(np.asfortranarray(_quiet(frame.to_numpy(np.float64))).T)
    else:
        for _, series in frame.items():
            table.columns.append(_from_pandas(series, table))
    return table


def _quiet(values: Floats) -> Floats:
    """R writes NA as a signalling NaN, of which numpy warns in every calculation."""
    return np.where(gaps, np.nan, values) if (gaps := np.isnan(values)).any() else values


def _from_pandas(series: Any, table: Table) -> Floats | str:
    """The table's next column. What its type says of it is noted in the table."""
    k = len(table.columns)
    if series.dtype.name == "category":
        levels = table.categories[k] = [tidy(cell_text(level)) for level in series.cat.categories]
        return BREAK.join(np.array([*levels, ""], object)[series.cat.codes])
    if series.dtype.kind == "m":
        table.durations.add(k)
        series = series.dt.total_seconds() / _DAY.total_seconds()
    # An identifier can have more digits than a float.
    if series.dtype.kind in "biuf":
        values = _quiet(series.to_numpy(np.float64, na_value=np.nan))
        if series.dtype.kind in "bf" or not (np.abs(values) >= 2**53).any():
            return values
    cells = zip(series.tolist(), series.isna().tolist(), strict=True)
    return BREAK.join("" if missing else cell_text(value) for value, missing in cells)


def _from_polars(series: Any, table: Table) -> Floats | str:
    k, kind = len(table.columns), series.dtype.base_type().__name__
    if kind == "Duration":
        table.durations.add(k)
        return np.asarray(series.to_numpy() / np.timedelta64(1, "D"), np.float64)
    if series.dtype.is_numeric():
        values: Floats = series.cast(float).to_numpy()
        if not series.dtype.is_integer() or not (np.abs(values) >= 2**53).any():
            return values
    if kind in ("Enum", "Categorical"):
        table.categories[k] = list(map(tidy, series.dtype.categories)) if kind == "Enum" else []
    return BREAK.join(map(cell_text, series.to_list()))


def read_parquet(content: bytes, *, index: bool = False) -> Table:
    arrow = require("pyarrow", "parquet")
    parquet = require("pyarrow.parquet", "parquet")
    try:
        file = parquet.ParquetFile(arrow.BufferReader(content))
        meta = file.metadata
        limits.check_shape(meta.num_rows, meta.num_columns)
        size = sum(meta.row_group(k).total_byte_size for k in range(meta.num_row_groups))
        limits.check_unpacked(size, len(content))
        frame = file.read().to_pandas()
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
