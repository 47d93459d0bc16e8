"""An LP that approximates a QP, so that the simplex method can find it a starting vertex."""

import numpy as np
from scipy import sparse

from survopt.base.arrays import Floats
from survopt.programs.program import Program

# Where the chords meet, in widths of the narrowest. Doubling covers a wide range with few chords.
CORNERS = np.append(0, 2.0 ** np.arange(14))


class Polygon:
    """Each parabola of a program is replaced by chords, which double in width from a centre.

    A curved variable, which must be free, is fixed at the centre. Its steps up and down each chord
    follow all the other variables.
    """

    def __init__(self, program: Program, centre: Floats, width: Floats) -> None:
        self.curved, self.size = np.flatnonzero(program.curvature), len(program.cost)
        count = len(CORNERS) - 1
        self.owner = np.tile(self.curved, 2 * count)
        self.signs = np.repeat([1.0, -1.0], count * len(self.curved))
        middles, spans = (
            np.tile(np.outer(unit, width).ravel(), 2)
            for unit in ((CORNERS[1:] + CORNERS[:-1]) / 2, np.append(np.diff(CORNERS)[:-1], np.inf))
        )
        points = np.tile(centre, 2 * count) + self.signs * middles
        slopes = program.cost[self.owner] + program.curvature[self.owner] * points
        lower, upper = program.lower.copy(), program.upper.copy()
        lower[self.curved] = upper[self.curved] = centre
        steps = program.matrix[:, self.owner] @ sparse.diags_array(self.signs)
        self.program = Program(
            np.append(program.cost, self.signs * slopes),
            np.zeros(self.size + len(spans)),
            np.append(lower, np.zeros(len(spans))),
            np.append(upper, spans),
            sparse.hstack([program.matrix, steps], format="csc"),
            *(program.row_lower, program.row_upper, program.variables, program.rows),
        )

    def folded(self, steps: Floats) -> Floats:
        """For each of the QP's variables, the sum of the given values over its chords."""
        return np.bincount(self.owner, steps, self.size).astype(float)

    def original(self, x: Floats) -> Floats:
        """A feasible point of the LP as one of the QP."""
        return x[: self.size] + self.folded(self.signs * x[self.size :])
