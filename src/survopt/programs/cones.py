"""The Cox loss as nested exponential cones, linear in the rows."""

from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from survopt.base.arrays import Floats, Matrix
from survopt.forms import RiskSets


class Cones(NamedTuple):
    """The loss is the least `cost @ v` with `sums @ exp(exponents @ v + constants) <= 1`.

    That holds up to a constant. `v` is the linear predictor, followed by the logarithm of the total
    risk of each nested set, of the deaths at each time, and of each distinct denominator.
    """

    cost: Floats
    sums: Matrix
    exponents: Matrix
    constants: Floats

    @classmethod
    def of(cls, loss: RiskSets) -> Self:
        n, (rows, sets) = loss.n_rows, loss.links
        risk = np.log(loss.weights) + loss.offset
        filled = np.bincount(sets, minlength=len(loss.parent)) > 0
        # A set with no rows of its own shares its parent's variable. -1 marks an empty one.
        place = np.where(filled, n + np.cumsum(filled) - 1, -1)
        for node in np.flatnonzero(~filled & (loss.parent >= 0)):
            place[node] = place[loss.parent[node]]
        above = np.where(loss.parent >= 0, place[loss.parent], -1)

        time = np.repeat(np.arange(len(loss.nodes)), np.diff(loss.starts))
        tied = np.diff(loss.starts) > 1
        first = n + np.count_nonzero(filled)
        # A lone death needs no sum of its own.
        dying = np.where(tied, first + np.cumsum(tied) - 1, loss.deaths[loss.starts[:-1]])
        dying_risk = np.where(tied, 0, risk[loss.deaths[loss.starts[:-1]]])
        fresh = (np.diff(time, prepend=-1) != 0) | (np.diff(loss.fractions, prepend=2) != 0)
        at, first = time[fresh], first + np.count_nonzero(tied)
        bottom, many = first + np.arange(len(at)), tied[time]

        # Each term is exp(v[part] + constant - v[whole]).
        terms = [
            (rows, place[sets], risk[rows]),
            (above[filled], place[filled], np.zeros(np.count_nonzero(filled))),
            (loss.deaths[many], dying[time[many]], risk[loss.deaths[many]]),
            (place[loss.nodes[at]], bottom, np.zeros(len(at))),
            (dying[at], bottom, np.log(loss.fractions[fresh]) + dying_risk[at]),
        ]
        part, whole, constants = (np.concatenate(column) for column in zip(*terms, strict=True))
        part, whole, constants = part[part >= 0], whole[part >= 0], constants[part >= 0]
        cost = np.zeros(first + len(at))
        cost[:n], cost[first:] = -loss.observed, np.bincount(np.cumsum(fresh) - 1, loss.costs)
        eye = sparse.eye_array(len(cost), format="csr")
        return cls(cost, eye[whole].T[n:], eye[part] - eye[whole], constants)
