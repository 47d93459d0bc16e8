"""The one loop behind Buckley-James, log-rank, SCAD and MCP: freeze, solve, repeat.

Each of these has a convex objective `F(b; c)` once something is frozen at coefficients `c`: the
imputed responses, the weights of the pairs, or the slopes of the concave penalty. The loop is

    b_next = argmin over b of F(b; b_last).

For SCAD and MCP, `F` is a majorant of the true objective, so the loop descends to a stationary
point. Buckley-James and log-rank solve estimating equations that have jumps, and need have no
fixed point. So the loop also ends when it returns to an earlier fit, or circles a steady mean.

References:
    Buckley and James (1979), Linear regression with censored data, Biometrika 66.
    Jin, Lin, Wei and Ying (2003), Rank-based inference for the accelerated failure time model,
    Biometrika 90(2).
    Zou and Li (2008), One-step sparse estimates in nonconcave penalized likelihood models, Annals
    of Statistics.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from survopt.backends import Candidate
from survopt.base.arrays import Floats
from survopt.base.status import Status
from survopt.certificate import Certificate
from survopt.forms import Task
from survopt.losses.components import Fitting
from survopt.problem import Problem
from survopt.solving.minimise import TaskSolution

SETTLED = 1e-6  # movement of the standardised coefficients
DESCENDED = 1e-9  # the same for a non-convex penalty, which converges, and often slowly
LEVEL = 1e-10  # a relative fall this small is a move along a face of a piecewise-linear loss
MAX_ROUNDS = 2000  # far above the tens that a loop takes, as it also ends when it wanders
WINDOW = 40  # rounds over which a loop's mean is taken
NEARBY = 0.05  # the widest swing of a cycle in which no fit repeats, over the largest coefficient
WANDERING = 300  # rounds without a step shorter than all before, after which a loop gives up
REPEATED = 1e-3  # a fit within this share of a step of an earlier one repeats it; a spiral does not
DRIFTING = 0.4  # a mean that moves by this share of the swing between windows is still travelling
CONTRACTING = 0.6  # a swing that falls to this share between windows may yet reach a fixed point


def settle(
    problem: Problem, solve: Callable[[Task], TaskSolution], max_iter: int | None
) -> tuple[Task, TaskSolution]:
    """Refit until the coefficients stop or repeat. Returns the task frozen at the coefficients,
    and their certificate on it, with the bound that solving that task gave.
    """
    can_cycle = Fitting.of(problem.loss).iterated
    limit, done = (SETTLED, Status.FIXED_POINT) if can_cycle else (DESCENDED, Status.LOCAL_OPTIMUM)
    coef, _, extra = problem.lowering.estimate(solve(problem.task()).candidate.coef)
    history, shortest, shortest_turn = _History(problem.deviation), np.inf, 0
    for turn in range(max_iter or MAX_ROUNDS):
        task, inner = problem.task(coef, extra), problem.lowering.to_task(coef, extra)
        if task.loss.intercept:
            inner[-1] = task.loss.best_shift(task.design.dot(inner))
        following = solve(task)
        certificate = Certificate.of(task, task.objective(inner), following.certificate.bound)
        held = Candidate(inner, method=following.candidate.method)
        here = TaskSolution(held, certificate, following.status, following.raw_gap)
        if following.status == Status.DIVERGED:
            return task, following
        if following.status != Status.OPTIMAL:
            return task, here
        last, (coef, _, extra) = coef, problem.lowering.estimate(following.candidate.coef)
        moved = float((np.abs(coef - last) * problem.deviation).max())
        # A last step that frees a zero, however small, is taken.
        if moved < limit and np.array_equal(coef != 0, last != 0):
            return task, replace(here, status=done)
        # Where the minimiser is a face, or known only roughly, it may move without descending.
        kinked = not task.loss.differentiable
        flat = kinked or moved < SETTLED
        slack = LEVEL * task.gap_unit(certificate.objective) if kinked else 0.0
        if (
            not can_cycle
            and flat
            and certificate.objective <= following.certificate.objective + slack
        ):
            return task, replace(here, status=done)
        if can_cycle:
            history.add(last, here)
            repeat = history.first_near(coef, min(limit, REPEATED * moved))
            if member := repeat or history.centre():
                coef, _, extra = problem.lowering.estimate(member.candidate.coef)
                task = problem.task(coef, extra)
                status = done if moved < limit else Status.CYCLE
                return task, replace(member, status=status, raw_gap=following.raw_gap)
            if moved < shortest:
                shortest, shortest_turn = moved, turn
            elif max_iter is None and turn > shortest_turn + WANDERING:
                break
    return task, replace(here, status=Status.MAX_ITER)


class _History:
    """The fits of a loop, which can be searched by their standardised coefficients."""

    def __init__(self, deviation: Floats) -> None:
        self.deviation, self.lengths = deviation, np.zeros(0)
        self.fits: list[tuple[Floats, TaskSolution]] = []

    def add(self, coef: Floats, solved: TaskSolution) -> None:
        self.fits.append((coef, solved))
        self.lengths = np.append(self.lengths, np.abs(coef * self.deviation).max())

    def first_near(self, coef: Floats, distance: float) -> TaskSolution | None:
        length = np.abs(coef * self.deviation).max()
        for k in np.flatnonzero(np.abs(self.lengths - length) < distance):
            if (np.abs(self.fits[k][0] - coef) * self.deviation).max() < distance:
                return self.fits[k][1]
        return None

    def centre(self) -> TaskSolution | None:
        """The fit nearest to the mean, once the loop circles that mean without repeating itself.

        The estimating equations jump when two residuals change places, and may jump across zero.
        There is then no fixed point, and with many columns the first repeat is a long way off.
        """
        if len(self.fits) % WINDOW or len(self.fits) < 3 * WINDOW:
            return None
        recent = np.array([coef for coef, _ in self.fits[-2 * WINDOW :]]) * self.deviation
        halves = recent.reshape(2, WINDOW, -1)
        means = halves.mean(axis=1)
        earlier_swing, swing = np.abs(halves - means[:, None]).max(axis=(1, 2))
        drifts = np.abs(means[1] - means[0]).max() > DRIFTING * swing
        contracts = swing < CONTRACTING * earlier_swing
        if drifts or contracts or swing > NEARBY * np.abs(means).max():
            return None
        nearest = np.linalg.norm(halves[1] - means[1], axis=1).argmin()
        return self.fits[int(nearest) - WINDOW][1]
