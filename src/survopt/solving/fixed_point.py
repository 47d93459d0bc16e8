"""The one loop behind Buckley-James, log-rank, SCAD and MCP: freeze, solve, repeat."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from survopt.base.status import Status
from survopt.forms import Task
from survopt.losses import FixedPointLoss
from survopt.problem import Problem
from survopt.solving.certificate import Certificate
from survopt.solving.run import Outcome

SETTLED = 1e-6  # movement of the standardised coefficients
DESCENDED = 1e-9  # the same for a non-convex penalty, which converges, and often slowly
MAX_ROUNDS = 2000


def settle(problem: Problem, solve: Callable[[Task], Outcome], max_iter: int | None) -> Outcome:
    """Refit until the coefficients stop or repeat. The certificate is that of the task frozen at
    the coefficients returned, with the bound that solving that task gave.
    """
    can_cycle = isinstance(problem.loss, FixedPointLoss)
    limit, done = (SETTLED, Status.FIXED_POINT) if can_cycle else (DESCENDED, Status.LOCAL_OPTIMUM)
    current = solve(problem.task())
    visited: list[Outcome] = []
    coef = problem.from_task(current.candidate.coef)[0]
    places = [coef * problem.deviation]
    for _ in range(max_iter or MAX_ROUNDS):
        task = problem.task(at=coef)
        inner = problem.to_task(coef)
        if task.loss.intercept:
            inner[-1] = task.loss.best_shift(task.design.dot(inner))
        following = solve(task)
        judged = Certificate.of(task, task.objective(inner), following.certificate.lower_bound)
        visited.append(Outcome(replace(current.candidate, coef=inner), judged, following.status))
        if following.status != Status.OPTIMAL:
            return visited[-1]
        current, coef = following, problem.from_task(following.candidate.coef)[0]
        place = coef * problem.deviation
        moved = np.abs(place - places[-1]).max()
        # A last step that frees a zero, however small, is taken.
        if moved < limit and np.array_equal(place != 0, places[-1] != 0):
            return replace(visited[-1], status=done)
        if can_cycle:
            # Closer than a small part of the last step, so a slow spiral inwards is no cycle.
            near = min(limit, 1e-3 * moved)
            probe = int(np.abs(place - places[-1]).argmax())
            for member, earlier in zip(visited, places, strict=True):
                if (
                    abs(earlier[probe] - place[probe]) < near
                    and np.abs(earlier - place).max() < near
                ):
                    return replace(member, status=done if moved < limit else Status.CYCLE)
        else:
            del visited[:-1], places[:]
        places.append(place)
    return replace(visited[-1], status=Status.MAX_ITER)
