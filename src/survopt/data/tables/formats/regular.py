"""A quick way through delimited text in which every line is a full row of data.

It gives what reading row by row would, or declines. numpy splits the lines and reads the numbers.
The decimals of a wide table go to pandas as one long column, which is up to three times as quick.
"""

import csv
import io
import re
import sys
from collections.abc import Collection, Iterator
from contextlib import suppress
from functools import cache
from itertools import groupby
from typing import Any

import numpy as np
from numpy.typing import NDArray

from survopt.base.arrays import Bools, Floats
from survopt.data import limits
from survopt.data.tables.formats.grid import SUMMARY
from survopt.data.tables.table import BREAK

_BLOCK_BYTES = 2**21
_WIDE = 64  # columns of numbers that pay for cutting each line
_LARGE = 2**24  # characters that pay for importing pandas
_ATTEMPTS = 4  # each one that fails has found more columns of text
_EXACT = 1e15  # a larger number may be an identifier, which a float would spoil
_STRICT_INTEGERS = np.lib.NumpyVersion(np.__version__) >= "2.3.0"  # earlier, 1.5 was read as 1
_GAPS = ("", "NA", ".")
_PLAIN = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|NA|nan|\.|", re.ASCII)
_DECIMAL_COMMA = re.compile(r",(?<=\d,)\d")
_DECIMAL_POINT = re.compile(r"\t-?(?:0\.\d+|\d+\.(?:\d\d?|\d{4,}))[\t\r\n]")
_THOUSANDS = re.compile(r"\.\d{3}")
_IN_DOUBT = re.compile(rf'(?<![^{BREAK} "])[-+]?\d{{1,3}}\.\d{{3}}(?![^{BREAK} "])')
_QUOTED = re.compile(rf'(?<![^{BREAK}])"([^"{BREAK}]*)"(?![^{BREAK}])')


def split_regular(
    text: str, delimiter: str, width: int, as_text: Collection[int] = (), start: int = 0
) -> list[Floats | str] | None:
    """The columns of the lines from `start` on, or None if they need a closer look."""
    if width < 2 or not (delimiter == "," or (delimiter == "\t" and _plain_marks(text, start))):
        return None
    end = len(text)
    while end > start and text[end - 1] in "\r\n":
        end -= 1
    last = text[max(start, text.rfind("\n", start, end) + 1) : end]
    is_text = _text_columns([last], delimiter, width)
    if is_text is None or SUMMARY.search(last[:1000].casefold()):
        return None
    is_text[list(as_text)] = True
    n_rows = text.count("\n", start, end) + 1
    read = _read_wide if end - start > _LARGE or "pandas" in sys.modules else _read_block
    for _ in range(_ATTEMPTS):
        if is_text.all() or n_rows * width > end - start + 1:
            break
        matrix, words, row = np.empty((n_rows, width - is_text.sum()), order="F"), [], 0
        for block in _blocks(text, start, end):
            if "\r" in block:
                return None
            if (parts := read(block, delimiter, is_text)) is None:
                break
            matrix[row : row + len(parts[0])] = parts[0]
            words.append(parts[1])
            row += len(parts[0])
        else:
            # Numbers that are read here no longer show the other columns their decimal mark.
            doubt = delimiter == "\t" and any(_IN_DOUBT.search(c) for part in words for c in part)
            return _columns(matrix, words, is_text) if row == n_rows and not doubt else None
        more = _text_columns(block.split("\n"), delimiter, width)
        if more is None or (more <= is_text).all():
            break
        is_text |= more
    return None


def _plain_marks(text: str, start: int) -> bool:
    """Whether no point in tab-separated text can group thousands."""
    if text.find(",", start) >= 0 and _DECIMAL_COMMA.search(text, start):
        return False
    if text.find(".", start) < 0 or _DECIMAL_POINT.search(text, start, start + _BLOCK_BYTES):
        return True
    return not _THOUSANDS.search(text, start)


def _blocks(text: str, start: int, end: int) -> Iterator[str]:
    while start < end:
        stop = text.find("\n", start + _BLOCK_BYTES, end) + 1 or end
        block = text[start:stop]
        yield (block.replace("\r\n", "\n") if "\r" in block else block).removesuffix("\n")
        start = stop


def _text_columns(lines: list[str], delimiter: str, width: int) -> Bools | None:
    """Which columns hold more than plain numbers; None if the rows differ in width."""
    rows = [line.split(delimiter) for line in lines]
    if set(map(len, rows)) != {width}:
        return None

    def is_plain(cell: str) -> bool:
        return bool(_PLAIN.fullmatch(cell)) and (cell in _GAPS or not abs(float(cell)) >= _EXACT)

    return np.array([not all(map(is_plain, set(cells))) for cells in zip(*rows, strict=True)])


def _read_block(block: str, delimiter: str, is_text: Bools) -> tuple[Floats, list[str]] | None:
    """The numbers, and each column of text; None if a cell or a row does not fit."""
    runs = [(text, len(list(run))) for text, run in groupby(is_text.tolist())]
    rows = _load(block, delimiter, runs, np.int64) if _STRICT_INTEGERS else None  # far quicker
    rows = _load(block, delimiter, runs, float) if rows is None else rows
    rows = _load(_gaps_as_nan(block, delimiter), delimiter, runs, float) if rows is None else rows
    if rows is None:
        return None
    parts = [rows[str(k)] for k in range(len(runs))]
    numeric = [part for part in parts if part.dtype != object]
    numbers = numeric[0] if len(numeric) == 1 else np.hstack(numeric)
    cells = [column.tolist() for part in parts if part.dtype == object for column in part.T]
    if _too_large(numbers) or any(max(map(len, part)) > limits.CELL_LENGTH for part in cells):
        return None
    return numbers, list(map(BREAK.join, cells))


def _too_large(numbers: Floats) -> bool:
    least, most = np.fmin.reduce(numbers, axis=None), np.fmax.reduce(numbers, axis=None)
    return bool(most >= _EXACT or least <= -_EXACT)


def _read_wide(block: str, delimiter: str, is_text: Bools) -> tuple[Floats, list[str]] | None:
    """As `_read_block`, which gets only each line's head: its text, and one number more."""
    n_head = 2 + int(np.flatnonzero(is_text).max(initial=-1))
    n_tail = len(is_text) - n_head
    if n_tail < _WIDE or "." not in block or "\x1f" in block or not _pandas_is_exact():
        return _read_block(block, delimiter, is_text)
    rows = [line.split(delimiter, n_head) for line in block.split("\n")]
    tails = [row.pop() for row in rows]
    if any(tail.count(delimiter) != n_tail - 1 for tail in tails):
        return None
    head = _read_block("\n".join(map(delimiter.join, rows)), delimiter, is_text[:n_head])
    numbers = _long_column(tails, delimiter)
    if head is None or numbers is None or len(numbers) != len(rows) * n_tail or _too_large(numbers):
        return None
    return np.hstack([head[0], numbers.reshape(len(rows), n_tail)]), head[1]


def _long_column(parts: list[str], delimiter: str) -> Floats | None:
    """The numbers in all the parts, read as one column whose lines end at each delimiter."""
    import pandas as pd

    try:
        frame = pd.read_csv(
            io.BytesIO(delimiter.join(["cells", *parts, ""]).encode(errors="replace")),
            sep="\x1f",
            lineterminator=delimiter,
            quoting=csv.QUOTE_NONE,
            dtype=float,
            na_values=[*_GAPS, "nan"],
            keep_default_na=False,
            skip_blank_lines=False,
            low_memory=False,
        )
    except ValueError:
        return None
    return np.asarray(frame["cells"], np.float64)


@cache
def _pandas_is_exact() -> bool:
    """Older pandas rounds long numbers less carefully than Python does."""
    hard = np.sqrt(np.arange(2, 200)) / 700
    read = _long_column(list(map(repr, hard.tolist())), ",")
    return read is not None and np.array_equal(read, hard)


def _load(
    block: str, delimiter: str, runs: list[tuple[bool, int]], number: type
) -> NDArray[Any] | None:
    """One record a line, with a field for each run of text columns or of numeric ones."""
    layout = [(str(k), object if text else number, (n,)) for k, (text, n) in enumerate(runs)]
    if all(lines := block.split("\n")):
        with suppress(ValueError):
            return np.loadtxt(lines, layout, comments=None, delimiter=delimiter, ndmin=1)
    return None


def _gaps_as_nan(block: str, delimiter: str) -> str:
    edge = f"{delimiter}\n{delimiter}"
    block = delimiter + block.replace("\n", edge) + delimiter
    for gap in 2 * _GAPS:  # twice, since neighbours share a delimiter
        block = block.replace(f"{delimiter}{gap}{delimiter}", f"{delimiter}nan{delimiter}")
    return block.replace(edge, "\n")[1:-1]


def _columns(matrix: Floats, blocks: list[list[str]], is_text: Bools) -> list[Floats | str] | None:
    words = [BREAK.join(parts) for parts in zip(*blocks, strict=True)]
    words = [_QUOTED.sub(r"\1", column) if '"' in column else column for column in words]
    # A row without a number may be blank, or a footnote.
    bare = np.isnan(matrix[np.isnan(matrix[:, 0])]).all(axis=1)
    if bare.any() or any('"' in column for column in words):
        return None
    of_words, of_numbers = iter(words), iter(matrix.T)
    return [next(of_words) if text else next(of_numbers) for text in is_text.tolist()]
