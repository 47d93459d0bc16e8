"""Johnson's data augmentation, solved as a median regression by Frisch and Newton's method.

`programs/absolute.py` writes the task as `sum(abs(y - X b))`, in which a last row with a large
response stands for the linear term. The dual maximises `y'a` over `0 <= a <= 1` with
`X'(a - 1/2) = 0`. With the residual split into its positive and negative parts `v` and `u`, this
primal-dual interior-point method takes Newton steps on

    y - X b = v - u,        X'(a - 1/2) = 0,        a u = mu,        (1 - a) v = mu.

Each is a least-squares fit with the weights `1 / (u / a + v / (1 - a))`. Mehrotra's predictor takes
`mu = 0`. His corrector reuses the factorisation, with `mu` the mean of the products times the cube
of the share of the duality gap that the predictor would leave.

References:
    Johnson (2009), Rank-based estimation in the l1-regularized partly linear model for censored
    outcomes, Biostatistics 10.
    Portnoy and Koenker (1997), The Gaussian hare and the Laplacian tortoise, Statistical Science
    12(4).
"""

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

MOST_STEPS = 200  # a guard only: an interior-point method takes some tens of steps
BIG = (1e2, 1e5, 1e8)  # the last response, in units of all the others together
INSIDE = 0.9995  # how far to the boundary a step goes, as the weights are not defined on it
CLOSE_GAP = 1e-7  # the relative gap from which an iterate is close enough to show its face
TIGHTENING = 100  # each later answer has a gap this many times smaller, as rounding one is costly
LEAST_GAP = 1e-15  # the rounding of the objective, below which further steps gain nothing
DEPENDENT = 1e-14  # a singular value this small against the largest is rounding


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
            wanted = CLOSE_GAP
            for number, (coef, shares, gap) in enumerate(frisch_newton(design, response), 1):
                stopped = request.stopped(request.max_iter - number if request.max_iter else 1)
                found = subgradients(stated, coef, 2 * shares[:-1] - 1)
                answer = Candidate(coef, shares[: task.loss.size], None, stopped, multipliers=found)
                gap /= task.gap_unit(task.objective(task.penalty.clip(coef))) or 1.0
                # The last row is the linear term only while its residual is positive.
                big_enough = response[-1] - design[-1] @ coef > response[-1] / 2
                if stopped or (gap < wanted and big_enough):
                    wanted = gap / TIGHTENING
                    yield answer
                if gap < (LEAST_GAP if big_enough else CLOSE_GAP) or number == MOST_STEPS:
                    break
            if big_enough or big == BIG[-1]:
                yield answer
                return


def frisch_newton(design: Floats, response: Floats) -> Iterator[tuple[Floats, Floats, float]]:
    """Each iterate of Mehrotra's predictor and corrector on a median regression.

    The dual maximises `response @ a` over `a` in the unit box with `design.T @ (a - 1/2) = 0`.
    Yields the coefficients, `a`, and the duality gap of half the sum of absolute residuals.
    """
    # Orthonormal columns leave the weights as the only cause of ill conditioning.
    basis, singular_values, axes = linalg.svd(design, full_matrices=False, lapack_driver="gesvd")
    kept = singular_values > DEPENDENT * singular_values[0]
    basis, to_coef = basis[:, kept], axes[kept].T / singular_values[kept]
    coef, residual = np.zeros(design.shape[1]), response
    interior_shift = float(np.abs(residual[:-1]).mean()) or 1.0
    # Row 0 pairs `a` with the negative part of the residual, and row 1 `1 - a` with the positive.
    box = np.full((2, len(response)), 0.5)
    parts = np.maximum([-residual, residual], 0) + interior_shift
    sign = np.array([[1.0], [-1.0]])
    while True:
        weights = 1 / (parts / box).sum(axis=0)
        solve = normal_solver((basis.T * weights) @ basis)
        residual, infeasibility = parts[1] - parts[0], (box[0] - box[1]) @ basis / 2
        gap, target = float((box * parts).sum()), np.zeros_like(box)
        for corrector in (False, True):
            working_residual = residual + target[0] / box[0] - target[1] / box[1]
            move = solve((weights * working_residual) @ basis + infeasibility)
            box_move = sign * weights * (working_residual - basis @ move)
            parts_move = (target - parts * box_move) / box - parts
            dual_step = _step_to_boundary(box, box_move)
            primal_step = _step_to_boundary(parts, parts_move)
            if not corrector:
                products = (box + dual_step * box_move) * (parts + primal_step * parts_move)
                mu = (products.sum() / gap) ** 3 * gap / box.size
                target = mu - box_move * parts_move  # less the term that the predictor dropped
        box, parts = box + dual_step * box_move, parts + primal_step * parts_move
        coef = coef + primal_step * (to_coef @ move)
        yield coef, box[0], float((box * parts).sum())


def _step_to_boundary(values: Floats, move: Floats) -> float:
    """The share of a move that keeps positive values positive."""
    return INSIDE / max(float((-move / values).max()), INSIDE)
