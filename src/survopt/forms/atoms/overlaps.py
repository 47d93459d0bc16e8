"""The working-set test for groups that overlap.

The columns of the groups that are zero can stay there if their score `s` is a sum of vectors `v_g`,
each within its group and with `norm(v_g) <= w_g`. Block coordinate descent seeks them: each group
in turn takes as much as it can of what the others leave,

    v_g <- the projection of v_g + r_g onto its ball,     r = s - sum_g v_g.

What is left in `r` at the end is the direction in which those columns would move.

References:
    Yuan, Liu and Ye (2011), Efficient methods for overlapping group lasso, Advances in Neural
    Information Processing Systems 24.
"""

from typing import NamedTuple

import numpy as np

from survopt.base.arrays import Floats, Ints
from survopt.base.compiled import inner, kernel

# The descent starts on balls that are smaller than the true ones. If the score fits in those, the
# later stages end quickly, and what does not fit shows which groups are near to entering. Each
# stage is a pair: the share of the true radius, and the most sweeps to take.
STAGES = (0.85, 10), (0.99, 40), (1.0, 100)
RESCAN = 8  # sweeps visit only the groups with some score left, which are listed again this often
HELD = -1e-300  # keeps the margin of a group with no score left strictly negative


class Overlaps(NamedTuple):
    """The memberships, in the order of their groups."""

    rows: Ints
    """The entry of the atom's argument that each is."""
    columns: Ints
    starts: Ints


@inner
def _take_share(
    columns: Ints, start: int, stop: int, radius: float, movable: Floats, v: Floats, left: Floats
) -> bool:
    """One group's turn. Returns whether it took all that was left on its columns."""
    room, wanted = radius**2, 0.0
    for k in range(start, stop):
        room -= (1 - movable[k]) * v[k] ** 2
        wanted += movable[k] * (v[k] + left[columns[k]]) ** 2
    share = 1.0 if wanted <= max(room, 0.0) else np.sqrt(max(room, 0.0) / wanted)
    for k in range(start, stop):
        if movable[k]:
            both = v[k] + left[columns[k]]
            v[k], left[columns[k]] = share * both, (1 - share) * both
    return bool(share == 1)


@kernel
def _share_out(
    columns: Ints, starts: Ints, radii: Floats, movable: Floats, most: int, v: Floats, left: Floats
) -> None:
    """Sweep until nothing is `left`. Only the entries of `v` whose `movable` is 1 change."""
    busy, count = np.empty(len(radii), np.int64), 0
    for group in range(len(radii)):
        _take_share(columns, starts[group], starts[group + 1], radii[group], movable, v, left)
    for sweep in range(most):
        if sweep % RESCAN == 0:
            count = 0
            for group in range(len(radii)):
                waiting = False
                for k in range(starts[group], starts[group + 1]):
                    waiting |= left[columns[k]] * movable[k] != 0
                busy[count], count = group, count + waiting
        done = True
        for g in busy[:count]:
            done &= _take_share(columns, starts[g], starts[g + 1], radii[g], movable, v, left)
        if done:
            return


def _norms(overlaps: Overlaps, values: Floats) -> Floats:
    return np.sqrt(np.add.reduceat(values**2, overlaps.starts[:-1]))


def shared_score(
    overlaps: Overlaps, weights: Floats, score: Floats, movable: Floats, start: Floats
) -> tuple[Floats, Floats, Floats]:
    """Share a score among the groups.

    Args:
        overlaps: The groups, none of them empty.
        weights: The weight of each group, which is the radius of its ball.
        score: The score on each column. It matters only on columns with a movable membership.
        movable: By membership, 1 if its multiplier may change and else 0.
        start: By membership, the multipliers to start from.

    Returns:
        The multipliers; the score that they leave on each column; and each group's margin, which
        is positive if score is left on its columns. Negative margins rank the other groups by how
        near they are to entering.
    """
    _, columns, starts = overlaps
    v, sizes = start.copy(), np.sqrt(starts[1:] - starts[:-1])
    left = score - np.bincount(columns, v * movable, len(score))
    for stage, (share, most) in enumerate(STAGES):
        _share_out(columns, starts, share * weights, movable, most, v, left)
        unheld = _norms(overlaps, left[columns] * movable)
        if stage == 0:
            near = np.minimum(unheld + _norms(overlaps, v) - 2 * weights, HELD)
        if not unheld.any():
            break
    return v, left, np.where(unheld > 0, unheld, near) / sizes
