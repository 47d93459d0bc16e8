"""The choice of alpha from one path, by a criterion that charges for degrees of freedom."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from survopt.analysis.arguments import check_solver, check_tunable, falling, one_of, whole_number
from survopt.analysis.fitted import loss_form
from survopt.analysis.inference.local import Local
from survopt.analysis.shortfall import shortfall
from survopt.analysis.tuning.candidates import Candidates, first_least, within_cap
from survopt.base.arrays import Floats
from survopt.base.errors import (
    ConvergenceWarning,
    DataError,
    ParameterError,
    UnsupportedError,
    warn,
)
from survopt.base.result import Result
from survopt.base.threads import blas_threads_for
from survopt.forms import RiskSets, Smooth, Squares
from survopt.penalties.base import non_negative
from survopt.problem import Problem
from survopt.solving.paths.path import Path
from survopt.solving.solution import Solution
from survopt.solving.solve import solve

CRITERIA = ("gcv", "gcv-aic", "cp", "aic", "bic")
FLAT = 1e-9  # the curvature that stands in for none, relative to that of the loss


@dataclass(frozen=True, eq=False, repr=False)
class Selection(Result):
    """A criterion along a path, and the fit at which it is least.

    Attributes:
        criterion: Its name.
        values: Its value at each of `alphas`.
        df: The degrees of freedom of each fit, an intercept included.
        index: The position of the chosen fit.
        path: All the fits.
    """

    criterion: str
    values: Floats
    df: Floats
    index: int
    path: Path

    @property
    def alphas(self) -> Floats:
        """The alphas of the path, falling."""
        return self.path.alphas

    @property
    def alpha(self) -> float:
        """The chosen alpha."""
        return float(self.alphas[self.index])

    @property
    def solution(self) -> Solution:
        """The fit at `alpha`."""
        return self.path[self.index]

    def table(self) -> dict[str, Any]:
        sizes = {"df": self.df, "columns": self.path.n_nonzero}
        return {"alpha": self.alphas, self.criterion: self.values, **sizes}

    def _cells(self) -> tuple[list[str], list[tuple[object, ...]]]:
        header, rows = super()._cells()
        return header, [rows[self.index]]

    def caption(self) -> str:
        return f"The least {self.criterion} among {len(self.values)} alphas."


def _degrees_of_freedom(local: Local, kinks: bool) -> float:
    """`trace((A + D)^-1 A)`, from a matrix no larger than the rows or the columns."""
    columns, form = local.columns, local.task.loss
    assert isinstance(form, Smooth)
    (n, size), gram = columns.shape, form.at(local.eta).gram
    if not size:
        return 0.0
    curvature = local.curvature(kinks=kinks)
    if size <= n:
        hessian = gram(columns)
        root = np.sqrt(np.maximum(curvature, FLAT * (np.diag(hessian).mean() or 1.0)))
        ratios = np.linalg.eigvalsh(hessian / np.outer(root, root))
    else:
        hessian = gram(np.eye(n))
        kernel = columns / np.maximum(curvature, FLAT * np.trace(hessian)) @ columns.T
        ratios = np.linalg.eigvals(hessian @ kernel).real
    return float((ratios.clip(0) / (1 + ratios.clip(0))).sum())


def _full_model_variance(problem: Problem, form: Squares, n: float) -> float:
    free = problem.with_penalty(None)
    if len(free.kept) + 1 < np.count_nonzero(form.weights):
        local = Local.of(free, solve(free, warn=False).coef)
        loss, spare = local.task.loss.value(local.eta), n - _degrees_of_freedom(local, kinks=False)
        if loss > 0 and spare >= 0.5:
            return 2 * n * loss / spare
    raise DataError(
        "Cp needs the error variance, and the unpenalised fit leaves no residual to estimate it "
        'from. Give variance=, or use "gcv" or cross_validate.'
    )


def select_alpha(
    problem: Problem,
    criterion: str = "gcv",
    *,
    alphas: ArrayLike | None = None,
    n_alphas: int | None = None,
    min_ratio: float | None = None,
    max_nonzero: int | None = None,
    variance: float | None = None,
    **solver: Any,
) -> Selection:
    """Choose alpha without refitting, for the least-squares losses and Cox.

    With `L` the loss and `n` the total weight:

    | Criterion | Least squares | Cox |
    |---|---|---|
    | "gcv" | `2 L / (1 - df / n)^2` | `L / (1 - df / n)^2` |
    | "gcv-aic" | `log(gcv)` plus the number of columns | The same |
    | "cp" | `2 n L / variance - n + 2 df` | Not defined |
    | "aic" | `n log(2 L) + 2 df` | `2 n L + 2 df` |
    | "bic" | `n log(2 L) + log(n) df` | `2 n L + log(events) df` |

    Args:
        problem: Its penalty's own alpha is replaced.
        criterion: One of the above.
        alphas: As in `cross_validate`, like `n_alphas` and `min_ratio`.
        max_nonzero: Choose only among fits with at most this many columns.
        variance: The error variance for "cp"; by default that of the unpenalised fit.
        **solver: `backend`, `tol`, `max_iter` and `time_limit`.
    """
    check_tunable(problem)
    check_solver(solver)
    one_of(criterion, "criterion", CRITERIA)
    form, data = loss_form(problem), problem.data
    squares, n = isinstance(form, Squares), float(data.weights.sum())
    if not (squares or (isinstance(form, RiskSets) and criterion != "cp")):
        also = "" if criterion == "cp" else " and Cox"
        raise UnsupportedError(
            f"{criterion} is defined for the least-squares losses{also}, not for "
            f"{type(problem.loss).__name__}. Use cross_validate or noise_rule."
        )
    if variance is not None and (criterion != "cp" or not non_negative(variance, "variance")):
        raise ParameterError('variance must be positive, and applies to "cp" only.')
    if criterion == "cp" and isinstance(form, Squares):
        variance = variance or _full_model_variance(problem, form, n)

    cap = None if max_nonzero is None else whole_number(max_nonzero, "max_nonzero", 0)
    fits = Candidates(falling(alphas), n_alphas, min_ratio, solver).fit(problem, cap=cap)
    if note := shortfall(fits.statuses):
        warn(note, ConvergenceWarning)
    loss, df = np.full((2, len(fits)), np.nan)
    with blas_threads_for(data.n_rows * data.n_features):
        for k in np.flatnonzero(np.isfinite(fits.coefs).all(axis=1)):
            local = Local.of(fits.problem.with_alpha(fits.alphas[k]), fits.coefs[k])
            loss[k] = local.task.loss.value(local.eta)
            df[k] = _degrees_of_freedom(local, kinks=criterion.startswith("gcv"))
    with np.errstate(divide="ignore", invalid="ignore"):
        gcv = np.where(df >= n, np.inf, (1 + squares) * loss / (1 - df / n) ** 2)
        deviance = n * np.log(2 * loss) if squares else 2 * n * loss
        values = {
            "gcv": gcv,
            "gcv-aic": np.log(gcv) + fits.n_nonzero,
            "cp": 2 * n * loss / (variance or np.nan) - n + 2 * df,
            "aic": deviance + 2 * df,
            "bic": deviance + np.log(n if squares else data.weights @ data.event) * df,
        }[criterion]
    index = first_least(within_cap(values, fits, cap), cap)
    if index == len(fits) - 1 > 0 and max_nonzero is None and data.n_features >= data.n_events:
        warn(
            f"{criterion} is least at the smallest alpha. With as many columns as events it "
            "rewards a fit that interpolates: set max_nonzero, or use cross_validate."
        )
    return Selection(criterion, values, df, index, fits)
