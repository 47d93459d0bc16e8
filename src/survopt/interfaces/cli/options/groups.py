"""The groups of a group penalty."""

import os
import re
from collections import defaultdict
from collections.abc import Sequence

from survopt.base.errors import ParameterError
from survopt.interfaces.cli.options.parsing import ColumnNames, items, number

_NAMED = re.compile(r"([^,:=]+)[:=](.+)")


def read_groups(given: Sequence[str], columns: ColumnNames) -> dict[str, list[str]]:
    """Each group's columns, by the group's name.

    The texts are lists (`a,b;c,d` or `size:a,b`), a label for each column (`1,1,2,2`), or the
    path of a file with a list on each line. Without any, a text column's indicators are a group.
    """
    if not given:
        if len(columns.by_feature) == len(columns.all):
            raise ParameterError("A group penalty needs --groups, as in --groups 'a,b;c,d,e'.")
        return {name: list(members) for name, members in columns.by_feature.items()}
    groups: dict[str, list[str]] = defaultdict(list)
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
    if not os.path.isfile(text):
        return text.split(";")
    with open(text, encoding="utf-8-sig", errors="replace") as file:
        return file.read().splitlines()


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
