"""Cai, Huang and Tian's rule: stop the path before any added column of noise is selected."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Unpack

import numpy as np
from numpy.typing import NDArray

from survopt.analysis.arguments import (
    Seed,
    SolverArguments,
    check_tunable,
    fixed_seed,
    stream,
)
from survopt.analysis.jobs import Progress, run_jobs
from survopt.analysis.shortfall import empty_model, shortfall
from survopt.analysis.tuning.candidates import Candidates
from survopt.analysis.tuning.screening import outline
from survopt.base.arrays import Floats
from survopt.base.counts import MOST_RESAMPLES, whole_number
from survopt.base.errors import ConvergenceWarning, UnsupportedError, warn
from survopt.base.result import Result
from survopt.base.status import Status
from survopt.penalties import Penalty
from survopt.penalties.base import Sum
from survopt.penalties.centered import refuse_centered
from survopt.penalties.screened import Screened
from survopt.problem import Problem
from survopt.solving.divergence import Divergence
from survopt.solving.paths.path import path
from survopt.solving.pilot import with_pilot
from survopt.solving.solution import Solution
from survopt.solving.solve import solve

STRETCH = 10  # alphas solved between looks at the noise, which spares the slow end of the path
MOST_NOISE = 100_000  # columns of noise, which are dense: more would only exhaust the memory


@dataclass(frozen=True, eq=False, repr=False)
class NoiseRule(Result):
    """The result of `noise_rule`: the alpha at which noise is about to enter, and the fit there.

    Attributes:
        alpha: The median of `alphas`.
        solution: The fit at `alpha`, without the noise.
        alphas: For each repeat, the last alpha of the grid before a column of noise is selected.
        seed: The seed that gives this result again.
        grid_note: A sentence if `alpha` is at an end of the grid, or else "".

    Examples:
        >>> import survopt as so
        >>> data = so.datasets.simulate(100, 10, seed=0).data
        >>> problem = so.Problem(data, so.losses.Cox(), so.penalties.L1(1))
        >>> so.noise_rule(problem, repeats=3, n_alphas=20, seed=0).alphas.shape
        (3,)
    """

    alpha: float
    solution: Solution
    alphas: Floats
    seed: int
    grid_note: str = ""

    @property
    def notes(self) -> tuple[str, ...]:
        """A sentence each if the chosen model is empty and if alpha is at an end of the grid."""
        return tuple(filter(None, [empty_model(self.solution), self.grid_note]))

    def table(self) -> Mapping[str, Sequence[object] | NDArray[np.generic]]:
        return self.solution.table()

    def caption(self) -> str:
        first = (
            f"The chosen alpha is {self.alpha:.4g}. Below it, added noise covariates are selected."
        )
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


class _Stop(NamedTuple):
    """The last alpha before noise entered, its place in the grid, and how the fits ended."""

    alpha: float
    position: int
    ends: list[tuple[Status, Divergence | None]]


@dataclass(frozen=True, eq=False)
class _Trials:
    """Everything that a worker needs to follow the path with draw number `job` of the noise."""

    problem: Problem
    n_noise: int
    candidates: Candidates
    seed: int

    def _with_noise(self, job: int) -> Problem:
        problem, data = self.problem, self.problem.data
        assert problem.penalty is not None
        # Noise that varied within a subject would average out, and enter later than a real column.
        noise = stream(self.seed, job).standard_normal((data.n_subjects, self.n_noise))
        noise = noise[data.subject_codes] * np.median(problem.deviation)
        names = [f"added noise {k}" for k in range(self.n_noise)]
        wide = problem.with_data(data.with_columns(noise, names))
        return wide.with_penalty(
            _widened(problem.penalty, data.n_features, self.n_noise), check=False
        )

    def __call__(self, job: int) -> _Stop:
        problem = with_pilot(self._with_noise(job))
        grid, solver = self.candidates.grid(problem), self.candidates.solver
        ends: list[tuple[Status, Divergence | None]] = []
        for start in range(0, len(grid), STRETCH):
            fits = path(problem, grid[start : start + STRETCH], warn=False, **solver)
            ends += zip(fits.statuses, fits.divergences, strict=True)
            if (noisy := fits.coefs[:, -self.n_noise :].any(axis=1)).any():
                last = max(start + int(noisy.argmax()) - 1, 0)
                return _Stop(float(grid[last]), last, ends)
        return _Stop(float(grid[-1]), len(grid) - 1, ends)


def _grid_note(stops: list[_Stop], size: int) -> str:
    """A sentence if at least half of the repeats stopped at one end of the grid."""
    positions = np.array([stop.position for stop in stops])
    if np.mean(positions == size - 1) >= 0.5:
        return (
            "The chosen alpha is the smallest in the grid: no noise had entered, so a smaller one "
            "may be allowed. Lower min_ratio."
        )
    if np.mean(positions == 0) >= 0.5:
        return "The chosen alpha is the largest in the grid: noise entered at the first step."
    return ""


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
    **solver: Unpack[SolverArguments],
) -> NoiseRule:
    """Choose the smallest alpha down to which added columns of pure noise all stay at zero.

    The rule aims at selecting few false columns, not at prediction. Of `p` independent columns
    without an effect, about `p / (n_noise + 1)` enter before the noise does.

    Args:
        problem: The data, the loss and the penalty, whose own alpha is replaced.
        n_noise: The number of normal columns to add; by default 10.
        repeats: How many times the noise is drawn; by default once. The median alpha is chosen.
        seed: The same seed gives the same result, whatever `n_jobs`. By default one is drawn.
        n_jobs: The number of joblib workers; -1 for all cores. By default one.
        n_alphas: The size of the grid; by default 100.
        min_ratio: Its smallest alpha over its largest; by default as in `path`.
        progress: As in `cross_validate`.
        **solver: `backend`, `tol`, `max_iter` and `time_limit`, as in `path`.

    Returns:
        The chosen `alpha`, and the `solution` there without the noise.

    References:
        Cai, Huang and Tian (2009), Regularized estimation for the accelerated failure time model,
        Biometrics 65, 394-404.

    Examples:
        >>> import survopt as so
        >>> data = so.datasets.simulate(100, 10, seed=0).data
        >>> problem = so.Problem(data, so.losses.Cox(), so.penalties.L1(1))
        >>> round(so.noise_rule(problem, n_alphas=20, seed=0).alpha, 3)
        0.124
    """
    check_tunable(problem)
    refuse_centered(problem.penalty, "noise_rule")
    candidates = Candidates.checked(None, n_alphas, min_ratio, solver)
    assert problem.penalty is not None
    form, reason = outline(problem), _refusal(problem.penalty)
    single = "l1" in form.parts and form.parts <= {"l1", "ridge", "bounds", "budget"}
    if reason or not single:
        reason = reason or "It needs a penalty that selects single covariates, such as L1"
        raise UnsupportedError(
            f"The noise rule does not take {problem.penalty}. {reason}, or use cross_validate."
        )
    seed, repeats = fixed_seed(seed), whole_number(repeats, "repeats", most=MOST_RESAMPLES)
    work = _Trials(problem, whole_number(n_noise, "n_noise", most=MOST_NOISE), candidates, seed)
    stops = run_jobs(work, repeats, n_jobs, progress, "Adding noise")
    if note := shortfall(*zip(*(end for stop in stops for end in stop.ends), strict=True)):
        warn(note, ConvergenceWarning)
    alphas = np.array([stop.alpha for stop in stops])
    alpha = float(np.median(alphas))
    fit = solve(problem.with_alpha(alpha), **solver)
    return NoiseRule(alpha, fit, alphas, seed, _grid_note(stops, candidates.size(problem)))
