"""Rows with missing cells."""

from collections.abc import Iterable, Mapping
from typing import NoReturn

import numpy as np

from survopt.base.arrays import Bools, Floats
from survopt.base.errors import DataError, listing
from survopt.data.tables.cells import Cells
from survopt.data.tables.table import Table

_TELLING_ROWS = 10  # fewer censored rows or events than this could all be incomplete by chance


def missing_cells(cells: Cells, columns: Iterable[tuple[int, bool]]) -> dict[int, Bools]:
    """The empty cells of each column that has some, from pairs of position and is-numeric."""
    gaps = {}
    for k, numeric in columns:
        values = cells.numbers(k) if numeric else cells.numbers_or_none(k)
        empty = np.array([not w for w in cells.words(k)]) if values is None else np.isnan(values)
        if np.count_nonzero(empty):
            gaps[k] = empty
    return gaps


def _worst_first(gaps: Mapping[int, Bools]) -> list[int]:
    return sorted(gaps, key=lambda k: -np.count_nonzero(gaps[k]))


def count_by_column(table: Table, gaps: Mapping[int, Bools]) -> str:
    return listing((f"{table.names[k]!r} ({gaps[k].sum():,})" for k in _worst_first(gaps)), 15)


def refuse_missing(table: Table, gaps: Mapping[int, Bools], way_out: str) -> NoReturn:
    places = (f"{table.names[k]!r} at {table.where(gaps[k])}" for k in _worst_first(gaps)[:3])
    raise DataError(
        f"Cells are missing in {count_by_column(table, gaps)}: {'; '.join(places)}. {way_out}"
    )


def rows_to_keep(
    table: Table, gaps: Mapping[int, Bools], features: Iterable[int], events: Floats
) -> Bools:
    """The complete rows, unless keeping only those would lose most rows or a whole outcome."""
    lost = np.any([np.zeros(table.n_rows, bool), *gaps.values()], axis=0)
    if harm := _harm(lost, events):
        optional = set(features)
        bearable = np.zeros(table.n_rows, bool)
        culprits: dict[int, Bools] = {}
        for k in sorted(gaps, key=lambda k: (k in optional, np.count_nonzero(gaps[k]))):
            if _harm(bearable | gaps[k], events):
                culprits[k] = gaps[k]
            else:
                bearable |= gaps[k]
        names = listing((repr(table.names[k]) for k in _worst_first(culprits)), 15)
        advice = f"Put {names} in exclude, or fill" if optional >= culprits.keys() else "Fill"
        raise DataError(
            f"Dropping the rows with missing cells would lose {harm}, because of "
            f"{count_by_column(table, culprits)}. {advice} in the cells."
        )
    if gaps:
        table.notes.append(
            f"Dropped {lost.sum():,} of {table.n_rows:,} rows for missing cells in "
            f"{count_by_column(table, gaps)}."
        )
    return np.asarray(~lost)


def _harm(lost: Bools, events: Floats) -> str | None:
    if 2 * np.count_nonzero(lost) > len(lost):
        return f"most of them ({lost.sum():,} of {len(lost):,})"
    for outcome, rows in (("censored row", events == 0), ("event", events == 1)):
        if np.count_nonzero(rows) >= _TELLING_ROWS and lost[rows].all():
            return f"every {outcome}"
    return None
