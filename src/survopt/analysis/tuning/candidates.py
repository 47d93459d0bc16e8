"""The path of fits among which a search chooses."""

from dataclasses import fields, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from survopt.analysis.arguments import SolverArguments, check_solver, falling
from survopt.base.arrays import Floats
from survopt.base.counts import MOST_ALPHAS, whole_number
from survopt.base.errors import ParameterError, SolverError
from survopt.base.status import Status
from survopt.losses.components import Fitting
from survopt.problem import Problem
from survopt.solving.paths.grid import alpha_grid
from survopt.solving.paths.path import Path, path
from survopt.solving.pilot import with_pilot

N_ALPHAS = 100  # as in `path`, where each fit starts from the last and so costs little
N_ALPHAS_OF_LOOPS = 20  # each such fit starts afresh, so close alphas save nothing
TIE = 1e-12  # costs within this relative distance differ only by rounding


class Candidates(NamedTuple):
    """How to fit a path: on the caller's own falling `alphas`, or on the default grid."""

    alphas: Floats | None
    n_alphas: int | None
    min_ratio: float | None
    solver: SolverArguments

    @classmethod
    def checked(
        cls,
        alphas: ArrayLike | None,
        n_alphas: int | None,
        min_ratio: float | None,
        solver: SolverArguments,
    ) -> Self:
        """From a caller's arguments of these names."""
        check_solver(solver)
        size = None if n_alphas is None else whole_number(n_alphas, "n_alphas", most=MOST_ALPHAS)
        return cls(falling(alphas), size, min_ratio, solver)

    def size(self, problem: Problem) -> int:
        """The length of the grid."""
        if self.alphas is not None:
            return len(self.alphas)
        if self.n_alphas is not None:
            return self.n_alphas
        return N_ALPHAS_OF_LOOPS if problem.iterated else N_ALPHAS

    def grid(self, problem: Problem) -> Floats:
        if self.alphas is not None:
            return self.alphas
        return alpha_grid(problem, self.size(problem), self.min_ratio)

    def fit(self, problem: Problem, grid: Floats | None = None, cap: int | None = None) -> Path:
        """The path on `grid`, or on the problem's own.

        As alpha falls, the loop of a fixed-point loss starts to wander, and every fit from there on
        would use up all its rounds. Unless the caller chose the alphas or a limit, the path ends
        with the first such fit.
        """
        options = self.solver
        chosen = (self.alphas, options.get("max_iter"), options.get("time_limit"))
        if not Fitting.of(problem.loss).iterated or any(x is not None for x in chosen):
            alphas, size = self.alphas if grid is None else grid, self.size(problem)
            return path(
                problem, alphas, size, self.min_ratio, max_nonzero=cap, warn=False, **options
            )
        problem = with_pilot(problem)
        parts: list[Path] = []
        for alpha in self.grid(problem) if grid is None else grid:
            part = path(problem, [alpha], warn=False, **options)
            if parts and cap is not None and part.n_nonzero[0] > cap:
                break
            parts.append(part)
            if part.statuses[0] == Status.MAX_ITER:
                break
        return _joined(parts)


def _joined(parts: list[Path]) -> Path:
    whole: dict[str, Any] = {"seconds": sum(part.seconds for part in parts)}
    for field in fields(Path):
        values = [getattr(part, field.name) for part in parts]
        if isinstance(values[0], np.ndarray):
            whole[field.name] = np.concatenate(values)
        elif isinstance(values[0], tuple):
            whole[field.name] = sum(values, ())
    return replace(parts[0], **whole)


def within_cap(costs: Floats, fits: Path, cap: int | None) -> Floats:
    """The costs along a path; infinite where they are NaN, the fit failed, or it is too large."""
    allowed = np.isfinite(fits.coefs).all(axis=1) & ~np.isnan(costs)
    return np.where(allowed & (cap is None or fits.n_nonzero <= cap), costs, np.inf)


def first_least(costs: Floats, cap: int | None) -> int:
    """The position of the least cost. Among costs equal to rounding, that of the largest alpha."""
    if (least := costs.min(initial=np.inf)) < np.inf:
        return int(np.argmax(costs <= least + TIE * abs(np.nan_to_num(least))))
    if cap is None:
        raise SolverError("No alpha has both a fit and a score. Try larger alphas.")
    raise ParameterError(
        f"No fit has at most {cap} covariates, the unpenalised included. Raise max_nonzero, or "
        "use larger alphas and a penalty that selects."
    )


def checked_cap(max_nonzero: int | None) -> int | None:
    return None if max_nonzero is None else whole_number(max_nonzero, "max_nonzero", 0)


def grid_end(alphas: Floats, costs: Floats, index: int, capped: bool = False) -> str:
    """A sentence if the chosen one of the falling `alphas` is at an end of those with a cost.

    The true optimum may then lie outside the grid. `capped` says that `max_nonzero` ended it.
    """
    if len(alphas) < 2:
        return ""
    start, usable = f"The best alpha, {alphas[index]:.4g}, is", np.flatnonzero(costs < np.inf)
    if index == 0:
        return f"{start} the largest in the grid, so the data may favour a still stronger penalty."
    if index == usable[0]:
        return f"{start} at the end of the grid: no larger one could be scored."
    if index < usable[-1]:
        return ""
    if capped:
        return (
            f"{start} the smallest in the grid that max_nonzero allows. Raise it to look further."
        )
    if index < len(alphas) - 1:
        return f"{start} at the end of the grid: no smaller one could be scored."
    return (
        f"{start} the smallest in the grid, so a smaller one may be better. Lower min_ratio, or "
        "give smaller alphas."
    )
