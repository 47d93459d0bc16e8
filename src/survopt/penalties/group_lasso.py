"""The group lasso."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from survopt.base.arrays import Floats, Ints
from survopt.base.errors import ParameterError, listing
from survopt.forms import Groups, PenaltyForm
from survopt.penalties.columns import Columns, PerColumn, times
from survopt.penalties.grouped import Grouped, Members, group_weights, members_of


@dataclass(frozen=True)
class GroupLasso(Grouped):
    """The group lasso, which selects whole groups of covariates, such as a factor's indicators.

        alpha * sum_g c_g * norm(b_g)

    Here `b_g` holds the standardised coefficients of group `g`, and the norm is Euclidean. The
    sparse group lasso, which also selects within groups, is `L1 + GroupLasso`.

    Args:
        alpha: The strength of the penalty, 0 or more.
        groups: Every column in exactly one group. Either a label for each column, as an array or
            a mapping from column name; or each group's columns by name or position, as a list of
            lists or a mapping from the group's name. By default, after `read_table`, each term of
            the formula or each column of the table. For data with blocks, "across" makes a group
            of each covariate's effects, so that it enters in every block or in none.
        weights: The `c`; by default the root of each group's size. An array in the order of the
            lists or of the sorted labels, or a mapping from some of the groups' names.

    References:
        Yuan and Lin (2006), Model selection and estimation in regression with grouped variables,
        Journal of the Royal Statistical Society B 68(1).

    Examples:
        >>> import survopt as so
        >>> from survopt.penalties import GroupLasso
        >>> data = so.datasets.simulate(100, 6, seed=0).data
        >>> penalty = GroupLasso(0.4, groups=[0, 0, 1, 1, 2, 2])
        >>> fit = so.solve(so.Problem(data, so.losses.Cox(), penalty))
        >>> (fit.coef.round(2) + 0).tolist()
        [0.0, 0.0, -0.08, -0.09, 0.0, 0.0]
    """

    weights: PerColumn = None

    def form(self, columns: Columns) -> PenaltyForm:
        members, labels = columns.derived(_partition, self.groups)
        weights = times(self.alpha, columns.derived(_weights, members, self.weights))
        return PenaltyForm.of(len(columns), groups=Groups(labels, weights))


def _weights(columns: Columns, members: Members, given: PerColumn) -> Floats:
    return group_weights(members, given)


def _partition(columns: Columns, groups: Any) -> tuple[Members, Ints]:
    """The groups, and each column's position among them."""
    members = members_of(columns, groups)
    counts = np.bincount(members.columns, minlength=len(columns))
    if counts.max() > 1:
        column = int(np.argmax(counts > 1))
        first, second = (members.names[g] for g in members.labels[members.columns == column][:2])
        raise ParameterError(
            f"The groups overlap: covariate {columns.names[column]!r} is in group {first} and in "
            f"group {second}. Keep it in one, or use OverlappingGroupLasso."
        )
    if not counts.all():
        left = listing(repr(columns.names[k]) for k in np.flatnonzero(counts == 0).tolist())
        raise ParameterError(
            f"The groups are incomplete: no group holds covariate {left}. Give each covariate a "
            "group; a group with weight 0 is unpenalised."
        )
    return members, members.labels[np.argsort(members.columns)]
