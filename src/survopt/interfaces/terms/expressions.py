"""Sums of terms as they are typed, such as `lasso + 0.5*fused(edges=net.csv)`. Nothing is run."""

import re
from contextlib import suppress
from typing import Any, NamedTuple

from survopt.base.errors import ParameterError

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_TERM = re.compile(rf"(?:({_NUMBER})\s*\*)?\s*([^()*]+?)\s*(?:\((.*)\))?", re.DOTALL)
_KEYWORD = re.compile(r"([A-Za-z_][\w-]*)\s*=(.*)", re.DOTALL)
# A quoted text, or a number whose exponent has a plus sign, or any one character.
_TOKEN = re.compile(rf"""'[^']*'|"[^"]*"|(?<![\w.]){_NUMBER}|.""", re.DOTALL)
_WORDS = {"true": True, "false": False, "none": None}


class Call(NamedTuple):
    """One term of a sum."""

    factor: float
    name: str
    positional: tuple[Any, ...]
    keywords: dict[str, Any]


def split(text: str, mark: str) -> list[str]:
    """The pieces between those marks that are outside brackets and quotes."""
    pieces, depth = [""], 0
    for token in _TOKEN.findall(text):
        depth += (token in ("(", "[")) - (token in (")", "]"))
        if depth < 0:
            break
        if token == mark and depth == 0:
            pieces.append("")
        else:
            pieces[-1] += token
    if depth:
        raise ParameterError(f"The brackets of {text!r} do not match.")
    return [piece.strip() for piece in pieces]


def parse(text: str) -> list[Call]:
    calls = []
    for piece in split(text, "+"):
        if not (term := _TERM.fullmatch(piece)):
            raise ParameterError(
                f"Cannot read {text!r}. Write NAME, NAME(ARGUMENT=VALUE, ...), or a sum such as "
                "0.7*NAME + 0.3*NAME."
            )
        positional, keywords = [], {}
        for argument in filter(None, split(term[3] or "", ",")):
            if not (pair := _KEYWORD.fullmatch(argument)):
                positional.append(_value(argument))
            elif (key := pair[1].replace("-", "_")) in keywords:
                raise ParameterError(f"{piece!r} gives {key} twice.")
            else:
                keywords[key] = _value(pair[2].strip())
        calls.append(Call(float(term[1] or 1), term[2], tuple(positional), keywords))
    return calls


def _value(text: str) -> Any:
    """A number, true, false, none, a tuple for a list in brackets, or else text."""
    ends = text[:1] + text[1:][-1:]
    if ends in ("''", '""'):
        return text[1:-1]
    if ends in ("[]", "()"):
        return tuple(map(_value, filter(None, split(text[1:-1], ","))))
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return _WORDS.get(text.lower(), text)
