"""The partial likelihood and its derivatives over a forest of nested sets. See `RiskSets`.

Every sum of exponentials is held relative to a `top`, so that none overflows or vanishes, and
no risk set is formed by subtracting one sum from another. Indices are cast to unsigned in the
hot loops, which spares the test for negative ones.
"""

from typing import NamedTuple

import numpy as np

from survopt.base.arrays import Floats, Ints
from survopt.base.compiled import inlined, inner, kernel, vector_kernel
from survopt.forms.losses.risk_sweep import SUM_BLOCK

NARROW = 400  # predictors within this range of each other can share one top


class Forest(NamedTuple):
    """The attributes of `RiskSets` that have these names."""

    parent: Ints
    links: Ints
    starts: Ints
    nodes: Ints
    deaths: Ints
    fractions: Floats
    costs: Floats
    weights: Floats
    offset: Floats
    observed: Floats


@vector_kernel
def _dot(first: Floats, second: Floats) -> float:
    """Summed by blocks, since the line search compares values that differ in the last digits."""
    total = 0.0
    for start in range(0, len(first), SUM_BLOCK):
        block = 0.0
        for k in range(np.uint64(start), np.uint64(min(start + SUM_BLOCK, len(first)))):
            block += first[k] * second[k]
        total += block
    return total


@inlined
def _parts(forest: Forest, space: Floats) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """The risk of each link and of each death, the deaths' denominators, the factor that carries a
    parent's sum to its child's top, and the one that carries a set's sum to its time's.
    """
    a = forest.links.shape[1]
    b, c = a + len(forest.deaths), a + 2 * len(forest.deaths)
    d = c + len(forest.parent)
    return space[:a], space[a:b], space[b:c], space[c:d], space[d:]


@kernel
def _rescaled_risks(x: Floats, lowest: float, forest: Forest, space: Floats) -> float:
    """Give each set and time its own top. Returns what the tops add to the loss."""
    link_risk, death_risk, _, carry, reach = _parts(forest, space)
    parent, links, deaths, starts = forest.parent, forest.links, forest.deaths, forest.starts
    top, total = np.empty(len(parent)), 0.0
    for node in range(len(parent)):
        top[node] = lowest
    for link in range(len(link_risk)):
        top[links[1, link]] = max(top[links[1, link]], x[links[0, link]])
    for node in range(len(parent)):
        if parent[node] >= 0:
            top[node] = max(top[node], top[parent[node]])
            carry[node] = np.exp(top[parent[node]] - top[node])
    for link in range(len(link_risk)):
        row = links[0, link]
        link_risk[link] = forest.weights[row] * np.exp(x[row] - top[links[1, link]])
    for time in range(len(reach)):
        highest = top[forest.nodes[time]]
        for k in range(starts[time], starts[time + 1]):
            highest = max(highest, x[deaths[k]])
        reach[time] = np.exp(top[forest.nodes[time]] - highest)
        for k in range(starts[time], starts[time + 1]):
            death_risk[k] = forest.weights[deaths[k]] * np.exp(x[deaths[k]] - highest)
            total += forest.costs[k] * highest
    return total


@inner
def _risks(eta: Floats, forest: Forest, x: Floats, space: Floats) -> float:
    """Fill the risks, using `x` for scratch. Returns the loss less its logarithms."""
    link_risk, death_risk, _, carry, reach = _parts(forest, space)
    lowest, highest = np.inf, -np.inf
    for row in range(len(x)):
        x[row] = eta[row] + forest.offset[row]
        if not lowest <= x[row] <= highest:
            lowest, highest = min(lowest, x[row]), max(highest, x[row])
    for row in range(len(x)):
        x[row] -= highest
    total = -_dot(forest.observed, x)
    if highest - lowest > NARROW:
        return total + _rescaled_risks(x, lowest - highest, forest, space)
    for row in range(len(x)):
        x[row] = forest.weights[row] * np.exp(x[row])
    for link in range(len(link_risk)):
        link_risk[link] = x[np.uint64(forest.links[0, link])]
    for k in range(len(death_risk)):
        death_risk[k] = x[np.uint64(forest.deaths[k])]
    for node in range(len(carry)):
        carry[node] = 1.0
    for time in range(len(reach)):
        reach[time] = 1.0
    return total


@kernel
def partial_likelihood(eta: Floats, forest: Forest, space: Floats, expected: Floats) -> float:
    """Return the loss, and write each row's expected share of the deaths."""
    total = _risks(eta, forest, expected, space)
    link_risk, death_risk, denominators, carry, reach = _parts(forest, space)
    parent, links, starts, nodes = forest.parent, forest.links, forest.starts, forest.nodes
    mass, hazard = np.empty(len(parent)), np.empty(len(parent))
    for row in range(len(expected)):
        expected[row] = 0.0
    for node in range(len(parent)):
        mass[node], hazard[node] = 0.0, 0.0
    for link in range(len(link_risk)):
        mass[np.uint64(links[1, link])] += link_risk[link]
    for node in range(len(parent)):
        if parent[node] >= 0:
            mass[node] += carry[node] * mass[np.uint64(parent[node])]
    for time in range(len(nodes)):
        first, stop, own = (
            np.uint64(starts[time]),
            np.uint64(starts[time + 1]),
            np.uint64(nodes[time]),
        )
        survivors = reach[time] * mass[own]
        if starts[time] + 1 == starts[time + 1]:  # an untied death, without the cost of the loops
            denominators[first] = survivors + death_risk[first]
            on_survivors = forest.costs[first] / denominators[first]
            expected[np.uint64(forest.deaths[first])] = death_risk[first] * on_survivors
        else:
            dying, on_survivors, on_dying = 0.0, 0.0, 0.0
            for k in range(first, stop):
                dying += death_risk[k]
            for k in range(first, stop):
                denominators[k] = survivors + forest.fractions[k] * dying
                rate = forest.costs[k] / denominators[k]
                on_survivors, on_dying = on_survivors + rate, on_dying + forest.fractions[k] * rate
            for k in range(first, stop):
                expected[forest.deaths[k]] = death_risk[k] * on_dying
        hazard[own] = reach[time] * on_survivors
    for node in range(len(parent) - 1, -1, -1):
        if parent[node] >= 0:
            hazard[np.uint64(parent[node])] += carry[node] * hazard[node]
    for link in range(len(link_risk)):
        expected[np.uint64(links[0, link])] += link_risk[link] * hazard[np.uint64(links[1, link])]
    logs = np.empty(len(denominators))
    for k in range(len(logs)):
        logs[k] = np.log(denominators[k])
    return total + _dot(forest.costs, logs)


@kernel
def forest_times(vector: Floats, forest: Forest, space: Floats, out: Floats) -> None:
    """Write the product of a vector with the Gram matrix of the risk sets' shares."""
    link_risk, death_risk, denominators, carry, reach = _parts(forest, space)
    parent, links, starts, nodes = forest.parent, forest.links, forest.starts, forest.nodes
    mass, hazard = np.zeros(len(parent)), np.zeros(len(parent))
    out[:] = 0.0
    for link in range(len(link_risk)):
        mass[links[1, link]] += link_risk[link] * vector[links[0, link]]
    for node in range(len(parent)):
        if parent[node] >= 0:
            mass[node] += carry[node] * mass[parent[node]]
    for time in range(len(nodes)):
        dying, on_survivors, on_dying = 0.0, 0.0, 0.0
        for k in range(starts[time], starts[time + 1]):
            dying += death_risk[k] * vector[forest.deaths[k]]
        for k in range(starts[time], starts[time + 1]):
            mean = (reach[time] * mass[nodes[time]] + forest.fractions[k] * dying) / denominators[k]
            rate = forest.costs[k] * mean / denominators[k]
            on_survivors, on_dying = on_survivors + rate, on_dying + forest.fractions[k] * rate
        for k in range(starts[time], starts[time + 1]):
            out[forest.deaths[k]] = death_risk[k] * on_dying
        hazard[nodes[time]] = reach[time] * on_survivors
    for node in range(len(parent) - 1, -1, -1):
        if parent[node] >= 0:
            hazard[parent[node]] += carry[node] * hazard[node]
    for link in range(len(link_risk)):
        out[links[0, link]] += link_risk[link] * hazard[links[1, link]]


@inner
def _add(out: Floats, factor: float, row: Floats) -> None:
    for k in range(len(out)):
        out[k] += factor * row[k]


@inner
def _combine(out: Floats, a: float, first: Floats, b: float, second: Floats) -> None:
    for k in range(len(out)):
        out[k] = a * first[k] + b * second[k]


@kernel
def risk_means(forest: Forest, space: Floats, columns: Floats, means: Floats) -> int:
    """Fill rows of `means` whose Gram matrix is that of the risk-set means; return their number.

    The means of one time's deaths lie in the plane of two sums, so two rows stand for them all.
    """
    link_risk, death_risk, denominators, carry, reach = _parts(forest, space)
    parent, links, starts, nodes = forest.parent, forest.links, forest.starts, forest.nodes
    deaths, fractions, costs = forest.deaths, forest.fractions, forest.costs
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
