"""The quadratic model of a smooth loss on a working set.

Around coefficients `b` with the score `s`, and with `H = X' W X` for the loss's Hessian `W` in the
linear predictor, a proximal Newton step `d` minimises

    d' H d / 2 - s' d + penalty(b + d).

The subclasses are the ways to hold `H` and to find that minimiser. descent.py has the method that
uses them, and its source.
"""

from abc import ABC, abstractmethod

from survopt.backends.native.smooth.hessian import Clock
from survopt.base.arrays import Floats, Ints
from survopt.forms import Expansion
from survopt.forms.atoms.table import PenaltyTable
from survopt.forms.designs.base import Panel


class QuadraticModel(ABC):
    """One `H`, which may serve for many steps."""

    reached = True
    """False if the last minimisation gave up before it met its tolerance."""

    @abstractmethod
    def minimiser(
        self, terms: PenaltyTable, coef: Floats, score: Floats, tol: float, clock: Clock
    ) -> Floats:
        """The best point of the penalised model around `coef`, to a KKT residual of `tol`."""

    def learn(self, move: Floats, change: Floats) -> None:  # noqa: B027
        """Take note that a move changed the gradient by this much."""

    def refactor(self) -> None:  # noqa: B027
        """Forget any factor, in which rounding may have built up."""

    def carried(
        self, columns: Ints, wanted: Ints, panel: Panel, here: Expansion, clock: Clock
    ) -> "QuadraticModel | None":
        """This model, which is on `columns`, on those `wanted`; None if a new one is better."""
        return None
