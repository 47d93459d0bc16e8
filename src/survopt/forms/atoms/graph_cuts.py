"""Total variation denoising on a graph: the compiled proximal operator of the fused lasso.

    minimise  sum_k (x_k - y_k)^2 / 2  +  sum_edges capacity_ij abs(x_i - x_j)

The dual variable is a flow within the capacities, and `x = y - outflow`. On a chain, dynamic
programming takes linear time. On any other graph a maximum flow tries to level all nodes at their
mean. If it cannot, its minimum cut parts the nodes that end above the mean from the others, and
each side is solved alone. The flows come from the push-relabel method.

The nodes with `x_k > t` depend only on the slope at `t` of each node's own terms. So with L1
weights `a`, which need not be equal, the answer is

    max(denoise(y - a), 0) - max(denoise(-y - a), 0).

A ridge and bounds that are the same on joined nodes then scale and clip it. Only one sign of
each denoising matters, so on a graph the first cut is at zero, and most nodes need no other.

References:
    Johnson (2013), A dynamic programming algorithm for the fused lasso and L0-segmentation,
    Journal of Computational and Graphical Statistics 22(2).
    Chambolle and Darbon (2009), On total variation minimization and surface evolution using
    parametric maximum flows, International Journal of Computer Vision 84(3).
    Goldberg and Tarjan (1988), A new approach to the maximum-flow problem, Journal of the
    ACM 35(4).
"""

import numpy as np

from survopt.base.arrays import Floats, Ints
from survopt.base.compiled import inlined, inner, kernel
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

# Within a block, nodes and arcs are numbered from 0. `room` is each arc's residual capacity, and
# `excess` each node's inflow less its outflow. The integer work array `marks` has these rows:
#   NODES   the nodes, ordered so that each set that is still to be solved is contiguous
#   ENDS    at the first place of each such set, the place after its last
#   HEIGHT  the distance labels of the push-relabel method
#   QUEUE   the nodes that have an excess to push
NODES, ENDS, HEIGHT, QUEUE = range(4)
STUCK = 2**40  # the height of a node with no residual path to any node of negative excess
ROUNDING = 1e-15  # an excess this small, against the flows that it sums, is not worth pushing


@inner
def _denoise_chain(x: Floats, graph: Clustered, start: int, step: float, work: Floats) -> None:
    """The slope of the least cost up to a node is piecewise linear in that node's value.

    Its knots lie in a double-ended queue, each with its change of the line `slope * x + level`.
    """
    # Johnson's dynamic program. At node k, the forward pass finds where that slope equals minus and
    # plus the weight `link` of the next edge, by walking in from the left along the line (a, b) and
    # from the right along (c, d). It stores the two points in `low[k]` and `x[k]`. The backward
    # pass sets each node to the value of the next, clipped between its two points.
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
def _measure_heights(
    graph: Clustered, start: int, nodes: Ints, excess: Floats, room: Floats, marks: Ints
) -> int:
    """Set each node's height to its distance from those that lack flow, by breadth-first search.

    Returns how many have an excess and are not stuck. They start the queue, farthest first.
    """
    height, queue, offset = marks[HEIGHT], marks[QUEUE], graph.first[start]
    taken, count, waiting = 0, 0, 0
    for node in nodes:
        height[node] = STUCK
        if excess[node] < 0:
            height[node], queue[count], count = 0, node, count + 1
    while taken < count:
        node, taken = queue[taken], taken + 1
        for arc in range(graph.first[start + node], graph.first[start + node + 1]):
            head = graph.heads[arc] - start
            if room[graph.twins[arc] - offset] > 0 and height[head] == STUCK:
                height[head], queue[count], count = height[node] + 1, head, count + 1
    for k in range(count):
        if excess[queue[k]] > 0:
            queue[waiting], waiting = queue[k], waiting + 1
    for k in range(waiting // 2):
        queue[k], queue[waiting - 1 - k] = queue[waiting - 1 - k], queue[k]
    return waiting


@inner
def _maximum_flow(
    graph: Clustered, start: int, nodes: Ints, excess: Floats, room: Floats, marks: Ints
) -> None:
    """Push excess downhill to the nodes that lack flow. What cannot reach them ends as STUCK."""
    height, queue, offset, size = marks[HEIGHT], marks[QUEUE], graph.first[start], len(nodes)
    waiting = _measure_heights(graph, start, nodes, excess, room, marks)
    while waiting:
        front, raised = 0, 0
        # After so many relabellings of single nodes, a global one by search is cheaper.
        while waiting and 2 * raised < size:
            node, front, waiting, lowest = queue[front], (front + 1) % size, waiting - 1, STUCK - 1
            for arc in range(graph.first[start + node], graph.first[start + node + 1]):
                head = graph.heads[arc] - start
                if room[arc - offset] <= 0 or excess[node] <= 0:
                    continue
                if height[head] >= height[node]:
                    lowest = min(lowest, height[head])
                    continue
                amount = min(excess[node], room[arc - offset])
                if excess[head] <= 0 < excess[head] + amount:
                    queue[(front + waiting) % size], waiting = head, waiting + 1
                room[arc - offset] -= amount
                room[graph.twins[arc] - offset] += amount
                excess[node] -= amount
                excess[head] += amount
            if excess[node] > 0:
                height[node], raised = lowest + 1, raised + 1
                if height[node] != STUCK:
                    queue[(front + waiting) % size], waiting = node, waiting + 1
        waiting = _measure_heights(graph, start, nodes, excess, room, marks)


@inner
def _cut(
    x: Floats, graph: Clustered, start: int, nodes: Ints, level: float, room: Floats, marks: Ints
) -> int:
    """Put first the nodes that end above a level, and count them. `x` loses each outflow."""
    height, offset, above = marks[HEIGHT], graph.first[start], 0
    for node in nodes:
        x[node] -= level
    _maximum_flow(graph, start, nodes, x, room, marks)
    for k in range(len(nodes)):
        node = nodes[k]
        x[node] += level
        if height[node] == STUCK:
            nodes[k], nodes[above], above = nodes[above], node, above + 1
            for arc in range(graph.first[start + node], graph.first[start + node + 1]):
                # The flow across the cut is final, so close it to any flow back.
                if room[arc - offset] <= 0 and height[graph.heads[arc] - start] != STUCK:
                    room[graph.twins[arc] - offset] = 0
    return above


@inner
def _denoise_graph(
    x: Floats, graph: Clustered, start: int, step: float, floor: float, room: Floats, marks: Ints
) -> None:
    """Denoise the nodes that end above `floor`, and leave the others at some value up to it.

    The sets still to solve are runs of NODES, each from `low` to `ENDS[low]`.
    """
    nodes, ends, offset = marks[NODES], marks[ENDS], graph.first[start]
    for arc in range(len(room)):
        room[arc] = step * graph.capacities[offset + arc]
    for k in range(len(x)):
        nodes[k] = k
    low, count = 0, _cut(x, graph, start, nodes, floor, room, marks)
    ends[0] = count
    while low < count:
        part, mean = nodes[low : ends[low]], 0.0
        for node in part:
            mean += x[node] / len(part)
        above = _cut(x, graph, start, part, mean, room, marks) if len(part) > 1 else 0
        if 0 < above < len(part):
            ends[low + above], ends[low] = ends[low], low + above
            continue
        for node in part:
            x[node] = mean
        low += len(part)


@kernel
def shifted_denoisings(
    coef: Floats, score: Floats, step: float, table: Floats, starts: Ints, graph: Clustered,
    block: int, near: float, out: Floats,
) -> None:  # fmt: skip
    """On one block, write `denoise(y - a)` to the row RATE, and `denoise(-y - a)` to BEND.

    Values below `-near` times the least of `a` may be wrong, though they stay below it.
    """
    start, stop = starts[block], starts[block + 1]
    chain, size, least, most = graph.chains[block], stop - start, np.inf, 0.0
    arcs = graph.first[stop] - graph.first[start]
    work = np.empty((4, 2 * size) if chain else (1, arcs))
    marks = np.empty((4, size), np.int64)
    for k in range(start, stop):
        least, most = min(least, table[L1, k]), max(most, table[L1, k])
    for side in (RATE, BEND):
        x, sign = out[side, start:stop], 1.0 if side == RATE else -1.0
        if chain and side == BEND and least == most:  # equal weights only shift the first side
            for k in range(start, stop):
                out[BEND, k] = -out[RATE, k] - 2 * step * least
            return
        for k in range(start, stop):
            out[side, k] = sign * (coef[k] + step * score[k]) - step * table[L1, k]
        if chain:
            _denoise_chain(x, graph, start, step, work)
        else:
            _denoise_graph(x, graph, start, step, -near * step * least, work[0], marks)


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
            for arc in range(graph.first[node], graph.first[node + 1]):
                head = graph.heads[arc]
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
        x = (max(out[RATE, k], 0.0) - max(out[BEND, k], 0.0)) / (1 + step * table[RIDGE, k])
        out[POINT, k] = min(max(x, table[LOWER, k]), table[UPPER, k])
        out[SLOPE, k] = score[k] + (coef[k] - out[POINT, k]) / step


@inner
def prox_fused(
    coef: Floats, score: Floats, step: float, table: Floats, starts: Ints, graph: Clustered,
    block: int, out: Floats,
) -> None:  # fmt: skip
    """The proximal operator on one connected part of the graph, with the table's own terms."""
    start, stop, moves = starts[block], starts[block + 1], False
    for k in range(start, stop):
        out[RATE, k], out[BEND, k] = 0.0, 0.0  # these rows are free until the end
        moves |= not abs(coef[k] + step * score[k]) <= step * table[L1, k]
    if moves:
        shifted_denoisings(coef, score, step, table, starts, graph, block, 0.0, out)
    combine_sides(coef, score, step, table, start, stop, out)
    _label_clusters(step, table, start, stop, graph, out)


@inlined
def _most_held(x: float, table: Floats, node: int, sign: float) -> float:
    """The largest `sign * slope` of a node's own terms at `x`: its L1 weight, ridge and bounds."""
    if x == table[UPPER if sign > 0 else LOWER, node]:
        return np.inf
    kink = table[L1, node] if sign * x >= 0 else -table[L1, node]
    return kink + sign * table[RIDGE, node] * x  # type: ignore[no-any-return]


@inlined
def _pass_back(point: Floats, slope: Floats, table: Floats, graph: Clustered, flow: Floats) -> None:
    """From the last node to the first, each gives an earlier equal one what it cannot hold.

    On a chain without L1 weights that is the whole answer, at the cost of a running sum.
    """
    for node in range(len(graph.first) - 2, -1, -1):
        x, left, back = point[node], slope[node], -1
        for arc in range(graph.first[node], graph.first[node + 1]):
            left -= flow[arc]
            if graph.heads[arc] < node and point[graph.heads[arc]] == x:
                back = arc
        if back >= 0:
            low, high = -_most_held(x, table, node, -1.0), _most_held(x, table, node, 1.0)
            surplus, capacity = left - min(max(left, low), high), graph.capacities[back]
            flow[back] = min(max(surplus, -capacity), capacity)
            flow[graph.twins[back]] = -flow[back]


@kernel
def flows_at(point: Floats, slope: Floats, table: Floats, graph: Clustered, flow: Floats) -> None:
    """Write each arc's flow, given a point and a subgradient there of the table and the graph.

    An edge between unequal nodes is full. The others carry off what each node's own terms cannot
    hold of the subgradient: first what is too high, and then what is too low.
    """
    size, arcs = len(graph.first) - 1, len(graph.heads)
    room, excess = np.empty(arcs), np.empty(size)
    marks = np.empty((4, size), np.int64)
    for node in range(size):
        marks[NODES, node] = node
        for arc in range(graph.first[node], graph.first[node + 1]):
            flow[arc] = np.sign(point[node] - point[graph.heads[arc]]) * graph.capacities[arc]
    _pass_back(point, slope, table, graph, flow)
    for sign in (1.0, -1.0):
        for node in range(size):
            x, summed = point[node], abs(slope[node])
            excess[node] = sign * slope[node] - _most_held(x, table, node, sign)
            for arc in range(graph.first[node], graph.first[node + 1]):
                excess[node], summed = excess[node] - sign * flow[arc], summed + abs(flow[arc])
                tied = point[graph.heads[arc]] == x
                room[arc] = graph.capacities[arc] - sign * flow[arc] if tied else 0.0
            if abs(excess[node]) <= ROUNDING * summed:
                excess[node] = 0.0
        _maximum_flow(graph, 0, marks[NODES], excess, room, marks)
        for node in range(size):
            for arc in range(graph.first[node], graph.first[node + 1]):
                if point[graph.heads[arc]] == point[node]:
                    flow[arc] = sign * (room[graph.twins[arc]] - room[arc]) / 2
