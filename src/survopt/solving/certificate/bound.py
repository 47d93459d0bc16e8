"""The one judge of every backend: a lower bound on the optimum, from the forms alone."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from survopt.base.arrays import Bools, Floats
from survopt.forms import Expansion, PenaltyForm, Piecewise, Smooth, Task
from survopt.forms.atoms.conjugate import conjugates, excess_score, unbounded_ahead
from survopt.solving.certificate.repair import ROUNDING, repair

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
        return cls(objective, bound, (objective - bound) / unit)


def grade(task: Task, coef: Floats, dual: Floats | None = None, tol: float = 1e-8) -> Certificate:
    """Judge coefficients of a task. A piecewise-linear loss needs a `dual` point for a good bound.

    The bound holds whatever `coef` and `dual` are. Work on it stops once the gap is within `tol`.
    """
    loss, form = task.loss, task.penalty
    floor = loss.floor + (form.value(form.least) if "bounds" in form.parts else form.constant)
    at: Callable[[Floats], Expansion]
    if isinstance(loss, Smooth):
        at, (eta, here, known) = loss.at, task.tangent(coef)
        objective = here.value + form.value(coef)
    else:
        eta, known = task.design.dot(coef), None
        objective = loss.value(eta) + form.value(coef)
    if not task.loss.rounding < objective - floor < math.inf:
        return Certificate.of(task, objective, floor)
    unpenalised = form.strength == 0
    if isinstance(loss, Piecewise):
        if dual is None or not math.isfinite(dual @ dual):
            return Certificate.of(task, objective, floor)
        at = partial(loss.project, dual)
        here = at(eta) if np.count_nonzero(unpenalised) else loss.project(dual)

    enough = objective - 0.99 * tol * task.gap_unit(objective)
    bound, score = _bound(task, coef, at, eta, here, unpenalised, known, enough)
    best = Certificate.of(task, objective, max(bound, floor))
    for margin in MARGINS:
        if best.gap <= tol or best.lower_bound == -np.inf:
            break
        pinned = _pinned_bound(task, coef, at, eta, score, margin)
        best = Certificate.of(task, objective, max(pinned, best.lower_bound))
        if pinned == -np.inf or np.abs(coef).max() * margin < 1e-3 * tol * task.gap_unit(objective):
            break  # the margin is not what is lost
    return best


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
    """The bound from one minorant, and its score. The bound is false while the minorant pulls on an
    unpenalised column that no bound stops, so it is repaired first; failing that, there is none.
    """
    form, boxed, first = task.penalty, "bounds" in task.penalty.parts, here
    level = unpenalised & _inside(form, coef) if boxed else unpenalised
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
        score[columns] = 0
        if (
            not boxed
            or not (loose := unpenalised & (score != 0) & unbounded_ahead(form, score)).any()
        ):
            break
        level = level | loose
    floor, best = task.loss.floor, -np.inf
    for share, most in conjugates(form, score, coef):
        if best < (bound := floor + share * (here.constant - floor) - most) < np.inf:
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
) -> float:
    """The bound from a minorant whose score on the support is the penalty's own slope there.

    A first bound loses as much as the score is off; this one loses only what the coefficients do.
    """
    form = task.penalty
    here = at(eta)
    noise = margin * float(np.linalg.norm(here.slope) * np.sqrt(len(eta)))
    faint = form.strength <= noise
    wanted = _penalty_slope(form, coef, score)
    stiff = form.ridge * np.abs(coef) > 1e-4 * np.maximum(form.l1, 1e9 * noise)
    pinned = (faint | ((coef != 0) & ~stiff)) & _inside(form, coef)
    if isinstance(task.loss, Smooth) and form.parts <= {"l1"}:
        at_threshold = (coef == 0) & (np.abs(np.abs(score) - form.l1) < 1e3 * noise)
        pinned, wanted = (
            pinned | at_threshold,
            np.where(at_threshold, np.copysign(form.l1, score), wanted),
        )
    columns = pinned.nonzero()[0]
    if not len(columns):
        return -np.inf
    if form.parts <= {"l1", "ridge"}:
        left_out = np.abs(excess_score(form, score))[(coef == 0) & ~faint].max(initial=0)
        if left_out > 1e4 * max(float(np.abs(score - wanted)[columns].max()), noise):
            return -np.inf  # the support is wrong, and no work on it will help
    wanted = wanted[columns] - np.clip(wanted[columns], -noise, noise)
    span = task.design.span(columns)
    eta, here, _ = repair(
        at, eta, here, span.basis, -(span.axes @ wanted) / span.lengths, 12, margin / 4
    )
    return _bound(task, coef, at, eta, here, faint)[0]


def _inside(form: PenaltyForm, coef: Floats) -> Bools:
    """The coefficients clear of their bounds. An interior-point solver stops just short of one."""
    margin = 1e-7 * np.abs(coef).max()
    return np.asarray((form.lower + margin < coef) & (coef < form.upper - margin))


def _penalty_slope(form: PenaltyForm, coef: Floats, score: Floats) -> Floats:
    slope: Floats = form.l1 * np.sign(coef) + form.ridge * coef
    if form.groups:
        lengths = form.groups.by_column(form.groups.norms(coef))
        slope += form.coupling * coef / np.where(lengths > 0, lengths, 1)
    if form.budget:
        inside = coef * (_inside(form, coef) & (form.coupling > 0))
        if spent := form.coupling @ np.abs(inside):
            slope += (
                max(float((score - slope) @ inside / spent), 0.0) * form.coupling * np.sign(coef)
            )
    return slope
