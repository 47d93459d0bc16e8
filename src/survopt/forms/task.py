"""A problem lowered to forms: all that a backend or the certificate sees."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from survopt.base.arrays import Floats, floats
from survopt.forms.atoms.penalty_form import PenaltyForm
from survopt.forms.designs.base import DenseDesign, Design
from survopt.forms.designs.repeated import with_rows
from survopt.forms.losses.base import Expansion, LossForm
from survopt.forms.losses.squares import Squares

# `Task.compressed` costs one Gram matrix, which pays only with this many rows, in all and a column.
COMPRESS_FROM_ROWS, COMPRESS_FROM_ASPECT = 2000, 8
BAND_ENTRIES = 200_000  # the rows are read in bands of this size, which stay in the cache
# The Gram matrix squares the condition number. This bound keeps its rounding far below any tol.
LEAST_EIGENVALUE = 1e-5
SMALL_OBJECTIVE = 1e-4  # of the null loss: below it, a gap is absolute and not relative
ROUNDING_TO_SIZE = 1e15  # about 1 / eps: the size of a loss, from its rounding error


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
    tall = loss.n_rows >= max(COMPRESS_FROM_ROWS, COMPRESS_FROM_ASPECT * size)
    return tall and isinstance(loss, Squares)


@dataclass(frozen=True, eq=False)
class Task:
    """Minimise `loss(design @ coef) + penalty(coef)`.

    A task is a `Problem` in the terms of a solver, and `Problem.task` makes it. Its columns are
    standardised, and constant or removed ones are gone. The extra parameters of the loss and then
    its intercept are the last columns and have no penalty, so a backend needs no case for them.

    Args:
        design: The matrix, which may be dense, sparse or implicit.
        loss: The form of the loss, a function of `design @ coef`.
        penalty: The form of the penalty, a function of `coef`.
        null_loss: The loss with no covariate, which sets the scale of small gaps.

    Examples:
        >>> import numpy as np
        >>> import survopt as so
        >>> data = so.datasets.load_wpbc(clinical=True)
        >>> task = so.Problem(data, so.losses.Cox(), so.penalties.L1(0.1)).task()
        >>> task.size == data.n_features
        True
        >>> bool(np.isclose(task.objective(np.zeros(task.size)), task.null_loss))
        True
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

    def standard(self) -> "Task":
        """The same objective on the `standard` form of the loss, whose rows may be repeats."""
        if (rows := self.loss.standard_rows) is None:
            return self
        return replace(self, design=with_rows(self.design, rows), loss=self.loss.standard)

    def objective(self, coef: Floats) -> float:
        """The loss plus the penalty."""
        return self.loss.value(self.design.dot(coef)) + self.penalty.value(coef)

    def tangent(self, coef: Floats) -> Tangent:
        """A smooth loss at some coefficients. Its arrays must not be written to.

        The last is kept, since the certificate asks for it just after the solver.
        """
        key, (last, found) = coef.tobytes(), self._last[0]
        if found is None or last != key:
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
        size = self.null_loss or ROUNDING_TO_SIZE * self.loss.rounding
        return max(abs(objective), SMALL_OBJECTIVE * abs(size))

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
        height = min(max(BAND_ENTRIES // (size + 1), 4 * size), loss.n_rows)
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
        if not lengths.all():
            return self
        if np.linalg.eigvalsh(gram / np.outer(lengths, lengths))[0] < LEAST_EIGENVALUE:
            return self
        root = floats(np.linalg.cholesky(gram).T)
        squares = Squares(root[:, -1], np.ones(len(root)), intercept=False)
        return replace(self, design=DenseDesign(root[:, :-1]), loss=squares)
