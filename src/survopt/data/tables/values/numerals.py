"""The ways in which a number is written."""

import re
import unicodedata

from survopt.data.tables.table import BREAK

_SIGNS = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'"})
_FULL_WIDTH = {code: unicodedata.normalize("NFKC", chr(code)) for code in range(0xFF0B, 0xFF1A)}
_GAPS = " '\u00a0\u202f\u2009"


def _grammar(mark: str, separator: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<gap>[{separator}{_GAPS}])(?:\d{{2,3}}(?P=gap))*\d{{3}}"
    return re.compile(
        rf"[-+]?(?:(?:\d+(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?|{grouped}(?:[{mark}]\d*)?)"
    )


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}
_TO_PLAIN = {".": str.maketrans("", "", "," + _GAPS), ",": str.maketrans(",", ".", "." + _GAPS)}
_WORDS = {"true": 1.0, "false": 0.0} | {
    sign + word: float(sign + word) for sign in ("", "+", "-") for word in ("inf", "infinity")
}

SURE_MARK = re.compile(rf"[.,](?:(?!\d{{3}}\s*(?:{BREAK}|$))|(?<=[{BREAK}-]0[.,]))")
"""Finds, in a column of plain numbers, a mark that cannot be a thousands separator."""
_MONTH = r"(?i:jan|feb|m[aä]r|apr|ma[yi]|jun|jul|aug|sep|o[ck]t|nov|de[cz])[A-Za-z]{0,6}\.?"
DATE = re.compile(
    r"\d{4}([-/.])\d\d?\1\d\d?(?:[ T].*)?|\d\d?([-/.])\d\d?\2(?:\d\d|\d{4})(?: .*)?"
    rf"|(?:\d{{4}}[-/ ]{_MONTH}[-/ ]\d\d?|\d\d?\.?[-/ ]?{_MONTH}[-/, ]*(?:\d\d|\d{{4}})"
    rf"|{_MONTH}[-/ ]\d\d?[-/, ]+(?:\d\d|\d{{4}}))(?:[ :,].*)?"
)
WITH_UNIT = re.compile(
    r"[-+(]?[<>=~$£€¥≤≥]* ?[-+]?\d[\d.,]*(?: ?[%$£€)]| [^\d\s][^\s]*|[a-zµ/]+)?|\d+ days?,? [\d:.]+"
)
"""A number with a bound, currency or unit attached, or a duration."""


def read_number(cell: str, mark: str) -> float | None:
    """The value of a trimmed cell if `mark` is the decimal mark; None if it is then no number."""
    if not cell.isascii():
        cell = cell.translate(_SIGNS).translate(_FULL_WIDTH)
    if _GRAMMARS[mark].fullmatch(cell):
        return float(cell.translate(_TO_PLAIN[mark]))
    return _WORDS.get(cell.casefold())


def is_number(cell: str) -> bool:
    return any(read_number(cell, mark) is not None for mark in _GRAMMARS)


def shown_mark(cell: str) -> str | None:
    """The decimal mark, if the cell is a number under that one alone."""
    marks = [mark for mark in _GRAMMARS if read_number(cell, mark) is not None]
    return marks[0] if len(marks) == 1 else None
