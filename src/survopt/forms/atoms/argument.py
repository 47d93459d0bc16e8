"""An atom's argument `matrix @ b`, and the changes of variables that act on that matrix."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import Self

from survopt.base.arrays import DenseOrSparse, Floats, Ints
from survopt.base.caching import cached
from survopt.forms.atoms.linear_map import LinearMap, identity

CANCELLED = 1e-11  # an entry of a product this small, against its terms, is their rounding


@dataclass(frozen=True, eq=False)
class OfLinearArgument(ABC):
    """A function of the argument `z = matrix @ b`, where `b` holds the coefficients.

    Each change of variables here changes only the matrix. An atom overrides one if it can absorb
    the change in its own weights, and so keep its closed forms.

    Attributes:
        matrix: Dense or sparse, with a column for each coefficient. None is the identity.
    """

    matrix: DenseOrSparse | LinearMap | None = field(default=None, kw_only=True)

    @property
    @abstractmethod
    def size(self) -> int:
        """The length of the argument."""

    @abstractmethod
    def value(self, z: Floats) -> float:
        """The function at an argument."""

    @cached
    def map(self) -> LinearMap:
        """The matrix in sparse form, even if it is the identity."""
        if self.matrix is None:
            return identity(self.size)
        return self.matrix if isinstance(self.matrix, LinearMap) else LinearMap(self.matrix)

    def argument(self, coef: Floats) -> Floats:
        """`matrix @ coef`."""
        return coef if self.matrix is None else self.map.dot(coef)

    def adjoint(self, v: Floats) -> Floats:
        """`matrix.T @ v`: a gradient in the argument as a gradient in the coefficients."""
        return v if self.matrix is None else self.map.adjoint(v)

    def at(self, coef: Floats) -> float:
        """The value at some coefficients."""
        return self.value(self.argument(coef))

    def select(self, columns: Ints, free: int = 0) -> Self:
        """The atom on some columns, with the others at zero, and `free` unpenalised ones added."""
        return replace(self, matrix=self.map.select(columns, free))

    def rescaled(self, factor: Floats) -> Self:
        """The same atom in terms of `factor * b`."""
        return replace(self, matrix=self.map.divided(columns=factor))

    def composed(self, basis: DenseOrSparse) -> Self:
        """The same atom in terms of `x`, where `b = basis @ x`."""
        product = self.map.matrix @ basis
        above_rounding = abs(product) > CANCELLED * (self.map.absolute.matrix @ abs(basis))
        return replace(self, matrix=LinearMap(product.multiply(above_rounding)))
