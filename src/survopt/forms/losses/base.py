"""The two kinds of loss form: smooth, and piecewise linear."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar, NamedTuple

import numpy as np

from survopt.base.arrays import Floats, Ints

TIE_TOL = 1e-9  # kinks this close, relative to the response's spread, count as met by a fit


class Expansion(NamedTuple):
    """A loss at one linear predictor."""

    value: float
    slope: Floats
    """The gradient in the linear predictor."""
    constant: float
    """The loss is at least `constant + slope @ eta` at every `eta`."""
    gram: Callable[[Floats], Floats]
    """Maps dense columns `X` to `X' H X`, `H` being the Hessian in the linear predictor."""
    times: Callable[[Floats], Floats] | None = None
    """Maps a vector `v` to a new array `H v`. Without it, solvers difference the gradient."""
    diagonal: Floats | None = None
    """Roughly the diagonal of `H`, and never negative. It only serves to precondition."""


class LossForm(ABC):
    """A convex function of the linear predictor `eta = X @ coef`, with the offset folded in."""

    kind: ClassVar[str] = "a loss of this form"
    """What messages call it."""
    n_rows: int
    floor: float = 0.0
    """A number that the loss never falls below."""
    intercept: bool = False
    """Whether the loss wants a free intercept."""
    n_extra: int = 0
    """The number of its other parameters. Each is one more entry at the end of `eta`, which
    `n_rows` counts, and which holds it times the root of the number of the other entries."""
    rounding: float = 0.0
    """The error of the value near the floor, from rounding the data that the form holds."""

    @abstractmethod
    def value(self, eta: Floats) -> float:
        """The loss at `eta`."""

    def blocks(self) -> Ints | None:
        """Row labels such that moving all rows with one label by the same amount changes nothing.

        A free intercept counts. Columns are centred only where this is not None.
        """
        return np.zeros(self.n_rows, np.int64) if self.intercept else None

    def best_shift(self, eta: Floats) -> float:
        """The intercept that minimises the loss at `eta`, or 0 for a loss without one."""
        return 0.0

    def best_free(self, eta: Floats) -> Floats:
        """What to add to the extra parameters, and then to the intercept, to minimise the loss."""
        return np.array([self.best_shift(eta)] if self.intercept else [])

    def rise(self, eta: Floats, move: Floats) -> float:
        """How much a move raises the loss, with any smooth part replaced by its tangent."""
        return self.value(eta + move) - self.value(eta)


class Smooth(LossForm):
    """A twice-differentiable loss."""

    kind = "a general smooth loss"

    @abstractmethod
    def at(self, eta: Floats) -> Expansion:
        """The value and derivatives at `eta`."""

    def value(self, eta: Floats) -> float:
        return self.at(eta).value

    def rise(self, eta: Floats, move: Floats) -> float:
        return float(self.at(eta).slope @ move)

    def best_shift(self, eta: Floats) -> float:
        if not self.intercept:
            return 0.0
        from scipy.optimize import brentq

        def slope(shift: float) -> float:
            return float(self.at(eta + shift).slope.sum())

        near, far = 0.0, -float(np.sign(slope(0.0)))
        while slope(far) * far < 0 and abs(far) < 1e100:
            near, far = far, 2 * far
        return float(brentq(slope, near, far, xtol=1e-15)) if slope(far) * far > 0 else far


class Piecewise(LossForm):
    """A piecewise-linear loss: the largest of the linear functions that its dual points index."""

    @property
    @abstractmethod
    def spread(self) -> float:
        """The typical size of a residual, in the units of the linear predictor."""

    @abstractmethod
    def project(self, dual: Floats, eta: Floats | None = None) -> Expansion:
        """The linear minorant of the valid dual point nearest to `dual`.

        With `eta`, the dual point first moves towards those that are tight at `eta`. As a function
        of `eta` this is the gradient of a Moreau envelope, and `gram` is that envelope's Hessian.
        """

    def minorant(self, dual: Floats, eta: Floats) -> Expansion:
        """`project` without a move. Only a smooth part needs `eta`, where its tangent is taken."""
        return self.project(dual)

    @property
    def dual_size(self) -> int:
        """The length of a dual point."""
        return self.n_rows

    def envelope(
        self, dual: Floats | None, eta: Floats, smoothing: float
    ) -> tuple[Floats, Expansion]:
        """`project` with `smoothing` times the spread, after the dual point that it gives.

        A `dual` of None is all zeros. The native solver for general penalties needs this.
        """
        raise NotImplementedError(f"{type(self).__name__} must supply envelope for this penalty.")

    @abstractmethod
    def widened(self, eta: Floats, tolerance: float) -> "Piecewise | None":
        """A loss with the same subgradients at `eta`, whose other kinks are all far from it.

        None if `eta` lies on no kink, to within `tolerance`.
        """

    @abstractmethod
    def subgradient(self, eta: Floats) -> Floats:
        """One subgradient in the linear predictor."""
