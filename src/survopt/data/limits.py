"""The largest inputs that are read. Each lies far above real data, and is stated in the manual."""

from survopt.base.errors import DataError

COLUMNS = 1_000_000
ROWS = 50_000_000
CELLS = 500_000_000
SHEET_CELLS = 50_000_000
CELL_LENGTH = 131_072  # that of Python's csv module
FILE_BYTES = 2**32
UNPACKED_BYTES = 2**31
ALWAYS_UNPACKED_BYTES = 2**28
PACKING_RATIO = 300
FORMULA_LENGTH = 100_000
FORMULA_PRODUCTS = 200_000
FORMULA_COLUMNS = 50_000
TERM_FACTORS = 50
SPLINE_DF = 200
DEGREE = 20

_AS_ARRAYS = "If the data are truly that large, give them to SurvivalData as arrays."


class LimitError(DataError):
    """An input is past a stated limit."""


def within(limit: int, size: float, subject: str, units: str, way_out: str = _AS_ARRAYS) -> None:
    if size > limit:
        raise LimitError(f"{subject} has more than the limit of {limit:,} {units}. {way_out}")


def check_shape(n_rows: int, n_columns: int, subject: str = "The table") -> None:
    within(COLUMNS, n_columns, subject, "columns")
    within(ROWS, n_rows, subject, "rows")
    within(CELLS, n_rows * n_columns, subject, "cells")


def check_unpacked(size: int, packed: int) -> None:
    limit = min(UNPACKED_BYTES, max(ALWAYS_UNPACKED_BYTES, PACKING_RATIO * packed))
    way_out = "If it is a true table, unpack it or save it as CSV."
    within(limit, size, "Once decompressed, the file", "bytes", way_out)
