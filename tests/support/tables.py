"""Reading tables in tests, where the notes are checked in place of the warnings."""

import io
import warnings

import numpy as np

import survopt as so


def read(source, **options):
    """Read a path or frame, or the text or bytes of a file. Each note must also be a warning."""
    if isinstance(source, str | bytes):
        source = io.BytesIO(source.encode() if isinstance(source, str) else source)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", so.DataWarning)
        data = so.read_table(source, **options)
    assert [str(warning.message) for warning in caught] == list(data.notes)
    return data


def noted(data, text):
    return any(text in note for note in data.notes)


def assert_same(data, expected):
    assert data.feature_names == expected.feature_names
    for name in ("X", "time", "event", "strata", "weights", "offset", "entry"):
        np.testing.assert_array_equal(getattr(data, name), getattr(expected, name), name)


def workbook(**sheets):
    import openpyxl

    book = openpyxl.Workbook(write_only=True)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


def study(n=80, seed=0):
    """A clean table of whole days, with about a third of its rows censored."""
    import pandas as pd

    rng = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            "time": np.ceil(rng.exponential(300, n)).astype(int),
            "status": (rng.random(n) < 0.65).astype(int),
            "age": rng.integers(35, 85, n),
            "size": rng.gamma(4, 1, n).round(2),
            "stage": rng.choice(["I", "II", "III"], n),
        }
    )


def read_csv(frame, **options):
    return read(frame.to_csv(index=False), **options)
