"""CSV and its relatives."""

import csv
import re
from collections.abc import Collection, Iterator, Sequence
from itertools import islice

import numpy as np

from survopt.base.errors import DataError, ParameterError
from survopt.data import limits
from survopt.data.tables.formats.grid import (
    HEADER_ROWS,
    Row,
    fill_table,
    find_header,
    named_header,
    usual_width,
)
from survopt.data.tables.formats.regular import split_regular
from survopt.data.tables.table import Table, fold

_DELIMITERS = ",;\t| "
_TOP = 2**22  # characters, among which the delimiter shows
_SPELT = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_LINE = re.compile(r"[^\r\n]*+(?:\r\n?|\n)|[^\r\n]+")
_DECLARED = re.compile(r'"?sep=([^\r\n])"?[,;\t]*(?=[\r\n])', re.IGNORECASE)


def read_delimited(
    text: str,
    wanted: Sequence[str],
    delimiter: str | None,
    *,
    verbatim: bool | Collection[str],
    numbered: bool = False,
) -> Table:
    """All or some `verbatim` columns stay text; in others, plain numbers may come ready parsed."""
    n_lines = text.count("\n") or text.count("\r")
    limits.check_shape(n_lines, 1)
    if delimiter is not None:
        delimiter = _SPELT.get(delimiter.lower(), delimiter)
    if declared := _DECLARED.match(text):
        delimiter, text = delimiter or declared[1], text[declared.end() :]
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n'):
        raise ParameterError(f"delimiter must be one character or 'tab', not {delimiter!r}.")
    delimiter = delimiter or _find_delimiter(text, wanted)
    table, header, rows = find_header(_rows(text, delimiter), wanted, "line", numbered=numbered)
    limits.check_shape(n_lines, len(table.names))
    table.delimiter = delimiter
    start = next(islice(_LINE.finditer(text), header - 1, None)).end()
    columns = None
    if verbatim is not True:
        keys = set(map(fold, verbatim or ()))
        as_text = [k for k, name in enumerate(table.names) if name.casefold() in keys]
        columns = split_regular(text, delimiter, len(table.names), as_text, start)
    if columns is None:
        return fill_table(table, rows)
    n_rows = next(len(column) for column in columns if not isinstance(column, str))
    table.columns, table.lines = columns, header + 1 + np.arange(n_rows)
    return table


def _lines(text: str, delimiter: str) -> Iterator[str]:
    for match in _LINE.finditer(text):
        if match.end() - match.start() > limits.COLUMNS:
            limits.check_shape(1, text.count(delimiter, *match.span()) + 1)
        yield match[0]


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    lines = _lines(text, delimiter)
    if delimiter == " ":
        lines = (line.strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    line = 1
    try:
        for cells in reader:
            # Two stray quotes in one column make a cell of exactly the rows between them.
            swallowed = (reader.line_num - line) * (len(cells) - 1)
            if swallowed > 2 and any(cell.count(delimiter) == swallowed for cell in cells):
                raise csv.Error(f"the cell runs on to line {reader.line_num}")
            yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        if "field limit" in str(error):
            raise DataError(
                f"A cell at line {line} has more than the limit of {limits.CELL_LENGTH:,} "
                "characters. Shorten it, or close the quotation mark that starts it."
            ) from None
        raise DataError(
            f"Line {line} has a quotation mark that is not closed at the end of its cell "
            f"({error}). Close or remove it."
        ) from None


def _find_delimiter(text: str, wanted: Sequence[str]) -> str:
    """The delimiter that reveals the most wanted names; among equals, the one that gives most
    cells to the header and to the rows alike."""
    scores = {}
    for delimiter in filter(text[:_TOP].__contains__, _DELIMITERS):
        rows: list[Row] = []
        try:
            for row in islice(_rows(text, delimiter), HEADER_ROWS):
                rows.append(row)
                if len(row[1]) * len(rows) > 20_000 and len(rows) > 1:
                    break
        except limits.LimitError:
            raise
        except DataError:
            pass  # a wrong delimiter can make quotes look unclosed
        count, position = named_header(rows, wanted)
        width = usual_width(rows[position:])
        if count:
            # A title may hold a wanted name between spaces, but it is wider than the rows.
            header = len(rows[position][1])
            count, width = 0 if width == 1 < header else count, min(width, header)
        if count == len(wanted) and width > 1:
            return delimiter
        scores[delimiter] = (count, width, sum(len(cells) == width for _, cells in rows))
    best = max(scores, key=scores.__getitem__, default=",")
    # With one column, a comma in a cell is a decimal mark.
    return "\t" if best in scores and scores[best][1] == 1 else best
