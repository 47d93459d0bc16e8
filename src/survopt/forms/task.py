"""A problem lowered to forms: all that a backend or the certificate sees."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from survopt.base.arrays import Floats, floats
from survopt.forms.atoms.penalty_form import PenaltyForm
from survopt.forms.designs.base import DenseDesign, Design
from survopt.forms.losses.base import Expansion, LossForm, Smooth
from survopt.forms.losses.squares import Squares


class Tangent(NamedTuple):
    """The linear predictor, the loss's expansion there, and its score on each column."""

    eta: Floats
    here: Expansion
    score: Floats

    @property
    def pull(self) -> Floats:
        """Another name for `score`."""
        return self.score


def compressible(loss: LossForm, size: int) -> bool:
    """Whether a loss is least squares on rows enough for `Task.compressed` to try."""
    return isinstance(loss, Squares) and loss.n_rows >= max(2000, 8 * size)


@dataclass(frozen=True, eq=False)
class Task:
    """Minimise `loss(design @ coef) + penalty(coef)`.

    The columns have unit spread, and constant or removed ones are gone. An intercept is a last
    column of ones with no penalty, so a backend needs no case for it.

    Attributes:
        null_loss: The loss with no column but the intercept, which sets the scale of small gaps.
    """

    design: Design
    loss: LossForm
    penalty: PenaltyForm
    null_loss: float
    _last: list[tuple[bytes, Tangent | None]] = field(
        default_factory=lambda: [(b"", None)], init=False, repr=False
    )

    @property
    def size(self) -> int:
        """The number of coefficients."""
        return self.design.shape[1]

    @property
    def entries(self) -> int:
        """The size of the design."""
        return self.design.shape[0] * self.size

    def objective(self, coef: Floats) -> float:
        return self.loss.value(self.design.dot(coef)) + self.penalty.value(coef)

    def tangent(self, coef: Floats) -> Tangent:
        """A smooth loss at some coefficients. Its arrays must not be written to.

        The last is kept, since the certificate asks for it just after the solver.
        """
        key, (last, found) = coef.tobytes(), self._last[0]
        if found is None or last != key:
            assert isinstance(self.loss, Smooth)
            eta = self.design.dot(coef)
            here = self.loss.at(eta)
            found = Tangent(eta, here, self.design.score(here.slope))
            self._last[0] = key, found
        return found

    def span_cost(self, count: int) -> int:
        """The work of an orthonormal basis of so many columns."""
        n = self.design.shape[0]
        return n * count * min(n, count)

    def gap_unit(self, objective: float) -> float:
        """What a duality gap is measured against."""
        return max(abs(objective), 1e-4 * abs(self.null_loss or 1e15 * self.loss.rounding))

    def compressed(self) -> "Task":
        """The same objective on as many rows as columns, for tall well-conditioned least squares.

        Any other task is returned as it is.
        """
        loss, size = self.loss, self.size
        if not compressible(loss, size):
            return self
        # Asked before any room is taken, as a sparse design's may not fit.
        if not self.design.write_rows(slice(0), np.empty((0, size))):
            return self
        assert isinstance(loss, Squares)
        even = loss.weights.min() == loss.weights.max()
        height = min(max(200_000 // (size + 1), 4 * size), loss.n_rows)
        room = np.empty((height, size + 1), order="F" if self.design.by_column else "C")
        gram = np.zeros((size + 1, size + 1))
        for start in range(0, loss.n_rows, height):
            rows, band = slice(start, start + height), room[: loss.n_rows - start]
            self.design.write_rows(rows, band[:, :size])
            band[:, size] = loss.response[rows]
            if not even:
                band *= np.sqrt(loss.weights[rows])[:, None]
            gram += band.T @ band
        gram *= loss.weights[0] if even else 1.0
        lengths = np.sqrt(np.diag(gram))
        # The Gram matrix squares the condition number; this keeps its rounding far below any tol.
        if not lengths.all() or np.linalg.eigvalsh(gram / np.outer(lengths, lengths))[0] < 1e-5:
            return self
        root = floats(np.linalg.cholesky(gram).T)
        squares = Squares(root[:, -1], np.ones(len(root)), intercept=False)
        return replace(self, design=DenseDesign(root[:, :-1]), loss=squares)
