"""Which columns become covariates, and of which kind."""

import re
import unicodedata
from collections import defaultdict

import numpy as np

from survopt.base.arrays import Bools
from survopt.base.errors import listing
from survopt.data.strata import level_name
from survopt.data.tables.values.cells import Cells
from survopt.data.tables.values.dates import DAY_NUMBERS, are_date_numbers
from survopt.data.tables.values.numerals import DATE, WITH_UNIT, is_number, read_number
from survopt.data.tables.values.placeholders import may_be_placeholder

MANY_LEVELS = 20  # text with more distinct values is more likely an identifier than a factor
ENTRY_NAMES = ("start", "tstart", "entry")
_PERSON = (
    r"(?:patient|pat|pt|subject|subj|usubj|participant|person|individual|donor|case|animal|mouse)"
)
_UNIT = rf"(?:{_PERSON}|sample|record|row|study)"
_NUMBER = r"[ _.-]?(?:id|identifier|no\.?|nr|num|number|code|barcode|uuid|key|#)"
_PERSON_ID = (
    rf"(?:bcr_|cases\.)?{_PERSON}(?:_submitter)?{_NUMBER}|id[ _.-]{_PERSON}|id(?:{_NUMBER})?|mrn"
)
_ID_NAME = re.compile(
    rf"{_PERSON_ID}|identifier|uuid|row[ _.]?names?|unnamed: \d+|\.\.\.1|{_UNIT}{_NUMBER}"
)
PERSON_NAME = re.compile(
    rf"{_PERSON_ID}|patient|subj(?:ect)?|participant|person|individual|animal|mouse|[peru]id|seqn"
)
_ID_OF_SOMETHING = re.compile(r"(?i:.*[ _.-]id|id[ _.-].*)|.*[a-z]I[Dd]")
_MAYBE_ID_NAME = re.compile(rf"(?i:{_UNIT}|p?id|index|obs|name)|{_ID_OF_SOMETHING.pattern}")
_ANY_ID_NAME = re.compile(
    rf"(?i:{_ID_NAME.pattern}|{PERSON_NAME.pattern})|{_MAYBE_ID_NAME.pattern}"
)
_SERIAL = re.compile(r"(\D+)\d{3,}")
# What copying leaves round a word: a terminal's colour codes, HTML, and Markdown's emphasis.
_MARKUP = re.compile(r"\x1b\[[\d;]*m|</?[A-Za-z][^<>]*>|&nbsp;|\*\*|__|`")
_DEATH_NAMES = ("death", "dead", "died", "vital_status", "os_status")


def named_like_identifier(name: str) -> bool:
    return bool(_ANY_ID_NAME.fullmatch(name))


def reason_to_leave_out(cells: Cells, k: int) -> str | None:
    """Why the column is no covariate unless it is asked for, as in "it ..."; None if it is one."""
    if k in cells.table.dates:
        return "holds dates"
    values = cells.numbers_or_none(k)
    if not _ID_NAME.fullmatch(cells.table.names[k].casefold()):
        if values is not None and not cells.profile(k).whole:
            return None
        if values is None:
            if all(map(DATE.fullmatch, set(cells.words(k)) - {""})):
                return "holds dates"
        elif (least := cells.profile(k).least) != least:
            return "is empty"
        elif least > 1e6 and are_date_numbers(values):
            return "holds dates"
    return "identifies rows" if identifies_rows(cells, k) else None


def identifies_rows(cells: Cells, k: int) -> bool:
    """Whether the column names rows or subjects, by its name or by its cells."""
    name, n_rows = cells.table.names[k], cells.table.n_rows
    named = named_like_identifier(name)
    if named and _ID_NAME.fullmatch(name.casefold()):
        return True
    person = named and PERSON_NAME.fullmatch(name.casefold())
    values = cells.numbers_or_none(k)
    if values is None:
        words = [word for word in cells.words(k) if word]
        n_distinct = len(set(words))
        if n_distinct > (5 if person else max(MANY_LEVELS, n_rows / 10)) and (
            named or serial_codes(cells, k)
        ):
            return True
        many = n_distinct == len(words) > 5 or n_distinct > max(MANY_LEVELS, len(words) / 2)
        return many and not _meant_as_numbers(words)
    least, most, whole, complete = cells.profile(k)
    span = most - least
    if not whole or not (named or (complete and n_rows - 1 <= span < 2 * n_rows)):
        return False
    n_distinct = len(np.unique(values[np.isfinite(values)]))
    counts_rows = n_distinct == n_rows == span + 1 >= MANY_LEVELS and least in (0, 1)
    # A hundred measurements that filled half of their range would hold a repeat.
    serial = n_distinct == n_rows >= 100 and span < 2 * n_rows
    enough = min(n_rows / 2, MANY_LEVELS) if _ID_OF_SOMETHING.fullmatch(name) else n_rows / 2
    return counts_rows or serial or (named and n_distinct > (5 if person else max(5, enough)))


def serial_codes(cells: Cells, k: int) -> bool:
    """Whether the cells are one prefix and a number, as P0001 is."""
    if cells.numbers_or_none(k) is not None:
        return False
    prefixes = {code and code[1] for code in map(_SERIAL.fullmatch, set(cells.words(k)) - {""})}
    return len(prefixes) == 1 and None not in prefixes


def doubt_about(cells: Cells, k: int, *, has_entry: bool) -> str | None:
    """What else a column that became a covariate by default may be, and what to do then."""
    name = cells.table.names[k].casefold()
    if not has_entry and name in ENTRY_NAMES:
        return "If it is the time at which a row comes under observation, give it as entry."
    if name in _DEATH_NAMES:
        return "If it is known only at the end of follow-up, put it in exclude."
    if (values := cells.numbers_or_none(k)) is None:
        return None
    least, most, whole, _ = cells.profile(k)
    in_range = whole and DAY_NUMBERS[0] <= least and most <= DAY_NUMBERS[1]
    if in_range and len(np.unique(values[~np.isnan(values)])) > 5:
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
    present = {word for word, kept in zip(words, rows, strict=True) if kept and word}
    if cells.numbers_or_none(k) is None:
        levels = sorted(present, key=lambda level: (level.casefold(), level))
        if vague := [repr(w) for w in levels if w != "-" and may_be_placeholder(w.casefold())]:
            table.notes.append(
                f"In column {table.names[k]!r}, {listing(vague)} is kept as a level. If it means "
                "missing, list it in na_values."
            )
    else:
        levels = sorted(present, key=lambda level: (read_number(level, ".") or 0.0, level))
    if order := table.categories.get(k):
        label = cells.labels.get(k, "")
        place = {level.removeprefix(label): position for position, level in enumerate(order)}
        rank = {word: place.get(cell, 0) for word, cell in zip(words, cells.words(k), strict=True)}
        levels.sort(key=rank.__getitem__)
    alike = defaultdict(list)
    for level in levels:
        bare = _MARKUP.sub("", unicodedata.normalize("NFKC", level)).casefold().rstrip(".,; ")
        alike[bare or level].append(repr(level))
    if twins := [" and ".join(group) for group in alike.values() if len(group) > 1]:
        table.notes.append(
            f"Column {table.names[k]!r} has levels that differ only in letter case, width, markup "
            f"or a final stop: {listing(twins)}. They are kept apart; if they mean the same, "
            "spell them alike."
        )
    return tuple(levels)
