"""The group lasso on groups that may share columns."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from survopt.base.arrays import Floats, Ints
from survopt.base.errors import ParameterError
from survopt.forms import Groups, PenaltyForm
from survopt.forms.atoms.latent_groups import LatentGroups
from survopt.forms.atoms.linear_map import LinearMap
from survopt.penalties.columns import Columns, PerColumn
from survopt.penalties.grouped import Grouped, group_weights, members_of


@dataclass(frozen=True)
class OverlappingGroupLasso(Grouped):
    """The group lasso on groups that may share covariates, such as pathways of genes.

        alpha * sum_g c_g * norm(b_g)

    Here `b_g` holds the standardised coefficients of group `g`. A column in none is unpenalised.

    Args:
        alpha: The strength of the penalty, 0 or more.
        groups: Each group's columns by name or position, as a list of lists or a mapping from the
            group's name. By default as in `GroupLasso`.
        latent: If False, the default, the zeros are a union of groups. If True, the penalty is the
            least such sum over all ways to split `b` among the groups, and the selected columns are
            a union of groups.
        weights: The finite `c`, as in `GroupLasso`.

    References:
        Jenatton, Audibert and Bach (2011), Structured variable selection with sparsity-inducing
        norms, Journal of Machine Learning Research 12.
        Jacob, Obozinski and Vert (2009), Group lasso with overlap and graph lasso, International
        Conference on Machine Learning.

    Examples:
        >>> import survopt as so
        >>> from survopt.penalties import OverlappingGroupLasso
        >>> data = so.datasets.simulate(100, 6, seed=0).data
        >>> penalty = OverlappingGroupLasso(0.4, [[0, 1, 2], [2, 3], [3, 4, 5]], latent=True)
        >>> fit = so.solve(so.Problem(data, so.losses.Cox(), penalty))
        >>> (fit.coef.round(2) + 0).tolist()
        [0.0, 0.0, -0.08, -0.09, 0.0, 0.0]
    """

    latent: bool = False
    weights: PerColumn = None

    def form(self, columns: Columns) -> PenaltyForm:
        rows, labels, weights = columns.derived(_copies, self.groups, self.weights, self.latent)
        if self.latent:
            atoms = [LatentGroups(rows, labels, self.alpha * weights)]
            return PenaltyForm.of(len(columns), atoms=atoms)
        return PenaltyForm.of(
            len(columns), atoms=[Groups(labels, self.alpha * weights, matrix=rows)]
        )


def _copies(
    columns: Columns, groups: Any, given: PerColumn, latent: bool
) -> tuple[LinearMap, Ints, Floats]:
    """A row for each penalised membership, the group of each row, and the groups' weights."""
    members = members_of(columns, groups)
    if len(empty := np.setdiff1d(np.arange(len(members.names)), members.labels)):
        raise ParameterError(f"Group {members.names[empty[0]]} has no covariate.")
    pairs, counts = np.unique([members.labels, members.columns], axis=1, return_counts=True)
    if (counts > 1).any():
        label, column = pairs[:, np.argmax(counts)]
        raise ParameterError(
            f"Group {members.names[label]} lists covariate {columns.names[column]!r} twice."
        )
    weights = group_weights(members, given)
    if np.isinf(weights).any():
        raise ParameterError("The weights of overlapping groups must be finite.")
    kept = weights[members.labels] > 0
    if latent:  # a column can go wholly to a group that costs nothing
        kept &= ~np.isin(members.columns, members.columns[~kept])
    used, labels = np.unique(members.labels[kept], return_inverse=True)
    return LinearMap.picking(members.columns[kept], len(columns)), labels, weights[used]
