"""Compares the form that the backends are given with the loss's own formula.

All backends and the certificate share that form, so none of them could tell that it is wrong.
"""

import numpy as np

from survopt.base.arrays import Floats
from survopt.certificate.raw_gap import with_gap_unit
from survopt.forms import Task
from survopt.losses.components import Fitting
from survopt.problem import Problem

MOVES = (0.0, 0.003, -0.003, 0.5)  # in lengths of the fit
EXTRA_MOVE = 0.01  # the intercept and any scale move only this far, as a scale must stay positive


def mismatch(problem: Problem, task: Task, at: Floats, fit: Floats) -> float | None:
    """How far the task's loss is from the formula, at a fit and around it; None without one.

    A smooth form's tangent at the fit must also stay under the formula, which tests its gradient.

    Args:
        problem: Its loss has the formula.
        task: Its task, frozen at `at`.
        at: Coefficients in the units of X.
        fit: Coefficients of the task.
    """
    frozen_at = at if Fitting.of(problem.loss).iterated else None
    task = with_gap_unit(task if Fitting.of(problem.loss).iterated else task.compressed())
    columns = len(problem.lowering.kept)
    move = np.random.default_rng(0).standard_normal(len(fit)) / np.sqrt(len(fit) or 1)
    move[:columns] *= np.linalg.norm(fit[:columns]) or 1.0
    move[columns:] *= EXTRA_MOVE
    errors = []
    for length in MOVES:
        inner = task.penalty.clip(fit + length * move)
        if (defined := problem.lowering.defined_loss(inner, frozen_at)) is None:
            return None
        if (given := task.loss.value(task.design.dot(inner))) == defined == np.inf:
            continue
        error = abs(given - defined)
        if task.loss.differentiable:
            _, here, score = task.tangent(fit)
            error = max(error, here.value - float(score @ (inner - fit)) - defined)
        unit = task.gap_unit(abs(defined) + task.penalty.value(task.penalty.feasible(fit)))
        errors.append((error - task.loss.rounding) / (unit or 1.0))
    return float(np.max(errors, initial=0))
