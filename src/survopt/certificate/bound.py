"""A lower bound on a task's optimum by weak duality, from its forms alone.

Take any affine minorant of the loss, `loss(eta) >= c + u'eta`, and its score `s = -X'u`. Then

    min_b loss(X b) + penalty(b)  >=  c - conjugate(s),

where the conjugate is the penalty's. It is finite only if `s` is within the L1 weights, and zero on
unpenalised columns. The first is met by dual scaling: the minorant is averaged with the constant
lower bound of the loss. The second is met by `repair`. See docs/certificate.md.

References:
    Fercoq, Gramfort and Salmon (2015), Mind the duality gap: safer rules for the lasso,
    International Conference on Machine Learning.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import cast

import numpy as np

from survopt.base.arrays import Bools, Floats, Ints
from survopt.certificate.proximal_step import proximal_bound
from survopt.certificate.repair import NO_BOUND, ROUNDING, LowerBound, repair
from survopt.certificate.split import checked_multipliers, split_bound
from survopt.forms import Expansion, Piecewise, Task
from survopt.forms.losses.base import NOISE_MARGIN

MARGINS = (ROUNDING, ROUNDING / 30)  # how far inside its limit a pinned score is aimed
IMPOSSIBLE = 1e-6  # a bound this far above the objective, relatively, is not rounding
QUICK = 1e8  # the cost of a factorisation that takes no noticeable time; see `Task.span_cost`
SLOW = 3e10  # the cost of one that takes about ten seconds
WIDEST = 300  # columns up to which a dense Newton step on all of them is cheap
SAFELY = 0.99  # the share of the tolerance at which work on a bound stops, clear of its rounding
UNIMPORTANT = 1e-3  # a share of the tolerance that is not worth winning back by a finer margin
ROOM_SPENT = 0.3  # the share of the tolerance that may go to aiming scores inside their limits
CLEAR = 1.001  # a fit is clear of a constraint that holds for its coefficients times this
STIFF = 1e-4  # a ridge with this share of the L1 weight as its slope absorbs an error in the score
TRACE = 1e9  # in units of the noise, the least weight against which a ridge's slope is measured
AT_THRESHOLD = 1e3  # in units of the noise, how near to its L1 weight a score counts as on it
WRONG_SUPPORT = 1e4  # an error off the support that is this many times that on it cannot be pinned
PINNING_STEPS = 12  # Newton steps; on the right support two or three converge


@dataclass(frozen=True)
class Certificate:
    """How far some coefficients can be from the optimum.

    Attributes:
        objective: Their objective, recomputed from the problem.
        lower_bound: A number that no coefficients can get below.
        gap: `(objective - lower_bound) / max(abs(objective), 1e-4 x the loss at zero)`.

    Examples:
        >>> import numpy as np
        >>> import survopt as so
        >>> problem = so.Problem(so.datasets.load_wpbc(), so.losses.Cox(), so.penalties.L1(0.05))
        >>> verdict = so.certify(problem, np.zeros(problem.data.n_features))
        >>> round(verdict.objective, 3), round(verdict.lower_bound, 3), round(verdict.gap, 3)
        (1.148, 1.131, 0.015)
    """

    objective: float
    lower_bound: float
    gap: float

    @property
    def bound(self) -> LowerBound:
        """The lower bound with the slope of its minorant, in the task that was graded."""
        return LowerBound(self.lower_bound, vars(self).get("slope"))

    @classmethod
    def of(cls, task: Task, objective: float, bound: float | LowerBound) -> "Certificate":
        """The verdict on an objective of a task, given a lower bound that has been verified."""
        lower, slope = bound if isinstance(bound, tuple) else (bound, None)
        verdict = cls._measured(task, float(objective), float(lower))
        vars(verdict)["slope"] = slope  # not a field: a certificate is its three numbers
        return verdict

    @classmethod
    def _measured(cls, task: Task, objective: float, lower: float) -> "Certificate":
        if not math.isfinite(objective):
            return cls(objective, lower, np.inf)
        unit, rounding = task.gap_unit(objective), task.loss.rounding
        overshoot = lower - objective - rounding
        if overshoot > IMPOSSIBLE * unit:
            # Only a loss that is not convex, or whose gradient or floor is wrong, can do this.
            return cls(objective, -np.inf, np.inf)
        if overshoot > ROUNDING * unit:  # huge coefficients blur both numbers by at least this much
            lower = objective - overshoot
        if objective - lower <= rounding:
            return cls(objective, min(lower, objective), 0.0)
        return cls(objective, lower, (objective - lower) / unit if unit else np.inf)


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
    trivial = LowerBound(loss.floor + form.floor)
    if loss.differentiable:
        eta, here, known = task.tangent(coef)
        objective = here.value + form.value(coef)
    else:
        eta, known = task.design.dot(coef), None
        objective = loss.value(eta) + form.value(coef)
    allowed = SAFELY * tol * task.gap_unit(objective)
    needless = not max(loss.rounding, allowed) < objective - trivial.value < math.inf
    at = minorants(task, dual)
    if needless or at is None or (quick and _is_slow(task, form.core.strength == 0)):
        return Certificate.of(task, objective, trivial)
    if dual is not None and not loss.differentiable:
        here = at(eta) if len(form.unpenalised) else cast(Piecewise, loss).minorant(dual, eta)
    if form.split:
        bound = split_bound(task, coef, at, eta, here, known, multipliers)
        return Certificate.of(task, objective, trivial.or_better(bound))
    bound, score = _bound(task, coef, at, eta, here, form.unpenalised, known, objective - allowed)
    judged = Certificate.of(task, objective, trivial.or_better(bound))
    if judged.gap <= tol or (quick and _is_slow(task, coef != 0)) or _is_too_wide(task, coef != 0):
        return judged
    return _sharpened(task, coef, judged, tol, partial(_pinned_bound, task, coef, at, eta, score))


def minorants(task: Task, dual: Floats | None) -> Callable[[Floats], Expansion] | None:
    """Maps a linear predictor to a minorant of the loss; None if a dual point is lacking.

    It is the tangent of a smooth loss, and of any other loss's Moreau envelope about `dual`.
    """
    if task.loss.differentiable:
        return task.loss.at
    if dual is None or not math.isfinite(dual.dot(dual)):
        return None
    return partial(cast(Piecewise, task.loss).project, dual)


def minorant_bound(
    task: Task,
    coef: Floats,
    at: Callable[[Floats], Expansion],
    eta: Floats,
    here: Expansion,
    multipliers: Sequence[Floats],
) -> LowerBound:
    """The bound from the minorant `here`, which is `at(eta)`, for a fit near `coef`."""
    if task.penalty.split:
        return split_bound(task, coef, at, eta, here, None, multipliers)
    return _bound(task, coef, at, eta, here, task.penalty.unpenalised)[0]


def last_bound(
    task: Task, coef: Floats, dual: Floats | None, multipliers: Sequence[Floats] | None
) -> LowerBound:
    """A costlier bound, for an answer that `grade` turned down and that no solver will improve."""
    at = minorants(task, dual)
    if at is None or task.size > WIDEST or task.span_cost(task.size) > QUICK:
        return NO_BOUND
    with np.errstate(all="ignore"):
        known = checked_multipliers(task.penalty.split, coef, multipliers)
        return proximal_bound(task, coef, at, known)


def _is_slow(task: Task, chosen: Bools) -> bool:
    """Whether an orthonormal basis of the chosen columns takes a noticeable time."""
    return task.span_cost(int(np.count_nonzero(chosen))) > QUICK


def _is_too_wide(task: Task, support: Bools) -> bool:
    """Whether a basis of the support would take far longer than the solver's next answer.

    That is so for a piecewise-linear loss on a large design that would have to be made dense.
    """
    if task.loss.differentiable or task.design.by_row or task.design.by_column:
        return False
    return task.span_cost(int(np.count_nonzero(support))) > SLOW


def _sharpened(
    task: Task,
    coef: Floats,
    best: Certificate,
    tol: float,
    pinned_bound: Callable[[float, float], LowerBound],
) -> Certificate:
    """The certificate after `_pinned_bound`, which is tried at one margin after another."""
    objective = best.objective
    allowed = tol * task.gap_unit(objective)
    for margin in MARGINS:
        if best.gap <= tol or best.lower_bound == -np.inf:
            return best
        pinned = pinned_bound(margin, 0.0)
        best = Certificate.of(task, objective, best.bound.or_better(pinned))
        if pinned.value == -np.inf or np.abs(coef).max() * margin < UNIMPORTANT * allowed:
            break  # the margin is not what is lost
    penalised_size = float(np.abs(coef[task.penalty.strength > 0]).sum())
    if (
        best.gap > tol
        and task.loss.differentiable
        and penalised_size
        and best.lower_bound > -np.inf
    ):
        # Rounding that is not in proportion to the slope needs all the room that the gap leaves.
        pinned = pinned_bound(ROUNDING, ROOM_SPENT * allowed / penalised_size)
        best = Certificate.of(task, objective, best.bound.or_better(pinned))
    return best


def _bound(
    task: Task,
    coef: Floats,
    at: Callable[[Floats], Expansion],
    eta: Floats,
    here: Expansion,
    unpenalised: Ints,
    score: Floats | None = None,
    enough: float = math.inf,
) -> tuple[LowerBound, Floats]:
    """The bound from one minorant, and its score. The bound is false while there is a score on an
    unpenalised column that no bound stops, so it is repaired first; failing that, there is none.
    """
    form, boxed, first = task.penalty, task.penalty.separable.constrains, here
    columns = unpenalised[form.separable.inside(coef)[unpenalised]] if boxed else unpenalised
    while True:
        done = True
        if len(columns):
            basis = task.design.span(columns).basis
            eta, here, done = repair(at, eta, here, basis, noise=NOISE_MARGIN * task.loss.rounding)
        score = (
            task.design.score(here.slope) if score is None or here is not first else score.copy()
        )
        if not done:
            return NO_BOUND, score
        # What rounding leaves of these scores is priced at the coefficients, not at zero.
        leftover = 0.0
        if len(columns):
            leftover, score[columns] = float(score[columns] @ coef[columns]), 0
        if not boxed:
            break
        loose = ((score != 0) & form.separable.unbounded_ahead(score))[unpenalised]
        if not loose.any():
            break
        columns = np.union1d(columns, unpenalised[loose])
    floor, constant, best = task.loss.floor, here.constant - leftover, -np.inf
    for share, most in form.conjugates(score, coef):
        if best < (bound := constant - (1 - share) * (constant - floor) - most) < np.inf:
            best = bound
        if best >= enough:
            break
    return LowerBound(best, here.slope), score


def _pinned_bound(
    task: Task,
    coef: Floats,
    at: Callable[[Floats], Expansion],
    eta: Floats,
    score: Floats,
    margin: float,
    room: float,
) -> LowerBound:
    """The bound from a minorant whose score on the support is the penalty's own slope there.

    A first bound loses as much as the score is off; this one loses only what the coefficients do.
    """
    form = task.penalty
    here = at(eta)
    noise = margin * float(np.linalg.norm(here.slope) * np.sqrt(len(eta)))
    # A constraint that the fit is clear of holds no score, however small.
    clear = form.coupled and form.coupled.constrains and form.coupled.at(CLEAR * coef) == 0
    faint = (form.l1 + form.ridge if clear else form.strength) <= noise
    wanted = form.separable.slope(coef) if clear else form.slope(score, coef)
    stiff = form.ridge * np.abs(coef) > STIFF * np.maximum(form.l1, TRACE * noise)
    pinned = (faint | ((coef != 0) & ~stiff)) & form.separable.inside(coef)
    noise = max(noise, room)
    if task.loss.differentiable and form.parts <= {"l1"} and not room:
        at_threshold = (coef == 0) & (np.abs(np.abs(score) - form.l1) < AT_THRESHOLD * noise)
        pinned, wanted = (
            pinned | at_threshold,
            np.where(at_threshold, np.copysign(form.l1, score), wanted),
        )
    columns = pinned.nonzero()[0]
    if not len(columns):
        return NO_BOUND
    if form.parts <= {"l1", "ridge"}:
        left_out = np.abs(form.separable.excess(score))[(coef == 0) & ~faint].max(initial=0)
        if left_out > WRONG_SUPPORT * max(float(np.abs(score - wanted)[columns].max()), noise):
            return NO_BOUND  # the support is wrong, and no work on it will help
    wanted = wanted[columns] - np.clip(wanted[columns], -noise, noise)
    span = task.design.span(columns)
    target = -(span.axes @ wanted) / span.lengths
    eta, here, _ = repair(at, eta, here, span.basis, target, PINNING_STEPS, margin / 4)
    return _bound(task, coef, at, eta, here, faint.nonzero()[0])[0]
