"""The event column: codes and words for event and censored."""

import re

import numpy as np

from survopt.base.arrays import Floats
from survopt.base.errors import DataError, listing
from survopt.data.strata import level_name
from survopt.data.tables.cells import Cells
from survopt.data.tables.numerals import read_number
from survopt.data.tables.table import as_list, fold

_YES = {"1", "yes", "y", "t"}
_NO = {"0", "no", "n", "f"}
_EVENT = {"dead", "died", "death", "deceased", "event", "1:deceased"}
_CENSORED = {"alive", "living", "censored", "censor", "no event", "0:living"}
_REVERSED_NAME = re.compile(r"(?:is[ _.]?)?(?:censored|cnsr|alive|survived)")
_DOUBTFUL_NAME = re.compile(r"cens|censor|censoring")


def _code(value: object) -> str:
    """One spelling for 1, 1.0, "1,0" and True, and for a word in any letter case."""
    text = fold(level_name(value))
    numbers = (read_number(text, mark) for mark in ".,")
    return next((level_name(number) for number in numbers if number is not None), text)


def read_events(cells: Cells, k: int, event_value: object) -> Floats:
    """1 for an event, 0 for censored and NaN for a missing cell."""
    words = cells.words(k)
    code_of = {word: _code(word) for word in sorted(set(words) - {""})}
    spelling = {code: word for word, code in code_of.items()}
    if not spelling:
        raise DataError(f"There are no events: column {cells.table.names[k]!r} is empty.")
    if event_value is None:
        events = _usual_events(cells, k, spelling)
    else:
        events = _given_events(cells, k, spelling, event_value)
    value = {word: float(code in events) for word, code in code_of.items()} | {"": np.nan}
    return np.array([value[word] for word in words])


def _given_events(cells: Cells, k: int, spelling: dict[str, str], given: object) -> set[str]:
    name = cells.table.names[k]
    events = {_code(value) for value in as_list(given)}
    if isinstance(given, str) and "," in given and fold(given) not in map(fold, spelling.values()):
        events = {_code(part) for part in given.split(",")}
    if not events or events - spelling.keys():
        raise DataError(
            f"event_value is {given!r}, but column {name!r} holds "
            f"{listing(map(repr, spelling.values()), 10)}. Give one of those."
        )
    others = [word for code, word in spelling.items() if code not in events]
    if len(others) > 1:
        cells.table.notes.append(
            f"In column {name!r}, {listing(map(repr, others), 10)} all count as censored."
        )
    return events


def _usual_events(cells: Cells, k: int, spelling: dict[str, str]) -> set[str]:
    name, found, notes = cells.table.names[k], set(spelling), cells.table.notes
    holds = f"Column {name!r} holds {listing(map(repr, spelling.values()), 10)}"
    if found <= _EVENT | _CENSORED:
        return _EVENT
    if _REVERSED_NAME.fullmatch(name.casefold()):
        raise DataError(
            f"{holds}, and by its name it marks the rows without an event. Give event_value, "
            "the code that marks an event."
        )
    if found <= _YES | _NO | _EVENT | _CENSORED:
        if _DOUBTFUL_NAME.fullmatch(name.casefold()):
            notes.append(
                f"In column {name!r}, 1 or yes is read as an event. If it means censored, give "
                "event_value."
            )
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
        "Give event_value, the code that marks an event."
    )
