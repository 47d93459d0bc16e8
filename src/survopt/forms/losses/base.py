"""The two kinds of loss form: smooth, and piecewise linear."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar, NamedTuple

import numpy as np

from survopt.base.arrays import Floats, Ints, floats
from survopt.base.errors import UnsupportedError

FURTHEST_SHIFT = 1e100  # the search for an intercept stops here, as the loss then has no best one
SHIFT_TOL = 1e-15  # that search goes on to rounding, since the intercept's score must vanish
LOG_ROUNDING = 1e-15  # the error of a mean of logarithms, relative to 1 plus its size
TIE_TOL = 1e-9  # kinks this close, relative to the response's spread, count as met by a fit
# A form's `rounding` is only an estimate, so a change within this many times it counts as noise.
# With no margin, solvers would chase rounding; with a far wider one, they would stop short.
NOISE_MARGIN = 10


class Expansion(NamedTuple):
    """The value and derivatives of a loss at one linear predictor.

    Attributes:
        value: The loss.
        slope: Its gradient in the linear predictor.
        constant: With `slope`, an affine minorant: the loss is at least `constant + slope @ eta`
            at every `eta`.
        gram: Maps dense columns `X` to `X' H X`, where `H` is the Hessian in the linear predictor.
        times: Maps a vector `v` to a new array `H v`. If None, solvers difference the gradient.
        diagonal: Roughly the diagonal of `H`, and never negative. It only serves to precondition.

    Examples:
        >>> import numpy as np
        >>> from survopt.forms import Squares
        >>> here = Squares(np.array([1.0, 3.0]), np.array([0.5, 0.5])).at(np.zeros(2))
        >>> here.value, here.slope.tolist()
        (2.5, [-0.5, -1.5])
    """

    value: float
    slope: Floats
    constant: float
    gram: Callable[[Floats], Floats]
    times: Callable[[Floats], Floats] | None = None
    diagonal: Floats | None = None


class LossForm(ABC):
    """A convex function of the linear predictor `eta = X @ coef`, with the offset folded in.

    It is all that a backend or the certificate sees of a loss. Derive a form from `Smooth` or
    `Piecewise`. Code that takes any form asks the questions here, and tests the class only to read
    the arrays of one particular form.

    Attributes:
        kind: What messages call the form.
        differentiable: Whether it has two derivatives everywhere, so that `at` applies. If not, it
            has kinks, and a certificate needs a dual point.
        polyhedral: Whether it is piecewise linear with no smooth part.
        n_rows: The length of `eta`.
        floor: A lower bound of the loss.
        intercept: Whether the loss has a free intercept.
        n_extra: The number of its other unpenalised parameters. Each is one more entry at the end
            of `eta`, which `n_rows` counts. The entry holds the parameter times the square root of
            the number of rows of the data, so that its column is as long as the others.
        rounding: The error of the value near the floor, from rounding the data that the form holds.

    Examples:
        >>> import numpy as np
        >>> import survopt as so
        >>> data = so.SurvivalData([[0.0], [1.0]], [1.0, 3.0], [True, True])
        >>> form = so.losses.Gehan("identity").form(data)
        >>> form.differentiable, form.polyhedral, form.value(np.zeros(2))
        (False, True, 0.5)
    """

    kind: ClassVar[str] = "a loss of this form"
    differentiable: ClassVar[bool] = False
    n_rows: int
    floor: float = 0.0
    intercept: bool = False
    n_extra: int = 0
    rounding: float = 0.0
    polyhedral: bool = False

    @abstractmethod
    def value(self, eta: Floats) -> float:
        """The loss at `eta`."""

    def at(self, eta: Floats) -> Expansion:
        """The value and derivatives at `eta`, if the form is differentiable."""
        raise UnsupportedError(f"There is no gradient or Hessian for {self.kind}.")

    def subgradient(self, eta: Floats) -> Floats:
        """One subgradient in the linear predictor, which is the gradient if there is one."""
        return floats(self.at(eta).slope)

    def first_order(self, eta: Floats) -> tuple[float, Floats]:
        """The value and one subgradient at `eta`."""
        return self.value(eta), self.subgradient(eta)

    def summands(self) -> "tuple[LossForm, ...]":
        """The forms that this one adds up, without their factors; itself if it is no sum."""
        return (self,)

    @property
    def standard(self) -> "LossForm":
        """The form that solvers are given, which for most forms is the form itself."""
        return self

    @property
    def standard_rows(self) -> Ints | None:
        """For each row of `standard`, the row of this form that it repeats; None if none is."""
        return None

    def kink_spread(self) -> float | None:
        """The typical distance of the linear predictor from a kink; None if there are no kinks."""
        return None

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
    """The base of a twice-differentiable form. Set `n_rows` and supply `at`.

    Examples:
        A Poisson loss, `sum(exp(eta) - eta)`, on three rows:

        >>> import numpy as np
        >>> from survopt.forms import Expansion, Smooth
        >>> class Poisson(Smooth):
        ...     n_rows = 3
        ...
        ...     def at(self, eta):
        ...         mean = np.exp(eta)
        ...         value, slope = float(np.sum(mean - eta)), mean - 1
        ...         return Expansion(value, slope, value - slope @ eta, lambda X: X.T * mean @ X)
        >>> Poisson().value(np.zeros(3))
        3.0
    """

    kind = "a general smooth loss"
    differentiable = True

    @abstractmethod
    def at(self, eta: Floats) -> Expansion:
        """The value and derivatives at `eta`."""

    def value(self, eta: Floats) -> float:
        return self.at(eta).value

    def first_order(self, eta: Floats) -> tuple[float, Floats]:
        return self.at(eta)[:2]

    def rise(self, eta: Floats, move: Floats) -> float:
        return float(self.at(eta).slope @ move)

    def best_shift(self, eta: Floats) -> float:
        if not self.intercept:
            return 0.0
        from scipy.optimize import brentq

        def slope(shift: float) -> float:
            return float(self.at(eta + shift).slope.sum())

        near, far = 0.0, -float(np.sign(slope(0.0)))
        while slope(far) * far < 0 and abs(far) < FURTHEST_SHIFT:
            near, far = far, 2 * far
        return float(brentq(slope, near, far, xtol=SHIFT_TOL)) if slope(far) * far > 0 else far


class Piecewise(LossForm):
    """The base of a piecewise-linear form: the maximum of the affine functions of its dual points.

    A loss of your own rarely needs a new one, since `Hinges` states any piecewise-linear loss.

    Examples:
        The absolute value of one predictor has the affine minorants `(u - v) eta`, for a dual point
        `(u, v)` in the unit square:

        >>> import numpy as np
        >>> from survopt.forms import Hinges
        >>> absolute = Hinges(np.array([[1.0], [-1.0]]), [0, 0], [1, 1])
        >>> absolute.project(np.array([2.0, 0.25])).slope.tolist()
        [0.75]
    """

    polyhedral = True

    def kink_spread(self) -> float:
        return self.spread

    @property
    @abstractmethod
    def spread(self) -> float:
        """The typical size of a residual, in the units of the linear predictor."""

    @abstractmethod
    def project(self, dual: Floats, eta: Floats | None = None) -> Expansion:
        """The affine minorant of the valid dual point nearest to `dual`.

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
