"""The one judge of every backend: a lower bound on the optimum, from the forms alone."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from survopt.base.arrays import Bools, Floats
from survopt.certificate.repair import ROUNDING, repair
from survopt.certificate.split import split_bound
from survopt.forms import Expansion, Piecewise, Smooth, Task

MARGINS = (ROUNDING, ROUNDING / 30)  # how far inside its limit a pinned score is aimed


@dataclass(frozen=True)
class Certificate:
    """How far some coefficients can be from the optimum.

    Attributes:
        objective: Their objective, recomputed from the problem.
        lower_bound: A number that no coefficients can get below.
        gap: `(objective - lower_bound) / max(abs(objective), 1e-4 x the loss at zero)`.
    """

    objective: float
    lower_bound: float
    gap: float

    @classmethod
    def of(cls, task: Task, objective: float, bound: float) -> "Certificate":
        if not math.isfinite(objective):
            return cls(objective, bound, np.inf)
        unit = task.gap_unit(objective)
        overshoot = bound - objective - task.loss.rounding
        if overshoot > 1e-6 * unit:
            # Only a loss that is not convex, or whose gradient or floor is wrong, can do this.
            return cls(objective, -np.inf, np.inf)
        if overshoot > 1e-13 * unit:  # huge coefficients blur both numbers by at least this much
            bound = objective - overshoot
        if objective - bound <= task.loss.rounding:
            return cls(objective, min(bound, objective), 0.0)
        return cls(objective, bound, (objective - bound) / unit if unit else np.inf)


def grade(
    task: Task,
    coef: Floats,
    dual: Floats | None = None,
    tol: float = 1e-8,
    multipliers: Sequence[Floats] | None = None,
    quick: bool = False,
) -> Certificate:
    """Judge coefficients of a task. Work on the bound stops once the gap is within `tol`.

    For a good bound, a piecewise-linear loss needs a `dual` point, and each of the penalty's
    `split` atoms needs its `multipliers`. The bound holds whatever these and `coef` are.
    `quick`, for when the time is up, gives a weaker bound rather than factorise many columns.
    """
    loss, form = task.loss, task.penalty
    floor = loss.floor + form.floor
    at: Callable[[Floats], Expansion]
    if isinstance(loss, Smooth):
        at, (eta, here, known) = loss.at, task.tangent(coef)
        objective = here.value + form.value(coef)
    else:
        eta, known = task.design.dot(coef), None
        objective = loss.value(eta) + form.value(coef)
    allowed = 0.99 * tol * task.gap_unit(objective)
    if not max(task.loss.rounding, allowed) < objective - floor < math.inf:
        return Certificate.of(task, objective, floor)
    unpenalised = form.strength == 0
    if quick and _is_slow(task, form.core.strength == 0):
        return Certificate.of(task, objective, floor)
    if isinstance(loss, Piecewise):
        if dual is None or not math.isfinite(dual @ dual):
            return Certificate.of(task, objective, floor)
        at = partial(loss.project, dual)
        here = at(eta) if np.count_nonzero(unpenalised) else loss.minorant(dual, eta)
    if form.split:
        bound = split_bound(task, coef, at, eta, here, known, multipliers)
        return Certificate.of(task, objective, max(bound, floor))

    enough = objective - allowed
    bound, score = _bound(task, coef, at, eta, here, unpenalised, known, enough)
    best = Certificate.of(task, objective, max(bound, floor))
    if quick and _is_slow(task, coef != 0):
        return best
    for margin in MARGINS:
        if best.gap <= tol or best.lower_bound == -np.inf:
            break
        pinned = _pinned_bound(task, coef, at, eta, score, margin)
        best = Certificate.of(task, objective, max(pinned, best.lower_bound))
        if pinned == -np.inf or np.abs(coef).max() * margin < 1e-3 * tol * task.gap_unit(objective):
            break  # the margin is not what is lost
    spent = float(np.abs(coef[~unpenalised]).sum()) if best.gap > tol else 0.0
    if isinstance(loss, Smooth) and spent and best.lower_bound > -np.inf:
        # Rounding that is not in proportion to the slope needs all the room that the gap leaves.
        room = 0.3 * tol * task.gap_unit(objective) / spent
        pinned = _pinned_bound(task, coef, at, eta, score, ROUNDING, room)
        best = Certificate.of(task, objective, max(pinned, best.lower_bound))
    return best


def _is_slow(task: Task, chosen: Bools) -> bool:
    """Whether an orthonormal basis of the chosen columns takes a noticeable time."""
    return task.span_cost(int(np.count_nonzero(chosen))) > 1e8


def _bound(
    task: Task,
    coef: Floats,
    at: Callable[[Floats], Expansion],
    eta: Floats,
    here: Expansion,
    unpenalised: Bools,
    score: Floats | None = None,
    enough: float = math.inf,
) -> tuple[float, Floats]:
    """The bound from one minorant, and its score. The bound is false while there is a score on an
    unpenalised column that no bound stops, so it is repaired first; failing that, there is none.
    """
    form, boxed, first = task.penalty, task.penalty.separable.constrains, here
    level = unpenalised & form.separable.inside(coef) if boxed else unpenalised
    while True:
        columns, done = level.nonzero()[0], True
        if len(columns):
            basis = task.design.span(columns).basis
            eta, here, done = repair(at, eta, here, basis, noise=10 * task.loss.rounding)
        score = (
            task.design.score(here.slope) if score is None or here is not first else score.copy()
        )
        if not done:
            return -np.inf, score
        # What rounding leaves of these scores is priced at the coefficients, not at zero.
        leftover = 0.0
        if len(columns):
            leftover, score[columns] = float(score[columns] @ coef[columns]), 0
        if (
            not boxed
            or not (
                loose := unpenalised & (score != 0) & form.separable.unbounded_ahead(score)
            ).any()
        ):
            break
        level = level | loose
    floor, constant, best = task.loss.floor, here.constant - leftover, -np.inf
    for share, most in form.conjugates(score, coef):
        if best < (bound := constant - (1 - share) * (constant - floor) - most) < np.inf:
            best = bound
        if best >= enough:
            break
    return best, score


def _pinned_bound(
    task: Task,
    coef: Floats,
    at: Callable[[Floats], Expansion],
    eta: Floats,
    score: Floats,
    margin: float,
    room: float = 0.0,
) -> float:
    """The bound from a minorant whose score on the support is the penalty's own slope there.

    A first bound loses as much as the score is off; this one loses only what the coefficients do.
    """
    form = task.penalty
    here = at(eta)
    noise = margin * float(np.linalg.norm(here.slope) * np.sqrt(len(eta)))
    # A constraint that the fit is clear of holds no score, however small.
    clear = form.coupled and form.coupled.constrains and form.coupled.at(1.001 * coef) == 0
    faint = (form.l1 + form.ridge if clear else form.strength) <= noise
    wanted = form.separable.slope(coef) if clear else form.slope(score, coef)
    stiff = form.ridge * np.abs(coef) > 1e-4 * np.maximum(form.l1, 1e9 * noise)
    pinned = (faint | ((coef != 0) & ~stiff)) & form.separable.inside(coef)
    noise = max(noise, room)
    if isinstance(task.loss, Smooth) and form.parts <= {"l1"} and not room:
        at_threshold = (coef == 0) & (np.abs(np.abs(score) - form.l1) < 1e3 * noise)
        pinned, wanted = (
            pinned | at_threshold,
            np.where(at_threshold, np.copysign(form.l1, score), wanted),
        )
    columns = pinned.nonzero()[0]
    if not len(columns):
        return -np.inf
    if form.parts <= {"l1", "ridge"}:
        left_out = np.abs(form.separable.excess(score))[(coef == 0) & ~faint].max(initial=0)
        if left_out > 1e4 * max(float(np.abs(score - wanted)[columns].max()), noise):
            return -np.inf  # the support is wrong, and no work on it will help
    wanted = wanted[columns] - np.clip(wanted[columns], -noise, noise)
    span = task.design.span(columns)
    eta, here, _ = repair(
        at, eta, here, span.basis, -(span.axes @ wanted) / span.lengths, 12, margin / 4
    )
    return _bound(task, coef, at, eta, here, faint)[0]
