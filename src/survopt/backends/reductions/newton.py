"""Gives a backend for least squares any smooth loss, as one quadratic model after another."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np
from scipy import linalg

from survopt.backends.base import RAW_TOL, Candidate, Request, Solver
from survopt.base.arrays import Floats
from survopt.forms import DenseDesign, Expansion, Smooth, Squares, Task

MOST_STEPS = 100
MOST_ANSWERS = 20
FIRST_DAMPING, LEAST_DAMPING, MOST_DAMPING = 1e-4, 1e-13, 1e8
ROUNDING, ROUGHEST = 1e-14, 1e-3


def newton(solve: Solver, request: Request) -> Iterator[Candidate]:
    """The coefficients after each damped proximal Newton step.

    The loop moves only towards an answer that lowers the model, so it gets nowhere by itself.
    """
    task, loss, last = request.task, request.task.loss, request.previous
    assert isinstance(loss, Smooth)
    coef = task.penalty.feasible(last.coef) if last else task.penalty.least
    if not task.size:
        yield Candidate(coef)
        return
    columns, objective = task.design.dense(), task.objective(coef)
    damping, unit, idle, steps = FIRST_DAMPING, 0.0, 0, request.max_iter or MOST_STEPS
    progress, raw = np.inf, None
    for number in range(1, steps + 1):
        expansion = loss.at(columns @ coef)
        hessian = expansion.gram(columns)
        unit = max(unit, float(np.diag(hessian).max())) or 1.0
        model = _model(task, coef, expansion, hessian, damping * unit)
        previous = Candidate(coef) if last or number > 1 else None
        # While the objective still falls fast, a rough step is as good as an exact one.
        tol = max(request.tol, min(progress, ROUGHEST))
        inner = replace(request, task=model, tol=tol, previous=previous)
        answers = list(islice(solve(inner), MOST_ANSWERS))
        move = answers[-1].coef - coef
        promised = model.objective(coef) - model.objective(answers[-1].coef)
        slack, before, length = ROUNDING * task.gap_unit(objective), objective, 1.0
        if promised < -ROUNDING * max(model.objective(coef), task.gap_unit(objective)):
            length = 0.0
        while length > 1e-6:
            trial = answers[-1].coef if length == 1 else coef + length * move
            if (value := task.objective(trial)) <= objective - 1e-4 * length * promised + slack:
                coef, objective, raw = trial, value, answers[-1].own
                break
            length /= 2
        damping = float(
            np.clip(damping * (0.03 if length == 1 else 10), LEAST_DAMPING, MOST_DAMPING)
        )
        progress = (before - objective) / (task.gap_unit(objective) or 1.0)
        idle = idle + 1 if before - objective <= slack else 0
        stopped = answers[-1].stopped or request.stopped(steps - number)
        # One step past the tolerance costs little, and doubles the digits of the coefficients.
        if stopped or idle or progress <= request.tol:
            yield Candidate(coef, stopped=stopped, raw=raw or answers[-1].own)
        if stopped or idle == 3:
            return


def cones_then_newton(solve: Solver, request: Request) -> Iterator[Candidate]:
    """A backend's answers on cones and, if more are wanted, its Newton steps from the best of them.

    Conic solvers stall on long chains of cones, and under a faint penalty. The steps only add
    digits: the answer on cones stays the solver's own point, and must be as low as theirs.
    """
    task, answers = request.task, []
    for answer in solve(request):
        answers.append(answer)
        yield answer
    best = min(answers, key=lambda answer: task.objective(answer.coef))
    reached = task.objective(best.own.coef)
    for answer in newton(solve, replace(request, previous=best)):
        if reached - task.objective(answer.coef) > RAW_TOL * task.gap_unit(reached):
            return
        yield replace(answer, raw=best.own)


def _model(task: Task, coef: Floats, expansion: Expansion, hessian: Floats, damping: float) -> Task:
    """Least squares with the loss's gradient at `coef`, and its Hessian plus `damping`."""
    values, vectors = linalg.eigh(hessian, check_finite=False)
    lengths = np.sqrt(np.maximum(values, 0) + damping)
    root = lengths[:, None] * vectors.T
    response = root @ coef + task.design.score(expansion.slope) @ vectors / lengths
    squares = Squares(response, np.ones(task.size), intercept=False)
    return Task(DenseDesign(root), squares, task.penalty, task.null_loss)
