"""Dates and durations that a file stores as numbers, marked by a display format or a class.

Each function gives the cells of the table's next column, and records its type in the table. Dates
become ISO text, as a text file would hold them, and durations become days.
"""

import re
from collections.abc import Callable
from datetime import UTC, date, datetime, timedelta, tzinfo

import numpy as np

from survopt.base.arrays import Floats
from survopt.data.strata import level_name
from survopt.data.tables.table import BREAK, Table

DAY = 86_400  # seconds
_EPOCH = datetime(1970, 1, 1)
_FROM_1960 = (date(1960, 1, 1) - _EPOCH.date()).days * DAY  # Stata and SAS count from there
_FROM_1582 = (date(1582, 10, 14) - _EPOCH.date()).days * DAY  # and SPSS from there
_FARTHEST_MONTH = 200_000  # from 1970; well past the year 9999, and far from overflow

_WIDTH = r"\d*(?:\.\d*)?"
_ISO = r"(?:[BE]|IS|ND)8601"
_SAS_DATE_TIME = (
    rf"DATETIME|DATEAMPM|MDYAMPM|DT(?:DATE|MONYY|WKDATX|YEAR|YYQC|WEEKV)|NLDATM[A-Z]*|[A-Z]{{3}}DFDT"
    rf"|{_ISO}(?:D[NTXZ]|LX)"
)
_SAS_DATE = (
    r"DATE|DAY|DOWNAME|JULDAY|JULIAN|PDJUL[GI]|MONNAME|MONTH|MONYY|QTRR?|YEAR|YYMON|NENGO|MINGUO"
    r"|(?:DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPSZ]?|(?:WEEK|WORD)DAT[EX]|WEEKDAY"
    rf"|(?:YY)?WEEK[UVW]|H(?:EB)?DATE|NLDATE[A-Z]*|{_ISO}DA"
    r"|[A-Z]{3}DF(?:DD|DE|DN|DWN|MN|MY|WDX|WKX)"
)
_SAS_TIME = rf"TIME|TIMEAMPM|TOD|HHMM|HOUR|MMSS|NLTIM[A-Z]*|{_ISO}(?:T[MXZ]|LZ)"
_SPSS_DATE = r"[AEJS]?DATE|QYR|MOYR|WKYR|DATETIME|YMDHMS"


def month_starts(months: Floats) -> Floats:
    """The seconds from 1970 to the start of each month, counted from January 1970."""
    whole = np.clip(np.nan_to_num(months), -_FARTHEST_MONTH, _FARTHEST_MONTH).astype(np.int64)
    seconds = whole.astype("datetime64[M]").astype("datetime64[s]").astype(np.int64)
    return np.where(np.isnan(months), np.nan, seconds)


def _stata_weeks(weeks: Floats) -> Floats:
    """Every year of Stata's has 52 weeks, of which the last is longer."""
    return month_starts(12 * (weeks // 52 - 10)) + weeks % 52 * 7 * DAY


_Conversion = Callable[[Floats], Floats]
# Each family of formats, and how its numbers become seconds: in all for a duration, and since 1970
# for a date. Stata's %ty holds the calendar year itself, which stays a number.
_DURATIONS: dict[str, dict[str, _Conversion]] = {
    "stata": {
        r"%-?t[cC](?:HH|Hh|hH|hh|MM|mm|SS|ss|\.s+|[aA]\.?[mM]\.?|[:._])+": lambda x: x / 1000
    },
    "sas": {f"(?i:{_SAS_TIME}){_WIDTH}": lambda x: x},
    "spss": {f"(?i:[DM]?TIME){_WIDTH}": lambda x: x},
}
_DATES: dict[str, dict[str, _Conversion]] = {
    "stata": {
        r"%-?t[cC].*": lambda x: x / 1000 + _FROM_1960,
        r"%-?t?d.*": lambda x: x * DAY + _FROM_1960,
        r"%-?tw.*": _stata_weeks,
        r"%-?tm.*": lambda x: month_starts(x - 120),
        r"%-?tq.*": lambda x: month_starts(3 * x - 120),
        r"%-?th.*": lambda x: month_starts(6 * x - 120),
    },
    "sas": {
        f"(?i:{_SAS_DATE_TIME}){_WIDTH}": lambda x: x + _FROM_1960,
        f"(?i:{_SAS_DATE}){_WIDTH}": lambda x: x * DAY + _FROM_1960,
    },
    "spss": {f"(?i:{_SPSS_DATE}){_WIDTH}": lambda x: x + _FROM_1582},
}


def by_display_format(table: Table, values: Floats, program: str, display: str) -> Floats | str:
    """Dates or durations if that is how "stata", "sas" or "spss" displays them; else the values."""
    for families, convert in ((_DURATIONS, as_durations), (_DATES, as_dates)):
        for pattern, to_seconds in families[program].items():
            if re.fullmatch(pattern, display):
                return convert(table, to_seconds(values))
    return values


def as_durations(table: Table, seconds: Floats) -> Floats:
    table.durations.add(len(table.columns))
    return seconds / DAY


def as_dates(table: Table, seconds: Floats, zone: tzinfo | None = None) -> str:
    """Seconds since 1970 as text: by the clock of the `zone`, with its offset, if there is one."""

    def text(value: float) -> str:
        try:
            moment = _EPOCH + timedelta(seconds=round(value, 3))
            if zone is not None:
                return str(moment.replace(tzinfo=UTC).astimezone(zone))
        except (OverflowError, ValueError):  # no date; it is an error only if the column is used
            return "" if np.isnan(value) else level_name(value)
        return str(moment).removesuffix(" 00:00:00")

    table.dates.add(len(table.columns))
    distinct, positions = np.unique(seconds, return_inverse=True)
    return BREAK.join(np.array(list(map(text, distinct.tolist())), object)[positions])
