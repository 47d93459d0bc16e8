"""The smallest alpha at which the terms that grow with it are at their least.

Let `b0` be the best fit with the growing terms `g` at their least, and `F` the rest of the
objective. Then `b0` is optimal for every alpha from

    max over b of  (F(b0) - F(b)) / (g(b) - g(b0)),

which for a norm is the dual norm of the score at `b0`. Where that has no formula, the ratio is
maximised by Dinkelbach's method: fit at a trial alpha, and take the ratio at that fit as the next.
Each ratio is a lower bound, and they rise to the threshold. Where the loss has one gradient at
`b0`, only its tangent matters, so a fit is one call of the penalty's proximal operator.

References:
    Dinkelbach (1967), On nonlinear fractional programming, Management Science 13(7).
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from survopt.base.arrays import Floats
from survopt.base.errors import ParameterError
from survopt.forms import PenaltyForm, Piecewise, Task
from survopt.forms.atoms.restriction import Restriction, can_screen
from survopt.forms.losses.base import TIE_TOL
from survopt.problem import Problem
from survopt.solving.frailties import with_null_variance
from survopt.solving.paths.ladder import TIGHT, solve_tightly
from survopt.solving.paths.null_fit import Growth

SUMMING = 1e-13  # what rounding leaves of a score that is zero, against the loss's whole slope
ROUNDING = 1e-14  # of one number, relatively
OUTWARD = 1 + 1e-9  # a fit that this factor takes out of a constraint is pressed against it
HUGE = 1e300  # ends the search for an alpha that holds every column
STRAIGHT = 1e-3  # a step times a curvature, within which squares hardly bend a proximal move
JUST_BELOW = 0.98  # the first trial, against an upper bound that is likely to be near
CONFIRMED = 1e-12  # a lower bound this near to that upper bound, relatively, confirms it
NEGLIGIBLE = 1e-9  # if nothing beats the null fit at this share of the first trial, nothing does
RAISES = 4.0, 2.0, 1.4, 1.2  # a bisection in the logarithm
MOST_TRIALS = 100  # Dinkelbach's method at least halves its error at each
SOLVED_TIE = 100 * TIE_TOL  # a null fit that was solved for has its ties only to this accuracy
AT_FLOOR = 10 * TIGHT  # a loss this near its lower bound, relatively, is on it, and has no score
FIT_NOISE = 100 * TIGHT  # a relative gain over the null fit that the fits' own gaps could explain
# A trial that does not beat the null fit is too high. The first is usually near, so alpha falls
# slowly down to a share of it, and fast from there.
SLOW_FALL, SLOW_UNTIL, FAST_FALL = 0.8, 0.5, 0.25


class Threshold(NamedTuple):
    """The top of a path."""

    alpha: float
    """Infinite if the fits only tend to the null fit, as under a ridge."""
    null: Floats
    """The coefficients of the task from there up."""
    score: Floats
    """The loss's score at them, on the columns that a growing term reaches."""


def threshold(problem: Problem) -> Threshold:
    """The largest alpha of a problem, and the fit there."""
    return threshold_of(checked_growth(problem))


def checked_growth(problem: Problem) -> Growth:
    """How the penalty grows with alpha. A problem that has no path is refused."""
    if problem.penalty is None or problem.penalty.level is None:
        raise ParameterError(
            f"The penalty is {problem.penalty}, which has no alpha to scale, so there is no path. "
            "Use a penalty such as L1(1), or solve the problem once."
        )
    growth = Growth(with_null_variance(problem))
    idle = len(growth.problem.lowering.kept) and not growth.columns.any()
    if idle and problem.penalty.form(problem.columns).strength.max() == 0:
        raise ParameterError(f"{problem.penalty} penalises no covariate, so there is no path.")
    return growth


def threshold_of(growth: Growth) -> Threshold:
    form, size = growth.one, len(growth.columns)
    if not len(growth.problem.lowering.kept):
        return Threshold(0.0, np.zeros(size), np.zeros(size))
    task, null = growth.null_fit()
    eta, loss = task.design.dot(null), task.loss
    whole = _score(task, eta)
    score = whole * growth.columns
    if not growth.reaches_zero:
        return Threshold(np.inf, null, score)
    pressed = any(atom.constrains and atom.at(OUTWARD * null) > 0 for atom in form.atoms)
    if form.split or pressed:
        alpha = _by_proximal_maps(growth, null, whole, task)
    else:
        alpha = _holding_alpha(growth, score)
    if isinstance(loss, Piecewise) and alpha > 0:
        wide = loss.widened(eta, (SOLVED_TIE if null.any() else ROUNDING) * loss.spread)
        if wide is not None:
            local = replace(task, loss=wide, null_loss=wide.value(eta))
            alpha = _by_fits(growth, null, local, alpha)
    return Threshold(alpha, null, score)


def _score(task: Task, eta: Floats) -> Floats:
    """The loss's score, with zeros where it is only rounding."""
    loss = task.loss
    value, slope = loss.first_order(eta)
    score = task.design.score(slope)
    noise = SUMMING * np.linalg.norm(slope) * np.sqrt(len(slope))
    at_floor = value - loss.floor <= loss.rounding + AT_FLOOR * task.gap_unit(value)
    score[at_floor | (np.abs(score) <= noise)] = 0
    return score


def _holding_alpha(growth: Growth, score: Floats) -> float:
    """The smallest alpha at which the penalty holds every column at zero against this score."""
    one = growth.one
    if not one.coupled or one.coupled.constrains:
        rate = growth.form_at(2.0).l1 - one.l1
        excess = replace(one.separable, l1=one.l1 - rate).excess(score)
        return float((np.abs(excess)[rate > 0] / rate[rate > 0]).max(initial=0))

    # The form is linear in alpha, so its weights at any alpha follow from those at 1 and 2.
    first, second = growth.form_at(1.0), growth.form_at(2.0)
    assert first.groups is not None
    assert second.groups is not None
    groups, own = first.groups, first.separable
    l1_rate, group_rate = second.l1 - first.l1, second.groups.weights - groups.weights
    l1_fixed, group_fixed = own.l1 - l1_rate, groups.weights - group_rate
    sizes = np.maximum(own.beyond(score) + own.l1, 0)

    def margin(alpha: float) -> float:
        """Positive if some column leaves zero. It is convex, and does not rise."""
        excess = np.maximum(sizes - l1_fixed - alpha * l1_rate, 0)
        by_group = groups.norms(excess) - group_fixed - alpha * group_rate
        return float(max(by_group.max(), excess[groups.labels < 0].max(initial=0)))

    if margin(0.0) <= 0:
        return 0.0
    if not l1_rate.any():
        norms = groups.norms(np.maximum(sizes - l1_fixed, 0)) - group_fixed
        return float((norms[group_rate > 0] / group_rate[group_rate > 0]).max(initial=0))
    low, high = 0.0, float(sizes.max())
    while margin(high) > 0 and high < HUGE:
        low, high = high, 2 * high
    while high - low > ROUNDING * high:
        middle = (low + high) / 2
        low, high = (middle, high) if margin(middle) > 0 else (low, middle)
    return high


def _by_proximal_maps(growth: Growth, null: Floats, score: Floats, task: Task) -> float:
    """The threshold for a loss whose score at the null fit is this one: it needs no more fits."""
    # This is slow to load, and rarely needed.
    from survopt.backends.native.splitting.proximal import proximal

    if not (largest := float(np.abs(score).max())):
        return 0.0
    one, basis = growth.form_at(1.0), growth.basis
    step = max(float(np.abs(null).max()), abs(task.null_loss) / largest) / largest or 1.0
    # Over a longer step, the squares that do not grow would distort the ratio.
    if bend := max(float(a.curvatures.max(initial=0)) for a in (one.separable, *one.atoms)):
        step = min(step, STRAIGHT / bend)

    def trial(form: PenaltyForm) -> tuple[Floats, float]:
        move = proximal(form, null + step * score, step) - null
        inside = move @ basis  # what the null fit's own error gains must not count
        return null + move, float(score @ move - inside @ inside / step)

    start = largest / (float((growth.form_at(2.0).strength - one.strength).max()) or 1.0)
    noise = ROUNDING * (step * float(score @ score) + one.value(null))
    first = _first_trial(growth, null, score, start / 2)
    return _dinkelbach(growth, null, trial, first, noise)


def _first_trial(growth: Growth, null: Floats, score: Floats, alpha: float) -> float:
    """A first trial near the threshold, where few columns move, if a working-set test can tell."""
    if not can_screen(growth.one):
        return alpha
    support = np.flatnonzero((null != 0) | ~growth.columns)

    def moves(alpha: float) -> bool:
        test = Restriction(growth.form_at(alpha), support).screen(score, null[support])
        return bool(np.delete(test.violation, support).max(initial=0) > 0)

    for factor in RAISES:
        if moves(factor * alpha):
            alpha *= factor
    return alpha


def _by_fits(growth: Growth, null: Floats, task: Task, guess: float) -> float:
    """The threshold when the subgradient at the null fit is a set. One of them gave the guess."""
    eta = task.design.dot(null)

    def trial(form: PenaltyForm) -> tuple[Floats, float]:
        coef = solve_tightly(replace(task, penalty=form)).candidate.coef
        return coef, -task.loss.rise(eta, task.design.dot(coef) - eta)

    noise = FIT_NOISE * task.gap_unit(task.loss.value(eta) + growth.one.value(null))
    return _dinkelbach(growth, null, trial, JUST_BELOW * guess, noise, guess)


def _dinkelbach(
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
    for _ in range(MOST_TRIALS):
        coef, fall = trial(growth.form_at(alpha))
        # The penalty is linear in alpha, so its rises at 1 and 2 give that of the growing terms.
        rise = one.value(coef) - one.value(null)
        growing_rise = two.value(coef) - two.value(null) - rise
        gain = fall - (rise - growing_rise)
        if growing_rise > 0 and gain - alpha * growing_rise > noise:
            alpha = found = gain / growing_rise
            if abs(found - guess) <= CONFIRMED * guess:  # the guess came from a subgradient
                return guess
        elif found or alpha < NEGLIGIBLE * start:
            break
        else:
            alpha *= SLOW_FALL if alpha > SLOW_UNTIL * start else FAST_FALL
    return found
