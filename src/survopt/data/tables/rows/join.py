"""A second table, matched to the first by an identifier."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal
from typing import Any

import numpy as np

from survopt.base.arrays import Bools, Floats, Ints
from survopt.base.errors import DataError, ParameterError, listing
from survopt.data import limits
from survopt.data.tables.formats.source import open_table
from survopt.data.tables.roles.columns import level_words
from survopt.data.tables.rows.stray_rows import without_units
from survopt.data.tables.table import BREAK, Format, Table
from survopt.data.tables.values.cells import Cells

_SCIENTIFIC = re.compile(r"\d(?:\.\d+)?[eE]\+\d\d?")  # with its sign, as 12E3 may be a code
_WHOLE = re.compile(r"0*(\d+)(?:\.0*)?")


def _key(identifier: str) -> str:
    """007, 7, 7.0 and 7e+00 are one identifier, since programs turn each into the others."""
    if _SCIENTIFIC.fullmatch(identifier):
        identifier = f"{Decimal(identifier):f}"
    return whole[1] if (whole := _WHOLE.fullmatch(identifier)) else identifier


def open_joined(
    source: Any,
    wanted: Sequence[str],
    form: Format,
    verbatim: Sequence[str],
    join: Any,
    on: str | None,
) -> Table:
    """The table, with the columns of `join` if that is given."""
    if (join is None) != (on is None):
        raise ParameterError("Give join, the second table, together with on, its identifier.")
    if on is None:
        return open_table(source, wanted, form, verbatim=verbatim)
    on = str(on)
    first = open_table(source, [*wanted, on], form, verbatim=[*verbatim, on])
    return _join(without_units(Cells(first, form), least=2).table, join, on, form)


def _join(first: Table, source: Any, on: str, form: Format) -> Table:
    """The rows of `first` that the source has too, with the source's columns after their own."""
    keys = list(map(_key, Cells(first, form).spelt(first.find(on, "on"))))
    form = replace(form, sheet=None)
    try:
        second = open_table(source, [on], form, verbatim=[on], joined=True)
    except DataError as error:
        raise type(error)(f"In the joined table: {error}") from None
    first.notes += [f"In the joined table: {note}" for note in second.notes]
    cells, known = Cells(second, form), set(keys) - {""}
    k = second.find(on) if second.named(on) else 0
    labels = cells.spelt(k)
    down, across = list(map(_key, labels)), list(map(_key, second.names))
    n_down, n_across = len(known.intersection(down)), len(known.intersection(across[1:]))
    if not (n_down or n_across):
        raise DataError(
            f"The tables have no identifier in common. The first has {next(iter(keys))!r} in "
            f"column {on!r}; the joined one has {down[0]!r} in its column "
            f"{second.names[k] or k + 1!r} and {across[-1]!r} in its header. Spell them alike."
        )
    if not second.named(on) and 2 * min(n_down, n_across) > max(n_down, n_across):
        # Both are numbers. The side that holds little else is that of the identifiers.
        n_down, n_across = n_down * len(across) // 2, n_across * len(down) // 2
        if 2 * min(n_down, n_across) > max(n_down, n_across):
            raise DataError(
                "Both the header and the first column of the joined table match the identifiers. "
                f"Put them in a column named {on!r}."
            )
    turned = n_across > n_down
    others = [key if j != k else "" for j, key in enumerate(across)] if turned else down
    if repeated := [key for key, count in Counter(others).items() if count > 1 and key in known]:
        raise DataError(
            f"The joined table has {listing(map(repr, repeated))} more than once, so a row has no "
            "single match. Keep one of each, or average them."
        )
    place = {key: j for j, key in enumerate(others) if key}
    matches = np.array([place.get(key, -1) for key in keys])
    kept = matches >= 0
    limits.check_shape(len(keys), len(first.names) + len(down if turned else across))
    added = _turned(cells, labels, matches[kept]) if turned else second.take(matches[kept])
    first.notes += added.notes if turned else []
    first.notes.append(_summary(first, keys, kept, [key for key in others if key], on, turned))
    first = first.take(np.flatnonzero(kept))
    return first.beside(added, without={*_copies(first, added, form), *([] if turned else [k])})


def _copies(first: Table, added: Table, form: Format) -> list[int]:
    """The added columns that the first table has already, with the same cells."""
    ours, theirs = Cells(first, form), Cells(added, form)
    pairs = ((k, j) for k, name in enumerate(first.names) if name for j in added.named(name))
    return [j for k, j in pairs if level_words(ours, k) == level_words(theirs, j)]


def _summary(
    first: Table, keys: list[str], kept: Bools, others: list[str], on: str, turned: bool
) -> str:
    known = set(keys)
    sides = []
    for side, every, lost in (
        ("rows of the first table", keys, [k for k, ok in zip(keys, kept, strict=True) if not ok]),
        (
            f"{'columns' if turned else 'rows'} of the joined table",
            others,
            [key for key in others if key not in known],
        ),
    ):
        shown = f" ({listing(map(repr, lost), 3)})" if lost else ""
        sides.append(f"{len(lost):,} of {len(every):,} {side}{shown}")
    how = ", turning the joined table, whose header holds the identifiers" if turned else ""
    losses = " and ".join(sides)
    return f"Joined {kept.sum():,} rows on {on!r}{how}. Lost for want of a match: {losses}."


def _turned(cells: Cells, labels: list[str], chosen: Ints) -> Table:
    """The chosen columns as rows, under the labels as their header."""
    names, seen, notes = [], Counter[str](), []
    for name in labels:
        seen[name] += 1
        names.append(f"{name}#{seen[name]}" if name and seen[name] > 1 else name)
    if repeated := [repr(name) for name, count in seen.items() if name and count > 1]:
        notes.append(
            f"The joined table repeats the names {listing(repeated)}. Each repeat is numbered, "
            "from #2."
        )
    read = [cells.numbers_or_none(j) for j in chosen.tolist()]
    rows = [values for values in read if values is not None]
    columns: list[Floats | str]
    if len(rows) < len(read):
        columns = list(map(BREAK.join, zip(*map(cells.spelt, chosen.tolist()), strict=True)))
    else:
        matrix = np.empty((len(chosen), len(names)), order="F")
        for start in range(0, len(names), 512):  # in blocks, so that the turn stays in the cache
            matrix[:, start : start + 512] = [values[start : start + 512] for values in rows]
        columns = list(matrix.T)
        notes += cells.remarks(chosen.tolist())
    return Table(names, columns, np.arange(len(chosen)), notes=notes)
