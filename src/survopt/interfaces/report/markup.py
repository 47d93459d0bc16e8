"""Pieces of HTML. Each takes plain text and escapes it; nothing else in the report writes a tag."""

import base64
from collections.abc import Callable, Iterable, Mapping, Sequence
from html import escape
from typing import Any

from survopt.base.text import cell, html_table, plain
from survopt.interfaces.plots.canvas import SIZE, render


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
    return f"{first}<details>{tag('summary', f'{len(rows) - most:,} more')}{rest}</details>"


def figure(draw: Callable[[Any], object], caption: str, height: float = SIZE[1]) -> str:
    # As an image, an SVG runs no script, and its ids cannot clash with another's.
    image = base64.b64encode(render(draw, "svg", height)).decode()
    return (
        f'<figure><img alt="{escape(caption.partition(".")[0])}" '
        f'src="data:image/svg+xml;base64,{image}">{tag("figcaption", caption)}</figure>'
    )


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
