"""The outcome of each row, from the columns in which it was recorded."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from survopt.base.arrays import Bools, Floats
from survopt.base.errors import DataError, ParameterError, listing
from survopt.data.schema import Roles
from survopt.data.strata import level_name
from survopt.data.tables.roles.events import read_causes
from survopt.data.tables.rows.missing import lopsided
from survopt.data.tables.table import Table, as_list
from survopt.data.tables.values.cells import Cells
from survopt.data.tables.values.dates import DAY_NUMBERS, Times, days_between, read_times
from survopt.data.ties import tie_times

_LAST_DAY_NUMBER = 50_000  # the year 2036 in a spreadsheet; times that reach further are lengths
_SINGLE = ("event", "time_upper", "since", "weights", "entry", "subject", "cluster")


def given_roles(time: Any, event_value: Any, competing_value: Any, **names: Any) -> Roles:
    """The roles as the caller wrote them."""
    times = list(time) if isinstance(time, list | tuple) else [time]
    for role, name in [*(("time", name) for name in times or [None]), *names.items()]:
        optional = role != "time" and (role != "event" or names.get("time_upper") is not None)
        if not (isinstance(name, str | int) or (name is None and optional)):
            raise ParameterError(f"{role} must be the name of a column of the table.")
    if event_value is not None and not as_list(event_value):
        raise ParameterError("event_value is empty. Give the code that marks an event.")
    first, *others = map(str, times)
    return Roles(
        first,
        other_times=tuple(others),
        event_value=tuple(map(level_name, as_list(event_value))),
        competing_value=tuple(map(level_name, as_list(competing_value))),
        **{role: str(name) for role, name in names.items() if name is not None},
    )


def header_names(roles: Roles) -> list[str]:
    """Names that show which row is the header."""
    second = roles.time_upper or roles.event
    return [roles.time, *filter(None, [roles.time.partition(",")[0], second])]


def find_roles(table: Table, roles: Roles) -> dict[int, str]:
    """The role of each column that has one. Several may be the time."""
    times = table.find_all([roles.time, *roles.other_times], "time") or [table.find("", "time")]
    found = dict.fromkeys(times, "time")
    for role in _SINGLE:
        name = getattr(roles, role)
        if name is None or (role == "event" and roles.time_upper and not table.named(name)):
            continue
        k = table.find(name, role)
        if role == "cluster" and found.get(k) == "subject":
            continue  # which is the default
        if k in found:
            raise ParameterError(f"Column {name!r} is given as both {found[k]} and {role}.")
        found[k] = role
    return found


@dataclass(frozen=True, eq=False)
class RecordedOutcome:
    """The outcome of every row of a table, with NaN for what is missing."""

    roles: Roles
    time: Floats
    events: Floats
    competing: Bools | None
    entry: Floats | None
    upper: Floats | None
    weights: Floats | None
    gaps: dict[int, Bools]


def read_outcome(cells: Cells, roles: Roles, *, lenient: bool = False) -> RecordedOutcome:
    """With `lenient`, a code of the roles need not occur in the table."""
    table = cells.table
    columns = find_roles(table, roles)
    at = {role: k for k, role in reversed(columns.items())}
    times = [k for k, role in columns.items() if role == "time"]
    reader = TimeReader(cells, at.get("since"), intervals="time_upper" in at)
    time = reader.first_filled(times)
    entry = reader.read(at["entry"], "entry") if "entry" in at else None
    weights = cells.numbers(at["weights"]) if "weights" in at else None
    if weights is not None:
        _refuse_negative(cells, at["weights"], "weights", weights)
    upper = competing = None
    if "event" in at:
        events, competing = read_causes(cells, at["event"], roles, lenient=lenient)
    elif roles.event_value or roles.competing_value:
        table.find(roles.event or "status", "event")
    if "time_upper" in at:
        time, upper = _intervals(cells, at, time, reader.read(at["time_upper"], "time_upper"))
        if "event" in at:
            _require_agreement(cells, at, events, upper)
        events = np.where(np.isnan(time), np.nan, np.isfinite(upper))
    if entry is not None and (late := _enters_late(entry, time) & ~np.isnan(events)).any():
        raise DataError(
            f"Column {table.names[at['entry']]!r} (entry) is not before time at "
            f"{table.where(late)}. Such a row is never at risk: correct or remove it."
        )
    _refuse_lopsided(cells, columns, time, events)
    parts = {"time": time, "event": events, "entry": entry, "weights": weights}
    gaps = {at[r]: np.isnan(v) for r, v in parts.items() if v is not None and r in at}
    if "since" in at:
        gaps[at["since"]] = ~cells.filled(at["since"])
        gaps[at["time"]] &= ~gaps[at["since"]]
    for role in at.keys() & {"subject", "cluster"}:
        gaps[at[role]] = np.array([not label for label in cells.spelt(at[role])])
    exact: dict[str, Any] = {r: table.names[at[r]] if r in at else None for r in ("time", *_SINGLE)}
    others = tuple(table.names[k] for k in times[1:])
    roles = replace(roles, **exact, other_times=others, unit=reader.unit)
    gaps = {k: rows for k, rows in gaps.items() if rows.any()}
    return RecordedOutcome(roles, time, events, competing, entry, upper, weights, gaps)


def _enters_late(entry: Floats, time: Floats) -> Bools:
    """An entry that equals its time, up to rounding, is no mistake: see `without_empty_periods`."""
    return (entry > time) & ~np.isclose(entry, time, rtol=1e-12, atol=0)


def without_empty_periods(
    table: Table, recorded: RecordedOutcome, rows: Bools, timefix: bool
) -> Bools:
    """The rows less those whose period has no length, which are never at risk. R drops them too."""
    if recorded.entry is None or not rows.any():
        return rows
    time, entry = recorded.time[rows], recorded.entry[rows]
    if timefix:
        tied = tie_times(time, entry, None)
        time, entry = np.asarray(tied[0]), np.asarray(tied[1])
    empty = np.zeros(len(rows), bool)
    empty[rows] = entry >= time
    if recorded.upper is not None:  # an event in an interval that starts at entry is at risk
        empty &= (recorded.upper == recorded.time) | np.isinf(recorded.upper)
    if empty.sum() == rows.sum():
        raise DataError("Every row's entry equals its time, so none is at risk. Check the columns.")
    if empty.any():
        n_events = int(recorded.events[empty].sum())
        table.notes.append(
            f"Left out {table.where(empty)}, where entry equals time: a period of no length is "
            f"never at risk. This loses {n_events:,} event{'s' * (n_events != 1)}."
        )
    return rows & ~empty


class TimeReader:
    """Reads columns as times since the start of follow-up, which may be a column too."""

    def __init__(self, cells: Cells, since: int | None, *, intervals: bool = False) -> None:
        self._intervals = intervals
        self._cells, self._since = cells, None if since is None else cells.table.names[since]
        self._start = None if since is None else read_times(cells, since)
        self.unit: str | None = None

    def first_filled(self, columns: list[int]) -> Floats:
        time = self.read(columns[0], "time")
        for k in columns[1:]:
            other = self.read(k, "time", np.isnan(time))
            if (later := other > time).any():
                table = self._cells.table
                table.notes.append(
                    f"Column {table.names[k]!r} is later than the time that is used at "
                    f"{table.where(later)}. Each row's first filled cell counts, so name the "
                    "column of the event's time first."
                )
            time = np.where(np.isnan(time), other, time)
        return time

    def read(self, k: int, role: str, used: Bools | bool = True) -> Floats:
        cells, table = self._cells, self._cells.table
        name = table.names[k]
        is_lower_end = role == "time" and self._intervals
        times = read_times(cells, k, unbounded=role == "time_upper" or is_lower_end)
        values, kind = times.values, times.kind
        if is_lower_end:  # -Inf is left censoring, as an empty cell is
            if np.isposinf(values).any():
                cells.numbers(k)  # which names the cell
            values = np.where(np.isneginf(values), np.nan, values)
        if np.isnan(values).all():
            return values
        if self._start is not None and (role != "entry" or kind == self._start.kind):
            return self._elapsed(k, role, times._replace(values=values), used)
        if kind == "dates":
            raise DataError(
                f"Column {name!r} must hold numbers, but has dates: "
                f"{table.where(~np.isnan(values), cells.words(k))}. Give since= the column of "
                "the dates on which follow-up began (--since), and the time is the days between."
            )
        if kind == "durations":
            self.unit = "days"
            table.notes.append(f"Column {name!r} holds durations, which are read as days.")
        elif (
            role == "time"
            and DAY_NUMBERS[0] <= np.nanmin(values) <= np.nanmax(values) < _LAST_DAY_NUMBER
        ):
            table.notes.append(
                f"Column {name!r} is read as a length of time. If its numbers are dates, as a "
                "spreadsheet counts days, give since."
            )
        _refuse_negative(cells, k, role, np.where(used, values, 0))
        return values

    def _elapsed(self, k: int, role: str, end: Times, used: Bools | bool) -> Floats:
        assert self._start is not None
        table, start = self._cells.table, self._start
        name, since = table.names[k], self._since
        if end.kind != start.kind:
            raise DataError(
                f"Column {name!r} holds {end.kind}, but {since!r} (since) holds {start.kind}. "
                "Write both in one way, or leave since out."
            )
        elapsed = end.values - start.values if end.kind == "numbers" else days_between(start, end)
        if (early := (elapsed < 0) & used).any():
            advice = "Correct or remove those rows."
            if start.short_years or end.short_years:
                advice = (
                    "Years of two digits are read as 1969 to 2068, which may be the wrong "
                    "century: write all four digits. Otherwise correct or remove those rows."
                )
            raise DataError(
                f"Column {name!r} ({role}) is before {since!r} (since): "
                f"{table.where(early, self._cells.words(k))}. {advice}"
            )
        if (start.zone_offsets is None) != (end.zone_offsets is None):
            table.notes.append(
                f"Only one of {name!r} and {since!r} has a time zone, so both are read as times "
                "in that zone."
            )
        if end.kind != "numbers":
            self.unit = "days"
        return elapsed


def _refuse_negative(cells: Cells, k: int, role: str, values: Floats) -> None:
    if (negative := values < 0).any():
        raise DataError(
            f"Column {cells.table.names[k]!r} ({role}) is negative: "
            f"{cells.table.where(negative, cells.words(k))}. Correct or remove those rows."
        )


def _intervals(
    cells: Cells, at: dict[str, int], lower: Floats, upper: Floats
) -> tuple[Floats, Floats]:
    """An empty lower end is left censoring, and an empty upper end right censoring."""
    table = cells.table
    if (above := lower > upper).any():
        raise DataError(
            f"The lower end {table.names[at['time']]!r} is above the upper end "
            f"{table.names[at['time_upper']]!r} at {table.where(above)}. Correct or remove those "
            "rows."
        )
    if (left := np.isnan(lower) & np.isfinite(upper)).any():
        table.notes.append(
            f"Column {table.names[at['time']]!r} is empty or -Inf at {table.where(left)}, which "
            "is read as left censoring."
        )
    return np.where(left, 0.0, lower), np.where(np.isnan(upper), np.inf, upper)


def _require_agreement(cells: Cells, at: dict[str, int], events: Floats, upper: Floats) -> None:
    if (clash := events == np.isinf(upper)).any():
        event, end = (cells.table.names[at[role]] for role in ("event", "time_upper"))
        raise DataError(
            f"Columns {event!r} and {end!r} disagree at {cells.table.where(clash)}: an event has "
            f"an upper end, and a censored row has none. Correct them, or put {event!r} in exclude."
        )


def _refuse_lopsided(cells: Cells, columns: dict[int, str], time: Floats, events: Floats) -> None:
    gaps = np.isnan(time)
    if not (finding := lopsided(gaps, events, least_share=0.05)):
        return
    table = cells.table
    times = [table.names[k] for k, role in columns.items() if role == "time"]
    # The missing times are likely in a column that is filled there, and less so elsewhere.
    shares = {
        table.names[k]: (filled[gaps].mean(), -filled[~gaps].sum())
        for k in range(min(len(table.names), 2000))
        if k not in columns and not (filled := cells.filled(k))[~gaps].all()
    }
    others = sorted((n for n in shares if shares[n][0] > 0.5), key=shares.__getitem__)
    hinted = [n for n in table.names if n not in times and _is_follow_up(n)]
    other = next(iter([n for n in others[::-1] if n in hinted] or hinted or others[::-1]), None)
    example = f", as in time={[*times, other]!r}" if other else ""
    raise DataError(
        f"The time {listing(map(repr, times))} is missing {finding}, so a fit on the rest would be "
        f"biased. If another column has those times, give both{example}; or fill in the cells."
    )


def _is_follow_up(name: str) -> bool:
    return any(word in name.casefold() for word in ("follow", "contact", "death", "last_seen"))
