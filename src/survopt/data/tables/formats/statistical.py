"""The files of SPSS, Stata and SAS, read by pyreadstat."""

import re
import tempfile
from pathlib import Path

import numpy as np

from survopt.base.errors import DataError
from survopt.base.extras import require
from survopt.data import limits
from survopt.data.tables.formats.frames import from_frame
from survopt.data.tables.formats.time_formats import by_display_format
from survopt.data.tables.formats.value_labels import label_column
from survopt.data.tables.table import Table

_SIGNATURES = {
    "sav": rb"\$FL[23]",
    "por": rb".{0,200}SPSS PORT FILE",
    "dta": rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01\x00",
    "sas7bdat": rb"\x00{12}\xc2\xea\x81\x60",
    "xport": rb"HEADER RECORD\*{7}LIB",
    "rds": rb"X\n\x00\x00\x00[\x02\x03]|A\r?\n[23]\r?\n\d{6}\r?\n",
    "RData": rb"RD[XAB][23]\r?\n",
}
_PROGRAMS = {"sav": "spss", "por": "spss", "dta": "stata", "sas7bdat": "sas", "xport": "sas"}


def statistical_kind(content: bytes) -> str | None:
    """The format of a file of SPSS, Stata, SAS or R, by its first bytes."""
    kinds = (kind for kind, start in _SIGNATURES.items() if re.match(start, content, re.DOTALL))
    return next(kinds, None)


def read_labelled(content: bytes, kind: str, encoding: str | None, path: Path | None) -> Table:
    """A file of SPSS, Stata or SAS. SAS keeps its labels in a catalogue beside the `path`."""
    readstat = require("pyreadstat", "statistics")
    read = getattr(readstat, f"read_{kind}")
    options = {} if kind == "por" else {"encoding": encoding}
    try:
        with tempfile.TemporaryDirectory() as folder:
            (file := Path(folder, "table")).write_bytes(content)
            _, meta = read(str(file), metadataonly=True, **options)
            limits.check_shape(meta.number_rows or 0, meta.number_columns)
            # pyreadstat converts only a short list of formats, and wraps durations at 24 hours.
            frame, meta = read(str(file), disable_datetime_conversion=True, **options)
        labels = meta.variable_value_labels
        if kind == "sas7bdat" and path is not None:
            beside = (path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat"))
            if catalogue := next(filter(Path.is_file, beside), None):
                formats = readstat.read_sas7bcat(str(catalogue), **options)[1].value_labels
                labels = {n: formats[f] for n, f in meta.variable_to_label.items() if f in formats}
    except (readstat.ReadstatError, readstat.PyreadstatError, UnicodeError, OverflowError) as error:
        raise DataError(
            f"The {kind} file is damaged or in another encoding ({error}). Save it again, or give "
            "encoding."
        ) from None
    stored = from_frame(frame)
    table = Table([], [], stored.lines, stored.unit)
    for key, name, cells in zip(frame.columns, stored.names, stored.columns, strict=True):
        display = meta.original_variable_types.get(key) or ""
        if not isinstance(cells, np.ndarray):
            table.add(name, cells)
        elif re.match("%-?tb", display):
            table.unreadable[name] = "holds the days of a business calendar of Stata's"
            continue
        else:
            table.add(name, by_display_format(table, cells, _PROGRAMS[kind], display))
        label_column(table, -1, labels.get(key, {}))
    return table
