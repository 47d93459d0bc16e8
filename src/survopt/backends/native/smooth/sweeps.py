"""Minimises a quadratic model by sweeps, with Anderson's acceleration. No Hessian is factorised.

A sweep is a map of the coefficients that lowers the model and leaves its minimiser fixed. The one
here is a proximal gradient step with `L` about the largest eigenvalue of `H`,

    b -> prox(b + s(b) / L),

which needs only products with the columns, and so suits any design and any penalty. The other is
in block_descent.py. After each sweep the last few are extrapolated. A result that raises the model
is dropped, and the next sweep starts from the best point, so the model never rises.

On ill-conditioned columns sweeps find the face long before they converge on it. So whenever they
have cost as much as a Newton step on the face (face.py), one is tried.

References:
    Mai and Johansson (2020), Anderson acceleration of proximal gradient methods, International
    Conference on Machine Learning.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from survopt.backends.native.linalg.anderson import Anderson
from survopt.backends.native.smooth.face import face_step
from survopt.backends.native.smooth.hessian import CALL, Clock
from survopt.backends.native.smooth.quadratic import QuadraticModel
from survopt.base.arrays import Floats
from survopt.base.compiled import lean_kernel
from survopt.forms.atoms.kernels import kkt_residual, penalty_value, prox_table
from survopt.forms.atoms.table import POINT, PROX_ROWS, PenaltyTable
from survopt.forms.designs.base import Panel
from survopt.numerics.line_search import backtrack

Product = Callable[[Floats], Floats]
"""The product with the loss's Hessian in the linear predictor."""

SINGLE_NOISE = 1e-6  # what products in single precision leave unsure of the model's fall
DOUBLE_NOISE = 1e-14  # the same share of the penalty, which is summed in double precision
TERM_NOISE = 1e-15  # in a long sum that grows with the root of the number of terms
NEAR_ROUNDING = 1e-6  # below this share of the first, a residual that stops falling is rounding
FACE_TRIALS = 4  # a Newton step that must be cut more often was taken on the wrong face
GOOD_LENGTH = 0.3  # after a shorter one, twice as many sweeps go before the next
MOST_SWEEPS = 1000  # for a model that no factor can take over


class ModelSweep(ABC):
    """One kind of sweep on one working set. Its state is the coefficients and then its own part."""

    def weigh(self, diagonal: Floats) -> None:  # noqa: B027
        """Take note of the diagonal of the next model's Hessian in the predictor."""

    def take(self, hessian: Floats) -> None:  # noqa: B027
        """Take note that this model's Hessian has been formed."""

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
    def direction(self, move: Floats) -> Floats:
        """What a move of the coefficients adds to a state."""

    @abstractmethod
    def score(self, state: Floats) -> Floats:
        """The model's score at a state."""


class _Swept(NamedTuple):
    """The result of one sweep."""

    state: Floats
    residual: float
    value: float
    """That of the penalised model."""


class FaceSteps(NamedTuple):
    """What Newton steps on a face need, and their costs in sweeps."""

    hessian: Callable[[], Floats]
    forming: int
    """0 if it is to be formed at the start."""
    solving: int


class SweptModel(QuadraticModel):
    """Sweeps until the tolerance or a limit, with a Newton step whenever they have cost as much.

    Args:
        sweep: The sweep.
        times: The product with the Hessian in the predictor.
        limit: The most sweeps that one minimisation may take, before a factored model is cheaper.
            None if there is no such model.
        faces: None if no Newton steps are to be taken.

    Attributes:
        sweeps: How many the last minimisation took.
        digits: How many digits of the KKT residual it gained.
        last_resort: Whether no factored model could take over from it.
    """

    def __init__(
        self, sweep: ModelSweep, times: Product, limit: int | None, faces: FaceSteps | None = None
    ) -> None:
        self._sweep, self._times, self._faces = sweep, times, faces
        self._limit = limit or MOST_SWEEPS
        self.sweeps, self.digits, self.last_resort = 0, 0.0, limit is None

    def minimiser(
        self, terms: PenaltyTable, coef: Floats, score: Floats, tol: float, clock: Clock
    ) -> Floats:
        self._terms, self._size, self._clock, self.sweeps = terms, len(coef), clock, 0
        state = self._sweep.start(terms, coef, score, self._times)
        self._best = _Swept(state, math.inf, penalty_value(coef, terms))
        self._initial, anderson, first = self._best.value, Anderson(len(coef), len(state)), 0.0
        pause = self._faces.solving if self._faces else self._limit
        due = pause + (self._faces.forming if self._faces else 0)
        if self._faces and not self._faces.forming:
            self._sweep.take(self._faces.hessian())
        rejected = math.nan
        while self._best.residual > tol and self.sweeps < self._limit:
            if self._faces and self.sweeps >= due:
                pause = self._faces.solving if self._face_step(self._faces) else 2 * pause
                state, due = self._best.state, self.sweeps + pause
                anderson.forget()
            elif (found := self._swept(state)).value <= self._best.value + self._noise():
                if self._best.residual <= found.residual <= NEAR_ROUNDING * first:
                    tol = found.residual  # the next model starts from an exact score
                self._best, first = found, first or found.residual
                state = anderson.extrapolated(state[: len(coef)], found.state)
            elif found.value == rejected and not self._faces:
                break  # the same sweep failed twice, and nothing is left that would change it
            else:
                rejected = found.value
                self._sweep.shorten(anderson.extrapolating)
                state = self._best.state
                anderson.forget()
        self.reached = self._best.residual <= tol
        self.digits = math.log10(first / max(self._best.residual, tol)) if first > tol else 0.0
        return self._best.state[: len(coef)]

    def _swept(self, start: Floats) -> _Swept:
        self._clock()
        self.sweeps, state = self.sweeps + 1, start.copy()
        residual, loss = self._sweep.advance(state)
        return _Swept(state, residual, loss + penalty_value(state[: self._size], self._terms))

    def _noise(self) -> float:
        """The rounding of the model's value."""
        of_penalty = max(DOUBLE_NOISE, TERM_NOISE * math.sqrt(self._size)) * self._initial
        return of_penalty + SINGLE_NOISE * abs(self._initial - self._best.value)

    def _face_step(self, faces: FaceSteps) -> bool:
        """Backtrack along a Newton step. Returns whether the face was right for most of it."""
        best, hessian = self._best, faces.hessian()
        self._sweep.take(hessian)
        move = face_step(hessian, self._terms, best.state[: self._size], self.expected_score)
        direction = self._sweep.direction(move)

        def change(length: float) -> tuple[float, _Swept]:
            trial = self._swept(best.state + length * direction)  # which makes it feasible
            return trial.value - best.value, trial

        slope = -float(move @ hessian @ move)
        found = backtrack(change, slope, noise=self._noise(), max_trials=FACE_TRIALS)
        self._best = found[1] if found else best
        return found is not None and found[0] >= GOOD_LENGTH

    @property
    def expected_score(self) -> Floats:
        """The model's score at the best point so far."""
        return self._sweep.score(self._best.state)


@lean_kernel
def _proximal_step(
    point: Floats, score: Floats, step: float, terms: PenaltyTable, out: Floats, move: Floats
) -> None:
    prox_table(point, score, step, terms, terms.coupled, out)
    for k in range(len(point)):
        move[k], point[k] = out[POINT, k] - point[k], out[POINT, k]


class GradientSweep(ModelSweep):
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
        self._hessian: Floats | None = None
        return np.concatenate([coef, score])

    def take(self, hessian: Floats) -> None:
        if hessian.size < 2 * self._panel.rough_cost + CALL:
            self._hessian = hessian

    def advance(self, state: Floats) -> tuple[float, float]:
        point, score = state[: len(self._coef)], self.score(state)
        _proximal_step(point, score, 1 / self.lipschitz, self._terms, self._out, self._move)
        self._change = self._score_change(self._move)
        score += self._change
        loss = (self._score + score).dot(self._coef - point) / 2
        return kkt_residual(score, self._terms, self._out), loss

    def shorten(self, extrapolated: bool) -> None:
        curvature = -self._change.dot(self._move) / self._move.dot(self._move)
        if curvature > self.lipschitz:
            self.lipschitz = float(curvature)

    def direction(self, move: Floats) -> Floats:
        return np.concatenate([move, self._score_change(move)])

    def _score_change(self, move: Floats) -> Floats:
        if self._hessian is not None:
            return -self._hessian.dot(move)  # type: ignore[no-any-return]
        return self._panel.score(self._times(self._panel.dot(move)))

    def score(self, state: Floats) -> Floats:
        return state[len(self._coef) :]
