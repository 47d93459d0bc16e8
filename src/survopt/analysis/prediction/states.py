"""Aalen and Johansen's product of the hazards of moving between states.

At each time `u` at which some hazard jumps, the chances `p` of being in each state become

    p(u) = p(u-) (I + dA(u))

where `dA[i, j]` is the jump in the hazard of moving from `i` to `j`, and each row of `dA` sums to
0. Competing causes are the case in which every move leaves the first state.

Aalen and Johansen (1978), An empirical transition matrix for non-homogeneous Markov chains based on
censored observations, Scandinavian Journal of Statistics 5, 141-150.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from survopt.base.arrays import Bools, Floats, Ints, floats
from survopt.losses.curves.base import TABLE


class Moves(NamedTuple):
    """The position of the state that each hazard leaves, and of the one that it enters."""

    sources: Ints
    targets: Ints

    @classmethod
    def of_causes(cls, count: int) -> "Moves":
        """From state 0 to a state for each cause."""
        return cls(np.zeros(count, np.int64), np.arange(1, count + 1))

    @property
    def n_states(self) -> int:
        return int(max(self.sources.max(), self.targets.max())) + 1

    @property
    def absorbing(self) -> Bools:
        """The states that no move leaves."""
        return ~np.isin(np.arange(self.n_states), self.sources)


def occupancy(
    hazards: Callable[[slice, Floats], Floats],
    moves: Moves,
    start: Ints,
    steps: Floats,
    times: Floats,
) -> Floats:
    """The chance of being in each state, as rows by times by states.

    Args:
        hazards: Gives the cumulative hazards of some rows at some times, as moves by rows by times.
        moves: The states that each hazard joins.
        start: The state in which each row starts.
        steps: The times at which some hazard jumps, rising.
        times: The times that are wanted.
    """
    steps = steps[steps <= times.max(initial=0)]
    found = np.empty((len(start), len(times), moves.n_states))
    size = TABLE // max(len(steps), 1) + 1
    for rows in (slice(low, low + size) for low in range(0, len(start), size)):
        jumps = np.diff(hazards(rows, steps), prepend=0)
        chances = _product(jumps, moves, np.eye(moves.n_states)[start[rows]])
        found[rows] = chances[np.searchsorted(steps, times, "right")].swapaxes(0, 1)
    return found.clip(0, 1)


def _product(jumps: Floats, moves: Moves, first: Floats) -> Floats:
    """The chances before the first step and after each, as steps by rows by states."""
    for source in np.unique(moves.sources):  # no more than everyone can leave a state
        leaving = moves.sources == source
        jumps[leaving] /= np.maximum(jumps[leaving].sum(axis=0), 1)
    states, jumps = np.eye(moves.n_states), floats(jumps.T)
    change = states[moves.targets] - states[moves.sources]
    if np.ptp(moves.sources) == 0:  # with one state to leave, the product is of numbers
        staying = np.cumprod((1 - jumps.sum(axis=2)).clip(0), axis=0)
        jumps[1:] *= staying[:-1, :, None]
        moved = jumps.cumsum(axis=0) * first[:, moves.sources]
        return floats(first + np.pad(moved, ((1, 0), (0, 0), (0, 0))) @ change)
    chances = [first]
    for jump in jumps:
        chances.append(chances[-1] + (chances[-1][:, moves.sources] * jump) @ change)
    return np.array(chances)
