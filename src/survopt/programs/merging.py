"""Hinges that are the same function of the coefficients, as discrete data give by the thousand."""

from dataclasses import replace

import numpy as np

from survopt.base.arrays import Ints
from survopt.forms import Hinges, Task

# Hinges are compared after rounding to this. A much finer grain would let rounding errors part
# equal hinges, and a much coarser one would merge unequal ones, which changes the loss.
GRAIN = 1e-13


def merged(task: Task) -> tuple[Task, Ints, Ints]:
    """The task with equal hinges as one, the hinges that it keeps, and where each of the old went.

    Two hinges count as equal if they are at two random coefficients and at zero.
    """
    loss = task.loss
    assert isinstance(loss, Hinges)
    draws = np.random.default_rng(0).standard_normal((2, task.size)) / np.sqrt(task.size)
    probes = [loss.matrix @ task.design.dot(coef) for coef in draws]
    keys = np.round(np.array([*probes, loss.constants / loss.spread]) / GRAIN)
    order = np.lexsort(keys)
    first = np.append(True, np.diff(keys[:, order]).any(axis=0))
    if first.all():
        return task, np.arange(loss.size), np.arange(loss.size)
    kept, place = order[first], np.empty(loss.size, np.int64)
    place[order] = np.cumsum(first) - 1
    fewer = Hinges(loss.matrix[kept], loss.constants[kept], np.bincount(place, loss.costs))
    fewer.spread = loss.spread
    return replace(task, loss=fewer), kept, place
