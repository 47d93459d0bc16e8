"""What the penalties on groups of columns share."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from survopt.base.arrays import Floats, Ints
from survopt.base.errors import ParameterError, unknown_name
from survopt.data.checks import as_labels
from survopt.penalties.base import Penalty
from survopt.penalties.columns import ACROSS, Columns, FrozenMap, PerColumn, keyed_by_name

Grouping: TypeAlias = (
    ArrayLike
    | Literal["across"]
    | Sequence[Collection[str | int]]
    | Mapping[str, str | int]
    | Mapping[str, Collection[str | int]]
    | None
)
"""A label for each column, or the columns of each group; in order, or by name."""


def _is_list(value: object) -> bool:
    return isinstance(value, list | tuple | set | range | np.ndarray)


def _frozen_groups(groups: Any) -> Any:
    """An array of labels, or a mapping from each group's name to its columns."""
    if isinstance(groups, str) and groups == ACROSS:
        return ACROSS
    named = isinstance(groups, Mapping) or keyed_by_name(groups)
    sized = hasattr(groups, "__len__") and not isinstance(groups, str | set)
    entries = dict(groups) if named else dict(enumerate(groups if sized else ()))
    lists = set(map(_is_list, entries.values()))
    if len(lists) != 1:
        raise ParameterError(
            'groups must hold a label for each covariate, or lists of covariates, or be "across".'
        )
    if lists == {False}:
        labels = as_labels(list(entries.values()), "groups")
        if not named:
            return labels
        columns, entries = list(entries), {label: [] for label in np.unique(labels).tolist()}
        for column, label in zip(columns, labels.tolist(), strict=True):
            entries[label].append(column)
    return FrozenMap((str(name), tuple(of)) for name, of in entries.items())


class Members(NamedTuple):
    """The names of the groups, and for each membership its column and its group's position."""

    names: list[Any]
    columns: Ints
    labels: Ints


def _terms(columns: Columns) -> dict[str, Any]:
    if columns.terms is None:
        raise ParameterError("Give groups: these data have no terms from read_table to group by.")
    return dict(columns.terms)


def _positions(columns: Columns, listed: Sequence[str | int]) -> Ints:
    size = len(columns)
    if all(type(column) in (int, np.int64) and 0 <= int(column) < size for column in listed):
        return np.array(listed, np.int64)
    return np.concatenate([columns.positions(column, "groups") for column in listed])


def members_of(columns: Columns, groups: Any) -> Members:
    if groups is None:
        groups = _terms(columns)
    if isinstance(groups, str):
        layout = columns.across("groups")
        used, labels = np.unique(layout.columns, return_inverse=True)
        return Members([layout.covariates[k] for k in used], np.arange(len(columns)), labels)
    if not isinstance(groups, Mapping):
        if len(groups) != len(columns):
            raise ParameterError(f"groups has {len(groups)} labels for {len(columns)} covariates.")
        names, labels = np.unique(groups, return_inverse=True)
        return Members(names.tolist(), np.arange(len(columns)), labels)
    each = [_positions(columns, listed) for listed in groups.values()]
    labels = np.repeat(np.arange(len(each)), [len(listed) for listed in each])
    return Members(list(groups), np.concatenate(each), labels)


@dataclass(frozen=True)
class Grouped(Penalty):
    """The base of a penalty with `groups` of columns, and `weights` on them."""

    alpha: float
    groups: Grouping = None

    def __post_init__(self) -> None:
        if isinstance(weights := vars(self)["weights"], Mapping):
            vars(self)["weights"] = {str(name): value for name, value in weights.items()}
        super().__post_init__()
        if self.groups is not None:
            vars(self)["groups"] = _frozen_groups(self.groups)

    def _key(self) -> object:
        # The order of the groups gives an array of weights its meaning.
        return super()._key(), tuple(self.groups) if isinstance(self.groups, Mapping) else None


def group_weights(members: Members, given: PerColumn) -> Floats:
    """The given weights, and for the other groups the root of their size."""
    count = len(members.names)
    weights: Floats = np.sqrt(np.bincount(members.labels, minlength=count).astype(float))
    if isinstance(given, Mapping):
        known = [str(name) for name in members.names]
        for name, weight in given.items():
            if name not in known:
                raise ParameterError(unknown_name("group", name, known))
            weights[known.index(name)] = weight
    elif given is not None:
        if np.ndim(given) and np.size(given) != count:
            raise ParameterError(f"weights has {np.size(given)} entries for {count} groups.")
        weights[:] = given
    return weights
