"""A ridge on the differences along a graph: the network penalty."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from survopt.base.arrays import Floats, floats
from survopt.forms import PenaltyForm, Separable
from survopt.forms.atoms.linear_map import LinearMap
from survopt.penalties.columns import Columns
from survopt.penalties.edges import Edges, OnEdges, differences, ends_and_weights


@dataclass(frozen=True)
class GraphRidge(OnEdges):
    """The network penalty, which makes the coefficients of linked covariates similar.

        alpha * sum over the edges (i, j) of c_ij * (b_i - b_j)^2 / 2

    Here `b` holds the coefficients of the standardised columns. Add it to `L1` to select too.

    Args:
        alpha: The strength of the penalty, 0 or more.
        edges: Pairs of columns, by name or position. By default each column and the next. For data
            with blocks, "across" pairs each covariate's effects: in neighbouring periods, or in
            every two groups, causes or transitions.
        edge_weights: The `c`, one for each edge. By default all are 1.
        degree_scaling: Divide each `b` by the root of the sum of its edges' weights, as Li and Li
            do, which lets a hub have a larger coefficient. By default False.

    References:
        Li and Li (2008), Network-constrained regularization and variable selection for analysis of
        genomic data, Bioinformatics 24(9).

    Examples:
        >>> import survopt as so
        >>> from survopt.penalties import L1, GraphRidge
        >>> data = so.datasets.simulate(100, 6, seed=0).data
        >>> penalty = L1(0.05) + GraphRidge(1.0, [("x0", "x1"), ("x1", "x2")])
        >>> fit = so.solve(so.Problem(data, so.losses.Cox(), penalty))
        >>> (fit.standardized_coef.round(2) + 0).tolist()
        [-0.24, -0.23, -0.22, -0.57, -0.1, -0.14]
    """

    degree_scaling: bool = False

    def form(self, columns: Columns) -> PenaltyForm:
        rows, weights = columns.derived(_rows, self.edges, self.edge_weights, self.degree_scaling)
        return PenaltyForm.of(len(columns), atoms=[Separable.of(rows, ridge=self.alpha * weights)])


def _rows(columns: Columns, edges: Edges, given: Any, scaling: bool) -> tuple[LinearMap, Floats]:
    ends, weights = ends_and_weights(columns, edges, given)
    rows = LinearMap(differences(ends[:, weights > 0], len(columns)))
    if scaling:
        degrees = floats(np.bincount(ends.ravel(), np.tile(weights, 2), len(columns)))
        rows = rows.divided(columns=np.sqrt(degrees))
    return rows, weights[weights > 0]
