"""Limits on a solver, and the grid of alphas."""

from dataclasses import asdict, dataclass
from functools import partial
from typing import Annotated, Any

from survopt.interfaces.cli.options.parsing import numbers, option

_solver = partial(option, "Solver")
_grid = partial(option, "Grid of alphas")

Tol = Annotated[
    float | None,
    _solver("X", "The relative duality gap to reach: by default 1e-8 on native, else 1e-6."),
]
MaxIter = Annotated[int | None, _solver("N", "A limit on the solver's iterations.")]
TimeLimit = Annotated[float | None, _solver("SECONDS", "Stop a solver after this long.")]
Canonical = Annotated[
    bool,
    _solver(
        None,
        "Where there are many minimisers, take the one of least norm.",
        "--canonical/--no-canonical",
    ),
]


@dataclass(frozen=True)
class SolverOptions:
    backend: Annotated[str, _solver("NAME", "The solver. `survopt backends` lists them.")] = "auto"
    tol: Tol = None
    max_iter: MaxIter = None
    time_limit: TimeLimit = None

    def arguments(self) -> dict[str, Any]:
        return asdict(self)


@dataclass(frozen=True)
class GridOptions:
    alphas: Annotated[list[str] | None, _grid("X,...", "The alphas to fit.")] = None
    n_alphas: Annotated[
        int | None,
        _grid(
            "N", "The number of alphas, starting from the smallest one that gives the empty model."
        ),
    ] = None
    min_ratio: Annotated[
        float | None, _grid("X", "The ratio of the smallest alpha to the largest.")
    ] = None
    max_nonzero: Annotated[
        int | None, _grid("N", "End the path before it has more than N non-zero coefficients.")
    ] = None

    def arguments(self) -> dict[str, Any]:
        every = asdict(self) | {"alphas": numbers(self.alphas, "alphas")}
        return {name: value for name, value in every.items() if value is not None}
