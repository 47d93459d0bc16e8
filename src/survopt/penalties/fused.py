"""The fused lasso."""

from dataclasses import dataclass
from typing import Any

from survopt.base.arrays import Floats
from survopt.forms import PenaltyForm
from survopt.forms.atoms.linear_map import LinearMap
from survopt.forms.atoms.total_variation import TotalVariation
from survopt.penalties.columns import Columns
from survopt.penalties.edges import Edges, OnEdges, differences, ends_and_weights


@dataclass(frozen=True)
class Fused(OnEdges):
    """`alpha sum c_ij abs(b_i - b_j)` over the edges. Tibshirani and others (2005).

    It makes coefficients equal, not zero; their sparse fused lasso is `L1 + Fused`.

    Args:
        alpha: The strength.
        edges: Pairs of columns, by name or position. By default each column and the next.
        edge_weights: The `c`, one for each edge.
    """

    def form(self, columns: Columns) -> PenaltyForm:
        rows, weights = columns.derived(_rows, self.edges, self.edge_weights)
        atom = TotalVariation.of(rows, l1=self.alpha * weights)
        return PenaltyForm.of(len(columns), atoms=[atom])


def _rows(columns: Columns, edges: Edges, given: Any) -> tuple[LinearMap, Floats]:
    ends, weights = ends_and_weights(columns, edges, given)
    return LinearMap(differences(ends[:, weights > 0], len(columns))), weights[weights > 0]
