"""From rows of cells to a table: the header, and the rows around it that hold no data."""

import re
from collections import Counter, deque
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import TypeAlias

import numpy as np

from survopt.base.errors import DataError, listing
from survopt.data.tables.table import BREAK, Table, fold, tidy

Row: TypeAlias = tuple[int, list[str]]
"""A line number and the cells of that line."""

HEADER_ROWS = 100  # how far down the header may be
_HEADER_CELLS = 60_000  # and, past ten rows, how many cells may lie above it
_FOOTER_ROWS = 10  # how far up the footnotes may reach
_BLOCK_CELLS = 50_000  # rows are turned into columns in blocks, so few strings are alive at once
_BLOCK_ROWS = 32  # but a block of a wide table needs enough rows to pay for its joins
_NUMERIC = re.compile(r"\s*[-+]?[\d.,]+(?:[eE][-+]?\d+)?\s*")
SUMMARY = re.compile(r"(?:(?:grand |sub)?totals?|sum|mean|average|median):?")


def _is_blank(cells: list[str]) -> bool:
    return not any(map(str.strip, cells))


def _n_filled(cells: list[str]) -> int:
    return sum(map(bool, map(str.strip, cells)))


def top_rows(rows: Iterable[Row]) -> Iterator[Row]:
    """The rows among which the header may be."""
    n_cells = 0
    for count, row in enumerate(islice(rows, HEADER_ROWS), 1):
        yield row
        n_cells += len(row[1])
        if n_cells > _HEADER_CELLS and count >= 10:
            return


def named_header(rows: Iterable[Row], wanted: Sequence[str]) -> tuple[int, int]:
    """The most wanted names that one row holds, and the position of the first such row."""
    keys = set(map(fold, wanted))
    best = (0, 0)
    for position, (_, cells) in enumerate(top_rows(rows)):
        words = (fold(c) for c in set(cells) if c in keys or not _NUMERIC.fullmatch(c))
        count = len(keys.intersection(words))
        if count > best[0]:
            best = (count, position)
        if count == len(keys):
            break
    return best


def usual_width(rows: Sequence[Row]) -> int:
    widths = Counter(len(cells) for _, cells in rows if not _is_blank(cells))
    return max(widths, key=lambda width: (widths[width], width), default=0)


def _header_position(
    rows: Iterator[Row], top: list[Row], wanted: Sequence[str], numbered: bool
) -> int:
    """The row with the wanted names, or else the first full one. `top` gets the rows seen."""

    def seen() -> Iterator[Row]:
        for row in rows:
            top.append(row)
            yield row

    count, position = named_header(seen(), wanted)
    if count:
        return position
    filled = [_n_filled(cells) for _, cells in top]
    # GEO and cBioPortal put full rows of remarks above the header.
    plain = [
        0 if "".join(cells[:1]).startswith(("!", "#")) else _n_filled(cells) for _, cells in top
    ]
    filled = plain if numbered and any(plain) else filled
    if not any(filled):
        raise DataError("There are no rows: the table is empty.")
    position = next(k for k, n in enumerate(filled) if 2 * n > max(filled))
    line, cells = top[position]
    if (
        not numbered
        and 2 * sum(bool(_NUMERIC.fullmatch(cell)) for cell in cells) > filled[position]
    ):
        raise DataError(
            f"The table has no header with {listing(map(repr, wanted))}: its first full row "
            f"(number {line}) holds numbers. Add a row of column names."
        )
    return position


def find_header(
    rows: Iterator[Row], wanted: Sequence[str], unit: str, *, numbered: bool = False
) -> tuple[Table, int, Iterator[Row]]:
    """A table with names but no cells yet, the line of its header, and the rows under that.

    With `numbered` the header may lack the wanted names, and hold numbers.
    """
    top: list[Row] = []
    position = _header_position(rows, top, wanted, numbered)
    table = Table([tidy(cell) for cell in top[position][1]], [], np.empty(0, np.int64), unit)
    titles = [line for line, cells in top[:position] if not _is_blank(cells)]
    if titles:
        table.notes.append(f"Skipped the text above the header ({unit} {listing(titles)}).")
    return table, top[position][0], chain(top[position + 1 :], rows)


def fill_table(table: Table, rows: Iterator[Row]) -> Table:
    """Give the table the cells of the rows under its header."""
    width, unit = len(table.names), table.unit
    while not table.names[-1] and any(table.names):
        table.names.pop()
    body = _data_rows(rows, table)
    first = list(islice(body, HEADER_ROWS))
    if not first:
        raise DataError("There are no rows under the header.")
    if unit == "line" and len(table.names) == width and _has_row_names(first, width):
        table.names.insert(0, "")
        table.notes.append("Each row has one cell more than the header, as with R's row names.")
    else:
        # A workbook stores no empty cells, so its rows may be of any length.
        widest = width if unit == "line" else max(len(cells) for _, cells in first)
        table.names += [""] * (widest - len(table.names))
    _fill(table, chain(first, body))
    return table


def _has_row_names(rows: list[Row], width: int) -> bool:
    """Whether R's write.table made this: each row starts with a name that has no heading."""
    if any(len(cells) != width + 1 for _, cells in rows):
        return False
    labels = [cells[0] for _, cells in rows]
    if len(set(labels)) < len(labels) or not any(cells[-1].strip() for _, cells in rows):
        return False
    if all(label.isdecimal() for label in labels):
        return max(map(float, labels)) <= 10 * len(labels) and labels == sorted(labels, key=float)
    return not any(map(_NUMERIC.fullmatch, labels))


def _data_rows(rows: Iterable[Row], table: Table) -> Iterator[Row]:
    """The rows, less blank ones and any footnotes or totals at the end."""
    single = len(table.names) == 1  # then a blank row is a missing cell
    last: deque[Row] = deque()
    for row in rows:
        if not _is_blank(row[1]):
            last.append(row)
        elif single:
            last.append((row[0], [""]))
        if len(last) > _FOOTER_ROWS:
            yield last.popleft()
    footer = []
    while last and (_is_blank(last[-1][1]) or (not single and _is_footer(last))):
        line, cells = last.pop()
        footer += [f"{cell!r} at {table.unit} {line}" for cell in cells if cell.strip()][:1]
    if footer:
        table.notes.append(f"Skipped the notes or totals under the table: {listing(footer[::-1])}.")
    yield from last


def _is_footer(last: deque[Row]) -> bool:
    cells = last[-1][1]
    column, label = next((k, fold(cell)) for k, cell in enumerate(cells) if cell.strip())
    if SUMMARY.fullmatch(label):
        # "total" and "average" are also levels of many a text column: look for numbers or ids.
        above = [fold(row[column]) for _, row in list(last)[:-1] if len(row) > column]
        if above and all(map(_NUMERIC.fullmatch, above)):
            return True
        return len(set(above) - {label}) == _FOOTER_ROWS - 1
    sentence = " " in label or label.startswith(("#", "!", "```"))
    return sentence and column == 0 and _n_filled(cells) == 1 and not _NUMERIC.fullmatch(label)


def _fill(table: Table, rows: Iterator[Row]) -> None:
    width = len(table.names)
    lines: list[int] = []
    blocks = []
    while block := list(islice(rows, max(_BLOCK_ROWS, _BLOCK_CELLS // width))):
        lines += [line for line, _ in block]
        even = (row[1] if len(row[1]) == width else _to_width(table, row) for row in block)
        blocks.append(list(map(BREAK.join, zip(*even, strict=True))))
    table.columns = list(map(BREAK.join, zip(*blocks, strict=True)))
    table.lines = np.array(lines, np.int64)


def _to_width(table: Table, row: Row) -> list[str]:
    """In text, a short or long row means that cells are lost or shifted."""
    (line, cells), width = row, len(table.names)
    if table.unit == "line" and (any(table.names[len(cells) :]) or not _is_blank(cells[width:])):
        advice = (
            "Fill in what it lacks, or remove it if it is cut short or a remark."
            if len(cells) < width
            else "Name every column, and put quotes round any cell that holds the delimiter."
        )
        if len(cells) == width + 1:
            advice += " If each row starts with R's row name, start the header with a name for it."
        count = f"{len(cells)} cell{'s' if len(cells) > 1 else ''}"
        raise DataError(f"Line {line} has {count}, but the header has {width}. {advice}")
    return cells[:width] + [""] * (width - len(cells))
