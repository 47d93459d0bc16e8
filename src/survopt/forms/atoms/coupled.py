"""An atom that the compiled kernels take together with the separable one."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from survopt.base.arrays import Floats, Ints
from survopt.base.caching import cached
from survopt.forms.atoms.base import Atom, Shrink, Shrunk
from survopt.forms.atoms.separable import Separable
from survopt.forms.atoms.table import Blocks


@dataclass(frozen=True, eq=False)
class Coupled(Atom):
    """Its sum with any separable atom has a proximal map and a conjugate in closed form.

    Attributes:
        part: Its name among `PenaltyForm.parts`.
    """

    part: ClassVar[str]

    @abstractmethod
    def shrink_with(self, separable: Separable) -> Shrink:
        """The proximal map of the sum."""

    @abstractmethod
    def conjugates_with(
        self, separable: Separable, score: Floats, coef: Floats
    ) -> Iterator[tuple[float, float]]:
        """As `PenaltyForm.conjugates`, for the sum."""

    @abstractmethod
    def slope_with(self, separable: Separable, score: Floats, coef: Floats) -> Floats:
        """The gradient of the sum where it has one, at coefficients that have this score."""

    @abstractmethod
    def violations(
        self, separable: Separable, beyond: Floats, columns: Ints, coef: Floats
    ) -> Floats:
        """What is left of each score's size `beyond` its L1 weight. `coef` is that of `columns`."""

    @abstractmethod
    def blocks(self, columns: Ints) -> Blocks:
        """The atom on some columns, for the kernels."""

    def prox(self, z: Floats, step: float) -> Floats:
        return self.shrink(z, np.zeros(len(z)), step).point

    def shrink(self, centre: Floats, slope: Floats, step: float) -> Shrunk:
        return self._alone(centre, slope, step)

    @cached
    def _alone(self) -> Shrink:
        zeros = np.zeros(self.size)
        return self.shrink_with(Separable(zeros, zeros, zeros - np.inf, zeros + np.inf))
