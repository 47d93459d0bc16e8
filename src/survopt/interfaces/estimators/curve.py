"""One row's survival curve, in the shape that scikit-survival's tools expect."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from survopt.base.arrays import Floats


@dataclass(frozen=True, eq=False)
class SurvivalCurve:
    """Call it with one or more times for the chance of surviving beyond each.

    Attributes:
        x: The distinct times of the training rows.
    """

    x: Floats = field(repr=False)
    _survival: Callable[[Floats], Floats] = field(repr=False)

    @property
    def y(self) -> Floats:
        """The curve at `x`."""
        return self._survival(self.x)[0]  # type: ignore[no-any-return]

    def __call__(self, times: ArrayLike) -> Any:
        at = np.asarray(times, float)
        return self._survival(at.ravel()).reshape(at.shape)[()]
