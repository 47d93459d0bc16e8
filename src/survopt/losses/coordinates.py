"""The map between the predictor of a form and the `eta` of its loss's own methods."""

from dataclasses import dataclass, field

import numpy as np

from survopt.base.arrays import Floats
from survopt.base.caching import cached
from survopt.forms.losses.extended import SHARPEST


@dataclass(frozen=True, eq=False)
class Coordinates:
    """A form's predictor has no offset, and is 0 where a fit starts. A loss's `eta` has the offset,
    and ends with the extra parameters in the loss's own units. The map between them is affine.

    Attributes:
        n_rows: The number of rows of the data.
        offset: Their offset.
        start: The extra parameters where a fit starts.
        scaled: Whether the first of them is one over a scale, which multiplies the offset too.
        origin: The intercept where a fit starts.
    """

    n_rows: int
    offset: Floats | float = 0.0
    start: Floats = field(default_factory=lambda: np.zeros(0))
    scaled: bool = False
    origin: float = 0.0

    @property
    def n_extra(self) -> int:
        return len(self.start)

    @cached
    def unit(self) -> Floats:
        """How far each extra parameter moves with its coefficient in the task."""
        return np.where(self.scaled & (np.arange(self.n_extra) == 0), self.start, 1.0)

    @property
    def entry(self) -> float:
        """The one entry in the column of an extra parameter: that makes it as long as the rest."""
        return float(np.sqrt(self.n_rows))

    def inverse_scale(self, extra: Floats) -> float:
        return float(extra[0]) if self.scaled else 1.0

    def allows(self, extra: Floats) -> bool:
        """Whether the loss is finite at these parameters."""
        return not self.scaled or bool(0 < extra[0] <= SHARPEST * self.start[0])

    def parameters(self, free: Floats) -> tuple[float, Floats]:
        """The intercept and the extra parameters, from their coefficients in the task."""
        if not self.n_extra:
            return self.origin + float(free.sum()), self.start
        extra = self.start + self.unit * free[: self.n_extra]
        return self.origin + float(free[self.n_extra :].sum()) / self.inverse_scale(extra), extra

    def joined(self, linear: Floats, extra: Floats) -> Floats:
        """`eta`, from `intercept + X coef` and the extra parameters."""
        return np.append((linear + self.offset) * self.inverse_scale(extra), extra)

    def eta(self, predictor: Floats) -> Floats:
        """The loss's `eta` at a predictor of its form."""
        if not self.n_extra:
            return predictor + self.offset
        extra = self.start + self.unit * predictor[self.n_rows :] / self.entry
        return np.append(predictor[: self.n_rows] + self._known(extra), extra)

    def predictor(self, eta: Floats) -> Floats:
        """The inverse of `eta`."""
        extra = eta[self.n_rows :]
        entries = (extra - self.start) * self.entry / self.unit
        return np.append(eta[: self.n_rows] - self._known(extra), entries)

    def columns(self, block: Floats) -> Floats:
        """Columns of the task as directions of `eta`."""
        if not self.n_extra:
            return block
        rows, extra = block[: self.n_rows], block[self.n_rows :] * self.unit[:, None] / self.entry
        return np.vstack([rows + np.outer(self._rate, extra[0]) if self.scaled else rows, extra])

    def slope(self, gradient: Floats) -> Floats:
        """A gradient in `eta` as one in the form's predictor."""
        if not self.n_extra:
            return gradient
        rows, extra = gradient[: self.n_rows], gradient[self.n_rows :].copy()
        extra[0] += np.sum(rows * self._rate)
        return np.append(rows, extra * self.unit / self.entry)

    @property
    def _rate(self) -> Floats | float:
        """How the rows of `eta` move with the first extra parameter."""
        return self.offset + self.origin if self.scaled else 0.0

    def _known(self, extra: Floats) -> Floats | float:
        return (self.offset + self.origin) * self.inverse_scale(extra)
