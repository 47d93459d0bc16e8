"""The partial likelihood and its derivatives over a forest of nested sets. See `RiskSets`.

Every sum of exponentials is held relative to a `top`, so that none overflows or vanishes, and
no risk set is formed by subtracting one sum from another.
"""

import numpy as np

from survopt.base.arrays import Floats, Ints
from survopt.base.compiled import kernel, vector_kernel


@kernel
def set_tops(
    eta: Floats, parent: Ints, links: Ints, deaths: Ints, starts: Ints, nodes: Ints,
    node_top: Floats, time_top: Floats,
) -> None:  # fmt: skip
    """The largest predictor in each set, and among all rows at risk at each event time."""
    for link in range(links.shape[1]):
        node_top[links[1, link]] = max(node_top[links[1, link]], eta[links[0, link]])
    for node in range(len(parent)):
        if parent[node] >= 0:
            node_top[node] = max(node_top[node], node_top[parent[node]])
    for time in range(len(nodes)):
        time_top[time] = node_top[nodes[time]]
        for k in range(starts[time], starts[time + 1]):
            time_top[time] = max(time_top[time], eta[deaths[k]])


@kernel
def risk_sums(
    link_risk: Floats, death_risk: Floats, carry: Floats, reach: Floats, parent: Ints, links: Ints,
    starts: Ints, nodes: Ints, fractions: Floats, costs: Floats, deaths: Ints,
    denominators: Floats, expected: Floats,
) -> None:  # fmt: skip
    """Fill each death's denominator, and add up each row's expected share of the deaths.

    `carry` converts a parent's sum to its child's top, and `reach` a set's sum to its time's.
    """
    mass, hazard = np.zeros(len(parent)), np.zeros(len(parent))
    for link in range(len(link_risk)):
        mass[links[1, link]] += link_risk[link]
    for node in range(len(parent)):
        if parent[node] >= 0:
            mass[node] += carry[node] * mass[parent[node]]
    for time in range(len(nodes)):
        survivors, dying = reach[time] * mass[nodes[time]], 0.0
        for k in range(starts[time], starts[time + 1]):
            dying += death_risk[k]
        on_survivors, on_dying = 0.0, 0.0
        for k in range(starts[time], starts[time + 1]):
            denominators[k] = survivors + fractions[k] * dying
            rate = costs[k] / denominators[k]
            on_survivors, on_dying = on_survivors + rate, on_dying + fractions[k] * rate
        hazard[nodes[time]] = reach[time] * on_survivors
        for k in range(starts[time], starts[time + 1]):
            expected[deaths[k]] += death_risk[k] * on_dying
    for node in range(len(parent) - 1, -1, -1):
        if parent[node] >= 0:
            hazard[parent[node]] += carry[node] * hazard[node]
    for link in range(len(link_risk)):
        expected[links[0, link]] += link_risk[link] * hazard[links[1, link]]


@vector_kernel
def _add(out: Floats, factor: float, row: Floats) -> None:
    for k in range(len(out)):
        out[k] += factor * row[k]


@vector_kernel
def _combine(out: Floats, a: float, first: Floats, b: float, second: Floats) -> None:
    for k in range(len(out)):
        out[k] = a * first[k] + b * second[k]


@kernel
def risk_means(
    link_risk: Floats, death_risk: Floats, carry: Floats, reach: Floats, parent: Ints, links: Ints,
    starts: Ints, nodes: Ints, fractions: Floats, costs: Floats, deaths: Ints,
    denominators: Floats, columns: Floats, means: Floats,
) -> int:  # fmt: skip
    """Fill rows of `means` whose Gram matrix is that of the risk-set means; return their number.

    The means of one time's deaths lie in the plane of two sums, so two rows stand for them all.
    """
    sums, dying = np.zeros((len(parent), columns.shape[1])), np.empty(columns.shape[1])
    for link in range(len(link_risk)):
        _add(sums[links[1, link]], link_risk[link], columns[links[0, link]])
    for node in range(len(parent)):
        if parent[node] >= 0:
            _add(sums[node], carry[node], sums[parent[node]])
    count = 0
    for time in range(len(nodes)):
        first, stop = starts[time], starts[time + 1]
        unit = 1 / denominators[first]
        dying[:] = 0.0
        total, moment, scatter = 0.0, 0.0, 0.0
        for k in range(first, stop):
            _add(dying, death_risk[k] * unit, columns[deaths[k]])
            share = costs[k] / (denominators[k] * unit) ** 2
            total, moment = total + share, moment + share * fractions[k]
        root, mean = np.sqrt(total), moment / total
        _combine(means[count], root * reach[time] * unit, sums[nodes[time]], root * mean, dying)
        count += 1
        if fractions[stop - 1] != fractions[first]:
            for k in range(first, stop):
                scatter += costs[k] * ((fractions[k] - mean) / (denominators[k] * unit)) ** 2
            _combine(means[count], np.sqrt(scatter), dying, 0.0, dying)
            count += 1
    return count
