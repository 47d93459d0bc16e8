"""Rows with missing cells."""

from collections.abc import Iterable, Mapping
from typing import NoReturn

import numpy as np

from survopt.base.arrays import Bools, Floats
from survopt.base.errors import DataError, listing
from survopt.data.tables.table import Table
from survopt.data.tables.values.cells import Cells

_TELLING_ROWS = 10  # fewer censored rows or events than this could all be incomplete by chance
_BEYOND_CHANCE = 9  # a likelihood-ratio chi-square, for p = 0.003


def missing_cells(cells: Cells, columns: Iterable[tuple[int, bool]]) -> dict[int, Bools]:
    """The empty cells of each column that has some, from pairs of position and is-numeric."""
    gaps = {}
    for k, numeric in columns:
        if numeric:
            cells.numbers(k)
        if not (numeric and cells.profile(k).complete) and not (filled := cells.filled(k)).all():
            gaps[k] = ~filled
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
            f"{count_by_column(table, culprits)}. {advice} in the cells"
            + (", or set missing to 'impute'." if optional >= culprits.keys() else ".")
        )
    if gaps:
        table.notes.append(
            f"Dropped {lost.sum():,} of {table.n_rows:,} rows for missing cells in "
            f"{count_by_column(table, gaps)}."
        )
        if finding := lopsided(lost, events):
            table.notes[-1] += f" They fall {finding}, so the fit may be biased."
    return np.asarray(~lost)


def refuse_gaps_of_one_outcome(table: Table, gaps: Mapping[int, Bools], events: Floats) -> None:
    """Refuses to impute what only one outcome has, like a cause of death: it tells the outcome."""
    for k in _worst_first(gaps):
        if (outcome := _whole_outcome(gaps[k], events)) and (finding := lopsided(gaps[k], events)):
            raise DataError(
                f"Column {table.names[k]!r} is empty in every {outcome}: its gaps fall {finding}. "
                f"Imputing them would give away the outcome. Put {table.names[k]!r} in exclude."
            )


def note_imputed(table: Table, gaps: Mapping[int, Bools], events: Floats | None = None) -> None:
    if gaps:
        note = (
            "Imputed the median or commonest level of the training rows for missing cells in "
            f"{count_by_column(table, gaps)}."
        )
        if events is not None:
            findings = {k: f for k in _worst_first(gaps)[:20] if (f := lopsided(gaps[k], events))}
            if findings:
                first, *others = (repr(table.names[k]) for k in findings)
                note += f" Those of {first} fall {next(iter(findings.values()))}"
                note += f", and those of {listing(others)} fall unevenly too" if others else ""
                note += ", so the fit may be biased."
        table.notes.append(note)


def lopsided(gaps: Bools, events: Floats, least_share: float = 0) -> str | None:
    """How the gaps fall, if one outcome has twice the other's share of them beyond chance."""
    counts = np.array(
        [[np.sum((events == e) & (gaps == g)) for g in (1, 0)] for e in (0, 1)], float
    )
    sizes = counts.sum(axis=1)
    if not sizes.all() or counts[:, 0].sum() < 2:
        return None
    shares = counts[:, 0] / sizes
    worse = int(shares.argmax())
    seen = counts > 0
    expected = np.outer(sizes, counts.sum(axis=0)) / counts.sum()
    telling = 2 * counts[seen] @ np.log(counts[seen] / expected[seen]) > _BEYOND_CHANCE
    if shares[worse] < max(2 * shares.min(), least_share) or not (telling or np.ptp(shares) == 1):
        return None
    kinds = ("censored rows", "events")
    first, second = (f"{counts[e, 0]:,.0f} of {sizes[e]:,.0f}" for e in (worse, 1 - worse))
    return f"mostly on {kinds[worse]} ({first}, against {second} {kinds[1 - worse]})"


def _harm(lost: Bools, events: Floats) -> str | None:
    if 2 * np.count_nonzero(lost) > len(lost):
        return f"most of them ({lost.sum():,} of {len(lost):,})"
    outcome = _whole_outcome(lost, events)
    return outcome and f"every {outcome}"


def _whole_outcome(marked: Bools, events: Floats) -> str | None:
    for outcome, rows in (("censored row", events == 0), ("event", events == 1)):
        if np.count_nonzero(rows) >= _TELLING_ROWS and marked[rows].all():
            return outcome
    return None
