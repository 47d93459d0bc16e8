"""Workbooks, read by calamine: xlsx, xls and ods."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from survopt.base.arrays import Floats
from survopt.base.errors import DataError, SurvoptError
from survopt.base.extras import require
from survopt.data import limits
from survopt.data.tables.formats.frames import cell_text, choose_table
from survopt.data.tables.formats.grid import Row, fill_table, find_header, named_header
from survopt.data.tables.table import BREAK, Table

_FILLED_CELL = re.compile(rb' r="([A-Z]+)(\d+)"[^>]*+(?<!/)>')
_FAR_CELL = re.compile(rb' r="(?:[A-Z]{1,3}+\d{4}|[A-Z]{4})')  # without one, a sheet is in bounds
_ODS_TAG = re.compile(rb"<table:(table|table-row|table-cell|covered-table-cell)(?=[\s/>])([^>]*)>")
_ODS_REPEATS = re.compile(rb'-repeated="(\d{1,18})"')
_ERROR_CELL = re.compile(rb'(<(?:\w+:)?c [^>]*)t="e"')
_CHUNK = 2**22  # bytes of XML that are held at a time
_STRAY = "Delete any stray cell far from the table, or save the table as CSV."


def unzip(content: bytes) -> bytes:
    """The one file in a zip archive, or the archive itself if it is a workbook within limits."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            members = [m for m in archive.infolist() if not m.is_dir()]
            limits.check_unpacked(sum(member.file_size for member in members), len(content))
            files = [m for m in members if not m.filename.startswith("__MACOSX")]
            if len(files) == 1:
                with archive.open(files[0]) as file:
                    return file.read(files[0].file_size)
            has_errors = False
            for member in members:
                far, is_sheet = member.filename == "content.xml", "worksheets/" in member.filename
                for piece in _pieces(archive, member):  # which also checks its stated size
                    far = far or (is_sheet and bool(_FAR_CELL.search(piece)))
                    has_errors |= is_sheet and b' t="e"' in piece
                if far:
                    _check_extent(archive, member)
            return _errors_as_text(archive) if has_errors else content
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError) as error:
        raise _unreadable(error) from None


def _unreadable(error: BaseException) -> DataError:
    return DataError(
        f"The file is not a readable xlsx, ods or old (.xls) workbook ({error}). Unpack it, or "
        "save it again as xlsx or CSV, without a password."
    )


def _pieces(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Iterator[bytes]:
    """The member in pieces that end between tags."""
    with archive.open(member) as file:
        rest = b""
        while piece := file.read(_CHUNK):
            whole, bracket, rest = (rest[-_CHUNK:] + piece).rpartition(b">")
            yield whole + bracket


def _check_extent(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> None:
    """Refuse a sheet whose filled cells span too much, since calamine allocates the whole span."""
    height = width = row = column = repeats = 0
    for piece in _pieces(archive, member):
        if member.filename == "content.xml":
            for tag, attributes in _ODS_TAG.findall(piece):
                count = int(found[1]) if (found := _ODS_REPEATS.search(attributes)) else 1
                if tag == b"table":
                    row = repeats = 0
                elif tag == b"table-row":
                    row, column, repeats = row + repeats, 0, count
                else:
                    column += count
                    if b"value-type" in attributes:
                        height, width = max(height, row + repeats), max(width, column)
        elif cells := _FILLED_CELL.findall(piece):
            height = max(height, *(int(number[:18]) for number in {cell[1] for cell in cells}))
            width = max(width, *map(_column_number, {cell[0] for cell in cells}))
        limits.within(limits.SHEET_CELLS, height * width, "A sheet", "cells", _STRAY)


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**k for k, letter in enumerate(reversed(letters[:9])))


def _errors_as_text(archive: zipfile.ZipFile) -> bytes:
    """The workbook with cells such as #DIV/0! as text, which calamine would give as empty."""
    with zipfile.ZipFile(copy := io.BytesIO(), "w") as target:
        for member in archive.infolist():
            target.writestr(member.filename, _ERROR_CELL.sub(rb'\1t="str"', archive.read(member)))
    return copy.getvalue()


def read_workbook(
    content: bytes, wanted: Sequence[str], sheet: str | int | None, *, numbered: bool = False
) -> Table:
    """The chosen sheet, or the only one that has the wanted columns."""
    calamine = require("python_calamine", "excel")
    best: list[Any] = [-1, None, None]  # the likeliest sheet so far, so that it is read only once

    def n_wanted(title: str) -> int:
        rows = _cells(book, title)
        if (count := named_header(_text_rows(rows), wanted)[0]) > best[0]:
            best[:] = count, title, rows
        return count

    try:
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheets = [s for s in book.sheets_metadata if s.typ == calamine.SheetTypeEnum.WorkSheet]
        title = choose_table(
            [s.name for s in sheets],
            n_wanted,
            sheet,
            hidden=[s.name for s in sheets if s.visible != calamine.SheetVisibleEnum.Visible],
        )
        rows = best[2] if title == best[1] else _cells(book, title)
    except SurvoptError:
        raise
    except BaseException as error:
        # A panic in calamine is no Exception.
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        raise _unreadable(error) from None
    table, header, _ = find_header(_text_rows(rows), wanted, "sheet row", numbered=numbered)
    # The layout is found with "0" for every number, which spares spelling them and reading them.
    outline = (["0" if type(v) is float else cell_text(v) for v in row] for row in rows[header:])
    fill_table(table, enumerate(outline, header + 1))
    grid = np.array(rows, object)[table.lines - 1]
    table.columns = [_column(cells) for cells in grid.T[: len(table.names)]]
    return table


def _cells(book: Any, title: str) -> list[list[Any]]:
    return list(book.get_sheet_by_name(title).to_python(skip_empty_area=False))


def _text_rows(rows: list[list[Any]]) -> Iterator[Row]:
    return enumerate(([cell_text(value) for value in row] for row in rows), 1)


def _column(cells: NDArray[Any]) -> Floats | str:
    if set(map(type, cells.tolist())) <= {float, int}:
        return cells.astype(np.float64)
    if all(type(cell) in (float, int) or cell == "" for cell in cells):
        return np.where(cells == "", np.nan, cells).astype(np.float64)
    return BREAK.join(map(cell_text, cells))
