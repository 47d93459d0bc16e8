"""The standard form that every LP and QP solver is given."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from survopt.base.arrays import Bools, Floats, Matrix, Sparse
from survopt.released.paths import keep_old_names

keep_old_names(__name__)


class Variables(NamedTuple):
    """A run of variables. Each array may be one number for all."""

    size: int
    cost: ArrayLike = 0.0
    curvature: ArrayLike = 0.0
    lower: ArrayLike = -np.inf
    upper: ArrayLike = np.inf


class Constraints(NamedTuple):
    """A run of constraints. `entries` holds a block for each run of variables that they touch."""

    entries: dict[str, Matrix]
    lower: ArrayLike = -np.inf
    upper: ArrayLike = np.inf


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise `cost @ x + curvature @ x**2 / 2`, with `x` and `matrix @ x` within their bounds.

    Attributes:
        matrix: A SciPy sparse array. `row_lower` and `row_upper` bound its product with `x`, as
            `lower` and `upper` do `x`.
        variables: Where each named run of variables lies in `x`.
        rows: Where each named run of constraints lies among the rows of `matrix`.
        cones: The lengths of the second-order cones that make up the run "cone". In each, the first
            row is at least the norm of the others.

    Examples:
        >>> import survopt as so
        >>> data = so.SurvivalData([[0.0], [1.0], [2.0]], [1, 2, 4], [1, 1, 1])
        >>> problem = so.Problem(data, so.losses.Gehan(), so.penalties.L1(0.01))
        >>> program = so.to_program(problem).program
        >>> program.linear, program.matrix.shape[1] == len(program.cost)
        (True, True)
    """

    cost: Floats
    curvature: Floats
    lower: Floats
    upper: Floats
    matrix: Sparse
    row_lower: Floats
    row_upper: Floats
    variables: dict[str, slice]
    rows: dict[str, slice]
    cones: tuple[int, ...] = ()

    @property
    def linear(self) -> bool:
        """Whether this is an LP."""
        return not (self.curvature.any() or self.cones)

    def value(self, x: Floats) -> float:
        """The objective at `x`."""
        return float((self.cost + self.curvature * x / 2) @ x)

    def magnified(self, factor: float) -> Self:
        """The program whose solution and multipliers are this one's times `factor`."""
        names = ("cost", "lower", "upper", "row_lower", "row_upper")
        return replace(self, **{name: factor * getattr(self, name) for name in names})

    def with_bounds_as_rows(self) -> Self:
        """The same program with free variables. Their bounds follow the other rows."""
        bounded, free = self._bounded, np.full(len(self.cost), np.inf)
        rows = sparse.eye_array(len(free), format="csr")[bounded]
        return replace(
            self,
            lower=-free,
            upper=free,
            matrix=sparse.vstack([self.matrix, rows], format="csc"),
            row_lower=np.append(self.row_lower, self.lower[bounded]),
            row_upper=np.append(self.row_upper, self.upper[bounded]),
        )

    def with_reduced_costs(self, x: Floats, multipliers: Floats) -> Floats:
        """The multipliers, followed by those of the rows that `with_bounds_as_rows` adds."""
        reduced = self.cost + self.curvature * x - self.matrix.T @ multipliers
        return np.append(multipliers, reduced[self._bounded])

    @property
    def _bounded(self) -> Bools:
        return np.isfinite(self.lower) | np.isfinite(self.upper)

    @classmethod
    def assemble(cls, variables: dict[str, Variables], rows: dict[str, Constraints]) -> Self:
        """Lay named runs end to end. A run may be empty."""
        widths = [run.size for run in variables.values()]
        heights = [next(iter(run.entries.values())).shape[0] for run in rows.values()]
        places = _places(list(variables), widths), _places(list(rows), heights)
        blocks = [
            (sparse.coo_array(block), places[1][row].start, places[0][column].start)
            for row, run in rows.items()
            for column, block in run.entries.items()
            if min(block.shape)
        ]
        entries = [(b.data, b.row + top, b.col + left) for b, top, left in blocks]
        values, *at = (
            (np.concatenate(part) for part in zip(*entries, strict=True))
            if blocks
            else ([], [], [])
        )
        matrix = sparse.csc_array((values, at), (sum(heights), sum(widths)), dtype=float)
        matrix.eliminate_zeros()
        matrix.sort_indices()
        cost, curvature, lower, upper = (
            _joined([getattr(run, field) for run in variables.values()], widths)
            for field in ("cost", "curvature", "lower", "upper")
        )
        row_lower = _joined([run.lower for run in rows.values()], heights)
        row_upper = _joined([run.upper for run in rows.values()], heights)
        return cls(cost, curvature, lower, upper, matrix, row_lower, row_upper, *places)


def _joined(parts: Sequence[object], sizes: Sequence[int]) -> Floats:
    return np.concatenate([np.full(n, part, float) for part, n in zip(parts, sizes, strict=True)])


def _places(names: Sequence[str], sizes: Sequence[int]) -> dict[str, slice]:
    stops = np.cumsum(sizes).tolist()
    return {name: slice(stop - n, stop) for name, n, stop in zip(names, sizes, stops, strict=True)}
