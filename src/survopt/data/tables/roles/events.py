"""The event column: codes and words for event and censored."""

import re
from collections import Counter
from collections.abc import Iterable

import numpy as np

from survopt.base.arrays import Bools, Floats
from survopt.base.errors import DataError, listing
from survopt.data.schema import Roles
from survopt.data.strata import level_name
from survopt.data.tables.table import fold
from survopt.data.tables.values.cells import Cells
from survopt.data.tables.values.numerals import is_number, read_number
from survopt.data.tables.values.placeholders import may_be_placeholder

_YES = {"1", "yes", "y", "t"}
_NO = {"0", "no", "n", "f"}
_EVENT = {"dead", "died", "death", "deceased", "event", "1:deceased"}
_EVENT |= {"1:progression", "1:recurred/progressed", "1:dead with tumor"}
_CENSORED = {"alive", "living", "censored", "censor", "no event", "0:living"}
_CENSORED |= {"0:censored", "0:diseasefree", "0:alive or dead tumor free"}
_NO_ENDING = {"0", "no", "none", "cens", "censoring"}
ANY_ENDING = "*"  # as `event_value`: every code but those two sets; an empty cell is censored too
_DENIAL = re.compile(r"\b(?:no|not|non|without|free|lost)\b")
_REVERSED_NAME = re.compile(
    r"cens(?!e|us\b)|cnsr|zensi|alive|living|surviv(?!al)|^survival$|(?<![a-z])(?:cen|csr)(?![a-z])"
    r"|(?:event|disease|relapse|progression|recurrence).?free(?:.?(?:flag|ind|yn))?$"
    r"|^no[nt]?.?(?:event|dead|death|died|relapse)|lost.?to.?follow"
)


def marks_censoring(name: object) -> bool:
    """Whether a flag of this name may well be 1 for the rows without an event."""
    return bool(_REVERSED_NAME.search(str(name).casefold()))


def _code(value: object) -> str:
    """One spelling for 1, 1.0, "1,0" and True, and for a word in any letter case."""
    text = fold(level_name(value))
    numbers = (read_number(text, mark) for mark in ".,")
    return next((level_name(number) for number in numbers if number is not None), text)


def read_causes(
    cells: Cells, k: int, roles: Roles, *, lenient: bool = False
) -> tuple[Floats, Bools | None]:
    """The events and, if there is a code for it, the rows that ended by a competing cause.

    The first holds 1 for an event, 0 for none and NaN for a missing cell.
    """
    name, words = cells.table.names[k], cells.words(k)
    given = {_code(value) for value in (*roles.event_value, *roles.competing_value)}
    if vague := {w for w in set(words) if may_be_placeholder(fold(w)) and _code(w) not in given}:
        cells.placeholders.setdefault(k, Counter()).update(word for word in words if word in vague)
    code_of = {word: _code(word) for word in sorted(set(words) - {""} - vague)}
    if not code_of:
        raise DataError(f"There are no events: column {name!r} is empty.")
    numbers: dict[str, str] = {}
    if k in cells.table.codes:
        pairs = zip(words, cells.table.codes[k].tolist(), strict=True)
        numbers = {level_name(n): code_of[word] for word, n in set(pairs) if word in code_of}
    spelling = {code: word for word, code in code_of.items()}
    competing = _given(name, "competing_value", roles.competing_value, spelling, numbers, lenient)
    if roles.event_value == (ANY_ENDING,) and ANY_ENDING not in spelling:
        ended = {word for word, code in code_of.items() if code not in _CENSORED | _NO_ENDING}
        other = np.array([code_of.get(word) in competing for word in words])
        found = np.where(
            [word in vague for word in words], np.nan, np.isin(words, [*ended]) & ~other
        )
        return found, other if roles.competing_value else None
    events = _given(name, "event_value", roles.event_value, spelling, numbers, lenient)
    if events & competing:
        both = np.array([code_of.get(word) in events & competing for word in words])
        raise DataError(
            f"event_value and competing_value both mark {cells.table.where(both, words)}. A row "
            "is an event or a competing one, not both."
        )
    rest = {code: word for code, word in spelling.items() if code not in competing}
    if not roles.event_value:
        events = _events_by_number(cells, k, rest, numbers) or _usual_events(cells, k, rest)
        events -= competing
        _require_labels_agree(cells, k, events, rest)
    elif len(others := [word for code, word in rest.items() if code not in events]) > 1:
        cells.table.notes.append(
            f"In column {name!r}, {listing(map(repr, others), 10)} all count as censored. If one "
            "is another cause that rules the event out, give it as competing_value."
        )
    value = {word: float(code in events) for word, code in code_of.items()}
    other = np.array([code_of.get(word) in competing for word in words])
    return np.array([value.get(w, np.nan) for w in words]), other if roles.competing_value else None


def _given(
    name: str,
    option: str,
    values: tuple[str, ...],
    spelling: dict[str, str],
    numbers: dict[str, str],
    lenient: bool,
) -> set[str]:
    """The codes that an option names. Where the column has value labels, a number will do too."""
    if len(values) == 1 and fold(values[0]) not in map(fold, spelling.values()):
        values = tuple(values[0].split(","))
    codes = {code if code in spelling else numbers.get(code, code) for code in map(_code, values)}
    absent = codes - spelling.keys()
    if absent and not (lenient and (option != "event_value" or absent != codes)):
        shown = (value if is_number(value) else repr(value) for value in values)
        raise DataError(
            f"{option} is {', '.join(shown)}, but column {name!r} holds "
            f"{listing(map(repr, spelling.values()), 10)}. Give one of those."
        )
    return codes


def _events_by_number(
    cells: Cells, k: int, spelling: dict[str, str], numbers: dict[str, str]
) -> set[str]:
    """Value labels that do not tell the event themselves are read by the 0/1 behind them."""
    name = cells.table.names[k]
    numbers = {number: code for number, code in numbers.items() if code in spelling}
    if numbers.keys() != {"0", "1"} or spelling.keys() <= _YES | _NO | _EVENT | _CENSORED:
        return set()
    one = numbers["1"]
    denies = _DENIAL.search(one) or numbers["0"] in _EVENT
    if denies or marks_censoring(one) or marks_censoring(name):
        return set()
    cells.table.notes.append(f"In column {name!r}, {spelling[one]!r} (1) is read as the event.")
    return {one}


def _require_labels_agree(cells: Cells, k: int, events: set[str], codes: Iterable[str]) -> None:
    """Where only some codes have labels, those must not contradict the usual reading."""
    labels = cells.table.partial_labels.get(k, {})
    for code in filter(labels.__contains__, codes):
        label = fold(labels[code])
        says_censored = label in _CENSORED or marks_censoring(label) or _DENIAL.search(label)
        if says_censored if code in events else label in _EVENT:
            raise DataError(
                f"In column {cells.table.names[k]!r}, {code} has the label {labels[code]!r}, "
                "against the usual coding. Give event_value, the code that marks an event."
            )


def _usual_events(cells: Cells, k: int, spelling: dict[str, str]) -> set[str]:
    name, found, notes = cells.table.names[k], set(spelling), cells.table.notes
    holds = f"Column {name!r} holds {listing(map(repr, spelling.values()), 10)}"
    if found <= _EVENT | _CENSORED:
        return set(_EVENT)
    if marks_censoring(name):
        raise DataError(
            f"{holds}, and by its name it marks the rows without an event. Give event_value, "
            "the code that marks an event: 0 if 1 means censored."
        )
    if found <= _YES | _NO | _EVENT | _CENSORED:
        return _YES | _EVENT
    if found <= {"1", "2"}:
        notes.append(
            f"Column {name!r} is coded 1/2, so it is read as in R: 1 is censored and 2 is an event."
        )
        return {"2"}
    words = cells.words(k)
    odd = {spelling[code] for code in found - _YES - _NO - _EVENT - _CENSORED}
    rows = np.array([word in odd for word in words])
    where = f" (see {cells.table.where(rows, words)})" if 0 < rows.mean() < 0.1 else ""
    raise DataError(
        f"{holds}, which is not 0/1, 1/2, yes/no, true/false, dead/alive or event/censored{where}. "
        "Give event_value, the code that marks an event, and competing_value for any other cause."
    )
