"""Rows that are no observations: units, totals without a label, and repeating forms."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from survopt.base.arrays import Bools, Floats, Ints
from survopt.base.errors import listing
from survopt.data.tables.roles.columns import named_like_identifier
from survopt.data.tables.table import BREAK, tidy
from survopt.data.tables.values.cells import Cells
from survopt.data.tables.values.numerals import DATE, is_number

_HEADING_ROWS = 3  # TCGA's tables have two rows of other names under the header
_SAMPLE = 12  # the first cells of a column, which show whether it holds numbers


def without_units(cells: Cells, least: int = 1) -> Cells:
    """The table less rows under its header that have no value, but words above numbers in at
    `least` so many columns."""
    table = cells.table
    texts = [k for k, column in enumerate(table.columns) if isinstance(column, str)]
    numbers = [column for column in table.columns if not isinstance(column, str)]
    n_rows = 0
    while n_rows < min(_HEADING_ROWS, table.n_rows - 1) and not (
        any(not np.isnan(column[n_rows]) for column in numbers)
        or any(_is_value(_top(cells, k)[n_rows]) for k in texts)
    ):
        n_rows += 1
    if not n_rows:
        return cells
    tops = [_top(cells, k) for k in texts]
    units = [
        top[:n_rows]
        for top in tops
        if any(top[n_rows:]) and all(_is_value(word) for word in top[n_rows:] if word)
    ]
    while n_rows and sum(bool(words[n_rows - 1]) for words in units) < least:
        n_rows -= 1
    if not n_rows:
        return cells
    table.notes.append(
        f"Skipped {table.origin[np.arange(n_rows)]} under the header, which looks like a row of "
        f"units or descriptions: {listing(repr(words[0]) for words in units if words[0])}."
    )
    return cells.take(np.arange(n_rows, table.n_rows))


def _top(cells: Cells, k: int) -> list[str]:
    raw = str(cells.table.columns[k][:20_000]).split(BREAK, _SAMPLE)[:_SAMPLE]
    words = ["" if cells.is_gap(cell) else tidy(cell) for cell in raw]
    return words + [""] * (_SAMPLE - len(words))


def _is_value(word: str) -> bool:
    return is_number(word.rpartition(": ")[2]) or bool(DATE.fullmatch(word))


def without_totals(cells: Cells, outcome: Sequence[int]) -> Cells:
    """The table less one or two last rows, or a first, of the sums or means of its columns."""
    table = cells.table
    every = np.arange(table.n_rows)
    for ends in (every[-2:], every[-1:], every[:1]):
        body = np.delete(every, ends)
        if len(body) >= 4 and all(_holds_totals(cells, outcome, row, body) for row in ends):
            table.notes.append(
                f"Skipped {table.origin[ends]}, which looks like a row of totals: it holds the "
                "sums or means of the other rows."
            )
            return cells.take(body)
    return cells


def _holds_totals(cells: Cells, outcome: Sequence[int], row: int, body: Ints) -> bool:
    given = [values for k in outcome if (values := cells.numbers_or_none(k)) is not None]
    if not any(_is_total(values[row], values[body]) for values in given):
        return False
    columns = map(cells.numbers_or_none, range(min(len(cells.table.names), 200)))
    filled = [values for values in columns if values is not None and not np.isnan(values[row])]
    n_totals = sum(_is_total(values[row], values[body]) for values in filled)
    return 2 * n_totals > len(filled) and (len(body) >= 9 or n_totals == len(filled))


def _is_total(cell: float, values: Floats) -> bool:
    others = values[np.isfinite(values)]
    if np.count_nonzero(others) < 2 or not np.isfinite(cell) or not np.ptp(others):
        return False
    # A total may be rounded. A mean counts only if it is too exact to be an ordinary value.
    digits = next((d for d in range(12) if round(cell, d) == cell), 12)
    rounding = 0.51 * 10.0**-digits + 1e-9 * abs(cell)
    is_mean = digits > 0 and abs(others.mean() - cell) <= min(rounding, 0.02 * others.std())
    return bool(is_mean or abs(others.sum() - cell) <= min(rounding, 0.01 * abs(cell)))


def without_forms(cells: Cells, outcome: Sequence[int]) -> tuple[Cells, list[int]]:
    """The table less the rows of repeating forms, and the columns that only those rows fill."""
    table = cells.table
    bare = ~np.any([cells.filled(k) for k in outcome], axis=0)
    forms = _form_rows(cells, bare) if bare.any() and not bare.all() else None
    if forms is None:
        return cells, []
    filled = map(cells.filled, range(len(table.names)))
    theirs = [k for k, rows in enumerate(filled) if rows.any() and not rows[~forms].any()]
    names = listing((repr(table.names[k]) for k in theirs), 10)
    table.notes.append(
        f"Left out {forms.sum():,} rows of repeating forms, which have no outcome"
        + (f", and the columns that only they fill: {names}." if theirs else ".")
    )
    return cells.take(np.flatnonzero(~forms)), theirs


def _form_rows(cells: Cells, bare: Bools) -> Bools | None:
    table = cells.table
    named = [k for k, name in enumerate(table.names) if named_like_identifier(name)]
    for k in dict.fromkeys([*named, 0]):
        labels = np.array(cells.spelt(k))
        own = set(labels[~bare].tolist()) - {""}
        n_full = np.count_nonzero(~bare)
        identifies = len(own) == n_full > 5 or (k in named and 10 * len(own) > n_full)
        if identifies and 2 * sum(label in own for label in labels[bare].tolist()) > bare.sum():
            counts = Counter(labels.tolist())
            return np.logical_and(bare, [counts[label] > 1 for label in labels.tolist()])
    return None
