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
    """`alpha sum c_ij (b_i - b_j)^2 / 2` over the edges. Li and Li (2008) add it to `L1`.

    Args:
        alpha: The strength.
        edges: Pairs of columns, by name or position. By default each column and the next.
        edge_weights: The `c`, one for each edge.
        degree_scaling: Divide each `b` by the root of the sum of its edges' weights, as Li and Li
            do, which lets a hub have a larger coefficient.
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
