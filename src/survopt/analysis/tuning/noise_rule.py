"""Cai, Huang and Tian's rule: stop the path before any added column of noise is selected."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from survopt.analysis.arguments import (
    Seed,
    check_solver,
    check_tunable,
    fixed_seed,
    stream,
    whole_number,
)
from survopt.analysis.jobs import Progress, is_native, run_jobs
from survopt.analysis.shortfall import empty_model, shortfall
from survopt.analysis.tuning.screening import Screened, outline
from survopt.base.arrays import Floats
from survopt.base.errors import ConvergenceWarning, UnsupportedError, warn
from survopt.base.result import Result
from survopt.base.status import Status
from survopt.penalties import Penalty
from survopt.penalties.base import Sum
from survopt.problem import Problem
from survopt.solving.paths.grid import alpha_grid
from survopt.solving.paths.path import path
from survopt.solving.pilot import with_pilot
from survopt.solving.solution import Solution
from survopt.solving.solve import solve

STRETCH = 10  # alphas solved between looks at the noise, which spares the slow end of the path


@dataclass(frozen=True, eq=False, repr=False)
class NoiseRule(Result):
    """The alpha at which noise is about to enter.

    Attributes:
        alpha: The median of `alphas`.
        solution: The fit at `alpha`, without the noise.
        alphas: For each repeat, the last alpha of the grid before a column of noise is selected.
        seed: The seed that gives this result again.
    """

    alpha: float
    solution: Solution
    alphas: Floats
    seed: int

    @property
    def notes(self) -> tuple[str, ...]:
        """A sentence if the chosen model is empty."""
        return tuple(filter(None, [empty_model(self.solution)]))

    def table(self) -> Any:
        return self.solution.table()

    def caption(self) -> str:
        first = f"At alpha {self.alpha:.4g}, below which added noise is selected."
        return "\n".join([first, *self.notes])


def _widened(penalty: Penalty, size: int, extra: int) -> Penalty:
    """The penalty on `extra` more columns, each treated like a typical penalised one."""
    if isinstance(penalty, Sum):
        return replace(penalty, terms=tuple(_widened(t, size, extra) for t in penalty.terms))
    changes = {}
    for name, values in vars(penalty).items():
        if isinstance(values, np.ndarray) and values.shape == (size,):
            usual = values[np.isfinite(values) & (values > 0)]
            typical = np.median(usual) if len(usual) else 0.0
            fill = {"lower": -np.inf, "upper": np.inf}.get(name, typical)
            changes[name] = np.append(values, np.full(extra, fill))
    return penalty.replace(**changes)


def _refusal(penalty: Penalty) -> str:
    if isinstance(penalty, Sum):
        return next(filter(None, map(_refusal, penalty.terms)), "")
    if isinstance(penalty, Screened):
        return "The noise would not have passed the screening, so pass the unscreened problem"
    if getattr(penalty, "initial", None) is not None:
        return "The noise has no entry in the given pilot, so leave initial out"
    return ""


@dataclass(frozen=True, eq=False)
class _Trials:
    problem: Problem
    n_noise: int
    n_alphas: int
    min_ratio: float | None
    solver: dict[str, Any]
    seed: int

    def _with_noise(self, job: int) -> Problem:
        problem, data = self.problem, self.problem.data
        assert problem.penalty is not None
        # Noise that varied within a subject would average out, and enter later than a real column.
        noise = stream(self.seed, job).standard_normal((data.n_subjects, self.n_noise))
        noise = noise[data.subject_codes] * np.median(problem.deviation)
        X = (
            sparse.hstack([data.X, noise], "csc")
            if sparse.issparse(data.X)
            else np.c_[data.X, noise]
        )
        names = (*data.feature_names, *(f"added noise {k}" for k in range(self.n_noise)))
        wide = problem.with_data(data.replace(X=X, feature_names=names))
        return wide.with_penalty(
            _widened(problem.penalty, data.n_features, self.n_noise), check=False
        )

    def __call__(self, job: int) -> tuple[float, list[tuple[Status, str]]]:
        problem = with_pilot(self._with_noise(job))
        grid = alpha_grid(problem, self.n_alphas, self.min_ratio)
        ends: list[tuple[Status, str]] = []
        for start in range(0, len(grid), STRETCH):
            fits = path(problem, grid[start : start + STRETCH], warn=False, **self.solver)
            ends += zip(fits.statuses, fits.messages, strict=True)
            if (noisy := fits.coefs[:, -self.n_noise :].any(axis=1)).any():
                return float(grid[max(start + int(noisy.argmax()) - 1, 0)]), ends
        return float(grid[-1]), ends


def noise_rule(
    problem: Problem,
    n_noise: int = 10,
    repeats: int = 1,
    seed: Seed = None,
    n_jobs: int | None = None,
    *,
    n_alphas: int = 100,
    min_ratio: float | None = None,
    progress: Progress = None,
    **solver: Any,
) -> NoiseRule:
    """Choose the smallest alpha down to which added columns of pure noise all stay at zero.

    The rule aims at selecting few false columns, not at prediction. Of `p` independent columns
    without an effect, about `p / (n_noise + 1)` enter before the noise does.

    Args:
        problem: Its penalty's own alpha is replaced.
        n_noise: The number of normal columns to add.
        repeats: How many times the noise is drawn. The median alpha is chosen.
        seed: The same seed gives the same result, whatever `n_jobs`.
        n_jobs: The number of joblib workers; -1 for all cores.
        n_alphas: As in `path`, like `min_ratio`.
        progress: As in `cross_validate`.
        **solver: `backend`, `tol`, `max_iter` and `time_limit`.
    """
    check_tunable(problem)
    check_solver(solver)
    assert problem.penalty is not None
    form, reason = outline(problem), _refusal(problem.penalty)
    single = "l1" in form.parts and form.parts <= {"l1", "ridge", "bounds", "budget"}
    if reason or not single:
        reason = reason or "It needs a penalty that selects single columns, such as L1"
        raise UnsupportedError(
            f"The noise rule does not take {problem.penalty}. {reason}, or use cross_validate."
        )
    seed, repeats = fixed_seed(seed), whole_number(repeats, "repeats")
    work = _Trials(problem, whole_number(n_noise, "n_noise"), n_alphas, min_ratio, solver, seed)
    native = is_native(problem, solver.get("backend", "auto"))
    trials = run_jobs(work, repeats, n_jobs, progress, "Adding noise", forks=native)
    if note := shortfall(*zip(*(end for _, ends in trials for end in ends), strict=True)):
        warn(note, ConvergenceWarning)
    alphas = np.array([alpha for alpha, _ in trials])
    alpha = float(np.median(alphas))
    return NoiseRule(alpha, solve(problem.with_alpha(alpha), **solver), alphas, seed)
