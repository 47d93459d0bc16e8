"""Makes a dual point feasible by one proximal step in the dual, in place of scaling it.

Scaling a dual point into the feasible set loses in proportion to its infeasibility, which is
ruinous where a column's weight in the penalty is tiny. Instead, each atom `g_k` gives way to its
Moreau envelope about its multiplier `v_k`, and Newton's method minimises the augmented Lagrangian

    loss(X b) + sum_k min_z [ g_k(z) + v_k'(A_k b - z) + norm(A_k b - z)^2 / (2 step_k) ].

Every point on the way has a subgradient of each atom, and at the minimum these balance the loss's
score. That is a feasible dual point, near to the given one. The step is long, so that the loss's
slope takes up what it can, which costs only its square.

References:
    Rockafellar (1976), Augmented Lagrangians and applications of the proximal point algorithm in
    convex programming, Mathematics of Operations Research 1, 97-116.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from survopt.base.arrays import Floats, floats
from survopt.certificate.repair import NO_BOUND, ROUNDING, LowerBound
from survopt.forms import Expansion, Task
from survopt.forms.atoms.proximal import ProxMap, ProxResult, prox_map
from survopt.forms.losses.base import NOISE_MARGIN
from survopt.numerics.newton import NewtonPoint, damped_newton

PULL = 1e-3  # the curvature of the envelopes, against that of the loss
MAX_STEPS = 40  # a handful settle which multipliers are on their limits, and two more converge
VALUE_ROUNDING = 1e-14  # a change of the objective, relative to it, that cannot be seen


class _PenaltyTerm(NamedTuple):
    """One term of the penalty, at `argument + moves @ w`."""

    prox: ProxMap
    argument: Floats
    multipliers: Floats
    step: float
    moves: Floats

    def at(self, w: Floats) -> ProxResult:
        return self.prox(self.argument + self.moves @ w, self.multipliers, self.step)

    def hessian(self, found: ProxResult) -> Floats:
        jacobian = found.jacobian()
        held = np.array([move - jacobian.times(move) for move in floats(self.moves.T)])
        return floats(held @ self.moves / self.step)


def proximal_bound(
    task: Task,
    coef: Floats,
    at: Callable[[Floats], Expansion],
    multipliers: Sequence[Floats],
) -> LowerBound:
    """The bound after the step. `at` gives the loss, or its envelope about its own dual point."""
    X, form = task.design.dense(), task.penalty
    eta = X @ coef
    here = at(eta)
    curvature = abs(float(np.trace(here.gram(X)) / (X**2).sum() * len(X))) or 1.0
    if not np.isfinite(curvature):
        return NO_BOUND
    left = task.design.score(here.slope)
    left -= sum(atom.adjoint(v) for atom, v in zip(form.split, multipliers, strict=True))
    step = 1 / (PULL * curvature)
    terms = [_PenaltyTerm(form.core_prox, coef, left, step, np.diag(1.0 * ~form.core.free))]
    for atom, v in zip(form.split, multipliers, strict=True):
        rows = atom.map.matrix.toarray()
        terms.append(_PenaltyTerm(prox_map(atom), rows @ coef, v, step * atom.map.scale, rows))
    basis, terms = _orthonormal(X, np.sqrt(curvature / len(X)), terms)
    unit = task.gap_unit(here.value + form.value(coef))
    radius = float(np.sqrt(curvature * (1 + coef @ coef)))

    def lagrangian(w: Floats) -> NewtonPoint[tuple[Expansion, list[ProxResult]]]:
        there, found = at(eta + basis @ w), [term.at(w) for term in terms]
        pairs = list(zip(terms, found, strict=True))
        return NewtonPoint(
            0.0 if np.isfinite(there.value) else np.inf,  # the search needs only the slopes
            there.slope @ basis + sum(result.slope @ term.moves for term, result in pairs),
            lambda: there.gram(basis) + sum(term.hessian(result) for term, result in pairs),
            radius=radius,
            extra=(there, found),
        )

    for _, point in damped_newton(lagrangian, np.zeros(basis.shape[1]), max_iter=MAX_STEPS):
        there, found = point.extra
        summed = np.abs(there.slope) @ np.abs(basis)
        summed += sum(np.abs(r.slope) @ np.abs(t.moves) for t, r in zip(terms, found, strict=True))
        unseen = NOISE_MARGIN * max(task.loss.rounding, VALUE_ROUNDING * unit) / radius
        if np.linalg.norm(point.gradient) <= max(ROUNDING * float(np.linalg.norm(summed)), unseen):
            return _balanced_bound(task, coef, eta, there, found)
    return NO_BOUND


def _orthonormal(
    X: Floats, weight: float, terms: list[_PenaltyTerm]
) -> tuple[Floats, list[_PenaltyTerm]]:
    """New variables, in which a small residual means that little can be gained in any direction."""
    weights = [weight, *(term.step**-0.5 for term in terms)]
    blocks = [X, *(term.moves for term in terms)]
    stack = np.vstack([factor * block for factor, block in zip(weights, blocks, strict=True)])
    norms = np.linalg.norm(stack, axis=0)
    left, lengths, _ = np.linalg.svd(stack / np.where(norms > 0, norms, 1), full_matrices=False)
    parts = np.split(left[:, lengths > ROUNDING * lengths[0]], np.cumsum([len(b) for b in blocks]))
    basis, *moves = (floats(part / factor) for part, factor in zip(parts, weights, strict=False))
    return basis, [term._replace(moves=rows) for term, rows in zip(terms, moves, strict=True)]


def _balanced_bound(
    task: Task, coef: Floats, eta: Floats, minorant: Expansion, found: list[ProxResult]
) -> LowerBound:
    """The dual objective of a balanced point. What rounding leaves over is priced at the fit."""
    form, floor = task.penalty, task.loss.floor
    core, pairs = found[0], list(zip(form.split, (r.slope for r in found[1:]), strict=True))
    height = minorant.constant + minorant.slope @ eta + core.slope @ coef
    height += sum(v @ atom.argument(coef) for atom, v in pairs)
    share = 1 / max([1.0, *(atom.dual_norm(v) for atom, v in pairs)])
    height -= (1 - share) * (height - floor) + sum(atom.conjugate(share * v) for atom, v in pairs)
    bounds = (
        height - (1 - part) * (height - floor) - most
        for part, most in form.conjugates(share * core.slope, core.point)
    )
    best = max((bound for bound in bounds if bound < np.inf), default=-np.inf)
    return LowerBound(float(best), minorant.slope)
