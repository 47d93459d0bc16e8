"""Notices a parametric fit whose scale has reached an end of its range.

The task holds `tau`, which is one over the scale and 1 at the start, as the coefficient `tau - 1`.
With no exact time and no bounded interval, as in current-status data, the loss stays finite as
`tau` falls to zero, and its infimum can lie at that edge of its domain. No ray leads there, so
`recession` does not see it.
"""

from dataclasses import replace

import numpy as np

from survopt.base.arrays import Floats, floats
from survopt.forms import LossForm, Task
from survopt.solving.recession import LEVEL, SHARP

SMALL_TAU = 1e-3  # below this a fit may be pressed against the edge
LEAST_TAU = 1e-6  # the bound that stands in for the edge
BARRIER = 1e-4  # a rise of the loss, as `tau` falls from that to its square, that keeps fits away
TO_EDGE = 0.99  # the share of the way to the edge at which the loss is probed, as it may end there


def has_open_edge(loss: LossForm) -> bool:
    """Whether a loss with a scale stays finite as `tau` falls to zero."""
    n, values = loss.n_rows - loss.n_extra, []
    for tau in (LEAST_TAU, LEAST_TAU**2):
        eta = np.zeros(loss.n_rows)
        eta[n] = (tau - 1) * np.sqrt(n)
        values.append(loss.value(eta))
    return values[1] - values[0] < BARRIER


def with_least_tau(task: Task) -> Task:
    """The task with a bound just short of the edge. A solver can rest on a bound and go on in the
    other coefficients, where the edge would stop every line search."""
    column, lower = _tau_column(task), task.penalty.lower.copy()
    lower[column] = max(lower[column], LEAST_TAU - 1)
    return replace(task, penalty=replace(task.penalty, lower=lower))


def scale_ray(task: Task, coef: Floats) -> Floats | None:
    """The direction in which a fit's `tau` has run to an end of its range, if it has."""
    column = _tau_column(task)
    if SMALL_TAU <= (tau := 1 + coef[column]) < SHARP:
        return None
    along = floats(np.arange(task.size) == column)
    if tau >= SHARP:
        return along
    here, nearer = (task.loss.value(task.design.dot(coef - t * tau * along)) for t in (0, TO_EDGE))
    return -along if nearer <= here + LEVEL * task.gap_unit(here) else None


def _tau_column(task: Task) -> int:
    return task.size - task.loss.intercept - task.loss.n_extra
