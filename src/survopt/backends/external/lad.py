"""Johnson's data augmentation, solved as a median regression by Frisch and Newton's method."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import linalg

from survopt.backends.external.adapter import Adapter, unless_absolute
from survopt.backends.external.linear import normal_solver
from survopt.backends.request import Candidate, Request
from survopt.base.arrays import Floats
from survopt.forms import Hinges, LossForm, Task
from survopt.programs.absolute import Absolute, subgradients
from survopt.programs.statement import Statement

MOST_STEPS = 200
BIG = (1e2, 1e5, 1e8)  # the last response, in units of all the others together
INSIDE = 0.9995


@dataclass(frozen=True, kw_only=True)
class LAD(Adapter):
    """Least absolute deviations on augmented rows, by the Frisch-Newton interior-point method.

    It takes piecewise-linear losses with L1 weights and bounds, and needs no outside solver.

    Args:
        sieve: Whether to generate the pairs of a rank loss as they are needed; True by default.
        max_pairs: The most pairs that a loss may have. By default 20 million, or 5 million where
            all of them are formed.

    References:
        Portnoy and Koenker (1997), The Gaussian hare and the Laplacian tortoise, Statistical
        Science 12(4).

    Examples:
        >>> import survopt as so
        >>> data = so.datasets.simulate(30, 8, seed=0).data
        >>> problem = so.Problem(data, so.losses.Gehan(), so.penalties.L1(0.05))
        >>> so.solve(problem, so.backends.LAD()).status
        'optimal'
    """

    name = "lad"
    losses: ClassVar[tuple[type[LossForm], ...]] = (Hinges,)
    penalties: ClassVar[frozenset[str]] = frozenset({"l1", "bounds"})
    programs = frozenset({"linear"})

    def refusal(self, task: Task) -> str | None:
        return super().refusal(task) or unless_absolute(self.name, task)

    def attempts(self, request: Request) -> Iterator[Candidate]:
        task = request.task
        assert isinstance(task.loss, Hinges)
        absolute, stated = Absolute.of(task), Statement(task.penalty)
        for big in BIG:
            design, response = absolute.augmented(big * absolute.magnitude)
            wanted = 1e-7
            for number, (coef, shares, gap) in enumerate(frisch_newton(design, response), 1):
                stopped = request.stopped(request.max_iter - number if request.max_iter else 1)
                found = subgradients(stated, coef, 2 * shares[:-1] - 1)
                answer = Candidate(coef, shares[: task.loss.size], None, stopped, multipliers=found)
                gap /= task.gap_unit(task.objective(task.penalty.clip(coef))) or 1.0
                # The last row is the linear term only while its residual is positive.
                enough = response[-1] - design[-1] @ coef > response[-1] / 2
                if stopped or (gap < wanted and enough):
                    wanted = gap / 100
                    yield answer
                if gap < (1e-15 if enough else 1e-7) or number == MOST_STEPS:
                    break
            if enough or big == BIG[-1]:
                yield answer
                return


def frisch_newton(design: Floats, response: Floats) -> Iterator[tuple[Floats, Floats, float]]:
    """Each iterate of Mehrotra's predictor and corrector on a median regression.

    The dual maximises `response @ a` over `a` in the unit box with `design.T @ (a - 1/2) = 0`.
    Yields the coefficients, `a`, and the duality gap.
    """
    # Orthonormal columns leave the weights as the only cause of ill conditioning.
    basis, lengths, axes = linalg.svd(design, full_matrices=False, lapack_driver="gesvd")
    kept = lengths > 1e-14 * lengths[0]
    basis, back = basis[:, kept], axes[kept].T / lengths[kept]
    coef, residual = np.zeros(design.shape[1]), response
    lift = float(np.abs(residual[:-1]).mean()) or 1.0
    # Row 0 pairs `a` with the negative part of the residual, and row 1 `1 - a` with the positive.
    box, parts = np.full((2, len(response)), 0.5), np.maximum([-residual, residual], 0) + lift
    sign = np.array([[1.0], [-1.0]])
    while True:
        weights = 1 / (parts / box).sum(axis=0)
        solve = normal_solver((basis.T * weights) @ basis)
        residual, drift = parts[1] - parts[0], (box[0] - box[1]) @ basis / 2
        gap, target = float((box * parts).sum()), np.zeros_like(box)
        for corrector in (False, True):
            push = residual + target[0] / box[0] - target[1] / box[1]
            move = solve((weights * push) @ basis + drift)
            box_move = sign * weights * (push - basis @ move)
            parts_move = (target - parts * box_move) / box - parts
            along, across = _reach(box, box_move), _reach(parts, parts_move)
            if not corrector:
                left = ((box + along * box_move) * (parts + across * parts_move)).sum()
                target = (left / gap) ** 3 * gap / box.size - box_move * parts_move
        box, parts = box + along * box_move, parts + across * parts_move
        coef = coef + across * (back @ move)
        yield coef, box[0], float((box * parts).sum())


def _reach(values: Floats, move: Floats) -> float:
    """The share of a move that keeps positive values positive."""
    return INSIDE / max(float((-move / values).max()), INSIDE)
