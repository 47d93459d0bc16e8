"""The groups of a group penalty."""

import re
from collections import defaultdict
from collections.abc import Sequence

from survopt.base.errors import ParameterError
from survopt.interfaces.cli.options.parsing import ColumnNames, items, number
from survopt.interfaces.cli.options.structure import is_file, read_lines, read_text

_NAMED = re.compile(r"([^,:=(]+)[:=](.+)")


def read_groups(given: Sequence[str], columns: ColumnNames) -> dict[str, list[str]]:
    """Each group's columns, by the group's name.

    The texts are lists (`a,b;c,d` or `size:a,b`), a label for each column (`1,1,2,2`), or the
    path of a file: with a list on each line, or a table headed `column,group`. Without any, the
    columns of each text column or term of a formula are a group.
    """
    if not given:
        if len(columns.by_feature) == len(columns.all) and not columns.has_formula:
            raise ParameterError("A group penalty needs --groups, as in --groups 'a,b;c,d,e'.")
        return {name: list(members) for name, members in columns.by_feature.items() if members}
    groups: dict[str, list[str]] = defaultdict(list)
    if len(given) == 1 and (table := _from_table(given[0], columns)):
        return table
    lists = [part for text in given for part in _lists(text, columns) if part.strip()]
    labels = items(lists)
    if len(lists) == 1 and len(labels) == len(columns.all) and _are_labels(labels, columns):
        for label, column in zip(labels, columns.all, strict=True):
            groups[label].append(column)
        return dict(groups)
    for position, text in enumerate(lists, 1):
        named = _NAMED.fullmatch(text)
        if named and not columns.matches(text) and not columns.matches(text.split(",")[0]):
            groups[named[1].strip()] += columns.find([named[2]], "groups")
        else:
            groups[str(position)] += columns.find([text], "groups")
    return dict(groups)


def _lists(text: str, columns: ColumnNames) -> list[str]:
    if columns.matches(text):
        return [text]
    return read_text(text).splitlines() if is_file(text) else text.split(";")


def _from_table(text: str, columns: ColumnNames) -> dict[str, list[str]]:
    """The groups of a file with two columns, one of them headed "group"; else none."""
    if columns.matches(text) or not is_file(text) or not (lines := read_lines(text)):
        return {}
    header = [cell.lower() for cell in lines[0].cells]
    if len(header) != 2 or "group" not in header or any(map(columns.matches, header)):
        return {}
    groups: dict[str, list[str]] = defaultdict(list)
    label = header.index("group")
    for where, cells in lines[1:]:
        if len(cells) != 2 or not all(cells):
            raise ParameterError(f"{where} must have a column and its group, not {cells}.")
        groups[cells[label]] += columns.named(cells[1 - label], where)
    return dict(groups)


def _are_labels(labels: Sequence[str], columns: ColumnNames) -> bool:
    return not any(_NAMED.fullmatch(label) or columns.matches(label) for label in set(labels))


def read_group_weights(given: Sequence[str] | None, names: Sequence[str]) -> dict[str, float]:
    """From `1,0,2` for each group in turn, or `size=0` for some."""
    pairs = [text.rpartition("=") for text in items(given)]
    if all(equals for _, equals, _ in pairs):
        return {name.strip(): number(value, "group_weights") for name, _, value in pairs}
    if len(pairs) != len(names):
        raise ParameterError(f"--group-weights has {len(pairs)} numbers for {len(names)} groups.")
    values = [number(text, "group_weights") for text in items(given)]
    return dict(zip(names, values, strict=True))
