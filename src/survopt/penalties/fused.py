"""The fused lasso."""

from dataclasses import dataclass
from typing import Any

from survopt.base.arrays import Floats
from survopt.forms import PenaltyForm
from survopt.forms.atoms.linear_map import LinearMap
from survopt.forms.atoms.total_variation import TotalVariation
from survopt.penalties.base import proportional
from survopt.penalties.columns import Columns
from survopt.penalties.edges import Edges, OnEdges, differences, ends_and_weights


@proportional
@dataclass(frozen=True)
class Fused(OnEdges):
    """The fused lasso, which makes the coefficients of neighbouring covariates equal.

        alpha * sum over the edges (i, j) of c_ij * abs(b_i - b_j)

    Here `b` holds the coefficients of the standardised columns. It sets none to zero: the sparse
    fused lasso is `L1 + Fused`.

    Args:
        alpha: The strength of the penalty, 0 or more.
        edges: Pairs of columns, by name or position. By default each column and the next. For data
            with blocks, "across" pairs each covariate's effects: in neighbouring periods, or in
            every two groups, causes or transitions.
        edge_weights: The `c`, one for each edge. By default all are 1.

    References:
        Tibshirani, Saunders, Rosset, Zhu and Knight (2005), Sparsity and smoothness via the fused
        lasso, Journal of the Royal Statistical Society B 67(1).

    Examples:
        >>> import survopt as so
        >>> from survopt.penalties import L1, Fused
        >>> data = so.datasets.simulate(100, 6, seed=0).data
        >>> penalty = L1(0.05) + Fused(0.03)
        >>> fit = so.solve(so.Problem(data, so.losses.Cox(), penalty))
        >>> (fit.standardized_coef.round(2) + 0).tolist()
        [-0.25, -0.25, -0.25, -0.37, -0.17, -0.17]
    """

    def form(self, columns: Columns) -> PenaltyForm:
        rows, weights = columns.derived(_rows, self.edges, self.edge_weights)
        atom = TotalVariation.of(rows, l1=self.alpha * weights)
        return PenaltyForm.of(len(columns), atoms=[atom])


def _rows(columns: Columns, edges: Edges, given: Any) -> tuple[LinearMap, Floats]:
    ends, weights = ends_and_weights(columns, edges, given)
    return LinearMap(differences(ends[:, weights > 0], len(columns))), weights[weights > 0]
