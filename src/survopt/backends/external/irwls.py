"""Iteratively reweighted least squares, for a sum of absolute values and squares.

`programs/absolute.py` writes the hinges, the bounds and the L1 terms as `sum_k w_k abs(r_k)`, with
`r = A b + c`. Each `abs(r)` is smoothed to `s = hypot(r, eps)`. With the Hessian `C` of the squares
and the gradient `g` of the whole smoothed objective, a step `d` solves

    (A' diag(w h) A + C) d = -g,        h = (1 - z r / s) / s,

and a line search follows. Here `z` estimates the slope of each absolute value, and then becomes
`r / s + h A d`, clipped to [-1, 1]. At `z = 0`, where it starts, `h = 1 / s` is the classical
majorisation, which is safe but slow. At `z = r / s` the step is Newton's. Once the iterate settles,
`eps` falls. The last `z` is the dual point. To keep the matrix definite, `h` is at least
`eps^2 / (2 s^3)`, and `C` has a ridge of `eps^2`.

References:
    Hwang, Kim and Shim (2011), Variable selection in L1 penalized censored regression.
    Hunter and Li (2005), Variable selection using MM algorithms, Annals of Statistics 33(4).
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from survopt.backends.external.adapter import Adapter, unless_absolute
from survopt.backends.external.linear import normal_solver
from survopt.backends.request import Candidate, Request
from survopt.base.arrays import Floats
from survopt.forms import Hinges, Squares, Task
from survopt.numerics.line_search import backtrack
from survopt.programs.absolute import Absolute, subgradients
from survopt.programs.statement import Statement

SMOOTHING = 10.0 ** -np.arange(1, 12.1, 0.5)  # each `eps`, close enough to start from the last
REPORT_FROM = 2e-5  # a larger `eps` leaves an answer too far off to be rounded
MOST_STEPS = 60  # at one smoothing
SETTLED = 0.5  # if no `r` moves by over this share of its `s`, the weights were about right
BACKWARD_ERROR = 1e-6  # of the normal equations: above rounding, and far below that of a wrong step


@dataclass(frozen=True, kw_only=True)
class IRWLS(Adapter):
    """Hwang, Kim and Shim's reweighting of the penalty, and the same for pairs and bounds.

    Each `abs(r)` is replaced by its local quadratic approximation at the last iterate, whose weight
    is `1 / hypot(r, eps)`, and `eps` falls step by step. No weight is ever infinite, so a
    coefficient near zero can always return. The plain majorisation creeps, so from the second step
    on a weight is relaxed by how firmly its term has kept its sign, and a line search keeps the
    descent.

    Args:
        sieve: Whether to generate the pairs of a rank loss as they are needed; True by default.
        max_pairs: The most pairs that a loss may have. By default 20 million, or 5 million where
            all of them are formed.

    References:
        Hunter and Li (2005), Variable selection using MM algorithms, Annals of Statistics 33(4).

    Examples:
        >>> import survopt as so
        >>> data = so.datasets.simulate(30, 8, seed=0).data
        >>> problem = so.Problem(data, so.losses.Gehan(), so.penalties.L1(0.05))
        >>> so.solve(problem, so.backends.IRWLS()).status
        'optimal'
    """

    name = "irwls"
    penalties: ClassVar[frozenset[str]] = frozenset({"l1", "ridge", "bounds"})

    def refusal(self, task: Task) -> str | None:
        return super().refusal(task) or unless_absolute(self.name, task)

    def attempts(self, request: Request) -> Iterator[Candidate]:
        task, steps = request.task, 0
        fit = _Reweighting(task, request.previous.coef if request.previous else task.penalty.least)
        for eps in SMOOTHING:
            for _ in range(MOST_STEPS):
                settled, steps = fit.step(eps), steps + 1
                stopped = request.stopped(request.max_iter - steps if request.max_iter else 1)
                if settled or stopped:
                    break
            if stopped or eps < REPORT_FROM:
                size = task.loss.size if isinstance(task.loss, Hinges) else None
                shares = None if size is None else (1 + fit.signs[:size]) / 2
                found = subgradients(fit.stated, fit.coef, fit.signs)
                yield Candidate(fit.coef, shares, stopped=stopped, multipliers=found)


class _Reweighting:
    """The iterate, and for each absolute value an estimate of its slope, from -1 to 1."""

    def __init__(self, task: Task, start: Floats) -> None:
        self.terms, self.coef = Absolute.of(task), start
        self.signs = np.zeros(len(self.terms.weights))
        self.curvature, self.linear = np.diag(task.penalty.ridge), self.terms.linear
        stated = self.stated = Statement(task.penalty)
        self.curvature += (stated.matrix.T.multiply(stated.rows.ridge) @ stated.matrix).toarray()
        if isinstance(loss := task.loss, Squares):
            self.curvature += loss.gram(task.design.dense())
            self.linear = self.linear + task.design.score(loss.weights * loss.response)

    def step(self, eps: float) -> bool:
        """One weighted least-squares fit. Returns whether the iterate has settled at this `eps`."""
        rows, weights = self.terms.rows, self.terms.weights
        residual = rows @ self.coef + self.terms.constants
        smoothed = np.hypot(residual, eps)
        # A ridge that fades with eps stops the drift along directions in which the loss is flat.
        curvature = self.curvature + eps**2 * np.eye(len(self.coef))
        slopes, smooth_gradient = residual / smoothed, curvature @ self.coef + self.linear
        # The floor, which is half of Newton's weight, keeps every weight positive.
        reweighting = np.maximum(1 - self.signs * slopes, (eps / smoothed) ** 2 / 2) / smoothed
        gradient = smooth_gradient + (weights * slopes) @ rows
        weighted_rows = rows * np.sqrt(weights * reweighting)[:, None]
        gram = weighted_rows.T @ weighted_rows + curvature
        move = -normal_solver(gram)(gradient)
        if not _solves(gram, move, -gradient):
            return True  # the step is unreliable, so end this `eps` rather than search along it
        change = rows @ move
        first_order, second_order = float(smooth_gradient @ move), float(move @ curvature @ move)

        def rise(length: float) -> tuple[float, None]:
            """The change of the smoothed objective, written so that nothing cancels."""
            after = residual + length * change
            kinks = weights @ (change * (after + residual) / (np.hypot(after, eps) + smoothed))
            return float(length * (kinks + first_order + length * second_order / 2)), None

        self.signs = np.clip(slopes + reweighting * change, -1, 1)
        if (found := backtrack(rise, float(gradient @ move))) is None:
            return True
        self.coef = self.coef + found[0] * move
        return bool((np.abs(change) <= SETTLED * smoothed).all())


def _solves(gram: Floats, x: Floats, target: Floats) -> bool:
    """Whether `x` solves normal equations that differ from these by little more than rounding."""
    unit = np.sqrt(np.diag(gram))
    residual = np.linalg.norm((gram @ x - target) / unit)
    scale = np.linalg.norm(target / unit) + np.linalg.norm(x * unit**2 / unit)
    return bool(residual <= BACKWARD_ERROR * scale)
