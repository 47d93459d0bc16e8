"""The group lasso."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from survopt.base.arrays import Ints
from survopt.base.errors import ParameterError, listing
from survopt.forms import Groups, PenaltyForm
from survopt.penalties.columns import Columns, PerColumn, times
from survopt.penalties.grouped import Grouped, Members, group_weights, members_of


@dataclass(frozen=True)
class GroupLasso(Grouped):
    """`alpha sum_g c_g norm(b_g)`. The sparse group lasso is `L1 + GroupLasso`.

    Args:
        alpha: The strength.
        groups: Every column in exactly one group. Either a label for each column, as an array or
            a mapping from column name; or each group's columns by name or position, as a list of
            lists or a mapping from the group's name. By default, after `read_table`, each term of
            the formula or each column of the table.
        weights: The `c`; by default the root of each group's size. An array in the order of the
            lists or of the sorted labels, or a mapping from some of the groups' names.
    """

    weights: PerColumn = None

    def form(self, columns: Columns) -> PenaltyForm:
        members, labels = columns.derived(_partition, self.groups)
        weights = times(self.alpha, group_weights(members, self.weights))
        return PenaltyForm.of(len(columns), groups=Groups(labels, weights))


def _partition(columns: Columns, groups: Any) -> tuple[Members, Ints]:
    """The groups, and each column's position among them."""
    members = members_of(columns, groups)
    counts = np.bincount(members.columns, minlength=len(columns))
    if counts.max() > 1:
        column = int(np.argmax(counts > 1))
        first, second = (members.names[g] for g in members.labels[members.columns == column][:2])
        raise ParameterError(
            f"The groups overlap: column {columns.names[column]!r} is in group {first} and in "
            f"group {second}. Keep it in one, or use OverlappingGroupLasso."
        )
    if not counts.all():
        left = listing(repr(columns.names[k]) for k in np.flatnonzero(counts == 0).tolist())
        raise ParameterError(
            f"The groups are incomplete: no group holds column {left}. Give each column a "
            "group; a group with weight 0 is unpenalised."
        )
    return members, members.labels[np.argsort(members.columns)]
