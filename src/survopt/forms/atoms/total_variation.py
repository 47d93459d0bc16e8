"""The atom of the fused lasso, which has an exact proximal operator if its matrix is a graph's."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from survopt.base.arrays import Floats, Ints, floats
from survopt.base.caching import cached
from survopt.base.compiled import kernel, lean_kernel
from survopt.forms.atoms.graph_cuts import combine_sides, flows_at, prox_fused, shifted_denoisings
from survopt.forms.atoms.jacobian import ProxMap, ProxResult
from survopt.forms.atoms.linear_map import REMEMBERED, LinearMap
from survopt.forms.atoms.screening import (
    AtomTest,
    Restricted,
    Tabulated,
    in_column_order,
    ordered_table,
    screening_step,
)
from survopt.forms.atoms.separable import Joinable, Separable, prox_entries
from survopt.forms.atoms.table import (
    BEND,
    L1,
    LOWER,
    POINT,
    PROX_ROWS,
    RATE,
    SLOPE,
    UPPER,
    Blocks,
    Clustered,
)

NEAR = 0.25  # a test ranks the columns that are within this share of their L1 weights of entering
OUTSIDE, WAITING = -2, -1  # marks for a column outside the working set, and one not yet ordered


class Graph(NamedTuple):
    """A matrix whose rows are each a multiple of one coefficient, or of a difference of two."""

    first: Ints
    """The arcs out of column `k` are those from `first[k]` up to `first[k + 1]`."""
    heads: Ints
    """The column at the other end of each arc, or -1 if its row has only one."""
    rows: Ints
    entries: Floats
    """The matrix's entry in each arc's row, at the column that the arc leaves."""


@lru_cache(REMEMBERED)
def graph_of(rows: LinearMap) -> Graph | None:
    """The matrix as a graph, if it is one."""
    if rows.counts.max(initial=0) > 2 or rows.dot(np.ones(rows.shape[1]))[rows.counts == 2].any():
        return None
    arcs = rows.transposed
    row, tails = (
        arcs.indices.astype(np.int64),
        np.arange(rows.shape[1]).repeat(np.diff(arcs.indptr)),
    )
    both_ends = np.bincount(row, tails, rows.shape[0]).astype(np.int64)
    heads = np.where(rows.counts[row] == 2, both_ends[row] - tails, -1)
    return Graph(arcs.indptr.astype(np.int64), heads, row, floats(arcs.data))


@kernel
def _connected_parts(
    graph: Graph, weights: Floats, columns: Ints, place: Ints, order: Ints, starts: Ints,
    chains: Ints,
) -> int:  # fmt: skip
    """Order the columns by breadth-first search, with those that have no edge last.

    A search that starts from a column with one edge puts a chain in its own order. Returns the
    number of parts.
    """
    degree = np.empty(len(place), np.int64)
    for k in columns:
        degree[k] = 0
        for arc in range(graph.first[k], graph.first[k + 1]):
            head = graph.heads[arc]
            degree[k] += head >= 0 and place[head] != OUTSIDE and weights[graph.rows[arc]] > 0
    parts, count = 0, 0
    for wanted in (1, 2, 0):
        for root in columns:
            if place[root] != WAITING or min(degree[root], 2) != wanted:
                continue
            taken, chain = count, wanted == 1
            order[count], place[root], count = root, count, count + 1
            while wanted and taken < count:
                k, taken = order[taken], taken + 1
                chain &= degree[k] <= 2
                for arc in range(graph.first[k], graph.first[k + 1]):
                    head = graph.heads[arc]
                    if head >= 0 and place[head] == WAITING and weights[graph.rows[arc]] > 0:
                        order[count], place[head], count = head, count, count + 1
            if wanted:
                chains[parts], starts[parts + 1], parts = chain, count, parts + 1
    return parts


@kernel
def _inner_arcs(
    graph: Graph, weights: Floats, order: Ints, place: Ints, inside: Clustered, sources: Ints,
    l1: Floats,
) -> int:  # fmt: skip
    """Fill in the arcs between these columns, and count them. Other edges become L1 weights."""
    pending, count = np.empty(len(weights), np.int64), 0
    for node in range(len(order)):
        inside.first[node] = count
        for arc in range(graph.first[order[node]], graph.first[order[node] + 1]):
            row, head = graph.rows[arc], graph.heads[arc]
            capacity = weights[row] * abs(graph.entries[arc])
            if head < 0 or place[head] == OUTSIDE or not weights[row] > 0:
                l1[node] += capacity
                continue
            inside.heads[count], inside.capacities[count] = place[head], capacity
            if place[head] < node:
                inside.twins[count], inside.twins[pending[row]] = pending[row], count
            sources[count], pending[row], count = arc, count, count + 1
    inside.first[len(order)] = count
    return count


def _laid_out(graph: Graph, weights: Floats, columns: Ints) -> tuple[Blocks, Ints]:
    """The subgraph on some columns, and for each of its arcs the number in the whole graph."""
    place, size = np.full(len(graph.first) - 1, OUTSIDE), len(columns)
    place[columns] = WAITING
    order, starts, chains, first = np.zeros((4, size + 1), np.int64)
    order, l1 = order[:size], np.zeros(size)
    parts = _connected_parts(graph, weights, columns, place, order, starts, chains)
    leaving = int((graph.first[columns + 1] - graph.first[columns]).sum())  # the most arcs needed
    heads, twins, sources = np.empty((3, leaving), np.int64)
    inside = Clustered(first=first, heads=heads, twins=twins, capacities=np.empty(len(heads)))
    arcs = slice(_inner_arcs(graph, weights, order, place, inside, sources, l1))
    trimmed = heads[arcs], twins[arcs], inside.capacities[arcs], chains[:parts]
    clustered = Clustered(inside.ranked, first, *trimmed)
    return Blocks(order, starts[: parts + 1], clustered=clustered, l1=l1), sources[arcs]


@lru_cache(REMEMBERED)
def _unweighted(rows: LinearMap) -> tuple[Blocks, Ints]:
    graph = graph_of(rows)
    assert graph is not None
    return _laid_out(graph, np.ones(rows.shape[0]), np.arange(rows.shape[1]))


@lean_kernel
def _prox_all(
    coef: Floats, score: Floats, step: float, table: Floats, starts: Ints, graph: Clustered,
    out: Floats,
) -> None:  # fmt: skip
    for block in range(len(starts) - 1):
        prox_fused(coef, score, step, table, starts, graph, block, out)
    prox_entries(coef, score, step, table, starts[-1], len(coef), 0.0, 0.0, out)


@lean_kernel
def _test_step(
    coef: Floats, score: Floats, step: float, table: Floats, starts: Ints, graph: Clustered,
    out: Floats,
) -> None:  # fmt: skip
    """As `_prox_all`, with how far each column is past leaving zero in place of the Jacobian."""
    for block in range(len(starts) - 1):
        shifted_denoisings(coef, score, step, table, starts, graph, block, NEAR, out)
    for k in range(starts[-1], len(coef)):
        out[RATE, k] = coef[k] + step * (score[k] - table[L1, k])
        out[BEND, k] = -coef[k] - step * (score[k] + table[L1, k])
    combine_sides(coef, score, step, table, 0, len(coef), out)
    for k in range(len(coef)):
        upwards = out[RATE, k] if table[UPPER, k] != 0 else -np.inf
        out[RATE, k] = max(upwards, out[BEND, k] if table[LOWER, k] != 0 else -np.inf) / step


@dataclass(frozen=True, eq=False)
class TotalVariation(Separable, Joinable, Tabulated):
    """`l1 @ abs(z)`, where the rows of the matrix may be the differences along a graph's edges."""

    selects = False

    def screens_with(self, separable: Separable) -> bool:
        if self.ridged or self.constrains or (graph := graph_of(self.map)) is None:
            return False
        if not (separable.ridged or separable.constrains):
            return True
        tails, edges = np.arange(separable.size).repeat(np.diff(graph.first)), graph.heads >= 0
        terms = separable.ridge, separable.lower, separable.upper
        return all((values[tails[edges]] == values[graph.heads[edges]]).all() for values in terms)

    @property
    def _graph(self) -> Graph:
        graph = graph_of(self.map)
        assert graph is not None
        return graph

    def blocks(self, columns: Ints) -> Blocks:
        return _laid_out(self._graph, floats(self.l1), columns)[0]

    @cached
    def _whole(self) -> tuple[Blocks, Ints]:
        """As `_laid_out` on all the columns. A path changes only the weights, not the layout."""
        graph = self._graph
        if not self.l1.all():
            return _laid_out(graph, floats(self.l1), np.arange(self.map.shape[1]))
        blocks, sources = _unweighted(self.map)
        assert blocks.clustered is not None
        capacities = blocks.clustered.capacities * self.l1[graph.rows[sources]]
        l1 = self.map.absolute.adjoint(self.l1 * (self.map.counts == 1))[blocks.columns]
        clustered = blocks.clustered._replace(capacities=capacities)
        return blocks._replace(clustered=clustered, l1=l1), sources

    def prox_with(self, separable: Separable) -> ProxMap | None:
        if not self.screens_with(separable):
            return None
        blocks = self._whole[0]
        order, graph, table = blocks.columns, blocks.clustered, ordered_table(separable, blocks)
        assert graph is not None

        def prox(centre: Floats, slope: Floats, step: float) -> ProxResult:
            out = np.empty((PROX_ROWS, len(order)))
            _prox_all(centre[order], slope[order], float(step), table, blocks.starts, graph, out)
            return in_column_order(out, order, lambda: self._multipliers(separable, table, out))

        return prox

    def _multipliers(self, separable: Separable, table: Floats, out: Floats) -> Floats:
        """The flow along each edge. Rows of one entry share what is left with the L1 weights."""
        (blocks, sources), graph = self._whole, self._graph
        assert blocks.clustered is not None
        v = np.zeros(self.size)
        flows = np.empty(len(sources))
        flows_at(out[POINT], out[SLOPE], table, blocks.clustered, flows)
        v[graph.rows[sources]] = flows / graph.entries[sources]
        if (single := self.map.counts == 1).any():
            order, share = blocks.columns, np.zeros(separable.size)
            left = out[SLOPE] - self.adjoint(v)[order] - separable.ridge[order] * out[POINT]
            held = left / np.where(table[L1] > 0, table[L1], np.inf)
            share[order] = np.where(out[POINT] == 0, held, np.sign(out[POINT]))
            v[single] = (self.l1 * self.map.dot(share) / self.map.lengths)[single]
        return floats(np.clip(v, -self.l1, self.l1))

    def screen(
        self, separable: Separable, score: Floats, coef: Floats, solved: Floats | None
    ) -> AtomTest:
        blocks, step = self._whole[0], screening_step(score, coef)
        order, graph, table = blocks.columns, blocks.clustered, ordered_table(separable, blocks)
        assert graph is not None
        out, violation = np.empty((PROX_ROWS, len(order))), np.empty(len(order))
        _test_step(coef[order], score[order], step, table, blocks.starts, graph, out)
        violation[order] = out[RATE]
        return violation, lambda: self._multipliers(separable, table, out)

    def restricted(self, columns: Ints) -> Restricted:
        inside = np.zeros(self.map.shape[1])
        inside[columns] = 1
        ends = self.map.pattern.dot(inside)
        rows, cut = np.flatnonzero(ends == 2), self.l1 * (ends == 1)
        atom = TotalVariation.of(self.map.part(rows, columns), l1=self.l1[rows])
        return Restricted(atom, rows, self.map.absolute.adjoint(cut)[columns])
