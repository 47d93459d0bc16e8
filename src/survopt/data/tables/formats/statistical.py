"""The files of SPSS, Stata and SAS, read by pyreadstat, and those of R, read by rdata."""

import re
import tempfile
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from survopt.base.errors import DataError, SurvoptError, listing
from survopt.base.extras import require
from survopt.data import limits
from survopt.data.strata import level_name
from survopt.data.tables.formats.frames import choose_table, from_frame
from survopt.data.tables.table import BREAK, Table, fold, tidy
from survopt.data.tables.values.placeholders import is_placeholder, may_be_placeholder

_SIGNATURES = {
    "sav": rb"\$FL[23]",
    "por": rb".{0,200}SPSS PORT FILE",
    "dta": rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01\x00",
    "sas7bdat": rb"\x00{12}\xc2\xea\x81\x60",
    "xport": rb"HEADER RECORD\*{7}LIB",
    "rds": rb"X\n\x00\x00\x00[\x02\x03]|A\r?\n[23]\r?\n\d{6}\r?\n",
    "RData": rb"RD[XAB][23]\r?\n",
}
_DAYS_IN = {"secs": 1 / 86_400, "mins": 1 / 1440, "hours": 1 / 24, "days": 1, "weeks": 7}


def statistical_kind(content: bytes) -> str | None:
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
            frame, meta = read(str(file), **options)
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
    return _with_labels(from_frame(frame), labels)


def _with_labels(table: Table, labels: Mapping[str, Mapping[Any, str]]) -> Table:
    """A column whose every code has a label becomes a category. The codes are kept too."""
    partly = []
    for k, name in enumerate(table.names):
        codes = table.columns[k]
        named = {code: tidy(label) for code, label in labels.get(name, {}).items() if label.strip()}
        if not named:
            continue
        if isinstance(codes, str):
            table.columns[k] = BREAK.join(named.get(cell, cell) for cell in codes.split(BREAK))
            continue
        present = np.unique(codes[~np.isnan(codes)]).tolist()
        if all(code in named for code in present):
            table.columns[k] = BREAK.join(named.get(code, "") for code in codes.tolist())
            table.categories[k], table.codes[k] = [named[code] for code in present], codes
            continue
        folded = {code: fold(named[code]) for code in present if code in named}
        gaps = [c for c, word in folded.items() if is_placeholder(word) or may_be_placeholder(word)]
        table.columns[k] = np.where(np.isin(codes, gaps), np.nan, codes)
        if gaps:
            shown = listing(f"{level_name(code)} ({named[code]!r})" for code in gaps)
            table.notes.append(f"In column {name!r}, {shown} is read as missing, by its label.")
        if len(folded) > len(gaps):
            partly.append(repr(name))
    if partly:
        table.notes.append(
            f"Only some values of {listing(partly, 10)} have labels, so they are read as numbers. "
            "If they are codes, name them in categorical."
        )
    return table


def read_r(
    content: bytes, kind: str, wanted: Sequence[str], sheet: str | int | None, index: bool
) -> Table:
    """An rds file, or the data frame in an RData file that is chosen or has the wanted columns."""
    rdata = require("rdata", "statistics")
    labels: dict[int, dict[Any, str]] = {}
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Missing constructor|Unknown encoding|Unknown file")
            compact = {
                name: _bounded(name, f) for name, f in rdata.parser.DEFAULT_ALTREP_MAP.items()
            }
            parsed = rdata.parser.parse_data(content, altrep_constructor_dict=compact)
            classes = {**rdata.conversion.DEFAULT_CLASS_MAP, **_r_classes(labels)}
            found = rdata.conversion.convert(parsed, classes, default_encoding="utf-8")
    except SurvoptError:
        raise
    except Exception as error:  # rdata has no error class of its own
        raise DataError(
            f"Cannot read the R file ({type(error).__name__}: {error}). Save the data frame alone "
            "with saveRDS, or as CSV."
        ) from None
    objects = found if kind == "RData" else {"": found}
    # A matrix with names on its rows and columns comes as an xarray.
    objects = {n: v.to_pandas() if hasattr(v, "dims") else v for n, v in objects.items()}
    frames = {str(name): value for name, value in objects.items() if hasattr(value, "iterrows")}
    if not frames:
        raise DataError("The R file holds no data frame. Save one, with saveRDS or save.")
    keys = set(map(fold, wanted))
    frame = frames[
        choose_table(
            list(frames), lambda n: len(keys & {fold(str(c)) for c in frames[n].columns}), sheet
        )
    ]
    return _with_labels(from_frame(frame, wanted, index=index), frame.attrs.get("labels", {}))


def _bounded(name: bytes, construct: Any) -> Any:
    """R stores a sequence such as 1:n by its length, which may be anything."""

    def checked(state: Any) -> Any:
        limits.within(limits.ROWS, state.value[0], "A vector in the R file", "rows")
        return construct(state)

    return checked if name.startswith(b"compact") else construct


def _r_classes(labels: dict[int, dict[Any, str]]) -> dict[str, Any]:
    import pandas as pd
    from rdata.conversion import dataframe_constructor

    def numbers(values: Any) -> Any:
        return np.ma.filled(np.ma.asarray(values).astype(float), np.nan)

    def frame(columns: Mapping[str, Any], attributes: Mapping[str, Any]) -> Any:
        flat: dict[str, Any] = {}
        for name, values in columns.items():
            if np.ndim(values) == 2:  # a Surv object, or what scale() gives
                parts = values.to_pandas() if hasattr(values, "dims") else pd.DataFrame(values)
                single = parts.shape[1] == 1
                flat |= {name if single else f"{name}.{c}": v.to_numpy() for c, v in parts.items()}
            else:
                flat[name] = values
        made = dataframe_constructor(flat, attributes)
        made.attrs["labels"] = {n: labels[id(v)] for n, v in columns.items() if id(v) in labels}
        return made

    def labelled(values: Any, attributes: Mapping[str, Any]) -> Any:
        codes: Any = attributes.get("labels")
        if hasattr(codes, "dims"):
            labels[id(values)] = {code: str(label) for label, code in codes.to_pandas().items()}
        return values

    return {
        "data.frame": frame,
        "haven_labelled": labelled,
        "Date": lambda values, _: pd.to_datetime(numbers(values), unit="D"),
        "POSIXct": lambda values, _: pd.to_datetime(numbers(values), unit="s"),
        "difftime": lambda values, attributes: pd.to_timedelta(
            numbers(values) * _DAYS_IN[attributes["units"][0]], unit="D"
        ),
    }
