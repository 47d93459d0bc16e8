"""Guesses the next fit of a path from the last few.

While the support stays the same, the coefficients are a smooth function of the penalty's strength
`a`, and for the lasso with least squares a straight line. So the guess is the line or the parabola
through the last fits, in Newton's divided differences:

    b(a) = b_0 + b[a_0, a_1] (a - a_0) + b[a_0, a_1, a_2] (a - a_0) (a - a_1).
"""

from typing import NamedTuple

import numpy as np

from survopt.base.arrays import Floats
from survopt.base.compiled import lean_kernel
from survopt.forms import PenaltyForm

LONGEST = 2.0  # the furthest that a guess goes, in units of the last step


@lean_kernel
def _extrapolate(
    last: Floats, before: Floats, first: Floats, ahead: float, bend: float, ratio: float,
    out: Floats,
) -> None:  # fmt: skip
    """Newton's form of the parabola. A coefficient that would change sign stops at zero."""
    for k in range(len(out)):
        guess = last[k] + ahead * (last[k] - before[k])
        if first[k] != 0:
            guess += bend * (last[k] - before[k] - ratio * (before[k] - first[k]))
        out[k] = guess if guess * last[k] > 0 else 0.0


def step_ahead(levels: tuple[float, ...], level: float) -> float:
    """The step to a level, in units of the last; 0 if that is no guide."""
    if len(levels) < 2 or levels[0] == levels[1]:
        return 0.0
    ahead = (level - levels[0]) / (levels[0] - levels[1])
    return ahead if 0 < ahead <= LONGEST else 0.0


class Trail(NamedTuple):
    """The last three fits, latest first, and the strength of the penalty at each."""

    fits: tuple[Floats, ...] = ()
    levels: tuple[float, ...] = ()

    def extended(self, form: PenaltyForm, coef: Floats) -> "Trail":
        return Trail((coef, *self.fits[:2]), (form.level, *self.levels[:2]))

    @property
    def steady(self) -> bool:
        """Whether the support has kept its size, so that the fits likely lie on a smooth curve."""
        last, first = (np.count_nonzero(fit != 0) for fit in (self.fits[0], self.fits[-1]))
        return bool(last == first)

    def ahead(self, form: PenaltyForm) -> float:
        return step_ahead(self.levels, form.level)

    def guess(self, form: PenaltyForm, degree: int) -> Floats:
        """Follow a line (degree 1) or a parabola (2) if the penalty keeps moving the same way."""
        fits, levels, level = self.fits, self.levels, form.level
        ahead, bend, ratio = self.ahead(form), 0.0, 0.0
        if not ahead:
            return form.feasible(fits[0])
        if degree == 2 and len(fits) == 3 and levels[1] != levels[2]:
            ratio = (levels[0] - levels[1]) / (levels[1] - levels[2])
            if 0 < ratio <= LONGEST:
                bend = ahead * (level - levels[1]) / (levels[0] - levels[2])
        guess = np.empty(len(fits[0]))
        _extrapolate(fits[0], fits[1], fits[-1], ahead, bend, ratio, guess)
        return form.feasible(guess)
