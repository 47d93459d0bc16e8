"""Columns of times: numbers, durations and dates."""

import re
from datetime import UTC, date, datetime
from typing import NamedTuple

import numpy as np

from survopt.base.arrays import Floats
from survopt.base.errors import DataError
from survopt.data.strata import level_name
from survopt.data.tables.values.cells import Cells
from survopt.data.tables.values.numerals import DATE

DAY_NUMBERS = (29_221, 51_136)  # 1980 to 2040, as spreadsheets count days
_MONTHS = "january february march april may june july august september october november december"
_PARTS = re.compile(
    r"(\d+|[a-z]+)[-/., ]*(\d+|[a-z]+)[-/., ]*(\d+)"
    r"(?:[ t:,]+(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap]m)?(?: ?utc| ?z)?)?"
)
_DURATION = re.compile(r"([-+]?[\d.]+(?:e[-+]?\d+)?) days?(?:,? \+?(\d+):(\d\d):(\d\d(?:\.\d+)?))?")
_ZONE = re.compile(r"(?i):[\d.]+ ?(?:z|utc|([-+])(\d\d)(?::?(\d\d))?(?::(\d\d))?)$")
_LONG_YEAR = re.compile(r"(?<!\d)\d{4}")
_DOUBTFUL_CENTURY = (date(2040, 1, 1) - date(1970, 1, 1)).days  # no follow-up has got so far
_DAY = 86_400
_YEAR, _TO_12, _TO_31 = r"(?:18[5-9]|19\d|20\d|21[0-4])\d", r"0\d|1[0-2]", r"[0-2]\d|3[01]"
_UNPARTED = re.compile(
    rf"({_YEAR})({_TO_12})(?:({_TO_31})(?:([0-2]\d)([0-5]\d)([0-5]\d)?)?)?"
    rf"|([1-9]|{_TO_31})({_TO_31})({_YEAR})"
)


class Times(NamedTuple):
    values: Floats
    kind: str
    """"numbers", or "durations" or "dates", which are in days."""
    zone_offsets: Floats | None = None
    """If dates have a time zone, the days by which their clocks are ahead of UTC."""
    short_years: bool = False
    """Whether some year has two digits, so that its century is assumed."""

    @property
    def by_clock(self) -> Floats:
        """The dates as the local clock and calendar show them."""
        return self.values if self.zone_offsets is None else self.values + self.zone_offsets


def days_between(start: Times, end: Times) -> Floats:
    """The time that passed between two columns of dates.

    Local clocks are compared if only one column has a time zone, or if both hold midnights alone
    and so are plain dates, which summer time must not move.
    """
    both_zoned = start.zone_offsets is not None and end.zone_offsets is not None
    clocks = np.append(start.by_clock, end.by_clock)
    has_hours = (np.abs(clocks - np.rint(clocks)) > 1 / _DAY).any()
    days = end.values - start.values if both_zoned and has_hours else end.by_clock - start.by_clock
    return np.round(days * _DAY, 3) / _DAY  # whole days stay whole at any time of day


def are_date_numbers(values: Floats) -> bool:
    """Whether most of the distinct numbers are dates without separators.

    The rest may be codes for an unknown date, or mistakes, which must not turn it into numbers.
    """
    distinct = np.unique(values[~np.isnan(values)])
    some = distinct[:: len(distinct) // 100 + 1].tolist()
    return 2 * sum(bool(_UNPARTED.fullmatch(_digits(value))) for value in some) > len(some)


def read_times(cells: Cells, k: int, *, unbounded: bool = False) -> Times:
    """The column, with NaN for missing cells. If `unbounded`, it may hold infinity."""
    values = cells.numbers_or_none(k)
    if k in cells.table.durations:
        return Times(cells.numbers(k), "durations")
    if values is not None and not are_date_numbers(values):
        return Times(values if unbounded else cells.numbers(k), "numbers")
    words = cells.words(k) if values is None else [_digits(value) for value in values.tolist()]
    distinct = [word for word in dict.fromkeys(words) if word]
    spans = {word: _DURATION.fullmatch(word) for word in distinct}
    if all(spans.values()):
        days = {word: _span(match) for word, match in spans.items() if match}
        return Times(np.array([days.get(word, np.nan) for word in words]), "durations")
    n_dates = sum(bool(DATE.fullmatch(_dashed(word))) for word in distinct)
    if values is None and 2 * n_dates < len(distinct) and k not in cells.table.dates:
        return Times(cells.numbers(k), "numbers")
    days = _settled(cells, k, words, distinct)
    zones = {word: _zone_offset(zone) for word in distinct if (zone := _ZONE.search(word))}
    short = [word for word in distinct if not _LONG_YEAR.search(word)]
    if late := [word for word in short if days[word] >= _DOUBTFUL_CENTURY]:
        cells.table.notes.append(
            f"Column {cells.table.names[k]!r} has years of two digits, such as {late[0]!r}, which "
            "are read as 1969 to 2068. If that is the wrong century, write all four digits."
        )
    return Times(
        np.array([days.get(word, np.nan) for word in words]),
        "dates",
        np.array([zones.get(word, 0.0) for word in words]) if zones else None,
        bool(short),
    )


def _zone_offset(zone: re.Match[str]) -> float:
    sign, hours, minutes, seconds = zone.groups("0")
    return (
        (-1 if sign == "-" else 1) * (3600 * int(hours) + 60 * int(minutes) + int(seconds)) / _DAY
    )


def _digits(value: float) -> str:
    return "" if np.isnan(value) else level_name(value)


def _dashed(word: str) -> str:
    """A date without separators, with them. A month alone gets the day 00, and so is no date."""
    if not (match := _UNPARTED.fullmatch(word)):
        return word
    year, month, day, hour, minute, second, *year_last = match.groups("00")
    return f"{year}-{month}-{day} {hour}:{minute}:{second}" if match[1] else "-".join(year_last)


def _span(match: re.Match[str]) -> float:
    days, hours, minutes, seconds = map(float, match.groups("0"))
    return days + (3600 * hours + 60 * minutes + seconds) / _DAY


def _settled(cells: Cells, k: int, words: list[str], distinct: list[str]) -> dict[str, float]:
    """The day of each word, in the one order of day, month and year that fits them all."""
    table, asked = cells.table, cells.form.date_order
    readings = {
        order: {word: _day(_dashed(word), order) for word in distinct}
        for order in ([asked] if asked else ["ymd", "dmy", "mdy"])
    }
    whole = [days for days in readings.values() if None not in days.values()]
    if not whole:
        best = min(readings.values(), key=lambda days: list(days.values()).count(None))
        odd = np.array([best.get(word, 0) is None for word in words])
        raise DataError(
            f"Column {table.names[k]!r} holds dates, but has {table.where(odd, words)}, which is "
            "no date or is written in another way than the rest. Correct those cells."
        )
    doubtful = {word for word in distinct if len({days[word] for days in whole}) > 1}
    if doubtful:
        where = table.where(np.array([word in doubtful for word in words]), words)
        raise DataError(
            f"In column {table.names[k]!r} the day and the month are in doubt: {where}. Give "
            "date_order as 'dmy', 'mdy' or 'ymd', or write the dates as YYYY-MM-DD."
        )
    return {word: day for word, day in whole[0].items() if day is not None}


def _day(word: str, order: str) -> float | None:
    """Days since 1970. A year of four digits, or a month's name, overrules the order."""
    match = _PARTS.fullmatch(word.casefold())
    try:
        if match is None:
            moment = datetime.fromisoformat(word)
            return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() / _DAY
        first, second, third, hour, minute, seconds, half = match.groups("")
        if first.isalpha():
            order = "mdy"
        elif len(first) == 4:
            order = "ymd"
        elif second.isalpha():
            order = "dmy"
        part = dict(zip(order, (first, second, third), strict=True))
        if len(part["y"]) not in (2, 4):
            return None
        year = int(part["y"]) if len(part["y"]) == 4 else 1969 + (int(part["y"]) - 69) % 100
        days = (date(year, _month(part["m"]), int(part["d"])) - date(1970, 1, 1)).days
        hours = int(hour or 0) % 12 + 12 * (half == "pm") if half else int(hour or 0)
        return days + (3600 * hours + 60 * int(minute or 0) + float(seconds or 0)) / _DAY
    except (ValueError, OverflowError):
        return None


def _month(word: str) -> int:
    named = (k for k, name in enumerate(_MONTHS.split(), 1) if name.startswith(word))
    return int(word) if word.isdecimal() else next(named, 0) * (len(word) > 2)
