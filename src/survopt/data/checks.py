"""Conversion of the caller's arrays, with errors that name the cause and the rows."""

import mmap
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import timedelta
from itertools import combinations
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from survopt.base.arrays import Bools, Floats, Ints, Matrix, read_only
from survopt.base.errors import DataError, ParameterError, listing, warn

Labels: TypeAlias = NDArray[np.generic]
"""One label for each row: numbers, booleans or text."""

COPY_LIMIT = 2**27  # bytes; a larger matrix is held as a read-only view, not copied
_TURN_LIMIT = 2**20  # entries; a larger matrix keeps its order, since turning it is slow
_AS_BOOLEANS = "Give the times first and then the events, as booleans such as status == 2."


def rows_where(mask: Bools) -> str:
    rows = np.flatnonzero(mask)
    return f"{'row' if len(rows) == 1 else 'rows'} {listing(rows)} (counting from 0)"


def column_names(X: object) -> tuple[str, ...] | None:
    """The column names of a pandas or polars frame, or None for an array."""
    columns = getattr(X, "columns", None)
    return None if columns is None else tuple(str(name) for name in columns)


def _numbers(values: Any, what: str) -> Floats:
    if np.ma.is_masked(values):
        raise DataError(f"{what} has masked entries. Drop or impute those rows.")
    try:
        array = np.asarray(values)
        if array.dtype.kind == "O" and hasattr(values, "isna"):
            array = np.where(np.asarray(values.isna()), np.nan, array)
        if array.dtype.kind in "cmM":
            raise TypeError(f"its type is {array.dtype}")
        return array.astype(np.float64, copy=False)
    except (TypeError, ValueError) as error:
        raise DataError(
            f"{what} must hold real numbers: {error}. Convert it; read_table makes indicator "
            "columns from text."
        ) from None


class Unshared(np.ndarray[Any, Any]):
    """Marks an array that no caller holds, so that it need not be copied."""


def _is_read_only_map(array: Any) -> bool:
    while isinstance(array, np.ndarray):
        array = array.base
    return isinstance(array, mmap.mmap) and memoryview(array).readonly


def _dense(X: Any) -> NDArray[Any]:
    """A float64 copy. A read-only map or a large array keeps its type, and is seldom copied."""
    if hasattr(X, "iloc") and X.ndim == 2 and len(kinds := set(X.dtypes)) == 1:
        X = X.to_numpy() if isinstance(kinds.pop(), np.dtype) else X
    plain = isinstance(X, np.ndarray) and not np.ma.is_masked(X) and X.dtype.isnative
    mapped = plain and _is_read_only_map(X)
    compact = plain and (X.dtype.kind in "biu" or X.dtype in (np.float32, np.float64))
    if compact and (mapped or 8 * X.size >= COPY_LIMIT):
        matrix = np.asarray(X).view(np.uint8) if X.dtype.kind == "b" else np.asarray(X)
    else:
        matrix, mapped = _numbers(X, "X"), False
    unshared = isinstance(X, Unshared) and matrix.size >= _TURN_LIMIT
    if not (mapped or unshared) and matrix.nbytes < COPY_LIMIT:
        matrix = matrix.copy("C" if matrix.size < _TURN_LIMIT else "K")
    return read_only(matrix)


def _suspect_columns(matrix: Matrix) -> Ints:
    """The columns whose sum is not finite. No step holds more than a buffer of the matrix."""
    if matrix.dtype.kind != "f":
        return np.empty(0, np.int64)
    with np.errstate(all="ignore"):
        contiguous = isinstance(matrix, np.ndarray) and matrix.flags.forc
        if contiguous and matrix.size < 2**31 and np.isfinite((flat := matrix.ravel("K")) @ flat):
            return np.empty(0, np.int64)
        return np.flatnonzero(~np.isfinite(matrix.sum(axis=0, dtype=np.float64)))


def as_matrix(X: Any, names: Sequence[str] | None = None) -> Matrix:
    """X as a finite read-only array, or as a sparse array stored by column."""
    names = names or column_names(X)
    matrix = X if sparse.issparse(X) else _dense(X)
    if matrix.ndim != 2:
        raise DataError(
            f"X must have two dimensions, rows and columns, but its shape is {matrix.shape}. "
            "For one column use X.reshape(-1, 1)."
        )
    if names is not None and len(names) != matrix.shape[1]:
        raise DataError(f"There are {len(names)} names for the {matrix.shape[1]} columns of X.")
    if sparse.issparse(matrix):
        matrix = sparse.csc_array(matrix, copy=True)
        matrix.data = _numbers(matrix.data, "X")
        matrix.sum_duplicates()
    suspects = _suspect_columns(matrix)
    if len(suspects):
        first: Matrix = matrix[:, suspects[:1]]
        bad = ~np.isfinite(first.toarray() if sparse.issparse(first) else first).ravel()
        columns = listing(repr(names[k]) if names else k for k in suspects.tolist())
        if not bad.any():
            raise DataError(f"X overflows in column {columns}. Rescale it.")
        raise DataError(
            f"X has NaN or infinity in column {columns}; in the first, at {rows_where(bad)}. "
            "Drop or impute those rows; read_table drops rows with missing cells."
        )
    return matrix


def _one_per_row(array: NDArray[Any], what: str, n_rows: int | None) -> NDArray[Any]:
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim != 1:
        raise DataError(f"{what} must have one dimension, but its shape is {array.shape}.")
    if n_rows is not None and len(array) != n_rows:
        raise DataError(f"The lengths differ: {what} has {len(array)} entries for {n_rows} rows.")
    return array


def as_vector(
    values: Any,
    what: str,
    n_rows: int | None = None,
    *,
    signed: bool = True,
    advice: str = "Drop those rows.",
) -> Floats:
    """A finite float64 copy with one entry a row."""
    vector = np.array(_one_per_row(_numbers(values, what), what, n_rows))
    if not np.isfinite(vector).all():
        raise DataError(
            f"{what} has NaN or infinity at {rows_where(~np.isfinite(vector))}. {advice}"
        )
    if not signed and (vector < 0).any():
        raise DataError(f"{what} is negative at {rows_where(vector < 0)}. Correct or drop those.")
    return read_only(vector)


def one_for_each_coefficient(values: ArrayLike, count: int) -> Floats:
    """`values` as an array whose last axis has `count` entries."""
    try:
        flat = np.asarray(values, float)
    except (TypeError, ValueError):
        raise ParameterError("values must be numbers, one for each coefficient.") from None
    if flat.shape[-1:] != (count,):
        raise ParameterError(f"values has shape {flat.shape}, but there are {count} coefficients.")
    return flat


def in_days(values: Any, what: str) -> Any:
    """Durations of numpy, pandas, polars or Python as days, with a warning; else the values."""
    if values is None or np.ma.isMaskedArray(values):
        return values
    with suppress(TypeError, ValueError):
        array = np.asarray(values)
        if array.dtype.kind == "O" and array.size and isinstance(array.flat[0], timedelta):
            array = array.astype("timedelta64[us]")
        if array.dtype.kind == "m":
            days = array / np.timedelta64(1, "D")
            warn(f"{what} holds durations, which are read as days.")
            return days
    return values


def as_lower_ends(values: Any) -> Floats:
    """The lower ends of intervals, with 0 for minus infinity: no time is negative."""
    ends = _numbers(in_days(values, "lower"), "lower")
    return np.where(np.isneginf(ends), 0.0, ends)


def as_upper_ends(values: Any, n_rows: int) -> Floats:
    """A float64 copy with one entry a row, in which a missing end is infinite."""
    ends = _one_per_row(_numbers(in_days(values, "upper"), "upper"), "upper", n_rows)
    return read_only(np.where(np.isnan(ends), np.inf, ends))


def as_mask(values: Any, what: str, n_rows: int) -> Bools:
    """Booleans, from booleans or 0/1."""
    codes = as_labels(values, what, n_rows)
    if codes.dtype.kind not in "biuf" or not np.isin(codes, (0, 1)).all():
        found = listing(map(repr, np.unique(codes).tolist()), 10)
        raise DataError(f"{what} holds {found}. Give booleans, such as status == 2.")
    return read_only(codes.astype(bool))


def warn_of_indexes(given: Mapping[str, Any]) -> None:
    """Warn if pandas objects hold the same row labels in different orders."""
    indexes = {name: v.index for name, v in given.items() if hasattr(v, "iloc")}
    for (first, one), (second, other) in combinations(indexes.items(), 2):
        if len(one) == len(other) and not one.equals(other) and set(one) == set(other):
            warn(
                f"The pandas indexes of {first} and {second} hold the same labels in different "
                "orders. Rows are paired by position, not by label; to pair them by label, give "
                f"{second}.loc[{first}.index]."
            )
            return


def as_labels(values: Any, what: str, n_rows: int | None = None) -> NDArray[Any]:
    """A copy with one label a row: numbers, booleans or text."""
    if np.ma.is_masked(values):
        raise DataError(f"{what} has masked entries. Drop those rows.")
    # A list goes through objects, or numpy would turn a NaN among words into the word "nan".
    given = np.asarray(values, object if isinstance(values, list | tuple) else None)
    labels = np.array(_one_per_row(given, what, n_rows))
    if labels.dtype.kind == "O":
        missing = np.array([v is None or str(v) in ("nan", "<NA>", "NaT") for v in labels], bool)
        numeric = all(isinstance(v, int | float | np.number | np.bool_) for v in labels)
        labels = np.array(labels.tolist() if numeric else [str(v) for v in labels])
    else:
        missing = ~np.isfinite(labels) if labels.dtype.kind == "f" else np.zeros(len(labels), bool)
    if missing.any():
        raise DataError(f"{what} is missing (NaN) at {rows_where(missing)}. Drop those rows.")
    return read_only(labels)


def as_event(
    values: Any, n_rows: int | None = None, event_value: object = None, way_out: str = _AS_BOOLEANS
) -> Bools:
    """Event indicators from booleans, 0/1, R's 1/2, or any codes with `event_value`."""
    codes = as_labels(values, "event", n_rows)
    if codes.dtype.kind == "b" and event_value is None:
        return codes
    found = np.unique(codes).tolist()
    if event_value is not None:
        if event_value not in found:
            raise DataError(
                f"There are no events: event_value is {event_value!r}, but event holds "
                f"{listing(map(repr, found), 10)}."
            )
        return read_only(codes == event_value)
    if set(found) <= {0, 1}:
        return read_only(codes == 1)
    if set(found) <= {1, 2}:
        warn("event is coded 1/2, so it is read as in R: 1 is censored and 2 is an event.")
        return read_only(codes == 2)
    raise DataError(
        f"event holds {listing(map(repr, found), 10)}, which is not true/false, 0/1 or 1/2. "
        + way_out
    )
