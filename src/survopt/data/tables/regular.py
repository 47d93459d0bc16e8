"""A quick way through delimited text in which every line is a full row of data.

It gives what reading row by row would, or declines. Cell bounds are found with numpy, and all plain
numbers go to pandas' parser as one long column, which spares its cost for each column.
"""

import io
import re
from collections.abc import Collection, Iterator
from functools import cache
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from survopt.base.arrays import Bools, Floats
from survopt.data import limits
from survopt.data.tables.grid import SUMMARY
from survopt.data.tables.table import BREAK

Bounds: TypeAlias = NDArray[np.intp]

_BLOCK_BYTES = 2**19
_EXACT_DIGITS = 15  # a longer whole number may be an identifier, which a float would spoil
_NEWLINE = ord("\n")
_GAPS = ["", "NA", "."]
_PLAIN = re.compile(rb"[-+]?\d*\.?\d*(?:[eE][-+]?\d+)?|NA")
_LONG_WHOLE = re.compile(rb"\d{16,}")
_QUOTED = re.compile(rf'(?<![^{BREAK}])"([^"{BREAK}]*)"(?![^{BREAK}])')


def split_regular(
    body: str, delimiter: str, width: int, as_text: Collection[int] = ()
) -> list[Floats | str] | None:
    """The columns of the lines under the header, or None if they need a closer look."""
    sure = delimiter == "\t" and "," not in body and re.search(r"\t-?0\.\d", body)
    if not (delimiter == "," or sure) or width < 2:
        return None
    content = body.encode(errors="replace").replace(b"\r\n", b"\n").rstrip(b"\n") + b"\n"
    last = content[content.rfind(b"\n", 0, -1) + 1 :]
    if b"\r" in content or SUMMARY.search(last.decode().casefold()):
        return None
    is_text = _text_columns(content, delimiter, width)
    if is_text is None:
        return None
    is_text[list(as_text)] = True
    if is_text.all():
        return None
    numbers, texts = [], []
    for block in _blocks(content):
        starts, ends = _bounds(block, delimiter)
        lengths, wanted = ends - starts, np.tile(~is_text, len(ends) // width)
        values = _numbers(block, lengths, wanted, delimiter)
        if values is None or lengths.max() > limits.CELL_LENGTH:
            return None
        if (lengths[wanted][np.abs(values) >= 10**_EXACT_DIGITS] > _EXACT_DIGITS).any():
            return None
        numbers.append(values.reshape(len(ends) // width, -1))
        texts.append(
            [_cells(block, starts[k::width], ends[k::width]) for k in np.flatnonzero(is_text)]
        )
    words = [_QUOTED.sub(r"\1", BREAK.join(parts)) for parts in zip(*texts, strict=True)]
    matrix = np.empty((sum(map(len, numbers)), width - len(words)), order="F")
    np.concatenate(numbers, out=matrix)
    # A row without a number may be blank, or a footnote.
    if any('"' in column for column in words) or np.isnan(matrix).all(axis=1).any():
        return None
    of_words, of_numbers = iter(words), iter(matrix.T)
    return [next(of_words) if text else next(of_numbers) for text in is_text]


def _blocks(content: bytes) -> Iterator[bytes]:
    start = 0
    while start < len(content):
        end = content.find(b"\n", start + _BLOCK_BYTES) + 1 or len(content)
        yield content[start:end]
        start = end


def _bounds(block: bytes, delimiter: str) -> tuple[Bounds, Bounds]:
    codes = np.frombuffer(block, np.uint8)
    ends = np.flatnonzero((codes == ord(delimiter)) | (codes == _NEWLINE))
    return np.append(0, ends[:-1] + 1), ends


def _text_columns(content: bytes, delimiter: str, width: int) -> Bools | None:
    """Which columns hold more than plain numbers; None if the rows differ in width."""
    first = content[: content.index(b"\n")].split(delimiter.encode())
    if len(first) != width:
        return None
    is_text = np.array([not _PLAIN.fullmatch(c) or _LONG_WHOLE.fullmatch(c) for c in first], bool)
    foreign = bytes(code not in f"0123456789.+-eENA\n{delimiter}".encode() for code in range(256))
    for block in _blocks(content):
        _, ends = _bounds(block, delimiter)
        line_ends = np.flatnonzero(np.frombuffer(block, np.uint8) == _NEWLINE)
        if len(ends) % width or not np.array_equal(ends[width - 1 :: width], line_ends):
            return None
        strays = np.flatnonzero(np.frombuffer(block.translate(foreign), bool))
        is_text[np.searchsorted(ends, strays) % width] = True
    return is_text


def _numbers(block: bytes, lengths: Bounds, wanted: Bools, delimiter: str) -> Floats | None:
    import pandas as pd

    if not wanted.all():
        block = np.frombuffer(block, np.uint8)[np.repeat(wanted, lengths + 1)].tobytes()
    column = io.BytesIO(b"cells\n" + block.replace(delimiter.encode(), b"\n"))
    try:
        frame = pd.read_csv(
            column,
            dtype=float,
            na_values=_GAPS,
            keep_default_na=False,
            skip_blank_lines=False,
            **_exact_parsing(),
        )
    except ValueError:
        return None
    return np.asarray(frame["cells"], np.float64)


@cache
def _exact_parsing() -> dict[str, str]:
    """Older pandas rounds long numbers less carefully than Python does, unless it is told to."""
    import pandas as pd

    hard = np.sqrt(np.arange(2, 200)) / 700
    read = pd.read_csv(io.StringIO("\n".join(["cells", *map(repr, hard.tolist())])))["cells"]
    return {} if (read == hard).all() else {"float_precision": "round_trip"}


def _cells(block: bytes, starts: Bounds, ends: Bounds) -> str:
    spans = map(slice, starts.tolist(), ends.tolist())
    return BREAK.encode().join(map(block.__getitem__, spans)).decode()
