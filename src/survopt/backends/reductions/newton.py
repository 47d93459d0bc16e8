"""Proximal Newton: gives a backend for least squares any smooth loss, as a series of models.

At coefficients `b` with the gradient `g` and the Hessian `H`, the backend minimises

    g'd + d'(H + damping I) d / 2 + penalty(b + d),

written as least squares, and a line search on the true objective follows. In a sum with a
piecewise-linear part, that part stays the backend's loss and the model joins the penalty.

References:
    Lee, Sun and Saunders (2014), Proximal Newton-type methods for minimizing composite functions,
    SIAM Journal on Optimization 24(3).
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np
from scipy import linalg

from survopt.backends.reductions.sums import Distance
from survopt.backends.request import Candidate, Request, Solver
from survopt.base.arrays import Floats
from survopt.certificate.raw_gap import ABSOLUTE, RAW_TOL
from survopt.forms import (
    DenseDesign,
    Expansion,
    LossForm,
    PenaltyForm,
    Squares,
    Task,
    Total,
)
from survopt.forms.losses.total import SmoothTotal
from survopt.numerics.line_search import backtrack

MOST_STEPS = 100  # a finite minimiser takes about ten, and one at infinity about thirty
MOST_ANSWERS = 20  # taken from the solver for one model
PATIENCE = 3  # steps without a fall in the objective, after which the loop ends
FIRST_DAMPING, LEAST_DAMPING, MOST_DAMPING = 1e-4, 1e-13, 1e8  # against the largest curvature
RELAX, TIGHTEN = 0.03, 10  # the damping's factor after a full step, and after any other
LEAST_BESIDE_KINKS = 1e-6  # a flatter model could not take up the error of a dual point
ROUNDING = 1e-14  # the relative error of an objective
ROUGHEST = 1e-3  # the largest gap that is asked of a model
MOST_TRIALS = 12  # of a line search: a step that needs more calls for damping instead


def newton(solve: Solver, request: Request) -> Iterator[Candidate]:
    """The coefficients after each damped proximal Newton step.

    The loop moves only towards an answer that lowers the model, so it gets nowhere by itself.
    """
    task, last = request.task, request.previous
    smooth, kinked = _parts(task.loss)
    coef = task.penalty.feasible(last.coef) if last else task.penalty.least
    if not task.size:
        yield Candidate(coef)
        return
    columns, objective = task.design.dense(), task.objective(coef)
    damping, unit, idle, steps = FIRST_DAMPING, 0.0, 0, request.max_iter or MOST_STEPS
    progress, taken, kept = np.inf, None, [1.0] * len(task.penalty.split)
    for number in range(1, steps + 1):
        expansion = smooth.at(columns @ coef)
        hessian = expansion.gram(columns)
        unit = max(unit, float(np.diag(hessian).max())) or 1.0
        model = _model(
            task, kinked, *_least_squares(task, coef, expansion, hessian, damping * unit)
        )
        # While the objective still falls fast, a rough step is as good as an exact one.
        tol = max(request.tol, min(progress, ROUGHEST))
        inner = replace(request, task=model, tol=tol, previous=_start(model, last, coef))
        *_, last = islice(solve(inner), MOST_ANSWERS)
        slack, before, length = ROUNDING * task.gap_unit(objective), objective, 0.0
        if found := _searched(task, model, coef, objective, last.coef):
            length, (coef, objective), taken = *found, last
        least = LEAST_BESIDE_KINKS if kinked else LEAST_DAMPING
        damping = float(np.clip(damping * (RELAX if length == 1 else TIGHTEN), least, MOST_DAMPING))
        progress = (before - objective) / (task.gap_unit(objective) or 1.0)
        idle = idle + 1 if before - objective <= slack else 0
        stopped = last.stopped or request.stopped(steps - number)
        # One step past the tolerance costs little, and doubles the digits of the coefficients.
        if stopped or idle or progress <= request.tol:
            source = (taken or last).with_multipliers(kept)
            state = source.state if kinked else None
            yield replace(source, coef=coef, state=state, stopped=stopped, raw=source.own)
        if stopped or idle == PATIENCE:
            return


def _searched(
    task: Task, model: Task, coef: Floats, objective: float, answer: Floats
) -> tuple[float, tuple[Floats, float]] | None:
    """The share of the way to an answer that is taken, with the point and the objective there."""
    unit, modelled = task.gap_unit(objective), model.objective(coef)
    predicted = model.objective(answer) - modelled
    if predicted > ROUNDING * max(modelled, unit):
        return None

    def evaluate(length: float) -> tuple[float, tuple[Floats, float]]:
        trial = answer if length == 1 else coef + length * (answer - coef)
        value = task.objective(trial)
        return value - objective, (trial, value)

    return backtrack(evaluate, predicted, noise=ROUNDING * unit, max_trials=MOST_TRIALS)


def _parts(loss: LossForm) -> tuple[LossForm, Total | None]:
    """What the loop models, and the piecewise-linear parts of a sum, which it passes on."""
    if not isinstance(loss, Total):
        return loss, None
    free = loss.n_extra, loss.intercept
    return SmoothTotal(loss.smooth, *free), Total([part for part, _, _ in loss.kinked], *free)


def _start(model: Task, last: Candidate | None, coef: Floats) -> Candidate | None:
    """The last answer, moved to where the line search ended."""
    if last is None:
        return None
    known = last.multipliers or ()
    fresh = tuple(np.zeros(atom.size) for atom in model.penalty.split[len(known) :])
    state = last.state if isinstance(model.loss, Total) else None
    return Candidate(coef, state=state, multipliers=known + fresh or None)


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
    reached = task.objective(task.penalty.feasible(best.own.coef))
    for answer in newton(solve, replace(request, previous=best)):
        if reached - task.objective(answer.coef) > RAW_TOL * task.gap_unit(reached):
            return
        yield replace(answer, raw=best.own)


def _least_squares(
    task: Task, coef: Floats, expansion: Expansion, hessian: Floats, damping: float
) -> tuple[Floats, Floats]:
    """A design and response with the loss's gradient at `coef`, and its Hessian plus `damping`."""
    values, vectors = linalg.eigh(hessian, check_finite=False)
    lengths = np.sqrt(np.maximum(values, 0) + damping)
    root = lengths[:, None] * vectors.T
    return root, root @ coef + task.design.score(expansion.slope) @ vectors / lengths


def _model(task: Task, kinked: Total | None, root: Floats, response: Floats) -> Task:
    if kinked is None:
        squares = Squares(response, np.ones(task.size), intercept=False)
        return Task(
            DenseDesign(root),
            squares,
            task.penalty,
            task.null_loss or ABSOLUTE * task.gap_unit(0.0),
        )
    modelled = PenaltyForm.of(task.size, atoms=[Distance(response, matrix=root)])
    return replace(task, loss=kinked, penalty=task.penalty + modelled)
