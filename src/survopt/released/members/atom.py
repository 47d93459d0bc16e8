"""The members of `Atom` and `PenaltyForm` that only programs for earlier releases use."""

from typing import Any


class ReleasedAtom:
    """Earlier names for what `survopt.forms.atoms.proximal` supplies."""

    def shrink(self: Any, centre: Any, slope: Any, step: float) -> Any:
        """`prox` at `centre + step * slope`, with its Jacobian. See `Semismooth`."""
        return self._prox_result(centre, slope, step)

    def joined(self, separable: Any) -> Any:
        """The proximal operator of this atom plus a separable one, if it has a formula."""
        return separable.prox_plus(self)

    def lifted(self: Any) -> Any:
        """A simpler atom of copies of the coefficients, after the column that each copy is of."""
        return self._on_copies() if hasattr(self, "_on_copies") else None


def overridden_prox_map(atom: ReleasedAtom) -> Any:
    """The atom's own `shrink`, if its class supplies its Jacobian under that name."""
    return None if type(atom).shrink is ReleasedAtom.shrink else atom.shrink


class ReleasedSeparable:
    """A member of `Separable` that the solvers do not need."""

    def alike(self: Any, first: Any, second: Any) -> bool:
        """Whether the atom treats each entry of `first` as it does that of `second`."""
        weights = self.l1, self.ridge, self.lower, self.upper
        return all((values[first] == values[second]).all() for values in weights)


class ReleasedCoupled:
    """Earlier names for members of `Groups` and `Budget`."""

    def shrink_with(self: Any, separable: Any) -> Any:
        """Another name for `prox_with`."""
        return self.prox_with(separable)


class ReleasedPenaltyForm:
    """Earlier names for members of `PenaltyForm`."""

    @property
    def shrink(self: Any) -> Any:
        """Another name for `core_prox`."""
        return self.core_prox
