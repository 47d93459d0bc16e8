"""Opening a source. Its content tells its kind, since file names often mislead."""

import mmap
import os
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from survopt.base.errors import DataError, ParameterError
from survopt.data import limits
from survopt.data.tables.formats.decoding import decode, decompress
from survopt.data.tables.formats.delimited import read_delimited
from survopt.data.tables.formats.frames import from_frame, read_parquet
from survopt.data.tables.formats.r_tables import read_r
from survopt.data.tables.formats.statistical import read_labelled, statistical_kind
from survopt.data.tables.formats.workbooks import read_workbook, unzip
from survopt.data.tables.table import Format, Table, fold

_ZIP, _OLD_WORKBOOK = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_LARGE = 2**24  # bytes; mapping a smaller file saves no memory worth the trouble


def open_table(
    source: Any,
    wanted: Sequence[str],
    form: Format,
    *,
    verbatim: bool | Collection[str] = False,
    joined: bool = False,
) -> Table:
    """The cells of a path, open file or frame. The `wanted` names show which row is the header.

    In all or some `verbatim` columns of a text file numbers keep their spelling, so that 007 stays
    007. A table to be `joined` may have its identifiers in its header, or in a frame's index.
    """
    wanted = list({fold(name): name for name in wanted}.values())
    if (
        isinstance(source, Mapping)
        or hasattr(source, "collect_schema")
        or hasattr(source, "iterrows")
    ):
        return from_frame(source, wanted, index=joined)
    verbatim = form.decimal == "," or verbatim
    if form.encoding is None and form.sheet is None and (text := _large_text(source)):
        return read_delimited(text, wanted, form.delimiter, verbatim=verbatim, numbered=joined)
    content = decompress(_content(source))
    if content.startswith(_ZIP):
        content = unzip(content)
    if content.startswith((_ZIP, _OLD_WORKBOOK)):
        return read_workbook(content, wanted, form.sheet, numbered=joined)
    kind = statistical_kind(content)
    if kind in ("rds", "RData"):
        return read_r(content, wanted, form.sheet, form.encoding, joined)
    if form.sheet is not None:
        raise ParameterError("sheet was given, but the file is not a workbook. Leave it out.")
    if kind is not None:
        path = Path(source).expanduser() if isinstance(source, str | os.PathLike) else None
        return read_labelled(content, kind, form.encoding, path)
    if content.startswith(b"PAR1\x15"):
        return read_parquet(content, index=joined)
    text, notes = decode(content, form.encoding)
    del content
    table = read_delimited(text, wanted, form.delimiter, verbatim=verbatim, numbered=joined)
    table.notes[:0] = notes
    return table


def _large_text(source: Any) -> str | None:
    """A large file of plain UTF-8, decoded where it lies, so that its bytes are never copied."""
    if isinstance(source, str | os.PathLike):
        with suppress(OSError, ValueError):
            path = Path(os.path.expanduser(source))
            if _LARGE <= path.stat().st_size <= limits.FILE_BYTES:
                with path.open("rb") as f, mmap.mmap(f.fileno(), 0, access=mmap.ACCESS_READ) as m:
                    if b"\0" not in m[:4096] and statistical_kind(m[:4096]) is None:
                        text = str(m, "utf-8").lstrip("\ufeff")
                        return None if "\0" in text or text.endswith("\x1a") else text
    return None


def _content(source: Any) -> bytes:
    try:
        if isinstance(source, str | os.PathLike):
            path = Path(os.path.expanduser(source))
            limits.within(limits.FILE_BYTES, path.stat().st_size, "The file", "bytes")
            return path.read_bytes()
        if hasattr(source, "read"):
            content = source.read()
            return content.encode() if isinstance(content, str) else bytes(content)
    except limits.LimitError:
        raise
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise DataError(f"Cannot read {source}: {reason}. Check the path.") from None
    raise ParameterError(
        f"Expected a path, an open file, or a pandas or polars frame, not {type(source).__name__}. "
        "For arrays use SurvivalData."
    )
