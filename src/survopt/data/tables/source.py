"""Opening a source. Its content tells its kind, since file names often mislead."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from survopt.base.errors import DataError, ParameterError
from survopt.data.tables.decoding import decode, decompress
from survopt.data.tables.delimited import read_delimited
from survopt.data.tables.frames import from_frame, read_parquet, read_workbook
from survopt.data.tables.table import Format, Table, fold


def open_table(
    source: Any, wanted: Sequence[str], form: Format, *, verbatim: bool = False
) -> Table:
    """The cells of a path, open file or frame. The `wanted` names show which row is the header.

    With `verbatim`, numbers in a text file keep their spelling, so that 007 stays 007.
    """
    wanted = list({fold(name): name for name in wanted}.values())
    if (
        isinstance(source, Mapping)
        or hasattr(source, "collect_schema")
        or hasattr(source, "iterrows")
    ):
        return from_frame(source)
    content = decompress(_content(source))
    if content.startswith(b"PAR1\x15"):
        return read_parquet(content)
    if content.startswith(b"PK\x03\x04"):
        return read_workbook(content, wanted, form.sheet)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise DataError(
            "The file is an old (.xls) or password-protected workbook. Save it as xlsx or CSV, "
            "without a password."
        )
    if form.sheet is not None:
        raise ParameterError("sheet was given, but the file is not a workbook. Leave it out.")
    text, notes = decode(content, form.encoding)
    del content
    table = read_delimited(text, wanted, form.delimiter, verbatim=verbatim or form.decimal == ",")
    table.notes[:0] = notes
    return table


def _content(source: Any) -> bytes:
    try:
        if isinstance(source, str | os.PathLike):
            return Path(os.path.expanduser(source)).read_bytes()
        if hasattr(source, "read"):
            content = source.read()
            return content.encode() if isinstance(content, str) else bytes(content)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise DataError(f"Cannot read {source}: {reason}. Check the path.") from None
    raise ParameterError(
        f"Expected a path, an open file, or a pandas or polars frame, not {type(source).__name__}. "
        "For arrays use SurvivalData."
    )
