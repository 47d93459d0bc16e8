"""Minimises a quadratic model by sweeps, with Anderson's acceleration. No Hessian is factorised.

A sweep is a map of the coefficients that lowers the model and leaves its minimiser fixed. The one
here is a proximal gradient step with `L` about the largest eigenvalue of `H`,

    b -> prox(b + s(b) / L),

which needs only products with the columns, and so suits any design and any penalty. The other is
in block_descent.py. After each sweep the last few are extrapolated. A result that raises the model
is dropped, and the next sweep starts from the best point, so the model never rises.

References:
    Mai and Johansson (2020), Anderson acceleration of proximal gradient methods, International
    Conference on Machine Learning.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from survopt.backends.native.linalg.anderson import Anderson
from survopt.backends.native.smooth.hessian import Clock
from survopt.backends.native.smooth.quadratic import QuadraticModel
from survopt.base.arrays import Floats
from survopt.base.compiled import lean_kernel
from survopt.forms.atoms.kernels import kkt_residual, penalty_value, prox_table
from survopt.forms.atoms.table import POINT, PROX_ROWS, PenaltyTable
from survopt.forms.designs.base import Panel

Product = Callable[[Floats], Floats]
"""The product with the loss's Hessian in the linear predictor."""

SINGLE_NOISE = 1e-6  # what products in single precision leave unsure of the model's fall
DOUBLE_NOISE = 1e-14  # the same share of the penalty, which is summed in double precision
MOST_SWEEPS = 1000  # for a model that no factor can take over


class Sweep(ABC):
    """One kind of sweep on one working set. Its state is the coefficients and then its own part."""

    def weigh(self, diagonal: Floats) -> None:  # noqa: B027
        """Take note of the diagonal of the next model's Hessian in the predictor."""

    @abstractmethod
    def start(self, terms: PenaltyTable, coef: Floats, score: Floats, times: Product) -> Floats:
        """Take on the model around `coef`, and return the state there."""

    @abstractmethod
    def advance(self, state: Floats) -> tuple[float, float]:
        """Sweep once, in place. Returns about the KKT residual, and the loss model's value."""

    @abstractmethod
    def shorten(self, extrapolated: bool) -> None:
        """The last sweep raised the model. If its steps were to blame, take shorter ones."""

    @abstractmethod
    def score(self, state: Floats) -> Floats:
        """The model's score at a state."""


class SweptModel(QuadraticModel):
    """Counts its sweeps, and stops at a limit.

    Args:
        sweep: The sweep.
        times: The product with the Hessian in the predictor.
        limit: The most sweeps that one minimisation may take.

    Attributes:
        sweeps: How many the last minimisation took.
        digits: How many digits of the KKT residual it gained.
        last_resort: Whether no formed Hessian could take over from it.
    """

    def __init__(self, sweep: Sweep, times: Product, limit: int) -> None:
        self._sweep, self._times, self._limit = sweep, times, limit
        self.sweeps, self.digits, self.last_resort = 0, 0.0, limit == MOST_SWEEPS

    def minimiser(
        self, terms: PenaltyTable, coef: Floats, score: Floats, tol: float, clock: Clock
    ) -> Floats:
        sweep, size = self._sweep, len(coef)
        state = sweep.start(terms, coef, score, self._times)
        point, anderson = state[:size], Anderson(size, len(state))
        best, least = state.copy(), penalty_value(coef, terms)
        initial = least
        noise, first, error, self.sweeps = DOUBLE_NOISE * least, math.inf, math.inf, 0
        while self.sweeps < self._limit:
            clock()
            start, self.sweeps = point.copy(), self.sweeps + 1
            residual, loss = sweep.advance(state)
            value = loss + penalty_value(point, terms)
            if not value <= least + noise + SINGLE_NOISE * (initial - least):
                sweep.shorten(anderson.extrapolated)
                anderson.forget()
                state[:] = best
                continue
            best[:], least, error = state, value, residual
            first = error if first == math.inf else first
            if error <= tol:
                break
            anderson.extrapolate(start, state)
        self._state, self.reached = best, error <= tol
        self.digits = math.log10(first / max(error, tol)) if tol < first < math.inf else 0.0
        return best[:size]

    @property
    def expected_score(self) -> Floats:
        """The model's score at the last minimiser."""
        return self._sweep.score(self._state)


@lean_kernel
def _proximal_step(
    point: Floats, score: Floats, step: float, terms: PenaltyTable, out: Floats, move: Floats
) -> None:
    prox_table(point, score, step, terms, terms.coupled, out)
    for k in range(len(point)):
        move[k], point[k] = out[POINT, k] - point[k], out[POINT, k]


class GradientSweep(Sweep):
    """A proximal gradient step. The state ends with the model's score.

    Args:
        panel: The columns.
        lipschitz: A first guess at `L`, which may be too small. It rises when a step shows that.
    """

    def __init__(self, panel: Panel, lipschitz: float) -> None:
        self._panel, self.lipschitz, size = panel, lipschitz, panel.shape[1]
        self._out, self._move = np.empty((PROX_ROWS, size)), np.empty(size)

    def start(self, terms: PenaltyTable, coef: Floats, score: Floats, times: Product) -> Floats:
        self._terms, self._coef, self._score, self._times = terms, coef, score, times
        return np.concatenate([coef, score])

    def advance(self, state: Floats) -> tuple[float, float]:
        point, score, panel = state[: len(self._coef)], self.score(state), self._panel
        _proximal_step(point, score, 1 / self.lipschitz, self._terms, self._out, self._move)
        self._change = panel.score(self._times(panel.dot(self._move)))
        score += self._change
        loss = (self._score + score).dot(self._coef - point) / 2
        return kkt_residual(score, self._terms, self._out), loss

    def shorten(self, extrapolated: bool) -> None:
        curvature = -self._change.dot(self._move) / self._move.dot(self._move)
        if curvature > self.lipschitz:
            self.lipschitz = float(curvature)

    def score(self, state: Floats) -> Floats:
        return state[len(self._coef) :]
