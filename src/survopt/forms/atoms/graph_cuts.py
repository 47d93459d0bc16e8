"""Total variation denoising on a graph: the compiled proximal operator of the fused lasso.

    minimise  sum_k (x_k - y_k)^2 / 2  +  sum_edges capacity_ij abs(x_i - x_j)

The dual variable is a flow within the capacities, and `x = y - outflow`. On a chain, dynamic
programming takes linear time. On any other graph a maximum flow tries to level all nodes at their
mean. If it cannot, its minimum cut parts the nodes that end above the mean from the others, and
each side is solved alone.

The nodes with `x_k > t` depend only on the slope at `t` of each node's own terms. So with L1
weights `a`, which need not be equal, the answer is

    max(denoise(y - a), 0) + min(denoise(y + a), 0).

A ridge and bounds that are the same on joined nodes then scale and clip it.

References:
    Johnson (2013), A dynamic programming algorithm for the fused lasso and L0-segmentation,
    Journal of Computational and Graphical Statistics 22(2).
    Chambolle and Darbon (2009), On total variation minimization and surface evolution using
    parametric maximum flows, International Journal of Computer Vision 84(3).
"""

import numpy as np

from survopt.base.arrays import Floats, Ints
from survopt.base.compiled import inner, kernel
from survopt.forms.atoms.table import (
    AXIS,
    BEND,
    L1,
    LOWER,
    POINT,
    RATE,
    RIDGE,
    SLOPE,
    UPPER,
    Clustered,
)

# Within a block, nodes and arcs are counted from its first. These are the rows of its `marks`.
NODES, ENDS, SEEN, VIA, QUEUE = range(5)
STUCK = -1  # in SEEN: no flow can pass from this node to one that lacks some


@inner
def _denoise_chain(x: Floats, graph: Clustered, start: int, step: float, work: Floats) -> None:
    """The slope of the least cost up to a node is piecewise linear in that node's value.

    Its knots lie in a double-ended queue, each with its change of the line `slope * x + level`.
    """
    n = len(x)
    place, slope, level, low = work[0], work[1], work[2], work[3]
    left, right, before = n, n - 1, 0.0
    for k in range(n):
        link = 0.0
        for arc in range(graph.first[start + k], graph.first[start + k + 1]):
            if graph.heads[arc] > start + k:
                link = step * graph.capacities[arc]
        a, b = 1.0, -before - x[k]
        while left <= right and a * place[left] + b < -link:
            a, b, left = a + slope[left], b + level[left], left + 1
        c, d = 1.0, before - x[k]
        while left <= right and c * place[right] + d > link:
            c, d, right = c - slope[right], d - level[right], right - 1
        low[k], before = (-link - b) / a, link
        if link == 0:
            x[k], left, right = low[k], n, n - 1
            continue
        x[k], left, right = (link - d) / c, left - 1, right + 1
        place[left], slope[left], level[left] = low[k], a, b + link
        place[right], slope[right], level[right] = x[k], -c, link - d
    for k in range(n - 2, -1, -1):
        x[k] = min(max(x[k + 1], low[k]), x[k])


@inner
def _push(
    graph: Clustered, start: int, source: int, sink: int, excess: Floats, room: Floats, via: Ints
) -> bool:
    """Send what the path of the search allows. Returns whether that filled one of its arcs."""
    offset, amount = graph.first[start], min(excess[source], -excess[sink])
    node = sink
    while node != source:
        amount = min(amount, room[via[node] - offset])
        node = graph.heads[graph.twins[via[node]]] - start
    node, filled = sink, False
    while node != source:
        arc, back = via[node], graph.twins[via[node]]
        room[arc - offset] -= amount
        room[back - offset] += amount
        node, filled = graph.heads[back] - start, filled or room[arc - offset] == 0
    excess[source] -= amount
    excess[sink] += amount
    return filled


@inner
def _maximum_flow(
    graph: Clustered, start: int, nodes: Ints, excess: Floats, room: Floats, marks: Ints
) -> None:
    """Move excess to the nodes that lack some along shortest paths, and mark the rest STUCK."""
    seen, via, queue = marks[SEEN], marks[VIA], marks[QUEUE]
    offset, search = graph.first[start], 0
    for node in nodes:
        seen[node] = 0
    for source in nodes:
        while excess[source] > 0 and seen[source] != STUCK:
            search += 1
            queue[0], seen[source] = source, search
            taken, count, filled = 0, 1, False
            while taken < count and excess[source] > 0 and not filled:
                node, taken = queue[taken], taken + 1
                if excess[node] < 0:
                    filled = _push(graph, start, source, node, excess, room, via)
                for arc in range(graph.first[start + node], graph.first[start + node + 1]):
                    head = graph.heads[arc] - start
                    if room[arc - offset] > 0 and seen[head] != search and seen[head] != STUCK:
                        seen[head], via[head], queue[count], count = search, arc, head, count + 1
            if excess[source] > 0 and not filled:
                for k in range(count):
                    seen[queue[k]] = STUCK


@inner
def _denoise_graph(
    x: Floats, graph: Clustered, start: int, step: float, room: Floats, marks: Ints
) -> None:
    """The sets still to solve are runs of NODES, each from `low` to `ENDS[low]`."""
    nodes, ends, seen, offset = marks[NODES], marks[ENDS], marks[SEEN], graph.first[start]
    for arc in range(len(room)):
        room[arc] = step * graph.capacities[offset + arc]
    for k in range(len(x)):
        nodes[k] = k
    low, ends[0] = 0, len(x)
    while low < len(x):
        high, mean = ends[low], 0.0
        for k in range(low, high):
            mean += x[nodes[k]] / (high - low)
        for k in range(low, high):
            x[nodes[k]] -= mean
        _maximum_flow(graph, start, nodes[low:high], x, room, marks)
        middle = low
        for k in range(low, high):
            if seen[nodes[k]] == STUCK:
                nodes[k], nodes[middle], middle = nodes[middle], nodes[k], middle + 1
        level = middle in (low, high)
        for k in range(low, high):
            x[nodes[k]] = mean if level else mean + x[nodes[k]]
        if level:
            low = high
            continue
        ends[low], ends[middle] = middle, high
        for node in nodes[low:middle]:  # the cut's flow is final, so close it to any flow back
            for arc in range(graph.first[start + node], graph.first[start + node + 1]):
                if room[arc - offset] == 0 and seen[graph.heads[arc] - start] != STUCK:
                    room[graph.twins[arc] - offset] = 0


@kernel
def shifted_denoisings(
    coef: Floats, score: Floats, step: float, table: Floats, starts: Ints, graph: Clustered,
    block: int, above: Floats, below: Floats,
) -> None:  # fmt: skip
    """On one block, write `denoise(y - a)` to `above` and `denoise(y + a)` to `below`."""
    start, stop = starts[block], starts[block + 1]
    chain, size, equal = graph.chains[block], stop - start, True
    arcs = graph.first[stop] - graph.first[start]
    work = np.empty((4, 2 * size) if chain else (1, arcs))
    marks = np.empty((5, size), np.int64)
    for k in range(start, stop):
        equal &= table[L1, k] == table[L1, start]
    # Equal weights only shift the answer, so one denoising serves both sides.
    for side in range(1 if equal else 2):
        x, shift = below if side else above, 0.0 if equal else step if side else -step
        for k in range(start, stop):
            x[k] = coef[k] + step * score[k] + shift * table[L1, k]
        if chain:
            _denoise_chain(x[start:stop], graph, start, step, work)
        else:
            _denoise_graph(x[start:stop], graph, start, step, work[0], marks)
    if equal:
        for k in range(start, stop):
            above[k], below[k] = above[k] - step * table[L1, k], above[k] + step * table[L1, k]


@kernel
def _label_clusters(
    step: float, table: Floats, start: int, stop: int, graph: Clustered, out: Floats
) -> None:
    """The Jacobian averages each connected set of equal entries, unless a kink holds that set."""
    members = np.empty(stop - start, np.int64)
    for k in range(start, stop):
        out[AXIS, k] = -1
    for root in range(start, stop):
        if out[AXIS, root] >= 0:
            continue
        value = out[POINT, root]
        held = not table[LOWER, root] < value < table[UPPER, root]
        members[0], out[AXIS, root], taken, count = root, root, 0, 1
        while taken < count:
            node, taken = members[taken], taken + 1
            held |= value == 0 and table[L1, node] > 0
            for head in graph.heads[graph.first[node] : graph.first[node + 1]]:
                if out[AXIS, head] < 0 and out[POINT, head] == value:
                    out[AXIS, head], members[count], count = root, head, count + 1
        rate = 0.0 if held else 1 / (1 + step * table[RIDGE, root])
        for node in members[:count]:
            out[RATE, node] = rate if count == 1 else 0.0
            out[BEND, node] = 0.0 if count == 1 else np.sqrt(rate / count)


@inner
def combine_sides(
    coef: Floats, score: Floats, step: float, table: Floats, start: int, stop: int, out: Floats
) -> None:
    """Write the point and its subgradient, from the two denoisings in the rows RATE and BEND."""
    for k in range(start, stop):
        x = (max(out[RATE, k], 0.0) + min(out[BEND, k], 0.0)) / (1 + step * table[RIDGE, k])
        out[POINT, k] = min(max(x, table[LOWER, k]), table[UPPER, k])
        out[SLOPE, k] = score[k] + (coef[k] - out[POINT, k]) / step


@inner
def prox_fused(
    coef: Floats, score: Floats, step: float, table: Floats, starts: Ints, graph: Clustered,
    block: int, out: Floats,
) -> None:  # fmt: skip
    """The proximal operator on one connected part of the graph, with the table's own terms."""
    start, stop, moves = starts[block], starts[block + 1], False
    above, below = out[RATE], out[BEND]  # these rows are free until the end
    for k in range(start, stop):
        above[k], below[k] = 0.0, 0.0
        moves |= not abs(coef[k] + step * score[k]) <= step * table[L1, k]
    if moves:
        shifted_denoisings(coef, score, step, table, starts, graph, block, above, below)
    combine_sides(coef, score, step, table, start, stop, out)
    _label_clusters(step, table, start, stop, graph, out)


@kernel
def flows_at(point: Floats, slope: Floats, table: Floats, graph: Clustered, flow: Floats) -> None:
    """Write each arc's flow, given a point and a subgradient there of the table and the graph.

    An edge between unequal nodes is full. The others carry off what each node's own terms cannot
    hold of the subgradient: first what is too high, and then what is too low.
    """
    size, arcs = len(graph.first) - 1, len(graph.heads)
    room, excess = np.empty(arcs), np.empty(size)
    marks = np.empty((5, size), np.int64)
    for node in range(size):
        marks[NODES, node] = node
        for arc in range(graph.first[node], graph.first[node + 1]):
            flow[arc] = np.sign(point[node] - point[graph.heads[arc]]) * graph.capacities[arc]
    for sign in (1.0, -1.0):
        for node in range(size):
            x = point[node]
            kink = table[L1, node] if sign * x >= 0 else -table[L1, node]
            excess[node] = sign * (slope[node] - table[RIDGE, node] * x) - kink
            if x == table[UPPER if sign > 0 else LOWER, node]:
                excess[node] = -np.inf
            for arc in range(graph.first[node], graph.first[node + 1]):
                excess[node] -= sign * flow[arc]
                tied = point[graph.heads[arc]] == x
                room[arc] = graph.capacities[arc] - sign * flow[arc] if tied else 0.0
        _maximum_flow(graph, 0, marks[NODES], excess, room, marks)
        for node in range(size):
            for arc in range(graph.first[node], graph.first[node + 1]):
                if point[graph.heads[arc]] == point[node]:
                    flow[arc] = sign * (room[graph.twins[arc]] - room[arc]) / 2
