"""Reading a column's cells as numbers or as words."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from survopt.base.arrays import Floats
from survopt.base.errors import DataError
from survopt.data.strata import level_name
from survopt.data.tables.numerals import DATE, SURE_MARK, is_number, read_number, shown_mark
from survopt.data.tables.table import BREAK, Format, Table, as_list, fold, tidy

_MISSING = frozenset(["", ".", "?", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "nat", "null"])
_PLAIN_GAPS = {"": "nan", "NA": "nan", ".": "nan", "?": "nan"}


class Cells:
    """The columns of a table, read by the conventions that the table shows."""

    def __init__(self, table: Table, form: Format) -> None:
        self.table = table
        self._decimal = form.decimal
        extra = {fold(level_name(value)) for value in as_list(form.na_values)}
        self._missing = _MISSING | extra
        codes = (read_number(text, ".") for text in extra)
        self._missing_codes = [code for code in codes if code is not None]
        self._numbers: dict[int, Floats | None] = {}
        self._finite: set[int] = set()

    def words(self, k: int) -> list[str]:
        """Each cell as tidy text; a missing one is empty."""
        column = self.table.columns[k]
        raw = column.split(BREAK) if isinstance(column, str) else map(level_name, column.tolist())
        cells = list(raw)
        tidied = {cell: "" if fold(cell) in self._missing else tidy(cell) for cell in set(cells)}
        return [tidied[cell] for cell in cells]

    def numbers_or_none(self, k: int) -> Floats | None:
        """The column as numbers with NaN for missing cells, or None if it holds other text."""
        if k not in self._numbers:
            column = self.table.columns[k]
            values = self._parse(k, column) if isinstance(column, str) else column
            if values is not None and self._missing_codes:
                values = np.where(np.isin(values, self._missing_codes), np.nan, values)
            self._numbers[k] = values
        return self._numbers[k]

    def numbers(self, k: int, way_out: str = "") -> Floats:
        """The column as finite numbers with NaN for missing cells, or an error naming the cell."""
        values = self.numbers_or_none(k)
        if values is not None and (k in self._finite or not np.count_nonzero(np.isinf(values))):
            self._finite.add(k)
            return values
        name, cells = self.table.names[k], self.words(k)
        if values is not None:
            where = self.table.where(np.isinf(values), cells)
            raise DataError(f"Column {name!r} holds infinity: {where}. Correct or empty the cell.")
        stray = {cell for cell in set(cells) if cell and not is_number(cell)}
        where = self.table.where(np.array([cell in stray for cell in cells]), cells)
        if all(map(DATE.fullmatch, stray)):
            raise DataError(
                f"Column {name!r} must hold numbers, but has dates: {where}. Turn them into "
                "numbers, such as days since the start of follow-up."
            )
        raise DataError(
            f"Column {name!r} must hold numbers, but has {where}. Correct those cells, or list "
            f"them in na_values if they mean missing{way_out}."
        )

    def _parse(self, k: int, column: str) -> Floats | None:
        values = self._plain(column)
        values = self._cell_by_cell(k) if values is None else values
        if (
            values is not None
            and "," in column
            and not self._decimal
            and len(self._marks_shown) > 1
        ):
            words = self.words(k)
            if _first_mark(words) == ",":
                where = self.table.where(np.array(["," in word for word in words]), words)
                self.table.notes.append(
                    f"Column {self.table.names[k]!r} is read with decimal commas ({where}), "
                    "though other columns have decimal points."
                )
        return values

    def _cell_by_cell(self, k: int) -> Floats | None:
        cells = self.words(k)
        distinct = [cell for cell in dict.fromkeys(cells) if cell]
        if not all(map(is_number, distinct)):
            return None
        mark = self._decimal or _first_mark(distinct) or self._assumed_mark(k, cells)
        read = {cell: read_number(cell, mark) for cell in distinct} | {"": np.nan}
        if None in read.values():
            where = self.table.where(np.array([read[cell] is None for cell in cells]), cells)
            raise DataError(
                f"Column {self.table.names[k]!r} is read with {mark!r} as the decimal mark, but "
                f"has {where}. Write all its numbers in one way."
            )
        return np.array([read[cell] for cell in cells], float)

    def _plain(self, column: str) -> Floats | None:
        """The quick way, for a column in which every cell is beyond doubt."""
        if "_" in column:  # Python reads 1_2 as 12
            return None
        mark = "," if "," in column else "."
        if mark in column and not (
            self._decimal in (None, mark) and SURE_MARK.search(BREAK + column)
        ):
            return None
        if mark == "," and "." in column:
            return None
        cells = column.replace(",", ".").split(BREAK)
        for attempt in (cells, map(_PLAIN_GAPS.get, cells, cells)):
            try:
                return np.fromiter(map(float, attempt), float, len(cells))
            except ValueError:
                continue
        return None

    @cached_property
    def _marks_shown(self) -> set[str]:
        """The decimal marks that the table's columns of numbers leave in no doubt."""
        marks = set()
        for k, column in enumerate(self.table.columns):
            if isinstance(column, str) and any(m in column and m not in marks for m in ".,"):
                distinct = set(self.words(k)) - {""}
                if all(map(is_number, distinct)) and (mark := _first_mark(distinct)):
                    marks.add(mark)
        return marks

    def _assumed_mark(self, k: int, cells: list[str]) -> str:
        """The decimal mark of a column whose own cells, such as 1,234 or 1.234, do not tell."""
        doubtful = np.array(["." in cell or "," in cell for cell in cells])
        if not doubtful.any():
            return "."
        table, shown = self.table, self._marks_shown
        has_comma = any("," in cell for cell in cells)
        doubt = f"Column {table.names[k]!r} has {table.where(doubtful, cells)}"
        if shown == {"."}:
            return "."
        if shown == {","} and (has_comma or table.delimiter != ","):
            if not has_comma:
                table.notes.append(
                    f"{doubt}. Its points are read as grouping thousands, since other columns "
                    "have decimal commas."
                )
            return ","
        if shown or table.delimiter == ";" or (has_comma and table.delimiter != ","):
            raise DataError(
                f"{doubt}, where the mark may start the decimals or group the thousands. "
                "Say which mark starts the decimals: give decimal as '.' or ','."
            )
        whole = any(cell and not mark for cell, mark in zip(cells, doubtful, strict=True))
        if has_comma or (whole and table.delimiter not in (",", None)):
            reading = "commas as grouping thousands" if has_comma else "points as decimal points"
            table.notes.append(f"{doubt}. It is read with its {reading}; else give decimal as ','.")
        return "."


def _first_mark(cells: Iterable[str]) -> str | None:
    return next(filter(None, map(shown_mark, cells)), None)
