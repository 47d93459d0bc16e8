"""Between a user's dual point, which is a slope for each row, and the certificate's."""

from collections.abc import Sequence
from functools import partial
from typing import cast

import numpy as np

from survopt.backends.registry import choose
from survopt.base.arrays import Floats
from survopt.certificate import grade, last_bound
from survopt.certificate.repair import LowerBound, repair
from survopt.forms import Expansion, Piecewise, Ranks, Task
from survopt.solving.minimise import BORROWED_TOL, solved_bound

TIGHTEST = 1e-12  # the gap at which work on a bound stops
ROUNDS = 20  # proximal steps towards a dual point of a kinked loss that has a given slope
# The smoothing falls to this over those steps. Less of it makes a step go further, but makes the
# envelope harder for Newton's method, so it falls gradually.
LEAST_SMOOTHING = 1e-5


def minorant_slope(task: Task, coef: Floats) -> Floats:
    """The slope of a minorant that certifies these coefficients, or bounds them as well as any."""
    if task.loss.differentiable and not task.penalty.split:
        slope = grade(task, coef, tol=TIGHTEST).bound.slope
    else:
        backend = choose("auto", task)
        slope = solved_bound(task, backend, BORROWED_TOL * backend.tol).slope
    # A fit at the loss's own lower bound needs no minorant but that constant.
    return np.zeros(task.loss.n_rows) if slope is None else slope


def bound_from_slope(task: Task, coef: Floats, slope: Floats, frailties: int = 0) -> LowerBound:
    """The bound of the minorant with this slope, or with one that gives the same scores.

    A wrong slope only weakens the bound, since every minorant comes from the loss itself. The
    last `frailties` columns are under a ridge alone, and are never made dense.
    """
    dual = None
    if isinstance(task.loss, Ranks):
        dual = slope
    elif task.loss.differentiable:
        coef = _tangent_point(task, coef, slope, frailties)
    else:
        dual = _dual_point(task, coef, slope)
    if not task.penalty.split:
        return grade(task, coef, dual, TIGHTEST).bound
    multipliers = _multipliers(task, coef, task.design.score(slope))
    judged = grade(task, coef, dual, TIGHTEST, multipliers)
    return judged.bound.or_better(last_bound(task, coef, dual, multipliers))


def _multipliers(task: Task, coef: Floats, score: Floats) -> Sequence[Floats] | None:
    """The score, shared out among the penalty's `split` atoms.

    If it is a subgradient of the penalty at `coef`, the proximal operator takes
    `coef + step * score` back to `coef`, and its multipliers add up to the score.
    """
    from survopt.backends.native.splitting.proximal import solve_proximal  # slow to load

    if not (largest := float(np.abs(score).max())):
        return None
    step = float(np.abs(coef).max()) / largest or 1.0
    return solve_proximal(task.penalty, coef + step * score, step, TIGHTEST).multipliers


def _tangent_point(task: Task, coef: Floats, slope: Floats, frailties: int) -> Floats:
    """Feasible coefficients at which a smooth loss has about these scores."""
    size, coef = task.size - frailties, coef.copy()
    if frailties:  # at the optimum their ridge balances their scores
        coef[size:] = task.design.score(slope)[size:] / task.penalty.ridge[size:]
        coef = task.penalty.feasible(coef)
    eta, here, _ = task.tangent(coef)
    span = task.design.span(np.arange(size))
    moved, *_ = repair(task.loss.at, eta, here, span.basis, slope @ span.basis)
    step = ((moved - eta) @ span.basis / span.lengths) @ span.axes
    return task.penalty.feasible(coef + np.pad(step, (0, frailties)))


def _dual_point(task: Task, coef: Floats, slope: Floats) -> Floats | None:
    """A dual point of a kinked loss that has about these scores, by the method of multipliers."""
    loss, basis = cast(Piecewise, task.loss), task.design.span(np.arange(task.size)).basis
    eta, dual = task.design.dot(coef), np.zeros(loss.dual_size)
    for smoothing in np.geomspace(1, LEAST_SMOOTHING, ROUNDS):
        at = partial(_envelope, loss, dual, smoothing)
        eta, *_ = repair(at, eta, at(eta), basis, slope @ basis)
        dual = loss.envelope(dual, eta, smoothing)[0]
    return dual


def _envelope(loss: Piecewise, dual: Floats, smoothing: float, eta: Floats) -> Expansion:
    return loss.envelope(dual, eta, smoothing)[1]
