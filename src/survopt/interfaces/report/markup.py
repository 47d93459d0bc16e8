"""Pieces of HTML. Each takes plain text and escapes it; nothing else in the report writes a tag."""

import base64
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from html import escape
from typing import Any

from survopt.base.errors import SurvoptError, SurvoptWarning
from survopt.base.text import cell, html_table, plain
from survopt.interfaces.plots.canvas import render

WIDTH, HEIGHT = 5.2, 3.4  # inches; narrow, so that the text is legible on a phone
MOST_PLOTTED = 20


def height_for(rows: int) -> float:
    """That of a figure with a line for each of some covariates."""
    return 1.3 + 0.22 * min(rows, MOST_PLOTTED)


def tag(name: str, text: str) -> str:
    text = "\n".join(map(plain, text.split("\n")))
    return f"<{name}>{escape(text)}</{name}>"


def section(title: str, parts: Iterable[str]) -> str:
    body = "\n".join(filter(None, parts))
    return f"<section>{tag('h2', title)}\n{body}</section>" if body else ""


def facts(pairs: Mapping[str, object], kind: str = "facts") -> str:
    """Names and values. A value of None is left out."""
    rows = (tag("dt", k) + tag("dd", cell(v)) for k, v in pairs.items() if v is not None)
    return f'<dl class="{kind}">{"".join(f"<div>{row}</div>" for row in rows)}</dl>'


def bullets(texts: Sequence[str]) -> str:
    return f"<ul>{''.join(tag('li', text) for text in texts)}</ul>" if texts else ""


def table(columns: Mapping[str, Sequence[object]], most: int = 30) -> str:
    """The first rows in view, and any others folded away."""
    rows = list(zip(*columns.values(), strict=True))
    first, rest = (
        f'<div class="scroll">{html_table(list(columns), part)}</div>'
        for part in (rows[:most], rows[most:])
    )
    if len(rows) <= most:
        return first
    return first + folded(f"{len(rows) - most:,} more", [rest])


def figure(draw: Callable[[Any], object], caption: str, height: float = HEIGHT) -> str:
    """A plot, whose warnings join its caption; or why it cannot be drawn."""
    title = caption.partition(". ")[0].removesuffix(".")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SurvoptWarning)
        try:
            # As an image, an SVG runs no script, and its ids cannot clash with another's.
            image = base64.b64encode(render(draw, "svg", height, WIDTH)).decode()
        except SurvoptError as error:
            return tag("p", f"Not drawn: {title}. {error}")
    notes = dict.fromkeys(str(w.message) for w in caught if issubclass(w.category, SurvoptWarning))
    return (
        f'<figure><img alt="{escape(plain(title))}" src="data:image/svg+xml;base64,{image}">'
        f"{tag('figcaption', ' '.join([caption, *notes]))}</figure>"
    )


def folded(summary: str, parts: Iterable[str]) -> str:
    body = "\n".join(parts)
    return f"<details>{tag('summary', summary)}{body}</details>" if body else ""


def document(title: str, style: str, parts: Iterable[str]) -> str:
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
    body = "\n".join(filter(None, parts))
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">\n'
        f"{tag('title', title)}\n<style>\n{style}</style></head>\n"
        f"<body><main>\n{body}\n</main></body></html>\n"
    )
