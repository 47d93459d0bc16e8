"""The group lasso."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from survopt.base.arrays import Floats, Ints
from survopt.base.errors import ParameterError, listing, unknown_name
from survopt.data.checks import as_labels
from survopt.forms import Groups, PenaltyForm
from survopt.penalties.base import Penalty
from survopt.penalties.columns import Columns, FrozenMap, PerColumn, keyed_by_name, times


def _is_list(value: object) -> bool:
    return isinstance(value, list | tuple | set | range | np.ndarray)


def _frozen_groups(groups: Any) -> Any:
    """An array of labels, or a mapping from each group's name to its columns."""
    named = isinstance(groups, Mapping) or keyed_by_name(groups)
    sized = hasattr(groups, "__len__") and not isinstance(groups, str | set)
    entries = dict(groups) if named else dict(enumerate(groups if sized else ()))
    lists = set(map(_is_list, entries.values()))
    if len(lists) != 1:
        raise ParameterError("groups must hold a label for each column, or lists of columns.")
    if lists == {False}:
        labels = as_labels(list(entries.values()), "groups")
        if not named:
            return labels
        columns, entries = list(entries), {label: [] for label in np.unique(labels).tolist()}
        for column, label in zip(columns, labels.tolist(), strict=True):
            entries[label].append(column)
    return FrozenMap((str(name), tuple(of)) for name, of in entries.items())


@dataclass(frozen=True)
class GroupLasso(Penalty):
    """`alpha sum_g c_g norm(b_g)`. The sparse group lasso is `L1 + GroupLasso`.

    Args:
        alpha: The strength.
        groups: Every column in exactly one group. Either a label for each column, as an array or
            a mapping from column name; or each group's columns by name or position, as a list of
            lists or a mapping from the group's name.
        weights: The `c`; by default the root of each group's size. An array in the order of the
            lists or of the sorted labels, or a mapping from some of the groups' names.
    """

    alpha: float
    groups: Any
    weights: PerColumn = None

    def __post_init__(self) -> None:
        if isinstance(self.weights, Mapping):
            vars(self)["weights"] = {str(name): value for name, value in self.weights.items()}
        super().__post_init__()
        vars(self)["groups"] = _frozen_groups(self.groups)

    def _key(self) -> object:
        # The order of the groups gives an array of weights its meaning.
        return super()._key(), tuple(self.groups) if isinstance(self.groups, Mapping) else None

    def _labels(self, columns: Columns) -> tuple[Any, Ints]:
        """The names of the groups, and each column's position among them."""
        if not isinstance(self.groups, Mapping):
            if len(self.groups) != len(columns):
                raise ParameterError(
                    f"groups has {len(self.groups)} labels for {len(columns)} columns."
                )
            return np.unique(self.groups, return_inverse=True)
        labels, names = np.full(len(columns), -1), list(self.groups)
        for label, members in enumerate(self.groups.values()):
            for member in members:
                if not isinstance(member, str) and member not in range(len(columns)):
                    raise ParameterError(
                        f"groups names column {member}, of {len(columns)} columns."
                    )
                for k in columns.find(member) if isinstance(member, str) else [int(member)]:
                    if labels[k] >= 0:
                        raise ParameterError(
                            f"The groups overlap: column {columns.names[k]!r} is in group "
                            f"{names[labels[k]]} and in group {names[label]}. Keep it in one."
                        )
                    labels[k] = label
        if (labels < 0).any():
            left = listing(repr(columns.names[k]) for k in np.flatnonzero(labels < 0).tolist())
            raise ParameterError(
                f"The groups are incomplete: no group holds column {left}. Give each column a "
                "group; a group with weight 0 is unpenalised."
            )
        return names, labels

    def _weights(self, names: Any, sizes: Ints) -> Floats:
        weights: Floats = np.sqrt(sizes.astype(float))
        if isinstance(self.weights, Mapping):
            known = [str(name) for name in names]
            for name, weight in self.weights.items():
                if name not in known:
                    raise ParameterError(unknown_name("group", name, known))
                weights[known.index(name)] = weight
        elif self.weights is not None:
            if np.ndim(self.weights) and np.size(self.weights) != len(sizes):
                raise ParameterError(
                    f"weights has {np.size(self.weights)} entries for {len(sizes)} groups."
                )
            weights[:] = self.weights
        return weights

    def form(self, columns: Columns) -> PenaltyForm:
        names, labels = self._labels(columns)
        weights = self._weights(names, np.bincount(labels, minlength=len(names)))
        return PenaltyForm.of(len(columns), groups=Groups(labels, times(self.alpha, weights)))
