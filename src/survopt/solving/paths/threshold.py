"""The smallest alpha at which the terms that grow with it can be zero."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from survopt.base.arrays import Floats
from survopt.base.errors import ParameterError
from survopt.forms import PenaltyForm, Piecewise, Smooth, Task
from survopt.forms.losses.base import TIE_TOL
from survopt.problem import Problem
from survopt.solving.paths.null_fit import TIGHT, Growth, solve_tightly


def threshold(problem: Problem) -> tuple[float, Floats, Floats]:
    """The largest alpha; the null fit of the task, which holds from there up; and its score."""
    if problem.penalty is None or problem.penalty.level is None:
        raise ParameterError(
            f"The penalty is {problem.penalty}, which has no alpha to scale, so there is no path. "
            "Use a penalty such as L1(1), or solve the problem once."
        )
    growth = Growth(problem)
    form, size = growth.one, len(growth.columns)
    if not len(growth.problem.kept):
        return 0.0, np.zeros(size), np.zeros(size)
    if not growth.columns.any() and problem.penalty.form(problem.columns).strength.max() == 0:
        raise ParameterError(f"{problem.penalty} penalises no column, so there is no path.")
    task, null = growth.null_fit()
    eta, loss = task.design.dot(null), task.loss
    slope = loss.at(eta).slope if isinstance(loss, Smooth) else _piecewise(task).subgradient(eta)
    whole = task.design.score(slope)
    noise = 1e-13 * np.linalg.norm(slope) * np.sqrt(len(slope))
    value = loss.value(eta)
    at_floor = value - loss.floor <= loss.rounding + 10 * TIGHT * task.gap_unit(value)
    whole[at_floor | (np.abs(whole) <= noise)] = 0
    score = whole * growth.columns
    if not growth.reaches_zero:
        return np.inf, null, score
    pressed = any(atom.constrains and atom.at(null * (1 + 1e-9)) > 0 for atom in form.atoms)
    if form.split or pressed:
        alpha = _by_proximal_maps(growth, null, whole, task)
    else:
        alpha = _holding(growth, score)
    if isinstance(loss, Piecewise) and alpha > 0:
        wide = loss.widened(eta, 100 * TIE_TOL * loss.spread if null.any() else 1e-14 * loss.spread)
        if wide is not None:
            local = replace(task, loss=wide, null_loss=wide.value(eta))
            alpha = _by_fits(growth, null, local, alpha)
    return alpha, null, score


def _piecewise(task: Task) -> Piecewise:
    if not isinstance(task.loss, Piecewise):
        raise ParameterError("A loss form must derive from Smooth or Piecewise.")
    return task.loss


def _holding(growth: Growth, score: Floats) -> float:
    """The smallest alpha at which the penalty holds every column at zero against this score."""
    one = growth.one
    if not one.coupled or one.coupled.constrains:
        rate = growth.form_at(2.0).l1 - one.l1
        excess = replace(one.separable, l1=one.l1 - rate).excess(score)
        return float((np.abs(excess)[rate > 0] / rate[rate > 0]).max(initial=0))

    def holds(alpha: float) -> bool:
        none = np.zeros(0, np.int64)
        return bool(growth.form_at(alpha).violations(score, none, np.zeros(0)).max() <= 0)

    if holds(0.0):
        return 0.0
    low, high = 0.0, float(np.abs(score).max())
    while not holds(high) and high < 1e300:
        low, high = high, 2 * high
    while high - low > 1e-14 * high:
        middle = (low + high) / 2
        low, high = (low, middle) if holds(middle) else (middle, high)
    return high


def _by_proximal_maps(growth: Growth, null: Floats, score: Floats, task: Task) -> float:
    """The threshold for a loss whose score at the null fit is this one: it needs no more fits."""
    from survopt.backends.native.splitting.solver import proximal

    if not (largest := float(np.abs(score).max())):
        return 0.0
    one, basis = growth.form_at(1.0), growth.basis
    step = max(float(np.abs(null).max()), abs(task.null_loss) / largest) / largest or 1.0
    # Over a longer step, the squares that do not grow would bend the chords.
    if bend := max(float(a.curvatures.max(initial=0)) for a in (one.separable, *one.atoms)):
        step = min(step, 1e-3 / bend)

    def trial(form: PenaltyForm) -> tuple[Floats, float]:
        move = proximal(form, null + step * score, step) - null
        inside = move @ basis  # what the null fit's own error gains must not count
        return null + move, float(score @ move - inside @ inside / step)

    start = largest / (float((growth.form_at(2.0).strength - one.strength).max()) or 1.0)
    noise = 1e-14 * (step * float(score @ score) + one.value(null))
    return _by_chords(growth, null, trial, start / 2, noise)


def _by_fits(growth: Growth, null: Floats, task: Task, guess: float) -> float:
    """The threshold when the subgradient at the null fit is a set. One of them gave the guess."""
    eta = task.design.dot(null)

    def trial(form: PenaltyForm) -> tuple[Floats, float]:
        coef = solve_tightly(replace(task, penalty=form)).candidate.coef
        return coef, -task.loss.rise(eta, task.design.dot(coef) - eta)

    noise = 100 * TIGHT * task.gap_unit(task.loss.value(eta) + growth.one.value(null))
    return _by_chords(growth, null, trial, 0.98 * guess, noise, guess)


def _by_chords(
    growth: Growth,
    null: Floats,
    trial: Callable[[PenaltyForm], tuple[Floats, float]],
    start: float,
    noise: float,
    guess: float = 0.0,
) -> float:
    """Dinkelbach's method: a fit that beats the null fit ties with it at a larger alpha.

    That is the next to try. `trial` gives a fit under a penalty, and the fall in the loss.
    """
    one, two = growth.form_at(1.0), growth.form_at(2.0)
    alpha, found = start, 0.0
    for _ in range(100):
        coef, fall = trial(growth.form_at(alpha))
        rise = one.value(coef) - one.value(null)
        size = two.value(coef) - two.value(null) - rise
        gain = fall - (rise - size)
        if size > 0 and gain - alpha * size > noise:
            alpha = found = gain / size
            if abs(found - guess) <= 1e-12 * guess:  # the guess came from a subgradient
                return guess
        elif found or alpha < 1e-9 * start:
            break
        else:
            alpha *= 0.8 if alpha > 0.5 * start else 0.25
    return found
