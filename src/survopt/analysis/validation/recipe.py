"""The whole way from rows to a fit, so that it can be repeated on other rows."""

import inspect
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple, Self, TypeAlias

import numpy as np

from survopt.analysis.arguments import check_solver, has_alpha, one_of
from survopt.analysis.shortfall import empty_model, shortfall
from survopt.analysis.tuning import screening
from survopt.analysis.tuning.cross_validation import cross_validate
from survopt.analysis.tuning.folds import folds_within
from survopt.analysis.tuning.settings import has_ratio
from survopt.base.arrays import Ints
from survopt.base.errors import ConvergenceWarning, ParameterError, warn
from survopt.base.status import Status
from survopt.problem import Problem
from survopt.solving.divergence import Divergence
from survopt.solving.solution import Solution
from survopt.solving.solve import solve

Tune: TypeAlias = bool | Mapping[str, object] | Callable[[Problem], Solution]
TuningRule: TypeAlias = Literal["min", "1se"]
_SEARCH = [
    name
    for name in inspect.signature(cross_validate).parameters
    if name not in ("problem", "n_jobs", "progress", "warn")
]


class Record(NamedTuple):
    """What a worker reports of a fit."""

    alpha: float
    n_nonzero: int
    status: Status
    notes: tuple[str, ...]
    """What fell short in its tuning."""
    divergence: Divergence | None = None
    empty: bool = False
    """Whether tuning ended on the empty model."""
    at_grid_end: bool = False
    """Whether the best alpha was at an end of the grid."""


@dataclass(frozen=True, eq=False)
class Recipe:
    """Screening, tuning and the fit. The fields are the arguments of `out_of_fold`."""

    tune: Tune
    rule: str
    screen: int | None
    solver: Mapping[str, Any]

    def __post_init__(self) -> None:
        one_of(self.rule, "rule", ("min", "1se"))
        if not (isinstance(self.tune, bool | Mapping) or callable(self.tune)):
            raise ParameterError(
                "tune must be True, False, a dict of options for cross_validate, or a function "
                f"from a problem to its Solution, not {self.tune!r:.60}."
            )
        check_solver(self.solver)
        for name in self.tune if isinstance(self.tune, Mapping) else ():
            one_of(name, "option in tune", _SEARCH)
        if callable(self.tune) and self.solver:
            raise ParameterError(
                "A function given as tune does its own solving: set options in it."
            )
        if self.rule == "1se" and (self.tune is False or callable(self.tune)):
            raise ParameterError('rule="1se" needs cross-validation. Set tune=True.')
        if isinstance(self.tune, Mapping):  # every training set reads them, so none may run out
            lists = {k: list(v) for k, v in self.tune.items() if isinstance(v, Iterator)}
            object.__setattr__(self, "tune", {**self.tune, **lists})

    def suited_to(self, problem: Problem) -> Self:
        """The recipe without the tuning that this problem's penalty has no argument for."""
        if not isinstance(self.tune, Mapping):
            return self
        if not has_alpha(problem) and self.tune.get("penalties") is None:
            return replace(self, tune=True)
        mixed = has_ratio(problem.penalty)
        return replace(self, tune={k: v for k, v in self.tune.items() if mixed or k != "l1_ratios"})

    def on_rows(self, rows: Ints, n_rows: int) -> Self:
        """The recipe for some of the `n_rows` rows for which the folds of its tuning were given."""
        if not isinstance(self.tune, Mapping) or "folds" not in self.tune:
            return self
        folds = folds_within(self.tune["folds"], rows, n_rows)
        return replace(self, tune={**self.tune, "folds": folds})

    @property
    def rescale(self) -> bool:
        """Whether tuning scores the rescaled coefficients, so that predictions must use them."""
        return isinstance(self.tune, Mapping) and bool(self.tune.get("rescale"))

    def fit(self, problem: Problem, rng: np.random.Generator) -> tuple[Solution, Record]:
        notes: tuple[str, ...] = ()
        empty = at_end = False
        if isinstance(self.tune, Mapping) or (self.tune is True and has_alpha(problem)):
            given = self.tune if isinstance(self.tune, Mapping) else {}
            options: dict[str, Any] = {"seed": rng, "screen": self.screen, **self.solver, **given}
            search = cross_validate(problem, n_jobs=1, progress=False, warn=False, **options)
            fit = search.solution if self.rule == "min" else search.solution_1se
            notes, empty = search.shortfalls, bool(empty_model(fit))
            at_end = bool(search.grid_note)
        else:
            if self.screen is not None:
                problem = screening.screen(problem, self.screen)
            fit = (
                self.tune(problem)
                if callable(self.tune)
                else solve(problem, warn=False, **self.solver)
            )
            if not isinstance(fit, Solution):
                raise ParameterError(f"tune must return a Solution, not a {type(fit).__name__}.")
        level = None if fit.problem.penalty is None else fit.problem.penalty.level
        alpha = np.nan if level is None else level
        size = int(np.count_nonzero(fit.coef))
        return fit, Record(alpha, size, fit.status, notes, fit.divergence, empty, at_end)


def shortfall_of(records: Iterable[Record]) -> str:
    """One sentence on all the fits and their tuning, or "" if none fell short."""
    every = list(records)
    noted = [record.notes[0] for record in every if record.notes]
    tuning = (
        f"Tuning had notes for {len(noted)} of {len(every)} fits, such as: {noted[0]}"
        if noted
        else ""
    )
    return shortfall((r.status for r in every), (r.divergence for r in every)) or tuning


def empty_models(records: Iterable[Record]) -> str:
    """A sentence on the fits whose tuning ended on the empty model, or "" if there are none."""
    flags = [record.empty for record in records]
    if not any(flags):
        return ""
    return f"Tuning ended on the empty model in {sum(flags)} of {len(flags)} training sets."


def notes_on(records: Iterable[Record]) -> tuple[str, ...]:
    """What fell short, and how often tuning ended on the empty model or at an end of the grid."""
    every, grid_ends = list(records), ""
    if count := sum(record.at_grid_end for record in every):
        grid_ends = (
            f"The best alpha was at an end of the grid in {count} of {len(every)} training sets. "
            "To widen the grid, give min_ratio or alphas in tune."
        )
    return tuple(filter(None, [shortfall_of(every), empty_models(every), grid_ends]))


def warn_of(records: Iterable[Record]) -> None:
    """One warning for all the fits, given here as a worker's own would not reach the caller."""
    if message := shortfall_of(records):
        warn(message, ConvergenceWarning)
