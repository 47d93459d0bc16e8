"""Columns that are outcomes too, and so would leak the answer into a fit."""

import re
from collections.abc import Sequence

import numpy as np

from survopt.base.arrays import Bools, Floats
from survopt.data.tables.roles.columns import ENTRY_NAMES
from survopt.data.tables.values.cells import Cells

_LEAST_ROWS = 20  # fewer could agree by chance
_FEW_VALUES = 5  # a column with no more is no time
_SAMPLE = 50  # the events, and the censored rows, on which a wide table is screened
_MOST_CODES = 50  # text with more values is no coded outcome
_DISTINCT_TIMES = 10  # two columns that are equal at fewer could agree by rounding
_OFTEN = 0.2  # an earlier endpoint equals a later one in at least this share of the rows
_LINKED = 0.5  # the rank correlation with the time that counts, if a name points to an endpoint
_CLOSELY_LINKED = 0.9  # and if none does
_COPY = 0.98  # the correlation of a time with itself in another unit, after rounding
_CHANCE = 1e-4  # small, since every 0/1 column of a table is tested
_MOST_STATES = 3  # a column of events has the states censored, event and perhaps competing
_WIDEST_CODES = 10  # and its codes lie no further apart than this
_LEAST_GROUP = 3  # the events, and the censored rows, that a copy of the event must mark
_STRAY, _STRAY_OF_MANY = 0.1, 0.02  # the rows that it may mark wrongly: with few codes, with many
_WELL_FILLED = 0.7  # a column with more gaps cannot be judged on a sample, so it is always examined
_EVEN_STEPS = 0.8  # a column with this share of equal steps counts the rows
_HIGH_RATIO = 0.9  # the quantile of the ratios to the time that gives a column's unit
_UNIT_ERROR = 0.01  # the relative error of a converted time, which is usually rounded
_VARYING = 1.25  # times vary enough to show a unit if their quartiles have this ratio
_MOSTLY_EQUAL = 0.5  # a column that equals the time in this share of the rows is a copy
_SAME_ORDER = 0.999  # the rank correlation of the time with a transform of it, such as its log
_CLOSE_ORDER = 0.95  # and the least that a copy has after rounding
_PROPORTIONAL = 1e-3  # the relative error of a copy in another unit that has a few decimals
_LEAST_COMPARED = 10  # the rows in which another time comes first, and those in which it is equal
_MARKED, _UNMARKED = 0.95, 0.3  # its flag is set in this share of the first, clear in this of these
_TIME_WORDS = re.compile(
    r"time|days?|weeks?|months?|years?|yrs?|mos?|duration|dur|t|tt|fu|follow|followup|up"
)
_EVENT_WORDS = re.compile(r"status|stat|event|ind|indicator|flag|cens\w*|cnsr|e|d")
_FILLERS = {"to", "in", "of", "free", "last", "until"}
_GLUED = re.compile(r"(?<=[a-z])(?=(?:time|status|stat|event|cens|days|months|years)$)")
_GLUED_BEFORE = re.compile(r"(?:censor|cens|cnsr|status|stat|event|time|days)(?=[a-z])")
_ACRONYM = re.compile(r"os|[pdrem]fs|dss|css|[pd]fi|dmfs|lrfs|ttp|ttr")
_ENDPOINT = re.compile(
    rf"{_ACRONYM.pattern}|death|dead|died|vital|surv\w*|overall|relapse\w*|recur\w*|progress\w*"
)
_MAYBE_TIME = re.compile(r"time|day|week|month|year|yr|mo|dur|fu|follow|^tt?[^a-z]|[^a-z]tt?$")
_BEFORE = {"prior", "previous", "since", "from", "history", "family", "baseline", "predicted"}


def other_endpoints(
    cells: Cells, columns: Sequence[int], time: Floats, events: Floats, entry: Floats | None
) -> dict[int, str]:
    """The columns that look like outcomes, each with a reason that follows "it"."""
    known = ~np.isnan(time) & ~np.isnan(events)
    if np.count_nonzero(known) <= _FEW_VALUES:
        return {}
    names = cells.table.names
    timely = {k for k in columns if _MAYBE_TIME.search(names[k].lower()) and _is_time(names[k])}
    timely |= {k for k in columns if _ACRONYM.fullmatch(names[k].lower())}
    suspects = {*timely, *_related(cells, columns, time, events, known)}
    values = {
        k: _in_unit_of(time, v)
        for k in sorted(suspects)
        if (v := _as_numbers(cells, k)) is not None
    }
    found = {}
    for k, column in values.items():
        if _copies_event(column, events):
            found[k] = "is nearly a copy of the event"
        elif names[k].casefold() not in ENTRY_NAMES and _copies_time(column, time, entry):
            found[k] = "is nearly a copy of the time"
    for k, column in values.items():
        if (
            not (k in timely or k in found)
            or len(_distinct(column)) <= _FEW_VALUES
            or np.nanmin(column) < 0
        ):
            continue
        stem, link = _stem(names[k]), _link(column, time, entry)
        named = k in timely and any(map(_ENDPOINT.fullmatch, stem))
        if not (k in found or named or link >= _LINKED):
            continue
        flags = {j: _stem(names[j]) for j in columns if _is_flag(cells, j)}
        partners = [j for j, its in flags.items() if its == stem]
        needed = _LINKED if named or partners else _CLOSELY_LINKED
        if k in found or (named and partners) or link >= needed:
            partners += _flags_of(cells, list(flags), column, time)
            partners += _flags_of_later(cells, list(flags), column, time, events)
            partners += [
                j for j, its in flags.items() if its and all(map(_ENDPOINT.fullmatch, its))
            ]
            if partners or k not in found:
                found |= dict.fromkeys([k, *partners], "belongs to another endpoint")
    return dict(sorted(found.items()))


def _is_time(name: str) -> bool:
    words = _words(name)
    return any(map(_TIME_WORDS.fullmatch, words)) and not _BEFORE.intersection(words)


def _is_flag(cells: Cells, k: int) -> bool:
    if cells.numbers_or_none(k) is None:
        return 2 <= len(set(cells.words(k)) - {""}) <= _MOST_STATES
    least, most, whole, _ = cells.profile(k)
    return whole and 1 <= most - least < _MOST_STATES


def _words(name: str) -> list[str]:
    parts = re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+", name)
    words = []
    for part in map(str.casefold, parts):
        if (start := _GLUED_BEFORE.match(part)) and _ENDPOINT.fullmatch(part[start.end() :]):
            words += [start[0], part[start.end() :]]  # as in CENSDEAD
        else:
            words += _GLUED.split(part)
    return words


def _stem(name: str) -> list[str]:
    """What is left of a name without the words for a time or an event, as "pfs" of PFS_MONTHS."""
    plain = (
        w for w in _words(name) if not _TIME_WORDS.fullmatch(w) and not _EVENT_WORDS.fullmatch(w)
    )
    return [word for word in plain if word not in _FILLERS]


def _related(
    cells: Cells, columns: Sequence[int], time: Floats, events: Floats, known: Bools
) -> list[int]:
    """The text columns, and the numbers that go with the time or the event in a sample of rows."""
    groups = [np.flatnonzero(known & (events == kind)) for kind in (0, 1)]
    rows = np.concatenate([group[:: len(group) // _SAMPLE + 1] for group in groups])
    numeric = [k for k in columns if not isinstance(cells.table.columns[k], str)]
    related = np.zeros(len(numeric), bool)
    if numeric:
        sample = np.array([cells.table.columns[k][rows] for k in numeric])
        filled = np.isfinite(sample)
        counts = filled.sum(axis=1)
        related = ((sample == time[rows]).sum(axis=1) > _OFTEN * counts) | (
            counts < _WELL_FILLED * len(rows)
        )
        with np.errstate(all="ignore"):
            sample[~filled] = 0
            sample -= (sample.sum(axis=1) / counts)[:, None]
            sample[~filled] = 0
            spread = np.linalg.norm(sample, axis=1)
            for outcome in (time[rows] - time[rows].mean(), events[rows] - events[rows].mean()):
                related |= np.abs(sample @ outcome) > _LINKED * spread * np.linalg.norm(outcome)
    return [*set(columns).difference(numeric), *np.array(numeric, int)[related].tolist()]


def _as_numbers(cells: Cells, k: int) -> Floats | None:
    """The column's finite numbers, or the codes of its words if they are not many."""
    if (values := cells.numbers_or_none(k)) is not None:
        return np.where(np.isfinite(values), values, np.nan)
    words = cells.words(k)
    code = {word: float(j) for j, word in enumerate(sorted(set(words) - {""}))}
    return (
        np.array([code.get(word, np.nan) for word in words]) if len(code) <= _MOST_CODES else None
    )


def _counts_rows(column: Floats) -> bool:
    """In a table sorted by time, whatever counts the rows goes with the time."""
    steps = np.diff(column[~np.isnan(column)])
    return bool(np.isclose(steps, np.median(steps)).mean() > _EVEN_STEPS)


def _in_unit_of(time: Floats, column: Floats) -> Floats:
    """The column in the time's unit, if it is one multiple of the time in a fifth of its cells.

    An endpoint that comes no later than the time equals it in the rows of the largest ratio.
    """
    both = (column > 0) & (time > 0)
    if np.count_nonzero(both) < _LEAST_ROWS or _counts_rows(column):
        return column
    scaled = column / np.quantile(column[both] / time[both], _HIGH_RATIO)
    equal = both & np.isclose(scaled, time, rtol=_UNIT_ERROR, atol=0)
    if equal.sum() < _OFTEN * both.sum() or len(np.unique(time[equal])) < _DISTINCT_TIMES:
        return column
    # A column that hardly varies is a multiple of any times that hardly vary.
    short, long = np.quantile(time[equal], [0.25, 0.75])
    return np.where(equal, time, scaled) if long > _VARYING * short else column


def _distinct(values: Floats) -> Floats:
    return np.unique(values[~np.isnan(values)])


def _paired(one: Floats, other: Floats) -> tuple[Floats, Floats]:
    both = ~np.isnan(one) & ~np.isnan(other)
    return one[both], other[both]


def _correlation(one: Floats, other: Floats, *, ranked: bool = False) -> float:
    if ranked:
        one, other = (np.searchsorted(np.sort(v), v).astype(float) for v in (one, other))
    with np.errstate(all="ignore"):
        one, other = one - one.mean(), other - other.mean()
        return float(np.nan_to_num(one @ other / np.linalg.norm(one) / np.linalg.norm(other)))


def _copies_event(column: Floats, events: Floats) -> bool:
    """Whether one value marks nine tenths of the events and under a tenth of the rest, or the
    reverse. Among more than three values, as in a cause of death, it must mark nearly all."""
    column, events = _paired(column, events)
    groups = [column[events == kind] for kind in (0, 1)]
    if min(map(len, groups)) < _LEAST_GROUP or len(column) < _LEAST_ROWS:
        return False
    few = len(np.unique(column)) <= _MOST_STATES and np.ptp(column) <= _WIDEST_CODES
    if not few and min(map(len, groups)) < _LEAST_ROWS / 2:
        return False
    stray = _STRAY if few else _STRAY_OF_MANY
    shares = ([np.mean(group == np.median(own)) for group in groups] for own in groups)
    return any(min(s) <= stray and max(s) >= 1 - stray for s in shares)


def _copies_time(column: Floats, time: Floats, entry: Floats | None) -> bool:
    if entry is not None and _link(column, entry, None) >= _COPY:
        return False
    column, time = _paired(column, time)
    if len(time) < _LEAST_ROWS / 2:
        return False
    equal = column == time
    if equal.mean() >= _MOSTLY_EQUAL and len(np.unique(time[equal])) >= _DISTINCT_TIMES:
        return True
    ranked = _correlation(column, time, ranked=True)
    if len(time) < _LEAST_ROWS or (_correlation(column, time) < _COPY and ranked < _SAME_ORDER):
        return False
    proportional = np.allclose(column * time.sum(), time * column.sum(), rtol=_PROPORTIONAL, atol=0)
    close = ranked >= _CLOSE_ORDER and len(np.unique(time)) >= _DISTINCT_TIMES
    return bool(proportional or (close and not _counts_rows(column)))


def _link(column: Floats, time: Floats, entry: Floats | None) -> float:
    """How closely a column goes with the time: its rank correlation, or 1 if it is often equal."""
    rival = -1.0 if entry is None else _link(column, entry, None)
    column, time = _paired(column, time)
    if len(time) < _LEAST_ROWS / 2:
        return 0.0
    equal = column == time
    often = equal.mean() >= _OFTEN and len(np.unique(time[equal])) >= _DISTINCT_TIMES
    link = 1.0 if often else _correlation(column, time, ranked=True)
    return link if link > rival else 0.0


def _flags_of(cells: Cells, columns: Sequence[int], other: Floats, time: Floats) -> list[int]:
    """The 0/1 columns that have one value where the other time is first, but vary elsewhere."""
    earlier, equal = other < time, other == time
    if min(np.count_nonzero(earlier), np.count_nonzero(equal)) < _LEAST_COMPARED:
        return []
    found = []
    for k in columns:
        flag = cells.numbers_or_none(k)
        if flag is not None and cells.profile(k)[:3] == (0, 1, True):
            shares = ((np.mean(flag[earlier] == v), np.mean(flag[equal] == 1 - v)) for v in (0, 1))
            found += [k] * any(first >= _MARKED and rest >= _UNMARKED for first, rest in shares)
    return found


def _flags_of_later(
    cells: Cells, columns: Sequence[int], other: Floats, time: Floats, events: Floats
) -> list[int]:
    """If the other time is never the earlier, the 0/1 columns in which one value occurs with
    events alone, beyond chance: a death also ends the time free of relapse."""
    if (other < time).any() or not (other > time).any():
        return []
    found = []
    for k in columns:
        flag = cells.numbers_or_none(k)
        if flag is not None and cells.profile(k)[:3] == (0, 1, True):
            for marked in (events[flag == 0], events[flag == 1]):
                if (marked == 1).all() and np.mean(events == 1) ** len(marked) < _CHANCE:
                    found.append(k)
    return found
