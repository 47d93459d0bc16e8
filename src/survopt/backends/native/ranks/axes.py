"""The inverse of the penalty's part of the Newton matrix, `M = (I - J) / nu + rho I`.

The Jacobian `J` of the proximal operator is diagonal, plus some terms of rank one, whose vectors
`v_a` are called its axes. They lie on disjoint sets of columns: the groups that move, the clusters
of equal coefficients, or the columns under an L1 ball.

So `M = S^-1 (I - sum_a s_a v_a v_a') S^-1` with a diagonal `S` and signs `s`, and a root of its
inverse is `S (I + sum_a gain_a v_a v_a')`, where

    gain_a = ((1 - s_a |v_a|^2)^(-1/2) - 1) / |v_a|^2.

newton.py derives `M`, and direct.py uses this root.
"""

from typing import NamedTuple

import numpy as np

from survopt.backends.native.ranks.clusters import Widths
from survopt.base.arrays import Floats, Ints
from survopt.base.compiled import inner, vector_inner
from survopt.forms.atoms.table import AXIS, BEND, RATE

ROUNDING = 1e-15  # what cancellation leaves of an eigenvalue near zero


class Axes(NamedTuple):
    """Axis `a` has the entries `values[starts[a]:starts[a + 1]]` at the same part of `members`.

    Attributes:
        scale: The diagonal of `S`.
        places: Scratch, by column.
    """

    scale: Floats
    values: Floats
    gains: Floats
    members: Ints
    starts: Ints
    places: Ints

    @classmethod
    def of(cls, size: int) -> "Axes":
        members, starts, places = np.empty((3, size + 1), np.int64)
        return cls(np.empty(size), np.empty(size), np.empty(size), members, starts, places)


@inner
def write_axes(prox: Floats, widths: Widths, coupled: bool | None, budget: bool, axes: Axes) -> int:
    """Read the Jacobian from the output of `prox_table`, and return the number of its axes."""
    scale, values, gains, members, starts, places = axes
    size, count = len(scale), 0
    for k in range(size):
        scale[k], places[k] = 1 / np.sqrt((1 - prox[RATE, k]) / widths.nu + widths.rho), 0
    if coupled is None:  # for which numba compiles none of the rest
        return 0
    for k in range(size):  # a counting sort of the columns by their axis
        if prox[BEND, k]:
            places[int(prox[AXIS, k])] += 1
    starts[0] = 0
    for label in range(size):
        if places[label]:
            starts[count + 1] = starts[count] + places[label]
            places[label], count = starts[count], count + 1
    for k in range(size):
        if prox[BEND, k]:
            place = places[int(prox[AXIS, k])]
            members[place], values[place] = k, prox[BEND, k] * scale[k] / np.sqrt(widths.nu)
            places[int(prox[AXIS, k])] += 1
    for axis in range(count):
        square = 0.0
        for place in range(starts[axis], starts[axis + 1]):
            square += values[place] ** 2
        eigenvalue = max(1 + square if budget else 1 - square, ROUNDING)
        gains[axis] = (1 / np.sqrt(eigenvalue) - 1) / square if square else 0.0
    return count


@vector_inner
def stretch(vector: Floats, axes: Axes, count: int) -> None:
    """Multiply by `I + sum_a gain_a v_a v_a'`."""
    _, values, gains, members, starts, _ = axes
    for axis in range(count):
        # Unsigned indices spare these loops the test for negative ones.
        start, stop, along = np.uint64(starts[axis]), np.uint64(starts[axis + 1]), 0.0
        for place in range(start, stop):
            along += values[place] * vector[np.uint64(members[place])]
        for place in range(start, stop):
            vector[np.uint64(members[place])] += gains[axis] * along * values[place]
