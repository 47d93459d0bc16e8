"""Improves the dual point of a fit that a limit cut short, within a small budget of work.

Dual scaling loses in proportion to the worst score that the penalty cannot hold. A fit within 1e-5
of the optimum can have a score twice its limit, and so a gap of one half. Here a few rounds of the
method of multipliers move the dual point towards the feasible set instead. Each round is the step
of `proximal_step`, solved roughly by Newton's method with conjugate gradients, so it needs only
products with the design. Only the bounds are kept, and the fit is left as it is.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, cast

import numpy as np

from survopt.base.arrays import Floats
from survopt.certificate.bound import minorant_bound
from survopt.certificate.repair import LowerBound
from survopt.certificate.split import checked_multipliers
from survopt.forms import Expansion, Piecewise, Task
from survopt.forms.atoms.proximal import ProxResult, prox_map
from survopt.numerics.conjugate_gradients import conjugate_gradients
from survopt.numerics.line_search import wolfe_search

# These gave the best bounds for their work on stopped Cox, Weibull and Gehan fits.
ROUNDS, NEWTON_STEPS, PRODUCTS = 3, 20, 10  # so at most 600 products with the Hessian in all
SOLVED = 1e-5  # the share of its first gradient at which a round ends early
FIRST_SMOOTHING, SHARPENING = 1.0, 0.4  # of a kinked loss, in spreads; and its factor each round
CG_TOL = 0.03  # the share of its gradient that a Newton step may leave
DAMPING = 1e-4  # keeps a step finite where the loss is flat, against its usual curvature
DIFFERENCE = 1e-6  # the move of the predictor by which a loss without `times` is differenced


class _Iterate(NamedTuple):
    """The augmented Lagrangian at some coefficients. The core is the first of the `terms`."""

    coef: Floats
    eta: Floats
    dual: Floats | None
    loss: Expansion
    terms: list[ProxResult]
    penalty_slope: Floats


def ascending_bounds(
    task: Task,
    coef: Floats,
    dual: Floats | None,
    multipliers: Sequence[Floats] | None,
    stop: Callable[[], bool],
) -> Iterator[LowerBound]:
    """The bound after each round. `stop` says when to finish the round in hand, and end."""
    known = checked_multipliers(task.penalty.split, coef, multipliers)
    slopes, smoothing = None, FIRST_SMOOTHING
    if dual is not None and not np.isfinite(dual).all():
        dual = None
    for _ in range(ROUNDS):
        lagrangian = _DualStep(task, coef, dual, smoothing, known, slopes)
        if not 0 < lagrangian.curvature < np.inf:
            return
        point = lagrangian.minimised(coef, stop)
        slopes, *known = (term.slope for term in point.terms)
        coef, dual, smoothing = point.coef, point.dual, smoothing * SHARPENING
        guide = point.terms[0].point
        yield minorant_bound(task, guide, lagrangian.minorant, point.eta, point.loss, known)
        if stop():
            return


class _DualStep:
    """The augmented Lagrangian about one dual point."""

    def __init__(
        self,
        task: Task,
        coef: Floats,
        dual: Floats | None,
        smoothing: float,
        multipliers: Sequence[Floats],
        core_slope: Floats | None,
    ) -> None:
        self.task, self.dual, self.smoothing, self.multipliers = task, dual, smoothing, multipliers
        design, atoms = task.design, task.penalty.split
        eta = design.dot(coef)
        here = self.minorant(eta)
        probe = np.random.default_rng(0).standard_normal(task.size)
        move = design.dot(probe)
        self.curvature = float(move @ self._times(eta, here, move) / (probe @ probe))
        self.step = 1 / (self.curvature or 1.0)  # which makes the envelopes as curved as the loss
        if core_slope is None:
            held = sum(atom.adjoint(v) for atom, v in zip(atoms, multipliers, strict=True))
            core_slope = task.penalty.core_prox(
                coef, design.score(here.slope) - held, self.step
            ).slope
        self.core_slope = core_slope

    def minorant(self, eta: Floats) -> Expansion:
        return self._smoothed(eta)[1]

    def _smoothed(self, eta: Floats) -> tuple[Floats | None, Expansion]:
        if (loss := self.task.loss).differentiable:
            return None, loss.at(eta)
        return cast(Piecewise, loss).envelope(self.dual, eta, self.smoothing)

    def _times(self, eta: Floats, here: Expansion, move: Floats) -> Floats:
        """The product of the loss's Hessian with a move of the predictor."""
        if here.times:
            return here.times(move)
        length = DIFFERENCE / (float(np.abs(move).max()) or 1.0)
        return (self.minorant(eta + length * move).slope - here.slope) / length

    def _at(self, coef: Floats, eta: Floats) -> _Iterate:
        form = self.task.penalty
        terms = [form.core_prox(coef, self.core_slope, self.step)]
        slope = terms[0].slope.copy()
        for atom, v in zip(form.split, self.multipliers, strict=True):
            terms.append(prox_map(atom)(atom.argument(coef), v, self.step * atom.map.scale))
            slope += atom.adjoint(terms[-1].slope)
        return _Iterate(coef, eta, *self._smoothed(eta), terms, slope)

    def minimised(self, coef: Floats, stop: Callable[[], bool]) -> _Iterate:
        design = self.task.design
        point, first = self._at(coef, design.dot(coef)), 0.0
        for _ in range(NEWTON_STEPS):
            gradient = point.penalty_slope - design.score(point.loss.slope)
            first = first or float(np.linalg.norm(gradient))
            if np.linalg.norm(gradient) <= SOLVED * first:
                break
            step, *_ = conjugate_gradients(
                self._hessian(point),
                -gradient,
                tol=CG_TOL,
                max_iter=PRODUCTS,
                stop=lambda *_: stop(),
            )
            if (moved := self._searched(point, step, float(gradient @ step))) is None:
                break
            point = moved
            if stop():
                break
        return point

    def _hessian(self, point: _Iterate) -> Callable[[Floats], Floats]:
        design, atoms = self.task.design, self.task.penalty.split
        core, *jacobians = (term.jacobian() for term in point.terms)

        def times(move: Floats) -> Floats:
            product = (move - core.times(move)) / self.step + DAMPING * self.curvature * move
            for atom, jacobian in zip(atoms, jacobians, strict=True):
                z = atom.argument(move)
                product += atom.adjoint(z - jacobian.times(z)) / (self.step * atom.map.scale)
            return product - design.score(self._times(point.eta, point.loss, design.dot(move)))

        return times

    def _searched(self, point: _Iterate, step: Floats, slope: float) -> _Iterate | None:
        move = self.task.design.dot(step)

        def along(length: float) -> tuple[float, _Iterate]:
            trial = self._at(point.coef + length * step, point.eta + length * move)
            return float(trial.loss.slope @ move + trial.penalty_slope @ step), trial

        found = wolfe_search(along, slope) if slope < 0 else None
        return found and found[1]
