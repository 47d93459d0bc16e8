"""The smallest alpha at which every penalised coefficient can be zero."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from survopt.backends import Request
from survopt.backends.registry import choose
from survopt.base.arrays import Bools, Floats
from survopt.base.errors import ParameterError
from survopt.forms import PenaltyForm, Piecewise, Smooth, Task
from survopt.forms.atoms.conjugate import excess_score
from survopt.forms.losses.base import TIE_TOL
from survopt.losses import FixedPointLoss
from survopt.problem import Problem
from survopt.solving.fixed_point import settle
from survopt.solving.run import Outcome, run

TIGHT = 1e-11  # the gap asked of the fits behind a threshold


def threshold(problem: Problem) -> tuple[float, Floats, Floats]:
    """The largest alpha; the null fit of the task, which holds from there up; and its score."""
    if problem.penalty is None or problem.penalty.level is None:
        raise ParameterError(
            f"The penalty is {problem.penalty}, which has no alpha to scale, so there is no path. "
            "Use a penalty such as L1(1), or solve the problem once."
        )
    at_one = problem.with_alpha(1.0)
    task, doubled = at_one.task(), problem.with_alpha(2.0).task().penalty
    one = task.penalty
    sparsifying = (doubled.l1 > one.l1) | (doubled.coupling > one.coupling)
    scaled = sparsifying | (doubled.ridge > one.ridge)
    if not len(at_one.kept):
        return 0.0, np.zeros(task.size), np.zeros(task.size)
    if not scaled.any() and problem.penalty.form(problem.columns).strength.max() == 0:
        raise ParameterError(f"{problem.penalty} penalises no column, so there is no path.")
    task, null = _null_fit(at_one, scaled)
    eta, loss = task.design.dot(null), task.loss
    slope = loss.at(eta).slope if isinstance(loss, Smooth) else _piecewise(task).subgradient(eta)
    score = task.design.score(slope) * scaled
    noise = 1e-13 * np.linalg.norm(slope) * np.sqrt(len(slope))
    at_floor = loss.value(eta) - loss.floor <= loss.rounding + 1e-11 * task.gap_unit(0.0)
    score[at_floor | (np.abs(score) <= noise)] = 0
    if (one.least[scaled] != 0).any() or (scaled & ~sparsifying).any():
        return np.inf, null, score

    def form_at(alpha: float) -> PenaltyForm:
        """The penalty is linear in alpha. A ridge has no slope at zero, so it is left out."""
        groups = one.groups
        if groups and doubled.groups:
            rate = doubled.groups.weights - groups.weights
            groups = replace(groups, weights=(groups.weights - rate) + alpha * rate)
        rate = doubled.l1 - one.l1
        return replace(
            one, l1=(one.l1 - rate) + alpha * rate, ridge=one.ridge * ~scaled, groups=groups
        )

    if one.budget and one.budget.weights @ np.abs(null) >= one.budget.radius * (1 - 1e-9):
        return _by_chords(task, form_at, null, _holding(form_at, score)), null, score
    alpha = _holding(form_at, score)
    if isinstance(loss, Piecewise) and alpha > 0:
        wide = loss.widened(eta, 100 * TIE_TOL * loss.spread if null.any() else 1e-14 * loss.spread)
        if wide is not None:
            local = replace(task, loss=wide, null_loss=wide.value(eta))
            alpha = _by_chords(local, form_at, null, alpha)
    return alpha, null, score


def _piecewise(task: Task) -> Piecewise:
    if not isinstance(task.loss, Piecewise):
        raise ParameterError("A loss form must derive from Smooth or Piecewise.")
    return task.loss


def _solve(task: Task) -> Outcome:
    backend = choose("auto", task)
    return run(backend, Request(task, max(TIGHT, backend.tol / 1000)))


def _null_fit(problem: Problem, held: Bools) -> tuple[Task, Floats]:
    """The best fit with the `held` columns at their least, and the task that it solves."""

    def solve(task: Task) -> Outcome:
        form, others = task.penalty, np.flatnonzero(~held)
        if form.least[held].any():
            box = np.where(held, form.least, form.lower), np.where(held, form.least, form.upper)
            return _solve(replace(task, penalty=replace(form, lower=box[0], upper=box[1])))
        outcome = _solve(
            replace(task, design=task.design.select(others), penalty=form.select(others))
        )
        coef = np.zeros(task.size)
        coef[others] = outcome.candidate.coef
        return replace(outcome, candidate=replace(outcome.candidate, coef=coef))

    if not isinstance(problem.loss, FixedPointLoss):
        return problem.task(), solve(problem.task()).candidate.coef
    task, outcome = settle(problem, solve, None)
    return task, outcome.candidate.coef


def _holding(form_at: Callable[[float], PenaltyForm], score: Floats) -> float:
    """The smallest alpha at which the penalty holds every column at zero against this score."""
    zero, one = form_at(0.0), form_at(1.0)
    if not one.groups:
        rate = one.l1 - zero.l1
        return float((np.abs(excess_score(zero, score))[rate > 0] / rate[rate > 0]).max(initial=0))

    def holds(alpha: float) -> bool:
        form = form_at(alpha)
        excess, groups = excess_score(form, score), form.groups
        assert groups
        return (
            bool((groups.norms(excess) <= groups.weights).all())
            and not excess[groups.labels < 0].any()
        )

    if holds(0.0):
        return 0.0
    low, high = 0.0, float(np.abs(score).max())
    while not holds(high) and high < 1e300:
        low, high = high, 2 * high
    while high - low > 1e-14 * high:
        middle = (low + high) / 2
        low, high = (low, middle) if holds(middle) else (middle, high)
    return high


def _by_chords(
    task: Task, form_at: Callable[[float], PenaltyForm], null: Floats, guess: float
) -> float:
    """Dinkelbach's method, for when the subgradient at the null fit is a set.

    A fit that beats the null fit ties with it at a larger alpha, which is the next to try.
    """
    zero, one = form_at(0.0), form_at(1.0)
    base = task.loss.value(task.design.dot(null)) + zero.value(null)
    noise = 100 * TIGHT * task.gap_unit(base)
    start = guess or task.null_loss / (1 + float(one.l1.max()))
    alpha, found = 0.98 * start, 0.0
    for _ in range(100):
        coef = _solve(replace(task, penalty=form_at(alpha))).candidate.coef
        size = one.value(coef) - zero.value(coef)
        gain = base - task.loss.value(task.design.dot(coef)) - zero.value(coef)
        if size > 0 and gain - alpha * size > noise:
            alpha = found = gain / size
            if abs(found - guess) <= 1e-12 * guess:  # the guess came from a subgradient
                return guess
        elif found or alpha < 1e-9 * start:
            break
        else:
            alpha *= 0.8 if alpha > 0.5 * start else 0.25
    return found
