"""Counts, estimates and units, written as in a clinical paper."""

import re
from math import floor, isfinite, isnan, log10
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from survopt.data import Schema, SurvivalData

_UNIT = re.compile(r"(?<![a-z])(hour|day|week|month|year)s?(?![a-z])")


def counted(n: int, noun: str, plural: str = "") -> str:
    return f"{n:,} {noun if n == 1 else plural or noun + 's'}"


def figures(value: float, digits: int = 3) -> str:
    """To so many significant digits, with an exponent only for a huge or tiny number."""
    if not isfinite(value):
        return "undefined" if isnan(value) else "infinite"
    if value == 0 or not 1e-4 <= abs(value) < 1e7:
        return f"{value:.{digits}g}"
    return f"{value:,.{max(digits - 1 - floor(log10(abs(value))), 0)}f}"


def ratio_texts(ratio: float, lower: float, upper: float) -> list[str]:
    """Near 1, with as many decimals as show the interval's width: a ratio per day can be 1.0003."""
    width = abs(ratio - 1) if isnan(lower) else upper - lower
    if not (0 < width < 0.1 and 0.5 < ratio < 2):
        return [figures(value) for value in (ratio, lower, upper)]
    decimals = min(1 - floor(log10(width)), 3 if isnan(lower) and width > 1e-3 else 8)
    return [f"{value:.{decimals}f}" for value in (ratio, lower, upper)]


def share(value: float) -> str:
    return f"{value:.3f}" if isfinite(value) else "undefined"


def p_text(p: float) -> str:
    return "" if isnan(p) else "< 0.001" if p < 0.001 else f"{p:.3f}" if p < 0.1 else f"{p:.2f}"


def p_clause(p: float) -> str:
    return f"p {p_text(p)}" if p < 0.001 else f"p = {p_text(p)}"


def unit_of_time(schema: "Schema | None", given: str | None = None) -> str | None:
    """The unit that was given, that the reader knew, or that the time's column is named after."""
    outcome = schema and schema.outcome
    if given or not outcome:
        return given
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(outcome.time)).lower()
    named = set(_UNIT.findall(words))
    return outcome.unit or (f"{named.pop()}s" if len(named) == 1 else None)


def moment(time: float, unit: str | None) -> str:
    return f"{time:,.6g} {unit}" if unit else f"time {time:,.6g}"


def size(data: "SurvivalData") -> str:
    """Such as "228 subjects with 165 events"."""
    from survopt.data.blocks import BlockData

    data = (data.unstacked() if isinstance(data, BlockData) else data).weighted_rows()
    who = counted(data.n_subjects, "subject")
    if data.n_subjects < data.n_rows:
        who += f" ({data.n_rows:,} rows)"
    if data.unit == "cluster":
        who += f" in {counted(data.n_clusters, 'cluster')}"
    ends = counted(data.n_events, "event")
    if data.competing is not None and data.competing.any():
        ends += f" and {counted(int(data.competing.sum()), 'competing event')}"
    return f"{who} with {ends}"


def has_competing(data: "SurvivalData") -> bool:
    return data.competing is not None and bool(data.competing.any())
