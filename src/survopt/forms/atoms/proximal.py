"""The capabilities by which an atom makes its proximal operator of more use to a Newton method.

An atom opts in by deriving from a class here. Solvers ask through `prox_map` and
`on_copies`, which answer for every atom.
"""

from abc import abstractmethod

import numpy as np

from survopt.base.arrays import Floats, Ints
from survopt.forms.atoms.base import Atom
from survopt.forms.atoms.jacobian import ProxMap, ProxResult
from survopt.released.members.atom import overridden_prox_map

__all__ = ["Liftable", "ProxMap", "ProxResult", "Semismooth", "on_copies", "prox_map"]


class Semismooth(Atom):
    """An atom that knows the Jacobian of its proximal operator, which spares finite differences.

    Supply `prox_with_jacobian` in place of `prox`.

    References:
        Li, Sun and Toh (2018), A highly efficient semismooth Newton augmented Lagrangian method
        for solving lasso problems, SIAM Journal on Optimization 28(1).

    Examples:
        >>> import numpy as np
        >>> from survopt.forms import Separable
        >>> lasso = Separable.of(np.eye(2), l1=1.0)
        >>> result = lasso.prox_with_jacobian(np.array([3.0, 0.5]), np.zeros(2), 1.0)
        >>> result.point.tolist(), result.jacobian().diagonal.tolist()
        ([2.0, 0.0], [1.0, 0.0])
    """

    @abstractmethod
    def prox_with_jacobian(self, centre: Floats, slope: Floats, step: float) -> ProxResult:
        """The proximal operator at `centre + step * slope`."""

    def prox(self, z: Floats, step: float) -> Floats:
        return self.prox_with_jacobian(z, np.zeros(len(z)), step).point

    def _prox_result(self, centre: Floats, slope: Floats, step: float) -> ProxResult:
        return self.prox_with_jacobian(centre, slope, step)


def prox_map(atom: Atom) -> ProxMap:
    """The atom's proximal operator with its Jacobian, which may come from finite differences."""
    return overridden_prox_map(atom) or atom._prox_result


class Liftable(Atom):
    """An atom that becomes a simpler one if columns are duplicated, as a latent group norm does.

    Its value at `b` is the least value of the simpler atom over all the coefficients of the copies
    that add up to `b`.
    """

    @abstractmethod
    def on_copies(self) -> tuple[Ints, Atom] | None:
        """The column that each copy is of, and the simpler atom; None if there is none here."""

    def _on_copies(self) -> tuple[Ints, Atom] | None:  # called by released/members/atom.py
        return self.on_copies()


def on_copies(atom: Atom) -> tuple[Ints, Atom] | None:
    """`Liftable.on_copies`, or None for any other atom."""
    return atom.on_copies() if isinstance(atom, Liftable) else None
