"""The edges and matrices of structured penalties, from small files that name columns."""

import csv
import os
import re
from collections.abc import Sequence
from math import inf, isfinite, isnan
from pathlib import Path
from typing import Any, NamedTuple

from survopt.base.errors import ParameterError
from survopt.interfaces.cli.options.parsing import ColumnNames

_EDGE_HEADING = re.compile(
    r"from|to|source|target|first|second|left|right|i|j"
    r"|(node|gene|protein|column|col|feature|variable|var|name|v)[ _.]?[12abij]",
    re.IGNORECASE,
)
_SIDES = {"lower": "lower", ">=": "lower", "upper": "upper", "<=": "upper"}


class Line(NamedTuple):
    where: str
    cells: list[str]


def is_file(text: str) -> bool:
    return os.path.isfile(os.path.expanduser(text))


def read_text(path: str) -> str:
    from survopt.data.tables.formats.decoding import decode

    try:
        content = Path(path).expanduser().read_bytes()
    except OSError as error:
        raise ParameterError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    return decode(content, None)[0]


def read_lines(path: str) -> list[Line]:
    """The cells of each line that has some: between tabs, semicolons, commas, or else spaces."""
    texts = [(k, text) for k, text in enumerate(read_text(path).splitlines(), 1) if text.strip()]
    if not texts:
        raise ParameterError(f"{path} is empty.")
    mark = next((mark for mark in "\t;," if mark in texts[0][1]), " ")
    lines = []
    for k, text in texts:
        try:
            cells = next(csv.reader([text], delimiter=mark, skipinitialspace=True))
        except csv.Error as error:
            raise ParameterError(f"{path}, line {k}: {error}.") from None
        if any(cells := [cell.strip() for cell in cells if cell or mark != " "]):
            lines.append(Line(f"{path}, line {k}", cells))
    return lines


def _number(cell: str) -> float | None:
    try:
        value = float(cell.replace(",", "."))
    except ValueError:
        return None
    return None if isnan(value) else value


def _finite(cell: str, where: str) -> float:
    if (value := _number(cell)) is None or not isfinite(value):
        raise ParameterError(f"{where}: {cell!r} is not a finite number.")
    return value


def read_edges(
    given: Sequence[str], columns: ColumnNames
) -> tuple[list[tuple[str, str]], list[float] | None]:
    """The pairs of columns, and their weights if any has one: from files, or from `a,b;b,c`."""
    edges, weights, weighted = [], [], False
    for text in given:
        if is_file(text) or "," not in text:
            lines = read_lines(text)
            heads = lines[0].cells[:2] if lines else []
            if all(_EDGE_HEADING.fullmatch(h) and not columns.matches(h) for h in heads):
                lines = lines[1:]
        else:
            lines = [Line("--edges", part.split(",")) for part in text.split(";") if part.strip()]
        for where, cells in lines:
            if len(cells) not in (2, 3):
                raise ParameterError(
                    f"{where}: an edge is two covariates and perhaps a weight, not {cells}. A "
                    "header reads from,to or from,to,weight."
                )
            edges.append((_end(cells[0], columns, where), _end(cells[1], columns, where)))
            weight = cells[2].strip() if len(cells) == 3 else ""
            weights.append(_finite(weight, where) if weight else 1.0)
            weighted |= bool(weight)
    if not edges:
        raise ParameterError(f"There is no edge in {' or '.join(given)}.")
    return edges, weights if weighted else None


def _end(cell: str, columns: ColumnNames, where: str) -> str:
    first, *others = columns.named(cell, where)
    if others:
        raise ParameterError(
            f"{where}: {cell!r} stands for several columns. Name one of them, such as {first!r}."
        )
    return first


def read_matrix(path: str, columns: ColumnNames, sides: bool) -> dict[str, Any]:
    """The argument `matrix`, and with `sides` those of `lower` and `upper` that the file has.

    The header names the columns, and those that it leaves out get 0. Without a header, each line
    has a number for every column.
    """
    from scipy import sparse

    head, *lines = read_lines(path) or [Line(path, [])]
    if all(_number(cell) is not None and not columns.matches(cell) for cell in head.cells):
        if len(head.cells) != len(columns.all):
            raise ParameterError(
                f"{path} has {len(head.cells)} numbers a line for {len(columns.all)} covariates. "
                "Give one for each, or a header that names them."
            )
        head, lines = Line(path, list(columns.all)), [head, *lines]
    if not lines:
        raise ParameterError(f"{path} has a header, but no line of numbers.")
    place = {name: k for k, name in enumerate(columns.all)}
    taken: set[str] = set()
    targets: dict[int, list[int]] = {}
    limits: dict[str, int] = {}
    for k, cell in enumerate(head.cells):
        if sides and cell.lower() in _SIDES and not columns.matches(cell):
            limits[_SIDES[cell.lower()]] = k
        elif cell or k:  # a first column without a heading names the rows
            names = columns.named(cell, head.where)
            for repeated in taken.intersection(names):
                raise ParameterError(f"{head.where}: the header names {repeated!r} twice.")
            taken.update(names)
            targets[k] = [place[name] for name in names]
    matrix = sparse.dok_array((len(lines), len(place)))
    for row, (where, cells) in enumerate(lines):
        if len(cells) != len(head.cells):
            raise ParameterError(f"{where} has {len(cells)} cells for {len(head.cells)} headings.")
        for k, positions in targets.items():
            if value := _finite(cells[k], f"{where}, column {head.cells[k]!r}"):
                matrix[row, positions] = value
    found = {side: [_limit(side, line, k) for line in lines] for side, k in limits.items()}
    return {"matrix": matrix.tocsr()} | found


def _limit(side: str, line: Line, k: int) -> float:
    """An empty cell leaves that side open."""
    if not line.cells[k]:
        return inf if side == "upper" else -inf
    if (value := _number(line.cells[k])) is None:
        raise ParameterError(f"{line.where}: the {side} limit {line.cells[k]!r} is not a number.")
    return value
