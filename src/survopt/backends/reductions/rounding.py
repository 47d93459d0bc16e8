"""Rounds a solver's answer to the face that it points at, which gives exact zeros and ties.

First-order and interior-point solvers only approach a face. The answer and its dual point say
which one: which coefficients are held, and which hinges sit on their kinks. The optimality
conditions on that face are a linear system, solved here by the smallest correction. Repeated, such
corrections would be a solver of their own, so they are kept only if the answer was already close.

`faces.py` has that system and its sources. Which face an answer points at depends on how a slack is
weighed against its multiplier, so several weights are tried, and the certificate picks among them.
"""

from dataclasses import replace
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from survopt.backends.reductions.faces import on_face
from survopt.backends.request import Candidate
from survopt.base.arrays import Floats
from survopt.certificate import Certificate, grade
from survopt.certificate.raw_gap import RAW_TOL, infeasibility, with_gap_unit
from survopt.forms import Hinges, Task
from survopt.forms.atoms.proximal import prox_map
from survopt.released.paths import keep_old_names

keep_old_names(__name__)

STEPS = (1.0, 1e-2, 1e-4, 1e3, 1e-7)  # ways to weigh a slack against its multiplier
PASSES = 4  # Newton corrections for each: the right face needs one or two
NEGLIGIBLE = 1e-13  # what a correction leaves of a coefficient that it sets to zero
BLOWN_UP = 1e8  # a correction that multiplies the coefficients by this was on the wrong face
FIRST_PASS = 1e-3  # the share of the goal within which one correction needs no second
SETTLED = 1e-6  # the gap within which a solver may leave its starting point as it is


class GradedAnswer(NamedTuple):
    """An answer within the constraints, and the certificate's verdict on it.

    Attributes:
        earned: Whether the solver's own point was close enough to be rounded.
    """

    answer: Candidate
    certificate: Certificate
    earned: bool = False

    @property
    def gap(self) -> float:
        return self.certificate.gap


def rounded(task: Task, raw: Candidate, start: Floats, goal: float) -> GradedAnswer:
    """The best rounding of a solver's answer, or the answer itself if it has not earned one.

    It has if it is within `RAW_TOL` of the optimum, and at most half as far from it as the `start`
    that the solver was given. A rounding whose gap is within `goal` ends the search.
    """
    own, measured = _graded(task, raw, RAW_TOL), with_gap_unit(task)
    own = own._replace(answer=replace(own.answer, raw=replace(own.answer, coef=raw.coef)))
    objective, bound = own.certificate.objective, own.certificate.lower_bound
    gap = Certificate.of(measured, objective, bound).gap if raw.dual is not None else 0.0
    violation = infeasibility(measured, raw.coef)
    if violation > RAW_TOL or gap > RAW_TOL:
        return own._replace(certificate=replace(own.certificate, gap=max(own.gap, violation)))
    best = best_rounding(task, raw, goal)
    # A smooth loss has no dual point of the solver's, so any sound bound measures its answer.
    bound = max(bound, best.certificate.lower_bound)
    answer_gap = Certificate.of(measured, objective, bound).gap
    start_gap = Certificate.of(measured, task.objective(start), bound).gap
    if answer_gap > np.clip(start_gap / 2, SETTLED, RAW_TOL):
        return GradedAnswer(own.answer, Certificate.of(task, objective, bound))
    best = better(task, best, own, goal)
    return GradedAnswer(replace(best.answer, raw=own.answer.raw), best.certificate, earned=True)


def _graded(task: Task, answer: Candidate, tol: float) -> GradedAnswer:
    coef, multipliers = task.penalty.feasible(answer.coef), answer.multipliers
    shares = None if answer.dual is None else np.clip(answer.dual, 0, 1)
    if multipliers:
        # An interior point leaves a trace of a multiplier on each constraint that is slack.
        multipliers = tuple(
            prox_map(atom)(atom.argument(coef), v, 1.0).slope if atom.constrains else v
            for atom, v in zip(task.penalty.split, multipliers, strict=True)
        )
    judged = grade(task, coef, shares, tol, multipliers)
    return GradedAnswer(Candidate(coef, shares, multipliers=multipliers), judged)


def best_rounding(task: Task, raw: Candidate, goal: float) -> GradedAnswer:
    """The best of the corrections on the faces that each of `STEPS` picks out."""
    held = task.penalty.l1 + task.penalty.coupling > 0

    def graded(answer: Candidate) -> GradedAnswer:
        faint = (np.abs(answer.coef) < NEGLIGIBLE) & held
        return _graded(task, replace(answer, coef=np.where(faint, 0, answer.coef)), goal)

    found: list[GradedAnswer] = []
    for step in STEPS:
        trial = raw
        for count in range(PASSES):
            snapped, trial = on_face(task, trial, step)
            if not found:
                found.append(graded(replace(raw, coef=snapped)))
            if not np.abs(trial.coef).max() < BLOWN_UP * (1 + np.abs(raw.coef).max()):
                break
            last = found[-1 if count else 0]
            found.append(point := graded(trial))
            if point.gap <= (goal if count else goal * FIRST_PASS):
                return point
            # On the right face Newton's method converges fast, so slow progress means a wrong one.
            if point.gap > last.gap / 2 and (count or isinstance(task.loss, Hinges)):
                break
    return reduce(partial(better, task, goal=goal), found)


def better(task: Task, first: GradedAnswer, second: GradedAnswer, goal: float) -> GradedAnswer:
    """An earned point, one within `goal`, or the lower coefficients with the higher dual point."""
    if first.earned != second.earned:
        return first if first.earned else second
    for point in (first, second):
        if point.gap <= goal:
            return point
    lower = min(first, second, key=lambda point: point.certificate.objective)
    higher = max(first, second, key=lambda point: point.certificate.lower_bound)
    if lower is higher:
        return lower
    coef, dual = lower.answer, higher.answer
    raw = replace(dual.own, coef=coef.own.coef) if coef.raw or dual.raw else None
    judged = Certificate.of(task, lower.certificate.objective, higher.certificate.lower_bound)
    return GradedAnswer(replace(dual, coef=coef.coef, raw=raw), judged, lower.earned)
