"""Certified fits along a sequence of alphas."""

import time
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from survopt.backends import Backend
from survopt.base import errors
from survopt.base.arrays import Floats, Ints
from survopt.base.counts import as_index, whole_number
from survopt.base.result import Result
from survopt.base.status import Status
from survopt.base.threads import blas_threads_for
from survopt.certificate import Certificate
from survopt.forms import Task
from survopt.penalties.base import is_proportional
from survopt.penalties.frailty import frailty_of
from survopt.problem import Problem
from survopt.solving.divergence import Divergence, warn_if_not_unique
from survopt.solving.fitter import Fitter
from survopt.solving.frailties import with_frailty_variance, with_null_variance
from survopt.solving.paths.grid import grid_and_null
from survopt.solving.pilot import with_pilot
from survopt.solving.record import FitRecord
from survopt.solving.solution import Solution


@dataclass(frozen=True, eq=False, repr=False)
class Path(Result):
    """One fit for each alpha. `path[k]` is the `Solution` at `alphas[k]`.

    The plural attributes are those of `Solution`, with an entry for each alpha; `coefs` and
    `extras` have a row for each. A fit whose status is "failed" holds NaN.

    Attributes:
        problem: What was solved, with any adaptive pilot frozen.
        alphas: The alphas that were fitted, in the order in which they were given.
        seconds: The time taken by the whole path.
        frailty_variances: The variance of the `Frailty` at each alpha, or None without one.

    Examples:
        >>> import survopt as so
        >>> problem = so.Problem(so.datasets.load_wpbc(), so.losses.Cox(), so.penalties.L1(1))
        >>> fits = so.path(problem, [0.2, 0.05])
        >>> len(fits), fits[1].status, fits[1].problem.penalty.alpha
        (2, 'optimal', 0.05)
    """

    problem: Problem
    alphas: Floats
    coefs: Floats
    intercepts: Floats
    objectives: Floats
    lower_bounds: Floats
    gaps: Floats
    statuses: tuple[Status, ...]
    messages: tuple[str, ...]
    backend: str
    seconds: float
    extras: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    raw_gaps: Floats = field(default_factory=lambda: np.zeros(0))
    methods: tuple[str, ...] = ()
    divergences: tuple[Divergence | None, ...] = ()
    frailty_variances: Floats | None = None

    @property
    def standardized_coefs(self) -> Floats:
        """`s x coefs`, which the penalty sees."""
        return self.problem.lowering.standardized(self.coefs, self.extras)

    @property
    def n_nonzero(self) -> Ints:
        """The number of non-zero coefficients at each alpha."""
        return np.asarray((np.abs(self.coefs) > 0).sum(axis=1), np.int64)

    def __len__(self) -> int:
        return len(self.alphas)

    def __getitem__(self, k: int) -> Solution:
        k = as_index(k, "A position on the path")
        numbers = (self.intercepts, self.objectives, self.lower_bounds, self.gaps)
        intercept, objective, bound, gap = (float(values[k]) for values in numbers)
        problem = self.problem.with_alpha(float(self.alphas[k]))
        if self.frailty_variances is not None and self.frailty_variances[k] >= 0:
            problem = with_frailty_variance(problem, float(self.frailty_variances[k]))
        fit = Solution(
            problem, self.coefs[k], intercept, objective, bound, gap, self.statuses[k], self.backend
        )
        fit = replace(fit, seconds=self.seconds / len(self), message=self.messages[k])
        if len(self.extras):
            fit = replace(fit, extra=self.extras[k], scale=problem.lowering.scale(self.extras[k]))
        if self.methods:
            fit = replace(fit, method=self.methods[k], divergence=self.divergences[k])
        return replace(fit, raw_gap=float(self.raw_gaps[k])) if len(self.raw_gaps) else fit

    def table(self) -> Mapping[str, Sequence[object] | NDArray[np.generic]]:
        variances = self.frailty_variances
        return {
            "alpha": self.alphas,
            "nonzero": self.n_nonzero,
            **({} if variances is None else {"frailty variance": variances}),
            "objective": self.objectives,
            "gap": self.gaps,
            "status": [str(status) for status in self.statuses],
        }

    def caption(self) -> str:
        counts = ", ".join(f"{count} {status}" for status, count in Counter(self.statuses).items())
        return f"{len(self)} alphas on backend {self.backend}: {counts}"


def path(
    problem: Problem,
    alphas: ArrayLike | None = None,
    n_alphas: int = 100,
    min_ratio: float | None = None,
    *,
    backend: str | Backend = "auto",
    tol: float | None = None,
    max_iter: int | None = None,
    time_limit: float | None = None,
    max_nonzero: int | None = None,
    progress: Callable[[], object] | None = None,
    warn: bool = True,
) -> Path:
    """Solve a problem at many alphas, from the largest down, each fit starting from the last.

    The grid and the warm starts follow Friedman, Hastie and Tibshirani (2010), Regularization paths
    for generalized linear models via coordinate descent. Every fit has its own certificate.

    Args:
        problem: The problem. Each alpha replaces that of its penalty.
        alphas: The alphas, in any order; the result keeps it. By default a grid that falls from
            `alpha_max`, or for a ridge from where the fit is nearly zero.
        n_alphas: The size of the default grid, 100 by default.
        min_ratio: Its last alpha over its first. By default 0.001, or 0.05 with as many columns
            as rows; for a ridge, 1e-6 and 1e-4.
        backend: As in `solve`.
        tol: As in `solve`.
        max_iter: As in `solve`, for each fit.
        time_limit: A limit in seconds on the whole path; by default there is none.
        max_nonzero: End the path before the first fit with more non-zero coefficients than this.
            The fit at the largest alpha is always kept. By default every alpha is fitted.
        progress: Called after each fit, if given.
        warn: Whether to warn, once, of the fits that fall short. True by default.

    Returns:
        A fit for each alpha. One at which the solver fails has the status "failed".

    Examples:
        >>> import survopt as so
        >>> problem = so.Problem(so.datasets.load_wpbc(), so.losses.Cox(), so.penalties.L1(1))
        >>> fits = so.path(problem, n_alphas=4, min_ratio=0.1)
        >>> fits.n_nonzero.tolist()
        [0, 2, 4, 11]
        >>> set(fits.statuses)
        {'optimal'}
    """
    started = time.perf_counter()
    problem = with_pilot(problem)
    most = np.inf if max_nonzero is None else whole_number(max_nonzero, "max_nonzero", least=0)
    with blas_threads_for(problem.task().entries):
        if alphas is None:
            at_top = with_null_variance(problem)
            grid, null = grid_and_null(at_top, n_alphas, min_ratio)
        else:
            at_top, grid, null = problem, _checked(alphas), None
        top = problem.with_alpha(float(grid.max()) or 1.0)
        fitter, rows = Fitter(top, backend, tol, max_iter, time_limit), _PathRows(problem, grid)
        for k in np.argsort(-grid, kind="stable").tolist():
            alpha = float(grid[k])
            try:
                if k == 0 and null is not None:
                    fit = _first_fit(fitter, at_top.with_alpha(alpha), null)
                else:
                    fit = _fit_at(fitter, problem, alpha, top)
            except errors.SolverError as error:
                rows.add_failure(k, str(error))
            else:
                if rows.ends and most < np.inf and np.count_nonzero(fit.estimate.coef) > most:
                    break
                rows.add(k, fit)
            if progress:
                progress()
    fits = rows.finished(fitter.backend.name, time.perf_counter() - started)
    if warn:
        warn_if_not_unique(problem.with_alpha(float(fits.alphas.min())))
        _warn_of_shortfalls(fits)
    return fits


def _fit_at(fitter: Fitter, problem: Problem, alpha: float, top: Problem) -> FitRecord:
    """The fit at one alpha. `top` is the problem at the path's largest.

    On small data, stating a problem takes about as long as solving it from a warm start. So a
    penalty that is proportional to alpha is lowered once, at the top, and that form is scaled.
    """
    if not alpha or not is_proportional(top.penalty) or top.iterated:
        return fitter.record(problem.with_alpha(alpha))
    task, largest = top.task(), top.penalty and top.penalty.level
    assert largest
    penalty = task.penalty.scaled(alpha / largest)
    return fitter.record_task(top, Task(task.design, task.loss, penalty, task.null_loss))


def _first_fit(fitter: Fitter, problem: Problem, null: Floats) -> FitRecord:
    """The fit at `alpha_max`, where the `null` fit can tie with others. A path starts from it."""
    fit = fitter.record(problem)
    if problem.iterated or fit.solved.status != Status.OPTIMAL:
        return fit
    estimate = problem.lowering.estimate(null)
    if np.array_equal(estimate.coef != 0, fit.estimate.coef != 0):
        return fit
    judged = Certificate.of(fit.task, fit.task.objective(null), fit.solved.certificate.bound)
    if judged.gap > fitter.tol:
        return fit
    return fit._replace(estimate=estimate, solved=replace(fit.solved, certificate=judged))


class _PathRows:
    """Collects the fits of a path. It keeps no `FitRecord`, as each holds its whole task."""

    def __init__(self, problem: Problem, grid: Floats) -> None:
        self.problem, self.grid = problem, grid
        self.coefs = np.zeros((len(grid), problem.data.n_features))
        self.extras = np.zeros((len(grid), problem.lowering.coordinates.n_extra))
        self.numbers = np.full((len(grid), 5), np.nan)  # the intercept, and four figures of the fit
        self.variances = np.full(len(grid), np.nan) if frailty_of(problem.penalty) else None
        self.ends: dict[int, tuple[Status, str, str, Divergence | None]] = {}

    def add(self, k: int, fit: FitRecord) -> None:
        solved, judged = fit.solved, fit.solved.certificate
        self.coefs[k], intercept, self.extras[k] = fit.estimate
        figures = judged.objective, judged.lower_bound, judged.gap, solved.raw_gap
        self.numbers[k] = intercept, *figures
        if self.variances is not None:
            self.variances[k] = fit.frailty_variance
        self.ends[k] = solved.status, fit.message, solved.candidate.method, fit.divergence

    def add_failure(self, k: int, message: str) -> None:
        self.coefs[k] = self.extras[k] = np.nan
        self.ends[k] = Status.FAILED, message, "", None

    def finished(self, backend: str, seconds: float) -> Path:
        done = sorted(self.ends)
        statuses, messages, methods, divergences = zip(*(self.ends[k] for k in done), strict=True)
        intercepts, objectives, bounds, gaps, raw_gaps = self.numbers[done].T.copy()
        return Path(
            self.problem,
            self.grid[done],
            self.coefs if len(done) == len(self.grid) else self.coefs[done],
            intercepts,
            objectives,
            bounds,
            gaps,
            statuses,
            messages,
            backend,
            seconds,
            self.extras[done],
            raw_gaps,
            methods,
            divergences,
            None if self.variances is None else self.variances[done],
        )


def _warn_of_shortfalls(fits: Path) -> None:
    if short := [k for k, status in enumerate(fits.statuses) if not status.settled]:
        first = short[0]
        errors.warn(
            f"{len(short)} of the {len(fits)} fits fell short; see statuses. The first, at alpha "
            f"{fits.alphas[first]:.6g}, ended as {fits.statuses[first]}. {fits.messages[first]}",
            errors.ConvergenceWarning,
        )


def _checked(alphas: ArrayLike) -> Floats:
    try:
        grid = np.array(alphas, float, ndmin=1)
    except (TypeError, ValueError):
        raise errors.ParameterError("alphas must be numbers.") from None
    if grid.ndim != 1 or not len(grid) or not (np.isfinite(grid) & (grid >= 0)).all():
        raise errors.ParameterError("alphas must be one or more finite numbers, none negative.")
    return grid
