"""Which columns become features, and of which kind."""

import re
import unicodedata
from collections import defaultdict

import numpy as np

from survopt.base.arrays import Bools
from survopt.base.errors import listing
from survopt.data.strata import level_name
from survopt.data.tables.cells import Cells
from survopt.data.tables.numerals import DATE, WITH_UNIT, is_number, read_number

MANY_LEVELS = 20
_DAY_NUMBERS = (29_221, 51_136)  # 1980 to 2040, as spreadsheets count days
_UNIT = r"(?:patient|pat|pt|subject|subj|usubj|participant|person|sample|case|record|row|study)"
_ID_NAME = re.compile(
    rf"id|identifier|mrn|uuid|row[ _.]?names?|unnamed: \d+|\.\.\.1"
    rf"|{_UNIT}[ _.-]?(?:id|no|nr|number)"
)
_MAYBE_ID_NAME = re.compile(rf"(?i:{_UNIT}|p?id|index|obs|name|.*[ _.-]id|id[ _.-].*)|.*[a-z]I[Dd]")


def reason_to_leave_out(cells: Cells, k: int) -> str | None:
    """Why the column is no feature unless it is asked for, as in "it ..."; None if it is one."""
    name, n_rows = cells.table.names[k], cells.table.n_rows
    if _ID_NAME.fullmatch(name.casefold()):
        return "identifies rows"
    values = cells.numbers_or_none(k)
    if values is None:
        words = [word for word in cells.words(k) if word]
        distinct = set(words)
        if all(map(DATE.fullmatch, distinct)):
            return "holds dates"
        many = len(distinct) == len(words) > 5 or len(distinct) > max(MANY_LEVELS, len(words) / 2)
        if _MAYBE_ID_NAME.fullmatch(name) and len(distinct) > max(MANY_LEVELS, n_rows / 10):
            return "identifies rows"
        return "identifies rows" if many and not _meant_as_numbers(words) else None
    if not (values[0].is_integer() or np.isnan(values[0])):
        return None
    present = values[~np.isnan(values)]
    if not len(present):
        return "is empty"
    if not np.isfinite(present).all() or (present % 1).any():
        return None
    n_distinct = len(np.unique(present))
    consecutive = n_distinct == n_rows == np.ptp(present) + 1
    counts_rows = consecutive and n_rows >= MANY_LEVELS and present.min() in (0, 1)
    # A hundred measurements that filled half of their range would hold a repeat.
    serial = n_distinct == n_rows >= 100 and np.ptp(present) < 2 * n_rows
    named = _MAYBE_ID_NAME.fullmatch(name) and n_distinct > max(5, n_rows / 2)
    return "identifies rows" if counts_rows or serial or named else None


def doubt_about(cells: Cells, k: int, *, has_entry: bool) -> str | None:
    """What else a column that became a feature by default may be, and what to do then."""
    if not has_entry and cells.table.names[k].casefold() in ("start", "tstart", "entry"):
        return "If it is the time at which a row comes under observation, give it as entry."
    values, (first, last) = cells.numbers_or_none(k), _DAY_NUMBERS
    if values is None or values[0] < first:
        return None
    days = np.unique(values[~np.isnan(values)])
    if len(days) > 5 and first <= days[0] and days[-1] <= last and not (days % 1).any():
        return "If its numbers are dates, as a spreadsheet counts days, put it in exclude."
    return None


def _meant_as_numbers(words: list[str]) -> bool:
    """Whether text is a column of numbers spoilt by stray words or by units."""
    distinct = set(words) - {""}
    numbers = set(filter(is_number, distinct))
    mostly = len(numbers) > 1 and 2 * sum(word in numbers for word in words) >= len(words)
    with_units = len(numbers.union(filter(WITH_UNIT.fullmatch, distinct)))
    return mostly or 2 * len(numbers) > len(distinct) or with_units > max(10, len(distinct) / 2)


def is_text(cells: Cells, k: int) -> bool:
    """Whether the column holds categories. Numbers with a stray word are an error."""
    if k in cells.table.categories:
        return True
    if cells.numbers_or_none(k) is None:
        words = [word for word in cells.words(k) if word]
        if not _meant_as_numbers(words) and not all(map(DATE.fullmatch, words)):
            return True
    cells.numbers(k, "; or name the column in categorical or exclude")
    return False


def level_words(cells: Cells, k: int) -> list[str]:
    """Each cell as a level, with one spelling for each number; a missing one is empty."""
    values = cells.numbers_or_none(k)
    if values is None or np.nanmax(np.abs(values), initial=0) >= 2**53:
        return cells.words(k)
    return ["" if np.isnan(value) else level_name(value) for value in values.tolist()]


def find_levels(cells: Cells, k: int, rows: Bools) -> tuple[str, ...]:
    """The levels in the given rows: in a frame's own order, by value, or by the alphabet."""
    table, words = cells.table, level_words(cells, k)
    present = {word for word, kept in zip(words, rows, strict=True) if kept}
    if cells.numbers_or_none(k) is None:
        levels = sorted(present, key=lambda level: (level.casefold(), level))
    else:
        levels = sorted(present, key=lambda level: (read_number(level, ".") or 0.0, level))
    if order := table.categories.get(k):
        place = {level: position for position, level in enumerate(order)}
        rank = {word: place.get(cell, 0) for word, cell in zip(words, cells.words(k), strict=True)}
        levels.sort(key=rank.__getitem__)
    alike = defaultdict(list)
    for level in levels:
        alike[unicodedata.normalize("NFKC", level).casefold().rstrip(".,; ")].append(repr(level))
    if twins := [" and ".join(group) for group in alike.values() if len(group) > 1]:
        table.notes.append(
            f"Column {table.names[k]!r} has levels that differ only in letter case, width or a "
            f"final stop: {listing(twins)}. They are kept apart; if they mean the same, spell "
            "them alike."
        )
    return tuple(levels)
