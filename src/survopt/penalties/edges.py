"""Arguments that are pairs of columns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from survopt.base.arrays import Floats, Ints, Matrix
from survopt.base.errors import ParameterError
from survopt.penalties.base import Penalty
from survopt.penalties.columns import ACROSS, Columns, frozen_numbers

Edges: TypeAlias = Sequence[Sequence[str | int]] | Literal["across"] | ArrayLike | None
"""Pairs of columns by name or position: a list, an array or a data frame with two columns."""


@dataclass(frozen=True)
class OnEdges(Penalty):
    """The base of a penalty on the differences along the edges of a graph."""

    alpha: float
    edges: Edges = None
    edge_weights: ArrayLike | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        weights = frozen_numbers(self.edge_weights, "edge_weights")
        if isinstance(weights, Mapping) or (weights is not None and np.isinf(weights).any()):
            raise ParameterError("edge_weights must be finite numbers, one for each edge.")
        vars(self).update(edges=_frozen(self.edges), edge_weights=weights)


def _frozen(edges: Any) -> Edges:
    if edges is None:
        return None
    if isinstance(edges, str):
        if edges != ACROSS:
            raise ParameterError(
                f'edges must be pairs of covariates or "across", not {edges!r:.60}.'
            )
        return ACROSS
    try:
        listed = np.asarray(edges, object).tolist() if hasattr(edges, "shape") else list(edges)
    except TypeError:
        raise ParameterError(f"edges must be pairs of covariates, not {edges!r:.60}.") from None
    for number, edge in enumerate(listed):
        if isinstance(edge, str) or not hasattr(edge, "__len__") or len(edge) != 2:
            raise ParameterError(f"Edge {number} must be a pair of covariates, not {edge!r:.60}.")
    if not listed:
        raise ParameterError("edges is empty. Give one or more pairs of covariates.")
    return tuple(tuple(c.item() if isinstance(c, np.generic) else c for c in e) for e in listed)


def ends_and_weights(columns: Columns, edges: Any, weights: Any) -> tuple[Ints, Floats]:
    """The two ends of each edge as the rows of an array, lower first, and each edge's weight."""
    if edges is None:
        if columns.layout is not None and len(columns.copies) < len(columns):
            raise ParameterError(
                f"With effects by {columns.layout.kind}, the next coefficient may be another "
                "covariate's or the same one's, so say which to tie together. Give "
                'edges="across" for the effects of each covariate, or pairs of coefficients.'
            )
        ends = np.arange(len(columns) - 1) + np.array([[0], [1]])
    elif edges == ACROSS:
        ends = columns.across("edges").pairs_across()
    else:
        ends = np.sort([[_end(columns, edge, end) for end in edge] for edge in edges], axis=1).T
    if (loops := ends[0] == ends[1]).any():
        raise ParameterError(
            f"The edge {edges[int(np.argmax(loops))]} joins a covariate to itself."
        )
    if np.ndim(weights) and len(weights) != ends.shape[1]:
        raise ParameterError(f"edge_weights has {len(weights)} entries for {ends.shape[1]} edges.")
    return ends, np.full(ends.shape[1], 1.0 if weights is None else weights)


def _end(columns: Columns, edge: tuple[Any, Any], end: Any) -> int:
    if type(end) is int and 0 <= end < len(columns):  # spares a message for each of many edges
        return end
    found = columns.positions(end, f"The edge {edge}")
    if len(found) > 1:
        parts = "indicators" if columns.layout is None else "coefficients"
        raise ParameterError(
            f"The edge {edge} names {end!r}, which has several {parts}. Name one of them, "
            f"such as {columns.names[found[0]]!r}."
        )
    return int(found[0])


def differences(ends: Ints, size: int) -> Matrix:
    """A row for each edge: its first end less its second."""
    count = ends.shape[1]
    parts = np.tile([1.0, -1.0], count), ends.T.ravel(), 2 * np.arange(count + 1)
    return sparse.csr_array(parts, (count, size))
